"""What trained reservoirs give on a split, driven or in closed loop, alone or as an ensemble."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.batches import Batch, Split, Use
from evorc.errors import Diverged
from evorc.readouts.base import LinearReadout, Readout
from evorc.readouts.features import BLOCK_BYTES, SCORING, Block, Trained, blocks, warmed_up
from evorc.reservoirs.base import Stream
from evorc.tasks.base import CLOSED_LOOP
from evorc.tasks.metrics import horizon_margin, missed

_STEPS_BETWEEN_CHECKS = 32


#: The draws that make one model. Its output is their median.
Ensemble = Sequence[Trained]


class Outputs(NamedTuple):
    """(rows, outputs); (sequences, classes) to classify; or in closed loop (runs, steps, outputs),
    NaN where a step is unscored or was not reached."""

    prediction: Array
    target: Array
    #: For each place on the first axis, its recording and its (first) row in that.
    recording: Indices
    row: Indices


def outputs_of(model: Ensemble, split: Split, use: Use, stop_at_miss: bool = False) -> Outputs:
    origins = _origins(split)
    if use in CLOSED_LOOP:
        runs = [_free_runs(model, *numbered, stop_at_miss) for numbered in enumerate(split)]
        prediction, target = (padded([one for run in runs for one in run[k]]) for k in range(2))
        return Outputs(prediction, target, *origins.T)
    if use != "classify":
        parts = [(own, one.targets, one.sequence, one.step) for own, one in driven(model, split)]
        prediction, target, sequence, step = map(np.concatenate, zip(*parts, strict=True))
        return Outputs(prediction, target, origins[sequence, 0], origins[sequence, 1] + step)
    counts = np.zeros(len(origins))
    totals = np.zeros((2, len(counts), model[0].readout.outputs))
    for outputs, block in driven(model, split):
        sequences, first, rows = np.unique(block.sequence, return_index=True, return_counts=True)
        counts[sequences] += rows
        for total, values in zip(totals, (outputs, block.targets), strict=True):
            total[sequences] += np.add.reduceat(values, first)
    means = totals[:, counts > 0] / counts[counts > 0, None]
    return Outputs(means[0], means[1], *origins[counts > 0].T)


def driven(model: Ensemble, split: Split) -> Iterator[tuple[Array, Block]]:
    def each(member: Trained) -> Iterator[tuple[Array, Block]]:
        for block in blocks(member.reservoir, split, SCORING):
            if len(block.states):
                yield member.readout.predict(block.states, block.inputs), block

    for pairs in zip(*map(each, model), strict=True):
        yield combined([outputs for outputs, _ in pairs]), pairs[0][1]


def combined(outputs: Sequence[Array]) -> Array:
    """The members' median. Those that have overflowed have no say, while they are the fewer."""
    if len(outputs) == 1:
        return outputs[0]
    stack = np.array(outputs)
    finite = np.isfinite(stack)
    if finite.all():
        return np.median(stack, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of steps that no member has reached
        middle = np.nanmedian(np.where(finite, stack, np.nan), axis=0)
    return np.where(2 * finite.sum(axis=0) > len(stack), middle, np.nan)


def generate(stream: Stream, readout: Readout, last: Array, given: Array) -> Array:
    """Go on in closed loop from the output `last` (sequences, outputs).

    `given` (sequences, steps, channels) holds the inputs that are not fed back, if any.
    """
    if isinstance(readout, LinearReadout):
        states = stream.loop(given, readout.weights, readout.bias)
        return stream.reservoir.within_bounds(readout.predict(states), states)
    outputs = np.empty((*given.shape[:2], readout.outputs))
    for t in range(given.shape[1]):
        u = np.hstack([given[:, t], last])[:, None]
        last = outputs[:, t] = readout.predict(stream.drive(u), u)[:, 0]
    return outputs


def padded(sequences: list[Array]) -> Array:
    whole = np.full((len(sequences), max(map(len, sequences)), *sequences[0].shape[1:]), np.nan)
    for into, one in zip(whole, sequences, strict=True):
        into[: len(one)] = one
    return whole


def _origins(split: Split) -> Indices:
    """Sequences that are no pieces of recordings count as recordings themselves."""
    parts, counted = [], 0
    for batch in split:
        own = np.arange(counted, counted := counted + len(batch.inputs))
        parts.append(np.c_[own, 0 * own] if batch.origins is None else batch.origins)
    return np.vstack(parts)


def _free_runs(
    model: Ensemble, number: int, batch: Batch, stop_at_miss: bool
) -> tuple[Array, Array]:
    """Each member feeds its own outputs back."""
    target = np.where(batch.mask()[..., None], batch.targets, np.nan)[:, batch.washout :]
    stop = stop_at_miss and len(model) == 1
    prediction = combined([_free_run(one, number, batch, target, stop) for one in model])
    if not np.isfinite(prediction[:, 0]).all():
        raise Diverged(model[0].reservoir.divergence)
    return prediction, target


def _free_run(model: Trained, number: int, batch: Batch, target: Array, stop: bool) -> Array:
    """The first scored row is the last to get true input."""
    u = batch.inputs[:, batch.washout :]
    stream = warmed_up(model.reservoir, batch, 3 * number + SCORING)
    prediction, states = np.full_like(target, np.nan), stream.drive(u[:, :1])
    prediction[:, :1] = model.reservoir.within_bounds(
        model.readout.predict(states, u[:, :1]), states
    )
    margin, failed = horizon_margin(target) if stop else None, np.zeros(len(target), bool)
    length = _STEPS_BETWEEN_CHECKS if stop else max(1, BLOCK_BYTES // (32 * states.size))
    for first in range(1, target.shape[1], length):
        window = np.s_[:, first : first + length]
        given = u[window][..., : -target.shape[2]]
        prediction[window] = generate(stream, model.readout, prediction[:, first - 1], given)
        if margin is not None:
            failed |= missed(prediction[window], target[window], margin).any(axis=1)
            if failed.all():
                break
    return prediction
