"""Intervals and tests. A sample is a run's held-out mean, since its draws share one search."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from evorc.arrays import Array

ALPHA = 0.05
#: For a test. Two runs say next to nothing of the spread, and can agree closely by chance.
FEWEST_RUNS = 3
PAIRED, WELCH = "paired t", "Welch t"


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


def interval(values: Sequence[float]) -> tuple[float, float]:
    """Student's 95% interval of the mean. That of two values is valid, only wide."""
    count = len(values)
    if count < 2:
        return math.nan, math.nan
    half = stdtrit(count - 1, 1 - ALPHA / 2) * np.std(values, ddof=1) / math.sqrt(count)
    return np.mean(values) - half, np.mean(values) + half


def difference(scores: Mapping[int, float], reference: Mapping[int, float]) -> Difference:
    """A two-sided test of `scores` minus `reference`, each given by seed.

    Runs of one seed share their random streams, and so any generated data. They are paired if
    the shared seeds are enough for a test and more than half of the smaller group's.
    """
    shared = [seed for seed in scores if seed in reference]
    paired = len(shared) >= FEWEST_RUNS and 2 * len(shared) > min(len(scores), len(reference))
    a, b = (
        np.array([side[seed] for seed in (shared if paired else side)], float)
        for side in (scores, reference)
    )
    gap = a.mean() - b.mean()
    untested = Difference("none", len(a), len(b), a.mean(), b.mean(), gap)
    if min(len(a), len(b)) < FEWEST_RUNS:
        return untested
    error = (a - b).std(ddof=1) / math.sqrt(len(a)) if paired else math.sqrt(_noise(a) + _noise(b))
    # Scores at a floor or a ceiling differ by rounding alone, which would make any gap certain.
    if error <= 1e-12 * max(abs(a).max(), abs(b).max()):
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


def holm(p: Sequence[float]) -> Array:
    """Holm's adjusted p-values. NaN stays NaN, and is not counted as a test."""
    given = np.array(p, float)
    order = np.argsort(given)[: np.count_nonzero(~np.isnan(given))]
    scaled = given[order] * np.arange(len(order), 0, -1)
    given[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return given


def _noise(values: Array) -> float:
    """The variance of their mean."""
    return values.var(ddof=1) / len(values)


def _hedges_g(a: Array, b: Array) -> float:
    """In pooled deviations of the runs, paired or not, so that all rows have one scale."""
    df = len(a) + len(b) - 2
    pooled = math.sqrt((len(a) * a.var() + len(b) * b.var()) / df)
    return (1 - 3 / (4 * df - 1)) * (a.mean() - b.mean()) / pooled
