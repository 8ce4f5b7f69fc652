"""Predictions and scores of a trained reservoir, driven or in closed loop."""

from typing import NamedTuple

import numpy as np

from evorc.arrays import Array
from evorc.errors import Diverged
from evorc.models.harvest import SCORING, blocks, warmed_up
from evorc.readouts.base import LinearReadout, Readout
from evorc.reservoirs.base import Reservoir, Stream
from evorc.tasks.base import Batch, Mode, Split
from evorc.tasks.metrics import HORIZON, Metric, horizon_margin, missed

_STEPS_BETWEEN_CHECKS = 32


class Trained(NamedTuple):
    reservoir: Reservoir
    readout: Readout


def score(model: Trained, split: Split, mode: Mode, metric: Metric) -> Array:
    """The metric's value, or its values for each output."""
    prediction, target = predictions(model, split, mode, stop_at_miss=metric == HORIZON)
    if metric != HORIZON:
        if mode == "generate":
            known = ~np.isnan(target[..., 0])
            prediction, target = prediction[known], target[known]
        if not np.isfinite(prediction).all():
            raise Diverged("the outputs overflowed")
    values = np.atleast_1d(np.asarray(metric.function(prediction, target), dtype=float))
    if not np.isfinite(values).all():
        raise Diverged(f"the {metric.name} is not finite")
    return values


def predictions(
    model: Trained, split: Split, mode: Mode, stop_at_miss: bool = False
) -> tuple[Array, Array]:
    """Prediction and target: (rows, outputs); (sequences, classes) to classify; or, to generate,
    (sequences, steps, outputs), NaN where a row is unscored or was not reached."""
    if mode == "generate":
        runs = [_free_run(model, *numbered, stop_at_miss) for numbered in enumerate(split)]
        return np.concatenate([run[0] for run in runs]), np.concatenate([run[1] for run in runs])
    parts = [
        (model.readout.predict(block.states, block.inputs), block.targets, block.sequence)
        for block in blocks(model.reservoir, split, SCORING)
    ]
    prediction, target, sequence = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    if mode == "predict":
        return prediction, target
    counts = np.bincount(sequence)
    totals = np.zeros((2, len(counts), target.shape[1]))
    np.add.at(totals[0], sequence, prediction)
    np.add.at(totals[1], sequence, target)
    means = totals[:, counts > 0] / counts[counts > 0, None]
    return means[0], means[1]


def generate(stream: Stream, readout: Readout, last: Array, given: Array) -> Array:
    """Go on in closed loop from the output `last` (sequences, outputs).

    `given` (sequences, steps, channels) holds the inputs that are not fed back, if any.
    """
    if isinstance(readout, LinearReadout):
        return readout.predict(stream.loop(given, readout.weights, readout.bias))
    outputs = np.empty((*given.shape[:2], readout.outputs))
    for t in range(given.shape[1]):
        u = np.hstack([given[:, t], last])[:, None]
        last = outputs[:, t] = readout.predict(stream.drive(u), u)[:, 0]
    return outputs


def _free_run(model: Trained, number: int, batch: Batch, stop_at_miss: bool) -> tuple[Array, Array]:
    """The first scored row is the last to get true input."""
    target = np.where(batch.mask()[..., None], batch.targets, np.nan)[:, batch.washout :]
    u = batch.inputs[:, batch.washout :]
    stream = warmed_up(model.reservoir, batch, 3 * number + SCORING)
    prediction = np.full_like(target, np.nan)
    prediction[:, :1] = model.readout.predict(stream.drive(u[:, :1]), u[:, :1])
    if not np.isfinite(prediction[:, 0]).all():
        raise Diverged(model.reservoir.divergence)
    margin, failed = horizon_margin(target), np.zeros(len(target), bool)
    for first in range(1, target.shape[1], _STEPS_BETWEEN_CHECKS):
        window = np.s_[:, first : first + _STEPS_BETWEEN_CHECKS]
        given = u[window][..., : -target.shape[2]]
        prediction[window] = generate(stream, model.readout, prediction[:, first - 1], given)
        failed |= missed(prediction[window], target[window], margin).any(axis=1)
        if stop_at_miss and failed.all():
            break
    return prediction, target
