"""The mode "forecast", from a user's file to the table of the future."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import command, resume, run

import evorc
from evorc.data.batches import Need
from evorc.evaluation.baselines import Baseline
from evorc.evaluation.forecast_baselines import Repeated
from evorc.evaluation.jobs import Evaluator
from evorc.exports.model import model_of
from evorc.models import new_rows
from evorc.modes.base import BaselineKind
from evorc.runs.verdict import shortfall
from evorc.study.seeds import Draw, Purpose
from evorc.study.template import with_recipe

HORIZON, WEEK = 7, np.array([0, 2, 3, 1, -2, -5, 1])
TINY = {"population": 4, "generations": 2, "finalists": 2, "finalist_repeats": 1}


def shops(lengths=(150, 120, 90, 140), seed=0):
    """Of different sizes. A promotion adds 30%, and the noise is 1%."""
    rng, frames = np.random.default_rng(seed), []
    for number, length in enumerate(lengths):
        promo, days = rng.random(length) < 0.25, np.arange(-length, 0)
        sold = 10.0**number * (100 + 3 * WEEK[days % 7] + 30 * promo + rng.normal(size=length))
        day = pd.Timestamp("2024-03-01") + pd.to_timedelta(days, "D")
        frames.append(pd.DataFrame({"shop": number, "day": day, "sold": sold, "promo": promo * 1}))
    return pd.concat(frames, ignore_index=True)


def without_future(frame, steps=HORIZON):
    return frame.assign(sold=frame.sold.mask(frame.groupby("shop").cumcount(False) < steps))


def study_of(data, model=None, **task):
    task = {"kind": "series", "file": data, "mode": "forecast", "horizon": HORIZON} | task
    tables = {"reservoir": {"kind": "ddn", "nodes": 10}, "task": {"folds": 1} | task}
    return with_recipe(tables | {"search": dict(TINY), "model": {"ensemble": 2} | (model or {})})


def started(study):
    return model_of(study, study.space.start(), 1)


@pytest.fixture(scope="module")
def study():
    return study_of(without_future(shops()), target="sold", known="promo", sequence="shop")


@pytest.fixture(scope="module")
def model(study):
    return started(study)


def test_the_future_has_ids_dates_and_the_effect_of_what_is_known(model):
    true = shops()
    table = model.forecast(without_future(true), level=0.8)
    assert list(table) == ["shop", "day", "step", "sold", "sold low", "sold high"]
    joined = table.merge(true, on=["shop", "day"], suffixes=("", " true"))
    assert joined.step.tolist() == [*range(1, HORIZON + 1)] * 4
    assert (joined.sold / joined["sold true"] - 1).abs().mean() < 0.015
    widths = (table["sold high"] - table["sold low"]).to_numpy().reshape(4, HORIZON)
    assert (np.diff(widths) >= -1e-9).all() and (widths[:, -1] > widths[:, 0]).all()


def test_a_new_series_of_any_size_needs_no_scale(model):
    new = without_future(shops([60], seed=1)).assign(shop="new")
    tiny = model.forecast(new.assign(sold=new.sold * 1e-9), level=0.8)
    assert_allclose(tiny.iloc[:, 3:] * 1e9, model.forecast(new, level=0.8).iloc[:, 3:], rtol=1e-9)


def test_a_step_needs_no_later_rows_and_a_state_keeps_no_future(model, tmp_path):
    true = shops()[:150]
    whole = model.forecast(without_future(true))
    assert_array_equal(model.forecast(without_future(true)[:-3]), whole[:-3])
    model.save(tmp_path / "m")
    pieces = [without_future(true[:100]), true[93:143], without_future(true)[143:]]
    pieces[1] = pd.concat([pieces[1], pieces[2][:2]])
    for piece in pieces:
        piece.to_csv(tmp_path / "piece.csv", index=False)
        out = command("predict", tmp_path / "m", tmp_path / "piece.csv", "--state", tmp_path / "s")
    written = pd.read_csv(io.StringIO(out), parse_dates=["day"])
    assert written.day.tolist() == whole.day.tolist()
    assert_allclose(written.sold, whole.sold, rtol=1e-12)


def test_the_mase_of_the_seasonal_naive_forecast_is_the_textbook_one():
    frame = shops()
    study = study_of(frame, target="sold", sequence="shop", origins=1)
    expected = []
    for _, y in frame.groupby("shop").sold:
        past, coming = np.split(y.to_numpy(), [-HORIZON])
        expected.append(np.abs(coming - past[-7:]).mean() / np.abs(past[7:] - past[:-7]).mean())
    job = Baseline(Repeated(BaselineKind.SEASONAL, 7), Draw(Purpose.HELD_OUT))
    outcome = Evaluator(study)(job)
    assert_allclose(list(outcome.values["sequences"].values()), expected)
    assert_allclose(outcome.score, np.mean(expected))


def test_later_parts_have_no_say_in_the_fit_or_in_earlier_forecasts():
    y, outputs = shops()[:150].sold.to_numpy(), []
    for changed in (y, np.r_[y[:110], y[110:][::-1] + 5]):
        study = study_of(changed, season=7, model={"seasons": [7]})
        problem = study.problem(Draw(Purpose.FINAL))
        fitted = study.fit(study.space.start(), Draw(Purpose.FINAL), problem)
        own = fitted.run(study.task.dataset_for(None, Need()).score)
        outputs.append((own.prediction[own.row <= 110], own.prediction[own.row == 111]))
    assert len(outputs[0][0]) and (outputs[0][0] == outputs[1][0]).all()
    assert (outputs[0][1] != outputs[1][1]).all()


@pytest.mark.filterwarnings("ignore:.*too few validation errors")
def test_zeros_rests_gaps_and_short_series_get_sound_forecasts(rng):
    series = {
        "rare": rng.poisson(0.3, 120) * 1.0,
        "launched": np.r_[np.zeros(90), 20 + rng.normal(size=30)],
        "ended": np.r_[5 + rng.normal(size=40), np.zeros(80)],
        "exact": 10.0 + np.resize(WEEK, 120),
        "gaps": np.where(np.arange(120) % 9 == 4, np.nan, 10 + np.resize(WEEK, 120)),
        "short": np.array([3.0, 4, 5]),
        "still": np.full(120, 2.5),
    }
    frame = pd.concat(pd.DataFrame({"id": name, "y": y}) for name, y in series.items())
    model = started(study_of(frame, {"seasons": [7]}, sequence="id", missing="interpolate"))
    with pytest.warns(UserWarning, match="history is too short|has had one value") as caught:
        table = model.forecast(frame, level=0.8).set_index("id")
    assert len(caught) == 2
    assert (table["y low"] >= 0).all() and table["y high"].max() < 60
    assert (table.y["still"] == 2.5).all() and table.y["ended"].max() < 0.5
    assert_allclose(table.y["exact"], 10 + np.roll(WEEK, -120), atol=1)


def test_a_mean_is_not_the_median_of_rare_counts(rng):
    counts = rng.poisson(0.25, 1500) * 1.0
    median, mean = (
        started(study_of(counts, {"average": one}, horizon=2)).predict(counts)[100:].mean()
        for one in ("median", "mean")
    )
    assert median < 0.12 and abs(mean - 0.25) < 0.05


def test_a_run_resumes_and_keeps_the_readout_alone_if_neurons_do_not_pay(study, tmp_path):
    shops().to_csv(tmp_path / "shops.csv", index=False)
    tables = study.tables() | {"task": dict(study.task, file=str(tmp_path / "shops.csv"))}
    fixed = {"window": 14, "scale_memory": 1.0, "rule_ridge": 1.0}
    run(evorc.load_study(tables, {"search.margin": 0.5, "search.genes": fixed}), tmp_path / "run")
    whole = resume(tmp_path / "run", generations=3)
    assert len(whole.generations) == 3
    result = whole.held_out
    assert set(result["baselines"]) == {"persistence", "seasonal naive", "linear", "NVAR"}
    assert whole.stored_champion.linear
    assert result["mean"] == pytest.approx(result["baselines"]["linear"]["mean"], rel=1e-12)
    assert not evorc.export_model(whole).readout.weights[..., -10:].any()
    table = evorc.analysis.predictions(whole)
    true = shops().query("shop == 0").sold.to_numpy()
    assert_array_equal(table.query("series == '0'").target, true[table.query("series == '0'").row])


def test_the_commands_write_and_draw_the_next_months(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    months = pd.date_range("2015-01-31", periods=96, freq="ME")
    sold = 50 + np.arange(96) / 2 + 9 * np.sin(np.arange(96) * np.pi / 6) + rng.normal(size=96)
    pd.DataFrame({"month": months, "sold": sold})[:84].to_csv("sales.csv", index=False)
    said = command(
        "init", "s.toml", "--data", "sales.csv", "--horizon", 12, "--set", "reservoir.nodes=10"
    )
    assert "forecast the next 12 steps of sold" in said
    started(evorc.load_study("s.toml")).save("m")
    out = command("predict", "m", "sales.csv", "--interval", 0.8, "--plot", "next.png")
    table = pd.read_csv(io.StringIO(out), parse_dates=["month"])
    assert table.month.tolist() == months[84:].tolist()
    assert np.abs(table.sold - sold[84:]).mean() < 2.5
    assert (tmp_path / "next.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame, "no rows for the future"),
        (lambda frame: without_future(frame, 9), "step 8 after the last true value"),
        (lambda frame: frame.assign(sold=frame.sold.mask(frame.index == 5)), '"sold" is empty'),
        (lambda frame: without_future(frame).assign(promo=np.nan), "promo"),
        (lambda frame: frame[:5].assign(sold=np.nan), "no true value"),
    ],
)
def test_a_future_that_cannot_be_forecast_is_refused(model, change, message):
    with pytest.raises(evorc.InputError, match=message):
        model.forecast(change(shops()[:150]))


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ({"horizon": 90}, "too little data for 90 steps"),
        ({"known": "sold"}, "is a target"),
        ({"ahead": 3}, "Remove ahead"),
        ({"mode": "predict", "known": "promo"}, 'task.mode = "forecast"'),
    ],
)
def test_a_study_that_cannot_forecast_is_refused(task, message):
    with pytest.raises(evorc.InputError, match=message):
        study_of(shops()[:150], target="sold", **task)


def test_the_other_modes_lead_here():
    model = started(study_of(shops()[:150], target="sold", mode="predict"))
    with pytest.raises(evorc.InputError, match='mode = "forecast"'):
        model.forecast(shops()[:150])
    with pytest.warns(UserWarning) as caught, pytest.raises(evorc.InputError, match="horizon = 5"):
        model.interval(shops()[:150], steps=5)
    assert "horizon = 5" in str(caught[0].message)


def test_rows_of_the_future_and_an_idle_horizon_lead_here_too():
    with pytest.raises(evorc.InputError, match="are the future"):
        study_of(without_future(shops()[:150]), target="sold", mode="predict")
    (warning,) = study_of(shops()[:150], target="sold", mode="predict").warnings
    assert 'task.mode = "forecast"' in warning


@pytest.mark.parametrize(("rows", "horizon"), [(39, 1), (47, 12), (75, 24)])
def test_a_series_as_short_as_the_refusal_names_is_forecast(rng, rows, horizon):
    months = pd.date_range("2015-01-01", periods=rows + horizon, freq="MS")
    y = 50 + 9 * np.sin(np.arange(len(months)) * np.pi / 6) + rng.normal(0, 0.5, len(months))
    frame = pd.DataFrame({"month": months, "y": y})
    with pytest.raises(evorc.InputError, match=f"Give a series of {rows} rows"):
        study_of(frame[:30], horizon=horizon)
    model = started(study_of(frame[:rows], horizon=horizon))
    assert np.abs(model.forecast(frame[:rows]).y - y[rows:]).mean() < 2


def test_one_series_without_its_id_can_be_tested(model):
    with pytest.warns(UserWarning, match="taken as one sequence"):
        result = new_rows.tested(model, shops([80], seed=2).drop(columns="shop"), {})
    assert result["score"] < 0.5 and result["stale"] is False


def test_rows_of_the_future_keep_their_own_dates_after_a_closed_day(model):
    frame = without_future(shops()[:150]).drop([143, 146])
    assert model.forecast(frame, grid=False).day.tolist() == frame.day[-5:].tolist()


@pytest.mark.filterwarnings("ignore:.*history is too short")
def test_the_mase_of_a_new_series_does_not_hang_on_its_first_changes(model):
    frame = shops([30], seed=4)
    y, last = frame.sold.to_numpy(), 30 - HORIZON
    errors = [
        model.forecast(without_future(frame[: row + HORIZON])).sold - y[row : row + HORIZON]
        for row in range(model.columns.washout, last + 1)
    ]
    naive = np.abs(y[7:last] - y[: last - 7]).mean()
    assert_allclose(new_rows.tested(model, frame, {})["score"], np.abs(errors).mean() / naive)


@pytest.mark.parametrize("repeated", [0, 40])
def test_a_test_file_that_follows_in_time_has_the_history_before_it(repeated):
    frame = shops()
    left = frame.groupby("shop").cumcount(False)
    later = frame[left < HORIZON + repeated].sort_values(["day", "shop"], ascending=[True, False])
    named = {"target": "sold", "sequence": "shop", "origins": 1}
    apart, whole = (
        study_of(frame[left >= HORIZON], test_file=later, **named),
        study_of(frame, **named),
    )
    job = Baseline(Repeated(BaselineKind.SEASONAL, 7), Draw(Purpose.HELD_OUT))
    assert Evaluator(apart)(job).values["sequences"] == Evaluator(whole)(job).values["sequences"]
    assert [*map(len, apart.task.known_targets())] == [143, 113, 83, 133] and not apart.warnings


def test_a_test_file_that_may_not_follow_is_another_series_and_says_so():
    frame = shops()[:150]
    (warning,) = study_of(frame[:100], test_file=frame[110:], target="sold").warnings
    assert "tested as another series" in warning
    with pytest.raises(evorc.InputError, match=r"add its rows to task\.file"):
        study_of(frame.sold[:143].to_numpy(), test_file=frame.sold[143:].to_numpy())


def test_an_easy_validation_block_makes_no_model_stale_whose_intervals_hold(model):
    about = model.about | {"validation_score": 0.01}
    lucky = evorc.Model(model.members, model.mode, model.columns, about, model.intervals)
    result = new_rows.tested(lucky, shops([150], seed=3), {})
    assert result["coverage"] > 0.9 and result["stale"] is False


@pytest.mark.parametrize(("mean", "said"), [(1.05, False), (3.0, True)])
def test_a_naive_forecast_that_wins_is_named_even_if_it_is_not_the_best(mean, said):
    naive = {"model": "the value 12 steps before", "mean": 1.0, "failed": 0, "lags": 12}
    baselines = {"seasonal naive": naive, "NVAR": naive | {"model": "products", "mean": 0.9}}
    result = {"metric": "mase", "maximize": False, "mean": mean, "n": 1, "failed": 0}
    text = shortfall(result | {"baseline": naive, "baselines": baselines})
    assert ("repeating the value 12 steps before does clearly better" in text) == said


def test_no_forecast_begins_after_an_input_that_was_filled_from_its_future(rng):
    y = rng.normal(size=400)
    frame = pd.DataFrame({"y": y, "x": np.where(np.arange(400) % 2, np.nan, y)})
    study = study_of(frame, target="y", inputs="x", horizon=1, missing="interpolate")
    for need in (Need(), Need("test")):
        (batch,) = study.task.dataset_for(None, need).train
        assert batch.starts[0, 1::2].sum() > 100 and not batch.starts[0, ::2].any()


def test_only_the_rows_that_an_origin_reaches_count_as_tested(model):
    assert new_rows.tested(model, shops([80], seed=2), {"origins": 1})["rows"] == HORIZON


@pytest.mark.filterwarnings("ignore:.*past the model's floor")
def test_a_stored_model_and_its_state_forecast_the_same():
    folder = Path(__file__).parents[1] / "fixtures" / "format-3" / "forecast"
    data, expected = (
        pd.read_csv(folder / name, parse_dates=["day"]) for name in ("data.csv", "forecast.csv")
    )
    model = evorc.load_model(folder / "forecast.model")
    table = model.forecast(data, level=0.8)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-7)
    resumed = model.stream(folder / "forecast.state").predict(data[60:70])
    assert_allclose(resumed[-3:, 0], expected.sold[:3], rtol=1e-7)
    with pytest.warns(UserWarning, match="made from all the rows"):
        new_rows.tested(model, data, {})
