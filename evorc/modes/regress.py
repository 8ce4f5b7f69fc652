"""Numbers for each whole sequence, read from its pooled states."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from evorc.data.batches import Split
from evorc.data.datasets import SplitPlan
from evorc.data.roles import Roles
from evorc.data.stretches import Stretch
from evorc.data.tables.table import Table
from evorc.errors import InputError, remedy
from evorc.modes.base import BaselineKind, EarlyEnd, Mode, listing
from evorc.modes.outputs import Outputs, pooled
from evorc.modes.recipe_parts import Recipe, Survey
from evorc.readouts.trained import Trained

if TYPE_CHECKING:
    from evorc.tasks.series import Series


class Regress(Mode):
    name = "regress"
    activity = "estimating {} of each sequence in"
    whole_sequences = True
    needs_pooling = True
    baselines = (BaselineKind.LINEAR, BaselineKind.NVAR, BaselineKind.MEAN)

    def check(self, task: "Series") -> None:
        if task.ahead or task.split_by == "time" or task.scale == "sequence":
            raise ValueError(
                "a target belongs to a whole sequence. Remove ahead, split_by and scale."
            )

    def roles(self, named: Roles, others: list[str], table: Table) -> Roles:
        inputs = named.inputs or others
        if not (named.targets and inputs) or set(named.targets) & set(inputs):
            raise InputError(
                f"{table.source} has the numeric columns: {listing(others + named.targets)}. To "
                f"name the one with a number for each sequence, {remedy(target=...)}; and as "
                "inputs name only others."
            )
        return named._replace(inputs=inputs)

    def split_by(self, sequences: int) -> str:
        return "sequence"

    def training(self, stretches: list[Stretch], washout: int) -> list[Stretch]:
        return stretches

    def purpose(self, given: str, wanted: str, plan: SplitPlan) -> str:
        return f"estimate {wanted} for each sequence from {given}"

    def run(self, members: Sequence[Trained], split: Split, end: EarlyEnd | None = None) -> Outputs:
        return pooled(members, split)

    def recipe(self, survey: Survey) -> Recipe:
        return {}
