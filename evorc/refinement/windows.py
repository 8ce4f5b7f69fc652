"""Training data in windows of bounded length, which run side by side in the lanes."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from evorc import limits
from evorc.arrays import Array
from evorc.data.batches import Batch, Split
from evorc.refinement.bundles import LANES

#: Cutting only to fill the lanes leaves windows of this many steps at least.
_SHORTEST = 1000
_MOST_PASSES, _FEWEST_RUNS = 3, 4 * LANES


class Window(NamedTuple):
    batch: Batch
    sequence: int
    start: int  # of the rows that count; the washout lies before it
    stop: int

    def counts(self) -> Array:
        if self.batch.scored is None:
            return np.ones(self.stop - self.start)
        return self.batch.scored[self.sequence, self.start : self.stop].astype(float)


class Lanes(NamedTuple):
    """Up to `LANES` windows. The arrays begin with the washout."""

    inputs: Array  # (steps, channels, LANES)
    targets: Array
    counts: Array  # (steps, LANES): 1 for a row that counts
    used: int


class Windows:
    """Each starts from rest, a washout before its rows, as a scored sequence does."""

    def __init__(self, windows: list[Window]) -> None:
        self._windows = sorted(windows, key=lambda one: one.start - one.stop)
        self.washout = max(one.batch.washout for one in windows)
        #: The rows that count.
        self.rows = sum(int(one.counts().sum()) for one in windows)
        self._first = self._side_by_side(self._windows[:LANES])  # which is often the only one
        #: The most steps that a pass over all of them takes.
        self.steps = len(self._first.inputs) * -(-len(windows) // LANES)

    @staticmethod
    def filling_lanes(split: Split, longest: int) -> "Windows":
        total = sum(one.stop - one.start for one in _cut(split, limits.STEPS))
        count = LANES * -(-total // (LANES * longest))
        shortest = max(_SHORTEST, *(batch.washout for batch in split))
        return Windows(_cut(split, min(longest, max(-(-total // count), shortest))))

    @staticmethod
    def free_runs(split: Split, length: int, rng: Generator) -> "Windows":
        """A sample of them, if their washouts would take several times as long as the data."""
        windows = _cut(split, length)
        share = _MOST_PASSES * length / (length + split[0].washout)
        count = min(max(round(share * len(windows)), _FEWEST_RUNS), len(windows))
        return Windows([windows[k] for k in np.sort(rng.choice(len(windows), count, False))])

    def __iter__(self) -> Iterator[Lanes]:
        yield self._first
        for first in range(LANES, len(self._windows), LANES):
            yield self._side_by_side(self._windows[first : first + LANES])

    def _side_by_side(self, windows: list[Window]) -> Lanes:
        first = windows[0]
        steps = self.washout + first.stop - first.start
        inputs = np.empty((steps, first.batch.inputs.shape[2], LANES))
        targets = np.empty((steps, first.batch.targets.shape[2], LANES))
        counts = np.zeros((steps, LANES))
        for lane, (batch, sequence, start, stop) in enumerate(windows):
            rows = (np.arange(steps) + start - self.washout).clip(0, stop - 1)
            inputs[..., lane] = batch.inputs[sequence, rows]
            targets[..., lane] = np.asarray(batch.targets)[sequence, rows]
            counts[self.washout : self.washout + stop - start, lane] = windows[lane].counts()
        for array in (inputs, targets):  # a spare lane is as safe from overflow as the first
            array[..., len(windows) :] = array[..., :1]
        return Lanes(inputs, targets, counts, len(windows))


def _cut(split: Split, longest: int) -> list[Window]:
    """Each sequence in even pieces, without those in which no row counts."""
    windows = []
    for batch in split:
        for sequence, mask in enumerate(batch.mask()):
            first, end = batch.washout, int(np.flatnonzero(mask).max(initial=0)) + 1
            edges = np.linspace(first, end, max(1 - (first - end) // longest, 0)).astype(int)
            spans = [span for span in pairwise(edges.tolist()) if mask[slice(*span)].any()]
            windows += [Window(batch, sequence, *span) for span in spans]
    return windows
