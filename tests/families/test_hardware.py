"""Studies on imperfect hardware."""

import json
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import NARMA, log_of, run, small, wave

import evorc
from evorc.cli import app
from evorc.evaluation.jobs import Evaluator, Score
from evorc.families import FAMILIES
from evorc.search.sweeps import grid
from evorc.study.seeds import Draw, Purpose

SWITCHING = {"kind": "system", "regimes": 2, "train": 600, "validation": 300}


def score(reservoir, task=None, draw=0, **tables):
    study = evorc.load_study(small(reservoir, task) | tables)
    outcome = Evaluator(study)(Score(study.space.start(), Draw(Purpose.SWEEP, draw)))
    assert outcome.failure is None
    return outcome.score


@pytest.mark.parametrize("kind", FAMILIES)
def test_every_family_meets_each_imperfection_and_repeats_itself(kind):
    reservoir, task = {"kind": kind, "nodes": 12}, SWITCHING if kind == "switching" else None
    study = evorc.load_study(small(reservoir, task) | {"readout": {"kind": "ridge"}})

    def under(**settings):
        varied = study.with_settings({f"reservoir.{key}": one for key, one in settings.items()})
        return Evaluator(varied)(Score(study.space.start(), Draw(Purpose.SWEEP))).score

    exact, gross = under(), {"snr_db": -20.0, "bits": 1, "state_noise": 1e-3}
    gross |= {"tolerance": 1e-3, "drift": 1e-3}
    for key, value in gross.items():
        assert exact != under(**{key: value}) == under(**{key: value})
    assert under(snr_db=-20.0) > exact
    slight = under(snr_db=300.0, bits=52, tolerance=1e-14, drift=1e-14)
    assert slight == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("train", [2000, 12000])
def test_the_error_under_noise_is_that_of_a_literal_detector(rng, train):
    task, ddn = NARMA | {"train": train, "validation": 8000}, {"kind": "ddn", "nodes": 30}
    study, draw = evorc.load_study(small(ddn, task)), Draw(Purpose.SWEEP)
    network, data = study.reservoir(study.space.start(), draw), study.dataset(draw)
    (x, y), (later, wanted) = (
        (network.run(one.inputs)[:, 40:], one.targets[:, 40:].ravel())
        for (one,) in (data.train, data.score)
    )
    early = x[:, :2000]

    def read(states):
        noisy = states + rng.normal(0, early.std() / 10, states.shape)
        levels = np.rint((noisy - early.min()) / np.ptp(early) * 31).clip(0, 31)
        return np.c_[levels.reshape(-1, 30), np.ones(levels.size // 30)]

    error = read(later) @ np.linalg.lstsq(read(x), y)[0] - wanted
    literal = np.sqrt(np.mean(error**2)) / wanted.std()
    assert score(ddn | {"snr_db": 20.0, "bits": 5}, task) == pytest.approx(literal, rel=0.02)
    assert score(ddn, task) < 0.9 * literal


def test_the_readout_knows_of_tolerance_but_not_of_drift():
    def trained(**imperfect):
        study = evorc.load_study(small({"kind": "esn", "nodes": 12} | imperfect))
        return study.fit(study.space.start(), Draw(Purpose.BUILD), study.sample)

    exact, built, aged = trained(), trained(tolerance=0.02), trained(drift=0.02)
    for one in (built, aged):
        assert_allclose(one.reservoir.weights, exact.reservoir.weights, rtol=0.1)
        assert (one.reservoir.weights != exact.reservoir.weights).any()
    assert_array_equal(aged.readout.weights, exact.readout.weights)
    assert (built.readout.weights != exact.readout.weights).any()


def test_a_noisy_delay_node_scores_as_in_the_first_release():
    node = {"kind": "delay-node", "nodes": 23, "state_noise": 1e-3, "snr_db": 30.0, "bits": 6}
    assert score(node, NARMA | {"sequences": 1}) == pytest.approx(0.819369338, rel=1e-6)


def test_a_noisy_search_is_the_same_on_any_workers_and_its_model_streams(tmp_path):
    noisy = {"kind": "ddn", "nodes": 12, "snr_db": 40.0, "bits": 8, "drift": 1e-3}
    task = {"kind": "series", "file": wave(700), "mode": "generate", "horizon": 20}
    study = small(noisy, task, generations=2) | {"model": {"taps": True}}
    done = run(study, tmp_path / "one")
    assert log_of(run(study, tmp_path / "two", workers=2).path) == log_of(done.path)
    whole = evorc.export_model(done, tmp_path / "model", draws=1).predict(wave(300))
    model = evorc.load_model(tmp_path / "model")
    stream = model.stream()
    stream.predict(wave(300)[:200])
    stream.save(tmp_path / "state")
    assert_allclose(model.stream(tmp_path / "state").predict(wave(300)[200:]), whole[200:])


class Unit(evorc.Reservoir):
    def __init__(self, weights):
        self.weights, (self.nodes, self.inputs) = weights, weights.shape

    def step(self, state, u):
        return np.tanh(0.5 * np.roll(state, 1, axis=1) + u @ self.weights.T)

    def arguments(self):
        return {"weights": self.weights}


class Own(evorc.Family):
    genes: ClassVar = {"scale": {"range": [0.1, 1.0]}}

    def draw(self, params, inputs, rng):
        return Unit(params["scale"] * rng.normal(size=(self.nodes, inputs)))


class OwnBits(Own):
    bits: int = 1  # which means something else to it


def test_a_users_own_family(monkeypatch):
    monkeypatch.setitem(FAMILIES, "own", Own)
    monkeypatch.setitem(FAMILIES, "own-bits", OwnBits)
    own = {"kind": "own", "nodes": 12}
    exact = score(own)
    assert score(own | {"bits": 1}) > exact == score(own | {"kind": "own-bits"})
    with pytest.raises(evorc.InputError, match=r'physical = \("weights",\)'):
        evorc.load_study(small(own | {"drift": 0.1}))
    monkeypatch.setattr(Unit, "physical", ("weights",))
    assert score(own | {"drift": 0.1}) > exact


def test_the_robustness_table_is_what_studies_with_those_settings_score(tmp_path, capsys):
    study = small({"kind": "ddn", "nodes": 12, "bits": 14}, generations=1)
    done = run(study, tmp_path)
    app(["test", str(tmp_path), "--draws", "2", "--workers", "1"], standalone_mode=False)
    out, err = capsys.readouterr()
    rows = {(row["setting"], row["value"]): row for row in json.loads(out)["robustness"]}
    assert len(rows) == 13
    assert rows["as studied", None]["mean"] == pytest.approx(np.mean(done.held_out["scores"][:2]))
    for key, value in (("snr_db", 20), ("bits", 4), ("drift", 0.02)):
        direct = evorc.load_study(study, {f"reservoir.{key}": value})
        mean = evorc.evaluate(direct, done.champion, draws=2)["mean"]
        assert rows[key, value]["mean"] == pytest.approx(mean)
        assert f"{value}: {mean:.3g}" in err


def test_a_sweep_varies_settings_beside_genes(tmp_path):
    esn = {"kind": "esn", "nodes": 12}
    study = small(esn, repeats=1)
    over = dict(map(grid, ["reservoir.bits=3,8", "leak=0.5:0.8:0.3"]))
    table = evorc.sweep(study, over, tmp_path / "one", workers=1).set_index([*over])
    assert table.nrmse[3, 0.8] == score(esn | {"bits": 3}) > table.nrmse[8, 0.8]
    table = evorc.sweep(study, {"task.train": [900], "snr_db": [9]}, tmp_path / "two", workers=1)
    assert table.nrmse[0] == score(esn | {"snr_db": 9}, NARMA | {"train": 900})
    for key, value, message in [
        ("reservoir.bits", 0, "greater than or equal to 1"),
        ("reservoir.clusters", 2, "changes the genes"),
        ("search.repeats", 2, "vary="),
        ("reservoir.snr", 2, "Did you mean reservoir.snr_db"),
    ]:
        with pytest.raises(evorc.InputError, match=message):
            evorc.sweep(study, {key: [value]}, tmp_path / "refused")
    assert not (tmp_path / "refused").exists()


def test_a_users_own_training_is_used_or_said_not_to_be(monkeypatch):
    class Shifted(Own):
        def train(self, params, problem, rng):
            reservoir, readout = super().train(params, problem, rng)
            return reservoir, type(readout)(weights=readout.weights, bias=readout.bias + 100)

    monkeypatch.setitem(FAMILIES, "shifted", Shifted)
    own = {"kind": "shifted", "nodes": 12}
    assert score(own) > 100
    (warning,) = evorc.load_study(small(own) | {"model": {"taps": True}}).warnings
    assert "train() of shifted is not called" in warning
    with pytest.raises(evorc.InputError, match="of its own"):
        evorc.load_study(small(own | {"bits": 8}))
