"""Any reservoir, seen through features that sum up each node's course so far."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evorc import limits
from evorc.arrays import Array, Indices, frozen, scratch, whole
from evorc.errors import InputError
from evorc.jit import bare_kernel, inlined
from evorc.reservoirs.base import Reservoir, Wrapper, WrapperStream
from evorc.reservoirs.simd import (
    REGISTER,
    as_written,
    fma,
    item,
    load,
    pieces,
    pointer,
    store,
    where_less,
)

THRESHOLDS, FEATURES = 3, 9
_RIVALS, _LANES = 8, 8
#: The rows of a sequence's totals, after the steps above each threshold. The last is no feature.
_HIGHEST, _LOWEST, _LONGEST, _CROSSINGS, _WON, _LOST, _STRETCH = range(THRESHOLDS, FEATURES + 1)
#: So that the states stay in the second-level cache, and a stretch of them in the first.
_STATES_AT_ONCE, _STEPS_AT_ONCE = 1 << 17, 64


def rival_groups(nodes: int) -> int:
    """Rivals are the nodes whose numbers are equal modulo this. They are eight at most."""
    return _LANES * -(-nodes // (_LANES * _RIVALS))


class Pooled(Wrapper):
    """Its states are `FEATURES` rows, each with a value for every node of `inner`:

    - the shares of the steps in which the node lay above each of its `thresholds` (3, nodes);
    - its highest and its lowest value;
    - its longest stretch above the last threshold, and its count of them, both over the steps;
    - the root of the mean of its positive part, counted only where it led its rivals;
    - the root of the share of the steps in which it came last among them.

    Steps count from the end of the `washout`, and until then only the latest does. Such shares come
    from ROCKET, and `rival_groups` from Hydra (Dempster et al. 2020, 2022).
    """

    def __init__(self, *, inner: Reservoir, thresholds: ArrayLike, washout: int = 0) -> None:
        super().__init__(inner)
        self.thresholds = frozen("thresholds", thresholds, (THRESHOLDS, inner.nodes))
        self.washout = int(whole("washout", washout, (), 0, limits.STEPS))
        self.nodes *= FEATURES

    def start(self, sequences: int = 1) -> "PooledStream":
        return PooledStream(self, sequences)

    def arguments(self) -> dict[str, Any]:
        return {"inner": self.inner, "thresholds": self.thresholds, "washout": self.washout}


class PooledStream(WrapperStream):
    """Features are worked out only for the steps that are not skipped."""

    reservoir: Pooled

    def __init__(self, reservoir: Pooled, sequences: int) -> None:
        super().__init__(reservoir, sequences)
        nodes = reservoir.inner.nodes
        self._thresholds = np.full((THRESHOLDS, nodes + -nodes % _LANES), np.inf)
        self._thresholds[:, :nodes] = reservoir.thresholds
        self._totals = np.zeros((sequences, FEATURES + 1, self._thresholds.shape[1]))
        #: Each sequence's length. Later steps are padding, and change nothing.
        self.ends = np.full(sequences, np.iinfo(np.int64).max)

    def expect(self, u: Array) -> None:
        self._inner.expect(u)

    def _memory(self) -> list[Array]:
        return [self._totals[..., : self.reservoir.inner.nodes]]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        if len(bias):
            raise InputError("Pooled features cannot be fed back.")
        own, nodes = self.reservoir, self.reservoir.inner.nodes
        length = max(1, _STATES_AT_ONCE // (self.sequences * nodes))
        extremes, groups = scratch("extremes", (2 * _STEPS_AT_ONCE * _LANES,)), rival_groups(nodes)
        for first in range(0, u.shape[1], length):
            piece = u[:, first : first + length]
            size = self.sequences * piece.shape[1] * nodes
            room = scratch("pooled", (size + _LANES,))[:size]  # the last vector overhangs
            states = self._inner.drive(piece, 0, room.reshape(*piece.shape[:2], nodes))
            steps = self.steps + first, own.washout, skip - first
            _pool(states, self._thresholds, groups, self.ends, *steps, self._totals, extremes, out)


@inlined
def _extremes(x: Any, steps: int, sizes: Any, group: int, thresholds: Any, out: Any) -> None:
    """For each step, the highest of zero and the rivals from `group` on, and the lowest rival."""
    as_written()
    (nodes, width, groups), like = sizes, pieces(1, REGISTER)
    last = group + (width - 1 - group) // groups * groups
    threshold = load(thresholds, last, like)
    for t in range(steps):
        # Only the last rival can be padding. That has infinite thresholds, and takes no part.
        now = load(x, t * nodes + last, like)
        top = where_less(threshold, np.inf, where_less(0.0, now, now, 0.0), 0.0)
        bottom = where_less(threshold, np.inf, now, np.inf)
        for i in range(group, last, groups):
            now = load(x, t * nodes + i, like)
            top, bottom = where_less(top, now, now, top), where_less(now, bottom, now, bottom)
        store(out, 2 * t * REGISTER, top)
        store(out, (2 * t + 1) * REGISTER, bottom)


@inlined
def _counted(count: Any, low: Any, high: Any) -> Any:
    return where_less(low, high, count + 1.0, count)


@inlined
def _add(x: Any, steps: int, sizes: Any, thresholds: Any, totals: Any, extremes: Any) -> None:
    """`x` has a row of `nodes` for each step; `thresholds` and `totals` have rows of `width`."""
    as_written()
    (nodes, width, groups), like = sizes, pieces(1, REGISTER)
    for group in range(0, groups, REGISTER):
        _extremes(x, steps, sizes, group, thresholds, extremes)
        for i in range(group, width, groups):
            first, second, third = _three(thresholds, i, width)
            over_first, over_second, over_third = _three(totals, i, width)
            highest, lowest, longest = _three(totals, _HIGHEST * width + i, width)
            crossings, won, lost = _three(totals, _CROSSINGS * width + i, width)
            stretch = load(totals, _STRETCH * width + i, like)
            # It is cheaper to count the steps that go on with a stretch, and those not lost.
            stayed, spared = over_third - crossings, pieces(1, REGISTER)
            above = where_less(stretch, 1.0, 0.0, 1.0)
            for t in range(steps):
                now = load(x, t * nodes + i, like)
                before, above = above, where_less(third, now, 1.0, 0.0)
                over_first = _counted(over_first, first, now)
                over_second = _counted(over_second, second, now)
                over_third = over_third + above
                stayed, stretch = fma(before, above, stayed), fma(stretch, above, above)
                won = won + where_less(now, load(extremes, 2 * t * REGISTER, like), 0.0, now)
                spared = _counted(spared, load(extremes, (2 * t + 1) * REGISTER, like), now)
                # A state that is NaN gets in, and shows that the reservoir has diverged.
                highest = where_less(now, highest, highest, now)
                lowest = where_less(now, lowest, now, lowest)
                longest = where_less(stretch, longest, longest, stretch)
            crossings, lost = over_third - stayed, lost + steps - spared
            _put_three(totals, i, width, over_first, over_second, over_third)
            _put_three(totals, _HIGHEST * width + i, width, highest, lowest, longest)
            _put_three(totals, _CROSSINGS * width + i, width, crossings, won, lost)
            store(totals, _STRETCH * width + i, stretch)


@inlined
def _three(rows: Any, place: int, width: int) -> Any:
    like = pieces(1, REGISTER)
    return (
        load(rows, place, like),
        load(rows, place + width, like),
        load(rows, place + 2 * width, like),
    )


@inlined
def _put_three(rows: Any, place: int, width: int, first: Any, second: Any, third: Any) -> None:
    store(rows, place, first)
    store(rows, place + width, second)
    store(rows, place + 2 * width, third)


@bare_kernel
def _pool(
    states: Array,
    thresholds: Array,
    groups: int,
    ends: Indices,
    start: int,
    washout: int,
    skip: int,
    totals: Array,
    extremes: Array,
    out: Array,
) -> None:
    """Add `states`, the first of which is step `start`, and write features from row `skip` on."""
    as_written()
    (_, length, nodes), width = states.shape, totals.shape[2]
    for k in range(len(states)):
        t = 0
        while t < length:
            x, step = pointer(states[k, t]), start + t
            # Several steps go together, up to the next that has features or starts afresh.
            steps = max(min(_STEPS_AT_ONCE, length - t, skip + 1 - t) * (step >= washout), 1)
            if step < ends[k]:
                for row in range(FEATURES + 1 if step <= washout else 0):
                    for i in range(nodes):
                        totals[k, row, i] = item(x, i) if _HIGHEST <= row <= _LOWEST else 0.0
                arrays = pointer(thresholds), pointer(totals[k]), pointer(extremes)
                _add(x, min(steps, ends[k] - step), (nodes, width, groups), *arrays)
            t += steps
            for row in range(FEATURES if t > skip else 0):
                count = max(min(step + steps, ends[k]) - washout, 1)
                for i in range(nodes):
                    value = totals[k, row, i] / (1 if _HIGHEST <= row <= _LOWEST else count)
                    out[k, t - 1 - skip, row * nodes + i] = np.sqrt(value) if row >= _WON else value
