"""Users' data from `init` to `predict`: recipes, ensembles, simulation, intervals and baselines."""

import dataclasses
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import cli, log_of, run, series, wave

import evorc
from evorc.data.batches import Need, scored_rows
from evorc.modes.outputs import combined
from evorc.runs.verdict import shortfall
from evorc.study.seeds import Draw, Purpose
from evorc.study.template import write_template

QUICK = ["search.generations=3", "reservoir.nodes=20", "model.ensemble=3", "capacity.enabled=false"]
QUICK += ["search.finalist_repeats=2"]
SIMULATION = "task.mode=simulate", "task.target=y", "task.inputs=u", "refine.steps=0"


def written(folder, frame, *settings):
    folder.mkdir(exist_ok=True)
    pd.DataFrame(frame).to_csv(folder / "d.csv", index=False)
    return write_template(folder / "s.toml", None, folder / "d.csv", settings)


def by_recipe(folder, frame, *settings):
    written(folder, frame, *QUICK, *settings)
    done = run(folder / "s.toml", folder / "run")
    evorc.export_model(done, folder / "model")
    return done, evorc.load_model(folder / "model")


def growing(rng, months=180):
    t = np.arange(months)
    values = 80 * np.exp(0.012 * t + 0.2 * np.sin(np.pi * t / 6) + rng.normal(0, 0.02, months))
    return {"month": pd.date_range("2000", periods=months, freq="MS"), "y": values}


def plant(rng, steps=500):
    u, y = rng.uniform(-1, 1, steps), np.zeros(steps)
    for t in range(1, steps):
        y[t] = 0.8 * y[t - 1] + 0.3 * u[t] + 0.4 * np.tanh(u[t - 1])
    return pd.DataFrame({"u": u, "y": 10 + y})


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("plant"), plant(np.random.default_rng(0))
    settings = SIMULATION
    settings += "search.genes.taps=2", "search.genes.tap_spacing=1", "reservoir.nodes=40"
    return folder, *by_recipe(folder, frame, *settings)


def test_the_recipe_goes_by_the_data_before_its_test_part(tmp_path, rng):
    data = growing(rng)
    study = written(tmp_path / "growth", data)
    assert (study.task.log, study.model.trend, study.model.seasons) == (True, True, [12])
    other = written(tmp_path / "other", data | {"y": np.r_[data["y"][:144], 1 + rng.random(36)]})
    assert other.tables() | {"task": 0} == study.tables() | {"task": 0}
    steady = written(tmp_path / "steady", {"y": wave(900)})
    assert (steady.task.log, steady.model.trend) == (False, False)
    # The user's own settings win, and the rest gives way to them.
    own = written(tmp_path / "own", data, "task.washout=5", "search.genes.ridge=0.5")
    assert (own.task.washout, own.model.seasons, own.space.start()["ridge"]) == (5, [], 0.5)
    for kind in ("esn", "addn", "delay-node", "fdcr", "aforce"):
        assert written(tmp_path / kind, data, f"reservoir.kind={kind}").model.refit
    assert not written(tmp_path / "plain", data, "model.taps=false").model.trend


def test_growth_is_forecast_in_the_datas_units(tmp_path, rng):
    data = growing(rng, 204)
    done, model = by_recipe(tmp_path, {name: values[:180] for name, values in data.items()})
    y, result = data["y"], done.held_out
    for kind, lag in (("persistence", 1), ("seasonal naive", 12)):
        error = y[144:180] - y[144 - lag : 180 - lag]
        expected = np.sqrt(np.mean(error**2)) / y[144:180].std()
        assert result["baselines"][kind]["mean"] == pytest.approx(expected)
    assert result["mean"] < 0.5 * result["baselines"]["persistence"]["mean"]
    assert result["median"] == np.median(result["scores"])
    assert_allclose(model.predict(y)[180:-1, 0], y[181:], rtol=0.1)
    assert_allclose(model.predict(y)[:12, 0], y[1:13], rtol=0.3)
    with pytest.warns(UserWarning) as caught:
        assert_allclose(model.generate(y[:180], 24)[:, 0], y[180:], rtol=0.2)
    assert ["never as a free run" in str(one.message) for one in caught] == [True, False]
    assert "leaves the range of the data" in str(caught[1].message)
    with pytest.raises(evorc.InputError, match="no logarithm"):
        model.predict(-y)


def test_folds_take_turns_and_the_test_part_is_trained_on_only_to_export():
    study = evorc.load_study(series(np.arange(1000.0), folds=4, washout=30))

    def rows(need):
        data, columns = study.task.dataset_for(None, need), study.columns
        parts = (scored_rows(split, "targets")[:, 0] for split in (data.train, data.score))
        return [set(np.rint(one * columns.output_scale + columns.output_offset)) for one in parts]

    folds = [rows(Need(fold=k)) for k in range(4)]
    before_test = set(range(31, 800))
    assert sorted(row for _, scored in folds for row in scored) == sorted(before_test)
    assert all(train == before_test - scored for train, scored in folds)
    assert rows(Need("test", refit=True)) == [before_test, set(range(800, 1000))]
    assert rows(Need("all"))[0] == set(range(31, 1000))


def test_the_test_part_changes_no_choice_of_a_recipe(tmp_path):
    data = wave(400)
    first, second = (
        by_recipe(tmp_path / name, {"y": values}, "task.mode=generate")
        for name, values in (("a", data), ("b", np.r_[data[:320], 2 * data[320:][::-1]]))
    )
    assert log_of(first[0].path) == log_of(second[0].path)
    models = [
        [one["model"] for one in done.held_out["baselines"].values()] for done, _ in (first, second)
    ]
    assert models[0] == models[1]
    assert_array_equal(first[1].intervals.widths, second[1].intervals.widths)
    assert (first[0].metric.name, first[0].held_out["metric"]) == ("geometric-error", "nrmse")


def test_an_ensemble_is_the_median_of_draws_that_each_run_their_own_loop(tmp_path):
    data = wave(500)
    _, model = by_recipe(tmp_path, {"y": data}, "task.mode=generate")
    alone = [evorc.Model([one], model.mode, model.columns) for one in model.members]
    runs = [one.generate(data, 30) for one in alone]
    assert len({one.tobytes() for one in runs}) == 3
    assert_allclose(model.generate(data, 30), np.median(runs, axis=0), rtol=1e-12)
    stream = model.stream()
    stream.predict(data)
    first = stream.generate(11)
    stream.save(tmp_path / "state")
    pieces = np.vstack([first, model.stream(tmp_path / "state").generate(19)])
    assert_array_equal(pieces, model.generate(data, 30))
    members = np.array([[1.0, np.inf], [2, np.nan], [np.nan, 3]])
    assert_array_equal(combined(list(members)), [1.5, np.nan])


def test_the_held_out_score_is_that_of_the_recipe_on_a_free_run(simulator):
    _, done, _ = simulator
    study, draw, frame = done.study, Draw(Purpose.HELD_OUT), plant(np.random.default_rng(0))
    model = study.fit(done.champion, draw, study.problem(draw), 3)
    start = 400 - study.columns.washout
    unknown = frame.assign(y=frame.y.where(frame.index < 400))[start:]
    error = model.predict(unknown)[-100:, 0] - frame.y[400:]
    expected = np.sqrt(np.mean(error**2)) / frame.y[400:].std(ddof=0)
    assert done.held_out["scores"][0] == pytest.approx(expected, rel=0.02)
    assert expected < 0.3 * done.held_out["baseline"]["mean"]


def test_a_simulation_uses_true_outputs_while_given_and_then_its_own(simulator, tmp_path):
    folder, _, model = simulator
    frame = plant(np.random.default_rng(1), 300)
    holed = frame.assign(y=frame.y.where((frame.index < 60) | (frame.index % 50 == 0)))
    outputs = model.predict(holed)
    assert_allclose(outputs[20:, 0], frame.y[20:], atol=0.02)
    alone = evorc.Model(model.members[:1], model.mode, model.columns)
    own = alone.predict(holed)
    assert_allclose(alone.predict(holed.fillna({"y": pd.Series(own[:, 0])})), own, rtol=1e-9)
    # Row t is y[t], so it must not have seen y[t].
    assert_array_equal(
        model.predict(frame.assign(y=np.r_[frame.y[:99], [0] * 201]))[:100],
        model.predict(frame)[:100],
    )
    stream, pieces = model.stream(), []
    for first, last in ((0, 61), (61, 100), (100, 101), (101, 300)):
        pieces.append(stream.predict(holed[first:last]))
        stream.save(tmp_path / "state")
        stream = model.stream(tmp_path / "state")
    assert_array_equal(np.vstack(pieces), outputs)
    with pytest.warns(UserWarning, match="true outputs is too short"):
        assert_allclose(model.predict(frame[["u"]])[60:, 0], frame.y[60:], atol=0.02)
    with pytest.raises(evorc.InputError, match="future inputs"):
        model.generate(frame, 5)

    holed.to_csv(tmp_path / "future.csv", index=False)
    out = cli("predict", folder / "model", tmp_path / "future.csv", "--interval", 0.9)[0]
    table = pd.read_csv(io.StringIO(out))
    assert_allclose(table, np.c_[outputs, *model.interval(holed)])
    assert list(table) == ["y", "y low", "y high"]


def test_any_study_can_simulate_without_taps(tmp_path, rng):
    frame = plant(rng)
    study = series(frame, mode="simulate", target="y", inputs="u")
    done = run(study | {"reservoir": {"kind": "esn", "nodes": 40}}, tmp_path)
    future = frame.assign(y=frame.y.where(frame.index < 100))
    assert_allclose(evorc.export_model(done).predict(future)[40:, 0], frame.y[40:], atol=0.15)


def test_intervals_hold_their_share_of_new_data_and_widen_with_the_lead(tmp_path, rng):
    y = np.zeros(9000)
    for t in range(1, 9000):
        y[t] = 0.9 * y[t - 1] + rng.normal()
    _, model = by_recipe(tmp_path, {"y": y[:3000]}, "task.mode=generate", "task.horizon=30")
    for level in (0.5, 0.9):
        low, high = model.interval(y[3000:-1], level=level)
        inside = (low[:, 0] <= y[3001:]) & (y[3001:] <= high[:, 0])
        assert inside.mean() == pytest.approx(level, abs=0.06)
    low, high = model.interval(y, steps=30)
    # In closed form: 1.645 deviations, of one innovation and of the whole process.
    assert_allclose((high - low)[[0, -1], 0] / 2, [1.645, 1.645 / np.sqrt(1 - 0.81)], rtol=0.2)
    with pytest.warns(UserWarning, match="calibrated on free runs of 30 steps"):
        model.interval(y, steps=31)


def test_sequences_of_different_sizes_are_scaled_and_reported_each_by_itself(tmp_path, rng):
    sizes = {"corner": 1.0, "market": 30.0, "mall": 1000.0}
    shape = 3 + np.sin(np.pi * np.arange(140) / 7)
    parts = [
        pd.DataFrame({"shop": name, "y": size * (shape + rng.normal(0, 0.05, 140))})
        for name, size in sizes.items()
    ]
    frame = pd.concat(parts, ignore_index=True)
    done, model = by_recipe(tmp_path, frame, "task.sequence=shop")
    each = done.held_out["sequences"]
    assert list(each) == list(sizes)
    assert max(each.values()) < 0.15
    assert done.held_out["mean"] == pytest.approx(np.mean(list(each.values())))
    assert_allclose(model.predict(frame)[40:139, 0], frame.y[41:140], rtol=0.1)
    with pytest.warns(UserWarning, match="new to the model"):
        assert_allclose(model.predict(7e6 * shape)[40:-1, 0], 7e6 * shape[41:], rtol=0.05)
    together = evorc.evaluate(series(frame, sequence="shop"), draws=2)
    assert together["sequences"]["corner"] > 5 * together["mean"]


def test_a_draw_that_runs_away_has_failed_and_a_loss_to_a_baseline_is_said(tmp_path, rng):
    # It learns to grow by 1% a step, and goes on doing so where the data levels off.
    data = np.minimum(1.01 ** np.arange(3000), 1.01**2450) + rng.normal(size=3000)
    study = series(data, mode="generate", metric="nrmse", horizon=300, origins=4)
    study["reservoir"] = {"kind": "esn", "nodes": 5, "activation": "linear"}
    result = evorc.evaluate(study, {"ridge": 0}, draws=3)
    assert result["failures"] == {"the outputs ran away from the data's range": 3}
    assert result["mean"] is None

    genes = {"search.genes.input_scale": 1e-3, "search.genes.ridge": 1e3}
    done = run(series(wave(600)), tmp_path / "run", overrides=genes)
    warning = shortfall(done.held_out)
    assert "does not beat the best simple model" in warning
    assert ") has NRMSE " in warning
    assert warning in cli("resume", done.path, "--workers", 1)[0]
    assert warning in cli("export", done.path, "--model", tmp_path / "model")[1]
    evorc.analysis.write_report(done, tmp_path / "page.html")
    assert "does not beat the best simple model" in (tmp_path / "page.html").read_text()
    assert shortfall(done.held_out | {"mean": 0.0}) is None


def test_a_new_model_starts_settled(tmp_path):
    data = 100 + np.sin(0.02 * np.arange(2000) + 1.5)
    model = evorc.export_model(run(series(data), tmp_path), draws=2)
    assert_allclose(model.predict(data)[:50, 0], data[1:51], atol=0.05)
    # Past the washout it is the very model that was scored.
    columns = dataclasses.replace(model.columns, settling=0)
    at_rest = evorc.Model(model.members, model.mode, columns).predict(data)
    assert_array_equal(model.predict(data)[columns.washout :], at_rest[columns.washout :])
    assert np.abs(at_rest[:50, 0] - data[1:51]).max() > 0.05


def test_the_report_shows_the_attractor_and_checks_its_statistics(tmp_path):
    small = {"reservoir.nodes": 60, "task.train": 2000, "task.horizon": 200, "task.sequences": 1}
    small |= {"search.generations": 1, "search.finalists": 1, "search.finalist_repeats": 1}
    done = run("lorenz63-ddn", tmp_path / "run", overrides=small)
    table = evorc.analysis.free_run_statistics(done).set_index(["output", "statistic"])
    assert table.loc[("z", "mean"), "generated"] == pytest.approx(23.55, abs=0.5)
    assert table.kept.all()
    assert "came near 2.833, where the runs end" in next(iter(done.held_out["findings"]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        evorc.analysis.write_report(done, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert ("<h2>Attractor" in page, "Not drawn" in page) == (True, False)
    done.stored_champion.params["ridge"] = 1e3
    assert not evorc.analysis.free_run_statistics(done).kept.all()


def test_neurons_must_earn_their_place_on_noisy_data(tmp_path, rng):
    noise, chaos = rng.normal(size=300), [0.3]
    while len(chaos) < 300:
        chaos.append(3.9 * chaos[-1] * (1 - chaos[-1]))
    linear, kept = (
        by_recipe(tmp_path / name, {"y": values}, "search.generations=6")[0]
        for name, values in (("noise", noise), ("chaos", chaos))
    )
    assert linear.stored_champion.origin.startswith("the taps alone")
    assert kept.held_out["mean"] < 0.1 * kept.held_out["baseline"]["mean"]


def test_a_simulation_does_not_pass_a_stop_that_the_data_rests_at(tmp_path, rng):
    u, y = np.repeat(rng.uniform(0, 1, 40), 15), np.zeros(600)
    for t in range(1, 600):
        y[t] = min(0.8 * y[t - 1] + 0.3 * u[t], 1.0)
    settings = SIMULATION
    model = by_recipe(tmp_path, {"u": u, "y": y}, *settings)[1]
    free = {"u": u, "y": np.where(np.arange(600) < 60, y, np.nan)}
    assert model.predict(free)[61:].max() == pytest.approx(1, abs=1e-9)


def test_a_champion_that_is_the_linear_baseline_is_not_said_to_lose_to_it():
    linear = {"mean": 0.77, "failed": 0, "n": 1, "model": "a window of 28"}
    result = linear | {"metric": "mase", "maximize": False, "without_neurons": True}
    result |= {"baseline": None, "baselines": {"linear": linear}}
    assert shortfall(result).startswith("The champion is the linear baseline itself")
    for other in ({"mean": 0.78}, {"without_neurons": False}):
        assert "does not beat" in shortfall(result | other)
