"""Notice the codes that stand for missing values, and fill gaps."""

import re
from typing import NamedTuple

import numpy as np

from evorc.arrays import Array
from evorc.errors import InputError

_USUAL_CODE = re.compile(
    r"-?9{2,}(\.9+)?0*|-9\.9+|-(6{3,}|7{3,}|8{3,})(\.\d+)?|-[1-9]0{2,}|-?3276[678]|6553[45]"
    r"|-?2\.147484e\+09|-?[\d.]+e\+[23]\d+"
)
_FEWEST_OTHERS = 8


class Code(NamedTuple):
    value: float
    rows: int
    #: Whether it has the looks of a code too. If not, it only stands out.
    usual: bool


def find_code(values: Array) -> Code | None:
    """An exact value that lies apart from a column's measurements, as -999 does."""
    known = values[np.isfinite(values)]
    distinct, counts = np.unique(known, return_counts=True)
    ends = {*range(min(3, len(distinct))), *range(max(0, len(distinct) - 3), len(distinct))}
    usual = [k for k in sorted(ends) if _USUAL_CODE.fullmatch(f"{distinct[k]:.7g}")]
    others = np.delete(distinct, usual)
    if len(others) < _FEWEST_OTHERS:
        return None
    for k in usual:
        gap, tail = _apart(distinct[k], others)
        if gap > (3 * tail if counts[k] > 1 else 3 * np.ptp(others)):
            return Code(distinct[k], counts[k], True)
    for k in (0, -1):
        others = np.delete(distinct, k)
        only_negative = distinct[k] in (-1, -9) and others[0] >= 0 and len(others) > 30
        far = distinct[k] != 0 and _apart(distinct[k], others)[0] > 5 * np.ptp(others)
        if counts[k] > 2 and (only_negative or far):
            return Code(distinct[k], counts[k], False)
    return None


def _apart(value: float, others: Array) -> tuple[float, float]:
    """How far `value` is outside the sorted `others`, and how wide their nearest tail is."""
    inner = max(2, len(others) // 20)
    if value < others[0]:
        return others[0] - value, others[inner] - others[0]
    return value - others[-1], others[-1] - others[-1 - inner]


def fill_gaps(values: Array, how: str | float, place: str, before: Array) -> Array:
    """(steps, columns) without NaN, using the row `before` them, if any, but none after them."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    if len(before):
        return fill_gaps(np.vstack([before, values]), how, place, before[:0])[1:]
    if not isinstance(how, str):
        return np.where(gaps, how, values)
    filled, steps = values.copy(), np.arange(len(values))
    for column in np.flatnonzero(gaps.any(axis=0)):
        known = np.flatnonzero(~gaps[:, column])
        if not len(known):
            raise InputError(f"{place} has a column with no value to fill its gaps from. Add some.")
        if how == "interpolate":
            filled[:, column] = np.interp(steps, known, values[known, column])
        else:
            last = np.maximum(np.searchsorted(known, steps, side="right") - 1, 0)
            filled[:, column] = values[known[last], column]
    return filled
