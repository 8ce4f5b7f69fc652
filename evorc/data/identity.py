"""Recognise a sequence that a model has met, so that it gets the scale that it was scored in."""

import hashlib
import warnings
from collections.abc import Iterable

import numpy as np

from evorc.arrays import Array, finite
from evorc.data.columns import Columns
from evorc.data.recordings import Recording
from evorc.data.scaler import FEWEST_ROWS_TO_SCALE, Scaler
from evorc.errors import InputError

#: Fewer different values than this may open two sequences by chance.
_TELLING_VALUES = 6
#: A trend may carry a sequence this many times its own range past that of the data.
_NEAR = 10


def marks(recording: Recording, inputs: Array) -> list[str]:
    """What it is known by, the surest first: its id, its first values, and the name of its file."""
    found, opening = [*filter(None, [recording.identity])], inputs[:FEWEST_ROWS_TO_SCALE]
    if len(np.unique(opening, axis=0)) >= _TELLING_VALUES:
        found.append(f"values {hashlib.sha256(opening.tobytes()).hexdigest()[:16]}")
    if recording.file_name and recording.name is None:
        found.append(f"file {recording.file_name}")
    return found


def scales_by_mark(sequences: Iterable[tuple[list[str], Scaler]]) -> dict[str, list[list[float]]]:
    """`Columns.sequence_scales`. A mark that sequences of different scales share names none."""
    scales: dict[str, list[list[float]]] = {}
    shared = set()
    for own, scaler in sequences:
        scale = [scaler.offset.tolist(), scaler.scale.tolist()]
        shared |= {mark for mark in own if scales.setdefault(mark, scale) != scale}
    return {mark: scale for mark, scale in scales.items() if mark not in shared}


def own_scale(columns: Columns, recording: Recording, inputs: Array) -> Array | None:
    """The offsets and scales of a sequence that begins with `inputs`; None if all share theirs."""
    if not columns.follows:
        return None
    stored = filter(None, map(columns.sequence_scales.get, marks(recording, inputs)))
    known, news = inputs[~np.isnan(inputs).any(axis=1)], "is new to the model"
    if found := next(stored, None):
        scale = finite("a sequence's scale", found, (2, len(columns.inputs)))
        scaled = columns.scalers(scale)[0].scaled(known)
        if _fits(columns, scaled):
            if _lies_apart(columns, scaled):
                warnings.warn(
                    f"{recording} gets the scale of the trained sequence of that name, but lies "
                    "outside its range from the start. If it is another one, give it another name.",
                    stacklevel=4,
                )
            return scale
        news = "is unlike the trained sequence of that name"
    if len(known) < FEWEST_ROWS_TO_SCALE:
        raise InputError(
            f"{recording} {news}, and each sequence is scaled by itself. Give "
            f"{FEWEST_ROWS_TO_SCALE} rows of it or more."
        )
    subject = f"{recording} {news}" if found else f"{recording.source} has a sequence that {news}"
    warnings.warn(
        f"{subject}. Not trained on, it is scaled by the rows that are given now. So its earlier "
        "outputs have seen the size of its later rows, and pieces that follow keep this scale, "
        "and differ from the whole. Give as much of its history as you can at first.",
        stacklevel=4,
    )
    scaler = Scaler.fitted(known, str(recording), columns.log_inputs)
    return np.array([scaler.offset, scaler.scale])


def _fits(columns: Columns, scaled: Array) -> bool:
    """Whether its targets lie near the data's range: by that range's width, and by their own."""
    if not (columns.extent and len(scaled)):
        return True
    (low, high), targets = np.array(columns.extent), scaled[:, columns.follows]
    lower, upper = np.percentile(targets, [25, 75], axis=0)
    near = high - low
    if len(scaled) >= FEWEST_ROWS_TO_SCALE:
        near = np.clip(_NEAR * np.ptp(targets, axis=0), near / 10, near)
    return bool(((low - near <= lower) & (upper <= high + near)).all())


def _lies_apart(columns: Columns, scaled: Array) -> bool:
    """Whether a target is mostly outside the data's range, and did not just grow out of it."""
    if not (columns.extent and len(scaled)):
        return False
    (low, high), targets = np.array(columns.extent), scaled[:, columns.follows]
    middles = np.array(
        [np.median(one, axis=0) for one in (targets[:FEWEST_ROWS_TO_SCALE], targets)]
    )
    slack = (high - low) / 10
    return bool(((middles < low - slack) | (middles > high + slack)).all(axis=0).any())
