"""The code in the docs runs, and their links lead somewhere."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from support import cli, log_of, run, small

import evorc

ROOT = Path(__file__).parent.parent
PAGES = sorted((ROOT / "docs").glob("*.md"))
#: tests/test_manual.py runs the README and the tutorials.
ALL_PAGES = [ROOT / "README.md", *PAGES, *sorted((ROOT / "docs").glob("*/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text("utf-8"))


def named(page, name):
    return next(code for code in blocks(page, "python") if code.startswith(f"# {name}"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in blocks(page, "toml"):
        if file := re.match(r"# (\w+\.toml)", text):
            Path(file[1]).write_text(text, "utf-8")
    for code in blocks(page, "python"):
        Path("example.py").write_text(code, "utf-8")
        assert "evorc" in runpy.run_path("example.py")


@pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]


@pytest.mark.ray
def test_users_own_code_runs_on_local_and_ray_workers(tmp_path):
    page = ROOT / "docs" / "python.md"
    (tmp_path / "mine.py").write_text(named(page, "mine.py"))
    (tmp_path / "study.toml").write_text(blocks(page, "toml")[0])
    local = run(tmp_path / "study.toml", tmp_path / "local", workers=2)
    assert local.metric.name == "largest error"
    assert local.generations.best.min() < 0.2
    cli("run", tmp_path / "study.toml", "--out", tmp_path / "ray", "--ray", "local", "--workers", 1)
    assert log_of(tmp_path / "ray") == log_of(local.path)


def test_a_users_own_reservoir_exports_and_loads_only_with_consent(tmp_path, monkeypatch):
    family = """
class Own(evorc.Family):
    genes = {"scale": {"range": [0.1, 1.0]}}

    def draw(self, params, inputs, rng):
        return Sines(params["scale"] * rng.normal(size=(self.nodes, inputs)))
"""
    monkeypatch.chdir(tmp_path)
    Path("oscillators.py").write_text(named(ROOT / "docs" / "python.md", "oscillators.py") + family)
    task = {"kind": "mackey-glass", "train": 500, "validation": 100, "washout": 20}
    done = run(small({"kind": "oscillators:Own", "nodes": 20}, task, generations=1), "run")
    model, u = evorc.export_model(done, "model", draws=1), np.linspace(0.6, 1.1, 40)
    with pytest.raises(evorc.InputError, match="allow_code"):
        evorc.load_model("model")
    assert (evorc.load_model("model", allow_code=True).generate(u, 5) == model.generate(u, 5)).all()
