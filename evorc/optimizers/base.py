"""The [search] table, and the ask/tell interface that the generation loop drives."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.random import SeedSequence
from pydantic import Field

from evorc import limits
from evorc.arrays import Array
from evorc.settings import Settings
from evorc.spaces.space import Space

Seconds = Annotated[float, Field(gt=0)]
Snapshot = dict[str, Any]


class Search(Settings):
    """The [search] table: the optimiser, its budget, and how the champion is chosen."""

    optimizer: str = Field("cma", description="cma, tpe, random or nsga2")
    population: int = Field(
        25, ge=2, le=limits.POPULATION, description="candidates in each generation"
    )
    generations: int = Field(
        200, ge=1, le=limits.GENERATIONS, description="how many generations the search may take"
    )
    repeats: int = Field(5, ge=1, le=limits.REPEATS, description="reservoirs drawn per candidate")
    aggregate: Literal["mean", "median", "worst", "geometric"] = Field(
        "mean", description="how repeats are combined: mean, median, worst or geometric"
    )
    growth: list[Annotated[int, Field(ge=0)]] = Field(
        [], max_length=10, description="generations on …, 1/8, 1/4 and 1/2 of the data, in turn"
    )
    rank_by: str | None = Field(
        None, description="a metric for the search, or leave-one-out; default: the task's"
    )
    space: str | None = Field(
        None, description="a bundled search space or a file; default: the family's"
    )
    genes: dict[str, Any] = Field({}, description="other ranges, starts or fixed values for genes")
    target: float | None = Field(
        None, description="stop when a generation's best fitness reaches this"
    )
    time_limit: Seconds | None = Field(
        None, description="seconds for each run or resume, checked between generations"
    )
    objectives: list[Literal["nodes", "connections", "delay"]] = Field(
        [], description="nsga2: costs to trade against the score: nodes, connections, delay"
    )
    sigma: float = Field(0.15, gt=0, le=0.5, description="cma: first step, as a share of a range")
    diagonal_decoding: bool = Field(True, description="cma: learn each gene's step size faster")
    restarts: int = Field(
        0,
        ge=0,
        le=10,
        description="cma: restarts from the start point, each doubling the population",
    )
    patience: int = Field(
        30, ge=1, description="cma: generations without a better median before a restart"
    )
    finalists: int = Field(
        6,
        ge=1,
        le=100,
        description="leading candidates that are scored again, to choose the champion",
    )
    finalist_repeats: int = Field(
        10, ge=1, le=limits.REPEATS, description="fresh draws for each finalist"
    )
    margin: float | None = Field(
        None, ge=0, lt=1, description="taps: the share by which neurons must beat the taps alone"
    )
    start_margin: float | None = Field(
        None, ge=0, lt=1, description="the share by which a champion must beat the start point"
    )
    timeout: Seconds | None = Field(
        None, description="seconds for one evaluation, after which its worker is ended"
    )
    retries: int = Field(
        3, ge=0, le=100, description="new tries for an evaluation whose worker is lost"
    )
    worker_wait: Seconds = Field(300.0, description="seconds to wait when no worker is left")


class Optimizer:
    """Proposes genotypes, a population at a time, and learns from their losses.

    Its course depends on its seed and on what it is told, and on nothing else.
    """

    #: Whether it trades the score against `search.objectives`.
    multi_objective: ClassVar[bool] = False
    #: Whether a proposal takes longer the more it has been told.
    slows_down: ClassVar[bool] = False
    smallest_population: ClassVar[int] = 2

    def __init__(self, space: Space, search: Search, seed: SeedSequence) -> None:
        self.space, self.search = space, search
        self.start = space.encode(space.start())
        self._levels = np.array([slot.gene.levels for slot in space.slots])
        self._seed = seed

    def ask(self) -> Array:
        """The next population, as (candidates, slots)."""
        raise NotImplementedError

    def tell(self, genotypes: Array, losses: Array) -> None:
        """`losses` is (candidates, objectives); less is better, and a failure is infinite."""
        raise NotImplementedError

    def replay(self, genotypes: Array, losses: Array, logged: Snapshot | None = None) -> bool:
        """Reach the state that `ask` and `tell` left, from a logged generation.

        False if that is not the `logged` state. The optimiser then moves as near to it as it can.
        """
        raise NotImplementedError

    def state(self) -> Snapshot:
        """For the log: `step_size`, `mean` (a genotype), `restart` and `stop`, where they exist."""
        return {}

    def finished(self) -> str | None:
        """Why more generations would be of no use, if that is so."""
        return None

    def rng(self, *key: int) -> np.random.Generator:
        spawned = SeedSequence(self._seed.entropy, spawn_key=(*self._seed.spawn_key, *key))
        return np.random.default_rng(spawned)
