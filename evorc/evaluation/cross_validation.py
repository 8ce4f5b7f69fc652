"""The penalty that `RidgePath` would choose, for a fraction of the work of its singular values."""

import numpy as np

from evorc.arrays import Array
from evorc.jit import bare_kernel
from evorc.readouts.householder import bidiagonal
from evorc.readouts.ridge import GRID


def cross_validated(upper: Array, explained: Array, left: Array, each: Array, rows: int) -> float:
    """From R and Q'y of centred columns of norm 1, and the share of each target that is `left`."""
    diagonal, above, explained = bidiagonal(upper / np.sqrt(each), explained)
    added, unused = found = np.zeros((2, len(GRID)))
    room = np.zeros((3, len(each) + 1))
    _add_shrinkage(diagonal, above, explained.copy(), np.array(GRID), room, found)
    error = max(left.mean(), 1e-15) + added / len(left)
    freedom = np.maximum(rows - 1 - len(each) + unused, 1e-3)
    return GRID[np.argmin(error / freedom**2)]


@bare_kernel
def _add_shrinkage(
    diagonal: Array, above: Array, explained: Array, penalties: Array, room: Array, found: Array
) -> None:
    """For each penalty p, the error that it adds and the degrees of freedom that it leaves.

    With M = p (B B' + p)^-1, those are |M explained|² and M's trace. The pivots of B B' + p are
    written as sums of positive parts, so that none cancels. The trace is p times the slope in p of
    their logarithms' sum.
    """
    count, pivots, links, solved = len(diagonal), room[0], room[1], room[2]
    pivots[count] = 1
    for k in range(len(penalties)):
        penalty = penalties[k]
        excess = slope = below = 0.0
        for i in range(count - 1, -1, -1):
            links[i] = above[i] * below / pivots[i + 1]
            excess = penalty + above[i] * above[i] * excess / pivots[i + 1]
            slope = 1 + links[i] * links[i] * slope
            pivots[i], below = diagonal[i] * diagonal[i] + excess, diagonal[i]
            found[1, k] += penalty * slope / pivots[i]
        for p in range(explained.shape[1]):
            for i in range(count - 1, -1, -1):
                solved[i] = explained[i, p] - links[i] * solved[i + 1]
            carried = 0.0
            for i in range(count):
                error = penalty * solved[i] / pivots[i] - carried
                found[0, k] += error * error
                carried = links[i] * error
