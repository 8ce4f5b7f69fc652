import numpy as np
import pytest

from evorc.data.examples import write_example
from evorc.data.patterns import distinct_seasons, seasons
from evorc.study.template import write_template

DAYS = np.arange(1400)
WEEK = np.array([0.8, 0.85, 0.9, 1.0, 1.3, 1.5, 0.65])[DAYS % 7]


@pytest.mark.parametrize(
    ("year", "expected"),
    [
        (0, [7]),
        (30 * np.sin(2 * np.pi * DAYS / 365.25), [7, 364]),
        (80 * np.isin(DAYS % 364, [100, 101, 300, 350, 351, 352]), [7, 364]),
    ],
    ids=["none", "smooth", "holidays"],
)
@pytest.mark.parametrize(("wander", "trend"), [(0, 0), (1, 0), (0, 0.1)])
def test_a_year_is_a_season_only_if_it_adds_to_the_week(rng, year, expected, wander, trend):
    right = 0
    for _ in range(20):
        level = 200 + year + np.cumsum(rng.normal(trend, wander, len(DAYS)))
        series = [level * WEEK * rng.normal(1, 0.04, len(DAYS))]
        right += distinct_seasons(series, seasons(series, [1, 7, 364])) == expected
    assert right >= 17


@pytest.mark.parametrize(("dip", "expected"), [(0, [24]), (0.25, [24, 168])])
def test_a_wandering_level_does_not_hide_the_weekend(rng, dip, expected):
    hours = np.arange(8000)
    week = (100 + 30 * np.sin(2 * np.pi * hours / 24)) * (1 - dip * (hours // 24 % 7 > 4))
    for _ in range(10):
        series = [rng.normal(week, 3) + np.cumsum(rng.normal(0, 3, len(hours)))]
        assert distinct_seasons(series, [24, 168]) == expected


def test_seasons_that_cannot_be_told_apart_stay():
    assert distinct_seasons([WEEK], [7, 30]) == [7, 30]
    assert distinct_seasons([WEEK[:500]], [7, 364]) == [7, 364]
    assert distinct_seasons([WEEK], [7, 364]) == [7]


def test_the_recipe_leaves_out_the_year_but_lets_the_window_reach_it(tmp_path):
    data, _ = write_example("sales", tmp_path)
    given = {"task.target": "sold", "task.mode": "forecast", "task.horizon": 14}
    study = write_template(tmp_path / "sales.toml", None, data, given)
    window = study.space.genes["window"]
    assert (list(study.model.seasons), window.start, window.range[1]) == ([7], 28, 364)
