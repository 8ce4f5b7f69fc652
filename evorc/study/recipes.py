"""The study that `init` writes for the user's data: one recipe for each mode.

A recipe goes by the data before its test part, and never by a score. docs/results.md has what each
of its parts is worth.
"""

from typing import Any

import numpy as np

from evorc.data.batches import Need
from evorc.data.patterns import has_trend, is_smooth, sizes_differ, swings_grow
from evorc.families.networks import DistanceNetwork
from evorc.families.nodes import SingleNode
from evorc.study.definition import Study
from evorc.tasks.series import Series

Tables = dict[str, dict[str, Any]]
BASE = {"seed": 1, "reservoir": {"kind": "ddn"}}

#: Below these counts of rows, every candidate meets every fold; and there are folds at all.
_SHORT, _MEDIUM = 400, 5000
_FOLDS = 4


def _between(low: float, high: float, start: float) -> dict[str, Any]:
    return {"range": [low, high], "start": start}


_NETWORK_GENES = {
    "mixture": 1.0,
    "input_connectivity": 1.0,
    "bias_scale": 1.0,
    "weight_scale": _between(0.02, 1.2, 0.2),
    "input_scale": _between(0.005, 2.0, 0.2),
    "leak": _between(0.1, 1.0, 0.7),
}
_DELAY_GENES = {
    "mean": 0.5,
    "spread": 0.25,
    "correlation": 0.0,
    "input_position": 0.5,
    "delay_scale": _between(0.0, 1.0, 0.0),
}
#: The readout's genes and the taps', for a dynamical system and for a noisy series.
_FOR_SYSTEMS = {
    "ridge": _between(1e-22, 1e-1, 1e-12),
    "tap_ridge": 1e-12,
    "lag_ridge": 0.0,
    "taps": _between(1, 10, 5),
    "tap_spacing": _between(1.0, 12.0, 2.5),
    "tap_fading": 0.85,
    "readout_taps": 6,
    "readout_spacing": _between(1.0, 16.0, 3.0),
    "change": 1.0,
}
_FOR_NOISE = {
    "ridge": _between(1e-12, 1e3, 1.0),
    "tap_ridge": _between(1e-8, 10.0, 0.003),
    "taps": _between(1, 10, 3),
    "tap_spacing": 1,
    "tap_fading": 0.85,
    "readout_taps": 24,
    "readout_spacing": 1,
}
_FOR_DRIVEN = _FOR_SYSTEMS | {
    "ridge": _between(1e-16, 1.0, 1e-5),
    "readout_taps": _between(1.0, 24.0, 6.0),
    "readout_spacing": 1,
    "own_taps": _between(1.0, 12.0, 4.0),
    "own_gain": _between(0.01, 10.0, 0.5),
}


def recipe(study: Study, given: Tables) -> Tables:
    """Settings for a study of a series, which so far has only the `given` ones."""
    task, family = study.task, study.family
    assert isinstance(task, Series)
    data = task.dataset_for(np.random.default_rng(0), Need("test", refit=True))
    rows = sum(int(batch.mask().sum()) for batch in data.train)
    tables = _sized(rows, task.mode)
    genes = tables["search"]["genes"]
    if isinstance(family, DistanceNetwork):
        nodes = given["reservoir"].get("nodes", int(np.clip(rows // 140 * 50, 50, 250)))
        tables["reservoir"] = {"nodes": nodes, "clusters": 1}
        genes |= _NETWORK_GENES | {"connectivity": round(min(4 / nodes, 1.0), 4)}
        genes |= _DELAY_GENES if family.max_delay else {}
    if task.mode == "classify":
        genes["ridge"] = _between(1e-10, 10.0, 1e-3)
        return tables
    single = isinstance(family, SingleNode) and family.kind == "delay-node" and family.draws_mask
    takes_taps = isinstance(family, DistanceNetwork) or single
    if given.get("model", {}).get("taps", takes_taps and study.trainer.kind != "polynomial"):
        tables["model"]["taps"] = True
    _fit_to_series(tables, task, forecasts=data.follows is not None)
    evolves_ridge = "ridge" in study.trainer.genes() and "ridge" in study.space.genes
    if genes["ridge"] == _FOR_NOISE["ridge"] and "taps" in tables["model"] and evolves_ridge:
        tables["search"]["margin"] = round(min(1.5 / rows**0.5, 0.2), 3)
    return tables


def _sized(rows: int, mode: str) -> Tables:
    """What follows from the mode and the amount of data."""
    folds = _FOLDS if rows < _MEDIUM else 1
    every_fold = folds > 1 and (rows < _SHORT or mode == "simulate")
    search: dict[str, Any] = {
        "population": 12,
        "generations": 16 if every_fold else 32 if folds > 1 else 48,
        "repeats": folds if every_fold else 1,
        "aggregate": "mean" if mode == "classify" else "geometric",
        "sigma": 0.2,
        "finalists": 4,
        "finalist_repeats": 8 if folds > 1 else 3,
        "genes": {},
    }
    task: dict[str, Any] = {"folds": folds}
    if mode == "generate":
        task |= {"metric": "nrmse", "horizon": 100, "origins": 8}
        search["rank_by"] = "geometric-error"
    return {
        "task": task,
        "model": {"ensemble": 15 if folds > 1 else 5, "refit": True},
        "search": search,
        "capacity": {"max_lag": 50, "steps": 2000},
    }


def _fit_to_series(tables: Tables, task: Series, forecasts: bool) -> None:
    series = task.known_targets()
    length = int(np.median([len(values) for values in series]))
    washout, model = min(50 if task.mode == "simulate" else 60, length // 10), tables["model"]
    genes = _FOR_SYSTEMS if is_smooth(series) else _FOR_NOISE
    if task.mode == "simulate" or not forecasts:
        genes = _FOR_DRIVEN
    else:
        if sizes_differ(series):
            tables["task"]["scale"] = "sequence"
        if swings_grow(series) and has_trend(series):
            tables["task"]["log"] = True
            series = [np.log(values) for values in series]
        # A season has to fit into the washout, be that the user's or the recipe's.
        longest = length / 4 if task.washout is None else task.washout
        seasons = [one for one in task.seasonal_periods(series) if one <= longest]
        if "taps" in model and seasons and (task.has_calendar() or not is_smooth(series)):
            model["seasons"], washout = seasons, max(washout, max(seasons) + 1)
        if "taps" in model and has_trend(series):
            model["trend"] = True
    tables["task"]["washout"] = washout
    tables["search"]["genes"] |= genes
