"""Any reservoir, seen through features that sum up each node's course so far."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evorc import limits
from evorc.arrays import Array, Indices, frozen, scratch, whole
from evorc.errors import InputError
from evorc.jit import inlined, kernel
from evorc.reservoirs.base import Reservoir, Wrapper, WrapperStream

THRESHOLDS, RIVALS, FEATURES = 3, 8, 9
#: The rows of a sequence's totals, after the steps above each threshold. The last is no feature.
_HIGHEST, _LOWEST, _LONGEST, _CROSSINGS, _WON, _LOST, _STRETCH = range(THRESHOLDS, FEATURES + 1)
_STATES_AT_ONCE = 1 << 19


class Pooled(Wrapper):
    """Its states are `FEATURES` rows, each with a value for every node of `inner`:

    - the shares of the steps in which the node lay above each of its `thresholds` (3, nodes);
    - its highest and its lowest value;
    - its longest stretch above the last threshold, and its count of them, both over the steps;
    - the root of the mean of its positive part, counted only where it led its rivals;
    - the root of the share of the steps in which it came last among them.

    With G = ⌈nodes / 8⌉, rivals are the nodes whose numbers are equal modulo G. Steps count from
    the end of the `washout`, and until then only the latest does. The shares are those of ROCKET,
    and the rivalry is Hydra's (Dempster et al. 2020, 2023).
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
        self._totals = np.zeros((sequences, FEATURES + 1, reservoir.inner.nodes))
        #: Each sequence's length. Later steps are padding, and change nothing.
        self.ends = np.full(sequences, np.iinfo(np.int64).max)

    def expect(self, u: Array) -> None:
        self._inner.expect(u)

    def _memory(self) -> list[Array]:
        return [self._totals]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        if len(bias):
            raise InputError("Pooled features cannot be fed back.")
        own, nodes = self.reservoir, self.reservoir.inner.nodes
        length = max(1, _STATES_AT_ONCE // (self.sequences * nodes))
        for first in range(0, u.shape[1], length):
            piece = u[:, first : first + length]
            states = self._inner.drive(piece, 0, scratch("pooled", (*piece.shape[:2], nodes)))
            steps = self.steps + first, own.washout, skip - first
            _pool(states, own.thresholds, self.ends, *steps, self._totals, out)


@inlined
def _add(x: Array, thresholds: Array, totals: Array, top: Array, bottom: Array) -> None:
    """Each loop touches few rows, so that it is vectorised."""
    nodes, groups = len(x), len(top)
    for k in range(THRESHOLDS):
        above, level = totals[k], thresholds[k]
        for i in range(nodes):
            above[i] += 1.0 if x[i] > level[i] else 0.0
    highest, lowest = totals[_HIGHEST], totals[_LOWEST]
    for i in range(nodes):
        # Written so that NaN gets in, and shows that the reservoir has diverged.
        highest[i] = highest[i] if x[i] <= highest[i] else x[i]
        lowest[i] = x[i] if x[i] < lowest[i] else lowest[i]
    stretch, longest, crossings = totals[_STRETCH], totals[_LONGEST], totals[_CROSSINGS]
    level = thresholds[THRESHOLDS - 1]
    for i in range(nodes):
        now = stretch[i] + 1.0 if x[i] > level[i] else 0.0
        stretch[i] = now
        longest[i] = now if now > longest[i] else longest[i]
        crossings[i] += 1.0 if now == 1.0 else 0.0
    for i in range(groups):
        top[i] = bottom[i] = x[i]
    for first in range(groups, nodes, groups):
        own = x[first : first + groups]
        for i in range(len(own)):
            top[i] = own[i] if own[i] > top[i] else top[i]
            bottom[i] = own[i] if own[i] < bottom[i] else bottom[i]
    for first in range(0, nodes, groups):
        own, won, lost = x[first : first + groups], totals[_WON, first:], totals[_LOST, first:]
        for i in range(len(own)):
            won[i] += own[i] if (own[i] == top[i]) & (own[i] > 0.0) else 0.0
            lost[i] += 1.0 if own[i] == bottom[i] else 0.0


@kernel
def _pool(
    states: Array,
    thresholds: Array,
    ends: Indices,
    start: int,
    washout: int,
    skip: int,
    totals: Array,
    out: Array,
) -> None:
    """Add `states`, the first of which is step `start`, and write features from row `skip` on."""
    nodes = states.shape[2]
    groups = (nodes + RIVALS - 1) // RIVALS
    top, bottom = np.empty(groups), np.empty(groups)
    for k in range(len(states)):
        own = totals[k]
        for t in range(states.shape[1]):
            x, step = states[k, t], start + t
            if step < ends[k]:
                for row in range(FEATURES + 1 if step <= washout else 0):
                    for i in range(nodes):
                        own[row, i] = x[i] if _HIGHEST <= row <= _LOWEST else 0.0
                _add(x, thresholds, own, top, bottom)
            for row in range(FEATURES if t >= skip else 0):
                count = max(min(step + 1, ends[k]) - washout, 1)
                for i in range(nodes):
                    value = own[row, i] if _HIGHEST <= row <= _LOWEST else own[row, i] / count
                    out[k, t - skip, row * nodes + i] = np.sqrt(value) if row >= _WON else value
