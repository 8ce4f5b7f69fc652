import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import run, small

import evorc

pytest.importorskip("sklearn")
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from evorc.estimators import EXPECTED_FAILED_CHECKS, ReservoirRegressor, ReservoirTransformer

QUICK = {"model.ensemble": 1, "capacity.enabled": False, "task.folds": 1, "search.repeats": 1}
QUICK |= {"search.finalists": 1, "search.finalist_repeats": 1}


def regressor(**changes):
    options = {"nodes": 8, "generations": 1, "population": 4, "overrides": QUICK}
    return ReservoirRegressor(**options | changes)


@pytest.fixture
def data(rng):
    X = rng.normal(size=(400, 2))
    return 100 + 5 * X, 7 + np.roll(X[:, 0], 2) - 0.5 * np.roll(X[:, 1], 1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [ReservoirTransformer(nodes=8), regressor()], ids=type)
def test_scikit_learns_own_checks(estimator):
    results = check_estimator(estimator, expected_failed_checks=EXPECTED_FAILED_CHECKS)
    assert sum(one["status"] == "passed" for one in results) > 40


@pytest.mark.parametrize("kind", ["ddn", "esn", "addn", "delay-node", "aforce", "fdcr"])
def test_new_rows_go_on_from_the_training_rows(data, kind):
    X, y = data
    fitted = ReservoirTransformer(kind, 12).fit(X[:300], y[:300])
    whole = fitted.reservoir_.run((X - X[:300].mean(axis=0)) / X[:300].std(axis=0))
    assert_allclose(fitted.transform(X), whole, atol=1e-9)
    assert_allclose(pickle.loads(pickle.dumps(fitted)).transform(X[300:]), whole[300:], atol=1e-9)
    assert not np.allclose(fitted.set_params(continues=False).transform(X[300:]), whole[300:])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(400),
        pd.date_range("1980", periods=400, freq="MS"),
        pd.period_range("1980", periods=400, freq="M"),
    ],
)
def test_an_index_shows_gaps_and_shuffling(data, index, recwarn):
    frame = pd.DataFrame(data[0], index, ["a", "b"])
    fitted = ReservoirTransformer(nodes=8).set_output(transform="pandas").fit(frame[:300])
    states = fitted.transform(frame[300:])
    pd.testing.assert_frame_equal(states, fitted.transform(frame)[300:])
    assert states.columns[0] == "reservoirtransformer0"
    assert not recwarn.list
    with pytest.warns(UserWarning, match="starts afresh"):
        fitted.transform(frame[310:])
    with pytest.raises(ValueError, match="feature names"):
        fitted.transform(frame[["b", "a"]])
    with pytest.warns(UserWarning, match="shuffle=False"):
        fitted.fit(frame.sample(frac=1, random_state=0))


@pytest.mark.parametrize("name", ["transformer", "regressor"])
def test_an_estimator_that_the_release_pickled_gives_the_same_outputs(name):
    file = Path(__file__).parents[1] / "fixtures" / "format-2" / f"{name}.pickle"
    with pytest.warns(UserWarning, match="An earlier evorc"):
        fitted, expected = pickle.loads(file.read_bytes())
    X = pd.DataFrame({"a": np.sin(np.arange(100.0) ** 2)})[80:]
    for one in (fitted, pickle.loads(pickle.dumps(fitted))):
        assert_allclose((getattr(one, "predict", None) or one.transform)(X), expected, atol=1e-7)


def test_a_bundled_champion_gets_its_input_unscaled(rng):
    u = rng.uniform(0, 0.5, (50, 1))
    states = ReservoirTransformer(champion="narma10-ddn", random_state=3).fit_transform(u)
    study = evorc.load_study("narma10-ddn")
    params = evorc.evaluation.without_search.resolve_params(study, "narma10-ddn")
    assert_array_equal(states, study.build(params, 3).run(u))


def test_a_runs_champion_finds_and_scales_its_columns(data, tmp_path):
    frame = pd.DataFrame({"y": data[1], "b": data[0][:, 1], "a": data[0][:, 0]})
    task = {"kind": "series", "file": frame, "inputs": ["a", "b"], "target": "y"}
    done = run(small(task=task, generations=1), tmp_path)
    states = clone(ReservoirTransformer(champion=done)).fit_transform(frame)
    u = (data[0] - data[0][:240].mean(axis=0)) / data[0][:240].std(axis=0)
    assert_allclose(states, done.study.build(done.champion).run(u), atol=1e-9)
    with pytest.raises(evorc.InputError, match="takes the columns a, b"):
        ReservoirTransformer(champion=tmp_path).fit(frame[["y", "a"]])


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (ReservoirTransformer(nodes=5, champion="narma10-ddn"), "its own nodes"),
        (ReservoirTransformer(params="narma10-ddn"), "Pass champion="),
        (ReservoirTransformer(champion="narma10-dn"), "narma10-ddn"),
        (ReservoirTransformer(continues="yes"), "continues must be"),
        (regressor(overrides={"task.ahead": 2}), "cannot set task.ahead"),
    ],
)
def test_settings_that_would_mislead_are_refused(data, estimator, message):
    with pytest.raises(evorc.InputError, match=message):
        estimator.fit(*data)


def test_pipelines_cross_validate_on_folds_shorter_than_a_washout(data):
    folds = TimeSeriesSplit(2, test_size=8)
    reservoir = ReservoirTransformer("esn", 60, params={"input_scale": 0.05, "leak": 1.0})
    for model in (make_pipeline(reservoir, Ridge(1e-6)), make_pipeline(regressor())):
        assert cross_val_score(model, *data, cv=folds).min() > 0.9


def test_the_regressor_keeps_its_runs_and_the_shape_of_y(data, tmp_path):
    # A column that looks like time stamps running backwards is still only a feature.
    X = np.column_stack([np.arange(2400.0, 2000, -1), data[0], np.ones(400)])
    y = np.column_stack([data[1], -data[1]])
    fitted = regressor(directory=tmp_path).fit(X[:350], y[:350])
    assert_array_equal(fitted.predict(X[350:]), fitted.predict(X)[350:])
    assert_allclose(fitted.predict(X[350:]), y[350:], atol=0.1)
    assert evorc.load_run(tmp_path / "fit-1").champion == fitted.params_
    assert fitted.fit(X, y[:, :1]).predict(X).shape == (400, 1)
    assert fitted.run_path_ == tmp_path / "fit-2"
    with pytest.warns(UserWarning, match="nothing is evolved"):
        assert fitted.fit(X[:30], y[:30]).model_ is None


def test_without_scikit_learn_it_says_what_to_install():
    code = "import sys; sys.modules['sklearn'] = None; import evorc; evorc.estimators"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "scikit-learn' in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array])
def test_sparse_weights_and_delays(form, rng):
    weights = rng.normal(size=(9, 9)) * (rng.random((9, 9)) < 0.3) / 3
    dense = {"weights": weights, "input_weights": weights[:, :2], "delays": 3 * (weights > 0)}
    network = evorc.DelayNetwork(**{name: form(array) for name, array in dense.items()})
    u = rng.normal(size=(30, 2))
    assert_array_equal(network.run(u), evorc.DelayNetwork(**dense).run(u))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(400),
        pd.date_range("2020", periods=400, freq="D", tz="Europe/Paris"),
        pd.bdate_range("2020", periods=400),
        pd.period_range("1980", periods=400, freq="M"),
        pd.date_range("1980", periods=400, freq="MS") + pd.Timedelta(days=14),
        pd.date_range("2020", periods=400).strftime("%d/%m/%Y"),
        pd.MultiIndex.from_product([["a"], pd.date_range("2020", periods=400).date]),
        pd.date_range("2020-01-06 09:00", periods=400, freq="bh"),
        pd.Index(0.01 * np.arange(1, 401)),
    ],
)
def test_new_rows_that_are_no_even_steps_are_warned_of(data, index, rng):
    X = pd.DataFrame(data[0], index)
    fitted, new = ReservoirTransformer(nodes=5).fit(X[:300]), X[300:]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted.transform(new)
        fitted.transform(new[:1])
    for rows, fault in (
        (np.r_[0, 1 + rng.permutation(99)], "does not rise"),
        (np.r_[0, 1, 1, 2], "does not rise"),
        (np.r_[:20, 21:100], "holes"),
        (np.r_[:100:2], "holes|Give rows with that step"),
        (np.r_[1:100], "starts afresh"),
    ):
        with pytest.warns(UserWarning, match=fault):
            fitted.transform(new.iloc[rows])
    with pytest.warns(UserWarning, match="holes"):
        fitted.fit(X.drop(X.index[50:60]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frequency", ["h", "B", "MS"])
def test_an_index_in_another_zone_changes_no_state(data, frequency):
    X = pd.DataFrame(data[0], pd.date_range("1990", periods=400, freq=frequency, tz="Europe/Rome"))
    fitted = ReservoirTransformer(nodes=5).fit(X[:300])
    for zone in ("UTC", "Asia/Tokyo", "America/Los_Angeles"):
        assert_array_equal(fitted.transform(X[300:].tz_convert(zone)), fitted.transform(X)[300:])


def test_y_must_go_in_step_with_x(data):
    X = pd.DataFrame(data[0], pd.date_range("2020", periods=400))
    y, fitted = pd.Series(data[1], X.index), ReservoirTransformer(nodes=5)
    with pytest.warns(UserWarning, match=r"another order.*y\.loc\[X\.index]"):
        fitted.fit(X, y[::-1])
    with pytest.warns(UserWarning, match="index of y has holes"):
        fitted.fit(X[1:], y.drop(y.index[50]))
    with pytest.warns(UserWarning) as told:
        regressor().fit(X[:30].to_numpy(), y[:30].sort_values())
    assert "index of y does not rise" in str(told[0].message)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted.fit(X, y[::-1].loc[X.index]).fit(X[:-3], y[3:])


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_training_rows_are_known_again_behind_pca(rng, kind):
    X = (rng.normal(size=(300, 3)) @ rng.normal(size=(3, 4))).astype(kind)
    pipeline = make_pipeline(PCA(3, svd_solver="full"), ReservoirTransformer(nodes=6))
    assert_allclose(pipeline.fit_transform(X), pipeline.transform(X), atol=1e-4)


def test_the_regressor_takes_the_settings_that_it_advises(data):
    X, y = data
    X[[50, 120, 200, 310], 0] = -9999
    with pytest.raises(evorc.InputError, match=r"task.missing_codes = \[-9999.*task.missing = "):
        regressor().fit(X, y)
    advised = QUICK | {"task.missing_codes": [-9999], "task.missing": "previous"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert regressor(overrides=advised).fit(X, y).score(X, y) > 0.7
