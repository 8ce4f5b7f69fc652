"""A page is drawn again whenever anything in it may have changed, and else it is not."""

import os
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from support import command, faulty, resume, run, small, wave

import evorc
from evorc import analysis
from evorc.analysis import report, run_page
from evorc.analysis.comparison.logs import LogReader
from evorc.analysis.curves import steady
from evorc.analysis.importance import explained
from evorc.analysis.memory import logged_capacity
from evorc.analysis.rendering import Panel
from evorc.exports import kept_pages
from evorc.runs.log import RunLog
from evorc.systems import is_windows

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    data = tmp_path_factory.mktemp("data") / "data.csv"
    pd.DataFrame({"day": pd.date_range("2024", periods=200), "y": wave(200)}).to_csv(data)
    task = {"kind": "series", "file": str(data), "target": "y"}
    study = small({"kind": "esn", "nodes": 5}, task, generations=1, repeats=1)
    return run(study, data.with_name("run")).path


@pytest.fixture
def path(original, tmp_path, monkeypatch):
    monkeypatch.setenv("EVORC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(evorc, "_IMPORTED_AT", float("inf"))  # even if a source is being edited
    return shutil.copytree(original, tmp_path / "run")


@pytest.fixture
def draws(path, monkeypatch):
    """Writes a report with stand-ins for its figures, and tells whether it had to draw them."""
    calls, out = [], path.with_name("page.html")

    def drawn(*_):
        calls.append(True)
        return {"page": '<meta name="generator" content="evorc">'}, True

    def has_drawn(source=path, **options):
        before = len(calls)
        with warnings.catch_warnings(action="ignore"):  # of changed data
            analysis.write_report(source, out, **options)
        return len(calls) > before

    monkeypatch.setattr(run_page, "_drawn", drawn)
    assert (has_drawn(), has_drawn()) == (True, False)
    return has_drawn


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.*")}


def edit(file, old, new):
    """Its size and its time stay the same."""
    before = file.stat()
    file.write_bytes(file.read_bytes().replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_kept_page_and_its_figures_are_those_that_were_drawn(path, tmp_path, monkeypatch):
    before, first, second = contents(path), tmp_path / "first", tmp_path / "second"
    analysis.write_report(path, first / "page.html", figures=first, figure_format="svg")
    monkeypatch.delattr(run_page, "_drawn")
    analysis.write_report(path, second / "page.html", figures=second, figure_format="svg")
    assert contents(first) == contents(second)
    assert Path("errors-1.svg") in contents(second)
    assert "Hardware" not in (second / "page.html").read_text("utf-8")
    assert contents(path) == before


def test_whatever_a_page_shows_renews_it(path, draws, monkeypatch, tmp_path):
    (data,) = path.glob("data/*")
    changes = [
        lambda: edit(data, b",50.", b",51."),
        lambda: edit(data, b"2024-", b"2028-"),
        lambda: resume(path, generations=2),
        lambda: edit(path / "generations" / "000000.json", b'"seconds":0', b'"seconds":1'),
        lambda: (path / "refinement.npz").write_bytes(b"begun"),
        lambda: monkeypatch.setattr(pd, "__version__", "0"),
        lambda: monkeypatch.setitem(matplotlib.rcParams, "font.size", 7),
    ]
    for change in changes:
        with warnings.catch_warnings(action="ignore"):
            change()
        assert (draws(), draws()) == (True, False)
    assert draws(hardware=True)
    assert draws(hardware=True, figures=tmp_path)


def test_another_evorc_draws_its_own(draws, tmp_path, monkeypatch):
    (source := tmp_path / "package" / "one.py").parent.mkdir()
    monkeypatch.setattr(evorc, "__file__", str(source))
    for text in ("a", "b"):
        source.write_text(text)
        assert (draws(), draws()) == (True, False)
    monkeypatch.setattr(evorc, "_IMPORTED_AT", 0)
    assert (draws(), draws()) == (True, True)


def test_a_run_that_was_opened_earlier_leaves_no_old_page_behind(path, draws):
    earlier = evorc.load_run(path)
    earlier.study  # noqa: B018
    edit(next(path.glob("data/*")), b",50.", b",51.")
    assert (draws(earlier), draws()) == (True, True)


def test_a_page_that_lacks_a_figure_is_not_kept(path, tmp_path, monkeypatch):
    def refuse(ax):
        raise evorc.InputError("too little memory")

    panel = Panel("Memory", "one", "", refuse)
    monkeypatch.setattr(run_page, "panels", lambda *_: [panel])
    monkeypatch.setattr(run_page, "_champion_tables", lambda *_: {})
    analysis.write_report(path, tmp_path / "page.html")
    assert "too little memory" in (tmp_path / "page.html").read_text("utf-8")
    assert not (tmp_path / "cache").exists()


@pytest.mark.skipif(is_windows(), reason="it has other permissions")
def test_only_its_owner_can_read_a_kept_page(path, draws):
    (file,) = path.with_name("cache").rglob("*.page")
    assert not file.stat().st_mode & 0o077


def test_the_command_takes_a_kept_page_only_for_the_same_request(path, draws, monkeypatch):
    out, asked = path.with_name("page.html"), []
    command("report", path, "--out", out)
    monkeypatch.setattr(report, "write_report", lambda *_, **options: asked.append(options))
    out.unlink()
    command("report", path, "--out", out)
    assert out.exists() and not asked
    others = [
        "--hardware",
        "--watch",
        "--figures=f",
        "--tables=t",
        "--format=x",
        "--name=a: b",
        path,
    ]
    for other in others:
        command("report", path, "--out", out, other)
    assert len(asked) == len(others)
    out.write_text("a thesis")
    with pytest.raises(evorc.InputError, match="is no evorc report"):
        command("report", path, "--out", out)


def test_a_faulty_store_only_costs_time(path, draws, monkeypatch):
    (file,) = path.with_name("cache").rglob("*.page")
    whole = file.read_bytes()
    for damaged in (b"", whole[:-5], whole.replace(b"evorc", b"other")):
        file.write_bytes(damaged)
        assert (draws(), draws()) == (True, False)
    pages = [kept_pages.KeptPage(evorc.load_run(path)) for _ in range(2)]
    texts = [{"page": letter * 100_000} for letter in "ab"]
    with ThreadPoolExecutor() as pool:
        list(pool.map(kept_pages.KeptPage.write, pages * 5, texts * 5))
    assert pages[0].read() in [*texts, None]
    monkeypatch.setattr(kept_pages, "_MOST_BYTES", 10)
    assert draws(hardware=True)
    assert not file.exists()
    monkeypatch.setenv("EVORC_CACHE_DIR", str(path / "run.json"))
    assert (draws(), draws()) == (True, True)


def test_allowed_code_gives_the_whole_page_and_is_run_each_time(path, tmp_path):
    out, page = (
        run(faulty(tmp_path, {"generations": 1}), tmp_path / "own").path,
        tmp_path / "p.html",
    )
    command("report", out, "--out", page, "--allow-code", "--hardware")
    text = page.read_text("utf-8")
    assert all(f"<h2>{one}<" in text for one in ("Prediction", "Hardware", "Memory", "Terms"))
    assert "does not know how" not in text
    assert "Not drawn" not in text
    assert not (tmp_path / "cache").exists()
    code = out / "code" / "faulty.py"
    code.write_text(code.read_text().replace("time.sleep(self.pause)", "raise KeyError('oops')"))
    evorc.load_study(faulty(tmp_path))  # which unloads the run's copy
    with pytest.warns(UserWarning, match="has changed"):
        command("report", out, "--out", page, "--allow-code")
    assert all(
        words in page.read_text("utf-8")
        for words in ("KeyError", "code has changed", "does not know how")
    )


@pytest.mark.parametrize("name", ["format-1/run", "format-2/run"])
def test_runs_of_earlier_formats_get_their_page_and_stay_as_they_are(tmp_path, name):
    before = contents(FIXTURES / name)
    analysis.write_report(FIXTURES / name, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "A draw is" in page
    assert "Not drawn" not in page
    assert "has changed" not in page
    assert contents(FIXTURES / name) == before


@pytest.fixture
def searched(finished, path):
    return shutil.copytree(finished.path, path.with_name("searched"))


def reads(reader, path, monkeypatch):
    """The run after `reader` has had it, and whether its log was read for that."""
    opened, calls, records = evorc.load_run(path), [], RunLog.records
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):  # of damage
        patch.setattr(RunLog, "records", lambda run: calls.append(run) or records(run))
        reader.read(opened)
        steady(opened), explained(opened), logged_capacity(opened)
    return opened, bool(calls)


def test_a_kept_summary_is_what_the_log_gives(searched, monkeypatch):
    assert reads(LogReader(), searched, monkeypatch)[1]
    (kept, was_read), fresh = reads(LogReader(), searched, monkeypatch), evorc.load_run(searched)
    assert not was_read
    pairs = zip(logged_capacity(kept), logged_capacity(fresh), strict=True)
    for own, true in [(steady(kept), steady(fresh)), *pairs]:
        pd.testing.assert_frame_equal(own, true, check_exact=True)
    pd.testing.assert_series_equal(explained(kept).shares, explained(fresh).shares)
    assert (explained(kept).by_luck == explained(fresh).by_luck).all()


@pytest.mark.parametrize("has_cache", [True, False])
def test_a_log_is_read_again_only_once_it_has_changed(searched, monkeypatch, has_cache):
    if not has_cache:
        monkeypatch.setenv("EVORC_CACHE_DIR", str(searched / "run.json"))
    watcher, (first, *_, last) = LogReader(), sorted(searched.glob("generations/*.json"))

    def twice():
        readers = [LogReader() if has_cache else watcher for _ in range(2)]
        return [reads(reader, searched, monkeypatch)[1] for reader in readers]

    assert twice() == [True, False]
    last.unlink()
    assert twice() == [True, False]
    first.write_text(first.read_text().replace('"failed":0', '"failed":10', 1))
    assert twice() == [True, False]
    assert steady(reads(watcher, searched, monkeypatch)[0]).failed[0] == 10
    first.write_text("{")
    assert twice() == [True, True]
