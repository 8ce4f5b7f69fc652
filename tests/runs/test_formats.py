"""Files of every released format still open. The fixtures are never rewritten."""

import json
import re
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import resume

import evorc
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Ending

VERSIONS = sorted((Path(__file__).parents[1] / "fixtures").iterdir())


def each_version_with(name):
    folders = [folder for folder in VERSIONS if (folder / name).exists()]
    return pytest.mark.parametrize("folder", folders, ids=lambda folder: folder.name)


@each_version_with("run")
def test_a_run_opens_scores_the_same_and_goes_on(folder, tmp_path):
    copy = shutil.copytree(folder / "run", tmp_path / "run")
    run = evorc.load_run(copy)
    assert (len(run.candidates), len(run.capacity), run.problems) == (8, 22, [])
    assert not run.study.warnings
    assert run.state.ending is Ending.GENERATIONS
    stored = json.loads((copy / "champion.json").read_text())["held_out"]["scores"]
    assert_allclose(run.test(len(stored))["scores"], stored, rtol=1e-5)
    (copy / "generations" / "000001.json").unlink()
    again = resume(copy, generations=3).candidates
    assert len(again) == 12
    assert_allclose(again.fitness[:8], run.candidates.fitness, rtol=1e-5)


@each_version_with("predictions.csv")
def test_models_and_their_states_predict_the_same(folder):
    data, expected = (pd.read_csv(folder / name) for name in ("data.csv", "predictions.csv"))
    for name in expected:
        model = evorc.load_model(folder / f"{name}.model")
        assert_allclose(model.predict(data)[-20:, 0], expected[name], rtol=1e-7)
        resumed = model.stream(folder / f"{name}.state")
        assert_allclose(resumed.predict(data[-20:])[:, 0], expected[name], rtol=1e-7)


@each_version_with("pooled")
def test_a_pooled_classifier_and_its_state_give_the_same_probabilities(folder):
    folder /= "pooled"
    data, expected = (pd.read_csv(folder / name) for name in ("data.csv", "probabilities.csv"))
    model = evorc.load_model(folder / "tones.model")
    assert model.predict(data).tolist() == expected["class"].tolist()
    assert_allclose(model.predict_proba(data), expected[model.classes], rtol=1e-7)
    resumed = model.stream(folder / "tones.state")
    resumed.predict(data[9:16])
    assert_allclose(resumed.probabilities(), expected[model.classes][:1], rtol=1e-7)


def test_a_runs_model_opens():
    run = evorc.load_run(VERSIONS[2] / "run")
    assert_allclose(run.stored_model.predict([0.25] * 50)[-1], [0.3815362801428394], rtol=1e-7)


@pytest.mark.parametrize(
    ("reason", "ending"),
    [
        ("", None),
        ("reached the target 0.5", Ending.TARGET),
        ("reached the time limit of 3 s", Ending.TIME_LIMIT),
        ("converged as far as rounding allows: the distribution broke down", Ending.CONVERGED),
        ("every candidate of 10 generations failed. Every candidate failed.", Ending.NO_SCORES),
        ("failed: KeyError('oops')", Ending.FAILED),
        ("Stopped by SIGTERM.", Ending.INTERRUPTED),
    ],
)
def test_the_sentences_of_old_records_get_names(tmp_path, reason, ending):
    copy = shutil.copytree(VERSIONS[1] / "run", tmp_path / "run")
    (copy / "state.json").write_text(json.dumps({"generations": 2, "reason": reason}))
    (copy / "asked.json").write_text(json.dumps({"generation": 2, "ended": reason}))
    opened = RunDirectory(copy)
    assert opened.state().ending is opened.asked().ending is ending


def test_an_old_champion_is_known_as_linear_by_its_origin(tmp_path):
    file = shutil.copytree(VERSIONS[1] / "run", tmp_path / "run") / "champion.json"
    stored = json.loads(file.read_text())
    for origin, linear in (
        ("the final mean", False),
        ("the taps alone, with a penalty of 1", True),
    ):
        file.write_text(json.dumps(stored | {"origin": origin}))
        assert evorc.load_run(file.parent).stored_champion.linear is linear


def test_a_campaign_opens_and_goes_on(tmp_path):
    copy = shutil.copytree(VERSIONS[1] / "campaign", tmp_path / "campaign")
    scores = evorc.load_campaign(copy).scores
    assert scores[["seed", "state"]].to_numpy().tolist() == [[1, "finished"]]
    (copy / "runs" / "seed=1" / "champion.json").unlink()
    assert_allclose(resume(copy).scores["mean"], scores["mean"], rtol=1e-5)
    study = evorc.load_run(copy / "runs" / "seed=1").study.tables(defaults=False)
    more = evorc.run_study(study, copy, vary={"seed": [1, 2]}, workers=1, progress=False)
    assert len(more.runs) == 2


def test_a_sweep_opens_and_goes_on(tmp_path):
    folder = VERSIONS[0]
    copy = shutil.copytree(folder / "sweep", tmp_path / "sweep")
    (copy / "points" / "000001.json").unlink()
    study = {
        "name": "grid",
        "reservoir": {"kind": "ddn", "nodes": 8, "clusters": 1},
        "task": {"kind": "narma", "train": 400, "validation": 200, "washout": 20},
        "search": {"repeats": 2},
    }
    table = evorc.sweep(study, {"leak": [0.5, 1.0]}, copy, workers=1)
    assert_allclose(table.nrmse, pd.read_csv(folder / "sweep" / "sweep.csv").nrmse, rtol=1e-5)
    study["reservoir"]["bits"] = 4  # a setting that the stored sweep does not know
    with pytest.raises(evorc.InputError, match="another study"):
        evorc.sweep(study, {"leak": [0.5, 1.0]}, copy, workers=1)


@pytest.mark.parametrize(
    ("version", "name", "fault"),
    [
        (0, "row-as-header", "now read as: .* 60 rows"),
        (0, "comment-mark", "has 2 names"),
        (0, "backwards", "run backwards"),
        (0, "currency", "numeric columns: price, sold"),
        (1, "nights", "now read as: .* 42 hours of the week"),
        (1, "index", "run backwards"),
    ],
)
def test_an_earlier_run_keeps_its_reading_and_is_told_if_that_was_wrong(
    tmp_path, version, name, fault
):
    copy = shutil.copytree(VERSIONS[version] / "misread" / name, tmp_path / "run")
    logged = evorc.load_run(copy).candidates.fitness
    (copy / "generations" / "000000.json").unlink()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # as of data that has changed
        again = resume(copy, generations=2)
    assert_allclose(again.candidates.fitness[:4], logged, rtol=1e-5)
    (warning,) = again.study.warnings
    assert re.search(f"that reading seems wrong.*{fault}", warning)
