"""Every random stream derives from (study seed, purpose, generation, repeat)."""

from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence, SeedSequence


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


class _RepeatedSeed(ISpawnableSeedSequence):
    """Stands for a `SeedSequence` that each candidate of a generation would hash anew."""

    def __init__(self, entropy: int, spawn_key: tuple[int, ...]) -> None:
        self.entropy, self.spawn_key = entropy, spawn_key

    @cached_property
    def _own(self) -> SeedSequence:
        return SeedSequence(self.entropy, spawn_key=self.spawn_key)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return _hashed(self.entropy, self.spawn_key, n_words, dtype).copy()

    def spawn(self, n_children: int) -> Any:
        return self._own.spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._own, name)


@lru_cache(maxsize=256)
def _hashed(entropy: int, spawn_key: tuple[int, ...], words: int, dtype: Any) -> Any:
    return SeedSequence(entropy, spawn_key=spawn_key).generate_state(words, dtype)


class Draw(NamedTuple):
    """One reservoir's randomness, and its data's. The candidates of a generation share draws."""

    purpose: Purpose
    generation: int = 0
    repeat: int = 0

    def sequence(self, seed: int, part: int = 0) -> np.random.SeedSequence:
        return np.random.SeedSequence(seed, spawn_key=(*map(int, self), part))

    def data_rng(self, seed: int) -> np.random.Generator:
        return np.random.default_rng(self.sequence(seed, 0))

    def reservoir_rng(self, seed: int, member: int = 0, quick: bool = False) -> np.random.Generator:
        """The members of an ensemble after the first have the parts from 3 on.

        A `quick` one gives the same numbers. Its seed is no `SeedSequence`, so keep it from users.
        """
        key = (*map(int, self), member + 2 if member else 1)
        source: Any = _RepeatedSeed(seed, key) if quick else SeedSequence(seed, spawn_key=key)
        return np.random.Generator(np.random.PCG64(source))

    def probe_rng(self, seed: int) -> np.random.Generator:
        return np.random.default_rng(self.sequence(seed, 2))
