"""Units joined by delayed edges: the one form in which any model is differentiated.

A neuron, a point of a delay node's grid, a tap and an output are all units. Only the edges'
weights depend on parameters.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evorc.arrays import Array, Indices, aligned_zeros, scratch
from evorc.refinement import kernels
from evorc.refinement.bundles import (
    BUNDLE,
    LANES,
    NO_EDGE,
    Lists,
    Pairs,
    bundled,
    fill_levels,
    listed,
    paired,
)
from evorc.refinement.correlation import NO_FACTORS, TILE
from evorc.refinement.dual import NONE, Dual
from evorc.refinement.kernels import BundledSquares, Squares
from evorc.refinement.responses import FUNCTIONS
from evorc.refinement.sensitivities import BLOCK, Edges, Pushes, Units, sensitivities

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
    slopes: Array  # only of the units whose values do not tell them


class Circuit:
    """A finished sketch, whose weights are scaled as the `factors` of their parameters are.

    `factors` is (spells, parameters + 1, LANES or 1): a run is divided into up to that many spells.
    It is 1 wherever a weight is not proportional to the parameter, and in the last row, for `NONE`.
    """

    def __init__(self, sketch: Sketch, origin: Array, factors: Array | None = None) -> None:
        """The sketch's weights are those at the parameters `origin`."""
        # An odd count spreads a unit's steps over the cache's sets.
        sketch.units(1 - sketch.count % 2, given=ALWAYS)
        self.count = count = sketch.count
        function, self._shapes, given = map(np.concatenate, zip(*sketch.unit_groups, strict=True))
        *ends, weights = zip(*sketch.edge_groups, strict=True)
        targets, sources, lags = map(np.concatenate, ends)
        order = np.argsort(targets * count + sources, kind="stable")
        self._targets, self._sources, self._lags = targets[order], sources[order], lags[order]
        self._back = self._lags * count + self._targets - self._sources
        assert (self._back > 0).all()
        self._origin, self._weights = origin, Dual.joined(weights)[order]
        self._tuned = self._weights.value
        #: The steps at rest that a run begins with.
        self.depth = max(int(lags.max()), 1)
        self._units = Units(function, given + self.depth)

        level, at_once = np.zeros(count, int), self._lags == 0
        fill_levels(self._targets[at_once], self._sources[at_once], level)
        degree = np.bincount(targets, minlength=count) + np.bincount(sources, minlength=count)
        self._bundles = bundled(np.flatnonzero(given < ALWAYS), *self._units, level, degree)
        self._places = ((self.depth - self._lags) * count + self._sources) * LANES
        self._lists = listed(self._bundles, self._targets, self._places, np.arange(len(order)))

        self._factors = factors
        if factors is not None:
            numbers = self._weights.parameters
            numbers = np.where((factors[0] != 1).any(axis=1)[numbers], numbers, NONE)
            most = (numbers != NONE).sum(axis=1).max(initial=1)
            #: The rows of `factors` whose product scales each edge.
            self._scaled_by = np.sort(numbers, axis=1)[:, -most:].T.copy()

    def tune(self, values: Array) -> None:
        """Move the parameters. That is exact for those in which every weight is linear."""
        weights, change = self._weights, np.append(values - self._origin, 0)
        more = np.einsum("ij,ij->i", weights.slopes, change[weights.parameters])
        self._tuned = weights.value + more

    def blank(self, steps: int, name: int = 0) -> Trace:
        """At rest, for the caller to fill in what is given. It lasts until `name` is used again."""
        run = Trace(*scratch(f"circuit run {name}", (2, self.depth + steps, self.count, LANES)))
        run.values[: self.depth] = 0
        run.values[:, ONE] = 1
        return run

    def run(self, run: Trace, first: int = 0, skip: int = 0) -> None:
        """Of the units from `first` on, and perhaps others, without the first `skip` steps."""
        bundle = int((self._bundles.places >= first * LANES).argmax()) // BUNDLE
        sums = scratch("bundle sums", (BUNDLE, LANES))
        for start, stop, factors in self._spells(run):
            edges = self._lists, self._listed_weights(self._lists, factors)
            steps = self.depth, max(start, skip), stop
            kernels.forward(self._bundles, *edges, self._shapes, *steps, *run, bundle, sums)

    def gradient(self, run: Trace, loss: Squares) -> tuple[Array, Array]:
        """The sum of squares of each unit that has a gain, and the gradient of the `loss`."""
        (turned, pairs), units, depth = self._adjoint, self._bundles.units, self.depth
        gain, found = loss.gain[units], aligned_zeros(units.size * LANES).reshape(-1, BUNDLE, LANES)
        by_bundle = BundledSquares(gain, loss.centre[units], loss.counts, gain.any(axis=1), found)
        pulls = scratch("pulls", (max(TILE, depth) + depth, self.count, LANES))
        owed, by_pair = scratch("owed", (depth, self.count, LANES)), np.zeros(pairs.edges.shape)
        owed[...] = 0
        pulls[:, ONE] = 0  # which padding reads
        for start, stop, factors in self._spells(run, -1):
            pulls[-depth:], by_lane = 0, NO_FACTORS
            if factors is not None:
                by_lane = scratch("pairs' factors", (*pairs.edges.shape, LANES))
                by_lane[...] = factors.take(pairs.edges, axis=0)
            edges = turned, self._listed_weights(turned, factors)
            room = pulls, owed, pairs, by_lane, by_pair
            kernels.backward(self._bundles, *edges, by_bundle, start, stop, *run, *room)
        squares, by_edge = np.zeros(self.count), np.zeros(len(self._tuned) + 1)
        real = np.arange(BUNDLE) < self._bundles.size[:, None]  # the rest are repeats
        squares[units[real]], by_edge[pairs.edges] = found.sum(axis=2)[real], by_pair
        slopes, places = self._weights.slopes * by_edge[:-1, None], self._weights.parameters - NONE
        gradient = np.bincount(places.ravel(), slopes.ravel(), len(self._origin) + 1)[1:]
        return squares, gradient.astype(float)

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
        firsts = np.searchsorted(self._targets[live], np.arange(self.count + 1))
        unscaled = np.ones(len(back))
        span = 1 << int(max(back[live].max(initial=0), self.count)).bit_length()
        rings = scratch("rings", (len(blocks), span, BLOCK))
        pushed = aligned_zeros(self.count * BLOCK).reshape(-1, BLOCK)
        out = scratch("jacobian", (len(run.values), len(outputs), len(blocks) * BLOCK))
        for lane in range(lanes):
            rings[...] = 0
            for start, stop, factors in self._spells(run):
                scale = unscaled if factors is None else factors[:, lane % factors.shape[1]]
                edges = Edges(firsts, back[live], (self._tuned * scale)[live])
                both = self._units, edges, start, stop, *run, lane
                slopes = weights.slopes[edge, slot] * scale[edge]
                for k, own in enumerate(blocks):
                    direct = Pushes(
                        self._targets[edge[own]], back[edge[own]], within[own], slopes[own]
                    )
                    sensitivities(
                        *both, moving, direct, pushed, rings[k], outputs, out[start:], k * BLOCK
                    )
            yield out[self.depth :, :, :count]

    @cached_property
    def _adjoint(self) -> tuple[Lists, Pairs]:
        """The edges turned round, and the ends of those whose weights have a slope."""
        targets, sources = self._targets, self._sources
        narrow = sources.astype(np.min_scalar_type(self.count))  # which NumPy sorts by radix
        order = np.argsort(narrow, kind="stable")
        ahead = (self._lags * self.count + targets) * LANES
        own = np.flatnonzero(self._weights.slopes.any(axis=1))
        pairs = paired(targets[own], self._places[own], sources[own], own)
        return listed(self._bundles, sources[order], ahead[order], order), pairs

    def _spells(self, run: Trace, order: int = 1) -> Iterator[tuple[int, int, Array | None]]:
        """The steps of each, and any factors of the edges."""
        if self._factors is None:
            yield self.depth, len(run.values), None
            return
        steps = len(run.values) - self.depth
        count = min(len(self._factors), max(steps // SHORTEST_SPELL, 1))
        for k in range(count)[::order]:
            factors = reduce(np.multiply, self._factors[k].take(self._scaled_by, axis=0))
            yield self.depth + steps * k // count, self.depth + steps * (k + 1) // count, factors

    def _listed_weights(self, lists: Lists, factors: Array | None) -> Array:
        """They last until the next call."""
        width = 1 if factors is None else factors.shape[1]
        weights = scratch("edges' weights", (len(self._tuned) + 1, width))
        np.multiply(self._tuned[:, None], 1 if factors is None else factors, out=weights[:-1])
        weights[NO_EDGE] = 0
        out = scratch("listed weights", (*lists.edges.shape, width))
        return weights.take(lists.edges, 0, out, "wrap")

    def _reached_from(self, units: Indices) -> NDArray[np.bool_]:
        reached = np.zeros(self.count, bool)
        while len(units):
            reached[units] = True
            units = self._targets[reached[self._sources] & ~reached[self._targets]]
        return reached
