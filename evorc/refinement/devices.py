"""A refined design on the study's hardware."""

from dataclasses import replace

from numpy.random import Generator

from evorc.data.batches import Split
from evorc.families.hardware import CALIBRATION_STEPS, Hardware
from evorc.readouts.trained import Trained
from evorc.refinement.design import Design
from evorc.refinement.loss import Goal
from evorc.refinement.rounds import with_best_readout
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.tapped import Tapped, tap_values


def device(design: Design, goal: Goal, rng: Generator) -> Trained:
    """As it is built, given a readout of its own if it came out differently, and drifts."""
    hardware = goal.hardware
    if hardware.tolerance:
        design = with_best_readout(
            design.with_core(hardware.fabricated(design.core, rng)), goal, rng
        )
    if hardware.has_detector or hardware.state_noise:
        design = design.with_core(_noisy(design.core, hardware, _fed(design, goal.train), rng))
    return Trained(hardware.drifted(design.reservoir, rng), design.readout)


def _noisy(core: Reservoir, hardware: Hardware, train: Split, rng: Generator) -> Reservoir:
    if not isinstance(core, DelayNode):
        return replace(hardware, tolerance=0.0).device(core, train, rng)[0]
    node = core.replace(state_noise=hardware.state_noise, noise_seed=int(rng.integers(1 << 62)))
    u, washout = train[0].inputs, train[0].washout
    early = u[:, : washout + CALIBRATION_STEPS]
    return node.calibrated(early, washout=washout, snr_db=hardware.snr_db, bits=hardware.bits)


def _fed(design: Design, train: Split) -> Split:
    taps = design.reservoir
    if not isinstance(taps, Tapped):
        return train
    return [
        replace(batch, inputs=tap_values(batch.inputs, taps.fed) * taps.gain + taps.offset)
        for batch in train
    ]
