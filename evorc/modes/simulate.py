"""Inputs drive a system, whose past outputs are the true ones while known and then its own."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from evorc.arrays import Array
from evorc.data.batches import Need
from evorc.data.columns import Columns
from evorc.data.datasets import SplitPlan
from evorc.data.roles import Roles
from evorc.data.stretches import Stretch, staggered, tiles
from evorc.data.tables.table import Table
from evorc.errors import InputError, remedy
from evorc.modes.base import listing
from evorc.modes.free_running import FreeRunning, run_count
from evorc.modes.recipe_parts import Recipe, Survey, every_fold, for_plants
from evorc.readouts.trained import TrainedStream

if TYPE_CHECKING:
    from evorc.tasks.series import Series


class Simulate(FreeRunning):
    name = "simulate"
    activity = "simulating {} in"
    lag = 1

    def check(self, task: "Series") -> None:
        if task.ahead or task.regime:
            raise ValueError("a simulation gives each row's own outputs. Remove ahead and regime.")

    def roles(self, named: Roles, others: list[str], table: Table) -> Roles:
        roles = super().roles(named, others, table)
        if roles.inputs == roles.targets:
            raise InputError(
                f"{table.source}: to name the columns that drive the system, {remedy(inputs=...)}. "
                f"Its other numeric ones are: {listing(others)}. If nothing drives it, "
                f"{remedy(mode='generate')}."
            )
        return roles

    def scoring(
        self, stretches: list[Stretch], washout: int, plan: SplitPlan, need: Need
    ) -> list[Stretch]:
        if need.part == "test":
            return stretches
        runs = tiles(stretches, plan.horizon, run_count(plan, need))
        if not (need.dense and runs):
            return runs
        return staggered(
            stretches, max(one.stop - one.start for one in runs), run_count(plan, need)
        )

    def purpose(self, given: str, wanted: str, plan: SplitPlan) -> str:
        return f"simulate {wanted} in closed loop, from {given}"

    def margin(self, relative: bool) -> float:
        """New inputs may drive a system anywhere, but a limit on its speed stops a runaway."""
        return 3 if relative else 1e100

    def advance(self, member: TrainedStream, rows: Array, before: Array) -> Array:
        """Where a true output is NaN, the member's own stands in for it."""
        count = member.last.shape[1]
        u = self.inputs(rows, before, count)
        unknown, pieces = np.isnan(u[:, -count:]), []
        # Stretches in which all are known, or none; a row that knows some goes alone.
        kind = np.where(unknown.all(axis=1), -1, unknown.any(axis=1) * np.arange(1, len(u) + 1))
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(kind)) + 1, len(u)]):
            piece = u[None, start:stop]
            if kind[start] < 0:
                pieces.append(np.hstack([*member.free_run(piece[..., :-count])])[0, 1:])
                continue
            if kind[start]:
                piece[0, :, -count:] = np.where(unknown[start], member.last, piece[0, :, -count:])
            outputs = member.drive(piece)[0].copy()
            # With its true value unknown, the last of these begins a free run.
            np.copyto(outputs[-1], member.fed_back()[0], where=np.isnan(rows[stop - 1, -count:]))
            pieces.append(outputs)
        return np.vstack(pieces)

    def check_generating(self, columns: Columns, inputs: int) -> None:
        raise InputError(
            "This model is driven by its inputs, so it cannot generate. Add rows with the future "
            f"inputs to the data, leave {', '.join(columns.outputs)} empty there, and predict."
        )

    def recipe(self, survey: Survey) -> Recipe:
        return every_fold(survey.folds) | for_plants(survey)
