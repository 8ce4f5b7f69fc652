"""Validate a study or a campaign, and estimate what it will take."""

import math
from typing import Any

from evorc.campaigns.axes import Vary
from evorc.campaigns.planning import CampaignPlan, checked_members, plan_campaign
from evorc.evaluation.baselines import candidates
from evorc.evaluation.jobs import Evaluator, Score
from evorc.evaluation.workers import Compute
from evorc.lab.own_genes import load_own_genes, load_told
from evorc.lab.rig_calls import planned_calls
from evorc.optimizers.timing import optimizer_seconds
from evorc.search.champion import finalist_count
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
        return _told(load_told(study, settings))
    plan = plan_campaign(study, settings, vary)
    return _campaign(plan, workers) if plan else _one(load_member(study, settings), workers)


def _told(study: Study) -> dict[str, Any]:
    search = study.search
    final = finalist_count(search) * search.finalist_repeats * (search.finalists > 1)
    return {
        "name": study.name,
        "metric": study.metric.name,
        "told": True,
        "data": [
            f"A {'higher' if study.metric.maximize else 'lower'} {study.metric.name} is better."
        ],
        "genes": len(study.space.slots),
        "evaluations": search.generations * search.population + final,
        "warnings": [],
    }


def _campaign(plan: CampaignPlan, workers: int | None) -> dict[str, Any]:
    """Runs that differ only by their seed are timed once."""
    checked_members(plan, Compute(workers))
    estimates: dict[str, dict[str, Any]] = {}
    each, used = [], []
    for point, study in plan.studies():
        key = repr(point if study.rig else point | {"seed": None})
        if key not in estimates:
            estimates[key] = _one(study, 1)
        each.append(estimates[key])
        used.append(Compute(workers).checked(study).workers or 1)
    rigs = [one for one in each if "calls" in one]
    # A rig's speed is unknown, and so then is the campaign's.
    timing = (
        {"seconds": None, "seconds_per_evaluation": None}
        if rigs
        else {
            "seconds": sum(one["seconds"] for one in each) / min(used),
            "seconds_per_evaluation": sum(one["seconds_per_evaluation"] for one in each)
            / len(each),
        }
    )
    return (
        each[0]
        | timing
        | _summed_calls(rigs)
        | {
            "runs": len(each),
            "workers": min(used),
            "evaluations": sum(one["evaluations"] for one in each),
            **{name: max(one[name] for one in each) for name in ("genes", "bytes_per_worker")},
            "warnings": list(dict.fromkeys(line for one in each for line in one["warnings"])),
            "data": [line for lines in {tuple(one["data"]): 0 for one in each} for line in lines],
        }
    )


def _summed_calls(runs: list[dict[str, Any]]) -> dict[str, Any]:
    if not runs:
        return {}
    parts = {
        part: sum(one["calls_by_part"][part] for one in runs) for part in runs[0]["calls_by_part"]
    }
    parts["trial"] = 1  # for the whole campaign
    return {"calls": sum(parts.values()), "calls_by_part": parts}


def _one(loaded: Study, workers: int | None) -> dict[str, Any]:
    workers = Compute(workers).checked(loaded).workers or 1
    search = loaded.search
    estimate = _calls(loaded) if loaded.rig else _timed(loaded, workers)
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


def _calls(loaded: Study) -> dict[str, Any]:
    """A rig is not touched, so its calls are counted and not timed."""
    parts = planned_calls(loaded)
    doubled = "each of search.restarts doubles the population, which the count of calls leaves out."
    return dict.fromkeys(("start_score", "seconds_per_evaluation", "seconds")) | {
        "calls": sum(parts.values()),
        "calls_by_part": parts,
        "warnings": [doubled] if loaded.search.restarts else [],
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
    tuning = _BASELINE_COST * len(list(candidates(loaded))) * loaded.task.fold_count()
    evaluating_seconds = seconds * (rounds + (final + testing + tuning) / workers)
    failures = dict.fromkeys(outcome.failure for outcome in outcomes if outcome.failure)
    return {
        "start_score": outcomes[0].score,
        "seconds_per_evaluation": seconds,
        # The workers wait while the optimiser thinks.
        "seconds": evaluating_seconds + optimizer_seconds(loaded.space, search),
        "warnings": [f"the start point failed: {why}" for why in failures],
    }
