"""Every random stream derives from (study seed, purpose, generation, repeat)."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Purpose(IntEnum):
    """These numbers are part of the run format: changing one changes every logged score."""

    OPTIMIZER = 0
    SEARCH = 1
    CAPACITY = 2
    FINAL = 3
    HELD_OUT = 4
    BUILD = 5
    SWEEP = 6
    EXPORT = 7
    REFINE = 8
    REFINE_START = 9


class Draw(NamedTuple):
    """One reservoir's randomness, and its data's. The candidates of a generation share draws."""

    purpose: Purpose
    generation: int = 0
    repeat: int = 0

    def sequence(self, seed: int, part: int = 0) -> np.random.SeedSequence:
        return np.random.SeedSequence(seed, spawn_key=(*map(int, self), part))

    def data_rng(self, seed: int) -> np.random.Generator:
        return np.random.default_rng(self.sequence(seed, 0))

    def reservoir_rng(self, seed: int, member: int = 0) -> np.random.Generator:
        """The members of an ensemble after the first have the parts from 3 on."""
        return np.random.default_rng(self.sequence(seed, member + 2 if member else 1))

    def probe_rng(self, seed: int) -> np.random.Generator:
        return np.random.default_rng(self.sequence(seed, 2))
