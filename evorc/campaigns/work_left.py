"""How much work a driver has left, by which a campaign's drivers divide a cluster."""

from collections.abc import Sequence

import numpy as np

from evorc.data.growth import cost, cost_of_generations
from evorc.search.stages import DrivenRun


def seconds_left(runs: Sequence[DrivenRun], waiting: int) -> float | None:
    """For one worker. Those `waiting` count as the average of the `runs` that have been timed.

    None until one has, and if any refines, since no generation shows how long that will take.
    """
    timed = [run for run in runs if run.progress.pace.timed]
    if not timed or any(run.directory.refines for run in runs):
        return None
    left = sum(_seconds(run, run.progress.pace.done) for run in timed)
    whole = float(np.mean([_seconds(run, 0) for run in timed]))
    return left + whole * (waiting + len(runs) - len(timed))


def _seconds(run: DrivenRun, first: int) -> float:
    """From the generation `first` to the end of its test."""
    search, pace = run.study.search, run.progress.pace
    generations = cost_of_generations(search.growth, first, run.state.generations)
    last = search.finalists * search.finalist_repeats + run.study.test_draws
    generations += last / (search.population * search.repeats)
    return generations * pace.seconds / cost(pace.data_share)
