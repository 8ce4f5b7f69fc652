"""Units joined by delayed edges: the one form in which any model is differentiated.

A neuron, a point of a delay node's grid, a tap and an output are all units. Only the edges'
weights depend on parameters.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evorc.arrays import Array, Indices, aligned_zeros, scratch
from evorc.refinement import kernels
from evorc.refinement.dual import NONE, Dual
from evorc.refinement.kernels import BLOCK, FUNCTIONS, LANES, Edges, Pushes, Units

ALWAYS = 1 << 60
#: The unit whose value is 1.
ONE = 0
SHORTEST_SPELL = 40


class Sketch:
    """A circuit as it is put together. In a step, its units act in the order they were made."""

    def __init__(self) -> None:
        self.count = 0
        self.unit_groups: list[tuple[Indices, Array, Indices]] = []
        self.edge_groups: list[tuple[Indices, Indices, Indices, Dual]] = []
        self.units(1, given=ALWAYS)

    def units(
        self, count: int, function: ArrayLike = "linear", shape: ArrayLike = 0.0, given: int = 0
    ) -> Indices:
        """New units, which keep the values that they are given for the first `given` steps."""
        kinds = (np.reshape(function, (-1, 1)) == np.array(FUNCTIONS)).argmax(axis=1)
        self.unit_groups.append(
            (np.full(count, kinds), np.full((count, 2), shape, float), np.full(count, given))
        )
        self.count += count
        return np.arange(self.count - count, self.count)

    def connect(
        self, targets: Indices, sources: ArrayLike, lags: ArrayLike, weights: Dual | ArrayLike
    ) -> None:
        """An edge into each of `targets`. With a lag of 0, its source must be an earlier unit."""
        size = len(targets)
        self.edge_groups.append(
            (targets, np.full(size, sources, int), np.full(size, lags, int), Dual.of(weights, size))
        )


class Circuit:
    """A finished sketch, whose weights are scaled as the `factors` of their parameters are.

    `factors` is (spells, parameters, LANES): a run is divided into up to that many spells. It is 1
    wherever a weight is not proportional to the parameter.
    """

    def __init__(self, sketch: Sketch, factors: Array | None = None) -> None:
        self.count = sketch.count
        function, shape, given = map(np.concatenate, zip(*sketch.unit_groups, strict=True))
        *ends, weights = zip(*sketch.edge_groups, strict=True)
        targets, sources, lags = map(np.concatenate, ends)
        order = np.argsort(targets, kind="stable")
        self._targets, self._sources = targets[order], sources[order]
        self._weights = Dual.joined(weights)[order]
        self._back = (lags * self.count + targets - sources)[order]
        assert (self._back > 0).all()
        #: The steps that edges reach back.
        self.depth = int(lags.max())
        self._units = Units(function, shape, given + self.depth)
        self._factors = np.ones((1, len(order), LANES))
        if factors is not None:
            # The last entry is for `NONE`.
            varies = np.append((factors[0] != 1).any(axis=1), False)[self._weights.parameters]
            self._factors = np.ones((len(factors), len(order), LANES))
            for slot in np.flatnonzero(varies.any(axis=0)):
                own = factors.take(self._weights.parameters[:, slot], axis=1)
                np.multiply(self._factors, own, out=self._factors, where=varies[:, [slot]])

    def blank(self, steps: int) -> Array:
        """Values (depth + steps, units, LANES) at rest, for the caller to fill in what is given.

        They last until the next call.
        """
        values = scratch("circuit values", (self.depth + steps, self.count, LANES))
        values[: self.depth] = 0
        values[:, ONE] = 1
        return values

    def run(self, values: Array) -> None:
        for start, stop, factors in self._spells(values):
            kernels.forward(self._units, self._edges(factors), start, stop, *_flat(values))

    def gradient(self, values: Array, adjoint: Array, parameters: int) -> Array:
        """Of a loss whose direct slope in the `values` just run is `adjoint`, which is used up."""
        by_edge, by_lane = np.zeros(len(self._back)), scratch("pulls", self._factors.shape[1:])
        for start, stop, factors in reversed(self._spells(values)):
            by_lane[...] = 0
            run = self._units, self._edges(factors), start, stop, *_flat(values)
            kernels.backward(*run, adjoint.ravel(), by_lane)
            by_edge += np.einsum("el,el->e", by_lane, factors)
        slopes, places = self._weights.slopes * by_edge[:, None], self._weights.parameters - NONE
        return np.bincount(places.ravel(), slopes.ravel(), parameters + 1)[1:].astype(float)

    def jacobians(
        self, values: Array, outputs: Indices, free: NDArray[np.bool_], lanes: int
    ) -> Iterator[Array]:
        """For each of the first `lanes`, the slopes (steps, outputs, free parameters)."""
        weights, count, back = self._weights, int(free.sum()), self._back
        edge, slot = np.nonzero(np.append(free, False)[weights.parameters] & (weights.slopes != 0))
        block, within = np.divmod((np.cumsum(free) - 1)[weights.parameters[edge, slot]], BLOCK)
        blocks = [np.flatnonzero(block == k) for k in range(-(-count // BLOCK))]
        reached = self._reached_from(np.r_[self._targets[edge], outputs])
        live, moving = reached[self._sources], np.flatnonzero(reached)
        span = 1 << int(max(back[live].max(initial=0), self.count)).bit_length()
        rings = scratch("rings", (len(blocks), span, BLOCK))
        pushed = aligned_zeros(self.count * BLOCK).reshape(-1, BLOCK)
        out = scratch("jacobian", (len(values), len(outputs), len(blocks) * BLOCK))
        for lane in range(lanes):
            rings[...] = 0
            for start, stop, factors in self._spells(values):
                run = self._units, self._edges(factors, live), start, stop, *_flat(values), lane
                slopes = weights.slopes[edge, slot] * factors[edge, lane]
                for k, own in enumerate(blocks):
                    direct = Pushes(
                        self._targets[edge[own]], back[edge[own]], within[own], slopes[own]
                    )
                    kernels.sensitivities(
                        *run, moving, direct, pushed, rings[k], outputs, out[start:], k * BLOCK
                    )
            yield out[self.depth :, :, :count]

    def _spells(self, values: Array) -> list[tuple[int, int, Array]]:
        count = min(len(self._factors), max((len(values) - self.depth) // SHORTEST_SPELL, 1))
        ends = np.linspace(self.depth, len(values), count + 1).astype(int).tolist()
        return [(ends[k], ends[k + 1], self._factors[k]) for k in range(count)]

    def _edges(self, factors: Array, kept: Any = slice(None)) -> Edges:
        """They last until the next call."""
        targets = self._targets[kept]
        weights = scratch("circuit weights", (len(targets), LANES))
        np.multiply(self._weights.value[kept, None], factors[kept], out=weights)
        return Edges(np.searchsorted(targets, np.arange(self.count + 1)), self._back[kept], weights)

    def _reached_from(self, units: Indices) -> NDArray[np.bool_]:
        reached = np.zeros(self.count, bool)
        while len(units):
            reached[units] = True
            units = self._targets[reached[self._sources] & ~reached[self._targets]]
        return reached


def _flat(values: Array) -> tuple[Array, Array]:
    """The values and their slopes, as the kernels take them."""
    return values.ravel(), scratch("circuit slopes", (values.size,))
