"""Score parameters on data that the search never saw, beside the baselines."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from evorc import limits
from evorc.evaluation.baseline_tuning import tuned_baselines, validation_draws
from evorc.evaluation.baselines import Baseline
from evorc.evaluation.classes import by_class
from evorc.evaluation.jobs import Errors, Outcome, Score
from evorc.evaluation.refining import HeldOut, Member
from evorc.evaluation.steps import Sharing, Step, Steps, grouped, unshared
from evorc.families.hardware import Hardware
from evorc.models.intervals import INTERVAL_LEVEL, Intervals
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose


def held_out(
    study: Study, params: Params, draws: int, sharing: Sharing = unshared
) -> Steps[dict[str, Any]]:
    """`draws` fresh models, each of them an ensemble if the study's model is."""
    limits.check_draws(draws)
    keys = [Draw(Purpose.HELD_OUT, 0, repeat) for repeat in range(draws)]
    baselines = yield from held_out_baselines(study, draws, sharing)
    intervals = None if study.model.is_plain else (yield from calibrated(study, params))
    members = study.model.ensemble
    own = yield Step([Score(params, key, members=members, intervals=intervals) for key in keys])
    result = {"metric": study.metric.name, "maximize": study.metric.maximize} | _summary(study, own)
    result["ensemble"] = study.model.ensemble
    for name in ("spectral_radius", "coverage"):
        if values := [one.values[name] for one in own if name in one.values]:
            result[name] = float(np.mean(values))
    if "coverage" in result:
        result["interval"] = INTERVAL_LEVEL
    findings = Counter(filter(None, (outcome.values.get("finding") for outcome in own)))
    linear = baselines["linear"]
    if not study.model.pooling:
        linear = linear | {"model": "linear regression on lagged inputs"}
    result |= by_class(study, own)
    return result | {"findings": dict(findings), "baseline": linear, "baselines": baselines}


def held_out_baselines(
    study: Study, draws: int, sharing: Sharing = unshared
) -> Steps[dict[str, dict[str, Any]]]:
    """Each kind's scores, with its best setting."""
    draws = baseline_draws(study, draws)
    return sharing(draws, _baselines(study, draws, sharing))


def baseline_draws(study: Study, draws: int) -> int:
    return draws if study.task.random else 1


def _baselines(study: Study, draws: int, sharing: Sharing) -> Steps[dict[str, dict[str, Any]]]:
    simple = yield from tuned_baselines(study, sharing)
    keys = [Draw(Purpose.HELD_OUT, 0, k) for k in range(draws)]
    by_draw = yield from grouped([[Baseline(model, key) for model in simple] for key in keys])
    return {
        model.kind.value: {"model": str(model), "lags": model.lags} | _summary(study, outcomes)
        for model, *outcomes in zip(simple, *by_draw, strict=True)
    }


def refined_held_out(
    study: Study, members: Sequence[Member], intervals: Intervals | None, draws: int
) -> Steps[dict[str, Any]]:
    """The one refined model, on the data and the hardware of each draw, where those differ."""
    differ = study.task.random or Hardware.of(study.family) != Hardware()
    keys = [Draw(Purpose.HELD_OUT, 0, repeat) for repeat in range(draws if differ else 1)]
    outcomes = (yield Step([HeldOut(members, key, intervals) for key in keys])) if members else []
    result = _summary(study, outcomes)
    if shares := [one.values["coverage"] for one in outcomes if "coverage" in one.values]:
        result |= {"coverage": float(np.mean(shares)), "interval": INTERVAL_LEVEL}
    return result


def calibrated(study: Study, params: Params) -> Steps[Intervals | None]:
    """Intervals from the errors on every block that validates. None for a classifier."""
    if study.mode.classifies:
        return None
    jobs = [Errors(params, draw, members=study.model.ensemble) for draw in validation_draws(study)]
    outcomes = yield Step(jobs)
    errors = [one.values["errors"] for one in outcomes if one.failure is None]
    return Intervals.calibrated(errors) if errors else None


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
