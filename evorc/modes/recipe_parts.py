"""The parts that the modes' recipes are made of. docs/results.md has what each is worth."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array
from evorc.data.patterns import (
    has_trend,
    integrates,
    is_smooth,
    nears_zero,
    replays,
    sizes_differ,
    swings_grow,
)

#: Settings by their dotted keys.
Recipe = dict[str, Any]


class Survey(NamedTuple):
    """All that a recipe goes by: the user's settings, and the data before its test part."""

    rows: int
    folds: int
    #: The first target of each sequence, and whether the targets are among the inputs.
    series: list[Array]
    forecasts: bool
    #: Whether every target, in the test part too, has a logarithm. It can only rule that out.
    positive: bool
    seasons_of: Callable[[list[Array]], list[int]]
    has_calendar: bool
    #: The steps in its day, week and year.
    cycles: list[int]
    washout: int | None
    horizon: int
    inputs: int
    takes_taps: bool
    evolves_ridge: bool
    #: Whether refinement takes the family and the readout, and whether it can try dense networks.
    refinable: bool
    takes_dense: bool
    #: The longest stretch of training data: its inputs that are no targets, and its targets.
    stretch: tuple[Array, Array]
    #: Of the scaled targets, which for classes are their shares.
    means: Array

    @property
    def length(self) -> int:
        return int(np.median([len(values) for values in self.series]))


def between(low: float, high: float, start: float) -> dict[str, Any]:
    return {"range": [low, high], "start": start}


def genes(**tables: Any) -> Recipe:
    return {f"search.genes.{name}": table for name, table in tables.items()}


#: The readout's genes and the taps', for a dynamical system and for a noisy series.
_FOR_SYSTEMS = genes(
    ridge=between(1e-22, 1e-1, 1e-12),
    tap_ridge=1e-12,
    lag_ridge=0.0,
    taps=between(1, 10, 5),
    tap_spacing=between(1.0, 12.0, 2.5),
    tap_fading=0.85,
    readout_taps=6,
    readout_spacing=between(1.0, 16.0, 3.0),
    change=1.0,
)
_FOR_NOISE = genes(
    ridge=between(1e-12, 1e3, 1.0),
    tap_ridge=between(1e-8, 10.0, 0.003),
    taps=between(1, 10, 3),
    tap_spacing=1,
    tap_fading=0.85,
    readout_taps=24,
    readout_spacing=1,
)
_FOR_DRIVEN = _FOR_SYSTEMS | genes(
    ridge=between(1e-16, 1.0, 1e-5),
    readout_taps=between(1.0, 24.0, 6.0),
    readout_spacing=1,
    own_taps=between(1.0, 12.0, 4.0),
    own_gain=between(0.01, 10.0, 0.5),
)


def every_fold(folds: int) -> Recipe:
    """Each candidate meets all the folds, in fewer generations."""
    return {"search.generations": 16, "search.repeats": folds} if folds > 1 else {}


def for_driven(survey: Survey, washout: int) -> Recipe:
    return _with_taps(survey, washout) | _FOR_DRIVEN


def for_plants(survey: Survey) -> Recipe:
    """A plant that integrates keeps every error, so it is judged on free runs as long as can be."""
    recipe, (inputs, outputs) = for_driven(survey, washout=50), survey.stretch
    if survey.takes_taps and all(integrates(inputs, output) for output in outputs.T):
        recipe |= {"model.integrates": True, "task.horizon": survey.length}
        # Validation would reward learning the one motion by heart, and any other would drift off.
        if replays(survey.series):
            return recipe | genes(ridge=between(1e-3, 10.0, 1e-2))
    steps, starts, dense = (50, 5, 8) if survey.folds > 1 else (240, 2, 16)
    return recipe | _refining(survey, steps, starts, dense)


def for_numbers(survey: Survey) -> Recipe:
    # Where the targets' own past is heard, refinement gains too little for its time.
    if not survey.forecasts:
        return for_driven(survey, washout=60) | _refining(survey, steps=50, starts=2, dense=8)
    series, recipe = survey.series, _with_taps(survey, washout=60)
    noisy = not is_smooth(series)
    recipe |= _FOR_NOISE if noisy else _FOR_SYSTEMS
    if sizes_differ(series):
        recipe["task.scale"] = "sequence"
    if survey.positive and swings_grow(series) and has_trend(series) and not nears_zero(series):
        recipe["task.log"] = True
        series = [np.log(values) for values in series]
    if not survey.takes_taps:
        return recipe
    # A season has to fit into the washout, be that the user's or the recipe's.
    longest = survey.length / 4 if survey.washout is None else survey.washout
    seasons = [one for one in survey.seasons_of(series) if one <= longest]
    if seasons and (survey.has_calendar or not is_smooth(series)):
        recipe["model.seasons"] = seasons
        recipe["task.washout"] = max(recipe["task.washout"], max(seasons) + 1)
    if has_trend(series):
        recipe["model.trend"] = True
    if noisy and survey.evolves_ridge:
        recipe["search.margin"] = round(min(1.5 / survey.rows**0.5, 0.2), 3)
    return recipe


def _refining(survey: Survey, steps: int, starts: int, dense: int) -> Recipe:
    if not survey.refinable:
        return {}
    recipe = {"refine.steps": steps, "refine.starts": starts, "refine.parts": ["inputs", "weights"]}
    return recipe | ({"refine.dense": dense} if survey.takes_dense else {})


def _with_taps(survey: Survey, washout: int) -> Recipe:
    taps = {"model.taps": True} if survey.takes_taps else {}
    return {"task.washout": min(washout, survey.length // 10), **taps}
