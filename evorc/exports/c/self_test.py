"""Rows of the study's data with the outputs to expect, as a test for the user's own board."""

import warnings
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from evorc.arrays import Array
from evorc.data.batches import Batch, Dataset
from evorc.data.recordings import Recording
from evorc.exports.c.program import RowFlow
from evorc.exports.c.rounded import rounded_model
from evorc.exports.c.writer import Writer
from evorc.models.model import Model

_ROWS, _FREE_ROWS, _NEARBY_ROWS, _LONGEST_DELAY = 80, 16, 21, 1000
#: A tolerance is so many times what two ways of rounding differ by in the rows nearby,
_MARGIN = 10
#: and at least this share of the outputs' usual range. In a pool, a rounding can cross a threshold.
_LEAST = {"double": 1e-9, "single": 1e-5}
_LEAST_IF_POOLED = {"double": 1e-9, "single": 1e-2}


def self_test(model: Model, data: Dataset, name: str, precision: str) -> str:
    """For a model without noise."""
    writer, scale = Writer(name, precision), None
    if model.columns.follows:
        anyones = np.outer([0.0, 1.0], np.ones(len(model.inputs)))
        scale = np.array(next(iter(model.columns.sequence_scales.values()), anyones))
        model = with_scale(model, scale)
    rows = _rows(model, data).astype(writer.real).astype(float)
    expected, exact = streamed(rounded_model(model, writer.real), rows), streamed(model, rows)
    least = (_LEAST_IF_POOLED if model.pools else _LEAST)[precision]
    differences = np.abs(expected - exact) + np.finfo(writer.real).eps * np.abs(exact)
    # Row by row, or a wild start from rest would excuse any fault after it.
    nearby = maximum_filter1d(differences, _NEARBY_ROWS, axis=0)
    usual = np.ptp(np.percentile(exact, [10, 90], axis=0), axis=0)
    tolerance = _MARGIN * np.maximum(nearby, np.median(differences, axis=0)) + least * usual
    values = {"rows": rows, "expected": expected, "tolerance": tolerance, "scale": scale}
    return writer.filled("test.c", f"{name}_test", **values)


def with_scale(model: Model, scale: Array) -> Model:
    """A model that scales each sequence by itself, as it is after NAME_set_scale."""
    fixed, (inputs, outputs) = copy(model), model.columns.scalers(scale)
    fixed.columns = replace(
        model.columns,
        follows=[],
        input_offset=inputs.offset.tolist(),
        input_scale=inputs.scale.tolist(),
        output_offset=outputs.offset.tolist(),
        output_scale=outputs.scale.tolist(),
        log_outputs=bool(outputs.logged),
    )
    return fixed


def streamed(model: Model, rows: Array) -> Array:
    """Python's outputs for rows as C takes them. A free run of its own comes at their end."""
    flow, count = RowFlow.of(model), len(model.inputs)
    free = 0 if flow.late else int(np.isnan(rows).any(axis=1).sum())
    told, steps = rows[: len(rows) - free], np.arange(len(rows) - free)
    labels = {}
    if model.switches:
        labels["regime"] = np.array(model.columns.regimes)[told[:, -1].astype(int)]
    stream = model.stream()
    with warnings.catch_warnings(action="ignore"):  # of rows that no user chose
        recording = Recording("rows", None, steps, steps, steps, told[:, :count], labels, "refuse")
        outputs = stream.feed(recording)
        return np.vstack([outputs, stream.generate(free + 1)[1:]]) if free else outputs


def _rows(model: Model, data: Dataset) -> Array:
    """They outlast settled copies and delays, and end without true outputs if the model can."""
    flow, first, columns = RowFlow.of(model), int(model.switches), model.columns
    delay = min(max(one.reservoir.costs().get("delay", 0) for one in model.members), _LONGEST_DELAY)
    length = max(columns.settling, columns.washout * model.pools, int(delay)) + _ROWS
    u = _liveliest(data.score[0], length).copy()
    if flow.late:
        u[:-1, -flow.late :] = u[1:, -flow.late :]
    rows = np.hstack([columns.scalers()[0].restored(u[:, first:]), u[:, :first]])
    if flow.late or (flow.feeds_back and model.reservoir.inputs == len(model.outputs)):
        free = min(flow.horizon or _FREE_ROWS, _FREE_ROWS, len(rows) // 2)
        rows[len(rows) - free :, flow.needed :] = np.nan
    return rows


def _liveliest(batch: Batch, length: int) -> Array:
    """The inputs where most values change. At rest or at a stop, wrong code could pass."""
    pieces = []
    for k, mask in enumerate(batch.mask()):
        # A forecast's batch has all of the series' past before the rows that count.
        counted = np.flatnonzero(mask) if mask.any() else [batch.washout]
        own = np.s_[
            k, max(min(counted[0] - batch.washout, counted[-1] - length), 0) : counted[-1] + 1
        ]
        u = values = batch.inputs[own]
        if isinstance(batch.targets, np.ndarray):
            values = np.hstack([u, batch.targets[own]])
        changes, rows = (
            np.r_[0, (values[1:] != values[:-1]).sum(axis=1).cumsum()],
            min(length, len(u)),
        )
        within = changes[rows - 1 :] - changes[: len(u) - rows + 1]
        pieces.append((within.max(), u[within.argmax() :][:rows]))
    return max(pieces, key=lambda piece: piece[0])[1]
