"""The study that `init` writes for the user's data. It goes by the data, and never by a score."""

from typing import Any

import numpy as np

from evorc import bundled
from evorc.data.batches import Need, each_sequence, scored_count, target_moments
from evorc.data.patterns import distinct_seasons
from evorc.families.base import Family
from evorc.families.networks import DistanceNetwork
from evorc.families.nodes import SingleNode
from evorc.families.time_delay import TimeDelayNetwork
from evorc.models.modelling import Modelling
from evorc.modes.recipe_parts import Recipe, Survey, between, every_fold, genes
from evorc.refinement.settings import Refine
from evorc.settings import parse
from evorc.spaces.layers import read_layer
from evorc.study.definition import Study
from evorc.study.pooling_recipe import for_pooling, pools
from evorc.tasks.series import Series

BASE = {"seed": 1}

#: Below these counts of rows, every candidate meets every fold; and there are folds at all.
_SHORT, _MEDIUM = 400, 5000
_FOLDS = 4
_NETWORK_GENES = genes(
    mixture=1.0,
    input_connectivity=1.0,
    bias_scale=1.0,
    weight_scale=between(0.02, 1.2, 0.2),
    input_scale=between(0.005, 2.0, 0.2),
    leak=between(0.1, 1.0, 0.7),
)
_DELAY_GENES = genes(
    mean=0.5, spread=0.25, correlation=0.0, input_position=0.5, delay_scale=between(0.0, 1.0, 0.0)
)


def recipe(study: Study, given: dict[str, Any]) -> Recipe:
    """Settings for a study of a series, which so far has only the `given` tables."""
    survey, family = _survey(study, given), study.family
    found = _sized(survey.rows, survey.folds)
    if isinstance(family, DistanceNetwork):
        nodes = given["reservoir"].get("nodes", int(np.clip(survey.rows // 140 * 50, 50, 250)))
        found |= {"reservoir.nodes": nodes, "reservoir.clusters": 1}
        found |= _NETWORK_GENES | genes(connectivity=round(min(4 / nodes, 1.0), 4))
        found |= _DELAY_GENES if family.max_delay else {}
    assert isinstance(study.task, Series)
    if not study.mode.whole_sequences:  # whose targets all stand still
        found |= {f"task.{side}": own for side, own in study.task.resting_values().items()}
    if pools(study, given):
        found |= for_pooling(study, given, survey)
    found |= study.mode.recipe(survey)
    # Nobody asked for it, so it must not stand in the way of another family, readout or mode.
    if "refine.steps" in found and "steps" not in given.get("refine", {}):
        found["refine.optional"] = True
    return found


def wants_one_number(study: Study) -> bool:
    """Whether a study that names no mode has a target for each sequence, and not for each step."""
    task = study.task
    assert isinstance(task, Series)
    by_step = task.ahead or task.split_by == "time" or task.scale == "sequence"
    return task.has_one_target_each() and not by_step


def suited_family(study: Study, given: dict[str, Any]) -> Family | None:
    """Another than the usual one, unless the user's settings are for that."""
    settings, search = given["reservoir"], given.get("search", {})
    genes = {name for name, *_ in read_layer(TimeDelayNetwork.genes, bundled.SPACES, "genes")}
    fits = settings.keys() <= TimeDelayNetwork.model_fields.keys() and "space" not in search
    if not (pools(study, given) and fits and search.get("genes", {}).keys() <= genes | {"size"}):
        return None
    return parse(TimeDelayNetwork, settings | {"kind": "tdn"}, "the study", "reservoir")


def _survey(study: Study, given: dict[str, Any]) -> Survey:
    task, family = study.task, study.family
    assert isinstance(task, Series)
    data = task.dataset_for(np.random.default_rng(0), Need("test", refit=True))
    rows = scored_count(data.train)
    single = isinstance(family, SingleNode) and family.kind == "delay-node" and family.draws_mask
    suited = (isinstance(family, DistanceNetwork) or single) and study.trainer.kind != "polynomial"
    takes_taps = given.get("model", {}).get("taps", suited)
    longest = max(each_sequence(data.train), key=lambda one: one.steps)
    others = np.setdiff1d(np.arange(longest.inputs.shape[2]), data.follows or [])
    refine = parse(Refine, given.get("refine", {}), "the study", "refine")
    return Survey(
        rows=rows,
        folds=_FOLDS if rows < _MEDIUM else 1,
        series=task.known_targets(),
        positive=task.targets_are_positive(),
        forecasts=data.follows is not None,
        seasons_of=lambda series: distinct_seasons(series, task.seasonal_periods(series)),
        has_calendar=task.has_calendar(),
        cycles=task.cycles(),
        washout=task.washout,
        horizon=task.horizon,
        inputs=len(study.columns.inputs),
        takes_taps=takes_taps,
        evolves_ridge="ridge" in study.trainer.genes() and "ridge" in study.space.genes,
        refinable=not refine.obstacle(family, study.sample, task),
        takes_dense=refine.takes_dense(family, Modelling(taps=bool(takes_taps))),
        stretch=(longest.inputs[0][:, others], longest.targets[0]),
        means=target_moments(data.train)[0],
    )


def _sized(rows: int, folds: int) -> Recipe:
    return {
        "task.folds": folds,
        "model.ensemble": 15 if folds > 1 else 5,
        "model.refit": True,
        "search.population": 12,
        "search.generations": 32 if folds > 1 else 48,
        "search.repeats": 1,
        "search.aggregate": "geometric",
        "search.sigma": 0.2,
        "search.finalists": 4,
        "search.finalist_repeats": 8 if folds > 1 else 3,
        "capacity.max_lag": 50,
        "capacity.steps": 2000,
    } | (every_fold(folds) if rows < _SHORT else {})
