"""Validate a study, and estimate what it will take."""

import math
from typing import Any

from evorc.campaigns.axes import Vary
from evorc.campaigns.estimate import estimate_campaign
from evorc.campaigns.planning import plan_campaign
from evorc.evaluation.baseline_tuning import usual_fits
from evorc.evaluation.jobs import Evaluator, Score
from evorc.evaluation.refining import Descend
from evorc.evaluation.workers import Compute
from evorc.lab.own_genes import estimate_told, load_own_genes, load_told
from evorc.lab.rig_calls import estimate_calls
from evorc.optimizers.timing import optimizer_seconds
from evorc.search.refining import beginnings, refit_steps, rounds_of
from evorc.study import resources
from evorc.study.definition import Study
from evorc.study.loading import Overrides, StudyLike, as_pairs, load_member
from evorc.study.seeds import Draw, Purpose

_BASELINE_COST = 0.5  # of one setting, as a share of an evaluation


def check(
    study: StudyLike, *, overrides: Overrides = (), vary: Vary = (), workers: int | None = None
) -> dict[str, Any]:
    """Validate a study or a campaign, and estimate its time and memory from its start point."""
    settings = dict(as_pairs(overrides))
    if not vary and load_own_genes(study, settings):
        return estimate_told(load_told(study, settings))
    if plan := plan_campaign(study, settings, vary):
        return estimate_campaign(plan, Compute(workers), lambda member: _one(member, 1))
    return _one(load_member(study, settings), workers)


def _one(loaded: Study, workers: int | None) -> dict[str, Any]:
    workers = Compute(workers).checked(loaded).workers or 1
    search = loaded.search
    estimate = estimate_calls(loaded) if loaded.rig else _timed(loaded, workers)
    return {
        "name": loaded.name,
        "metric": loaded.metric.name,
        "data": loaded.task.summary_lines(),
        "genes": len(loaded.space.slots),
        "evaluations": search.generations * search.population * search.repeats
        + search.finalists * search.finalist_repeats,
        "workers": workers,
        "bytes_per_worker": resources.worker_bytes(loaded),
        **estimate,
        "warnings": [*loaded.warnings, *estimate["warnings"]],
    }


def _timed(loaded: Study, workers: int) -> dict[str, Any]:
    search, evaluator = loaded.search, Evaluator(loaded)
    evaluator.warm_up()
    outcomes = [evaluator(Score(loaded.space.start(), Draw(Purpose.BUILD, 0, k))) for k in range(2)]
    seconds = min(outcome.seconds for outcome in outcomes)
    per_generation = search.population * search.repeats
    final = search.finalists * search.finalist_repeats
    rounds = search.generations * math.ceil(
        (per_generation + 2 * loaded.capacity.enabled) / workers
    )
    testing = (loaded.test_draws + loaded.task.fold_count()) * loaded.model.ensemble
    tuning = _BASELINE_COST * usual_fits(loaded)
    evaluating_seconds = seconds * (rounds + (final + testing + tuning) / workers)
    refining = _refining_seconds(evaluator, workers) if loaded.refine.steps else 0.0
    failures = dict.fromkeys(outcome.failure for outcome in outcomes if outcome.failure)
    return {
        "start_score": outcomes[0].score,
        "seconds_per_evaluation": seconds,
        # The workers wait while the optimiser thinks.
        "seconds": evaluating_seconds + optimizer_seconds(loaded.space, search) + refining,
        "refining_seconds": refining,
        "warnings": [f"the start point failed: {why}" for why in failures],
    }


def _refining_seconds(evaluator: Evaluator, workers: int) -> float:
    """If no start ended early. One of each kind takes a few steps, the first to compile."""
    study, each = evaluator.study, []
    for begin in beginnings(study, study.space.start())[:: study.refine.starts]:
        if start := evaluator(begin).values.get("start"):
            rounds = rounds_of(study, start)
            jobs = [Descend(start, 0, rounds[-1]._replace(steps=steps)) for steps in (1, 1, 4)]
            _, short, long = (evaluator(job).seconds for job in jobs)
            steps = study.refine.steps + 2 * refit_steps(study)
            each.append(len(rounds) * short + steps * max(long - short, 0) / 3)
    return max([sum(each) * study.refine.starts / workers, *each])
