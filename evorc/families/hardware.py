"""Turn a designed reservoir into an imperfect device."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import lru_cache
from inspect import get_annotations
from typing import Any, Self

import numpy as np
from numpy.random import Generator, SeedSequence

from evorc.arrays import scratch
from evorc.data.batches import Split
from evorc.readouts.features import Block, Features, TrainingRows
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.detector import calibration, noise_key
from evorc.reservoirs.noisy import Noisy
from evorc.reservoirs.tolerance import R, varied

CALIBRATION_STEPS = 2000
#: Children of a reservoir's seed, far from those that a family spawns.
_TOLERANCE, _NOISE, _DRIFT = range(1000, 1003)


@dataclass(frozen=True)
class Hardware:
    """The imperfections in a [reservoir] table. None of them changes what a family draws."""

    state_noise: float = 0.0
    snr_db: float | None = None
    bits: int | None = None
    tolerance: float = 0.0
    drift: float = 0.0
    exact_delays: bool = False

    @classmethod
    def of(cls, family: Any) -> Self:
        """A user's family that declares one of these settings itself also sees to it itself."""
        kind: type = type(family)
        return cls(**{name: getattr(family, name) for name in _inherited(kind)})

    @property
    def has_detector(self) -> bool:
        return self.snr_db is not None or self.bits is not None

    @property
    def changes_training(self) -> bool:
        return bool(self.has_detector or self.state_noise or self.tolerance)

    @property
    def reaches_inside(self) -> bool:
        return bool(self.state_noise or self.tolerance or self.drift)

    def fabricated(self, design: R, rng: Generator) -> R:
        return self._varied(design, self.tolerance, rng, _TOLERANCE)

    def drifted(self, device: Reservoir, rng: Generator) -> Reservoir:
        return self._varied(device, self.drift, rng, _DRIFT)

    def device(self, design: Reservoir, train: Split, rng: Generator) -> tuple[Reservoir, Features]:
        """The reservoir as it is built and read, and the rows that train its readout."""
        device = self.fabricated(design, rng)
        if not (self.state_noise or self.has_detector):
            return device, TrainingRows(device, train)
        seed = int(_child(rng, _NOISE).integers(1 << 62))
        noisy = Noisy(inner=device, state_noise=self.state_noise, noise_seed=seed)
        if not self.has_detector:
            return noisy, TrainingRows(noisy, train)
        early = _early(train) if device.stepwise else train
        exact = TrainingRows(noisy if self.state_noise else device, early)
        noisy = noisy.replace(**calibration((rows for rows, _ in exact), self.snr_db, self.bits))
        # Where calibration has seen all the training data, that is not simulated again.
        return noisy, _Detected(exact, noisy) if early is train else TrainingRows(noisy, train)

    def _varied(self, given: R, deviation: float, rng: Generator, part: int) -> R:
        if not deviation:
            return given
        return varied(given, deviation, _child(rng, part), not self.exact_delays)


@lru_cache(maxsize=64)
def _inherited(family: type) -> list[str]:
    declared = [get_annotations(kind) for kind in family.__mro__]
    return [one.name for one in fields(Hardware) if sum(one.name in own for own in declared) == 1]


def _child(rng: Generator, part: int) -> Generator:
    seed: Any = rng.bit_generator.seed_seq
    return np.random.default_rng(SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, part)))


def _early(train: Split) -> Split:
    """The steps that calibrate the detector."""
    if all(batch.steps <= batch.washout + CALIBRATION_STEPS for batch in train):
        return train
    early = [batch.part(np.s_[:, : batch.washout + CALIBRATION_STEPS]) for batch in train]
    return early if any(batch.mask().any() for batch in early) else train


@dataclass(frozen=True)
class _Detected(Features):
    """Exact rows, as the detector of `noisy` reads them."""

    exact: Features
    noisy: Noisy

    def blocks(self) -> Iterator[Block]:
        # No stream has this key, so training shares no noise with scoring.
        key, first = noise_key(self.noisy.noise_seed, 0, 0, 1), 0
        for block in self.exact.blocks():
            read = scratch("detected", block.states.shape)
            self.noisy.detector.read(block.states[None], read[None], key, first)
            first += len(read)
            yield block._replace(states=read)
