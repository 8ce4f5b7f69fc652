import shutil

import pytest
from matplotlib.figure import Figure
from support import PLUGINS, run, save_study, small

import evorc
from evorc import analysis
from evorc.analysis.anatomy import is_opaque
from evorc.analysis.panels import panels
from evorc.evaluation.jobs import Evaluator, Score
from evorc.study.seeds import Draw, Purpose

ABLATIONS = {"without-delays", "scaled-distances", "distant-input"}


def study(folder, **settings):
    shutil.copy(PLUGINS / "assembled.py", folder)
    tables = small({"kind": "assembled:Assembled"} | settings, generations=1, repeats=1)
    return save_study(folder / "study.toml", tables)


@pytest.mark.parametrize(
    ("builds", "expected"),
    [("network", {"delays", *ABLATIONS}), ("node", {"mask", "delay-lines"}), ("subclass", set())],
)
def test_a_page_shows_the_insides_that_evorc_knows(tmp_path, builds, expected):
    done = run(study(tmp_path, builds=builds), tmp_path / "run")
    shown = [
        one for one in panels(done, True) if one.section == "Reservoir" or one.name in ABLATIONS
    ]
    assert {one.name.removesuffix("-first") for one in shown} == expected
    assert is_opaque(done) == (not expected)
    assert all(one.plot(Figure().add_subplot()).has_data() for one in shown)


def test_an_ablation_scores_as_the_network_drawn_with_those_delays(tmp_path):
    done = run(study(tmp_path), tmp_path / "run")
    assert sorted(analysis.connections(done).delay) == sorted([2] * 6 + list(range(6)))
    scores = analysis.ablation_scores(done, draws=1).set_index("variant").score
    job = Score(done.champion, Draw(Purpose.HELD_OUT, 0, 0))
    for variant, settings in {
        "champion": {},
        "no delays": {"stretch": 0},
        "distances × 2": {"stretch": 2},
        "input + 10 steps": {"late": 10},
    }.items():
        literal = Evaluator(evorc.load_study(study(tmp_path, **settings)))(job)
        assert scores[variant] == literal.score
