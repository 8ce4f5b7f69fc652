"""The generation loop: ask, evaluate, log, tell."""

import time
import warnings
from collections import Counter

import numpy as np

from evorc.arrays import Array
from evorc.data.growth import data_share
from evorc.errors import option
from evorc.evaluation.outcomes import Outcome, aggregate
from evorc.evaluation.steps import Steps
from evorc.optimizers import OPTIMIZERS
from evorc.optimizers.base import Search
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Candidate, Ending, Generation, State
from evorc.search.leaders import Leaders
from evorc.search.progress import Progress
from evorc.spaces.space import Params, Space
from evorc.study.seeds import Draw, Purpose
from evorc.wording import counted

_HOPELESS_GENERATIONS = 10


class GenerationLoop:
    """Replays the logged generations and computes the others. A subclass finds the scores."""

    def __init__(
        self, space: Space, search: Search, seed: int, directory: RunDirectory, progress: Progress
    ) -> None:
        self._space, self._search = space, search
        self._directory, self.progress = directory, progress
        self._metric = directory.manifest.metric
        self.leaders = Leaders(search.finalists, self._metric)
        sequence = Draw(Purpose.OPTIMIZER).sequence(seed)
        self._optimizer = OPTIMIZERS[search.optimizer](space, search, sequence)
        self._unwritten: Generation | None = None
        self._unmatched: list[int] = []

    def run(self, total: int, extending: bool, out_of_time: bool = False) -> Steps[State]:
        """Go on to `total` generations or an earlier stop, and give the state of the finished run.

        When `extending`, a stop that the log already met does not hold, unless it is convergence.
        With `out_of_time`, the time limit still holds where the log ends.
        """
        search, logged = self._search, set(self._directory.logged())
        last_logged = max(logged, default=-1)
        deadline, all_failed = time.monotonic() + (search.time_limit or np.inf), 0
        ending, reason = Ending.GENERATIONS, f"reached {counted(total, 'generation')}"
        for number in range(total):
            record = (
                self._replay(number) if number in logged else (yield from self._compute(number))
            )
            self.leaders.add(record)
            all_failed = all_failed + 1 if record.best is None else 0
            if last_logged <= number < total - 1 and (converged := self._optimizer.finished()):
                ending, reason = Ending.CONVERGED, converged
                if extending and number == last_logged:
                    self.progress.say(
                        "The search has converged, so it is not extended. To search on from its "
                        f"champion, start a new run with {option('from')} {self._directory.path}."
                    )
                break
            if number < last_logged + extending or number + 1 == total:
                continue
            if all_failed >= _HOPELESS_GENERATIONS:
                ending = Ending.NO_SCORES
                reason = f"every candidate of {all_failed} generations failed. {record.notes[-1]}"
            elif self._meets_target(record):
                ending, reason = Ending.TARGET, f"reached the target {search.target:g}"
            elif out_of_time or (number not in logged and time.monotonic() > deadline):
                ending = Ending.TIME_LIMIT
                reason = f"reached the time limit of {search.time_limit:g} s"
            else:
                continue
            break
        yield from self._outcomes([], [])
        self._report_unmatched()
        return State(generations=total, finished=True, ending=ending, reason=reason)

    def _meets_target(self, record: Generation) -> bool:
        target, loss = self._search.target, self._metric.loss
        return target is not None and record.data_share == 1 and loss(record.best) <= loss(target)

    def _replay(self, number: int) -> Generation:
        record = self._directory.generation(number)
        losses = record.losses(self._metric, self._search.objectives)
        if not self._optimizer.replay(record.genotypes(), losses, record.optimizer):
            self._unmatched.append(number)
        self.progress.replayed(record)
        return record

    def _report_unmatched(self) -> list[str]:
        """Warn of replayed generations that missed their logged state, and give the log's note."""
        numbers, self._unmatched = self._unmatched, []
        if not numbers:
            return []
        note = (
            "The replay does not match the optimiser's logged state in "
            f"{counted(len(numbers), 'generation')}, first in generation {numbers[0]}. The search "
            "goes on from the logged mean and step size, but not as an unbroken run would."
        )
        warnings.warn(
            f"{self._directory.path}: {note} For a result that can be repeated, start a new run.",
            stacklevel=2,
        )
        return [note]

    def _propose(self, number: int) -> Array:
        return self._optimizer.ask()

    def _compute(self, number: int) -> Steps[Generation]:
        space, search = self._space, self._search
        started, notes = time.monotonic(), self._report_unmatched()
        genotypes = self._propose(number)
        genes = space.values_of_each(genotypes)
        draws = [Draw(Purpose.SEARCH, number, repeat) for repeat in range(search.repeats)]
        outcomes = iter((yield from self._outcomes(list(map(space.params, genes)), draws)))
        candidates = [
            self._candidate(genotype, values, [next(outcomes) for _ in draws])
            for genotype, values in zip(genotypes, genes, strict=True)
        ]
        losses = [self._metric.loss(candidate.fitness) for candidate in candidates]
        scored = [candidate.fitness for candidate in candidates if candidate.fitness is not None]
        best = int(np.argmin(losses))
        record = Generation(
            generation=number,
            seconds=0.0,
            best_candidate=best if scored else None,
            best=candidates[best].fitness,
            median=float(np.median(scored)) if scored else None,
            failed=len(candidates) - len(scored),
            optimizer={},
            notes=notes + self.progress.take_notes() + _remarks(candidates),
            data_share=data_share(search.growth, number),
            candidates=candidates,
        )
        self._optimizer.tell(genotypes, record.losses(self._metric, search.objectives))
        record.optimizer, record.seconds = self._optimizer.state(), time.monotonic() - started
        self._unwritten = record
        return record

    def _candidate(
        self, genotype: Array, genes: list[object], outcomes: list[Outcome]
    ) -> Candidate:
        fitness = aggregate(outcomes, self._search.aggregate, self._metric.maximize)
        candidate = Candidate(
            genotype=genotype.tolist(),
            genes=genes,
            fitness=fitness,
            scores=[outcome.score for outcome in outcomes],
            seconds=[round(outcome.seconds, 6) for outcome in outcomes],
            failures=[outcome.failure for outcome in outcomes],
            lost=[outcome.lost for outcome in outcomes],
        )
        if fitness is not None:
            values = [outcome.values for outcome in outcomes]
            if len(values[0]["outputs"]) > 1:
                candidate.outputs = np.mean([one["outputs"] for one in values], axis=0).tolist()
            candidate.costs = {
                name: sum(one["costs"][name] for one in values) / len(values)
                for name in values[0]["costs"]
            }
        return candidate

    def _outcomes(self, candidates: list[Params], draws: list[Draw]) -> Steps[list[Outcome]]:
        """Of each candidate on each draw. Meanwhile the generation that is unwritten is written."""
        raise NotImplementedError

    def _write(self, record: Generation) -> None:
        self._directory.write_generation(record)
        self.progress.computed(record)
        for remark in _remarks(record.candidates):
            self.progress.say(remark)


def _remarks(candidates: list[Candidate]) -> list[str]:
    """Why a generation gave the optimiser nothing to go by."""
    scored = [one.fitness for one in candidates if one.fitness is not None]
    if not scored:
        reasons = Counter(reason for one in candidates for reason in one.failures if reason)
        return [f"Every candidate failed, most often because: {reasons.most_common(1)[0][0]}."]
    if len(scored) == len(candidates) and len(set(scored)) == 1:
        return [f"Every candidate scored {scored[0]:g}, so selection was random."]
    return []
