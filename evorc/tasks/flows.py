"""Chaotic flows to continue in closed loop: Lorenz-63, Rössler and Lorenz-96."""

from functools import cache
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from evorc.arrays import Array
from evorc.data.batches import Batch, Dataset
from evorc.data.columns import Columns
from evorc.data.stretches import Stretch, cut, pack
from evorc.jit import inlined, kernel
from evorc.modes import ModeName
from evorc.tasks.base import Sequences, StepCount, Task, Washout
from evorc.tasks.metrics import VALID_TIME, Metric, valid_time

LORENZ_63, ROSSLER, LORENZ_96 = range(3)


class Flow(Task):
    """One trajectory of `train` samples to learn from, and others to be continued."""

    system: ClassVar[int]
    #: The time between samples, the RK4 steps in it, and the samples that reach the attractor.
    interval: ClassVar[float]
    substeps: ClassVar[int]
    transient: ClassVar[int]

    metric: str = "valid-time"
    mode: ModeName = "generate"
    train: StepCount = Field(8192, description="samples to learn from, the washout among them")
    horizon: StepCount = Field(2560, description="steps of each closed loop")
    sequences: Sequences = Field(8, description="closed loops, each on its own trajectory")
    washout: Washout = Field(100, description="true values before each closed loop")
    noise: float = Field(
        0.0, ge=0, description="noise on the observations, as a share of their spread"
    )
    observed: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1)] | None = Field(
        None, description="the coordinates that are seen, counted from 1; default: all"
    )
    threshold: float = Field(0.5, gt=0, description="valid-time: the error that ends it")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self._refuse_another_mode()
        seen, size = self.observed or [1], len(self.start())
        if max(seen) > size or len(set(seen)) < len(seen):
            raise ValueError(f"observed must list different coordinates from 1 to {size}.")
        if self.train < self.washout + 10:
            raise ValueError("the washout leaves too little to train on. Raise train.")
        return self

    def start(self) -> Array:
        """A point near the attractor."""
        raise NotImplementedError

    def lyapunov_exponent(self) -> float:
        raise NotImplementedError

    def trajectory(self, samples: int, rng: Generator) -> Array:
        """(samples, all coordinates), from a random point of the attractor."""
        x = self.start() + rng.normal(0, 0.5, len(self.start()))
        steps = self.transient + int(rng.integers(self.transient)) + samples
        h = self.interval / self.substeps
        return integrate(self.system, x, h, self.substeps, steps)[-samples:]

    def data(self, rng: Generator, held_out: bool) -> Dataset:
        seen = np.array(self.observed) - 1 if self.observed else slice(None)
        train = self.trajectory(self.train, rng)[:, seen]
        steps = self.washout + self.horizon + 1
        true = np.array([self.trajectory(steps, rng)[:, seen] for _ in range(self.sequences)])
        spread = self.noise * train.std(axis=0)
        train, given = (one + spread * rng.standard_normal(one.shape) for one in (train, true))
        arrays = {"inputs": train[:-1], "targets": train[1:], "scored": np.ones(len(train), bool)}
        whole = Stretch(arrays, self.washout, len(train) - 1)
        # What is generated is set against the truth, and not against its noisy observation.
        score = Batch(given[:, :-1], true[:, 1:], self.washout)
        return Dataset(pack(cut(whole, self.washout), self.washout), [score])

    def columns(self, sample: Dataset) -> Columns:
        size = len(self.start())
        every = list("xyz") if size == 3 else [f"x{k + 1}" for k in range(size)]
        names = [every[k - 1] for k in self.observed or range(1, size + 1)]
        return Columns(names, names, generates=True, washout=self.washout)

    def fitted_metric(self, metric: Metric) -> Metric:
        if metric != VALID_TIME:
            return metric
        return valid_time(self.threshold, 1 / (self.lyapunov_exponent() * self.interval))

    def rows(self) -> int:
        return len(self.start()) * (self.train + self.sequences * (self.washout + self.horizon))


class Lorenz63(Flow):
    """Continue x' = 10 (y - x), y' = x (28 - z) - y, z' = x y - 8 z / 3."""

    system: ClassVar[int] = LORENZ_63
    interval: ClassVar[float] = 2.0**-6
    substeps: ClassVar[int] = 16
    transient: ClassVar[int] = 1280

    kind: str = "lorenz63"

    def start(self) -> Array:
        return np.array([8.0, 8.0, 20.0])

    def lyapunov_exponent(self) -> float:
        return 0.90642


class Rossler(Flow):
    """Continue x' = -y - z, y' = x + 0.2 y, z' = 0.2 + z (x - 5.7)."""

    system: ClassVar[int] = ROSSLER
    interval: ClassVar[float] = 2.0**-3
    substeps: ClassVar[int] = 16
    transient: ClassVar[int] = 1600

    kind: str = "rossler"

    def start(self) -> Array:
        return np.array([-5.0, 0.0, 2.0])

    def lyapunov_exponent(self) -> float:
        return largest_exponent(self.system, tuple(self.start()), 2.0**-5)


class Lorenz96(Flow):
    """Continue x_i' = (x_{i+1} - x_{i-2}) x_{i-1} - x_i + 8, on a ring of `sites`."""

    system: ClassVar[int] = LORENZ_96
    interval: ClassVar[float] = 2.0**-6
    substeps: ClassVar[int] = 4
    transient: ClassVar[int] = 1280

    kind: str = "lorenz96"
    sites: int = Field(10, ge=5, le=100, description="variables on the ring")
    horizon: StepCount = 1024

    def start(self) -> Array:
        return 8.0 + np.sin(np.arange(self.sites))

    def lyapunov_exponent(self) -> float:
        return largest_exponent(self.system, tuple(self.start()), 2.0**-7)


@cache
def largest_exponent(system: int, start: tuple[float, ...], h: float) -> float:
    """By the growth of the distance to a neighbour, which is drawn back again and again."""
    substeps, rounds, apart = 128, 5000, 1e-8

    def later(x: Array, steps: int = 1) -> Array:
        return integrate(system, x, h, substeps, steps)[-1]

    x, growth = later(np.array(start), 100), 0.0
    near = x + apart / np.sqrt(len(x))
    for _ in range(rounds):
        x, near = later(x), later(near)
        stretch = np.sqrt(((near - x) ** 2).sum()) / apart
        near, growth = x + (near - x) / stretch, growth + np.log(stretch)
    return float(growth / (rounds * substeps * h))


@inlined
def _slope(system: int, x: Array, out: Array) -> None:
    if system == LORENZ_63:
        out[0] = 10 * (x[1] - x[0])
        out[1] = x[0] * (28 - x[2]) - x[1]
        out[2] = x[0] * x[1] - 8 / 3 * x[2]
    elif system == ROSSLER:
        out[0] = -x[1] - x[2]
        out[1] = x[0] + 0.2 * x[1]
        out[2] = 0.2 + x[2] * (x[0] - 5.7)
    else:
        for i in range(len(x)):
            out[i] = (x[i + 1 - len(x)] - x[i - 2]) * x[i - 1] - x[i] + 8.0


@kernel
def integrate(system: int, start: Array, h: float, substeps: int, samples: int) -> Array:
    """The state after every `substeps` steps of the classical Runge-Kutta method."""
    size = len(start)
    x, trial, out = start.copy(), np.empty(size), np.empty((samples, size))
    k1, k2, k3, k4 = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for t in range(samples):
        for _ in range(substeps):
            _slope(system, x, k1)
            for i in range(size):
                trial[i] = x[i] + h / 2 * k1[i]
            _slope(system, trial, k2)
            for i in range(size):
                trial[i] = x[i] + h / 2 * k2[i]
            _slope(system, trial, k3)
            for i in range(size):
                trial[i] = x[i] + h * k3[i]
            _slope(system, trial, k4)
            for i in range(size):
                x[i] += h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i])
        for i in range(size):
            out[t, i] = x[i]
    return out
