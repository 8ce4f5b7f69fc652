import json
import shutil
import threading
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.stats import ttest_rel
from support import resume, run, small
from typer.testing import CliRunner

import evorc
from evorc import analysis
from evorc.analysis.comparison.page import write_tables
from evorc.analysis.comparison.summary import answer
from evorc.analysis.panels import panels
from evorc.cli import app
from evorc.cli.shared import describe_held_out
from evorc.data.patterns import integrates, replays
from evorc.errors import InputError, Stopped
from evorc.evaluation import refining as jobs
from evorc.readouts.base import LinearReadout
from evorc.refinement.loss import Loss
from evorc.refinement.record import Start
from evorc.refinement.rounds import with_best_readout
from evorc.refinement.settings import Refine
from evorc.runs.directory import RunDirectory, write_manifest
from evorc.runs.verdict import as_exported, shortfall
from evorc.search.refining import _next_round, beginnings
from evorc.study.resources import worker_bytes
from evorc.study.seeds import Draw, Purpose
from evorc.study.template import with_recipe, write_template

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-3" / "refined"
SHORT = {"generations": 1, "repeats": 1}


def study(reservoir=None, task=None, steps=30, **refine):
    return small(reservoir, task, **SHORT) | {"refine": {"steps": steps} | refine}


def plant(rows=500, keep=0.8, seed=0):
    u = np.repeat(np.random.default_rng(seed).normal(size=rows // 5), 5)
    speed = lfilter([0.3], [1, -0.7], np.tanh(u))
    return pd.DataFrame({"u": u, "y": lfilter([0.2], [1, -keep], speed)})


def simulation(frame, **more):
    task = {"kind": "series", "file": frame, "target": "y", "inputs": "u", "mode": "simulate"}
    return task | {"washout": 20} | more


def free_run_error(model, frame):
    hidden = frame.assign(y=frame.y.where(frame.index < 20))
    return np.std(model.predict(hidden)[20:, 0] - frame.y[20:]) / frame.y.std()


@pytest.fixture(scope="module")
def refined(tmp_path_factory):
    return run(study(), tmp_path_factory.mktemp("refined") / "run")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(study(steps=0), tmp_path_factory.mktemp("plain") / "run")


def test_the_refined_result_stands_beside_the_evolved_one_which_is_unchanged(refined, plain):
    result = dict(refined.held_out)
    own = result.pop("refined")
    assert result == plain.held_out
    assert own["chosen"] and own["n"] == result["n"] and own["mean"] < 0.8 * result["mean"]
    assert evorc.load_run(refined.path).test(2)["refined"]["scores"] == own["scores"][:2]
    assert f"Refined, held out: nrmse {own['mean']:.4g}" in describe_held_out(refined.held_out)


def test_the_export_is_the_model_that_was_tested(refined, tmp_path):
    evorc.export_model(refined, tmp_path / "model")
    model = evorc.load_model(tmp_path / "model")
    data = refined.study.problem(Draw(Purpose.HELD_OUT)).data
    assert model.about["refined"] and model.intervals
    neurons = np.array(model.about["positions"][0])[:-1]
    assert (model.reservoir.delays == np.floor(cdist(neurons, neurons) * 25 / np.sqrt(2))).all()
    assert model.score(data, refined.study.metric)[0] == refined.held_out["refined"]["scores"][0]


@pytest.mark.parametrize("writes", [2, 4, 5])
def test_a_stop_after_any_round_changes_nothing(refined, writes, tmp_path, monkeypatch):
    write, count = RunDirectory.write_refinement, iter(range(1, 99))
    reasons = []

    def stopping(self, record):
        reasons.append(self.state().reason)
        write(self, record)
        if next(count) == writes:
            raise Stopped("Stopped.")

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(RunDirectory, "write_refinement", stopping)
        run(study(), tmp_path / "run")
    assert reasons[-1] == (f"refining, step {10 * (writes - 2)}/30" if writes > 2 else "")
    with pytest.warns(UserWarning, match="yet to finish its refinement"):
        assert evorc.load_run(tmp_path / "run").stored_model is None
    again = resume(tmp_path / "run")
    assert again.held_out == refined.held_out
    assert "not a random reservoir" in again.stored_model._repr_html_()
    assert again.stored_model.fingerprint() == refined.stored_model.fingerprint()


def test_refining_does_not_search_on_past_a_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("evorc.refinement.settings._USUAL_STEPS", 2)
    before = run(small(time_limit=1e-6, repeats=1), tmp_path / "run")

    def stop(*_):
        raise Stopped("Stopped.")

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr("evorc.search.refining.conclude", stop)
        resume(before.path, refine=True)
    after = resume(before.path)
    assert after.held_out == before.held_out | {"refined": after.held_out["refined"]}
    assert after.state == before.state
    assert len(resume(before.path).logged) == 2


@pytest.mark.parametrize(
    ("scores", "polishes"),
    [([9, 8], False), ([9, 8, 7], True), ([9, 8, 7, 6], True), ([9, 8, 7, 8], False)],
)
def test_polishing_goes_on_only_after_a_good_trial(scores, polishes):
    loaded = evorc.load_study(study(steps=40, parts=["inputs"]))
    start = Start("", curve=list(enumerate(scores)))
    assert _next_round(loaded, start).polishes == polishes


def test_starts_that_fail_are_named(plain, tmp_path, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(jobs, "refined", fail)
    done = resume(shutil.copytree(plain.path, tmp_path / "run"), refine=True)
    said = describe_held_out(done.held_out)
    assert "2 starts failed: the worker ran out of memory." in said and "improved" not in said


def test_a_refit_that_spoils_the_model_is_dropped(monkeypatch):
    tables = study({"kind": "esn", "nodes": 8}, simulation(plant()))
    loaded = evorc.load_study(tables | {"readout": {"penalty": 1e-4}})
    start = beginnings(loaded, loaded.space.start())[0].run(loaded).values["start"]
    assert start.penalty == 1e-4
    job, design = jobs.Refit((start.best[0], start.penalty), "all", 1, 1.0), start.best[0]
    assert job.run(loaded).values["member"][0] is not design
    spoilt = design._replace(readout=LinearReadout(weights=np.zeros((8, 1)), bias=[3.0]))
    monkeypatch.setattr(jobs, "refined", lambda *_: (spoilt, 1.0))
    assert "spoilt" in job.run(loaded).failure
    assert replace(job, evolved=100.0).run(loaded).failure is None


def test_a_model_that_suits_only_its_own_draw_of_a_task_is_not_exported(tmp_path, monkeypatch):
    monkeypatch.setattr("evorc.refinement.settings.Refine.check", lambda *_: None)
    task = {"kind": "system", "order": 4, "train": 200, "validation": 100}
    done = run(study(task=task, steps=10, starts=1), tmp_path / "run").stored_champion.refined
    assert done.starts[0].curve[-1][1] > done.evolved_fitness and not done.chosen


def test_a_damaged_record_is_named_and_made_again(refined, tmp_path):
    path = shutil.copytree(refined.path, tmp_path / "run")
    (path / "refinement.npz").write_bytes(b"torn")
    with pytest.raises(InputError, match="lost its refined model"):
        evorc.load_run(path).test(1)
    assert resume(path).test(1)["refined"]["mean"] == refined.held_out["refined"]["scores"][0]


def test_a_finished_run_and_a_campaign_can_be_refined_later(plain, tmp_path, monkeypatch):
    monkeypatch.setattr("evorc.refinement.settings._USUAL_STEPS", 30)
    later = resume(shutil.copytree(plain.path, tmp_path / "run"), refine=True)
    assert later.held_out["refined"]["chosen"]
    assert later.held_out["scores"] == plain.held_out["scores"]
    campaign = run(study(steps=0), tmp_path / "campaign", vary={"seed": [0, 1]})
    assert "refined" not in campaign.scores
    campaign = resume(campaign.path, refine=True)
    assert campaign.scores.refined[0] == later.held_out["refined"]["mean"]
    assert campaign.groups().refined[0] == campaign.scores.refined.mean()
    groups = analysis.compare_runs(campaign).groups
    assert (groups["mean"][0], groups.refined[0]) == pytest.approx(
        tuple(campaign.scores[["mean", "refined"]].mean())
    )


def test_a_comparison_tests_refined_models_apart_from_evolved_ones(refined, tmp_path):
    scores = {"inputs": [0.5, 0.61, 0.72, 0.6, 0.54, 0.7], "weights": [0.2, 0.3, 0.4, 0.31, 0.2]}
    runs = []
    for part, own in scores.items():
        for seed in range(6):
            stored = RunDirectory(shutil.copytree(refined.path, tmp_path / f"{part}{seed}"))
            settings, champion = stored.manifest.study, stored.champion()
            settings["seed"], settings["refine"]["parts"] = seed, [part]
            champion.held_out["mean"] = 1.0 + seed
            champion.held_out["refined"]["mean"] = [*own, None][seed]
            write_manifest(stored.path, stored.manifest)
            stored.write_champion(champion)
            runs.append(stored.path)
    both = analysis.compare_runs(runs)
    assert both.differences.empty and both.groups["mean"].tolist() == [3.5, 3.5]
    assert both.groups.refined_runs.tolist() == [6, 5]
    assert both.groups.refined.tolist() == pytest.approx([np.mean(own) for own in scores.values()])
    (row,) = both.refined.differences.itertuples()
    expected = ttest_rel(scores["weights"], scores["inputs"][:5]).pvalue
    assert (row.verdict, row.p) == ("better", pytest.approx(expected))
    assert "no score in 1 of 12 runs" in both.refined.notes[0]
    assert "is better than" in answer(both)[1] and "is better" not in answer(both)[0]
    write_tables(both, tmp_path)
    text = (tmp_path / "refined-differences.tex").read_text()
    assert "of the refined models" in text and r"& 5 pairs & 0.062 {*} \\" in text


def test_the_report_shows_what_refinement_did(refined):
    from matplotlib.figure import Figure

    own = [panel for panel in panels(refined, True) if panel.section == "Refinement"]
    assert [panel.name for panel in own] == ["refinement", "refined-capacity", "refined-budget"]
    for panel in own:
        labels = panel.plot(ax=Figure().add_subplot()).get_legend_handles_labels()[1]
        assert any("evolved" in label for label in labels)
        assert any("refined" in label for label in labels)


@pytest.mark.parametrize(
    "reservoir",
    [
        {"kind": "esn", "nodes": 8, "snr_db": 30, "bits": 8},
        {"kind": "addn", "nodes": 8, "clusters": 1, "tolerance": 0.01},
        {"kind": "delay-node", "nodes": 11, "snr_db": 40},
    ],
    ids=lambda reservoir: reservoir["kind"],
)
def test_every_family_gains(reservoir, tmp_path):
    result = run(study(reservoir, steps=20, starts=1), tmp_path / "run").held_out
    assert result["refined"]["mean"] < 0.9 * result["mean"]


def test_free_runs_of_a_generator_gain(tmp_path):
    task = {"kind": "series", "mode": "generate", "metric": "nrmse", "horizon": 30, "washout": 30}
    steps = np.arange(600)
    task["file"] = np.sin(steps / 4) + 0.5 * np.sin(steps / 2.3) ** 3
    result = run(study({"kind": "esn", "nodes": 8}, task, starts=1), tmp_path / "run").held_out
    assert result["refined"]["mean"] < 0.7 * result["mean"]


def test_a_simulator_with_dense_starts_folds_an_ensemble_and_a_refit(tmp_path):
    tables = study({"kind": "ddn", "nodes": 8}, simulation(plant(), folds=2), starts=1, dense=4)
    tables["model"] = {"taps": True, "ensemble": 3, "refit": True}
    done = run(tables, tmp_path / "run")
    assert len(done.stored_champion.refined.starts) == 3
    assert "dense" in done.held_out["refined"]["origin"]
    assert done.held_out["refined"]["mean"] < 0.3 * done.held_out["mean"]
    assert free_run_error(evorc.export_model(done), plant(seed=1)) < 0.02


def test_the_evolved_model_is_exported_if_validation_prefers_it(tmp_path):
    noise = np.random.default_rng(0).normal(size=300)
    task = {"kind": "series", "file": lfilter([1], [1, -0.8], noise), "washout": 10}
    tables = study({"kind": "esn", "nodes": 30}, task, starts=1) | {"model": {"taps": True}}
    tables["search"]["margin"] = 0.2
    done = run(tables, tmp_path / "run")
    assert not done.held_out["refined"]["chosen"]
    assert "refined" not in evorc.export_model(done).about
    with pytest.raises(InputError, match="gave no model"):
        evorc.export_model(done, refined=True)


def test_the_refined_model_can_be_had_though_the_evolved_one_won(refined, tmp_path):
    stored = RunDirectory(shutil.copytree(refined.path, tmp_path / "run"))
    champion = stored.champion()
    champion.model, champion.refined.chosen = None, False
    stored.write_champion(champion)
    assert evorc.load_run(stored.path).stored_model is None
    model = evorc.export_model(stored.path, refined=True)
    assert model.fingerprint() == refined.stored_model.fingerprint()
    assert model.about == refined.stored_model.about


def test_the_evolved_model_can_be_had_though_the_refined_one_won(refined, plain, tmp_path):
    done = CliRunner().invoke(
        app,
        ["export", str(refined.path), "--model", str(tmp_path / "m"), "--evolved", "--draws", "2"],
    )
    assert "Best of 2 draws" in done.output
    expected = evorc.export_model(plain, draws=2).fingerprint()
    assert evorc.load_model(tmp_path / "m").fingerprint() == expected
    with pytest.raises(InputError, match="has not been refined"):
        evorc.export_model(plain, refined=True)


@pytest.mark.parametrize("tap_ridge", [1e-8, 0.3])
def test_a_start_keeps_the_champions_penalty_on_its_taps(tap_ridge):
    """With one neuron, the states' common variance is its own, and so the two fits agree."""
    task = {"kind": "series", "file": plant(), "target": "y", "inputs": "u", "washout": 20}
    loaded = evorc.load_study(study({"kind": "esn", "nodes": 1}, task) | {"model": {"taps": True}})
    genes = {"ridge": 1.0, "tap_ridge": tap_ridge, "lag_ridge": 1.0, "readout_taps": 8}
    begin = beginnings(loaded, loaded.space.complete(genes))[0]
    start = begin.run(loaded).values["start"]
    goal = jobs.goal_for(loaded, loaded.problem(jobs.folds(loaded)[0]).data, start.penalty)
    again = with_best_readout(start.best[0], goal, np.random.default_rng(0))
    np.testing.assert_allclose(again.readout.weights, start.best[0].readout.weights, atol=1e-6)


def test_the_recipe_finds_a_plant_that_integrates_and_follows_it_to_new_levels(tmp_path):
    for keep, expected in ((0.8, False), (0.98, False), (1.0, True)):
        frame = plant(1500, keep)
        assert integrates(frame[["u"]].to_numpy(), frame.y.to_numpy()) == expected
    frame.to_csv(tmp_path / "drive.csv", index=False)
    sets = {"task.mode": "simulate", "task.target": "y", "task.inputs": "u", "reservoir.nodes": 20}
    sets["task.washout"] = 20
    loaded = write_template(tmp_path / "drive.toml", None, tmp_path / "drive.csv", sets)
    assert loaded.model.integrates and loaded.refine.steps and loaded.refine.dense
    model = loaded.fit(loaded.space.start(), Draw(Purpose.BUILD), loaded.sample)
    new = plant(1500, 1.0, seed=1)
    errors = [free_run_error(model, new.assign(y=new.y + level)) for level in (0, 1000)]
    assert errors[0] < 0.5 and errors[1] == pytest.approx(errors[0], rel=1e-3)


@pytest.mark.parametrize(("inputs", "steps"), [("u", 50), (["u", "y"], 0)])
def test_the_recipe_refines_a_map_from_inputs_and_no_forecast(inputs, steps):
    task = {"kind": "series", "file": plant(), "target": "y", "inputs": inputs}
    assert with_recipe({"task": task}).refine.steps == steps


def test_a_drive_that_repeats_one_motion_is_not_learnt_by_heart(tmp_path):
    rng = np.random.default_rng(0)
    cycle = np.repeat(rng.normal(size=35), 10)
    u = np.tile(cycle - cycle.mean(), 4) + rng.normal(0, 0.01, 1400)
    pd.DataFrame({"u": u, "y": u.cumsum()}).to_csv(tmp_path / "drive.csv", index=False)
    sets = {"task.mode": "simulate", "task.target": "y", "task.inputs": "u"}
    loaded = write_template(tmp_path / "drive.toml", None, tmp_path / "drive.csv", sets)
    assert loaded.model.integrates and not loaded.refine.steps
    assert loaded.space.genes["ridge"].range[0] == 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_a_replay_is_found_through_noise_and_across_sequences(seed):
    rng = np.random.default_rng(seed)
    speeds = [np.repeat(rng.normal(size=40), 50) for _ in range(4)]
    motions = [(one - one.mean()).cumsum() for one in speeds]

    def measured(values):
        return values + rng.normal(0, 1, len(values))  # as large as a step's change

    assert replays([measured(np.tile(motions[0], 3))])
    assert replays([measured(motions[0]) + level for level in range(4)])
    assert not replays([measured(np.concatenate(motions))])
    assert not replays([measured(one) for one in motions])
    for other in (rng.normal(size=1400).cumsum(), 0.1 * np.arange(50.0), np.ones(50), np.ones(2)):
        assert not replays([other])


def test_the_memory_estimate_covers_a_delay_node_with_inertia(monkeypatch):
    monkeypatch.setattr("evorc.study.resources._REFINING_BYTES", 0)
    monkeypatch.setattr("evorc.refinement.loss.WINDOW_BYTES", 0)
    monkeypatch.setattr("evorc.arrays._buffers", threading.local())
    tables = study({"kind": "delay-node", "nodes": 21}, steps=1, starts=1)
    loaded = evorc.load_study(tables, {"search.genes.response_time": 0.4})
    start = beginnings(loaded, loaded.space.start())[0].run(loaded).values["start"]
    goal = jobs.goal_for(loaded, loaded.sample.data, start.penalty)
    tracemalloc.start()
    loss = Loss(start.best[0], goal, np.random.default_rng(0))
    loss(np.zeros(loss.size))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    without = replace(loaded, refine=Refine())
    assert peak < worker_bytes(loaded) - worker_bytes(without) < 3 * peak


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reservoir": {"kind": "force"}}, "not for force"),
        ({"readout": {"kind": "rls"}}, "needs the readout ridge"),
        (
            {"reservoir": {"kind": "esn"}, "refine": {"steps": 9, "parts": ["delays"]}},
            "only delays",
        ),
        ({"reservoir": {"kind": "delay-node", "levels": 4}}, "mask is continuous"),
        ({"task": {"kind": "system"}}, "another system"),
        ({"refine": {"steps": 9, "dense": 4}}, "model.taps"),
        ({"refine": {"steps": 9, "parts": ["mask"]}}, "refine.parts"),
    ],
)
def test_what_cannot_be_refined_is_refused_before_the_search(changes, message):
    with pytest.raises(InputError, match=message):
        evorc.load_study(study() | changes)


@pytest.fixture(scope="module", params=["predict", "simulate"])
def starter(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("starter")
    plant().to_csv(folder / "plant.csv", index=False)
    sets = {"task.mode": request.param, "task.target": "y", "task.inputs": "u"}
    assert write_template(folder / "s.toml", None, folder / "plant.csv", sets).refine.steps
    return folder / "s.toml"


@pytest.mark.parametrize(
    ("sets", "steps"),
    [
        ({"readout.kind": "rls", "search.genes": {}}, 0),
        ({"reservoir.kind": "delay-node", "reservoir.levels": 4}, 0),
        ({"reservoir.kind": "delay-node"}, 50),
        ({"model.taps": False, "search.genes": {}}, 50),
    ],
)
def test_the_recipes_refinement_gives_way_unless_it_is_asked_for(starter, sets, steps):
    loaded = evorc.load_study(starter, sets)
    assert (loaded.refine.steps, loaded.refine.dense) == (steps, 0)
    assert "refine" in loaded.warnings[-1]
    with pytest.raises(InputError, match="Set refine"):
        evorc.load_study(starter, sets | {"refine.steps": 9, "refine.dense": 4})


def test_scores_can_be_told_for_the_recipes_study(starter, tmp_path):
    evorc.open_search(starter, tmp_path / "told")
    assert not RunDirectory(tmp_path / "told").refines


def test_a_refit_that_is_undone_counts_as_dropped(refined, monkeypatch):
    monkeypatch.setattr(jobs, "refined", lambda design, *_: (design, 0.0))
    member = RunDirectory(refined.path).refinement(refined.stored_champion).members[0]
    assert "attractor" in jobs.Refit(member, "all", 1, None).run(refined.study).failure


def test_a_refusal_leaves_a_finished_run_as_it_was(tmp_path):
    done = run(study(steps=0) | {"readout": {"kind": "rls"}}, tmp_path / "run")
    with pytest.raises(InputError, match="needs the readout ridge"):
        resume(done.path, refine=True)
    assert evorc.load_run(done.path).status()["state"] == "finished"
    with pytest.raises(InputError, match="no model to refine"):
        evorc.open_search(study(), tmp_path / "told")


def test_check_allows_for_refinement():
    with_it, without = (evorc.check(study(steps=steps), workers=1) for steps in (400, 0))
    assert with_it["seconds"] > with_it["refining_seconds"] > without["refining_seconds"] == 0


def test_the_stored_refined_run_opens_whole():
    stored = evorc.load_run(FIXTURE)
    expected = json.loads((FIXTURE / "champion.json").read_text())["held_out"]["refined"]
    assert stored.test(1)["refined"]["mean"] == pytest.approx(expected["scores"][0], rel=1e-6)
    assert evorc.export_model(stored).about["refined"]


def test_a_shortfall_of_the_exported_model_names_it(refined):
    result = json.loads(json.dumps(refined.held_out))
    result["baselines"]["linear"]["mean"] = 1e-3
    assert f"the champion {result['mean']:.4g}" in shortfall(result)
    assert f"the refined model {result['refined']['mean']:.4g}" in shortfall(as_exported(result))
    assert "The refined model does not beat the best baseline, linear" in describe_held_out(result)
    result["refined"]["mean"] = 1e-4
    assert "The refined model beats the best baseline, linear" in describe_held_out(result)
