import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from support import NARMA, run, save_study, small, wave

import evorc
from evorc.campaigns.shared_baselines import SharedBaselines
from evorc.evaluation import baseline_tuning
from evorc.evaluation.baseline_settings import BaselineSettings
from evorc.evaluation.baseline_tuning import baseline_inputs
from evorc.evaluation.held_out import held_out_baselines
from evorc.evaluation.jobs import Evaluator, Outcome
from evorc.evaluation.steps import Step, complete
from evorc.runs.stored_study import create_run, open_study

VALUES = wave(90) + np.random.default_rng(0).normal(0, 0.1, 90)


def on_series(file=VALUES, **task):
    task = {"kind": "series", "file": file, "washout": 6} | task
    return small({"kind": "esn", "nodes": 8}, task, generations=1, repeats=1)


@pytest.fixture
def contests(monkeypatch):
    begun, original = [], baseline_tuning._Contest
    monkeypatch.setattr(baseline_tuning, "_Contest", lambda one: begun.append(1) or original(one))
    return begun


@pytest.fixture
def member(tmp_path):
    def made(study):
        path = tmp_path / f"run-{len([*tmp_path.glob('run-*')])}"
        directory = create_run(evorc.load_study(study), path)
        return SharedBaselines(tmp_path / "baselines", open_study(directory), directory)

    return made


def giving(value):
    yield Step(["a job"])
    return value


def got(shared, value, lost=False):
    return complete(shared(1, giving(value)), lambda jobs: [Outcome(lost=lost) for _ in jobs])


@pytest.mark.parametrize(("task", "tuned"), [({}, 1), ({"mode": "forecast", "horizon": 3}, 2)])
def test_runs_on_one_file_tune_once_and_get_what_they_would_alone(tmp_path, contests, task, tuned):
    study = on_series(**task)
    run(study, tmp_path / "c", vary={"seed": [1, 2]})
    campaign = run(study, tmp_path / "c", vary={"seed": [2], "reservoir.nodes": [7]})
    assert (len(campaign.runs), len(contests)) == (3, tuned)
    shutil.rmtree(tmp_path / "c" / "baselines")
    alone = run(study, tmp_path / "alone", overrides={"seed": 2, "reservoir.nodes": 7})
    last = evorc.load_run(campaign.runs[-1].path)
    assert json.dumps([last.champion, last.held_out]) == json.dumps(
        [alone.champion, alone.held_out]
    )


@pytest.mark.parametrize(
    ("change", "same"),
    [
        ({"reservoir.kind": "esn", "reservoir.nodes": 20, "reservoir.snr_db": 30}, True),
        ({"search.population": 9, "readout.penalty": 0.1, "model.ensemble": 2}, True),
        ({"seed": 1}, False),
        ({"task.order": 30}, False),
        ({"task.metric": "mae"}, False),
        ({"search.rank_by": "mae"}, False),
        ({"search.aggregate": "worst"}, False),
        ({"model.refit": True}, False),
        ({"reservoir.nodes": 900}, False),
    ],
)
def test_what_the_baselines_depend_on(change, same):
    study = small({"kind": "ddn", "nodes": 14})
    before, after = (baseline_inputs(evorc.load_study(study, one)) for one in ({}, change))
    assert (before == after) == same


@pytest.mark.parametrize("task", [{}, {"mode": "forecast", "horizon": 3}])
def test_the_baselines_read_nothing_of_a_study_that_their_key_leaves_out(task, monkeypatch):
    study = evorc.load_study(on_series(**task))
    most = BaselineSettings(study).most_terms
    monkeypatch.setattr("evorc.evaluation.baseline_settings._most_weights", lambda _: most)
    evaluate, before = Evaluator(study), baseline_inputs(study)
    for name in ("family", "trainer", "capacity", "refine", "name", *["space"] * (not task)):
        object.__setattr__(study, name, None)
    found = complete(held_out_baselines(study, 1), lambda jobs: map(evaluate, jobs))
    assert all(one["n"] == 1 for one in found.values())
    assert baseline_inputs(study) == before


def test_another_file_under_the_same_name_shares_nothing(tmp_path, member):
    frame, file = pd.DataFrame({"y": VALUES}), tmp_path / "data.csv"
    dated = frame.assign(date=pd.date_range("2000-01-01", periods=90, freq="MS"))
    found = []
    for k, content in enumerate([frame, frame + 1, frame.rename(columns={"y": "z"}), dated, frame]):
        content.to_csv(file, index=False)
        found.append(got(member(on_series(str(file))), k))
    assert found == [0, 1, 2, 3, 0]


@pytest.mark.parametrize("own", [{"kind": "own:Task"}, {"metric": "own:metric"}])
def test_users_code_may_read_anything_so_it_shares_nothing(tmp_path, member, own):
    (tmp_path / "own.py").write_text(
        "from evorc.tasks.narma import Narma\nclass Task(Narma): pass\n"
        "import evorc\nmetric = evorc.Metric('gap', lambda given, true: abs(given - true).mean())\n"
    )
    file = save_study(tmp_path / "study.toml", small(task=NARMA | own))
    assert [got(member(file), k) for k in range(2)] == [0, 1]


def test_what_is_damaged_or_cut_short_is_worked_out_again(tmp_path, member):
    assert got(member(small()), "cut short", lost=True) == "cut short"
    assert [got(member(small()), one) for one in ("first", "second")] == ["first", "first"]
    (file,) = tmp_path.glob("baselines/*/result.json")
    for k, damaged in enumerate([file.read_text().replace("first", "worst"), "{", "[]"]):
        file.write_text(damaged)
        assert got(member(small()), k) == k


def test_a_run_waits_for_another_and_takes_over_if_that_stops(member):
    first, second, third = (member(small())(1, giving(k)) for k in range(3))
    assert [next(one).jobs for one in (first, second, third)] == [["a job"], [], []]
    first.close()
    assert [one.send([]).jobs for one in (second, third)] == [["a job"], []]
    for steps, outcomes in ((second, [Outcome()]), (third, [])):
        with pytest.raises(StopIteration) as end:
            steps.send(outcomes)
        assert end.value.value == 1


def test_a_run_does_not_wait_for_a_suspended_driver(tmp_path, member, monkeypatch):
    monkeypatch.setattr("evorc.runs.lock._BEAT", 1000)
    first, second = (member(small())(1, giving(k)) for k in range(2))
    assert [next(one).jobs for one in (first, second)] == [["a job"], []]
    (lease,) = tmp_path.glob("baselines/*/*.lease")
    os.utime(lease, (1, 1))
    assert second.send([]).jobs == ["a job"]
    with pytest.raises(StopIteration):
        second.send([Outcome()])
    assert got(member(small()), "again") == 1
    first.close()
