"""Floors and ceilings that targets do not pass, as a panel's power does not fall below zero."""

from collections.abc import Sequence

import numpy as np

from evorc.arrays import Array
from evorc.data.recordings import Recording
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
            # A start is no visit: experiments begin at rest, and could go either way from it.
            visits += int((own[1:] & ~own[:-1]).sum())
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


def passed_stops(recording: Recording, targets: list[int], stops: Array | None) -> list[str]:
    """Warnings, if those columns pass a model's `stops` (2, outputs)."""
    if stops is None or not targets:
        return []
    values, own = recording.values[:, targets], stops[:, : len(targets)]
    return [
        f"{recording}, line {recording.lines[row]}: {values[row, k]:.6g} lies past the model's "
        f"{side} of {stop[k]:.6g}, which no output passes. If that is no {side}, remove "
        f"task.{side} from the study and run it again."
        for side, stop, past in zip(SIDES, own, (values < own[0], values > own[1]), strict=True)
        for row, k in np.argwhere(past)[:1]
    ]
