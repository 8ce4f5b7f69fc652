"""Recognise the rows that a model was made from, in a file that goes on after them."""

from collections.abc import Iterable, Mapping

import numpy as np

from evorc.arrays import Array

_WINDOW, _NEAR_AN_END = 32, 500
#: A window with fewer different rows may come again by chance.
_TELLING_ROWS = 4
_ODD = np.uint64(0x9E3779B97F4A7C15)


def landmarks(sequences: Iterable[Array]) -> dict[str, int]:
    """A digest of each one's first and last telling window, and the rows that follow that.

    A sequence without such a window, being short or of few levels, has a digest of all its rows.
    """
    found: dict[str, int] = {}
    for values in sequences:
        own = {}
        for start, direction in ((0, 1), (max(len(values) - _NEAR_AN_END, 0), -1)):
            rows, windows = _digests(values[start : start + _NEAR_AN_END])
            for k in range(len(windows))[::direction]:
                if len(set(rows[k : k + _WINDOW].tolist())) >= _TELLING_ROWS:
                    own[f"{windows[k]:016x}"] = len(values) - start - k - _WINDOW
                    break
        found |= own or _whole_mark(values)
    return found


def rows_seen(sequences: Iterable[Array], marks: Mapping[str, int]) -> list[int]:
    """For each sequence, how many of its first rows lie before the end of a marked one."""
    known, counts = np.array([int(mark, 16) for mark in marks], np.uint64), []
    for values in sequences:
        rows, windows = _digests(values)
        windows, first = np.unique(windows, return_index=True)
        met = np.isin(windows, known)
        ends = [
            k + _WINDOW + marks[f"{one:016x}"]
            for one, k in zip(windows[met], first[met].tolist(), strict=True)
        ]
        ends += (np.flatnonzero(np.isin(_beginnings(rows), known)) + 1).tolist()
        counts.append(min(max(ends, default=0), len(values)))
    return counts


def _whole_mark(values: Array) -> dict[str, int]:
    rows = _digests(values)[0]
    changes = np.count_nonzero(rows[1:] != rows[:-1])
    telling = len(np.unique(rows)) >= _TELLING_ROWS or changes >= _WINDOW // 2
    return {f"{_beginnings(rows)[-1]:016x}": 0} if telling else {}


def _beginnings(rows: np.ndarray) -> np.ndarray:
    """A digest of the first row, of the first two, and so on."""
    return np.cumsum(((rows ^ (rows >> np.uint64(32))) + _ODD) * np.full_like(rows, _ODD).cumprod())


def _digests(values: Array) -> tuple[np.ndarray, np.ndarray]:
    """Of each row, and of each window of rows. The sums wrap around."""
    bits = np.ascontiguousarray(np.nan_to_num(values) + 0.0).view(np.uint64)
    rows = _mixed((bits ^ (bits >> np.uint64(32))).T)
    if len(rows) < _WINDOW:
        return rows, rows[:0]
    return rows, _mixed(np.lib.stride_tricks.sliding_window_view(rows, _WINDOW).T)


def _mixed(parts: np.ndarray) -> np.ndarray:
    total = np.zeros(parts.shape[1], np.uint64)
    for part in parts:
        total = (total + part) * _ODD
    return total
