"""Run a reservoir over a split in blocks, so that memory does not grow with the data."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices, scratch
from evorc.data.batches import Batch, Split
from evorc.errors import Diverged
from evorc.readouts.base import Readout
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


def warmed_up(reservoir: Reservoir, batch: Batch, noise_key: int) -> Stream:
    stream = reservoir.start(len(batch.inputs))
    stream.reseed(noise_key)
    stream.expect(batch.inputs)
    stream.drive(batch.inputs[:, : batch.washout], skip=batch.washout)
    return stream


def blocks(reservoir: Reservoir, split: Split, phase: int) -> Iterator[Block]:
    """Every scored row once. Each `phase` meets its own realisation of hardware noise."""
    counted = 0
    for number, batch in enumerate(split):
        sequences = len(batch.inputs)
        stream = warmed_up(reservoir, batch, 3 * number + phase)
        length = max(
            1, BLOCK_BYTES // (8 * sequences * max(reservoir.nodes, batch.targets.shape[2]))
        )
        for first in range(batch.washout, batch.steps, length):
            window = np.s_[:, first : first + length]
            u = batch.inputs[window]
            states = stream.drive(u, out=scratch("states", (*u.shape[:2], reservoir.nodes)))
            # NaN and infinity stay in a reservoir once they arise.
            if not np.isfinite(states[:, -1]).all():
                raise Diverged(reservoir.divergence)
            sequence, step = np.empty((2, *u.shape[:2]), np.int64)
            sequence[:] = counted + np.arange(sequences)[:, None]
            step[:] = first - batch.washout + np.arange(u.shape[1])
            arrays: tuple[Any, ...] = (states, u, batch.targets[window], sequence, step)
            if batch.scored is None:
                yield Block(*(array.reshape(-1, *array.shape[2:]) for array in arrays))
            else:
                yield Block(*(array[batch.scored[window]] for array in arrays))
        counted += sequences


class TrainingRows:
    """(states, targets) blocks that can be read again; a lone block is simulated only once."""

    def __init__(
        self, reservoir: Reservoir, split: Split, phase: int = TRAINING, regime: int | None = None
    ) -> None:
        self._source = (reservoir, split, phase)
        self._regime = regime
        self._only: tuple[Array, Array] | None = None

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        if self._only is not None:
            yield self._only
            return
        count = 0
        for block in blocks(*self._source):
            rows = slice(None) if self._regime is None else block.inputs[:, 0] == self._regime
            pair, count = (block.states[rows], block.targets[rows]), count + 1
            yield pair
        if count == 1:
            self._only = pair


class Trained(NamedTuple):
    reservoir: Reservoir
    readout: Readout
