"""A noisy champion is never set against the baselines without a word on their lack of noise."""

import json
import shutil

import pandas as pd
import pytest
from support import NARMA, cli, run, small

import evorc
from evorc import analysis
from evorc.analysis import run_page
from evorc.analysis.comparison.latex import escaped
from evorc.cli.shared import describe_held_out
from evorc.evaluation.noisy_results import with_hardware
from evorc.runs import headline

SAID, FLAT = "digital and noise-free", "beat the best simple model"
STUDY = small({"kind": "esn", "nodes": 6}, NARMA | {"train": 200}, generations=1, repeats=1)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    vary = {"reservoir.state_noise": [0.0, 0.1]}
    return run(STUDY, tmp_path_factory.mktemp("noisy"), vary=vary)


@pytest.mark.parametrize(
    "setting",
    [{"state_noise": 0.1}, {"snr_db": 0}, {"bits": 8}, {"tolerance": 0.1}, {"drift": 0.1}],
)
def test_each_imperfection_counts(setting):
    perfect = dict(evorc.load_study(STUDY, {"reservoir.exact_delays": True}).family)
    assert with_hardware({}, perfect) == with_hardware({}, {"kind": "ddn"}) == {}
    assert with_hardware({}, perfect | setting) == {"hardware": setting}


def test_a_run_says_so_from_its_settings_alone(campaign, tmp_path):
    exact, noisy = campaign.runs
    assert "hardware" not in (noisy.path / "champion.json").read_text()
    rendered = [
        cli("status", noisy.path)[0],
        cli("export", noisy.path, "--params", tmp_path / "params.json")[1],
        noisy._repr_html_(),
        " ".join(run_page._describe(noisy, False)["notes"]),
        describe_held_out(noisy.test(1)),
        describe_held_out(evorc.evaluate(noisy.study, draws=1)),
    ]
    for text in rendered:
        assert f"{SAID}, while the champion runs with state_noise = 0.1." in text
        assert FLAT not in text
    assert FLAT in exact._repr_html_()
    assert SAID not in exact._repr_html_() + describe_held_out(exact.held_out)


def test_it_is_also_said_of_a_champion_that_wins(campaign, tmp_path):
    path = shutil.copytree(campaign.runs[1].path, tmp_path / "run")
    champion = json.loads((path / "champion.json").read_text())
    champion["held_out"] |= {"mean": 0.001, "scores": [0.001] * 20}
    (path / "champion.json").write_text(json.dumps(champion))
    winner = evorc.load_run(path)
    assert "That beats" in " ".join(headline.sentences(winner, winner.status()))
    assert winner._repr_html_().count(SAID) == describe_held_out(winner.held_out).count(SAID) == 1


def test_a_campaigns_tables_and_report_say_which_runs(campaign, tmp_path):
    analysis.write_report(campaign, tmp_path / "page.html", tables=tmp_path)
    for table in (
        campaign.scores,
        analysis.compare_scores(campaign.runs),
        *(pd.read_csv(tmp_path / f"{name}.csv", na_filter=False) for name in ("runs", "groups")),
    ):
        assert table.iloc[:, -1].tolist() == ["", SAID]
    assert SAID in campaign._repr_html_()
    assert escaped(f"* The baseline is {SAID}") in (tmp_path / "groups.tex").read_text()
    exact, noisy = (str(one.path) for one in campaign.runs)
    notes = analysis.compare_runs(campaign).notes
    assert [(exact in note, noisy in note) for note in notes if FLAT in note] == [(True, False)]
    assert [(exact in note, noisy in note) for note in notes if SAID in note] == [(False, True)]
