"""Learning curves over the runs of a group."""

from typing import NamedTuple

import numpy as np

from evorc.analysis.comparison.groups import Group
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


def curve_of(group: Group) -> Curve | None:
    """Of the finished runs or, while there is none, of those that have begun.

    Every point is of the same runs, or the median would jump where one of them ends. A finished
    run keeps its last value, and an unfinished one ends the curve.
    """
    begun = [entry for entry in group.entries if entry.state in ("running", "stopped")]
    logs = [log for entry in group.counted or begun if len(log := _best_so_far(entry.run))]
    if not logs:
        return None
    first = max(log[0, 0] for log in logs)
    last = (max if group.counted else min)(log[-1, 0] for log in logs)
    grid = np.unique(np.concatenate([log[:, 0] for log in logs]))
    grid = grid[(first <= grid) & (grid <= last)]
    if not len(grid):
        return None
    grid = grid[np.unique(np.linspace(0, len(grid) - 1, _MOST_POINTS).round().astype(int))]
    values = [log[np.searchsorted(log[:, 0], grid, "right") - 1, 1] for log in logs]
    return Curve(len(logs), grid, *np.percentile(values, [25, 50, 75], axis=0))


def _best_so_far(run: Run) -> Array:
    """Rows of evaluations and fitness. Unlike `run.generations`, this keeps no log in memory."""
    rows, evaluations = [], 0
    for record, best in run.best_so_far():
        evaluations += sum(len(candidate.scores) for candidate in record.candidates)
        if best is not None:
            rows.append((evaluations, best))
    return np.array(rows, float)
