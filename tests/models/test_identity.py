"""A scale and a state belong to one sequence, and true rows may follow a free run."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import small
from typer.testing import CliRunner

import evorc
from evorc.cli import app
from evorc.exports.model import model_of

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*leaves the range")


def shop(name, size, seed=0):
    t, rng = np.arange(160), np.random.default_rng([seed, size])
    u = rng.uniform(-1, 1, len(t))
    y = size * (3 + np.sin(np.pi * t / 6) + 0.2 * u + rng.normal(0, 0.02, len(t)))
    return pd.DataFrame({"id": name, "day": pd.date_range("2020", periods=160), "u": u, "y": y})


def fitted(file, taps=True, **task):
    task = {"kind": "series", "file": file, "scale": "sequence", "washout": 20} | task
    study = evorc.load_study(small(task=task) | {"model": {"taps": taps, "ensemble": 3}})
    return model_of(study, study.space.start(), 1)


def of_shops(**task):
    return fitted(pd.concat([shop("a", 1), shop("b", 100)]), sequence="id", target="y", **task)


@pytest.fixture(scope="module", params=[True, False], ids=["taps", "plain"])
def generator(request):
    return of_shops(mode="generate", metric="nrmse", taps=request.param)


def reopened(model, stream, file):
    stream.save(file)
    return model.stream(file)


def test_a_rolling_forecast_is_that_of_the_whole_history(generator, tmp_path, rng):
    data, stream, first = shop("a", 1), generator.stream(), 0
    for last in np.cumsum([60, *rng.integers(1, 9, 6)]):
        stream.predict(data[first:last])
        forecast = np.vstack([stream.generate(5), stream.generate(2)])
        assert_array_equal(forecast, generator.generate(data[:last], 7))
        stream, first = reopened(generator, stream, tmp_path / "state"), last


def test_stamps_may_also_say_that_rows_follow_the_free_run(generator):
    data, stream = shop("a", 1), generator.stream()
    stream.predict(data[:60])
    filled = data.copy()
    filled.loc[60:64, "y"] = stream.generate(5)[:, 0]
    assert_allclose(stream.predict(data[65:])[-1], generator.predict(filled)[-1], rtol=1e-4)


@pytest.mark.parametrize("missing", [1, 4])
def test_a_free_run_is_taken_back_as_far_as_true_rows_reach_into_it(generator, missing):
    data, longer, exact = shop("a", 1), generator.stream(), generator.stream()
    for stream, steps in ((longer, 5), (exact, missing)):
        stream.predict(data[:60])
        stream.generate(steps)
    expected = exact.predict(data[60 + missing :])
    with pytest.warns(UserWarning, match=f"{missing} time step.* missing"):
        assert_array_equal(longer.predict(data[60 + missing :]), expected)


def test_rows_that_come_again_or_late_are_warned_of(generator):
    data, stream = shop("a", 1), generator.stream()
    stream.predict(data[:60])
    stream.generate(5)
    with pytest.warns(UserWarning, match="begins 2 time steps before .* follow directly"):
        stream.predict(data[57:70])
    stream.generate(5)
    with pytest.warns(UserWarning, match="begins 7 time steps after .* the 5 generated"):
        stream.predict(data[76:])


def test_without_stamps_the_command_is_told_to_rewind(generator, tmp_path):
    def predict(rows, *options):
        rows[["id", "y"]].to_csv(tmp_path / "rows.csv", index=False)
        words = ["predict", tmp_path / "model", tmp_path / "rows.csv", "--generate", 4, *options]
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        return pd.read_csv(io.StringIO(result.stdout)).y

    generator.save(tmp_path / "model")
    data, rolling = shop("a", 1), ("--state", tmp_path / "state", "--rewind")
    predict(data[:60], *rolling)
    assert_allclose(predict(data[60:62], *rolling), predict(data[:62]), rtol=1e-12)
    with pytest.warns(UserWarning, match="taken to follow the 4 generated steps.*rewind"):
        predict(data[62:64], *rolling[:2])


def test_true_outputs_replace_a_simulations_free_run(tmp_path):
    model, data = of_shops(mode="simulate", inputs="u"), shop("b", 100)
    stream, first = model.stream(), 0
    for last in (60, 61, 70):
        planned = data[: last + 10].assign(y=data.y[:last])
        assert_array_equal(stream.predict(planned[first:]), model.predict(planned)[first:])
        stream, first = reopened(model, stream, tmp_path / "state"), last
    planned = data.assign(y=data.y[:70])
    assert_array_equal(stream.predict(planned[80:]), model.predict(planned)[80:])


def test_a_state_takes_no_other_sequence(generator, tmp_path):
    stream = generator.stream()
    stream.predict(shop("a", 1)[:60])
    stream = reopened(generator, stream, tmp_path / "state")
    with pytest.raises(evorc.InputError, match=r'"b" cannot go on from .* the sequence "a"'):
        stream.predict(shop("b", 100)[60:])
    with pytest.warns(UserWarning, match="jumped by more than the whole range"):
        stream.predict(shop("b", 100).y[60:].to_numpy())


@pytest.mark.parametrize(("name", "size"), [("a", 300), ("b", 1)])
def test_a_known_id_on_other_values_gets_their_own_scale(generator, name, size):
    with pytest.warns(UserWarning, match="new to the model.*pieces that follow keep this scale"):
        expected = generator.generate(shop("new", size, 1), 3)
    with pytest.warns(UserWarning, match="unlike the trained sequence"):
        assert_array_equal(generator.generate(shop(name, size, 1), 3), expected)


@pytest.mark.parametrize("factor", [0.4, 1.6])
def test_a_known_id_at_a_nearby_level_is_warned_of(generator, factor):
    other = shop("b", 100).assign(y=lambda rows: factor * rows.y)
    with pytest.warns(UserWarning, match="outside its range from the start.*another name"):
        generator.predict(other)
    generator.predict(other.assign(y=shop("b", 100).y * np.linspace(1, factor, 160)))


def test_a_rows_number_is_no_identity():
    rows = np.array([shop("", size).y for size in (1, 10, 100, 2, 20, 200)])
    model = fitted(rows[:3], layout="rows", test_file=rows[:2:-1])
    new = 1.5 * rows[:3]  # near enough to pass for the sequences of those numbers
    with pytest.warns(UserWarning, match="new to the model"):
        together, alone = model.predict(new), [model.predict(one[None]) for one in new]
    assert_array_equal(together, np.vstack(alone))
    assert_array_equal(model.predict(rows[2::-1])[:160], model.predict(rows[:3])[-160:])
    assert np.abs(model.columns.extent).max() < 3  # no test row took a training row's scale


def test_the_order_of_series_and_columns_changes_no_output(generator, rng):
    data = pd.concat([shop("a", 1), shop("b", 100), shop("c", 7)], ignore_index=True)
    with pytest.warns(UserWarning, match="new to the model"):
        expected = generator.predict(data)
        for _ in range(3):
            turns = data.day.rank() + data.id.map(
                dict(zip("abc", 900 * rng.random(3), strict=True))
            )
            order = np.argsort(turns.to_numpy())
            mixed = data.iloc[order, rng.permutation(4)]
            assert_array_equal(generator.predict(mixed), expected[order])


def test_a_count_of_steps_places_a_single_row_as_stamps_do():
    data = shop("a", 1)[["y"]].assign(step=range(160))
    model = fitted(data, mode="generate", metric="nrmse", target="y")
    stream = model.stream()
    stream.predict(data[:60])
    stream.generate(5)
    assert_array_equal(stream.predict(data[60:61]), model.predict(data[:61])[60:])


def test_a_model_is_the_same_from_reordered_series_and_columns_in_another_zone(rng):
    shops = [shop(name, size) for name, size in zip("abc", (1, 100, 7), strict=True)]
    data, task = pd.concat(shops), {"sequence": "id", "target": "y", "inputs": ["u", "y"]}
    expected = fitted(data, **task).predict(data)
    for zone in ("Asia/Tokyo", "America/New_York"):
        mixed = pd.concat([shops[k] for k in rng.permutation(3)])[rng.permutation(data.columns)]
        mixed["day"] = mixed.day.dt.tz_localize("UTC").dt.tz_convert(zone)
        assert_allclose(fitted(mixed, **task).predict(data), expected, rtol=1e-6)
