"""After export: floors and ceilings, `test MODEL --data`, and `export --data`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import command, run, small

import evorc
from evorc.data.seen import landmarks, rows_seen
from evorc.data.stops import resting_values
from evorc.exports.model import model_of
from evorc.models import new_rows
from evorc.search import stages
from evorc.study.template import with_recipe

TASKS = {
    "predict": {"target": "y", "inputs": "u"},
    "refined": {"mode": "simulate", "target": "y", "inputs": "u"},
    "forecast": {"mode": "forecast", "target": "y", "known": "u", "horizon": 3},
    "label": {"mode": "classify", "target": "side", "inputs": "u", "labels": "step"},
}


def plant(seed, gain=1.0):
    rng = np.random.default_rng(seed)
    u, y = rng.uniform(-1, 1, 400), np.zeros(400)
    for t in range(1, 400):
        y[t] = 0.5 * y[t - 1] + np.tanh(2 * gain * u[t])
    side = np.where(y > 0, "high", "low")
    return pd.DataFrame({"u": u, "y": y + rng.normal(0, 0.02, 400), "side": side})


@pytest.mark.parametrize("kind", TASKS)
def test_a_drifted_model_is_stale_until_it_is_trained_again(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"old": plant(0), "same": plant(1), "new": plant(2, -1), "newer": plant(3, -1)}
    for name, frame in files.items():
        frame.to_csv(f"{name}.csv", index=False)
    task = {"kind": "series", "file": "old.csv", "washout": 10} | TASKS[kind]
    study = small({"kind": "esn", "nodes": 6, "clusters": 1}, task, generations=1, repeats=1)
    study |= {"model": {"taps": kind != "label", "ensemble": 2}, "capacity": {"enabled": False}}
    if kind == "refined":
        study["refine"] = {"steps": 10, "starts": 1, "parts": ["inputs", "weights"]}
    # The baselines play no part here, and would take most of the time.
    monkeypatch.setattr(stages, "STAGES", stages.STAGES[:3])
    before = evorc.export_model(run(study, "run"), "m", draws=1)
    assert before.about.get("refined", False) == (kind == "refined")

    def tested(name):
        return json.loads(command("test", "m", "--data", f"{name}.csv"))

    fresh, stale = tested("same"), tested("newer")
    assert (fresh["stale"], stale["stale"]) == (False, True)
    command("export", "run", "--model", "m", "--data", "new.csv", "--force")
    again = tested("newer")
    assert again["stale"] is False and again["score"] < 2 * fresh["score"] < stale["score"]
    after = evorc.load_model("m")
    assert_array_equal(after.reservoir.unwrapped.weights, before.reservoir.unwrapped.weights)


@pytest.fixture(scope="module")
def solar():
    rng, hours = np.random.default_rng(0), np.arange(480)
    power = np.maximum(np.sin(hours * np.pi / 12), 0).round(9) * rng.uniform(2, 9, 480)
    task = {"kind": "series", "file": power[:360], "folds": 1}
    tables = {"reservoir": {"kind": "ddn", "nodes": 10}, "task": task, "model": {"ensemble": 1}}
    study = with_recipe(tables)
    return power, model_of(study, study.space.start(), 1)


def test_the_recipe_keeps_outputs_and_bounds_at_a_floor(solar):
    power, model = solar
    assert model.predict(power).min() == model.interval(power)[0].min() == 0
    with pytest.warns(UserWarning, match="-1 lies past the model's floor of 0"):
        model.predict(power - 1)
    with pytest.warns(UserWarning, match="-1 lies past the model's floor of 0"):
        new_rows.tested(model, power - 1, {})


def test_only_rows_after_those_that_it_was_made_from_are_scored(solar):
    power, model = solar
    result, (low, high) = new_rows.tested(model, power, {"metric": "mae"}), model.interval(power)
    assert (result["seen"], result["rows"]) == (360, 120)
    assert_allclose(
        result["score"], np.abs(model.predict(power)[359:-1, 0] - power[360:]).mean(), 1e-4
    )
    inside = (low[359:-1, 0] <= power[360:]) & (power[360:] <= high[359:-1, 0])
    assert result["coverage"] == inside.mean()
    with pytest.warns(UserWarning, match="flatters"):
        new_rows.tested(model, power[:360], {})
    with pytest.raises(evorc.InputError, match="too few rows to score"):
        new_rows.tested(model, power[-9:], {})


def test_old_rows_are_known_by_either_end(rng):
    values = np.r_[np.zeros(50), rng.normal(size=200), np.zeros(60), rng.normal(size=90)][:, None]
    pieces = [values, values[200:], values[:120], values[310:], np.zeros((99, 1))]
    assert rows_seen(pieces, landmarks([values[:300]])) == [300, 100, 120, 0, 0]


def test_data_rests_where_it_piles_up_again_and_again(rng):
    noise = rng.normal(size=2000)
    assert resting_values([noise.clip(-9, 1.5)]) == {"ceiling": 1.5}
    assert resting_values([rng.poisson(1.0, 500) * 1.0]) == {"floor": 0}
    assert not resting_values([noise.round()])
    step_response = 1 - np.exp(-np.arange(-20, 30).clip(0) / 9)
    assert not resting_values([gain * step_response for gain in (1, 2, 3, 4)])
    assert not resting_values([np.r_[np.full(100, -9.0), noise]])
    assert not resting_values([noise.clip(-1), noise + 20, noise + 30])


@pytest.mark.filterwarnings("ignore")
def test_a_model_that_keeps_no_settings_is_tested_by_its_columns(solar):
    power, model = solar
    bare = evorc.Model(model.members, model.mode, replace(model.columns, task={}), model.about)
    assert new_rows.tested(bare, power, {})["score"] == new_rows.tested(model, power, {})["score"]
