"""A search that hands its candidates out and is told their scores, a call at a time.

All that lasts between calls is on disk, and each write leaves a state that a call can go on from.
"""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from evorc.arrays import Array
from evorc.evaluation.outcomes import Outcome
from evorc.evaluation.steps import Step, Steps, complete
from evorc.optimizers.base import Search
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Asked, Champion, Generation, State
from evorc.search.generations import GenerationLoop
from evorc.search.leaders import Leaders
from evorc.search.progress import Progress
from evorc.settings import parse
from evorc.spaces.space import Params
from evorc.study.seeds import Draw

_FAILURE = "it was told as a failure"


class _ToldLoop(GenerationLoop):
    """`proposal` is the generation that waits. Candidates that are `out` already stand in it."""

    out: Asked | None = None
    proposal = Asked(generation=-1)
    #: Whether the optimiser proposed other candidates than those that are out.
    overruled = False
    #: The time that the measurements took.
    seconds = 0.0

    def _propose(self, number: int) -> Array:
        genotypes, space = super()._propose(number), self._space
        if self.out and self.out.generation == number and self.out.genotypes:
            self.overruled = self.out.genotypes != genotypes.tolist()
            genotypes = np.array(self.out.genotypes)
        self.proposal = Asked(
            generation=number,
            candidates=[space.params(space.values(genotype)) for genotype in genotypes],
            genotypes=genotypes.tolist(),
        )
        return genotypes

    def _outcomes(self, candidates: list[Params], draws: list[Draw]) -> Steps[list[Outcome]]:
        record, self._unwritten = self._unwritten, None
        if record:
            self._write(record)
        return (yield Step([])) if candidates else []

    def _compute(self, number: int) -> Steps[Generation]:
        record = yield from super()._compute(number)
        record.seconds = self.seconds
        return record


class ToldSearch:
    """The caller holds the directory's lock during each call.

    It keeps its optimiser from one call to the next, and replays the log only if that has moved.
    """

    def __init__(self, directory: RunDirectory) -> None:
        self._directory, source = directory, str(directory.path / "run.json")
        self._search = parse(Search, directory.manifest.study["search"], source, "search")
        self._live: tuple[_ToldLoop, Steps[State], int] | None = None

    def prepare(self, total: int | None = None) -> Asked:
        """Work out what is to be asked next. `total` changes the number of generations."""
        directory = self._directory
        if total is not None:
            directory.check_total(total)
            directory.write_state(State(generations=total))
        with self._working():
            return self._publish(self._replay(directory.asked(), extending=total is not None))

    def tell(self, asked: Asked, scores: Sequence[float | None], notes: Sequence[str]) -> Asked:
        """Log the scores of what was `asked`, and return what is to be asked next."""
        seconds = max(0.0, time.time() - (asked.since or 0))
        values: dict[str, Any] = {"outputs": [], "costs": {}}
        each = seconds / len(scores)
        outcomes = [
            Outcome(one, values, _FAILURE if one is None else None, False, each) for one in scores
        ]
        with self._working():
            if asked.ending:
                total, why = self._directory.state().generations, asked.ended
                end = State(generations=total, finished=True, ending=asked.ending, reason=why)
                return self._publish(self._conclude(end, self._winner(outcomes)))
            if not self._is_at(asked):
                self._replay(asked, extending=True)  # it was asked, so no stop holds before it
            assert self._live is not None
            loop, steps, _ = self._live
            loop.seconds = seconds
            for note in notes:
                loop.progress.note(note)
            following = self._go_on(loop, steps, outcomes)
            # Optuna has learnt from its own proposals, and only the log has the true ones.
            return self._publish(self._replay(None, False) if loop.overruled else following)

    @contextmanager
    def _working(self) -> Iterator[None]:
        try:
            with threadpool_limits(1):  # as in a simulated search, so that a replay is exact
                yield
        except BaseException:
            self._live = None
            raise

    def _is_at(self, asked: Asked) -> bool:
        if self._live is None:
            return False
        loop, _, total = self._live
        same = loop.proposal.genotypes == asked.genotypes
        same &= loop.proposal.generation == asked.generation
        return same and total == self._directory.state().generations

    def _replay(self, out: Asked | None, extending: bool) -> Asked:
        directory, manifest = self._directory, self._directory.manifest
        total = directory.state().generations
        progress = Progress(manifest.metric, total, shown=False)
        loop = _ToldLoop(directory.space, self._search, manifest.study["seed"], directory, progress)
        loop.out = out
        self._live = loop, (steps := loop.run(total, extending)), total
        return self._go_on(loop, steps, None)

    def _go_on(self, loop: _ToldLoop, steps: Steps[State], outcomes: list[Outcome] | None) -> Asked:
        try:
            if outcomes is None:
                next(steps)
            else:
                steps.send(outcomes)
        except StopIteration as end:
            self._live = None
            return self._last_round(end.value)
        return loop.proposal

    def _last_round(self, end: State) -> Asked:
        """The finalists, if the study has any and they have not been told."""
        chosen = self._directory.champion() or self._best()
        if chosen is None or self._directory.champion() or self._search.finalists == 1:
            return self._conclude(end, chosen)
        step: Step = next(self._choosing())
        finalists = [job.params for job in step.jobs]  # type: ignore[attr-defined]
        order = self._turns(len(finalists))
        return Asked(
            generation=chosen.generations,
            candidates=[finalists[k] for k in order],
            ending=end.ending,
            ended=end.reason,
        )

    def _turns(self, count: int) -> list[int]:
        """The finalists take turns, so that an instrument's drift favours none of them."""
        return np.arange(count).reshape(-1, self._search.finalist_repeats).T.ravel().tolist()

    def _winner(self, outcomes: list[Outcome]) -> Champion | None:
        if all(outcome.failure for outcome in outcomes):
            warnings.warn(
                f"{self._directory.path}: every finalist failed, so the best candidate in the log "
                "is the champion.",
                stacklevel=2,
            )
            return self._best()
        by_job = [outcomes[k] for k in np.argsort(self._turns(len(outcomes)))]
        return complete(self._choosing(), lambda jobs: iter(by_job))

    def _conclude(self, end: State, chosen: Champion | None) -> Asked:
        directory = self._directory
        if chosen is not None:
            directory.write_champion(chosen)
        directory.write_state(end)
        return Asked(generation=len(directory.logged()), ending=end.ending, ended=end.reason)

    def _publish(self, following: Asked) -> Asked:
        if before := self._directory.asked():
            following.receipts = before.receipts
            if (before.round, before.candidates) == (following.round, following.candidates):
                following.since = before.since
        if following.candidates and self._directory.state().finished:
            self._directory.write_state(State(generations=self._directory.state().generations))
        self._directory.write_asked(following)
        return following

    # Only the end of a search needs a study, which is slow to import.

    def _choosing(self) -> Steps[Champion | None]:
        from evorc.lab.own_genes import BareStudy, OwnScore
        from evorc.search.champion import choose

        directory, stored = self._directory, self._directory.manifest.study
        goal = OwnScore(**directory.manifest.metric.model_dump())
        study = BareStudy.of(stored["name"], stored["seed"], goal, self._search, directory.space)
        leaders = Leaders(self._search.finalists, directory.manifest.metric, directory.log())
        return choose(study, leaders)

    def _best(self) -> Champion | None:
        from evorc.search.champion import best_told

        directory = self._directory
        return best_told(directory.log(), directory.manifest.metric, directory.space)
