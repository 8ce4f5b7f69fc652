"""Choose the champion, and score parameters on held-out data."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from evorc import limits
from evorc.errors import InputError
from evorc.genotypes.space import Params
from evorc.study.archive import metric_record
from evorc.study.evaluation import Baseline, Job, Outcome, Score, aggregate
from evorc.study.records import Champion, Generation
from evorc.study.seeds import Draw, Purpose
from evorc.study.session import Evaluate
from evorc.study.spec import Study

TEST_DRAWS = 20
_BASELINE_LAGS = (1, 2, 3, 5, 10, 20, 35, 60, 100)
_BASELINE_TAPS = 600
_BASELINE_REPEATS = 3


def choose(study: Study, log: Iterable[Generation], evaluate: Evaluate) -> Champion | None:
    """Score the leaders and the distribution's mean again, on fresh validation draws.

    The best score in the log is partly luck. None if no candidate was ever scored.
    """
    search, metric = study.search, metric_record(study)
    leaders: list[tuple[float, int, int, list[Any]]] = []
    mean, generations = None, 0
    for record in log:
        entries = [
            (metric.loss(one.fitness), -record.generation, index, one.genes)
            for index, one in enumerate(record.candidates)
            if one.fitness is not None
        ]
        # A generation shares its draws, so a lucky one would else supply every finalist.
        entries = heapq.nsmallest(2, entries)
        leaders = heapq.nsmallest(search.finalists, leaders + entries)
        mean, generations = record.optimizer.get("mean"), generations + 1
    if not leaders:
        return None
    finalists = {f"generation {-g}, candidate {k}": genes for _, g, k, genes in leaders}
    if mean is not None and search.finalists > 1:
        kept = dict(list(finalists.items())[: search.finalists - 1])
        finalists = {"the final mean": study.space.values(np.array(mean))} | kept
    params = {origin: study.space.params(genes) for origin, genes in finalists.items()}
    draws = [Draw(Purpose.FINAL, 0, repeat) for repeat in range(search.finalist_repeats)]
    results = grouped(evaluate, [[Score(one, draw) for draw in draws] for one in params.values()])
    table: list[dict[str, Any]] = []
    for origin, outcomes in zip(params, results, strict=True):
        scored = [outcome for outcome in outcomes if outcome.failure is None]
        # The held-out result is a mean, so the log scale that helps the search has no place here.
        how = "mean" if search.aggregate == "geometric" else search.aggregate
        fitness = aggregate(scored, how, metric.maximize) if scored else None
        failed = sum(bool(outcome.failure) and not outcome.lost for outcome in outcomes)
        table.append({"origin": origin, "fitness": fitness, "failed": failed})
    best = min(
        table, key=lambda row: (row["fitness"] is None, row["failed"], metric.loss(row["fitness"]))
    )
    winner = best["origin"]
    return Champion(
        generations=generations,
        origin=winner,
        params=params[winner],
        finalists=table,
        evaluations=len(params) * len(draws),
    )


def held_out(
    study: Study, params: Params, evaluate: Evaluate, draws: int = TEST_DRAWS
) -> dict[str, Any]:
    """Fresh reservoirs on data that the search never saw, beside a linear baseline."""
    if not 1 <= draws <= limits.REPEATS:
        raise InputError(f"draws must be from 1 to {limits.REPEATS}, not {draws}.")
    keys = [Draw(Purpose.HELD_OUT, 0, repeat) for repeat in range(draws)]
    lags = _baseline_lags(study, evaluate)
    baseline_keys = keys[: draws if study.task.random else 1]
    own, linear = grouped(
        evaluate,
        [[Score(params, key) for key in keys], [Baseline(lags, key) for key in baseline_keys]],
    )
    result = {"metric": study.metric.name, "maximize": study.metric.maximize} | _summary(study, own)
    findings = Counter(filter(None, (outcome.values.get("finding") for outcome in own)))
    baseline = {"model": "linear regression on lagged inputs", "lags": lags} | _summary(
        study, linear
    )
    return result | {"findings": dict(findings), "baseline": baseline}


def grouped(evaluate: Evaluate, groups: Sequence[Sequence[Job]]) -> list[list[Outcome]]:
    """Evaluate all the groups' jobs together."""
    outcomes = evaluate([job for group in groups for job in group])
    return [[next(outcomes) for _ in group] for group in groups]


def _baseline_lags(study: Study, evaluate: Evaluate) -> int:
    """The lag count that does best on validation data."""
    inputs, metric = len(study.columns.inputs), metric_record(study)
    options = [lags for lags in _BASELINE_LAGS if lags == 1 or lags * inputs <= _BASELINE_TAPS]
    repeats = range(_BASELINE_REPEATS if study.task.random else 1)
    jobs = [[Baseline(lags, Draw(Purpose.FINAL, 0, k)) for k in repeats] for lags in options]
    losses = [
        metric.loss(aggregate(group, "mean", metric.maximize)) for group in grouped(evaluate, jobs)
    ]
    return options[int(np.argmin(losses))]


def _summary(study: Study, outcomes: list[Outcome]) -> dict[str, Any]:
    scored = [outcome for outcome in outcomes if outcome.score is not None]
    scores = np.array([outcome.score for outcome in scored], float)
    summary: dict[str, Any] = {
        "mean": float(scores.mean()) if scored else None,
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
    return summary
