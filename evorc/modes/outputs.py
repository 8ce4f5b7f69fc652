"""What the members of a model give on a split, and the one output that they make together."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.batches import Split
from evorc.readouts.base import Readout
from evorc.readouts.features import SCORING, Block, blocks
from evorc.readouts.pooled import features_of, targets_of
from evorc.readouts.trained import Trained


class Outputs(NamedTuple):
    """(rows, outputs); (sequences, outputs) if whole; or for free runs and forecasts (runs,
    steps, outputs), NaN where a step is unscored or was not reached."""

    prediction: Array
    target: Array
    #: For each place on the first axis, its recording and its (first) row in that.
    recording: Indices
    row: Indices
    #: (runs, 1, outputs), if errors are measured for intervals in a unit of each run's own.
    spread: Array | None = None

    def some(self, places: Indices) -> "Outputs":
        return Outputs._make(None if array is None else array[places] for array in self)


def driven(members: Sequence[Trained], split: Split) -> Iterator[tuple[Array, Block]]:
    def each(member: Trained) -> Iterator[tuple[Array, Block]]:
        for block in blocks(member.reservoir, split, SCORING):
            if len(block.states):
                yield member.readout.predict(block.states, block.inputs), block

    for pairs in zip(*map(each, members), strict=True):
        yield combined([outputs for outputs, _ in pairs]), pairs[0][1]


def pooled(members: Sequence[Trained], split: Split) -> Outputs:
    """A row for each sequence, from members whose reservoirs are `Pooled`."""

    def each(reservoir: Any, readout: Readout) -> Array:
        rows = (features_of(reservoir, batch, k, SCORING) for k, batch in enumerate(split))
        return np.vstack([readout.predict(one, one[:, :0]) for one in rows])

    return Outputs(
        combined([each(*one) for one in members]), targets_of(split), *origins_of(split).T
    )


def left_out(members: Sequence[Trained], train: Split) -> Outputs:
    """`pooled` for the training sequences, each as if it had not been trained on."""
    readouts: list[Any] = [one.readout for one in members]
    outputs = combined([one.left_out for one in readouts])
    return Outputs(outputs, readouts[0].targets, *origins_of(train).T)


def combined(outputs: Sequence[Array]) -> Array:
    """The members' median. Those that have overflowed have no say, while they are the fewer."""
    if len(outputs) == 1:
        return outputs[0]
    stack = np.array(outputs)
    finite = np.isfinite(stack)
    if finite.all():
        return np.median(stack, axis=0)
    with warnings.catch_warnings(action="ignore"):  # of steps that no member has reached
        middle = np.nanmedian(np.where(finite, stack, np.nan), axis=0)
    return np.where(2 * finite.sum(axis=0) > len(stack), middle, np.nan)


def padded(sequences: list[Array]) -> Array:
    whole = np.full((len(sequences), max(map(len, sequences)), *sequences[0].shape[1:]), np.nan)
    for into, one in zip(whole, sequences, strict=True):
        into[: len(one)] = one
    return whole


def origins_of(split: Split) -> Indices:
    """Sequences that are no pieces of recordings count as recordings themselves."""
    parts, counted = [], 0
    for batch in split:
        own = np.arange(counted, counted := counted + len(batch.inputs))
        parts.append(own[:, None] * (1, 0) if batch.origins is None else batch.origins)
    return np.concatenate(parts)
