"""A whole model as a circuit: taps, reservoir, noise, readout, and any loop around them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.readouts.base import LinearReadout
from evorc.refinement.bundles import LANES
from evorc.refinement.circuit import ALWAYS, ONE, Circuit, Sketch, Trace
from evorc.refinement.design import Design
from evorc.refinement.dual import Dual
from evorc.refinement.network import TunableNetwork
from evorc.refinement.node import TunableNode
from evorc.refinement.parameters import Parameters
from evorc.refinement.windows import Lanes
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.detector import draw_noise
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.tapped import Tapped


@dataclass(frozen=True, eq=False)
class Sample:
    """One way in which the hardware may turn out."""

    core: Reservoir  # for its delays
    factors: Array | None = None  # see `Circuit`
    state_noise: float = 0.0
    #: The deviation of the detector's noise, as far as a closed loop feeds it back.
    read_noise: float = 0.0
    noise_key: int = 0


class Wired(NamedTuple):
    circuit: Circuit
    inputs: Indices
    noises: Indices
    features: Indices  # the reservoir's states, and then the taps that the readout sees
    targets: Indices
    #: The targets less what the held weights give, which the rest of the readout is fitted to.
    wanted: Indices
    #: The first unit that the readout's weights act on. In open loop, no earlier one hears it.
    read: int
    misses: Indices
    settling: int
    noise_key: int
    stood_still: bool

    def run(self, lanes: Lanes, number: int, name: int = 0) -> Trace:
        """Its last steps are those of `lanes`, which has this `number`. `name` is `blank`'s."""
        steps = len(lanes.inputs)
        run = self.circuit.blank(self.settling + steps, name)
        values = run.values
        # Before its first step, a delay line's input has stood still.
        values[:-steps, self.inputs] = lanes.inputs[0] if self.stood_still else 0
        values[-steps:, self.inputs] = lanes.inputs
        values[:-steps, self.targets], values[-steps:, self.targets] = 0, lanes.targets
        if len(self.noises):
            noise = np.empty((1, len(values), len(self.noises) * LANES))
            draw_noise(noise, 1.0, self.noise_key + number, 0)
            values[:, self.noises] = noise.reshape(len(values), -1, LANES)
        self.circuit.run(run)
        return run


class Wiring:
    """With `free_after`, the last inputs are the model's own outputs after that step."""

    def __init__(
        self,
        design: Design,
        parts: Collection[str],
        inputs: tuple[Array, Array],
        blur: float = 0.0,
        free_after: int | None = None,
    ) -> None:
        self.parameters, self._design, self._free_after = Parameters(parts), design, free_after
        self._taps = design.reservoir if isinstance(design.reservoir, Tapped) else None
        if self._taps:  # which standardise what they feed
            inputs = np.zeros(len(self._taps.fed)), np.ones(len(self._taps.fed))
        self._core: Any = (
            TunableNode(design, self.parameters)
            if isinstance(design.core, DelayNode)
            else TunableNetwork(design, self.parameters, inputs, blur)
        )
        weights, bias = design.readout.weights, design.readout.bias
        # A model of changes must keep adding them to the latest values, just as they are.
        held = len(bias) if self._taps and self._taps.relative else 0
        #: (features that are not held + 1, outputs): the readout's weights, and last its bias.
        self.readout = self.parameters.add(np.vstack([weights[: len(weights) - held], bias]), True)
        self.held_weights = weights[len(weights) - held :]
        self._kept: dict[Sample, Wired] = {}

    def design(self, values: Array) -> Design:
        own = values[self.readout]
        readout = LinearReadout(weights=np.vstack([own[:-1], self.held_weights]), bias=own[-1])
        return self._core.design(self.parameters.within_bounds(values))._replace(readout=readout)

    def wired(self, values: Array, sample: Sample) -> Wired:
        """It lasts until `sample` is wired again."""
        if not self._core.is_linear:
            return self._drawn_up(values, sample)
        if sample not in self._kept:  # from zero, so that a weight is exactly its parameter
            self._kept[sample] = self._drawn_up(np.zeros(len(values)), sample)
        self._kept[sample].circuit.tune(values)
        return self._kept[sample]

    def _drawn_up(self, values: Array, sample: Sample) -> Wired:
        sketch, dual, taps = Sketch(), Dual.variables(values), self._taps
        settling, count = taps.settling if taps else 0, self.readout.shape[1]
        looped = 0 if self._free_after is None else count
        given = sketch.units(self._design.reservoir.inputs - looped, given=ALWAYS)
        fed_back = sketch.units(looped, given=settling + (self._free_after or 0) + 1)
        inputs = fed = np.r_[given, fed_back]
        noisy = bool(sample.state_noise)
        kicks = sketch.units(int(sample.core.costs()["nodes"]) * noisy, given=ALWAYS)
        misreadings = sketch.units(sample.core.nodes * bool(sample.read_noise), given=ALWAYS)
        if taps:
            fed = _tap_units(sketch, inputs, taps.fed, taps.gain)
            sketch.connect(fed, ONE, 0, taps.offset)
        features, kicked = self._core.wire(sketch, dual, fed, sample.core, noisy)
        if noisy:
            sketch.connect(kicked, kicks, 0, sample.state_noise)
        if taps:
            shown = _tap_units(sketch, inputs, taps.shown, np.ones(len(taps.shown)))
            features = np.r_[features, shown]
        targets = sketch.units(count, given=ALWAYS)
        wanted, held = sketch.units(count), features[len(self.readout) - 1 :]
        sketch.connect(wanted, targets, 0, 1.0)
        sketch.connect(
            np.tile(wanted, len(held)), held.repeat(count), 0, -self.held_weights.ravel()
        )
        read, outputs = sketch.count, self._read(sketch, dual, features)
        misses = sketch.units(count)
        sketch.connect(misses, outputs, 0, 1.0)
        sketch.connect(misses, targets, 0, -1.0)
        if looped:
            sketch.connect(fed_back, outputs, 1, 1.0)
            weights = dual[self.readout[: len(misreadings)].ravel()] * sample.read_noise
            sketch.connect(
                np.tile(fed_back, len(misreadings)), misreadings.repeat(count), 1, weights
            )
        circuit, noises = Circuit(sketch, values, sample.factors), np.r_[kicks, misreadings]
        units = inputs, noises, features, targets, wanted, read, misses
        return Wired(circuit, *units, settling, sample.noise_key, bool(taps))

    def _read(self, sketch: Sketch, dual: Dual, features: Indices) -> Indices:
        count, taps = self.readout.shape[1], self._taps
        bounds = taps.bounds if taps and self._free_after is not None else None
        outputs = sketch.units(count) if bounds is None else sketch.units(count, "clip", bounds.T)
        sources = np.r_[features[: len(self.readout) - 1], ONE]
        sketch.connect(
            np.tile(outputs, len(sources)), sources.repeat(count), 0, dual[self.readout.ravel()]
        )
        if not len(self.held_weights):
            return outputs
        # So far these are changes, and that is what the bounds are on.
        changes, latest, outputs = outputs, features[-count:], sketch.units(count)
        beyond = (self.held_weights - np.eye(count)).ravel()
        sketch.connect(np.tile(changes, count), latest.repeat(count), 0, beyond)
        sketch.connect(outputs, changes, 0, 1.0)
        sketch.connect(outputs, latest, 0, 1.0)
        return outputs


def _tap_units(sketch: Sketch, inputs: Indices, taps: Indices, gain: Array) -> Indices:
    units, (channel, lag, base) = sketch.units(len(taps)), taps.T
    sketch.connect(units, inputs[channel], lag, gain)
    change = base >= 0
    sketch.connect(units[change], inputs[channel[change]], base[change], -gain[change])
    return units
