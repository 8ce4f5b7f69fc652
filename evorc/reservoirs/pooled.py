"""Any reservoir, seen through features that sum up each node's course so far."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evorc import limits
from evorc.arrays import Array, Indices, frozen, scratch, whole
from evorc.errors import InputError
from evorc.jit import bare_kernel, inlined
from evorc.reservoirs.base import Reservoir, Wrapper, WrapperStream
from evorc.reservoirs.simd import as_written, item, load, pieces, pointer, store, where_less

THRESHOLDS, FEATURES = 3, 9
_RIVALS, _LANES = 8, 8
#: The rows of a sequence's totals, after the steps above each threshold. The last is no feature.
_HIGHEST, _LOWEST, _LONGEST, _CROSSINGS, _WON, _LOST, _STRETCH = range(THRESHOLDS, FEATURES + 1)
_STATES_AT_ONCE = 1 << 19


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
        self._thresholds = np.pad(
            reservoir.thresholds, ((0, 0), (0, -reservoir.inner.nodes % _LANES))
        )
        self._totals = np.zeros((sequences, FEATURES + 1, self._thresholds.shape[1]))
        self._padded = np.full(self._thresholds.shape[1], np.nan)  # room for one step's states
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
        for first in range(0, u.shape[1], length):
            piece = u[:, first : first + length]
            states = self._inner.drive(piece, 0, scratch("pooled", (*piece.shape[:2], nodes)))
            steps = self.steps + first, own.washout, skip - first
            _pool(
                states,
                self._thresholds,
                rival_groups(nodes),
                self.ends,
                *steps,
                self._totals,
                self._padded,
                out,
            )


@inlined
def _add(x: Any, width: int, groups: int, thresholds: Any, totals: Any) -> None:
    """The arrays have rows of `width`. NaN pads `x`, and neither leads nor comes last."""
    as_written()
    like = pieces(1, _LANES)
    for group in range(0, groups, _LANES):
        top = bottom = load(x, group, like)
        for i in range(group + groups, width, groups):
            now = load(x, i, like)
            top, bottom = where_less(top, now, now, top), where_less(now, bottom, now, bottom)
        for i in range(group, width, groups):
            now, above = load(x, i, like), like
            for k in range(THRESHOLDS):
                above = where_less(load(thresholds, k * width + i, like), now, 1.0, 0.0)
                _grow(totals, k * width + i, above)
            before = load(totals, _STRETCH * width + i, like)
            stretch = (before + 1.0) * above
            store(totals, _STRETCH * width + i, stretch)
            _grow(totals, _CROSSINGS * width + i, where_less(before, 1.0, above, 0.0))
            _grow(
                totals, _WON * width + i, where_less(now, top, 0.0, where_less(0.0, now, now, 0.0))
            )
            _grow(totals, _LOST * width + i, where_less(bottom, now, 0.0, 1.0))
            for row, value in ((_HIGHEST, now), (_LONGEST, stretch)):
                # A state that is NaN gets in, and shows that the reservoir has diverged.
                most = load(totals, row * width + i, like)
                store(totals, row * width + i, where_less(value, most, most, value))
            least = load(totals, _LOWEST * width + i, like)
            store(totals, _LOWEST * width + i, where_less(now, least, now, least))


@inlined
def _grow(totals: Any, place: int, more: Any) -> None:
    store(totals, place, load(totals, place, more) + more)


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
    padded: Array,
    out: Array,
) -> None:
    """Add `states`, the first of which is step `start`, and write features from row `skip` on."""
    as_written()
    nodes, width = states.shape[2], totals.shape[2]
    for k in range(len(states)):
        for t in range(states.shape[1]):
            x, step = pointer(states[k, t]), start + t
            if width > nodes:
                for i in range(nodes):
                    padded[i] = item(x, i)
                x = pointer(padded)
            if step < ends[k]:
                for row in range(FEATURES + 1 if step <= washout else 0):
                    for i in range(nodes):
                        totals[k, row, i] = item(x, i) if _HIGHEST <= row <= _LOWEST else 0.0
                _add(x, width, groups, pointer(thresholds), pointer(totals[k]))
            for row in range(FEATURES if t >= skip else 0):
                count = max(min(step + 1, ends[k]) - washout, 1)
                for i in range(nodes):
                    value = totals[k, row, i] / (1 if _HIGHEST <= row <= _LOWEST else count)
                    out[k, t - skip, row * nodes + i] = np.sqrt(value) if row >= _WON else value
