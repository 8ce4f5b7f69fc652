"""Identification of random stable systems, alone or in regimes that switch."""

from typing import Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from evorc.arrays import Array, Indices
from evorc.data.batches import Batch, Dataset
from evorc.jit import kernel
from evorc.tasks.base import Sequences, StepCount, Washout
from evorc.tasks.generated import GeneratedTask


class RandomSystem(GeneratedTask):
    """x[t] = A x[t-1] + B u[t], read linearly or through a Rosenbrock sum. Each draw is new."""

    kind: str = "system"
    metric: str = "nmse"
    output: Literal["linear", "nonlinear"] = Field(
        "linear", description="how the system's state is read"
    )
    order: int = Field(40, ge=2, le=1000, description="size of the system's state")
    radius: float = Field(0.2, gt=0, lt=1, description="the largest eigenvalue modulus of A")
    snr: float | None = Field(None, gt=0, description="std(output) / std(noise); default: no noise")
    regimes: int = Field(1, ge=1, le=100, description="systems that take turns on one state")
    dwell: int = Field(100, ge=2, description="the mean steps between switches")
    train: StepCount = 2000
    validation: StepCount = 1000
    washout: Washout = 100
    sequences: Sequences = 1

    def data(self, rng: Generator, held_out: bool) -> Dataset:
        a = rng.standard_normal((self.regimes, self.order, self.order))
        a *= self.radius / np.abs(np.linalg.eigvals(a)).max(axis=1)[:, None, None]
        b, c = rng.standard_normal((2, self.regimes, self.order))
        train, score = (self._batch(a, b, c, total, rng) for total in (self.train, self.validation))
        return Dataset([train], [score])

    def _batch(self, a: Array, b: Array, c: Array, total: int, rng: Generator) -> Batch:
        shape = (self.sequences, self.washout + total // self.sequences)
        u = rng.uniform(0, 1, shape)
        if self.output == "nonlinear":
            from scipy.signal import butter, sosfilt

            u = sosfilt(butter(7, 0.1, fs=1, output="sos"), u)
        regimes = np.array([self._switching_signal(shape[1], rng) for _ in u])
        x = np.array([_states(a, b, *pair) for pair in zip(u, regimes, strict=True)])
        if self.output == "linear":
            y = (x * c[regimes]).sum(axis=2)
        else:
            y = (0.5 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (0.5 - x[..., :-1]) ** 2).sum(axis=2)
        if self.snr:
            y += rng.normal(0, y[:, self.washout :].std() / self.snr, shape)
        signal = regimes if self.regimes > 1 else None
        return Batch(u[..., None], y[..., None], self.washout, regimes=signal)

    def _switching_signal(self, steps: int, rng: Generator) -> Indices:
        """Shuffled rounds of all regimes, so that each gets its share of a short sequence."""
        rounds = 2 * steps // (self.dwell * self.regimes) + 2
        order = np.concatenate([rng.permutation(self.regimes) for _ in range(rounds)])
        lengths = rng.integers(-(-self.dwell // 2), 3 * self.dwell // 2 + 1, len(order))
        return np.repeat(order, np.minimum(lengths, steps))[:steps]


@kernel
def _states(a: Array, b: Array, u: Array, regimes: Indices) -> Array:
    x = np.zeros((len(u) + 1, b.shape[1]))
    for t in range(len(u)):
        x[t + 1] = np.dot(a[regimes[t]], x[t]) + b[regimes[t]] * u[t]
    return x[1:]
