"""The bundled champions, scored without evorc's kernel, readout or metrics."""

import json

import literal
import numpy as np
import pytest

import evorc
from evorc import bundled
from evorc.evaluation.jobs import Evaluator, Score
from evorc.study.seeds import Draw, Purpose

DRAW = Draw(Purpose.BUILD)


def champion(name):
    study = evorc.load_study(name)
    params = json.loads((bundled.CHAMPIONS / f"{name}.json").read_text())
    return study, params, Evaluator(study)(Score(params, DRAW)).score


def fit(states, targets, penalty):
    mean, rows = states.mean(axis=0), len(states)
    stacked = np.vstack([states - mean, np.diag(np.sqrt(penalty * rows) * states.std(axis=0))])
    wanted = np.r_[targets - targets.mean(), np.zeros(len(mean))]
    weights = np.linalg.lstsq(stacked, wanted, rcond=1e-16)[0]
    return lambda x: (x - mean) @ weights + targets.mean()


def test_narma10_scores_the_same_by_the_book():
    study, params, logged = champion("narma10-ddn")
    network, data = study.build(params).arguments(), study.problem(DRAW).data
    (x, y), (later_x, later_y) = (
        (
            np.vstack([literal.network(network, u)[0][400:] for u in batch.inputs]),
            batch.targets[:, 400:].ravel(),
        )
        for (batch,) in (data.train, data.score)
    )
    error = fit(x, y, params["ridge"])(later_x) - later_y
    assert np.sqrt(np.mean(error**2)) / later_y.std() == pytest.approx(logged, rel=1e-4)
    assert logged < 0.15  # the published figure


def test_mackey_glass_runs_free_without_its_target():
    study, params, logged = champion("mackey-glass-ddn")
    network, data = study.build(params), study.problem(DRAW).data
    (train,), (scored,) = data.train, data.score
    states = network.run(train.inputs)[:, 400:].reshape(-1, 300)
    readout = fit(states, train.targets[:, 400:].ravel(), params["ridge"])
    stream = network.start(5)
    outputs = [readout(stream.drive(scored.inputs[:, :401])[:, -1])]
    while len(outputs) < 1000:
        outputs.append(readout(stream.drive(outputs[-1][:, None, None])[:, 0]))
    target = scored.targets[:, 400:, 0]
    within = np.abs(np.transpose(outputs) - target) < 0.1 * target.var()
    assert np.cumprod(within, axis=1).sum(axis=1).mean() == pytest.approx(logged, rel=0.05)
    assert logged > 230  # the published figure


@pytest.mark.parametrize(
    "file", sorted(bundled.CHAMPIONS.glob("*.json")), ids=lambda file: file.stem
)
def test_each_champion_fits_its_study_and_that_keeps_to_the_budget(file):
    study, params = evorc.load_study(file.stem), json.loads(file.read_text())
    assert study.space.complete(params) == params
    search = study.search
    spent = search.population * search.generations * search.repeats
    assert spent + search.finalists * search.finalist_repeats <= 25_000
