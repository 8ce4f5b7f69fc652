"""A run is a list of stages. Each does what the directory lacks, and stores it there.

So a driver always goes through the whole list, and a kill between two stages loses nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

from evorc.evaluation.held_out import held_out
from evorc.evaluation.steps import Steps
from evorc.runs.directory import RunDirectory
from evorc.runs.records import State
from evorc.search import champion
from evorc.search.loop import SearchLoop
from evorc.search.progress import Progress
from evorc.search.rescoring import check_scores
from evorc.study.definition import Study


@dataclass
class Work:
    """One run, in the hands of the driver that holds its lock."""

    study: Study
    directory: RunDirectory
    progress: Progress
    state: State  # stored after the last stage
    extending: bool

    def steps(self) -> Steps[None]:
        for stage in STAGES:
            yield from stage(self)
        self.directory.write_state(self.state)


def evolve(work: Work) -> Steps[None]:
    """Replaying the log shows which generations are left, if any."""
    if work.directory.manifest.format == 1:
        yield from check_scores(work.study, work.directory)
    loop = SearchLoop(work.study, work.directory, work.progress)
    work.state = yield from loop.run(work.state.generations, work.extending)


def choose(work: Work) -> Steps[None]:
    if work.directory.champion() is None:
        chosen = yield from champion.choose(work.study, work.directory.log())
        if chosen is not None:
            work.directory.write_champion(chosen)


def test(work: Work) -> Steps[None]:
    chosen = work.directory.champion()
    if chosen is not None and chosen.held_out is None:
        chosen.held_out = yield from held_out(work.study, chosen.params, work.study.test_draws)
        work.directory.write_champion(chosen)


STAGES: list[Callable[[Work], Steps[None]]] = [evolve, choose, test]
