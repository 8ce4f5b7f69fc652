"""Reservoirs that offer only `run`, against the same system simulated step by step."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import NARMA, PLUGINS, run, small, wave

import evorc
from evorc.evaluation.jobs import Score
from evorc.evaluation.workers import Compute
from evorc.exports.c.export import check_request
from evorc.readouts import features
from evorc.reservoirs.rig import drivable
from evorc.study.seeds import Draw, Purpose

_rng = np.random.default_rng(0)
_lengths = _rng.integers(8, 40, 40)
_ids = np.repeat(np.arange(40), _lengths)
VOWELS = pd.DataFrame({"id": _ids, "u": _rng.normal(_ids % 2), "kind": np.array([*"ab"])[_ids % 2]})
RECORDED = {"kind": "series", "file": wave(400), "folds": 3}
CLASSES = {"kind": "series", "file": VOWELS, "mode": "classify", "sequence": "id"}
CLASSES |= {"target": "kind", "inputs": "u"}
CASES = {
    "generated": (NARMA, {"capacity.extra": ["nonlinear", "ranks"], "search.growth": [1]}),
    "detected": (NARMA, {"reservoir.snr_db": 40.0, "reservoir.bits": 8, "search.finalists": 9}),
    "recorded": (RECORDED, {"model": {"taps": True, "ensemble": 2}, "search.margin": 0.1}),
    "classes": (CLASSES, {"search.optimizer": "random", "search.finalists": 9}),
}


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(PLUGINS)
    (tmp_path / "calls").touch()
    yield tmp_path / "calls"
    sys.modules.pop("rigs", None)


def study(log, task=NARMA, fault="", **changes):
    reservoir = {"kind": "rigs:Ring", "log": str(log), "fault": fault}
    tables = small(reservoir, task, population=4, generations=2, finalist_repeats=1)
    return evorc.load_study(tables, changes)


def calls(log):
    return log.read_text().split()[::2].count("in")


@pytest.mark.parametrize("case", CASES)
def test_check_counts_the_calls_that_a_run_makes_and_the_scores_are_right(tmp_path, log, case):
    task, changes = CASES[case]
    rig = study(log, task, **changes)
    planned = evorc.check(rig)["calls"]
    assert calls(log) == 0
    done = run(rig, tmp_path / "run")
    assert calls(log) == planned
    twin, draw = study("", task, **changes), Draw(Purpose.SEARCH, 0, 1)
    simulated = [Score(done.params(0, k), draw).run(twin).score for k in range(4)]
    assert_allclose(done.evaluations.query("generation == 0 and repeat == 1").score, simulated)
    assert done.generations.memory_capacity.gt(0.5).all()
    assert not done.held_out["failed"]


@pytest.mark.parametrize("changes", [{}, {"reservoir.snr_db": 30.0}])
def test_a_readout_that_reads_its_rows_again_costs_no_call(log, monkeypatch, changes):
    monkeypatch.setattr(features, "BLOCK_BYTES", 20_000)
    rig, draw = study(log, NARMA | {"train": 9000}, **changes), Draw(Purpose.SEARCH)
    _, rows = rig.family.device({"gain": 0.5}, rig.problem(draw), np.random.default_rng(0))
    first, second = ([states.copy() for states, _ in rows] for _ in range(2))
    assert len(first) > 1
    assert (np.vstack(first) == np.vstack(second)).all()
    assert calls(log) == 1


def test_a_campaign_with_many_workers_makes_one_call_at_a_time(tmp_path, log):
    tables = small({"kind": "rigs:Ring", "log": str(log)}, population=4, generations=1, repeats=1)
    planned = evorc.check(tables, vary={"seed": [1, 2]}, workers=2)
    with pytest.warns(UserWarning, match="one call at a time"):
        run(tables, tmp_path / "runs", vary={"seed": [1, 2]}, workers=2)
    assert (planned["calls"], planned["workers"]) == (calls(log), 1)
    assert len(set(log.read_text().split()[1::2])) == 1


def test_separate_callers_take_turns(log):
    rigs = [study(log, fault="slow").build(seed=k) for k in range(3)]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda rig: rig.run(np.ones(5)), rigs * 2))
    assert log.read_text().split()[::2] == ["in", "out"] * 6
    assert Compute(ray="auto").checked(study(log)).workers == 1


def test_wrong_answers(tmp_path, log):
    with pytest.raises(evorc.InputError, match=r"shape \(4, 5, 190\).* here \(4, 190, 5\)"):
        run(study(log, fault="transposed"), tmp_path / "run")
    assert calls(log) == 1
    assert not (tmp_path / "run").exists()
    with pytest.raises(evorc.Diverged, match=r"Box\.run returned NaN"):
        study(log, fault="glitch").build({"gain": 0.8}).run(np.ones(9))


@pytest.mark.parametrize(
    ("task", "changes", "message"),
    [
        ({"kind": "mackey-glass"}, {}, "feeds each output back"),
        (NARMA, {"reservoir.drift": 0.1}, "act inside"),
    ],
)
def test_what_needs_steps_is_refused_before_any_call(log, task, changes, message):
    with pytest.raises(evorc.InputError, match=message):
        study(log, task, **changes)
    assert calls(log) == 0


def test_a_model_of_a_rig_predicts_with_one_call(tmp_path, log):
    task = {"kind": "series", "file": wave(400)}
    for name, kind in (("rig", log), ("twin", "")):
        done = run(study(kind, task, **{"search.generations": 1}), tmp_path / name)
        evorc.export_model(done, tmp_path / f"{name}.model", draws=1)
    model, before = evorc.load_model(tmp_path / "rig.model", allow_code=True), calls(log)
    expected = evorc.load_model(tmp_path / "twin.model").predict(wave(100))
    assert_allclose(model.predict(wave(100))[40:], expected[40:])
    assert calls(log) == before + 1
    with pytest.raises(evorc.InputError, match="closed loop"):
        model.generate(wave(100), 5)
    stream = model.stream()
    stream.predict(wave(100))
    with pytest.raises(evorc.InputError, match="whole sequence"):
        stream.predict(wave(100))


def test_run_counts_if_it_is_overridden_later_than_step():
    class Inverted(evorc.DelayNetwork):
        def run(self, u):
            return -super().run(u)

    class Both(evorc.Reservoir):
        step = run = None

    plain = {"weights": np.eye(2) / 2, "input_weights": np.ones((2, 1))}
    u = np.ones((1, 3, 1))
    assert (
        drivable(Inverted(**plain)).start().drive(u) == -evorc.DelayNetwork(**plain).run(u)
    ).all()
    assert isinstance(drivable(Both()), Both)


def test_c_is_refused_before_the_rig_is_put_to_work(log):
    with pytest.raises(evorc.InputError, match="rigs:Ring cannot be written as C"):
        check_request(study(log), "double")
    assert calls(log) == 0
