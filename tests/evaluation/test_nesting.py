from dataclasses import replace
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evorc
from evorc.data.batches import Batch, Dataset, target_moments
from evorc.errors import Diverged
from evorc.evaluation import lagged_sums, nesting
from evorc.evaluation.baseline_tuning import _Contest
from evorc.evaluation.baselines import Nested, Regression
from evorc.evaluation.jobs import Evaluator, Outcome
from evorc.evaluation.steps import complete
from evorc.models.taps import DelayLine
from evorc.modes import MODES
from evorc.modes.base import BaselineKind
from evorc.readouts import householder
from evorc.readouts.balanced import Balanced
from evorc.readouts.base import LinearReadout
from evorc.readouts.ridge import GRID
from evorc.readouts.trained import Trained
from evorc.reservoirs import autoregression
from evorc.study.seeds import Draw, Purpose

setting = partial(Regression, BaselineKind.NVAR)
PREDICT = MODES["predict"]


def alone(model, data, mode):
    """From its own rows, all written out, and run by the parts that run a champion."""
    terms = model.design(data)
    line = DelayLine(
        data, terms.fed, np.ones(len(terms.fed)), terms.shown, terms.change, model.trend
    )
    tapped, rows = line.around(terms.products, mode)
    rows = Balanced(rows, target_moments(data.train)[0]) if model.balanced else rows
    x, y = map(np.vstack, zip(*[(x.copy(), y.copy()) for x, y in rows], strict=True))
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    scale *= np.sqrt(model._relative_penalties(terms, data.ahead))
    z, centred = (x - x.mean(axis=0)) / scale, y - y.mean(axis=0)
    left, values, right = np.linalg.svd(z, full_matrices=False)

    def weights(penalty):
        gains = values / (values**2 + len(z) * penalty)
        return right.T @ (gains[:, None] * (left.T @ centred))

    def generalised_error(penalty):
        error = ((centred - z @ weights(penalty)) ** 2).mean(axis=0) / (y.var(axis=0) + 1e-300)
        used = (values**2 / (values**2 + len(z) * penalty)).sum()
        return error.mean() / (len(z) - 1 - used) ** 2

    best = weights(model.penalty or min(GRID, key=generalised_error)) / scale[:, None]
    readout = LinearReadout(weights=best, bias=y.mean(axis=0) - x.mean(axis=0) @ best)
    return Trained(tapped, line.completed(readout))


def assert_each_is_as_alone(models, data, mode, tolerance=1e-8):
    """Gives the nests that it took."""
    nests = []
    for model in models:
        both = model.trainer(data, mode, nests)(model.penalty), alone(model, data, mode)
        found, expected = (mode.run([one], data.score).prediction for one in both)
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance, err_msg=repr(model))
    return nests


@pytest.mark.parametrize("by", ["sums", "triangle"])
@pytest.mark.parametrize("seed", range(12))
def test_settings_within_another_are_those_of_their_own_rows(seed, by, monkeypatch):
    rng, mode = np.random.default_rng(seed), MODES["simulate" if seed % 2 else "predict"]

    def batch(sequences, steps, washout):
        u = rng.normal(size=(sequences, steps, 2)) * [1, 0.01] + [5, -1]
        y = np.tanh(u * np.roll(u, 1, axis=1) - u.mean(axis=1, keepdims=True) ** 2)
        scored = rng.random((sequences, steps)) > 0.004
        return Batch(u, (0.01 * y + u)[..., 1 - seed % 4 // 2 :], washout, scored)

    def any_of(*values):
        return values[rng.integers(len(values))]

    follows = [1] if seed % 4 < 2 else [0, 1]
    data = Dataset([batch(2, 700, 30), batch(1, 1300, 0)], batch(11, 45, 30), follows=follows)
    first = any_of(setting(20), setting(5, degree=2, linear_lags=any_of(0, 9)))
    first = replace(first, spacing=any_of(1, 2, 3), own_lags=any_of(None, first.lags - 1))
    first = replace(first, seasons=any_of((), (12,)), trend=any_of(False, True))
    # Changes over several steps would be sums of the linear ones, which sums cannot tell apart.
    linear_lags = first.linear_lags * (first.spacing == 1 or not first.trend)
    first = replace(first, change=any_of(0.0, 0.5), linear_lags=linear_lags)
    models = [first, replace(first, lags=2, own_lags=1), replace(first, lags=1, own_lags=1)]
    if first.trend:  # a last change is over one step, which only the same lags have
        models[1:] = [first] if first.spacing > 1 or first.seasons else models[1:]
    else:
        models.append(replace(first, lags=2, spacing=2 * first.spacing, own_lags=None, degree=1))
    models = [
        replace(one, penalty=any_of(None, 1e-12, 1e-2), by_lag=any_of(0.0, 1.5)) for one in models
    ]
    monkeypatch.setattr(lagged_sums, "_LINE_VALUES", any_of(1, 1 << 20))
    if by == "sums":
        monkeypatch.delattr(nesting, "lagged_triangle")
    else:
        monkeypatch.setattr(nesting, "lagged_sums", lambda *_: None)
    assert len(assert_each_is_as_alone(models, data, mode)) == 1


@pytest.mark.parametrize(
    "kind",
    ["smooth", "exact", "two levels", "constant", "twins", "spike", "offset", "short", "flat"],
)
def test_awkward_data_is_fitted_as_each_setting_alone_fits_it(rng, kind):
    t, noise = np.arange(900), rng.normal(size=(2, 900))
    u = {
        "smooth": np.sin(0.1 * t) + np.sin(0.37 * t) + 1e-4 * noise,
        "two levels": np.sign(noise),
        "constant": noise * [[1], [0]] + 0.25,
        "twins": noise[[0, 0]],
        "spike": noise + 1e4 * (t == 15),
        "offset": noise + 1e6,
    }.get(kind, noise)
    y = (u[0] - u[0, 0]) * np.roll(noise[0], 3) + (kind != "exact") * rng.normal(size=900)
    y = np.c_[y, y * (kind != "flat")]
    shape = (60, 15) if kind == "short" else (1, 900)
    batch = Batch(u.T.reshape(*shape, 2), y.reshape(*shape, 2), 3 if kind == "short" else 20)
    shapes = [setting(5, degree=2, linear_lags=8), setting(4, degree=2), setting(7), setting(1)]
    # Where terms repeat each other, the least penalties leave the weights to rounding.
    penalties = (1e-20, None) if kind in ("smooth", "exact", "spike", "short") else (1e-10, 1e-2)
    models = [replace(one, penalty=penalty) for one in shapes for penalty in penalties]
    nests = assert_each_is_as_alone(models, Dataset(batch, batch), PREDICT, 1e-6)
    assert len(nests) == 1


def test_more_terms_than_rows_are_cross_validated_as_alone(rng):
    train, score = (Batch(u, u**2 + rng.normal(size=40), 10) for u in rng.normal(size=(2, 40)))
    models = [setting(8, 1e-3, degree=2), setting(4, degree=2), setting(3, degree=2, by_degree=30)]
    assert len(assert_each_is_as_alone(models, Dataset(train, score), PREDICT)) == 1


def test_other_targets_rows_or_products_get_a_nest_of_their_own(rng):
    u = rng.normal(size=(300, 2))
    classes = np.eye(2)[(u[:, 0] + rng.normal(size=300) > 1).astype(int)]
    data = Dataset(*[Batch(u, classes, 9)] * 2, follows=[0, 1])
    first = setting(2, 1e-3, degree=2, linear_lags=5)
    changes = [{"change": 1.0}, {"balanced": True}, {"degree": 3}, {"lags": 3}, {"spacing": 3}]
    models = [first, *(replace(first, **one) for one in changes)]
    assert len(assert_each_is_as_alone(models, data, PREDICT)) == len(models)


def test_terms_that_run_away_spoil_no_setting_without_them(rng):
    u = rng.normal(size=400) + 1e3 * (np.arange(400) == 200)
    data, nests = Dataset(*[Batch(u, np.roll(u, 1) + rng.normal(size=400), 9)] * 2), []
    with pytest.raises(Diverged):
        setting(2, degree=12).trainer(data, PREDICT, nests)(None)
    found = setting(2).trainer(data, PREDICT, nests)(None)
    both = [PREDICT.run([one], data.score) for one in (found, alone(setting(2), data, PREDICT))]
    assert_allclose(both[0].prediction, both[1].prediction, atol=1e-9)


def test_a_small_change_is_added_to_the_latest_value_with_one_rounding(rng):
    """A clean chaotic system is forecast for as long as its last digits hold."""
    u = rng.uniform(1.1, 1.9, (500, 3))
    change = 1e-3 * np.sin(u * np.roll(u, 1, axis=1))
    changes = Dataset(*[Batch(u, (u + change) - u, 0)] * 2)
    levels = Dataset(*[Batch(u, u + change, 0)] * 2, follows=[0, 1, 2])
    model = setting(1, 1e-6, degree=5, change=1.0)
    small, whole = (
        PREDICT.run([model.trainer(data, PREDICT)(model.penalty)], data.score).prediction
        for data in (changes, levels)
    )
    assert abs(whole - u - small).max() < 0.55 * np.spacing(1.0)


@pytest.fixture(scope="module")
def study():
    t = np.arange(400)
    values = np.sin(0.3 * t) ** 3 + np.random.default_rng(0).normal(0, 1e-5, 400)
    task = {"kind": "series", "file": values, "washout": 4, "folds": 2}
    return evorc.load_study({"reservoir": {"kind": "esn", "nodes": 20}, "task": task})


MODELS = [setting(2, degree=2), setting(8, 1e-6, degree=2), setting(8, degree=2), setting(6)]
MODELS += [setting(2, degree=2, spacing=9), setting(300)]


def contested(study, lost=lambda job: False):
    contest, jobs, evaluate = _Contest(study), [], Evaluator(study)

    def outcome(job):
        jobs.append(job)
        return Outcome(failure="timed out", lost=True) if lost(job) else evaluate(job)

    complete(contest.score(MODELS), partial(map, outcome))
    return np.array([[one.score for one in contest._outcomes[key]] for key in MODELS], float), jobs


def test_nested_settings_share_a_job_and_a_lost_one_costs_only_the_setting_at_fault(study):
    scores, jobs = contested(study)
    assert sorted(len(job.models) for job in jobs) == [1, 1, 1, 1, 4, 4]
    assert np.isnan(scores).any(axis=1).tolist() == [False] * 5 + [True]  # too many lags
    fewer, _ = contested(study, lambda job: any(one.lags == 8 for one in job.models))
    scores[1:3] = np.nan
    assert_allclose(fewer, scores, rtol=1e-7)


def test_a_job_does_not_depend_on_those_before_it(study, monkeypatch):
    def scores(*models):
        outcome = Nested(models, Draw(Purpose.FINAL)).run(study)
        return [one.score for one in outcome.values["outcomes"]]

    monkeypatch.setattr(nesting, "_kept", {})
    first = scores(setting(6, 1e-3, degree=3), setting(3, 1e-3, degree=2))
    scores(setting(7, degree=3), setting(3, 1e-20, degree=2))
    scores(setting(6, 1e-20, degree=3))
    monkeypatch.setattr(lagged_sums, "_gram", None)
    monkeypatch.setattr("evorc.evaluation.lagged_triangle.DelayLine", None)
    assert_array_equal(scores(setting(6, 1e-3, degree=3), setting(3, 1e-3, degree=2)), first)
    assert None not in first + scores(setting(6, 1e-18, degree=3, by_lag=1.5))


def test_a_task_that_refills_one_dataset_is_fitted_anew(study):
    data = Dataset([], [])

    class Refilling(evorc.Task):
        def data(self, rng, held_out):
            u = rng.random(300)
            data.train = data.score = (Batch(u, np.roll(u, rng.integers(4)), 10),)
            return data

    study = replace(study, task=Refilling(kind="own"))
    for repeat in range(4):
        job = Nested((setting(5, 1e-12),), Draw(Purpose.FINAL, 0, repeat))
        assert job.run(study).values["outcomes"][0].score < 1e-6


@pytest.mark.parametrize("timeout", [None, 1])
def test_no_time_limit_is_spent_on_compiling(timeout, monkeypatch):
    kernels = [(householder, "_absorb"), (householder, "_bidiagonalise")]
    kernels += [(lagged_sums, "_add_products"), (lagged_sums, "_shift")]
    kernels += [(autoregression, "_drive"), (autoregression, "_close")]
    for module, name in kernels:
        monkeypatch.setattr(module, name, Mock(wraps=getattr(module, name)))
    search = {"timeout": timeout} if timeout else {}
    study = {"reservoir": {"kind": "esn", "nodes": 20}, "task": {"kind": "narma"}, "search": search}
    Evaluator(evorc.load_study(study)).warm_up()
    assert {getattr(module, name).called for module, name in kernels} == {bool(timeout)}
