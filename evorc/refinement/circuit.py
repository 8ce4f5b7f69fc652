"""Units joined by delayed edges: the one form in which any model is differentiated.

A neuron, a point of a delay node's grid, a tap and an output are all units. Only the edges'
weights depend on parameters.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evorc.arrays import Array, Indices, aligned_zeros, scratch
from evorc.refinement import kernels
from evorc.refinement.dual import NONE, Dual
from evorc.refinement.kernels import BLOCK, FUNCTIONS, LANES, STRIDE, Edges, Pushes, Squares, Units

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


class Trace(NamedTuple):
    """What a run leaves. Each is (depth + steps, units, LANES)."""

    values: Array
    slopes: Array


class Circuit:
    """A finished sketch, whose weights are scaled as the `factors` of their parameters are.

    `factors` is (spells, parameters + 1, LANES or 1): a run is divided into up to that many spells.
    It is 1 wherever a weight is not proportional to the parameter, and in the last row, for `NONE`.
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
        self._reach = max(int(lags.max()), STRIDE)
        #: The steps at rest that a run begins with.
        self.depth = int(lags.max()) + STRIDE
        self._units = Units(function, shape, given + self.depth)
        self._factors = np.ones((1, 1, 1)) if factors is None else factors
        #: The rows of `factors` whose product scales each edge.
        self._scaled_by = np.full((1, len(order)), NONE)
        if factors is not None:
            numbers = self._weights.parameters
            numbers = np.where((factors[0] != 1).any(axis=1)[numbers], numbers, NONE)
            most = (numbers != NONE).sum(axis=1).max(initial=1)
            self._scaled_by = np.sort(numbers, axis=1)[:, -most:].T.copy()

    def blank(self, steps: int, name: int = 0) -> Trace:
        """At rest, for the caller to fill in what is given. It lasts until `name` is used again."""
        run = Trace(*scratch(f"circuit run {name}", (2, self.depth + steps, self.count, LANES)))
        run.values[: self.depth] = 0
        run.values[:, ONE] = 1
        return run

    def run(self, run: Trace, first: int = 0) -> None:
        """Of the units from `first` on."""
        for start, stop, factors in self._spells(run):
            kernels.forward(self._units, self._edges(factors), start, stop, *run, first)

    def shift(self, change: Array) -> None:
        """Move the parameters. That is exact for those in which every weight is linear."""
        weights = self._weights
        more = (weights.slopes * np.append(change, 0)[weights.parameters]).sum(axis=1)
        self._weights = weights + more

    def gradient(self, run: Trace, loss: Squares, parameters: int) -> tuple[Array, Array]:
        """The sum of squares of each unit that has a gain, and the gradient of the `loss`."""
        order = np.argsort(self._sources.astype(np.min_scalar_type(self.count)), kind="stable")
        first, ahead = self._firsts(self._sources[order]), -self._back[order]
        pulls, owed = scratch(
            "pulls", (2, 1 << ((self._reach + 1) * self.count).bit_length(), LANES)
        )
        by_edge, by_lane = np.zeros(len(order)), scratch("edge gradient", (len(order), LANES))
        squares, owed[...] = np.zeros((self.count, LANES)), 0
        for start, stop, factors in self._spells(run, -1):
            pulls[...], by_lane[...], edges = 0, 0, self._edges(factors)
            weights = scratch("turned weights", edges.weights.shape)
            turned = Edges(first, ahead, edges.weights.take(order, 0, weights, "clip"))
            both = self._units, edges, start, stop, *run, turned, self._reach
            kernels.backward(*both, loss, pulls, owed, squares, by_lane)
            by_edge += (by_lane * factors) @ np.ones(LANES)
        slopes, places = self._weights.slopes * by_edge[:, None], self._weights.parameters - NONE
        gradient = np.bincount(places.ravel(), slopes.ravel(), parameters + 1)[1:]
        return squares.sum(axis=1), gradient.astype(float)

    def jacobians(
        self, run: Trace, outputs: Indices, free: NDArray[np.bool_], lanes: int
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
        out = scratch("jacobian", (len(run.values), len(outputs), len(blocks) * BLOCK))
        for lane in range(lanes):
            rings[...] = 0
            for start, stop, factors in self._spells(run):
                both = self._units, self._edges(factors, live), start, stop, *run, lane
                slopes = weights.slopes[edge, slot] * factors[edge, lane % factors.shape[1]]
                for k, own in enumerate(blocks):
                    direct = Pushes(
                        self._targets[edge[own]], back[edge[own]], within[own], slopes[own]
                    )
                    kernels.sensitivities(
                        *both, moving, direct, pushed, rings[k], outputs, out[start:], k * BLOCK
                    )
            yield out[self.depth :, :, :count]

    def _spells(self, run: Trace, order: int = 1) -> Iterator[tuple[int, int, Array]]:
        """The steps of each, and the factors of the edges."""
        steps = len(run.values) - self.depth
        count = min(len(self._factors), max(steps // SHORTEST_SPELL, 1))
        for k in range(count)[::order]:
            factors = reduce(np.multiply, self._factors[k].take(self._scaled_by, axis=0))
            yield self.depth + steps * k // count, self.depth + steps * (k + 1) // count, factors

    def _edges(self, factors: Array, kept: Any = slice(None)) -> Edges:
        """They last until the next call."""
        targets = self._targets[kept]
        weights = scratch("circuit weights", (len(targets), factors.shape[1]))
        np.multiply(self._weights.value[kept, None], factors[kept], out=weights)
        return Edges(self._firsts(targets), self._back[kept], weights)

    def _firsts(self, ends: Indices) -> Indices:
        return np.searchsorted(ends, np.arange(self.count + 1))

    def _reached_from(self, units: Indices) -> NDArray[np.bool_]:
        reached = np.zeros(self.count, bool)
        while len(units):
            reached[units] = True
            units = self._targets[reached[self._sources] & ~reached[self._targets]]
        return reached
