"""True inputs up to the present give outputs for the same row, or for some rows ahead."""

from evorc.data.datasets import SplitPlan
from evorc.modes.base import Mode
from evorc.wording import agreeing


class Predict(Mode):
    name = "predict"
    activity = "predicting {} in"

    def purpose(self, given: str, wanted: str, plan: SplitPlan) -> str:
        ahead = plan.ahead
        if ahead == [0]:
            return f"map {given} to {wanted} in the same row; this is no forecast"
        steps = f"{', '.join(map(str, ahead[:20]))} {agreeing(max(ahead), 'step')}"
        return f"forecast {wanted}, {steps} ahead, from {given}"
