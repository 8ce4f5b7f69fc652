"""Choose the champion: by new scores of the finalists, or by the log alone."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from evorc.evaluation.baseline_tuning import tuned_readout
from evorc.evaluation.jobs import Score, aggregate
from evorc.evaluation.steps import Sharing, Steps, grouped, unshared
from evorc.models.windows import SILENCING_PENALTY
from evorc.optimizers.base import Search
from evorc.runs.records import FINAL_MEAN, Champion, Generation, MetricRecord
from evorc.runs.stored_study import metric_record
from evorc.search.leaders import PER_GENERATION, Leaders
from evorc.spaces.space import Params, Space
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose

_START = "the start point"
_FLOOR_PENALTIES = (1e-8, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 1.0)


def choose(study: Study, leaders: Leaders, sharing: Sharing = unshared) -> Steps[Champion | None]:
    """Score the leaders and the distribution's mean again, on fresh validation draws.

    The best score in the log is partly luck. None if no candidate was ever scored.
    """
    search, metric, finalists = study.search, metric_record(study), leaders.genes
    if not finalists:
        return None
    if leaders.mean is not None and search.finalists > 1:
        kept = dict(list(finalists.items())[: search.finalists - 1])
        finalists = {FINAL_MEAN: study.space.values(np.array(leaders.mean))} | kept
    params = {origin: study.space.params(genes) for origin, genes in finalists.items()}
    leader = next(iter(params.values()))
    linear = floors(study, leader)
    if study.mode.windowed:
        readout = (yield from tuned_readout(study, sharing)).params
        linear = {"the readout without neurons": leader | readout}
        params["the first finalist with the tuned readout"] = (
            leader | readout | {"ridge": leader["ridge"]}
        )
    params |= linear | kept_start(study)
    margins = dict.fromkeys(linear, search.margin) | {_START: search.start_margin}
    draws = [Draw(Purpose.FINAL, 0, repeat) for repeat in range(search.finalist_repeats)]
    results = yield from grouped([[Score(one, draw) for draw in draws] for one in params.values()])
    table: list[dict[str, Any]] = []
    for origin, outcomes in zip(params, results, strict=True):
        scored = [outcome for outcome in outcomes if outcome.failure is None]
        fitness = aggregate(scored, study.final_aggregate, metric.maximize) if scored else None
        failed = sum(bool(outcome.failure) and not outcome.lost for outcome in outcomes)
        table.append({"origin": origin, "fitness": fitness, "failed": failed})

    def rank(row: dict[str, Any]) -> tuple[bool, int, float]:
        loss = metric.loss(row["fitness"])
        if row["fitness"] is not None:
            loss -= (margins.get(row["origin"]) or 0) * abs(loss)
        return row["fitness"] is None, row["failed"], loss

    winner = min(table, key=rank)["origin"]
    return Champion(
        generations=len(leaders.generations),
        origin=winner,
        params=params[winner],
        finalists=table,
        evaluations=len(params) * len(draws),
        linear=winner in linear,
    )


def finalist_count(search: Search) -> int:
    """How many `choose` finds after a whole search without failures, beside any floors."""
    has_mean = search.optimizer == "cma"
    return min(search.finalists, PER_GENERATION * search.generations + has_mean)


def floors(study: Study, leader: Params) -> dict[str, Params]:
    """The leader as a linear model. On little data, a small gain from its neurons is luck."""
    if study.search.margin is None:
        return {}
    return {
        f"the taps alone, with a penalty of {penalty:g}": leader
        | {"ridge": SILENCING_PENALTY, "tap_ridge": penalty}
        for penalty in _FLOOR_PENALTIES
    }


def kept_start(study: Study) -> dict[str, Params]:
    """On few cases, the best of many candidates leads the start point by luck alone."""
    return {} if study.search.start_margin is None else {_START: study.space.start()}


def best_told(log: Iterable[Generation], metric: MetricRecord, space: Space) -> Champion | None:
    """The candidate with the best score in the log; of equals, the latest. None if all failed."""
    best, count = None, 0
    for record in log:
        count += 1
        if best is None or metric.loss(record.best) <= metric.loss(best.best):
            best = record
    if best is None or best.best_candidate is None:
        return None
    origin = f"generation {best.generation}, candidate {best.best_candidate}"
    return Champion(
        generations=count,
        origin=origin,
        params=space.params(best.candidates[best.best_candidate].genes),
        finalists=[{"origin": origin, "fitness": best.best, "failed": 0}],
        evaluations=0,
    )
