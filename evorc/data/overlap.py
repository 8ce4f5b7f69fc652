"""Refuse held-out data that the search has seen."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evorc.arrays import Array
from evorc.data.recordings import Recording
from evorc.errors import InputError
from evorc.wording import counted

_WINDOW = 16
_FEWEST_VALUES = 8
#: Public sets of short sequences have the odd twin.
_TOLERATED_TWINS = 0.05


def check_apart(main: list[Recording], test: list[Recording], washout: int) -> list[str]:
    """Raise `InputError` if scored rows of `test` are in `main`; return warnings for less."""
    seen = {one.values.tobytes() for one in main}
    twins = [one for one in test if one.values.tobytes() in seen]
    if len(twins) > _TOLERATED_TWINS * len(test):
        raise InputError(f"{twins[0]} repeats the data of task.file. Give a separate test_file.")
    keys, counts = np.unique(
        np.concatenate([_keys(one.values) for one in main]), return_counts=True
    )
    # A stretch that `main` itself repeats, as a periodic signal does, proves no copying.
    keys = keys[counts == 1]
    others = [one for one in test if one.values.tobytes() not in seen]
    own = [_keys(one.values[washout:]) for one in others]
    shared = np.isin(np.concatenate(own), keys)
    for one, found in zip(others, np.split(shared, np.cumsum([*map(len, own)])), strict=False):
        rows = np.flatnonzero(found) + washout
        # Levels or counts can match for a few rows by chance, but not for long.
        if _is_run(rows) or any(_varied(one.values, row) for row in rows[:200]):
            raise InputError(
                f"{one}, from line {one.lines[rows[0]]}: about {len(rows) + _WINDOW - 1:,} rows "
                "are in task.file too, so their score would not be held out. Remove them from "
                "one of the files, or leave test_file out."
            )
    known = counted(len(twins), "test sequence is", "test sequences are")
    return [f"{known} in task.file too."] * bool(twins)


def _keys(values: Array) -> np.ndarray:
    """A hash of each run of rows."""
    if len(values) < _WINDOW:
        return np.empty(0, np.uint64)
    odd = np.random.default_rng(0).integers(
        1 << 62, size=_WINDOW + values.shape[1], dtype=np.uint64
    )
    odd = 2 * odd + 1
    # Single precision, so that a copy still matches after it was saved with fewer digits.
    with np.errstate(over="ignore"):
        bits = (values.astype(np.float32) + 0).view(np.uint32).astype(np.uint64)
    return sliding_window_view(bits @ odd[_WINDOW:], _WINDOW) @ odd[:_WINDOW]


def _varied(values: Array, row: int) -> bool:
    """Whether chance could not give this run of rows twice, as it can a few counts or levels."""
    return len(np.unique(np.nan_to_num(values[row : row + _WINDOW]), axis=0)) >= _FEWEST_VALUES


def _is_run(rows: np.ndarray) -> bool:
    span = 4 * _WINDOW
    return bool((rows[span:] - rows[:-span] == span).any())
