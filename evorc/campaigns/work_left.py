"""How much work a driver has left, by which a campaign's drivers divide a cluster."""

from collections.abc import Sequence

import numpy as np

from evorc.search.stages import DrivenRun

#: The part of an evaluation that takes as long on a share of the data as on all of it, roughly.
_FIXED_PART = 0.2


def seconds_left(runs: Sequence[DrivenRun], waiting: int) -> float | None:
    """For one worker. Those `waiting` count as the average of the `runs` that have been timed.

    None until one has, and if any refines, since no generation shows how long that will take.
    """
    timed = [run for run in runs if run.progress.recent]
    if not timed or any(run.directory.refines for run in runs):
        return None
    left = sum(_seconds(run, run.progress.recent[-1].generation + 1) for run in timed)
    whole = float(np.mean([_seconds(run, 0) for run in timed]))
    return left + whole * (waiting + len(runs) - len(timed))


def _seconds(run: DrivenRun, first: int) -> float:
    """From the generation `first` to the end of its test."""
    search, recent, total = run.study.search, run.progress.recent, run.state.generations
    on_all_data = np.mean([one.evaluating / _cost(one.data_share) for one in recent])
    stages = np.diff(np.clip([0, *np.cumsum(search.growth), total], min(first, total), total))
    shares = 0.5 ** np.arange(len(stages))[::-1]
    last = search.finalists * search.finalist_repeats + run.study.test_draws
    generations = sum(count * _cost(share) for count, share in zip(stages, shares, strict=True))
    return float(on_all_data * (generations + last / (search.population * search.repeats)))


def _cost(data_share: float) -> float:
    return _FIXED_PART + (1 - _FIXED_PART) * data_share
