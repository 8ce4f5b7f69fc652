"""Mackey-Glass generation."""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from evorc.arrays import Array
from evorc.jit import bare_kernel, whole_power
from evorc.modes import ModeName
from evorc.tasks.base import Sequences, StepCount
from evorc.tasks.generated import GeneratedTask

_TRANSIENT = 1000
Tau = Annotated[int, Field(ge=6, le=200)]


class MackeyGlass(GeneratedTask):
    """Continue x[t+1] = 0.9 x[t] + 0.2 x[t-τ] / (1 + x[t-τ]^10) in closed loop."""

    kind: str = "mackey-glass"
    metric: str = "horizon"
    mode: ModeName = "generate"
    tau: Tau | Annotated[list[Tau], Field(min_length=2, max_length=2)] = Field(
        17, description="τ, or [low, high] to draw it for each sequence"
    )
    train: StepCount = 7500
    validation: StepCount = 5000
    sequences: Sequences = 5

    def sequence(self, steps: int, rng: Generator) -> tuple[Array, Array]:
        tau = int(rng.integers(np.min(self.tau), np.max(self.tau) + 1))
        # A whole random history: from one random constant, all sequences would lie on one curve
        # of starts, and a held-out one could shadow a training one.
        x = np.append(rng.uniform(0.5, 1.2, tau + 1), np.empty(_TRANSIENT + steps + 1))
        _continue(x, tau)
        return x[-steps - 1 : -1], x[-steps:]


@bare_kernel
def _continue(x: Array, tau: int) -> None:
    for t in range(tau, len(x) - 1):
        x[t + 1] = 0.9 * x[t] + 0.2 * x[t - tau] / (1 + whole_power(x[t - tau], 10))
