"""Count the calls that a study will make to a rig, and make the first."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from evorc.arrays import Array
from evorc.errors import InputError
from evorc.evaluation.baselines import Baseline, Nested
from evorc.evaluation.held_out import held_out
from evorc.evaluation.jobs import Evaluator, Job, Outcome, Score, Trial
from evorc.evaluation.steps import complete
from evorc.evaluation.workers import Compute, evaluating
from evorc.families.base import Family
from evorc.families.hardware import Hardware
from evorc.plugins import is_plugin
from evorc.reservoirs.base import Reservoir
from evorc.search.champion import finalist_count, floors, kept_start
from evorc.search.loop import capacity_job
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose


def try_rig(studies: Iterable[Study], compute: Compute) -> None:
    """One call, if there is a rig, so that a fault does not cost a whole search of them."""
    study = next((one for one in studies if one.rig), None)
    if study is None:
        return
    if study.needs_lone_worker and (compute.workers or 1) > 1:
        warnings.warn(
            f"{study.family.kind} takes one call at a time, so only one worker is used. If calls "
            "may overlap, set one_at_a_time = False in its reservoir's class.",
            stacklevel=3,
        )
    # By a worker like the search's, since only one process may be able to open the rig.
    with evaluating(study, Compute(1, compute.ray)) as evaluate:
        failure = next(evaluate([Trial()])).failure
    if failure:
        raise InputError(f"{study.family.kind} failed its trial, so nothing was started: {failure}")


def estimate_calls(study: Study) -> dict[str, Any]:
    """For `check`, which may not touch a rig: the calls of a run without failures or early end.

    The study's own jobs are rehearsed on a stand-in, so the count cannot part from the code.
    """
    search, start, rehearsal = study.search, study.space.start(), _Rehearsal(study)
    generations = range(search.generations)
    scoring = sum(
        rehearsal.calls_to_score(Draw(Purpose.SEARCH, number, repeat))
        for number in generations
        for repeat in range(search.repeats)
    )
    capacity = 0
    if study.capacity.enabled:
        capacity = sum(
            rehearsal.calls_for(capacity_job(study, start, number), Draw(Purpose.SEARCH, number))
            for number in generations
        )
    final = sum(
        rehearsal.calls_to_score(Draw(Purpose.FINAL, 0, repeat))
        for repeat in range(search.finalist_repeats)
    )
    parts = {
        "trial": 1,
        "search": search.population * scoring,
        "capacity": capacity,
        "finalists": (finalist_count(search) + len(floors(study, start) | kept_start(study)))
        * final,
        "test": rehearsal.calls_to_test(),
    }
    doubled = "each of search.restarts doubles the population, which the count of calls leaves out."
    return dict.fromkeys(("start_score", "seconds_per_evaluation", "seconds")) | {
        "calls": sum(parts.values()),
        "calls_by_part": parts,
        "warnings": [doubled] if search.restarts else [],
    }


class _StandIn(Reservoir):
    """It answers with noise."""

    one_at_a_time = False

    def __init__(self, nodes: int, inputs: int, calls: list[None]) -> None:
        self.nodes, self.inputs, self._calls = nodes, inputs, calls

    def run(self, u: ArrayLike) -> Array:
        self._calls.append(None)
        return np.random.default_rng(len(self._calls)).random((*np.shape(u)[:2], self.nodes))


class _Rehearsal:
    """Jobs of one kind on data of one shape make the same calls, so one of them is enough."""

    def __init__(self, study: Study) -> None:
        assert study.rig is not None
        calls: list[None] = []
        nodes = study.rig.nodes

        class StandIns(Family):
            def draw(self, params: Params, inputs: int, rng: Generator) -> Reservoir:
                return _StandIn(nodes, inputs, calls)

        family = StandIns(kind=study.family.kind, **asdict(Hardware.of(study.family)))
        self._study, self._calls = replace(study, family=family), calls
        self._evaluate = Evaluator(self._study)
        self._shapes: dict[Any, tuple[int, int]] = {}
        self._known: dict[Any, int] = {}

    def calls_to_score(self, draw: Draw) -> int:
        return self.calls_for(Score(self._study.space.start(), draw), draw)

    def calls_for(self, job: Job, draw: Draw) -> int:
        key = type(job), self._batches(draw)
        if key not in self._known:
            before = len(self._calls)
            self._evaluate(job)
            self._known[key] = len(self._calls) - before
        return self._known[key]

    def calls_to_test(self) -> int:
        def evaluate(jobs: Sequence[Job]) -> Iterator[Outcome]:
            for job in jobs:
                yield (
                    Outcome(failure="no rig")
                    if isinstance(job, Baseline | Nested)
                    else self._evaluate(job)
                )

        study, before = self._study, len(self._calls)
        complete(held_out(study, study.space.start(), study.test_draws), evaluate)
        return len(self._calls) - before

    def _batches(self, draw: Draw) -> tuple[int, int]:
        study = self._study
        fold = (draw.generation * study.search.repeats + draw.repeat) % study.task.fold_count()
        # A user's task may give another number of batches for each draw.
        key = draw if is_plugin(study.task.kind) else (fold, study.data_share(draw))
        if key not in self._shapes:
            data = study.problem(draw).data
            self._shapes[key] = len(data.train), len(data.score)
        return self._shapes[key]
