"""What a reservoir family provides: its settings, its genes, and a decoder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field

from evorc import limits
from evorc.arrays import Array, Indices
from evorc.data.batches import Dataset, Split, scored_rows
from evorc.families.hardware import Hardware
from evorc.modes.base import Mode
from evorc.readouts.base import Readout, Rows, Trainer
from evorc.readouts.features import Features
from evorc.readouts.trained import Trained
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.rig import drivable
from evorc.settings import Settings
from evorc.spaces.space import Params, Space


class Built(NamedTuple):
    """A reservoir that is ready to run, and the data that is left to train its readout on."""

    reservoir: Reservoir
    train: Split
    readout: Readout | None = None  # set if it was trained along with the reservoir


@dataclass(frozen=True)
class Problem:
    """What a family sees of the task in one evaluation."""

    data: Dataset
    mode: Mode
    trainer: Trainer
    #: Whether the inputs are taps, which have their mean and their gains already.
    standardized: bool = False

    @property
    def inputs(self) -> int:
        return self.data.train[0].inputs.shape[2]

    @property
    def outputs(self) -> int:
        return self.data.train[0].targets.shape[2]

    @cached_property
    def input_moments(self) -> tuple[Array, Array]:
        """Each training input's mean and deviation. That of a constant one is taken as 1."""
        u = scored_rows(self.data.train, "inputs")
        return u.mean(axis=0), np.where(np.ptp(u, axis=0) > 0, u.std(axis=0), 1)

    @cached_property
    def varying_inputs(self) -> Indices:
        return np.flatnonzero(np.ptp(scored_rows(self.data.train, "inputs"), axis=0))


class Family(Settings):
    """The [reservoir] table of a study. A subclass sets `genes` and defines `draw`."""

    #: A bundled search space's name, or gene tables by name.
    genes: ClassVar[str | dict[str, Any]] = {}
    #: The readout of a study that names none.
    readout: ClassVar[str] = "ridge"
    #: Whether `build` reads the targets, so that no training case can be left out afterwards.
    learns_targets: ClassVar[bool] = False

    kind: str
    nodes: int = Field(
        100, ge=1, le=limits.NODES, description="neurons, or a delay node's virtual nodes"
    )
    state_noise: float = Field(
        0.0, ge=0, description="standard deviation of the noise added to each node in each step"
    )
    snr_db: float | None = Field(
        None, ge=-100, description="signal-to-noise ratio of the states as they are read, in dB"
    )
    bits: int | None = Field(
        None, ge=1, le=52, description="resolution of the states as they are read"
    )
    tolerance: float = Field(0.0, ge=0, lt=1, description="relative error as built, as 0.02")
    drift: float = Field(0.0, ge=0, lt=1, description="relative change after training, as 0.02")
    exact_delays: bool = Field(False, description="tolerance and drift leave the delays alone")

    def draw(self, params: Params, inputs: int, rng: Generator) -> Reservoir:
        """One reservoir from the distribution that `params` describes."""
        raise NotImplementedError(f"{type(self).__name__} must define draw(params, inputs, rng).")

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        """`draw`, and whatever the reservoir itself learns from the training data."""
        return Built(self.draw(params, problem.inputs, rng), problem.data.train)

    def device(self, params: Params, problem: Problem, rng: Generator) -> tuple[Built, Features]:
        """`build` on imperfect hardware, and the rows that train its readout."""
        built, hardware = self.build(params, problem, rng), Hardware.of(self)
        built = built._replace(reservoir=drivable(built.reservoir))
        reservoir, rows = hardware.device(built.reservoir, built.train, rng)
        # A readout that was trained along with the design does not know the device.
        return Built(reservoir, built.train) if hardware.changes_training else built, rows

    def fit_readout(
        self, built: Built, rows: Features, problem: Problem, fit: Callable[[Rows], Readout]
    ) -> Readout:
        return built.readout or fit(rows)

    def train(self, params: Params, problem: Problem, rng: Generator) -> Trained:
        """For a user's family that replaces all of the fitting. Taps do not go through it."""
        built, rows = self.device(params, problem, rng)
        fit = partial(problem.trainer.fit, params=params)
        return Trained(built.reservoir, self.fit_readout(built, rows, problem, fit))

    @property
    def trains_itself(self) -> bool:
        return type(self).train is not Family.train

    def for_taps(self, params: Params, channels: Indices) -> Params:
        """`params` for a reservoir whose inputs are taps of these of the task's inputs."""
        return params

    def check_taps(self) -> None:
        """Raise `InputError` if the reservoir cannot stand behind a delay line."""

    @property
    def folds_feedback(self) -> bool:
        """Whether trained feedback becomes part of the weights, out of a detector's reach."""
        return False

    def arrange(self, data: Dataset) -> Dataset:
        """The task's data with the input channels that this family's reservoirs take."""
        return data

    def sizes(self, problem: Problem) -> dict[str, int]:
        """The names that a gene's shape may use."""
        return {"nodes": self.nodes, "inputs": problem.inputs, "outputs": problem.outputs}

    def gene_overrides(self) -> dict[str, Any]:
        """Changes that these settings make to the family's own gene tables."""
        return {}

    def unused_genes(self) -> set[str]:
        """Genes that these settings switch off."""
        return set()

    def check(self, space: Space, problem: Problem) -> list[str]:
        """Raise `InputError` if the study cannot work, and return warnings if it is unwise."""
        return []

    def memory(self, space: Space, problem: Problem) -> int:
        """Bytes that one reservoir takes to draw and run, roughly."""
        return 16 * self.nodes**2

    def describe(self, reservoir: Reservoir) -> str | None:
        """A finding about a trained reservoir, shown beside its held-out score."""
        return None
