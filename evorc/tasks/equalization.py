"""Equalisation of a nonlinear channel."""

from typing import ClassVar

import numpy as np
from numpy.random import Generator
from pydantic import Field

from evorc.arrays import Array
from evorc.tasks.base import Sequences, StepCount, Washout
from evorc.tasks.generated import GeneratedTask
from evorc.tasks.metrics import SYMBOLS

# The weights of s[n+2], s[n+1], s[n], ..., s[n-7].
_CHANNEL = np.array([0.08, -0.12, 1, 0.18, -0.1, 0.091, -0.05, 0.04, 0.03, 0.01])


class Equalization(GeneratedTask):
    """Recover the symbol s[n] from the distorted, noisy signal up to u[n]."""

    input_dependence: ClassVar[str | None] = "the channel mixes neighbouring symbols"

    kind: str = "equalization"
    metric: str = "ser"
    snr_db: float = Field(
        20.0, ge=-50, le=300, description="signal-to-noise ratio of the received signal, in dB"
    )
    train: StepCount = 10000
    validation: StepCount = 6000
    washout: Washout = 200
    sequences: Sequences = 4

    def metrics(self) -> tuple[str, ...]:
        return ("ser", *super().metrics())

    def sequence(self, steps: int, rng: Generator) -> tuple[Array, Array]:
        symbols = rng.choice(SYMBOLS, steps + len(_CHANNEL) - 1)
        q = np.convolve(symbols, _CHANNEL, mode="valid")
        clean = q + 0.036 * q**2 - 0.011 * q**3
        noise = rng.normal(0, clean.std() * 10 ** (-self.snr_db / 20), steps)
        return clean + noise, symbols[7:-2]
