"""Floors and ceilings that targets do not pass, as a panel's power does not fall below zero."""

from collections.abc import Sequence

import numpy as np

from evorc.arrays import Array
from evorc.errors import InputError, suggestion

#: A setting: one value for all the targets, or one for each that it names.
Stop = float | dict[str, float] | None
SIDES = ("floor", "ceiling")
_FEWEST_ROWS, _FEWEST_VISITS = 8, 3


def resting_values(series: Sequence[Array]) -> dict[str, float]:
    """The floor and the ceiling at which one target rests, if it does. NaN marks a gap."""
    known = [values[~np.isnan(values)] for values in series]
    distinct, counts = np.unique(np.concatenate(known), return_counts=True)
    found = {}
    for side, end, inward in zip(SIDES, (0, -1), (1, -2), strict=True) if len(distinct) > 1 else ():
        value, visits = distinct[end], 0
        reached = [own for values in known if (own := values == value).any()]
        for own in reached:
            visits += int((np.diff(own * 1, prepend=0) > 0).sum())
        # The extreme of rounded values repeats too, but less often than its neighbour does.
        piled_up = counts[end] > max(2 * counts[inward], counts.sum() / 200)
        common = piled_up and 2 * len(reached) > len(known)
        if counts[end] >= _FEWEST_ROWS and visits >= _FEWEST_VISITS and (value == 0 or common):
            found[side] = float(value)
    return found


def stops_of(floor: Stop, ceiling: Stop, targets: list[str]) -> list[list[float | None]]:
    """The floor and the ceiling of each target; nothing if none has either."""
    sides = []
    for side, given in zip(SIDES, (floor, ceiling), strict=True):
        named = given if isinstance(given, dict) else dict.fromkeys(targets, given)
        for name in named.keys() - set(targets):
            raise InputError(f'task.{side}: "{name}" is no target. {suggestion(name, targets)}')
        sides.append([named.get(name) for name in targets])
    stops = [list(pair) for pair in zip(*sides, strict=True)]
    if any(low is not None and high is not None and low >= high for low, high in stops):
        raise InputError("task.floor must lie below task.ceiling. Correct one of them.")
    return stops if any(pair != [None, None] for pair in stops) else []
