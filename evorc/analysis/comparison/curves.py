"""Learning curves over the runs of a group."""

from typing import NamedTuple

import numpy as np

from evorc.analysis.comparison.groups import Group
from evorc.analysis.curves import steady
from evorc.arrays import Array
from evorc.search.run import Run

_MOST_POINTS = 300


class Curve(NamedTuple):
    """The quartiles, over runs, of the best fitness so far."""

    runs: int
    evaluations: Array
    lower: Array
    median: Array
    upper: Array
    data_share: Array


def curve_of(group: Group) -> Curve | None:
    """Every point is of the same runs, or the median would jump where one of them ends.

    A finished run keeps its last value, and an unfinished one ends the curve.
    """
    logs = [log for run in group.searches if len(log := _best_so_far(run))]
    if not logs:
        return None
    first = max(log[0, 0] for log in logs)
    last = (max if group.counted else min)(log[-1, 0] for log in logs)
    grid = np.unique(np.concatenate([log[:, 0] for log in logs]))
    grid = grid[(first <= grid) & (grid <= last)]
    if not len(grid):
        return None
    grid = grid[np.unique(np.linspace(0, len(grid) - 1, _MOST_POINTS).round().astype(int))]
    values, shares = np.transpose(
        [log[np.searchsorted(log[:, 0], grid, "right") - 1, 1:] for log in logs], (2, 0, 1)
    )
    lower, median, upper = np.percentile(values, [25, 50, 75], axis=0)
    return Curve(len(logs), grid, lower, median, upper, shares.min(axis=0))


def _best_so_far(run: Run) -> Array:
    return steady(run)[["evaluations", "best_so_far", "data_share"]].dropna().to_numpy(float)
