"""Context parroting (Zhang & Gilpin): copy what followed the nearest earlier motif."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.errors import InputError
from evorc.jit import kernel
from evorc.reservoirs.base import Reservoir, Stream


class Passage(NamedTuple):
    """Rows to copy from, of one or more sequences."""

    values: Array  # (rows, channels)
    next_values: Array
    #: For each row, how many `next_values` may be copied from there on.
    left: Indices

    @classmethod
    def of(cls, values: Array, next_values: Array, known: Array, motif: int) -> "Passage":
        """One sequence. Only those next values are copied that are `known`."""
        rows, gaps = np.arange(len(values)), np.flatnonzero(~np.r_[known, False])
        left = gaps[np.searchsorted(gaps, rows)] - rows
        return cls(values, next_values, left * (rows >= motif - 1))


class Parrot(Reservoir):
    """Its state is its forecast of the last inputs. It copies from `passages` and from its own
    true past, and where a copy runs out, it looks up the motif that it has just given.

    A match must have a whole motif after it. Otherwise the best one in smooth data would be the
    present, one step ago.
    """

    def __init__(self, passages: Sequence[Passage], inputs: int, motif: int) -> None:
        self.learnt = Passage._make(map(np.concatenate, zip(*passages, strict=True)))
        self.inputs, self.nodes, self.motif = inputs, self.learnt.values.shape[1], motif
        variance = self.learnt.next_values[self.learnt.left > 0].var(axis=0)
        self._weights = 1 / np.where(variance > 0, variance, 1)

    def start(self, sequences: int = 1) -> Stream:
        return _ParrotStream(self, sequences)

    def continuation(self, past: Array) -> Iterator[Array]:
        """One copied stretch after another."""
        own = Passage.of(past[:-1], past[1:], np.ones(len(past) - 1, bool), self.motif)
        # Before its first step, a sequence is taken to have stood still.
        latest = past[np.maximum(np.arange(len(past) - self.motif, len(past)), 0)]
        while True:
            copy = self._after(latest, own)
            yield copy
            latest = copy[-self.motif :]

    def _after(self, motif: Array, own: Passage) -> Array:
        passages = self.learnt, own
        matches = [_nearest(one.values, one.left, motif, self._weights) for one in passages]
        (_, row), passage = min(zip(matches, passages, strict=True), key=lambda pair: pair[0][0])
        if row < 0:
            raise InputError("the data is too short for so long a motif")
        return passage.next_values[row : row + passage.left[row]]


class _ParrotStream(Stream):
    reservoir: Parrot

    def __init__(self, reservoir: Parrot, sequences: int) -> None:
        super().__init__(reservoir, sequences)
        self._past = np.empty((sequences, 0, reservoir.nodes))
        self._copies: list[_Copying] = []

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        parrot, steps, before = self.reservoir, u.shape[1], self._past.shape[1]
        if len(bias):
            states = np.array([copy.next(steps) for copy in self._copies])
            self.state, out[...] = states[:, -1] if steps else self.state, states[:, skip:]
            return
        self._past = np.hstack([self._past, u[..., -parrot.nodes :]])
        # Of the true values that are skipped, only the last may begin a free run.
        for t in range(max(min(skip, steps - 1), 0), steps):
            self._copies = [_Copying(parrot, one[: before + t + 1]) for one in self._past]
            self.state = np.vstack([copy.next(1) for copy in self._copies])
            if t >= skip:
                out[:, t - skip] = self.state


class _Copying:
    def __init__(self, parrot: Parrot, past: Array) -> None:
        self._stretches, self._left = parrot.continuation(past), past[:0]

    def next(self, steps: int) -> Array:
        parts = [self._left[:steps]]
        self._left = self._left[steps:]
        while steps := steps - len(parts[-1]):
            stretch = next(self._stretches)
            parts.append(stretch[:steps])
            self._left = stretch[steps:]
        return np.vstack(parts)


@kernel
def _nearest(values: Array, left: Indices, motif: Array, weights: Array) -> tuple[float, int]:
    """The squared distance of the best match, and its last row. That is -1 if there is none."""
    least, best, length = np.inf, -1, len(motif)
    for row in range(len(values)):
        if left[row] >= length:
            distance = 0.0
            for back in range(length):
                for m in range(len(weights)):
                    gap = values[row - back, m] - motif[-1 - back, m]
                    distance += weights[m] * (gap * gap)
                if distance >= least:
                    break
            if distance < least:
                least, best = distance, row
    return least, best
