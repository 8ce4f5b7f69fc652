"""The [refine] table, and the studies that it suits."""

from typing import Annotated, Literal

from pydantic import Field

from evorc.errors import InputError
from evorc.families.base import Family, Problem
from evorc.families.networks import DistanceNetwork
from evorc.families.nodes import SingleNode
from evorc.models.modelling import Modelling
from evorc.settings import Settings
from evorc.tasks.base import Task
from evorc.tasks.systems import RandomSystem

#: The steps of `resume --refine`, for a study that names none.
_USUAL_STEPS = 400
REFINABLE = ("esn", "ddn", "addn", "delay-node")

Part = Literal["inputs", "weights", "delays"]


class Refine(Settings):
    """The [refine] table: gradient steps on draws of the champion, after the search."""

    steps: int = Field(0, ge=0, le=1_000_000, description="the most for each start; 0 refines none")
    parts: Annotated[list[Part], Field(min_length=1)] = Field(
        ["inputs", "weights", "delays"], description="what may change; inputs has mask and biases"
    )
    starts: int = Field(2, ge=1, le=100, description="draws of each kind that are refined")
    dense: int = Field(0, ge=0, le=100, description="also try dense networks of so many neurons")

    @property
    def steps_or_usual(self) -> int:
        return self.steps or _USUAL_STEPS

    def check(
        self, family: Family, modelling: Modelling, problem: Problem, task: Task, remedy: str
    ) -> None:
        """Refuse what cannot be refined. `remedy` says how to do without."""

        def refuse(why: str, instead: str = "") -> InputError:
            return InputError(f"{why}. {instead}{remedy}")

        if family.kind not in REFINABLE:
            raise refuse(f"refinement is for {', '.join(REFINABLE)}, and not for {family.kind}")
        if problem.mode.classifies:
            raise refuse("refinement is for numeric outputs, and not for classes")
        if problem.mode.windowed:
            raise refuse("refinement is for one step at a time, and not for a forecast of many")
        if isinstance(task, RandomSystem):
            raise refuse(
                "refinement trains one model, but each draw of the task system is another system"
            )
        if problem.mode.whole_sequences:
            raise refuse("refinement is for an output in each step, and not for whole sequences")
        if problem.trainer.kind != "ridge":
            raise refuse(f"refinement needs the readout ridge, and not {problem.trainer.kind}")
        is_network = isinstance(family, DistanceNetwork)
        if set(self.parts) == {"delays"} and not getattr(family, "max_delay", 0):
            raise refuse(
                f"refine.parts names only delays, and this {family.kind} has none that can change"
            )
        if isinstance(family, SingleNode) and family.levels and "inputs" in self.parts:
            raise refuse(
                "a refined mask is continuous, but reservoir.levels allows only some values",
                'Take "inputs" out of refine.parts to keep the mask. ',
            )
        trains_all = {"inputs", "weights"} <= set(self.parts)
        if self.dense and not (is_network and modelling.taps and trains_all):
            raise InputError(
                'refine.dense needs a network, model.taps, and "inputs" and "weights" among '
                "refine.parts. Set refine.dense = 0."
            )
