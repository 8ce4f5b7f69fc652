"""Intervals and tests. A sample is a run's held-out mean, since its draws share one search."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from evorc.analysis.comparison.ranks import RankTest, outlying, rank_sum, signed_rank
from evorc.arrays import Array, Indices

ALPHA = 0.05
#: For a test. Two runs say next to nothing of the spread, and can agree closely by chance.
FEWEST_RUNS = 3
PAIRED, WELCH, UNTESTED = "paired t", "Welch t", "none"
#: Held-out means by seed.
Scores = Mapping[int, float]
_ROUNDING = 12  # scores that agree in so many digits are equal


class Difference(NamedTuple):
    """NaN stands for what cannot be worked out."""

    test: str
    runs: int
    reference_runs: int
    mean: float
    reference_mean: float
    difference: float
    low: float = math.nan
    high: float = math.nan
    hedges_g: float = math.nan
    t: float = math.nan
    df: float = math.nan
    p: float = math.nan


class Ranked(NamedTuple):
    """The same runs, seen in ways that one wild score cannot sway."""

    test: RankTest
    #: Their seeds.
    outliers: list[int]
    #: The t-test without them.
    difference: float
    p: float


def interval(values: Sequence[float]) -> tuple[float, float]:
    """Student's 95% interval of the mean. That of two values is valid, only wide."""
    count = len(values)
    if count < 2:
        return math.nan, math.nan
    half = stdtrit(count - 1, 1 - ALPHA / 2) * np.std(values, ddof=1) / math.sqrt(count)
    return np.mean(values) - half, np.mean(values) + half


def difference(scores: Scores, reference: Scores) -> Difference:
    """A two-sided t-test of `scores` minus `reference`.

    Runs of one seed share their random streams, and so any generated data. They are paired if
    the shared seeds are enough for a test and more than half of the smaller group's.
    """
    paired, *seeds = _seeds_to_test(scores, reference)
    a, b = map(_values, (scores, reference), seeds)
    return _t_test(a, b, paired)


def ranked(scores: Scores, reference: Scores) -> Ranked:
    """A rank test wherever `difference` makes a t-test, and paired where that is."""
    paired, *seeds = _seeds_to_test(scores, reference)
    a, b = map(_values, (scores, reference), seeds)
    if _t_test(a, b, paired).test == UNTESTED:
        return Ranked(RankTest(), [], math.nan, math.nan)
    # Of a typical score, or one wild one would round all the others into a tie.
    size = np.median([abs(score) for score in (*a, *b) if score])
    if paired:
        gaps = np.round((a - b) / size, _ROUNDING)
        test, far_a = signed_rank(gaps), outlying(gaps, FEWEST_RUNS)
        far_b = far_a
    else:
        x, y = (np.round(side / size, _ROUNDING) for side in (a, b))
        test, far_a, far_b = rank_sum(x, y), outlying(x, FEWEST_RUNS), outlying(y, FEWEST_RUNS)
    outliers = np.union1d(seeds[0][far_a], seeds[1][far_b]).tolist()
    rest = _t_test(a[~far_a], b[~far_b], paired)
    p = rest.p
    if rest.test == UNTESTED:  # the rest have no spread, so they agree or else differ for certain
        p = float(round(rest.difference / size, _ROUNDING) == 0)
    return Ranked(test, outliers, rest.difference, p)


def holm(p: Sequence[float] | Array) -> Array:
    """Holm's adjusted p-values. NaN stays NaN, and is not counted as a test."""
    given = np.array(p, float)
    order = np.argsort(given)[: np.count_nonzero(~np.isnan(given))]
    scaled = given[order] * np.arange(len(order), 0, -1)
    given[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return given


def _seeds_to_test(scores: Scores, reference: Scores) -> tuple[bool, Indices, Indices]:
    """Whether they are paired, and those of each side."""
    shared = sorted(scores.keys() & reference.keys())
    paired = len(shared) >= FEWEST_RUNS and 2 * len(shared) > min(len(scores), len(reference))
    own, other = (np.array(shared if paired else sorted(side)) for side in (scores, reference))
    return paired, own, other


def _values(scores: Scores, seeds: Indices) -> Array:
    return np.array([scores[seed] for seed in seeds], float)


def _t_test(a: Array, b: Array, paired: bool) -> Difference:
    gap = a.mean() - b.mean()
    untested = Difference(UNTESTED, len(a), len(b), a.mean(), b.mean(), gap)
    if min(len(a), len(b)) < FEWEST_RUNS:
        return untested
    error = (a - b).std(ddof=1) / math.sqrt(len(a)) if paired else math.sqrt(_noise(a) + _noise(b))
    # Scores at a floor or a ceiling differ by rounding alone, which would make any gap certain.
    if error <= 10**-_ROUNDING * max(abs(a).max(), abs(b).max()):
        return untested
    df: float = len(a) - 1
    if not paired:
        df = 1 / sum((_noise(side) / error**2) ** 2 / (len(side) - 1) for side in (a, b))
    half, t = stdtrit(df, 1 - ALPHA / 2) * error, gap / error
    return untested._replace(
        test=PAIRED if paired else WELCH,
        low=gap - half,
        high=gap + half,
        hedges_g=_hedges_g(a, b),
        t=t,
        df=df,
        p=2 * stdtr(df, -abs(t)),
    )


def _noise(values: Array) -> float:
    """The variance of their mean."""
    return values.var(ddof=1) / len(values)


def _hedges_g(a: Array, b: Array) -> float:
    """In pooled deviations of the runs, paired or not, so that all rows have one scale."""
    df = len(a) + len(b) - 2
    pooled = math.sqrt((len(a) * a.var() + len(b) * b.var()) / df)
    return (1 - 3 / (4 * df - 1)) * (a.mean() - b.mean()) / pooled
