"""What `init --horizon` writes. docs/results.md has what its parts are worth."""

import numpy as np

from evorc.data.patterns import longer_season
from evorc.data.splitting import FEWEST_ROWS
from evorc.modes.recipe_parts import Recipe, Survey, between, genes

_LONGEST_WINDOW, _MOST_TAPS = 400, 1200
#: From these counts of rows on, one block validates; and a fit takes a good part of a second.
_FEW, _MANY = 3000, 20_000


def for_forecasts(survey: Survey) -> Recipe:
    rows, length, horizon = survey.rows, survey.length, survey.horizon
    seasons = survey.seasons_of(survey.series)
    if len(seasons) == 1:
        seasons += longer_season(survey.series, seasons[0])
    # A calendar vouches for a season that the series are too short to show.
    seasons = seasons or [one for one in survey.cycles if length // 4 < one <= length // 2][:1]
    washout = min(max([*seasons[:1], 4]) + 1, length // 4)
    if rows < _FEW:
        trained = min(length - max(horizon, FEWEST_ROWS[1]), length * 7 // 8 - 1)
        washout = min(washout, max(trained - max(horizon, FEWEST_ROWS[0]), 1))
    # Room for two of the longest season and four of the shortest, if the series are that long.
    window = max(2 * max(seasons, default=0), 4 * min(seasons, default=6), 2 * horizon)
    window = min(window, max(length // 2, 8), _LONGEST_WINDOW, _MOST_TAPS // survey.inputs)
    window = max(window, max(seasons, default=0) + 3, 8)
    # Even if the calendar's next period is no season, its many shorter ones average noise out.
    longer = survey.cycles if len(seasons) == 1 else []
    periods = [one for one in longer if seasons[0] < one <= length // 3]
    widest = min(min(periods, default=0), _LONGEST_WINDOW, _MOST_TAPS // survey.inputs)
    # The ridge has no more origins than this to learn from, so its penalties stop falling.
    penalty = float(f"{150 / min(rows, 30_000):.1g}")
    gates = 1.0 if len(survey.series) >= 10 else 100.0
    recipe: Recipe = {
        "task.washout": washout,
        "task.season": seasons[0] if seasons else 1,
        "task.folds": _folds(survey),
        "task.split": [0.7, 0.15, 0.15],
        "model.seasons": seasons,
        "model.ensemble": 3,
        "search.population": 8,
        "search.generations": 4 if rows >= _MANY else 8,
        "search.aggregate": "mean",
        "search.finalists": 3,
        "search.margin": round(min(0.5 * (horizon / rows) ** 0.5, 0.1), 3) * (rows < _MANY),
        "search.start_margin": 0.0,
        "capacity.enabled": False,
    }
    recipe["search.repeats"] = recipe["task.folds"]
    recipe["search.finalist_repeats"] = max(recipe["task.folds"], 1 + (rows < _MANY))
    return recipe | genes(
        window=between(max(window / 2, 4.0), max(1.5 * window, float(widest)), float(window)),
        gate_ridge=between(gates / 100, 100 * gates, gates),
        tap_ridge=between(penalty / 1000, 100 * penalty, penalty),
        ridge=between(penalty / 1000, 100 * penalty, penalty),
        leak=1.0,
        weight_scale=between(0.05, 1.2, 0.5),
        input_scale=between(0.1, 4.0, 1.0),
    )


def _folds(survey: Survey) -> int:
    """On little data, as many as have room for a whole forecast."""
    if survey.rows >= _FEW:
        return 1
    return int(np.clip(1 + 0.6 * survey.length // survey.horizon, 1, 4))
