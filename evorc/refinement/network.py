"""A delay network as parameters and as a circuit."""

import math

import numpy as np

from evorc.arrays import Array, Indices
from evorc.refinement.circuit import ONE, Sketch
from evorc.refinement.design import Design
from evorc.refinement.dual import Dual
from evorc.refinement.parameters import Parameters
from evorc.reservoirs.network import DelayNetwork


class TunableNetwork:
    """Connections that are absent stay so.

    With a `blur` above 0, positions are free. A connection whose length is within `blur` / 2 of a
    whole step is then shared between the delays on either side, which gives it a slope.
    """

    def __init__(
        self, design: Design, parameters: Parameters, inputs: tuple[Array, Array], blur: float
    ) -> None:
        network, parts = design.core, parameters.parts
        assert isinstance(network, DelayNetwork)
        self._design, self._network, self._blur = design, network, blur
        self._inner, self._outer = np.nonzero(network.weights), np.nonzero(network.input_weights)
        mean, spread = (one[self._outer[1]] for one in inputs)
        self._weights = parameters.add(
            network.weights[self._inner], "weights" in parts, physical=True
        )
        self._leak = parameters.add(network.leak, "weights" in parts, bounds=(0, 1))
        self._input_weights = parameters.add(
            network.input_weights[self._outer], "inputs" in parts, scale=1 / spread, physical=True
        )
        self._bias = parameters.add(network.bias, "inputs" in parts, physical=True)
        # A step in an input weight leaves the neuron's mean drive as it is.
        parameters.couple(self._bias[self._outer[0]], self._input_weights, -mean / spread)
        self._positions = None
        if blur and "delays" in parts and design.positions is not None:
            scale = math.sqrt(2) / design.max_delay  # one step of delay
            self._positions = parameters.add(design.positions, True, scale=scale, bounds=(0, 1))
        #: Whether the edges stay as they are, with weights that are linear in the parameters.
        self.is_linear = self._positions is None

    def wire(
        self, sketch: Sketch, values: Dual, inputs: Indices, device: DelayNetwork, noisy: bool
    ) -> tuple[Indices, Indices]:
        """The units that are read, and those that state noise kicks. `device` has the delays."""
        network = self._network
        summed, states = (
            sketch.units(network.nodes, network.activation),
            sketch.units(network.nodes),
        )
        sketch.connect(summed, ONE, 0, values[self._bias])
        sketch.connect(states, summed, 0, values[self._leak])
        sketch.connect(states, states, 1, 1 - values[self._leak])
        rows = np.r_[self._inner[0], self._outer[0]]
        columns = np.r_[self._inner[1], network.nodes + self._outer[1]]
        sources, weights = np.r_[states, inputs][columns], np.r_[self._weights, self._input_weights]
        lags = _delays(device)[rows, columns] + (columns < network.nodes)
        if self._positions is None:
            sketch.connect(summed[rows], sources, lags, values[weights])
            return states, states
        x, y = (values[own[rows]] - values[own[columns]] for own in self._positions.T)
        length = x.hypot(y) * (self._design.max_delay / math.sqrt(2))
        nearest = np.rint(length.value).clip(1, None)
        late = ((length - nearest) * (1 / self._blur) + 0.5).clipped(0, 1)
        longer = lags + nearest.astype(int) - _delays(network)[rows, columns]
        for lag, share in ((longer, late), (longer - 1, 1 - late)):
            used = np.flatnonzero(share.value)
            lag = np.maximum(lag, columns < network.nodes)[used]
            sketch.connect(
                summed[rows[used]], sources[used], lag, values[weights[used]] * share[used]
            )
        return states, states

    def design(self, values: Array) -> Design:
        network, design = self._network, self._design
        weights, input_weights = network.weights.copy(), network.input_weights.copy()
        weights[self._inner], input_weights[self._outer] = (
            values[self._weights],
            values[self._input_weights],
        )
        changes = {"weights": weights, "input_weights": input_weights}
        changes |= {"bias": values[self._bias], "leak": values[self._leak]}
        design = design.with_core(network.replace(**changes))
        return design if self._positions is None else design.moved(values[self._positions])


def _delays(network: DelayNetwork) -> Indices:
    return np.hstack([network.delays, network.input_delays])
