"""What a readout is given: a reservoir's states, in blocks, so that memory stays bounded."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices, all_finite, scratch
from evorc.data.batches import Batch, Split
from evorc.errors import Diverged
from evorc.jit import bare_kernel
from evorc.reservoirs.base import Reservoir, Stream

BLOCK_BYTES = 48 << 20
TRAINING, SCORING, FORCING = range(3)


class Block(NamedTuple):
    """Scored rows. `states` is overwritten by the next block."""

    states: Array
    inputs: Array
    targets: Array
    sequence: Indices  # counted through the split
    step: Indices  # counted from the end of the washout
    batch: int

    def where(self, rows: Any) -> "Block":
        return Block._make([*(array[rows] for array in self[:-1]), self.batch])


def _at_rest(reservoir: Reservoir, batch: Batch, number: int, phase: int) -> Stream:
    stream = reservoir.start(len(batch.inputs))
    stream.reseed(3 * number + phase)
    stream.expect(batch.inputs)
    return stream


def warmed_up(reservoir: Reservoir, batch: Batch, number: int, phase: int) -> Stream:
    """Past the washout. Each batch's `number` and `phase` meets its own hardware noise."""
    stream = _at_rest(reservoir, batch, number, phase)
    stream.drive(batch.inputs[:, : batch.washout], skip=batch.washout)
    return stream


def blocks(reservoir: Reservoir, split: Split, phase: int) -> Iterator[Block]:
    """Every scored row once."""
    counted = 0
    for number, batch in enumerate(split):
        sequences, fed = len(batch.inputs), 0
        stream = _at_rest(reservoir, batch, number, phase)
        length = max(
            1, BLOCK_BYTES // (8 * sequences * max(reservoir.nodes, batch.targets.shape[2]))
        )
        for first in range(batch.washout, batch.steps, length):
            last = min(first + length, batch.steps)
            states = scratch("states", (sequences, last - first, reservoir.nodes))
            # The washout goes in with the first block.
            states, fed = stream.drive(batch.inputs[:, fed:last], first - fed, states), last
            # NaN and infinity stay in a reservoir once they arise.
            if not all_finite(states[:, -1]):
                raise Diverged(reservoir.divergence)
            rows = sequences * (last - first)
            sequence, step = np.empty(rows, np.int64), np.empty(rows, np.int64)
            _number(counted, first - batch.washout, last - first, sequence, step)
            u, targets = batch.inputs[:, first:last], batch.targets[:, first:last]
            flat = [array.reshape(rows, array.shape[2]) for array in (states, u, targets)]
            block = Block._make([*flat, sequence, step, number])
            if batch.scored is not None:
                block = block.where(batch.scored[:, first:last].ravel())
            yield block
        counted += sequences


@bare_kernel
def _number(counted: int, first: int, steps: int, sequence: Indices, step: Indices) -> None:
    """Fill a block's `sequence` from `counted` on, and each one's `step` from `first` on."""
    for k in range(len(sequence) // steps):
        for t in range(steps):
            sequence[k * steps + t], step[k * steps + t] = counted + k, first + t


class Features:
    """The rows that train a readout. They can be read again, in blocks or by sequence."""

    def blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        return ((block.states, block.targets) for block in self.blocks())

    def by_sequence(self) -> Iterator[Block]:
        """Each sequence's rows together and in order. This holds a batch's rows at a time."""
        for number, blocks in groupby(self.blocks(), lambda block: block.batch):
            parts = [[array.copy() for array in block[:-1]] for block in blocks]
            whole = Block._make([*map(np.concatenate, zip(*parts, strict=True)), number])
            yield from (whole.where(whole.sequence == k) for k in np.unique(whole.sequence))


class TrainingRows(Features):
    """A reservoir's own states on a split. A lone block is simulated only once."""

    def __init__(self, reservoir: Reservoir, split: Split, phase: int = TRAINING) -> None:
        self._source = (reservoir, split, phase)
        self._only: Block | None = None

    def blocks(self) -> Iterator[Block]:
        if self._only is not None:
            yield self._only
            return
        count = 0
        for block in blocks(*self._source):
            count += 1
            yield block
        if count == 1:
            self._only = block
