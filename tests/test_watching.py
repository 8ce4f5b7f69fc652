"""Following a search: the progress line, `--watch`, and notebooks."""

import json
import re
import shutil

import numba
import pandas as pd
import pytest
from support import run, series, small, wave
from typer.testing import CliRunner

import evorc
from evorc import analysis, watching
from evorc.cli import app
from evorc.console import announcing_compilation
from evorc.runs.trend import Trend

BENCH = {"name": "b", "search": {"generations": 2, "genes": {"gain": {"range": [0.1, 1.5]}}}}


def tell_once(search):
    if candidates := search.ask():
        search.tell([one["gain"] for one in candidates])


def test_the_trend_ignores_luck_and_other_shares_of_the_data(finished):
    trend, record = Trend(), next(finished.records())
    for share, median, best in [(0.5, 9, 9)] * 4 + [(1, 0.3, 0.2), (1, 0.1, 0.01), (1, 0.4, 0.3)]:
        trend.add(record.model_copy(update={"data_share": share, "median": median, "best": best}))
    assert (trend.typical, trend.leading, trend.data_share) == (0.3, 0.2, 1)
    now, log = finished.status(), finished.generations
    assert (now["typical"], now["best"]) == (log["median"].median(), log.best.min())


def test_compiling_is_announced_once_and_only_if_it_happens(capsys):
    first, second = numba.njit(lambda: 1), numba.njit(lambda: 2)
    for expected in (1, 0):
        with announcing_compilation():
            assert first() + second() == 3
        assert capsys.readouterr().err.count("Compiling") == expected


def test_status_follows_a_search_to_its_end(tmp_path, monkeypatch):
    search = evorc.open_search(BENCH, tmp_path)
    monkeypatch.setattr(watching.time, "sleep", lambda _: tell_once(search))
    shown = CliRunner().invoke(app, ["status", str(tmp_path), "--watch", "--json"]).stdout
    lines = [json.loads(line) for line in shown.splitlines()]
    assert [(one["generations"], one["state"]) for one in lines] == [
        (0, "waiting"),
        (1, "waiting"),
        (2, "finished"),
    ]


def test_watching_ends_once_nobody_drives(tmp_path, monkeypatch):
    campaign = run(small(generations=1), tmp_path / "c", vary={"seed": [1, 2]})
    shown = CliRunner().invoke(app, ["status", str(campaign.path), "--watch"]).stdout
    assert shown.count("2 runs: 2 finished") == 1
    assert f'<td style="text-align: left">{campaign.scores["mean"].mean():.4g}<' in (
        campaign._repr_html_()
    )
    (campaign.runs[1].path / "state.json").unlink()
    monkeypatch.setattr(watching, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(watching.time, "sleep", lambda _: None)
    changes = watching.changes([campaign.path])
    with campaign.runs[1]._directory.locked():
        monkeypatch.setattr(watching, "_GRACE_SECONDS", 0.2)
        assert next(changes)
    assert list(changes)[-1] is False


def test_a_watched_page_refreshes_until_the_search_ends(tmp_path, monkeypatch):
    search, out, seen = evorc.open_search(BENCH, tmp_path / "run"), tmp_path / "page.html", []

    def go_on(_):
        seen.append(out.read_text("utf-8"))
        tell_once(search)

    monkeypatch.setattr(watching.time, "sleep", go_on)
    analysis.write_report(search.path, out, watch=True)
    assert all('http-equiv="refresh"' in page for page in seen)
    assert "1 of 2 generations" in seen[1]
    assert "2 of 2 generations" in out.read_text("utf-8")
    assert "refresh" not in out.read_text("utf-8")


def test_a_watched_page_tests_nothing_and_stops_refreshing_on_ctrl_c(
    finished, tmp_path, monkeypatch
):
    def interrupt(_):
        raise KeyboardInterrupt

    path, out = shutil.copytree(finished.path, tmp_path / "run"), tmp_path / "page.html"
    for file in ("champion.json", "state.json", *(f"generations/00000{k}.json" for k in (1, 2, 3))):
        (path / file).unlink()
    monkeypatch.setattr(watching.time, "sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        analysis.write_report(path, out, watch=True)
    assert "no held-out result yet" in out.read_text("utf-8")
    assert "refresh" not in out.read_text("utf-8")


def test_notebooks_show_results_and_users_text_as_text(tmp_path):
    name = "<img src=x>"
    data = pd.DataFrame({name: wave(300)})
    done = run(series(data) | {"name": name}, tmp_path / "run")
    model = evorc.export_model(done, draws=1)
    for shown, score in (
        (done._repr_html_(), done.held_out["mean"]),
        (model._repr_html_(), model.about["validation_score"]),
    ):
        assert "<img" not in shown
        assert shown.count("&lt;img src=x&gt;") >= 2
        assert pytest.approx(score, rel=0.05) in map(float, re.findall(r">([\d.]+)<", shown))
    assert repr(model).startswith("<Model to predict: 1 input,")
    assert "is to evolve gain" in evorc.open_search(BENCH, tmp_path / "told").run._repr_html_()
