"""Score parameters on data that the search never saw, beside the baselines."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from evorc import limits
from evorc.errors import InputError
from evorc.evaluation.baselines import Baseline, Penalties, Simple, candidates
from evorc.evaluation.jobs import INTERVAL_LEVEL, Errors, Outcome, Score, aggregate
from evorc.evaluation.steps import Step, Steps, grouped
from evorc.models.intervals import Intervals
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose

_TUNING_REPEATS = 3


def held_out(study: Study, params: Params, draws: int) -> Steps[dict[str, Any]]:
    """`draws` fresh models, each of them an ensemble if the study's model is."""
    if not 1 <= draws <= limits.REPEATS:
        raise InputError(f"draws must be from 1 to {limits.REPEATS}, not {draws}.")
    keys = [Draw(Purpose.HELD_OUT, 0, repeat) for repeat in range(draws)]
    simple = yield from _tuned_baselines(study)
    intervals = None if study.model.is_plain else (yield from calibrated(study, params))
    same = keys[: draws if study.task.random else 1]
    own, *others = yield from grouped(
        [
            [Score(params, key, members=study.model.ensemble, intervals=intervals) for key in keys],
            *([Baseline(model, key) for key in same] for model in simple),
        ],
    )
    result = {"metric": study.metric.name, "maximize": study.metric.maximize} | _summary(study, own)
    result["ensemble"] = study.model.ensemble
    for name in ("spectral_radius", "coverage"):
        if values := [one.values[name] for one in own if name in one.values]:
            result[name] = float(np.mean(values))
    if "coverage" in result:
        result["interval"] = INTERVAL_LEVEL
    findings = Counter(filter(None, (outcome.values.get("finding") for outcome in own)))
    baselines = {
        model.kind: {"model": str(model), "lags": model.lags} | _summary(study, outcomes)
        for model, outcomes in zip(simple, others, strict=True)
    }
    linear = baselines["linear"] | {"model": "linear regression on lagged inputs"}
    return result | {"findings": dict(findings), "baseline": linear, "baselines": baselines}


def calibrated(study: Study, params: Params) -> Steps[Intervals | None]:
    """Intervals from the errors on every block that validates. None for a classifier."""
    if study.mode.classifies:
        return None
    jobs = [Errors(params, draw, members=study.model.ensemble) for draw in _validation(study)]
    outcomes = yield Step(jobs)
    errors = [one.values["errors"] for one in outcomes if one.failure is None]
    return Intervals.calibrated(errors) if errors else None


def _validation(study: Study) -> list[Draw]:
    repeats = _TUNING_REPEATS if study.task.random else study.task.fold_count()
    return [Draw(Purpose.FINAL, 0, k) for k in range(repeats)]


def _tuned_baselines(study: Study) -> Steps[list[Simple]]:
    """For each kind, the setting that does best by the measure that chose the champion."""
    options, draws, maximize = list(candidates(study)), _validation(study), study.fitness.maximize
    penalties: dict[Simple, tuple[float | None, ...]] = {}
    for option in options:
        model = replace(option, penalty=None)
        penalties[model] = (*penalties.get(model, ()), option.penalty)
    results = yield from grouped(
        [[Penalties(model, own, draw) for draw in draws] for model, own in penalties.items()]
    )
    outcomes = {
        replace(model, penalty=penalty): [
            one if one.failure is not None else one.values["outcomes"][k] for one in result
        ]
        for (model, own), result in zip(penalties.items(), results, strict=True)
        for k, penalty in enumerate(own)
    }
    best: dict[str, tuple[float, Simple]] = {}
    for option in options:
        fitness = aggregate(outcomes[option], study.final_aggregate, maximize)
        loss = np.inf if fitness is None else -fitness if maximize else fitness
        if option.kind not in best or loss < best[option.kind][0]:
            best[option.kind] = loss, option
    return [option for _, option in best.values()]


def _summary(study: Study, outcomes: list[Outcome]) -> dict[str, Any]:
    scored = [outcome for outcome in outcomes if outcome.score is not None]
    scores = np.array([outcome.score for outcome in scored], float)
    summary: dict[str, Any] = {
        "mean": float(scores.mean()) if scored else None,
        "median": float(np.median(scores)) if scored else None,
        "std": float(scores.std(ddof=len(scored) > 1)) if scored else None,
        "n": len(scored),
        "failed": len(outcomes) - len(scored),
        "failures": dict(Counter(filter(None, (outcome.failure for outcome in outcomes)))),
        "scores": [outcome.score for outcome in outcomes],
    }
    names = study.columns.outputs
    if scored and len(scored[0].values["outputs"]) == len(names) > 1:
        means = np.mean([outcome.values["outputs"] for outcome in scored], axis=0)
        summary["outputs"] = dict(zip(names, means.tolist(), strict=True))
    if scored and (sequences := scored[0].values.get("sequences")):
        summary["sequences"] = {
            name: float(np.mean([one.values["sequences"][name] for one in scored]))
            for name in sequences
            if all(name in one.values["sequences"] for one in scored)
        }
    return summary
