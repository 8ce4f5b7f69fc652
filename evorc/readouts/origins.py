"""The rows at which forecasts begin, with their states and what follows them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.batches import Split
from evorc.errors import Diverged, InputError
from evorc.readouts.features import BLOCK_BYTES
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.windowed import WindowedStream


class Origins(NamedTuple):
    states: Array
    #: (origins, steps, channels). The targets are NaN where they do not count.
    known: Array
    targets: Array
    recording: Indices
    row: Indices


def origins(
    reservoir: Reservoir, split: Split, horizon: int, phase: int, share: float = 1.0
) -> Iterator[Origins]:
    """In blocks. A `share` of them is drawn at random, and is the same for every reservoir."""
    found = False
    for number, batch in enumerate(split):
        assert batch.starts is not None and batch.origins is not None
        stream, counts = reservoir.start(len(batch.inputs)), batch.mask()
        assert isinstance(stream, WindowedStream)
        stream.reseed(3 * number + phase)
        wanted = batch.starts & (np.random.default_rng(number).random(counts.shape) < share)
        known = batch.inputs[..., : stream.reservoir.window.known]
        length = max(1, BLOCK_BYTES // (8 * len(wanted) * max(reservoir.nodes, horizon)))
        for first in range(0, np.flatnonzero(wanted.any(axis=0)).max(initial=-1) + 1, length):
            sequence, step = np.nonzero(wanted[:, first : first + length])
            states = stream.drive_to(batch.inputs[:, first : first + length], sequence, step)
            if not np.isfinite(states).all():
                raise Diverged(reservoir.divergence)
            if not len(step):
                continue
            ahead = first + step[:, None] + np.arange(horizon)
            rows = sequence[:, None], np.minimum(ahead, batch.steps - 1)
            scored = counts[rows] & (ahead < batch.steps)
            targets = np.where(scored[..., None], np.asarray(batch.targets)[rows], np.nan)
            yield Origins(states, known[rows], targets, batch.origins[sequence, 0], first + step)
            found = True
    if not found:
        raise InputError("no forecast begins in this part of the data")
