"""Rank tests, and the outliers that call for them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evorc.arrays import Array

SIGNED_RANK, RANK_SUM = "Wilcoxon signed-rank", "Mann-Whitney U"
# Up to these a p-value is exact. With ties, that takes going through every arrangement.
_MOST_RUNS, _MOST_ARRANGEMENTS = 50, 20_000
#: The chance that the farthest of some normal values is taken for an outlier.
_FALSE_OUTLIERS = 0.01


class RankTest(NamedTuple):
    name: str = "none"
    #: From -1, if the reference ranks higher throughout, to 1.
    biserial: float = math.nan
    p: float = math.nan
    #: The lowest p that so many runs can give.
    floor: float = math.nan


def signed_rank(gaps: Array) -> RankTest:
    """Two-sided. Gaps of zero are left out."""
    from scipy import stats

    floor, gaps = 2 * 0.5 ** len(gaps), gaps[gaps != 0]
    if len(gaps) < 2:
        return RankTest(SIGNED_RANK, np.sign(gaps).sum(), 1.0, floor)
    ranks = stats.rankdata(abs(gaps))
    enumerated = len(set(ranks)) < len(ranks) and 2 ** len(ranks) <= _MOST_ARRANGEMENTS
    method = stats.PermutationMethod(_MOST_ARRANGEMENTS) if enumerated else "auto"
    p = stats.wilcoxon(gaps, method=method).pvalue
    return RankTest(SIGNED_RANK, np.sign(gaps) @ ranks / ranks.sum(), p, floor)


def rank_sum(a: Array, b: Array) -> RankTest:
    """Two-sided."""
    from scipy import stats

    count = len(a) + len(b)
    arrangements, method = math.comb(count, len(a)), "asymptotic"
    if len({*a, *b}) == count and max(len(a), len(b)) <= _MOST_RUNS:
        method = "exact"
    elif arrangements <= _MOST_ARRANGEMENTS:
        method = stats.PermutationMethod(_MOST_ARRANGEMENTS)
    u, p = stats.mannwhitneyu(a, b, method=method)
    return RankTest(RANK_SUM, 2 * u / (len(a) * len(b)) - 1, p, 2 / arrangements)


def outlying(values: Array, fewest_left: int) -> NDArray[np.bool_]:
    """Up to a third of them, if they lie outside a prediction interval of the rest."""
    from scipy import stats

    count, distance = len(values), abs(values - np.median(values))
    # The most first, since one outlier among the rest would hide another.
    for left in range(max(fewest_left, count - count // 3), count):
        far = distance >= np.sort(distance)[left]
        if len(rest := values[~far]) == left:
            # Any such set of them might have been the farthest.
            level = _FALSE_OUTLIERS / (count * (count - left) ** 2)
            reach = stats.t.isf(level / 2, left - 1) * rest.std(ddof=1) * math.sqrt(1 + 1 / left)
            if (abs(values[far] - rest.mean()) > reach).all():
                return far
    return np.zeros(count, bool)
