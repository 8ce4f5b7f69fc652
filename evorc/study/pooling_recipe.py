"""What `init` writes for whole sequences. Its sizes follow from what one fit costs."""

from typing import Any

import numpy as np

from evorc import limits
from evorc.data.batches import Need
from evorc.families.networks import DistanceNetwork
from evorc.families.time_delay import TimeDelayNetwork
from evorc.models.modelling import Modelling
from evorc.modes.recipe_parts import Recipe, Survey, between, genes
from evorc.readouts.ridge import Ridge
from evorc.reservoirs.pooled import FEATURES
from evorc.study.definition import Study
from evorc.tasks.metrics import LEAVE_ONE_OUT

#: Past this count of cases, the readout costs far more than the neurons.
_MANY_CASES = 1500


def pools(study: Study, given: dict[str, Any]) -> bool:
    suits = study.mode.whole_sequences and isinstance(study.trainer, Ridge)
    return suits and bool(given.get("model", {}).get("pooling", True))


def for_pooling(study: Study, given: dict[str, Any], survey: Survey) -> Recipe:
    train = study.task.dataset_for(np.random.default_rng(0), Need(leave_one_out=True)).train
    lengths = np.concatenate([batch.mask().sum(axis=1) for batch in train])
    cases, steps = len(lengths), float(np.clip(np.median(lengths), 16, limits.DELAY))
    family, nodes = study.family, given["reservoir"].get("nodes", study.family.nodes)
    recipe: Recipe = {}
    if isinstance(family, TimeDelayNetwork):
        nodes = given["reservoir"].get("nodes", 512 if cases < _MANY_CASES else 256)
        recipe = {"reservoir.nodes": nodes}
        recipe |= genes(reach=between(steps / 16, steps, steps / 2), bias_scale=0.0)
    elif survey.takes_taps:
        spacing = between(1.0, steps / 4, steps / 16)
        recipe = {"model.taps": True} | genes(tap_spacing=spacing, tap_fading=1.0)
        recipe |= genes(readout_taps=1, readout_spacing=1)
    if isinstance(family, DistanceNetwork) and family.max_delay:
        recipe |= genes(delay_scale=between(0.0, 1.0, 0.5))
    seconds = _fit_seconds(cases, survey.rows, nodes)
    model = Modelling(pooling=True, refit=bool(given.get("model", {}).get("refit", True)))
    if model.can_leave_out(family):
        recipe |= {"search.rank_by": LEAVE_ONE_OUT.name, "task.folds": 1}
    return recipe | {
        "model.pooling": True,
        "model.ensemble": int(np.clip(6 / seconds, 3, 8)),
        "search.population": 6,
        "search.generations": int(np.clip(2 / seconds, 2, 8)),
        "search.repeats": 1,
        "search.aggregate": "mean",
        "search.finalists": 3,
        "search.finalist_repeats": 4 if seconds < 1 else 2,
        "search.start_margin": round(min(cases**-0.5, 0.3), 3),
        "capacity.enabled": False,
    }


def _fit_seconds(cases: int, rows: int, nodes: int) -> float:
    """Roughly. It is worked out and not timed, so that every machine writes the same study."""
    few, many = sorted((cases, FEATURES * nodes))
    return 4e-9 * rows * nodes + (2 * many + 5 * few) * few**2 / 4e10
