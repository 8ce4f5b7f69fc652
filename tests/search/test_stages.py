"""Each stage keeps its result, and one more stage can give the champion a fitted model."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import resume, run, small

import evorc
from evorc.runs import directory
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Ending
from evorc.search import stages

INPUT = np.linspace(0, 0.5, 60)
OWN_CLASS = """
from typing import ClassVar
import numpy as np
import evorc

class Echo(evorc.Reservoir):
    nodes, inputs = 3, 1
    def __init__(self, gain):
        self.gain = gain
    def step(self, state, u):
        return np.tanh(self.gain * np.roll(state, 1, axis=1) + u * [1, 0.5, -0.2])
    def arguments(self):
        return {"gain": self.gain}

class Echoes(evorc.Family):
    genes: ClassVar = {"gain": {"range": [0.1, 0.9]}}
    def draw(self, params, inputs, rng):
        return Echo(params["gain"])
"""


@pytest.fixture
def fitted(monkeypatch):
    """The models that a stage between choosing and testing has stored."""
    models = []

    def fit(work):
        chosen = work.directory.champion()
        if chosen.model is None:
            models.append(evorc.export_model(work.directory.path, draws=1))
            work.directory.write_champion(chosen, models[-1])
        yield from ()

    monkeypatch.setattr(stages, "STAGES", [stages.evolve, stages.choose, fit, stages.test])
    return models


def test_a_stop_between_stages_loses_nothing(finished, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(stages, "held_out", interrupted)
        with pytest.raises(evorc.Stopped, match=r"SIGINT\. 4 generation.* saved\. Go on with"):
            run(small(), tmp_path / "run")
    stopped = evorc.load_run(shutil.copytree(tmp_path / "run", tmp_path / "copy"))
    assert (stopped.state.ending, stopped.held_out) == (Ending.INTERRUPTED, None)
    monkeypatch.setattr(stages.champion, "choose", None)
    assert resume(tmp_path / "run").stored_champion == finished.stored_champion
    stopped.test()
    stopped.save_champion()
    assert evorc.load_run(stopped.path).stored_champion == finished.stored_champion
    monkeypatch.setattr(stages, "held_out", None)
    assert resume(tmp_path / "run").state.ending is Ending.GENERATIONS


def test_a_model_stays_with_its_champion_and_goes_with_it(fitted, tmp_path, monkeypatch):
    run(small(generations=1), tmp_path)
    again = resume(tmp_path)
    assert len(fitted) == 1
    assert again.held_out["n"] == 20
    assert_array_equal(again.stored_model.predict(INPUT), fitted[0].predict(INPUT))
    file = (tmp_path / again.stored_champion.model).rename(tmp_path / "aside")
    with pytest.raises(evorc.InputError, match=r"is missing.*delete champion\.json"):
        evorc.load_run(tmp_path).stored_model  # noqa: B018
    file.rename(tmp_path / again.stored_champion.model)
    monkeypatch.undo()
    assert resume(tmp_path, generations=2).stored_model is None
    assert not list(tmp_path.glob("*.model"))


def test_a_kill_before_the_record_leaves_the_earlier_model(fitted, tmp_path, monkeypatch):
    other = evorc.export_model(run(small(generations=1) | {"seed": 1}, tmp_path / "other"))
    opened = RunDirectory(run(small(generations=1), tmp_path / "run").path)
    monkeypatch.setattr(directory, "write_text", None)
    with pytest.raises(TypeError):
        opened.write_champion(opened.champion(), other)
    kept = evorc.load_run(opened.path).stored_model
    assert_array_equal(kept.predict(INPUT), fitted[-1].predict(INPUT))


def test_a_users_class_is_imported_for_the_model_and_not_for_the_status(fitted, tmp_path):
    (tmp_path / "echo.py").write_text(OWN_CLASS)
    study = tmp_path / "study.toml"
    study.write_text(
        'reservoir = { kind = "echo:Echoes" }\n'
        'task = { kind = "narma", train = 200, validation = 100, washout = 20 }\n'
        "search = { population = 4, generations = 1, repeats = 1, finalists = 1 }\n"
        "capacity = { enabled = false }\n"
    )
    run(study, tmp_path / "run")
    (tmp_path / "echo.py").unlink()
    program = (
        f"import sys, evorc; run = evorc.load_run({str(tmp_path / 'run')!r}); run.status()\n"
        "assert not {'echo', 'evorc.models.model'} & set(sys.modules)\n"
        f"print(run.stored_model.predict({INPUT.tolist()}).tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", program])
    assert_array_equal(json.loads(printed), fitted[0].predict(INPUT))
