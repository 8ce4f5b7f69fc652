"""The README and the tutorials work as printed, and the reference is that of the code."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import NARMA, small

import evorc
from evorc import cli
from evorc.campaigns import processes
from evorc.data import examples
from evorc.evaluation import workers
from evorc.study import loading

ROOT = Path(__file__).parent.parent
TUTORIALS = ROOT / "docs" / "tutorials"
follow = runpy.run_path(str(ROOT / "docs" / "tools" / "follow.py"))
MOST = {
    "reservoir": {"nodes": 12},
    "task": {"horizon": 20, "folds": 2},
    "model": {"ensemble": 2},
    "refine": {"steps": 4, "starts": 1},
    "search": {"population": 4, "generations": 2, "finalists": 2, "finalist_repeats": 1},
}


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Runs a printed command in this process, in an empty folder, with every study made small."""
    whole = loading.from_tables

    def shortened(tables, *arguments, **options):
        tables = dict(tables)
        for name, limits in MOST.items():
            table = tables[name] = dict(tables.get(name, {}))
            table |= {key: min(table[key], most) for key, most in limits.items() if key in table}
        if tables["task"]["kind"] == "narma":
            tables["task"] |= NARMA
        tables["capacity"] = tables.get("capacity", {}) | small()["capacity"]
        return whole(tables, *arguments, **options)

    def run(words):
        if words[0] == "python":
            runpy.run_path(*words[1:], run_name="__main__")
        elif words[0] == "evorc":
            assert not cli.app(words[1:], standalone_mode=False)
        elif shutil.which("cc"):
            subprocess.run(words, check=True)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(loading, "from_tables", shortened)
    monkeypatch.setattr(examples, "ROWS", 400)
    monkeypatch.setattr(evorc.Study, "test_draws", 2)
    for module in (workers, processes):
        monkeypatch.setattr(module, "available_cores", lambda: 1)
    yield run
    sys.modules.pop("bench", None)


def followed(page, execute):
    follow["follow"](page, execute)
    figures = follow["figures"](page)
    assert figures
    assert all(kept.is_file() and made.stat().st_size for kept, made in figures.items())


def test_the_readme_runs_in_an_empty_folder(execute):
    in_a_checkout = []

    def execute_or_note(words):
        if words[:2] == ["evorc", "resume"]:
            execute([*words[:-1], "3"])
        elif words[0] == "evorc" or words == ["python", "example.py"]:
            execute(words)
        else:
            in_a_checkout.append(words)

    follow["follow"](ROOT / "README.md", execute_or_note)
    assert len(evorc.load_run("runs/a").generations) == 3
    assert "<html" in Path("report.html").read_text("utf-8")
    assert Path("memory.png").stat().st_size
    assert evorc.load_model("narma.model").predict(np.zeros(300)).shape == (300, 1)
    # tests/test_install.py installs, and CI runs these targets or the commands that they hold.
    install, *others = in_a_checkout
    assert install == ["python", "-m", "pip", "install", "."]
    targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"))
    assert all(program == "make" and target in targets for program, target in others)


def test_the_tutorial_on_your_own_data(execute, capfd):
    followed(TUTORIALS / "own-data.md", execute)
    assert pd.read_csv("next.csv").day.tolist() == pd.read_csv("sales-new.csv").day[:14].tolist()
    if shutil.which("cc"):
        error = float(re.search(r"RMSE over 350 steps: (.*)", capfd.readouterr().out)[1])
        assert error < 0.5 * pd.read_csv("plant-new.csv").y.std()


def test_the_tutorial_on_a_campaign(execute):
    followed(TUTORIALS / "ddn-against-esn.md", execute)
    assert pd.read_csv("tables/differences.csv").runs.tolist() == [5]


def test_the_tutorial_on_hardware(execute):
    followed(TUTORIALS / "hardware.md", execute)
    assert evorc.load_run("runs/bench").champion.keys() == {"gain", "drive"}


def test_the_reference_is_that_of_the_code():
    reference = runpy.run_path(str(ROOT / "docs" / "tools" / "reference.py"))
    for path, text in reference["pages"]().items():
        assert path.read_text("utf-8") == text, "Run `make reference`."
        assert not re.search(r"(?m)\|  \|$", text), "A setting has no description."
