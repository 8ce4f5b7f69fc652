"""The files of a run directory. docs/formats.md describes them."""

from enum import StrEnum
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from evorc.arrays import Array
from evorc.plugins import is_plugin
from evorc.wording import counted

FORMAT = 3
#: The kind of the reservoir, task and readout of a study that has only the user's own genes.
NONE = "none"
FINAL_MEAN = "the final mean"


class MetricRecord(BaseModel):
    name: str
    maximize: bool
    unit: str = ""

    def loss(self, fitness: float | None) -> float:
        """Less is better, and a failure is worst."""
        return np.inf if fitness is None else -fitness if self.maximize else fitness


class Manifest(BaseModel):
    """run.json, written once."""

    format: int
    created: str
    study: dict[str, Any]
    space: dict[str, Any]
    metric: MetricRecord
    outputs: list[str]
    data_digest: str
    versions: dict[str, str]
    told: bool = False  # whether its scores are measured elsewhere, by ask and tell
    folds: int | None = None  # those that the data could fill; older formats do not say
    checksums: dict[str, str] = {}  # of the other parts; format 1 has none

    @property
    def names_code(self) -> bool:
        """Whether the study names a `module:object`."""
        kinds = [self.study[section]["kind"] for section in ("reservoir", "task", "readout")]
        ranking = self.study["search"].get("rank_by") or ""
        return any(map(is_plugin, (*kinds, self.study["task"]["metric"], ranking)))


class Ending(StrEnum):
    """Why a search ended, or why its driver left it unfinished."""

    GENERATIONS = "generations"
    TARGET = "target"
    TIME_LIMIT = "time-limit"
    CONVERGED = "converged"
    NO_SCORES = "no-scores"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


class Phase(StrEnum):
    WAITING = "waiting"  # for its first generation, or for scores that are told
    RUNNING = "running"
    STOPPED = "stopped"
    FAILED = "failed"  # on an error, or at its end without a result
    FINISHED = "finished"


class State(BaseModel):
    """state.json: the generations asked for, and why the last driver stopped."""

    generations: int
    finished: bool = False
    ending: Ending | None = None
    reason: str = ""  # the ending, for people


class Candidate(BaseModel):
    genotype: list[float]
    genes: list[Any]  # one value for each evolved slot of the space
    fitness: float | None
    scores: list[float | None]
    seconds: list[float]
    failures: list[str | None]
    lost: list[bool]
    outputs: list[float] = []
    costs: dict[str, float] = {}

    @property
    def failure(self) -> str | None:
        return next(filter(None, self.failures), None)


class BudgetRecord(BaseModel):
    """Parts of an NMSE. A term is its lags and its part, and `weak` is by degree."""

    terms: list[tuple[Annotated[tuple[int, ...], Field(min_length=1)], float]]
    weak: list[float]
    offset: float
    rest: float


class CapacityRecord(BaseModel):
    mc: list[float] = []
    tc: list[float] = []
    measures: dict[str, float] = {}
    error_budget: BudgetRecord | None = None
    failure: str | None = None
    seconds: float = 0.0


class Generation(BaseModel):
    """generations/NNNNNN.json."""

    generation: int
    seconds: float
    best_candidate: int | None
    best: float | None
    median: float | None
    failed: int
    optimizer: dict[str, Any]
    notes: list[str] = []
    data_share: float = 1.0  # what its scores were measured on
    capacity: CapacityRecord | None = None
    candidates: list[Candidate]

    def genotypes(self) -> Array:
        return np.array([candidate.genotype for candidate in self.candidates])

    def losses(self, metric: MetricRecord, objectives: list[Any]) -> Array:
        return np.array(
            [
                [metric.loss(one.fitness), *(one.costs.get(name, np.inf) for name in objectives)]
                for one in self.candidates
            ]
        )


class RefinedStart(BaseModel):
    origin: str
    costs: dict[str, float]
    #: Steps and the validation score after them; `steps` and `fitness` are those of the best.
    curve: list[tuple[int, float | None]]
    steps: int
    fitness: float | None
    failure: str | None


class Refined(BaseModel):
    """What refinement came to on validation data. `members` names the starts in its model."""

    starts: list[RefinedStart]
    members: list[str] = []
    fitness: float | None = None
    evolved_fitness: float | None
    chosen: bool = False  # whether it is the model that is exported
    notes: list[str] = []  # on what failed


class Champion(BaseModel):
    """champion.json: the choice after `generations` generations, and its held-out result."""

    generations: int
    origin: str
    params: dict[str, Any]
    finalists: list[dict[str, Any]]
    evaluations: int
    held_out: dict[str, Any] | None = None
    refined: Refined | None = None
    linear: bool = False  # whether its neurons were silenced, which leaves the taps
    model: str | None = Field(None, pattern=r"^champion\.\w+\.model$")  # its file, if it has one

    @property
    def is_evolved(self) -> bool:
        """Whether it is a point of the search, and not the start or one with another readout."""
        return self.origin.startswith(("generation ", FINAL_MEAN))


class Asked(BaseModel):
    """asked.json. Scores belong to these very candidates, whatever another CPU would draw."""

    generation: int
    candidates: list[dict[str, Any]] = []  # none once the search has ended
    genotypes: list[list[float]] = []
    #: Why the generations ended, if they have. Candidates are then finalists.
    ending: Ending | None = None
    ended: str = ""  # the ending, for people
    #: When they were first handed out, in seconds since 1970.
    since: float | None = None
    #: For each digest of something that was told, the round that it was told for.
    receipts: dict[str, str] = {}

    @property
    def round(self) -> str:
        if self.ending:
            return f"the finalists after {counted(self.generation, 'generation')}"
        return f"generation {self.generation}"
