from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from support import small

import evorc
from evorc.data.batches import Batch, Dataset
from evorc.evaluation import nesting
from evorc.evaluation.baseline_settings import BaselineSettings
from evorc.evaluation.baseline_tuning import tuned_baselines, usual_fits, validation_draws
from evorc.evaluation.baselines import Baseline, Nested, Parroting, Regression
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.steps import complete
from evorc.modes import MODES
from evorc.modes.base import BaselineKind
from evorc.study.seeds import Draw, Purpose

NVAR, PARROTING = BaselineKind.NVAR, BaselineKind.PARROTING


def tuned(study, jobs=None):
    evaluate, jobs = Evaluator(study), [] if jobs is None else jobs
    found = complete(tuned_baselines(study), lambda own: jobs.extend(own) or map(evaluate, own))
    return {model.kind: model for model in found}


def validation_score(study, model):
    scores = [Evaluator(study)(Baseline(model, draw)).score for draw in validation_draws(study)]
    return np.inf if None in scores else np.mean(scores)


def series(values, **task):
    task = {"kind": "series", "file": values, "washout": 12} | task
    return evorc.load_study({"reservoir": {"kind": "esn", "nodes": 20}, "task": task})


def test_no_setting_of_the_grid_beats_the_tuned_one_when_each_is_scored_alone():
    task = {"kind": "mackey-glass", "metric": "nrmse", "sequences": 2, "washout": 100}
    study = evorc.load_study(small(task=task | {"train": 120, "validation": 100}))
    jobs = []
    best = {kind: validation_score(study, one) for kind, one in tuned(study, jobs).items()}
    assert list(best) == list(study.mode.baselines)
    grid = {one: validation_score(study, one) for one in BaselineSettings(study).coarse()}
    assert all(best[one.kind] <= score * (1 + 1e-6) for one, score in grid.items())
    assert best[NVAR] < min(score for one, score in grid.items() if one.kind == NVAR)
    assert {job.draw.purpose for job in jobs} == {Purpose.FINAL}
    assert 0.5 < usual_fits(study) / sum(len(job.models) for job in jobs) < 2


def test_a_clean_flow_gets_a_high_degree_and_next_to_no_penalty():
    task = {"kind": "lorenz63", "train": 1200, "horizon": 20, "sequences": 2, "metric": "nrmse"}
    study = evorc.load_study(small(task=task))
    best = tuned(study)[NVAR]
    by_hand = Regression(NVAR, 1, 1e-26, degree=9, change=1.0)
    assert best.degree > 5
    assert validation_score(study, best) <= 1.01 * validation_score(study, by_hand)


def test_a_delay_equation_gets_its_delay():
    task = {"kind": "mackey-glass", "tau": 13, "metric": "nrmse", "sequences": 2, "washout": 30}
    study = evorc.load_study(small(task=task | {"train": 300, "validation": 40}))
    best = tuned(study)[NVAR]
    assert (best.lags, best.spacing) == (2, 13)
    assert best.degree > 9


def test_a_far_linear_lag_joins_a_short_polynomial(rng):
    u = rng.uniform(-1, 1, 500)
    y = u**3 * np.roll(u, 1) + np.roll(u, 40)
    study = series(np.c_[u, y], inputs=1, target=2, washout=50)
    assert validation_score(study, tuned(study)[NVAR]) < 1e-6


def test_a_plant_gets_more_lags_of_its_input_than_of_its_output(rng):
    u, y = rng.uniform(-1, 1, 160), np.zeros(160)
    for t in range(9, 160):
        y[t] = 0.5 * y[t - 1] + 0.4 * y[t - 1] * u[t] + u[t - 5] * u[t - 1]
    study = series(np.c_[u, y], inputs=1, target=2, mode="simulate", metric="nrmse")
    assert validation_score(study, tuned(study)[NVAR]) < 1e-6


def test_the_nvar_may_have_as_many_weights_as_the_champion():
    study = evorc.load_study(small({"kind": "esn", "nodes": 900}) | {"model": {"taps": True}})
    assert BaselineSettings(study).most_terms == 900 + 48 + 1


def test_the_nvar_reaches_the_product_that_narma30_needs():
    study = evorc.load_study("narma30-ddn")
    polynomials = [one for one in BaselineSettings(study).coarse() if one.kind == NVAR]
    widest = max(polynomials, key=lambda one: one.lags)
    assert Baseline(widest, Draw(Purpose.FINAL)).run(study).score < 0.15  # linear has 0.38


def test_a_regression_is_its_literal_transcription(rng):
    u, y = rng.normal(size=(200, 2)), rng.normal(size=200)
    model = Regression(NVAR, 2, 0.01, degree=2, spacing=3, own_lags=1, linear_lags=3)
    model = replace(model, change=0.5, by_lag=1.5, by_degree=30.0)
    data = Dataset(Batch(u, y, 10), Batch(u, y, 10), follows=[1])
    trained = model.trainer(data, MODES["predict"])(model.penalty)

    def tap(channel, lag):
        values = u[10 - lag : 200 - lag, channel]
        return (values - values.mean()) / values.std()

    multiplied = [(0, 0), (0, 3), (1, 0)]
    terms = [one for n in (1, 2) for one in combinations_with_replacement(multiplied, n)]
    terms += [((channel, lag),) for channel in (0, 1) for lag in (1, 2)]
    x = np.transpose([np.prod([tap(*one) for one in term], axis=0) for term in terms])
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    each = [(1 + max(lag for _, lag in term)) ** 1.5 * 30 ** (len(term) - 1) for term in terms]
    start = 0.5 * u[10:, 1]
    rest = y[10:] - start
    weights = np.linalg.solve(x.T @ x / 190 + 0.01 * np.diag(each), x.T @ rest / 190)
    found = MODES["predict"].run([trained], data.score).prediction[:, 0]
    assert_allclose(found, start + rest.mean() + x @ weights, atol=1e-10)


def test_many_lags_are_a_plain_least_squares_fit_without_their_rows(rng, monkeypatch):
    monkeypatch.delattr(nesting, "lagged_triangle")
    u = 3 + rng.normal(size=1500).cumsum() / 30 + rng.normal(size=1500)
    y = u * np.roll(u, 4) + np.roll(u, 13) + rng.normal(size=1500)
    model = Regression(NVAR, 6, degree=3, spacing=2, linear_lags=15, by_lag=1.5, by_degree=30.0)
    data = Dataset(Batch(u, y, 20), Batch(u, y, 20))
    taps = {lag: u[20 - lag : 1500 - lag] - u[20 - lag : 1500 - lag].mean() for lag in range(15)}
    terms = [one for n in (1, 2, 3) for one in combinations_with_replacement(range(0, 12, 2), n)]
    terms += [(lag,) for lag in taps if (lag,) not in terms]
    x = np.transpose([np.prod([taps[lag] for lag in term], axis=0) for term in terms])
    x, centred = (x - x.mean(axis=0)) / x.std(axis=0), y[20:] - y[20:].mean()
    each = np.array([(1 + max(term)) ** 1.5 * 30 ** (len(term) - 1) for term in terms])

    def plain(penalty):
        q = np.linalg.qr(np.vstack([x, np.diag(np.sqrt(1480 * penalty * each))]))[0][:1480]
        fitted = q @ (q.T @ centred)
        return ((centred - fitted) ** 2).sum() / (1479 - (q**2).sum()) ** 2, fitted + y[20:].mean()

    fits = {penalty: plain(penalty) for penalty in (1e-26, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1)}
    fits[None] = min(fits.values(), key=lambda fit: fit[0])
    assert fits[None] is not fits[1e-7] and fits[None] is not fits[1e-3]
    trained = model.trainer(data, MODES["predict"])
    for penalty, (_, fitted) in fits.items():
        found = MODES["predict"].run([trained(penalty)], data.score).prediction[:, 0]
        assert_allclose(found, fitted, atol=1e-9)


def parroted(motif, train, past, steps, washout=0):
    """The forecasts after each of `past`, which the scored values must not touch."""

    def batch(values, washout):
        return Batch(values[:, :-1], values[:, 1:], washout)

    future = np.random.default_rng(steps).normal(size=(len(past), steps, past.shape[2]))
    score = batch(np.hstack([past, future]), past.shape[1] - 1)
    data = Dataset([batch(one[None], washout) for one in train], score)
    trained = Parroting(PARROTING, motif).trainer(data, MODES["generate"])(None)
    return MODES["generate"].run([trained], data.score).prediction


@pytest.mark.parametrize("motif", [1, 4, 15])
def test_parroting_one_context_is_the_published_method(rng, motif):
    x = np.sin(0.3 * np.arange(90)) + rng.normal(0, 0.1, 90)
    ends = range(motif, len(x) - motif + 1)
    end = min(ends, key=lambda end: np.linalg.norm(x[end - motif : end] - x[-motif:]))
    found = parroted(motif, [x[:, None]], x[None, -20:, None], 200)
    assert_array_equal(found[0, :, 0], np.resize(x[end:], 200))


@pytest.mark.parametrize("seed", range(4))
def test_parroting_several_channels_and_sequences_is_its_literal_transcription(seed):
    rng, motif, washout = np.random.default_rng(seed), 2 + seed, 3
    train = [rng.normal(size=(rows, 2)) * [1, 100] for rows in (25, 14, 30)]
    past = rng.normal(size=(3, 20, 2)) * [1, 100]
    first = max(motif, washout + 1)
    spread = np.vstack([one[first:] for one in train]).std(axis=0)
    for own, found in zip(past, parroted(motif, train, past, 80, washout), strict=True):
        matches = [
            (one[end - motif : end], one[end:])
            for one, start in [*((one, first) for one in train), (own, motif)]
            for end in range(start, len(one) - motif + 1)
        ]
        known = own
        while len(known) < 100:
            distances = [(((one - known[-motif:]) / spread) ** 2).sum() for one, _ in matches]
            known = np.vstack([known, matches[np.argmin(distances)][1]])
        assert_array_equal(found, known[20:100])


def test_parroting_copies_no_filled_gap_and_continues_a_cycle_exactly(rng):
    values = np.resize(rng.normal(size=23), 400)
    values[[40, 41, 130]] = np.nan
    study = series(values, mode="generate", metric="nrmse", horizon=30, missing="previous")
    job = Nested((Parroting(PARROTING, 3),), Draw(Purpose.HELD_OUT))
    assert job.run(study).values["outcomes"][0].score == 0


def test_for_a_plant_that_integrates_the_baselines_take_the_models_form():
    u = np.random.default_rng(0).normal(size=300)
    y = lfilter([1.0], np.convolve([1, -1], [1, -0.6]), u)
    task = {"kind": "series", "file": pd.DataFrame({"u": u, "y": y}), "target": "y", "inputs": "u"}
    task |= {"mode": "simulate", "washout": 12}
    scores = {}
    for form in ("integrates", "trend"):
        study = evorc.load_study(small(task=task) | {"model": {"taps": True, form: True}})
        grid = [one for one in BaselineSettings(study).coarse() if getattr(one, "trend", False)]
        assert {one.kind for one in grid} == {BaselineKind.LINEAR, NVAR}
        scores[str(grid[0])] = validation_score(study, grid[0])
    assert scores["1 lag, the output's as changes"] < 1e-6 < 0.1 < scores["1 change"]
