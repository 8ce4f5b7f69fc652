"""What a report says, and how a browser shows it."""

import html
import json
import os
import re
import shutil
import subprocess
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import run, small

import evorc
from evorc import analysis
from evorc.analysis import genes, rendering, run_page
from evorc.analysis.panels import panels
from evorc.analysis.rendering import Panel
from evorc.analysis.score_rows import score_rows
from evorc.runs import headline
from evorc.runs.records import MetricRecord
from evorc.spaces.space import Gene, Space

NAME = "<script>alert(1)</script>" + "long" * 30
MEASURE = """
<script>onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, images = [...page.images];
    page.querySelectorAll("details").forEach(one => one.open = true);
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: images.length,
      broken: images.filter(one => !one.naturalWidth).length,
      narrowest: Math.min(...images.map(one => one.width)),
      columns: new Set(images.map(one => one.offsetLeft)).size,
      opening: page.querySelector(".opening").getBoundingClientRect().bottom,
      scrolling: [...page.querySelectorAll(".result, .genes")].filter(
        one => one.parentNode.scrollWidth > one.parentNode.clientWidth).length,
      scripts: page.scripts.length,
    };
  }))
</script>"""


@pytest.fixture(scope="module")
def pages(finished, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    search = {"population": 6, "generations": 3, "genes": {"gain": {"range": [0.1, 1.5]}}}
    told = evorc.open_search({"name": NAME, "search": search}, folder / "told")
    while candidates := told.ask():
        told.tell([one["gain"] for one in candidates])
    campaign = run(small(generations=1), folder / "campaign", vary={"reservoir.nodes": [8, 9]})
    found = {}
    for name, source in (("run", finished), ("told", told.run), ("campaign", campaign)):
        analysis.write_report(source, folder / f"{name}.html")
        found[name] = (folder / f"{name}.html").read_text("utf-8")
    return found


def opening(page):
    return html.unescape(re.search('class="opening">(.*?)</p>', page)[1])


def test_pages_open_with_what_was_done(pages, finished):
    assert opening(pages["run"]).startswith(
        "CMA-ES evolved a distance-based delay network (DDN) of 14 neurons for NARMA-10. "
        f"On held-out data its champion has NRMSE {finished.held_out['mean']:.4g}"
    )
    assert pages["run"].index("does not beat") < pages["run"].index("<h2")
    assert f"Delays: the champion ({finished.stored_champion.origin})." in pages["run"]
    assert "Candidates without a score" not in pages["run"]
    assert "evolved gain for scores that are measured outside" in opening(pages["told"])
    assert opening(pages["campaign"]).endswith("of 9 neurons for NARMA-10.")


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
def test_pages_fit_wide_and_narrow_browsers(pages, tmp_path):
    views = [(name, width) for name in pages for width in (1280, 360)]
    frames = [
        f'<iframe width="{width}" height="700" srcdoc="{html.escape(pages[name])}"></iframe>'
        for name, width in views
    ]
    (tmp_path / "all.html").write_text(f'<meta charset="utf-8">{"".join(frames)}{MEASURE}', "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--disable-background-networking", "--disable-component-update"]
    command.append("--host-resolver-rules=MAP * ~NOTFOUND")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    command.append((tmp_path / "all.html").as_uri())
    shown = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()
    measured = json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])
    for (name, width), seen in zip(views, measured, strict=True):
        assert (seen["overflow"], seen["broken"], seen["scripts"]) == (0, 0, 0), (name, width)
        assert seen["scrolling"] == 0, (name, width)
        assert seen["images"] >= 2
        assert seen["narrowest"] >= 300
        assert seen["opening"] < 700
        assert seen["columns"] == (2 if width > 1000 else 1)


def test_a_pair_shares_its_scales_and_pdfs_embed_truetype(finished, tmp_path):
    axes = {}

    def watched(panel, ax):
        axes[panel.name] = panel.plot(ax=ax)

    pairs = [
        Panel(*one[:3], partial(watched, one), pair=one.pair)
        for one in panels(finished, True)
        if one.pair in ("delays", "projections")
    ]
    list(rendering.render_figures(pairs, rendering.FigureFiles(tmp_path, "pdf")))
    assert axes["delays"].get_ylim() == axes["delays-first"].get_ylim()
    largest = max(analysis.projections(finished, number).gain.max() for number in (0, None))
    for name in ("projections", "projections-first"):
        assert axes[name].images[0].get_clim() == (0, largest)
    content = (tmp_path / "delays.pdf").read_bytes()
    assert b"/FontFile2" in content
    assert b"/Type3" not in content


def stand_in(space, candidates=None):
    return SimpleNamespace(
        space=space,
        candidates=candidates,
        metric=MetricRecord(name="error", maximize=False),
        manifest=SimpleNamespace(told=False),
    )


@pytest.mark.parametrize(("generations", "population"), [(4, 6), (45, 20)])
def test_luck_passes_the_chance_level_in_one_search_of_twenty(rng, generations, population):
    space = Space({"gene": Gene(range=[0, 1], shape=[5])})
    alarms = 0
    for _ in range(150):
        values = rng.random((generations * population, 6))
        table = pd.DataFrame(values, columns=["fitness", *space.columns])
        table["generation"] = np.arange(len(table)) // population
        found = genes.gene_importance(stand_in(space, table))
        alarms += found.importance[0] > found.chance[0]
    assert 2 <= alarms <= 15


def test_genes_keep_their_importance_while_a_search_narrows(rng):
    space, generation = Space({"gene": Gene(range=[0, 1], shape=[3])}), np.arange(200) // 10
    offsets = 0.1 * 0.5 ** generation[:, None] * rng.normal(size=(200, 3))
    table = pd.DataFrame(0.5 + offsets, columns=space.columns)
    table = table.assign(fitness=(offsets[:, :2] ** 2).sum(axis=1), generation=generation)
    found = genes.gene_importance(stand_in(space, table)).set_index("gene")
    assert (found.importance > 3 * found.chance)[space.columns].tolist() == [True, True, False]


def test_a_ddn_without_delays_is_not_passed_off_as_one(tmp_path):
    study = small({"kind": "ddn", "nodes": 8, "clusters": 1}, generations=1)
    done = run(study, tmp_path / "run", overrides={"search.genes.delay_scale": 0})
    assert "so it is an echo state network" in run_page._describe(done, True)["opening"][1]
    assert "Reservoir" not in {panel.section for panel in panels(done, True)}


@pytest.mark.parametrize(
    ("gene", "side", "advice"),
    [
        (Gene(range=[0.1, 1], limits=[0, 1]), 1, "This is as far as"),
        (Gene(range=[-0.99, 0.99], limits=[-1, 1]), 0, "nearly as far as the gene can go"),
        (Gene(range=[0.2, 1], limits=[0, 1]), 0, "but not beyond 0."),
        (Gene(range=[0.1, 1], scale="log", limits=[0, 1e6]), 0, "but keep it above 0."),
        (Gene(range=[0.1, 1], scale="log", limits=[0, 1e6]), 1, "gene.range."),
        (Gene(range=[0, 1.5]), 0, "changes sign"),
    ],
)
def test_advice_keeps_within_a_genes_limits(gene, side, advice):
    space = Space({"gene": gene})
    assert advice in genes._advice(stand_in(space), space.slots[0], side)


@pytest.mark.parametrize(("lead", "doubted"), [(0.01, True), (0.2, False)])
def test_a_lead_within_the_noise_is_doubted(lead, doubted):
    scores = [0.4 - lead, 0.6 - lead] * 10
    linear = {"model": "5 lags", "mean": 0.5, "failed": 0, "scores": [0.5]}
    result = {"maximize": False, "n": 20, "scores": scores, "baseline": linear}
    assert bool(headline._thin_lead(result | {"baselines": {"linear": linear}})) == doubted


def decimals_by_column(page):
    """Of each table of measurements: the kinds of number in a column, as "4" or "2e"."""
    for table in re.findall('<table class="numbers.*?</table>', page, re.DOTALL):
        rows = [re.findall("<td.*?>(.*?)</td>", row) for row in table.split("<tr")[2:]]
        for column in zip(*rows, strict=True):
            found = [re.fullmatch(r"[-−<]?\d+\.?(\d*)(e?)[-+\d]*( \*)?", cell) for cell in column]
            yield {f"{len(one[1])}{one[2]}" for one in found if one}


def test_every_column_of_a_page_has_one_number_of_digits(pages):
    columns = [kinds for page in pages.values() for kinds in decimals_by_column(page) if kinds]
    assert len(columns) > 20
    assert all(len(kinds) == 1 for kinds in columns)


@pytest.mark.parametrize(
    ("means", "shown"),
    [
        ([0.36021, 0.074213], ["0.3602", "0.0742"]),
        ([0.017984, 1.61523], ["0.01798", "1.61523"]),
        ([2.5e-14, 1.0], ["2.500e-14", "1.000e+00"]),
        ([0.5, float("inf")], ["0.5000", "inf"]),
        ([None, 12.5], ["–", "12.50"]),
    ],
)
def test_held_out_scores_share_their_digits(means, shown):
    own, rival = ({"mean": one, "std": one and 1e-17 * one, "n": 2, "failed": 0} for one in means)
    baselines = {"baseline": None, "baselines": {"linear": rival | {"model": "1 lag", "n": 1}}}
    rows = score_rows(own | baselines | {"maximize": False})
    assert [row.cells[0] for row in rows] == shown
    assert [row.cells[2] for row in rows] == ["0" if means[0] else "–", "–"]


def test_a_champion_that_won_by_its_margin_says_so(finished):
    rows = [{"origin": "generation 1, candidate 0", "fitness": 0.5}]
    rows.append({"origin": "the start point", "fitness": 0.52})
    for origin, margin in (("the start point", True), (rows[0]["origin"], False)):
        champion = finished.stored_champion.model_copy(update={"origin": origin, "finalists": rows})
        said = run_page._origin(SimpleNamespace(stored_champion=champion, metric=finished.metric))
        assert ("search.start_margin" in " ".join(said)) == margin
