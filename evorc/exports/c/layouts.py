"""A reservoir's numbers as C holds them. Its copy in `rounded` computes from the same."""

from typing import NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.vector_math import ACTIVATIONS


def line_starts(lengths: Indices) -> Indices:
    """Where delay lines begin that lie end to end in one ring; the last is the ring's size.

    The ring turns by one place in each step, so one head serves them all.
    """
    return np.r_[0, np.cumsum(lengths)]


class EdgeList(NamedTuple):
    """A network's connections, by the neuron that they lead to."""

    starts: Indices  # of the lines of the neurons and then of the inputs
    first: Indices  # each neuron's first edge
    place: Indices  # in the ring
    weight: Array
    bias: Array
    leak: Array
    kind: Indices  # among ACTIVATIONS

    @classmethod
    def of(cls, network: DelayNetwork) -> "EdgeList":
        weights = np.hstack([network.weights, network.input_weights])
        delays = np.hstack([network.delays, network.input_delays]) * (weights != 0)
        starts, (target, source) = line_starts(delays.max(axis=0) + 1), np.nonzero(weights)
        names = np.broadcast_to(network.activation, network.nodes)
        return cls(
            starts,
            np.searchsorted(target, np.arange(network.nodes + 1)),
            starts[source] + delays[target, source],
            weights[target, source],
            network.bias,
            network.leak,
            np.array([ACTIVATIONS.index(name) for name in names]),
        )


class Grid(NamedTuple):
    """A delay node on its grid of points in time."""

    mask: Array  # (virtual nodes, inputs), with the input gain
    width: Indices  # the points of each virtual node
    offset: Indices  # of the feedback's taps, in points
    strength: Array
    shares: Array  # the integrator's keep, before and after
    shape: Array  # the nonlinearity's gain, phase and exponent

    @classmethod
    def of(cls, node: DelayNode) -> "Grid":
        return cls(
            node.mask * node.input_gain,
            node.intervals * node.substeps,
            node._plan.offsets,
            node._plan.strengths,
            np.array(node.coefficients),
            np.array([node.gain, node.phase, node.exponent]),
        )

    @property
    def size(self) -> int:
        """Of the ring."""
        return int(self.offset.max()) + 1
