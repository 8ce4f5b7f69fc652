"""The study's hardware as the loss meets it: a detector's noise, and samples of the rest."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from evorc.families.hardware import Hardware
from evorc.refinement.bundles import LANES
from evorc.refinement.parameters import Parameters
from evorc.refinement.wiring import Sample
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.tolerance import varied

#: Pairs of devices as they are built, and of passes over the data while one of them drifts.
_BUILT, _DRIFTED = 4, 2
#: A readout could cancel as many drifts as it has weights, so there must be far more. In a pass,
#: each lane drifts anew in each of up to this many spells.
_SPELLS, _MOST_FACTORS = 32, 1 << 21


def detector_share(hardware: Hardware, variance: float, span: float) -> float:
    """The variance of noise and rounding, as a share of the states'."""
    noise = 0.0 if hardware.snr_db is None else 10 ** (-hardware.snr_db / 10)
    rounding = 0.0 if hardware.bits is None else (span / (2.0**hardware.bits - 1)) ** 2 / 12
    return noise + rounding / variance


def sampled_devices(
    core: Reservoir, parameters: Parameters, hardware: Hardware, read_noise: float, rng: Generator
) -> list[list[Sample]]:
    """Devices as they may be built, each as it may drift once its readout is trained."""

    def pair(sample: Sample, deviation: float, shape: tuple[int, ...]) -> list[Sample]:
        """With opposite errors, or a design could gain by leaning against the few that it sees."""
        errors = deviation * rng.standard_normal(shape)
        errors = errors * np.append(parameters.physical, False)[:, None]
        before = 1.0 if sample.factors is None else sample.factors
        return [
            replace(
                sample,
                core=varied(sample.core, deviation, rng, not hardware.exact_delays),
                factors=before * (1 + sign * errors),
            )
            for sign in (1, -1)
        ]

    def several(
        sample: Sample, deviation: float, shape: tuple[int, ...], pairs: int
    ) -> list[Sample]:
        if not deviation:
            return [sample]
        return [one for _ in range(pairs) for one in pair(sample, deviation, shape)]

    count = len(parameters.values) + 1
    spells = min(max(_MOST_FACTORS // (count * LANES), 1), _SPELLS)
    share = 2 if hardware.tolerance and hardware.drift else 1
    exact = Sample(core, None, hardware.state_noise, read_noise)
    return [
        [
            replace(sample, noise_key=int(rng.integers(1 << 62)))
            for sample in several(device, hardware.drift, (spells, count, LANES), _DRIFTED // share)
        ]
        for device in several(exact, hardware.tolerance, (1, count, 1), _BUILT // share)
    ]
