import html
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import NARMA, cli, faulty, run, series, small, wave

import evorc
from evorc import analysis
from evorc.analysis.comparison import page, panels, summary
from evorc.analysis.comparison.curves import curve_of
from evorc.analysis.comparison.latex import escaped
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Champion, Ending, State
from evorc.runs.stored_study import create_run

FORMAT_1 = Path(__file__).parent.parent / "fixtures" / "format-1" / "run"


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    vary = {"reservoir.kind": ["ddn", "esn"], "reservoir.nodes": [12, 6], "seed": [1, 2, 3]}
    study = small(generations=2, repeats=1) | {"capacity": {"enabled": False}}
    return run(study, tmp_path_factory.mktemp("campaign"), vary=vary)


@pytest.fixture
def made(tmp_path):
    """Finished runs that have the given held-out scores, one for each seed, and no log."""

    def make(scores, settings=(), study=None, failed=0, baselines=None, first_seed=0):
        paths = []
        for seed, score in enumerate(scores, first_seed):
            loaded = evorc.load_study(study or small(), dict(settings) | {"seed": seed})
            paths.append(tmp_path / f"run{len(list(tmp_path.glob('run*')))}")
            directory = create_run(loaded, paths[-1])
            result = {"metric": loaded.metric.name, "maximize": loaded.metric.maximize}
            result |= {"mean": score, "n": 20 - failed, "failed": failed, "scores": [score] * 2}
            result["baseline"] = {"lags": 1, "mean": 0.5, "failed": 0}
            result["baselines"] = baselines
            directory.write_state(State(generations=loaded.search.generations, finished=True))
            chosen = {"origin": "", "params": {}, "finalists": [], "evaluations": 0}
            directory.write_champion(Champion(generations=0, held_out=result, **chosen))
        return paths

    return make


def names(runs):
    return analysis.compare_runs(runs).groups.group.tolist()


def pairs(runs):
    return analysis.compare_runs(runs).differences[["group", "reference"]].values.tolist()


def drawn(panel):
    return panel.plot(ax=Figure().subplots())


def test_one_command_gives_a_campaigns_page_figures_and_tables(campaign, tmp_path):
    files = ["--figures", tmp_path, "--format", "pdf", "--tables", tmp_path]
    cli("report", campaign.path, "--out", tmp_path / "page.html", *files)
    text = (tmp_path / "page.html").read_text()
    order = ["has the best mean", "Few seeds", "<img", "paired by seed", "Learning curves"]
    assert sorted(order, key=text.index) == order
    figure = (tmp_path / "score-nodes.pdf").read_bytes()
    assert b"/FontFile2" in figure
    assert b"/Type3" not in figure
    table = pd.read_csv(tmp_path / "differences.csv")
    assert table[["group", "reference"]].values.tolist() == [
        ["kind=esn, nodes=12", "kind=ddn, nodes=12"],
        ["kind=esn, nodes=6", "kind=ddn, nodes=6"],
        ["kind=ddn, nodes=12", "kind=ddn, nodes=6"],
        ["kind=esn, nodes=12", "kind=esn, nodes=6"],
    ]
    scores = campaign.scores.set_index(["reservoir.kind", "reservoir.nodes"]).sort_index()["mean"]
    assert table.p[0] == pytest.approx(stats.ttest_rel(scores["esn", 12], scores["ddn", 12]).pvalue)
    assert table.p_holm.min() == pytest.approx(min(1, 4 * table.p.min()))
    assert pd.read_csv(tmp_path / "runs.csv").baseline.tolist() == pytest.approx(
        campaign.scores.baseline.tolist()
    )
    assert "{kind=esn vs ddn (nodes=6)} " in (tmp_path / "differences.tex").read_text()


def test_loose_runs_get_what_their_campaign_gets(campaign):
    expected, loose = analysis.compare_runs(campaign), [one.path for one in campaign.runs]
    for given in (loose, [campaign.path, loose[0]]):
        pd.testing.assert_frame_equal(analysis.compare_runs(given).groups, expected.groups)
        assert pairs(given) == pairs(campaign)


def test_figures_show_every_seed_and_the_median_curve(campaign):
    comparison = analysis.compare_runs(campaign.path)
    for panel in panels.score_panels(comparison):
        dots = [y for part in drawn(panel).collections for _, y in part.get_offsets()]
        assert sorted(dots) == sorted(campaign.scores["mean"])
    logs = [one.generations for one in campaign.runs[:3]]
    curve = curve_of(comparison.grouping[0])
    assert curve.evaluations.tolist() == logs[0].evaluations.tolist()
    assert curve.median == pytest.approx(np.median([log.best_so_far for log in logs], axis=0))


def test_runs_that_do_not_count_are_named(campaign, tmp_path):
    copy = shutil.copytree(campaign.path, tmp_path / "copy")
    paths = [one.path for one in evorc.load_campaign(copy).runs]
    RunDirectory(paths[0]).write_state(State(generations=2))
    RunDirectory(paths[1]).write_state(
        State(generations=2, ending=Ending.FAILED, reason="failed: no memory")
    )
    (paths[2] / "champion.json").unlink()
    (paths[3] / "run.json").unlink()
    manifest = json.loads((paths[4] / "run.json").read_text())
    manifest["study"]["seed"] = 9
    (paths[4] / "run.json").write_text(json.dumps(manifest))
    with pytest.warns(UserWarning, match="run.json"):
        comparison = analysis.compare_runs([copy, campaign.runs[-1]])
    assert comparison.groups.runs.tolist() == [0, 1, 3, 3]
    assert comparison.differences.caveat.tolist() == ["runs left out", "few runs"]
    notes = " ".join(comparison.notes)
    for words in ("unfinished", "as failed", "lack of a held", "unreadable", "edited", "repeating"):
        assert words in notes
    assert "Too few seeds" in notes


def test_a_larger_budget_shows_in_a_campaigns_names(campaign, tmp_path):
    copy = shutil.copytree(campaign.path, tmp_path / "copy")
    for one in evorc.load_campaign(copy).runs[:3]:
        RunDirectory(one.path).write_state(State(generations=9, finished=True))
    assert names(copy)[:2] == [
        "kind=ddn, nodes=12, generations=9",
        "kind=ddn, nodes=6, generations=2",
    ]


def test_names_hold_what_was_set_and_not_what_follows(made):
    ddn, esn = made([1]), made([1], {"reservoir.kind": "esn"})
    assert names(ddn + esn) == ["kind=ddn", "kind=esn"]
    # Either of two changes may be the cause.
    larger = made([1], {"reservoir.kind": "esn", "reservoir.nodes": 20})
    assert names(ddn + larger) == ["kind=ddn, nodes=14", "kind=esn, nodes=20"]
    leaky = made([1], {"search.genes.leak": 0.5, "reservoir.nodes": 20})
    assert names(ddn + leaky) == ["nodes=14, leak=evolved", "nodes=20, leak=0.5"]
    assert names(ddn + made([1], {"reservoir.clusters": 3})) == ["clusters=2", "clusters=3"]
    assert names(ddn + made([1], {"model.taps": True})) == ["taps=false", "taps=true"]
    odd = made([1], {"reservoir.kind": "addn", "search.sigma": 0.3, "search.repeats": 1})
    assert names(ddn + esn + odd) == ["kind=ddn", "kind=esn", "kind=addn, repeats=1, sigma=0.3"]
    assert pairs(esn + ddn + made([1], {"reservoir.max_delay": 5})) == [
        ["kind=ddn, max_delay=25", "kind=esn"],
        ["kind=ddn, max_delay=5", "kind=esn"],
        ["kind=ddn, max_delay=25", "kind=ddn, max_delay=5"],
    ]


def test_groups_with_no_neighbour_are_compared_with_the_first(made):
    runs = made([1]) + made([1], {"reservoir.nodes": 20})
    runs += made([1], {"reservoir.nodes": 30, "search.sigma": 0.3})
    assert [reference for _, reference in pairs(runs)] == ["nodes=14, sigma=0.15"] * 2


def test_settings_that_format_1_lacks_are_no_difference(tmp_path):
    old = evorc.load_run(FORMAT_1)
    task = old.settings["task"] | {"file": str(FORMAT_1 / old.settings["task"]["file"][0])}
    create_run(evorc.load_study(old.settings | {"task": task, "seed": 1}), tmp_path / "new")
    runs = [old, evorc.load_run(tmp_path / "new")]
    assert names(runs) == analysis.compare_scores(runs).group.tolist() == ["small"]


@pytest.mark.parametrize(("metric", "verdict"), [("nrmse", "worse"), ("correlation", "better")])
def test_the_verdict_follows_the_held_out_metric_and_not_the_ranking(made, metric, verdict):
    settings = {"task.metric": metric, "search.rank_by": "nmse"}
    runs = made([0.1, 0.2, 0.3], settings)
    runs += made([0.7, 0.81, 0.9], settings | {"task.train": 700}, failed=2)
    comparison = analysis.compare_runs(runs)
    assert comparison.differences[["metric", "verdict", "caveat"]].values.tolist() == [
        [metric, verdict, "few runs, failed draws"]
    ]
    assert comparison.groups.beat_baseline.tolist() == ([3, 0] if metric == "nrmse" else [0, 3])
    assert "6 held-out draws failed" in " ".join(comparison.notes)
    assert "fails to beat" in " ".join(comparison.notes)


def test_all_tables_agree_on_the_baseline_and_on_the_interval_of_two_runs(made):
    scores = {"linear": (0.5, 0), "steady": (0.4, 0), "lucky": (0.1, 19), "broken": (None, 20)}
    baselines = {
        kind: {"model": "", "mean": mean, "failed": failed}
        for kind, (mean, failed) in scores.items()
    }
    runs = list(map(evorc.load_run, made([0.2, 0.3], baselines=baselines)))
    for table in (analysis.compare_runs(runs).groups, analysis.compare_scores(runs)):
        found = table.loc[0, ["baseline", "low", "high"]].tolist()
        assert found == pytest.approx([0.4, 0.25 - 12.7062 / 20, 0.25 + 12.7062 / 20], abs=1e-5)


def test_a_campaigns_baseline_is_the_one_of_the_verdict(campaign, tmp_path):
    copy = shutil.copytree(campaign.path, tmp_path / "copy")
    directory = RunDirectory(evorc.load_campaign(copy).runs[0].path)
    champion = directory.champion()
    champion.held_out["baselines"]["lucky"] = {"model": "", "mean": 1e-9, "failed": 19}
    directory.write_champion(champion)
    assert evorc.load_campaign(copy).scores.baseline.equals(campaign.scores.baseline)


STEADY = [0.30, 0.31, 0.29, 0.32, 0.28, 0.305, 0.295, 0.315, 0.285, 0.3]
LOWER = [0.20, 0.212, 0.187, 0.215, 0.186, 0.201, 0.193, 0.222, 0.184, 0.204]


@pytest.mark.parametrize(
    ("scores", "first_seed", "decided_by", "verdict", "outliers"),
    [
        (LOWER, 0, "t", "better", ""),
        # It is an outlier, but decides nothing.
        ([*LOWER[:9], 0.12], 0, "t", "better", "9"),
        # It even turns the means around.
        ([*LOWER[:9], 1e15], 100, "rank", "better", "109"),
        ([*LOWER[:9], 5], 0, "rank", "unclear", "9"),
        ([*LOWER[:9], -5], 0, "rank", "better", "9"),
        ([*LOWER[:4], -5], 0, "rank", "too few runs", "4"),
    ],
)
def test_ranks_give_the_verdict_that_an_outlier_would_decide(
    made, scores, first_seed, decided_by, verdict, outliers
):
    runs = made(STEADY) + made(scores, {"reservoir.nodes": 20}, first_seed=first_seed)
    comparison = analysis.compare_runs(runs)
    (row,) = comparison.differences.itertuples()
    assert (row.decided_by, row.verdict, row.outliers) == (decided_by, verdict, outliers)
    notes = " ".join(comparison.notes)
    assert ("An outlier decides" in notes) == (decided_by == "rank") == (row.p_holm > 0.05)
    assert ("too few for a rank test" in notes) == (verdict == "too few runs")
    answer = " ".join(summary.answer(comparison))
    assert ("by the ranks" in answer) == ((decided_by, verdict) == ("rank", "better"))


def test_every_pair_is_tested_on_request(made, tmp_path):
    runs = []
    for nodes, step in ((10, 0), (11, 0.1), (12, 0.2), (13, 0.3)):
        runs += made(np.array(STEADY[:8]) * (1 + step), {"reservoir.nodes": nodes})
    assert len(pairs(runs)) == 3
    cli("report", *runs, "--out", tmp_path / "page.html", "--all-pairs", "--tables", tmp_path)
    table = pd.read_csv(tmp_path / "differences.csv")
    assert len({frozenset(two) for two in zip(table.group, table.reference, strict=True)}) == 6
    assert table.p_holm.min() == pytest.approx(6 * table.p.min())
    assert table.p_rank.tolist() == [2 / 2**8] * 6
    assert table.p_rank_holm.tolist() == table.p_rank_floor.tolist() == [6 * 2 / 2**8] * 6
    for name in ("page.html", "differences.tex"):
        text = (tmp_path / name).read_text()
        assert (text.count("0.047"), "for 6 tests" in text) == (6, True)
        assert "cannot reach" not in text


def test_no_result_depends_on_the_order_of_the_runs(made, rng):
    paths = made([0.4], {"reservoir.kind": "esn"})  # a repeat with another score
    for k, settings in enumerate(
        [
            {"reservoir.kind": "esn"},
            {"reservoir.kind": "addn", "reservoir.window": 9},
            {"reservoir.kind": "addn", "reservoir.nodes": 9},
            {f"search.genes.{name}": 0.5 for name in ("leak", "mean", "spread", "mixture")},
            {"search.sigma": 0.3},
            {},
        ]
    ):
        scores = [*rng.normal(0.3 + k / 20, 0.01, 6), 3 if k % 2 else 0.3 + k / 20]
        paths += made(scores, settings, first_seed=10 * (k > 3))
    runs = list(map(evorc.load_run, paths))

    def results(runs):
        comparison = analysis.compare_runs(runs, all_pairs=True)
        table = comparison.differences.copy()
        turned = table.group > table.reference
        for one, other in (
            ("group", "reference"),
            ("runs", "reference_runs"),
            ("mean", "reference_mean"),
            ("low", "high"),
        ):
            table.loc[turned, [one, other]] = table.loc[turned, [other, one]].to_numpy()
        table.loc[turned, ["difference", "low", "high", "hedges_g", "t", "rank_biserial"]] *= -1
        table.loc[turned, "verdict"] = table.verdict.replace({"better": "worse", "worse": "better"})
        return (
            table.sort_values(["group", "reference"], ignore_index=True),
            comparison.groups.sort_values("group", ignore_index=True),
            comparison.runs.sort_values("path", ignore_index=True),
            analysis.compare_scores(runs)
            .drop(columns="group")
            .sort_values("mean", ignore_index=True),
            pd.DataFrame([note for note in comparison.notes if " vs " not in note]),
        )

    expected = results(runs)
    assert {"t", "rank"} == set(expected[0].decided_by)
    for _ in range(4):
        for found, table in zip(results(list(rng.permutation(runs))), expected, strict=True):
            pd.testing.assert_frame_equal(found, table, rtol=1e-12)


def test_scores_of_different_problems_are_never_tested(made):
    narma = made([0.1])
    on_data = made([0.1], study=series(wave(300)))
    for runs, figures in (
        (narma + made([0.9], {"task.metric": "nmse"}), 2),
        (narma + made([0.9], {"task.order": 30}), 1),
        (on_data + made([0.9], study=series(wave(300, 1))), 2),
    ):
        comparison = analysis.compare_runs(runs)
        assert comparison.differences.empty
        assert "2 different problems" in " ".join(comparison.notes)
        assert len(panels.score_panels(comparison)) == figures


def test_a_users_family_is_compared_with_a_built_in_one(made, tmp_path):
    own = made([0.1], study=faulty(tmp_path))
    assert len(pairs(own + made([0.2], study=small({"kind": "esn"}, NARMA)))) == 1


def test_users_words_stay_words(made, tmp_path):
    name = r"=$\bad{$ <b>&%_#"
    study = series(pd.DataFrame({name: wave(300), "y": wave(300, 1)}))
    runs = [
        *made([0.1], {"task.target": name, "name": name}, study),
        *made([0.2], {"task.target": "y"}, study),
    ]
    analysis.write_report(runs, tmp_path / "page.html", tables=tmp_path)
    text = (tmp_path / "page.html").read_text()
    assert "<b>" not in text
    assert name in html.unescape(text)
    assert pd.read_csv(tmp_path / "groups.csv")["task.target"][0] == f"'{name}"
    safe = r"=\$\textbackslash{}bad\{\$ \textless{}b\textgreater{}\&\%\_\#"
    assert safe in (tmp_path / "groups.tex").read_text()
    assert escaped("[a--b\n") == r"{[}a-\kern0pt{}-b "
    assert escaped("τ₁ ≤ 10⁻³ e\u0301") == r"$\tau$$_1$ $\leq$ 10$^-$$^3$ é"
    assert escaped(
        "".join(map(chr, [*range(913, 930), *range(931, 938), *range(945, 970)]))
    ).isascii()
    assert escaped("reservoir.snr_db=0.5") == r"reservoir.|snr\_|db=|0.5".replace(
        "|", r"\allowbreak{}"
    )


def test_figures_that_the_page_has_no_room_for_are_still_written(campaign, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_BYTES", 1)
    monkeypatch.setattr(panels, "agreement_panels", lambda _: [])
    analysis.write_report(campaign, tmp_path / "page.html", figures=tmp_path)
    text = (tmp_path / "page.html").read_text()
    assert (text.count("<img"), len(list(tmp_path.glob("*.png")))) == (3, 6)
    assert "no room here for 1 more" in text
    assert not any("_tables" in vars(one) for one in campaign.runs[3:])


def test_one_run_has_no_tables_of_differences(finished, tmp_path):
    with pytest.raises(evorc.InputError, match=r"run\.candidates"):
        analysis.write_report(finished, tmp_path / "page.html", tables=tmp_path)
