"""NARMA system identification."""

from typing import Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from evorc.arrays import Array
from evorc.errors import InputError
from evorc.jit import bare_kernel
from evorc.tasks.base import StepCount
from evorc.tasks.generated import GeneratedTask

_COEFFICIENTS = {10: (0.3, 0.05, 0.1), 30: (0.2, 0.04, 0.001)}
# NARMA-10's unstable fixed point is near 1; a sequence well past it is running away.
_RUNAWAY = 1.5


class Narma(GeneratedTask):
    """y[t+1] = a y[t] + b y[t] Σ_{i<n} y[t-i] + 1.5 u[t-n+1] u[t] + c, with u in [0, 0.5]."""

    kind: str = "narma"
    order: Literal[10, 30] = Field(
        10, description="n, the number of steps that the system looks back"
    )
    train: StepCount = 8000
    validation: StepCount = 4000

    def sequence(self, steps: int, rng: Generator) -> tuple[Array, Array]:
        for _ in range(100):
            u = rng.uniform(0, 0.5, steps)
            y = np.zeros(self.order + steps)
            _respond(u, self.order, *_COEFFICIENTS[self.order], y)
            target = y[self.order :]
            if target.max() < _RUNAWAY:
                return u, target
        raise InputError(
            f"NARMA-{self.order} nearly always diverges within {steps:,} steps. "
            "Raise task.sequences, so that each is shorter."
        )


@bare_kernel
def _respond(u: Array, order: int, a: float, b: float, c: float, y: Array) -> None:
    for t in range(len(u)):
        recent = 0.0
        for i in range(order):
            recent += y[t + i]
        last, early = y[t + order - 1], u[t - order + 1] if t >= order - 1 else 0.0
        y[t + order] = a * last + b * last * recent + 1.5 * early * u[t] + c
