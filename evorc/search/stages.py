"""A run is a list of stages. Each does what the directory lacks, and stores it there.

So a driver always goes through the whole list, and a kill between two stages loses nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from evorc.evaluation.held_out import held_out
from evorc.evaluation.steps import Sharing, Steps, unshared
from evorc.refinement.record import RefinementRecord
from evorc.runs.directory import RunDirectory
from evorc.runs.records import State
from evorc.search import champion, refining
from evorc.search.leaders import Leaders
from evorc.search.loop import SearchLoop
from evorc.search.progress import Progress
from evorc.search.rescoring import check_scores
from evorc.study.definition import Study


@dataclass
class DrivenRun:
    """One run, in the hands of the driver that holds its lock."""

    study: Study
    directory: RunDirectory
    progress: Progress
    state: State  # stored after the last stage
    extending: bool
    sharing: Sharing = unshared
    leaders: Leaders = field(init=False)  # of the generations that `evolve` went through

    def steps(self) -> Steps[None]:
        for stage in STAGES:
            yield from stage(self)
        self.directory.write_state(self.state)


def evolve(run: DrivenRun) -> Steps[None]:
    """Replaying the log shows which generations are left, if any."""
    if run.directory.manifest.format == 1:
        yield from check_scores(run.study, run.directory)
    loop = SearchLoop(run.study, run.directory, run.progress)
    run.leaders = loop.leaders
    # A search that met its time limit goes on, but that would replace the champion.
    out_of_time = bool(run.study.search.time_limit) and _awaits_refinement(run.directory)
    run.state = yield from loop.run(
        run.state.generations, run.extending, out_of_time and not run.extending
    )


def choose(run: DrivenRun) -> Steps[None]:
    if run.directory.champion() is None:
        run.leaders.catch_up(run.directory)
        chosen = yield from champion.choose(run.study, run.leaders, run.sharing)
        if chosen is not None:
            run.directory.write_champion(chosen)


def refine(run: DrivenRun) -> Steps[None]:
    """Its record is stored after each round, and its result in the champion."""
    study, directory, chosen = run.study, run.directory, run.directory.champion()
    if chosen is None or not directory.refines:
        return
    record = directory.refinement(chosen)
    if chosen.refined and (record.members or not chosen.refined.members):
        return

    def on_round(record: RefinementRecord) -> None:
        directory.write_refinement(record)
        done = max(start.curve[-1][0] for start in record.starts if start.curve)
        total, generations = study.refine.steps_or_usual, run.state.generations
        directory.write_state(
            State(generations=generations, reason=f"refining, step {done}/{total}")
        )
        run.progress.refined(done, total, [one.fitness for one in record.starts])

    directory.write_refinement(record)
    yield from refining.descend(study, chosen.params, record, on_round)
    chosen.refined, model = yield from refining.conclude(study, chosen.params, record)
    directory.write_refinement(record)
    chosen.model = None
    if chosen.held_out:  # which may hold the scores of a refined model that was lost
        chosen.held_out.pop("refined", None)
    directory.write_champion(chosen, model)


def test(run: DrivenRun) -> Steps[None]:
    chosen = run.directory.champion()
    if chosen is None:
        return
    if chosen.held_out is None:
        chosen.held_out = yield from held_out(
            run.study, chosen.params, run.study.test_draws, run.sharing
        )
        run.directory.write_champion(chosen)
    if chosen.refined and "refined" not in chosen.held_out:
        chosen.held_out |= yield from refining.tested(
            run.study, chosen, run.directory, run.study.test_draws
        )
        run.directory.write_champion(chosen)


def _awaits_refinement(directory: RunDirectory) -> bool:
    chosen = directory.champion()
    if chosen is None or "refined" in (chosen.held_out or {}):
        return False
    return directory.stored_refinement(chosen) is not None


STAGES: list[Callable[[DrivenRun], Steps[None]]] = [evolve, choose, refine, test]
