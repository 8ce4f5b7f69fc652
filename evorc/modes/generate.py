"""After some true values, each output is the next input."""

from typing import TYPE_CHECKING

from evorc.data.batches import Need
from evorc.data.datasets import SplitPlan
from evorc.data.stretches import Stretch, spread, windows, without_gaps
from evorc.modes.base import BaselineKind
from evorc.modes.free_running import FreeRunning, run_count
from evorc.modes.recipe_parts import Recipe, Survey

if TYPE_CHECKING:
    from evorc.tasks.series import Series


class Generate(FreeRunning):
    name = "generate"
    activity = "continuing {} in"
    metrics = (*FreeRunning.metrics, "horizon", "valid-time")
    default_metric = "horizon"
    autonomous = True
    baselines = (*FreeRunning.baselines, BaselineKind.PARROTING)

    def check(self, task: "Series") -> None:
        if task.ahead not in (None, 1) or task.regime:
            raise ValueError("generation goes one step at a time. Remove ahead and regime.")

    def scoring(
        self, stretches: list[Stretch], washout: int, plan: SplitPlan, need: Need
    ) -> list[Stretch]:
        # A closed loop would get the steps in a gap for free.
        stretches = [piece for stretch in stretches for piece in without_gaps(stretch)]
        if not stretches:
            return []
        longest = max(stretch.stop - stretch.start for stretch in stretches)
        choose = spread if plan.origins or need.dense else windows
        return choose(stretches, min(plan.horizon, -(-longest // 2)), run_count(plan, need))

    def purpose(self, given: str, wanted: str, plan: SplitPlan) -> str:
        return f"continue {wanted} in closed loop, from {given}"

    def margin(self, relative: bool) -> float:
        return 1 if relative else 0.1

    def recipe(self, survey: Survey) -> Recipe:
        free_runs = {"task.metric": "nrmse", "task.horizon": 100, "task.origins": 8}
        return free_runs | {"search.rank_by": "geometric-error"} | super().recipe(survey)
