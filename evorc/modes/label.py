"""A class for each step: that of the largest output."""

from typing import TYPE_CHECKING, Any

import numpy as np

from evorc.arrays import Array
from evorc.data.datasets import SplitPlan
from evorc.data.roles import Roles
from evorc.data.tables.options import listed
from evorc.data.tables.table import Table
from evorc.errors import InputError, remedy
from evorc.modes.base import BaselineKind, Mode, listing
from evorc.modes.recipe_parts import Recipe, Survey, between

if TYPE_CHECKING:
    from evorc.tasks.series import Series

_FEWEST_SEQUENCES_TO_SHARE_OUT = 5
#: Past this share for one class, always naming it would look like a good model.
_LOPSIDED = 0.85


class Label(Mode):
    name = "label"
    activity = "classifying"
    metrics = ("error-rate", "balanced-error")
    default_metric = "error-rate"
    classifies = True
    baselines = (BaselineKind.LINEAR, BaselineKind.NVAR, BaselineKind.MAJORITY)

    @property
    def setting(self) -> str:
        return "classify"

    def check(self, task: "Series") -> None:
        if task.log or task.scale == "sequence":
            raise ValueError("log and scale are for numeric targets. Remove them.")
        if (task.floor, task.ceiling) != (None, None):
            raise ValueError("floor and ceiling are for numeric targets. Remove them.")
        if task.ahead or (task.split_by == "time" and task.labels != "step"):
            raise ValueError("a class belongs to a whole sequence. Remove ahead and split_by.")
        if len(listed(task.target)) > 1:
            raise ValueError("to classify, name one column of class labels as target.")

    def roles(self, named: Roles, others: list[str], table: Table) -> Roles:
        if len(named.targets) != 1:
            raise InputError(
                f"{table.source}: to name the one column of class labels, {remedy(target=...)}."
            )
        if not named.inputs and not table.sequence_column:
            raise InputError(
                f"{table.source}: to name the columns to classify by, {remedy(inputs=...)}. Its "
                f"numeric ones are: {listing(others)}. If each row is a whole series, "
                f"{remedy(layout='rows')} instead."
            )
        inputs, (target,) = named.inputs or others or named.targets, named.targets
        if target in inputs:
            raise InputError(f"{table.source}: the class is among task.inputs. Remove it.")
        return named._replace(inputs=inputs, targets=[], labels=named.labels | {"class": target})

    def split_by(self, sequences: int) -> str:
        return "sequence" if sequences >= _FEWEST_SEQUENCES_TO_SHARE_OUT else "time"

    def purpose(self, given: str, wanted: str, plan: SplitPlan) -> str:
        return f"classify each {'sequence' if self.whole_sequences else 'step'} from {given}"

    def answers(self, outputs: Array, names: list[str]) -> Any:
        return np.array(names)[outputs.argmax(axis=-1)]

    def headings(self, names: list[str]) -> list[str]:
        return ["class"]

    def recipe(self, survey: Survey) -> Recipe:
        recipe: Recipe = {
            "search.aggregate": "mean",
            "search.genes.ridge": between(1e-10, 10.0, 1e-3),
        }
        if survey.means.max() > _LOPSIDED:
            recipe |= {"model.balanced": True, "task.metric": "balanced-error"}
        return recipe
