"""Score a model's outputs."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import starmap
from typing import Any

import numpy as np

from evorc.arrays import Array
from evorc.data.batches import Dataset
from evorc.data.scaler import Scaler
from evorc.errors import Diverged
from evorc.modes.base import Mode
from evorc.modes.outputs import Outputs, driven, left_out, padded
from evorc.readouts.trained import Trained
from evorc.tasks.metrics import (
    HORIZON,
    LEAVE_ONE_OUT,
    LIFETIMES,
    MASE,
    STEP_ERROR_RATE,
    Metric,
    Misses,
    unexplained,
)

#: How far outside the targets' range, in widths of that range, an output has run away.
_RUNAWAY = 10


def score(members: Sequence[Trained], mode: Mode, data: Dataset, metric: Metric) -> Array:
    """The metric's value, or its values for each output."""
    if metric == LEAVE_ONE_OUT:
        readout: Any = members[0].readout
        return np.array([unexplained(*left_out(members, data.train)[:2], readout.shares)])
    if metric == STEP_ERROR_RATE:
        # Block by block, since all the steps' outputs could fill the memory.
        wrong = [
            _finite(outputs).argmax(axis=1) != block.targets.argmax(axis=1)
            for outputs, block in driven(members, data.score)
        ]
        return np.concatenate(wrong).mean(keepdims=True)
    outputs = mode.run(members, data.score, Misses if metric == HORIZON else None)
    if mode.closed_loop:
        refuse_runaway(outputs, data, metric)
    return judged(outputs, data, metric)


def classified(
    members: Sequence[Trained], mode: Mode, data: Dataset, metric: Metric
) -> tuple[Array, Array]:
    """A classifier's `score`, and its counts by true class (the row) and given class."""
    pairs: Iterable[tuple[Array, Array]]
    if mode.whole_sequences:
        whole = mode.run(members, data.score)
        scores, pairs = judged(whole, data, metric), [whole[:2]]
    else:
        scores = score(members, mode, data, metric)
        pairs = ((outputs, block.targets) for outputs, block in driven(members, data.score))
    return scores, reduce(np.add, starmap(confusion, pairs))


def confusion(given: Array, true: Array) -> Array:
    counts = np.zeros((true.shape[1],) * 2)
    np.add.at(counts, (true.argmax(axis=1), given.argmax(axis=1)), 1)
    return counts


def with_recalls(counts: Array, names: list[str]) -> dict[str, Any]:
    """A confusion matrix as a result holds it. A class without cases has no recall."""
    recall = {
        name: float(row[k] / row.sum())
        for k, (name, row) in enumerate(zip(names, counts, strict=True))
        if row.any()
    }
    return {"classes": names, "confusion": counts.tolist(), "recall": recall}


def judged(outputs: Outputs, data: Dataset, metric: Metric) -> Array:
    """`score`, for outputs that are already there."""
    if data.units and data.units.separate:
        each = list(by_recording(outputs, data, metric).values())
        values = np.mean(each, axis=0) if each else np.array([np.nan])
    else:
        values = _applied(metric, _as_scored(outputs, data, metric))
    if not np.isfinite(values).all():
        raise Diverged(f"the {metric.name} is not finite")
    return values


def by_recording(outputs: Outputs, data: Dataset, metric: Metric) -> dict[int, Array]:
    """The metric of each recording by itself, but for those whose targets are constant."""
    outputs, order = _as_scored(outputs, data, metric), np.argsort(outputs.recording, kind="stable")
    numbers, first = np.unique(outputs.recording[order], return_index=True)
    parts = [outputs.some(own) for own in np.split(order, first[1:])]
    axes = tuple(range(outputs.target.ndim - 1))
    return {
        number: _applied(metric, part)
        for number, part in zip(numbers.tolist(), parts, strict=True)
        if (np.fmax.reduce(part.target, axes) > np.fmin.reduce(part.target, axes)).all()
    }


def by_name(outputs: Outputs, data: Dataset, metric: Metric) -> dict[str, float]:
    """Each recording's score, if there are several with numeric targets."""
    if not data.units or len(set(outputs.recording.tolist())) < 2:
        return {}
    names, counts = data.names, Counter(data.names)
    return {
        names[k] if counts[names[k]] == 1 else f"{names[k]} ({k + 1})": float(own.mean())
        for k, own in by_recording(outputs, data, metric).items()
        if np.isfinite(own).all()
    }


def in_units(outputs: Outputs, data: Dataset) -> Outputs:
    if data.units is None:
        return outputs
    units = _row_by_row(data.units, outputs)
    return outputs._replace(
        prediction=units.given_out(outputs.prediction), target=units.restored(outputs.target)
    )


def within_stops(outputs: Outputs, data: Dataset) -> Outputs:
    if data.units is None or data.units.stops is None:
        return outputs
    return outputs._replace(prediction=_row_by_row(data.units, outputs).held(outputs.prediction))


def _row_by_row(units: Scaler, outputs: Outputs) -> Scaler:
    return units.of_recordings(outputs.recording.reshape(-1, *[1] * (outputs.target.ndim - 2)))


def refuse_runaway(outputs: Outputs, data: Dataset, metric: Metric) -> None:
    """Such a draw has failed, and its error would swamp any mean that it entered."""
    if metric.name in LIFETIMES:
        return
    # NumPy takes ten times as long to go through all of a few channels at once.
    targets = [np.moveaxis(np.asarray(one.targets), 2, 0) for one in (*data.train, *data.score)]
    low = np.min([[channel.min() for channel in one] for one in targets], axis=0)
    high = np.max([[channel.max() for channel in one] for one in targets], axis=0)
    near = np.abs(outputs.prediction - (low + high) / 2) <= (_RUNAWAY + 0.5) * (high - low)
    if not (near | np.isnan(outputs.target)).all():
        raise Diverged("the outputs ran away from the data's range")


def _as_scored(outputs: Outputs, data: Dataset, metric: Metric) -> Outputs:
    """An error in logarithms would not compare with that of any other model."""
    if not (data.units and (metric.in_units or data.units.logged)):
        return within_stops(outputs, data)
    restored = in_units(outputs, data)
    if metric == MASE:
        places = zip(outputs.recording, outputs.row, strict=True)
        naive = np.array([data.naive[number][row] for number, row in places])[:, None]
        return outputs._replace(
            prediction=restored.prediction / naive, target=restored.target / naive
        )
    if metric.in_units:
        return restored
    # Standardised again, as such a metric expects.
    axes = tuple(range(restored.target.ndim - 1))
    mean, spread = np.nanmean(restored.target, axes), np.nanstd(restored.target, axes)
    prediction, target = ((one - mean) / spread for one in restored[:2])
    return outputs._replace(prediction=prediction, target=target)


def _applied(metric: Metric, outputs: Outputs) -> Array:
    prediction, target = outputs[:2]
    if metric.sequences and target.ndim == 2:
        prediction, target = _whole_sequences(outputs)
    elif not metric.sequences:
        known = ~np.isnan(target[..., 0]) if target.ndim == 3 else slice(None)
        prediction, target = _finite(prediction[known]), target[known]
    return np.atleast_1d(np.asarray(metric.function(prediction, target), dtype=float))


def _whole_sequences(outputs: Outputs) -> tuple[Array, Array]:
    """Rows as (sequences, steps, outputs), with the pieces of each recording joined again."""
    pairs, joined = np.stack([_finite(outputs.prediction), outputs.target], axis=1), []
    for recording in np.unique(outputs.recording):
        own = outputs.recording == recording
        steps = outputs.row[own] - outputs.row[own].min()
        joined.append(np.full((steps.max() + 1, *pairs.shape[1:]), np.nan))
        joined[-1][steps] = pairs[own]
    both = padded(joined)
    return both[:, :, 0], both[:, :, 1]


def _finite(outputs: Any) -> Array:
    if not np.isfinite(outputs).all():
        raise Diverged("the outputs overflowed")
    return outputs
