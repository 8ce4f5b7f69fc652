"""The delayed XOR, which needs memory and a product, and nothing else."""

from typing import Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from evorc import limits
from evorc.arrays import Array
from evorc.tasks.base import StepCount, Washout
from evorc.tasks.generated import GeneratedTask
from evorc.wording import counted


class DelayedXor(GeneratedTask):
    """y[t] = u[t-lag] XOR u[t-lag-delay], for random bits u."""

    kind: str = "delayed-xor"
    delay: int = Field(10, ge=1, le=limits.DELAY, description="steps between the two bits")
    lag: int = Field(0, ge=0, le=limits.DELAY, description="steps since the later of them")
    train: StepCount = 8000
    validation: StepCount = 4000
    washout: Washout = 200

    @model_validator(mode="after")
    def _bits_are_seen(self) -> Self:
        if (oldest := self.lag + self.delay) > self.washout:
            raise ValueError(
                f"the first targets need a bit from {counted(oldest, 'step')} back, before the "
                f"sequence began. Set task.washout = {oldest} or more."
            )
        return self

    def metrics(self) -> tuple[str, ...]:
        return ("ber", *super().metrics())

    def sequence(self, steps: int, rng: Generator) -> tuple[Array, Array]:
        bits = rng.integers(0, 2, steps)
        past = np.pad(bits, (self.lag + self.delay, 0))
        target = past[:steps] ^ past[self.delay : self.delay + steps]
        return bits.astype(float), target.astype(float)
