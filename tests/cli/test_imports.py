"""Commands that are called in loops leave out the libraries that they do not need."""

import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np

import evorc
import evorc.tasks
from evorc.errors import advising_the_shell
from evorc.exports.kept_pages import PAGE, KeptPage

FIXTURES = Path(__file__).parents[1] / "fixtures"
HEAVY = {"cma", "jinja2", "matplotlib", "numba", "optuna", "pandas", "pyarrow", "ray", "rich"}
HEAVY |= {"scipy.linalg", "scipy.special", "scipy.stats", "evorc.study.definition"}
HEAVY |= {"numba.np.arraymath"}  # stands for numba's library, which only compiling needs
PROGRAM = """
import atexit, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
from evorc.cli import main
main()
"""


def python(program, *arguments, **options):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    ended = subprocess.run(command, capture_output=True, text=True, **options)
    assert ended.returncode == 0, ended.stderr
    return ended


def heavy_imports(*arguments):
    return HEAVY & set(python(PROGRAM, *arguments).stderr.splitlines()[-1].split())


def test_ask_tell_and_status_need_only_the_optimiser(tmp_path):
    evorc.open_search("quickstart", tmp_path / "run", overrides={"search.population": 4}).ask()
    np.savetxt(tmp_path / "scores.csv", [0.1, 0.2, 0.3, 0.4])
    assert heavy_imports("tell", tmp_path / "run", "--scores", tmp_path / "scores.csv") == {"cma"}
    assert not heavy_imports("ask", tmp_path / "run")
    assert not heavy_imports("status", FIXTURES / "format-3" / "run")


def test_predict_needs_only_the_kernels(tmp_path):
    model = FIXTURES / "format-1" / "ddn.model"
    np.savetxt(tmp_path / "rows.csv", np.linspace(0, 0.5, 200))
    evorc.load_model(model).predict(tmp_path / "rows.csv")  # compiles, if need be
    assert heavy_imports("predict", model, tmp_path / "rows.csv", "--set", "sort=false") == {
        "numba"
    }


def test_a_kept_page_needs_only_matplotlibs_settings(tmp_path, monkeypatch):
    monkeypatch.setattr(evorc, "_IMPORTED_AT", float("inf"))  # even if a source is being edited
    path, out = FIXTURES / "format-3" / "run", tmp_path / "page.html"
    with matplotlib.rc_context(), advising_the_shell():
        matplotlib.rc_file_defaults()
        KeptPage(evorc.load_run(path)).write({PAGE: "kept"})
    assert heavy_imports("report", path, "--out", out) == {"matplotlib"}
    assert out.read_text() == "kept"


def test_pycma_is_whole_for_others_in_the_process():
    python(
        "import sys; from evorc.optimizers import pycma; pycma.imported(); import cma\n"
        "assert 'cma.fitness_models' not in sys.modules and 'figsave' not in vars(cma.s)\n"
        "sys.modules['scipy.stats'] = None  # only to be quick\n"
        "cma.fitness_models.Logger = 'own'; assert cma.fitness_models.Logger == 'own'\n"
        "found = cma.evolution_strategy._fitness_models.SurrogatePopulation\n"
        "from cma.fitness_models import SurrogatePopulation\n"
        "assert found is SurrogatePopulation is cma.fitness_models.SurrogatePopulation"
    )


def test_a_package_gives_its_own_classes_whatever_is_registered(monkeypatch):
    monkeypatch.setitem(evorc.tasks.TASKS, "narma", int)
    names = {}
    exec("from evorc.tasks import *; from evorc.readouts import *", names)
    assert names["Narma"].__name__ == "Narma" and names["TASKS"]["narma"] is int
    assert names["Ridge"] is names["READOUTS"]["ridge"]


def test_what_users_code_left_open_is_closed_at_the_end(tmp_path):
    (tmp_path / "own.py").write_text("log = open('log', 'w')\ndef note(): log.write('kept')\n")
    python(
        "import pathlib; from evorc import imports, plugins; imports.spare_the_collector()\n"
        "plugins.load('own:note', pathlib.Path(), '')(); import wave",
        cwd=tmp_path,
    )
    assert (tmp_path / "log").read_text() == "kept"


def test_a_study_has_loaded_scipys_blas_before_its_threads_are_limited():
    python("import sys, evorc.study.definition; assert 'scipy.linalg' in sys.modules")
