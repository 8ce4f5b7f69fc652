"""Neurons that each tap the input at a spacing of their own."""

from typing import ClassVar

import numpy as np
from numpy.random import Generator
from pydantic import Field

from evorc import limits
from evorc.arrays import Array, Indices
from evorc.families.base import Built, Family, Problem
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.pooled import rival_groups
from evorc.reservoirs.tapped import Tapped
from evorc.spaces.space import Params, Space

_FEWEST_TAPS, _RECURRENT_EDGES = 3, 2


class TimeDelayNetwork(Family):
    """A time-delay network: each neuron has a few taps of the input, at its own spacing."""

    genes: ClassVar[str] = "tdn"

    kind: str = "tdn"
    taps: int = Field(9, ge=2, le=100, description="the most taps that a neuron has on an input")
    channels: int = Field(2, ge=1, description="the most inputs that a neuron taps")

    def draw(self, params: Params, inputs: int, rng: Generator) -> Tapped:
        return self._network(params, rng, np.zeros(inputs), np.ones(inputs), np.arange(inputs))

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        if problem.standardized or not len(problem.varying_inputs):
            return super().build(params, problem, rng)
        # A neuron on a constant input is all but silent, and so gets huge weights in the readout.
        network = self._network(params, rng, *problem.input_moments, problem.varying_inputs)
        return Built(network, problem.data.train)

    def memory(self, space: Space, problem: Problem) -> int:
        taps = self.taps * min(problem.inputs, self.nodes * self.channels)
        sequences = max(len(batch.inputs) for batch in (*problem.data.train, *problem.data.score))
        reach = int(space.extremes("reach")[1])
        return 120 * self.nodes * (self.nodes + taps) + 12 * taps * reach * sequences

    def _network(
        self, params: Params, rng: Generator, mean: Array, spread: Array, inputs: Indices
    ) -> Tapped:
        nodes = self.nodes
        # Neurons that pooling makes rivals share a spacing. The spacings are even in logarithm.
        groups, widest = rival_groups(nodes), max(params["reach"] / (self.taps - 1), 1)
        places = (np.arange(nodes) % groups + rng.random()) / groups
        spacing = ((widest + 1) ** places).astype(int)
        used, weights = self._tap_weights(params, len(inputs), rng)
        delays = np.tile(spacing[:, None] * np.arange(self.taps), len(used))
        recurrent = np.zeros((nodes, nodes))
        edges = np.arange(nodes)[:, None], rng.integers(nodes, size=(nodes, _RECURRENT_EDGES))
        recurrent[edges] = rng.uniform(-1, 1, edges[1].shape) * np.sqrt(3 / _RECURRENT_EDGES)
        network = DelayNetwork(
            weights=params["weight_scale"] * recurrent,
            input_weights=params["input_scale"] * weights,
            input_delays=np.minimum(delays, limits.DELAY),
            bias=params["bias_scale"] * rng.uniform(-1, 1, nodes),
            leak=np.where(rng.random(nodes) < params["smoothing"], 1 / spacing, 1.0),
        )
        # A network has one connection from each of its inputs, so it gets a copy for each tap.
        copied = np.repeat(inputs[used], self.taps)
        return Tapped(
            inner=network,
            inputs=len(mean),
            fed=np.c_[copied, 0 * copied, 0 * copied - 1],
            shown=[],
            gain=1 / spread[copied],
            offset=-mean[copied] / spread[copied],
        )

    def _tap_weights(self, params: Params, inputs: int, rng: Generator) -> tuple[Indices, Array]:
        """The inputs that are tapped, and for each neuron a unit vector over all their taps."""
        nodes, taps, most = self.nodes, self.taps, min(self.channels, inputs)
        chosen = rng.random((nodes, inputs)).argsort(axis=1)[:, :most]
        channels = np.floor((most + 1) ** rng.random((nodes, 1, 1)))
        counts = rng.integers(min(_FEWEST_TAPS, taps), taps + 1, (nodes, 1, 1))
        present = (np.arange(taps) < counts) & (np.arange(most)[:, None] < channels)
        own = rng.standard_normal(present.shape) * present
        blind = rng.random((nodes, 1, 1)) < params["zero_sum"]
        own -= blind * present * own.sum(axis=2, keepdims=True) / counts
        own /= np.sqrt((own**2).sum(axis=(1, 2), keepdims=True))
        used = np.unique(chosen)
        weights = np.zeros((nodes, len(used), taps))
        weights[np.arange(nodes)[:, None], np.searchsorted(used, chosen)] = own
        return used, weights.reshape(nodes, -1)
