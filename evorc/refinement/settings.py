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
_DENSE_NEEDS = (
    'refine.dense needs a network, model.taps, and "inputs" and "weights" among refine.parts'
)

Part = Literal["inputs", "weights", "delays"]


class Refine(Settings):
    """The [refine] table: gradient steps on draws of the champion, after the search."""

    steps: int = Field(0, ge=0, le=1_000_000, description="the most for each start; 0 refines none")
    parts: Annotated[list[Part], Field(min_length=1)] = Field(
        ["inputs", "weights", "delays"], description="what may change; inputs has mask and biases"
    )
    starts: int = Field(2, ge=1, le=100, description="draws of each kind that are refined")
    dense: int = Field(0, ge=0, le=100, description="also try dense networks of so many neurons")
    optional: bool = Field(False, description="skip what the study rules out, instead of refusing")

    @property
    def steps_or_usual(self) -> int:
        return self.steps or _USUAL_STEPS

    def check(
        self, family: Family, modelling: Modelling, problem: Problem, task: Task, remedy: str
    ) -> None:
        """Refuse what cannot be refined. `remedy` says how to do without."""
        if why := self.obstacle(family, problem, task):
            raise InputError(f"{why}. {remedy}")
        if self.dense and not self.takes_dense(family, modelling):
            raise InputError(f"{_DENSE_NEEDS}. Set refine.dense = 0.")

    def possible(
        self, family: Family, modelling: Modelling, problem: Problem, task: Task
    ) -> tuple["Refine", list[str]]:
        """Without what `check` would refuse, and a note of that."""
        if why := self.obstacle(family, problem, task):
            return Refine(), [f"it is not refined, because {why}."]
        if self.dense and not self.takes_dense(family, modelling):
            return self.model_copy(update={"dense": 0}), [f"{_DENSE_NEEDS}, so it is left out."]
        return self, []

    def takes_dense(self, family: Family, modelling: Modelling) -> bool:
        trains_all = {"inputs", "weights"} <= set(self.parts)
        return isinstance(family, DistanceNetwork) and modelling.taps and trains_all

    def obstacle(self, family: Family, problem: Problem, task: Task) -> str | None:
        """Why no draw of the champion can be refined, if none can."""
        if family.kind not in REFINABLE:
            return f"refinement is for {', '.join(REFINABLE)}, and not for {family.kind}"
        if problem.mode.classifies:
            return "refinement is for numeric outputs, and not for classes"
        if problem.mode.windowed:
            return "refinement is for one step at a time, and not for a forecast of many"
        if isinstance(task, RandomSystem):
            return "refinement trains one model, but each draw of the task system is another system"
        if problem.mode.whole_sequences:
            return "refinement is for an output in each step, and not for whole sequences"
        if problem.trainer.kind != "ridge":
            return f"refinement needs the readout ridge, and not {problem.trainer.kind}"
        if set(self.parts) == {"delays"} and not getattr(family, "max_delay", 0):
            return (
                f"refine.parts names only delays, and this {family.kind} has none that can change"
            )
        if isinstance(family, SingleNode) and family.levels and "inputs" in self.parts:
            return (
                "a refined mask is continuous, but reservoir.levels allows only some values. "
                'Take "inputs" out of refine.parts to keep the mask'
            )
        return None
