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


def marks(recording: Recording, inputs: Array) -> list[str]:
    """What it is known by: its id; or else its first values, and the name of its file."""
    if recording.name is not None:
        return [recording.name]
    found, opening = [], inputs[:FEWEST_ROWS_TO_SCALE]
    if len(np.unique(opening, axis=0)) >= _TELLING_VALUES:
        found.append(f"values {hashlib.sha256(opening.tobytes()).hexdigest()[:16]}")
    if recording.file_name:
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
    for mark in marks(recording, inputs):
        if scale := columns.sequence_scales.get(mark):
            return finite("a sequence's scale", scale, (2, len(columns.inputs)))
    known = inputs[~np.isnan(inputs).any(axis=1)]
    if len(known) < FEWEST_ROWS_TO_SCALE:
        raise InputError(
            f"{recording} is new to the model, which scales each sequence by itself. Give "
            f"{FEWEST_ROWS_TO_SCALE} rows of it or more."
        )
    warnings.warn(
        f"{recording.source}: a sequence that the model was not trained on is scaled by its "
        "own rows, so its earlier outputs have seen the size of its later rows.",
        stacklevel=4,
    )
    scaler = Scaler.fitted(known, str(recording), columns.log_inputs)
    return np.array([scaler.offset, scaler.scale])
