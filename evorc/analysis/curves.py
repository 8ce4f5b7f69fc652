"""Scores by generation, without the jumps that only come from the data they were measured on."""

import math

import numpy as np
import pandas as pd

from evorc.analysis.caching import once_for_a_run
from evorc.search.run import Run

_SCORES = ["best", "median", "lower_quartile", "upper_quartile"]


def turn_of(run: Run) -> int:
    """After how many generations every fold has validated equally often."""
    if run.manifest.told:
        return 1
    folds = run.manifest.folds or run.settings["task"].get("folds", 1)
    return folds // math.gcd(folds, run.settings["search"]["repeats"])


@once_for_a_run
def steady(run: Run) -> pd.DataFrame:
    """`run.generations`, with each score the mean over the turn of the folds that ends there.

    No mean spans a gap in the log or a growth of the data, so the scores just after are NaN. A log
    that holds no whole turn is left as it is.
    """
    log = run.generations.copy()
    if (turn := turn_of(run)) == 1:
        return log
    stretches = log[_SCORES].groupby(stretch_numbers(log.generation, log.data_share))
    means = stretches.transform(lambda scores: scores.rolling(turn).mean())
    if means.best.notna().any():
        log[_SCORES] = means
        stages = log.groupby("data_share").best
        best = stages.cummax() if run.metric.maximize else stages.cummin()
        log["best_so_far"] = best.groupby(log.data_share).ffill()
    return log


def is_smoothed(run: Run) -> bool:
    """A whole turn leaves the generations before its end without a score."""
    return turn_of(run) > 1 and pd.isna(steady(run).best.iloc[:1]).any()


def stretch_numbers(generation: pd.Series, *levels: pd.Series) -> np.ndarray:
    """Rows share a number while the generations follow each other and no level changes."""
    steps = np.column_stack([generation - np.arange(len(generation)), *levels])
    return np.cumsum((np.diff(steps, axis=0, prepend=steps[:1]) != 0).any(axis=1))


def caption_of(*runs: Run) -> str:
    """What a reader of these runs' learning curves must know, after a space."""
    words = ""
    if any(map(is_smoothed, runs)):
        words += " The data's folds take turns to validate, so curves are means over a whole turn."
    if any(steady(run).data_share.min() < 1 for run in runs):
        words += " A curve breaks where the data grows: scores on different shares do not compare."
    return words
