import html
import inspect
import pickle
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import NARMA, run, small
from typer.testing import CliRunner

import evorc
from evorc import analysis
from evorc.analysis import agreement, averages, rendering
from evorc.cli import app
from evorc.runs.stored_study import create_run

FIXTURES = Path(__file__).parent.parent / "fixtures"
PUBLIC = sorted(set(analysis.__all__) - {"plot_sweep", "write_report", "compare_runs"})
OF_LOGS = [
    name
    for name in PUBLIC
    if inspect.unwrap(getattr(analysis, name)).__module__.rpartition(".")[2]
    in ("genes", "agreement", "progress", "memory", "by_study")
    and "champion" not in name
]


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    task = NARMA | {"train": 300, "validation": 150}
    study = small({"kind": "ddn", "nodes": 8, "clusters": 2}, task, generations=3, repeats=1)
    vary = {"reservoir.kind": ["ddn", "esn"], "seed": [1, 2]}
    return run(study, tmp_path_factory.mktemp("campaign"), vary=vary)


@pytest.fixture(scope="module")
def odd(campaign, tmp_path_factory):
    """Runs that are told, empty, cut short, without a score, or of older formats."""
    folder = tmp_path_factory.mktemp("odd")
    genes = {"seed": {"range": [0, 1]}, "shape": {"choices": ["$a", "b_"]}}
    search = evorc.open_search({"search": {"population": 6, "genes": genes}}, folder / "told")
    for _ in range(2):
        search.tell([one["seed"] for one in search.ask()])
    create_run(evorc.load_study(small()), folder / "empty")
    hopeless = evorc.open_search({"seed": 1, "search": {"genes": genes}}, folder / "hopeless")
    hopeless.tell([float("nan") for _ in hopeless.ask()])
    short = shutil.copytree(campaign.runs[0].path, folder / "short")
    for name in ("champion.json", "generations/000002.json", "generations/000001.json"):
        (short / name).unlink()
    older = [FIXTURES / "format-1" / "run", FIXTURES / "format-2" / "campaign"]
    return [*sorted(folder.iterdir()), *older, campaign.runs[1].path]


@pytest.fixture(autouse=True)
def cheaply(monkeypatch):
    monkeypatch.setattr(agreement, "_BATCHES", 1)  # no chance level is checked here
    monkeypatch.setattr(rendering, "_PAGE_DPI", 40)
    yield
    pyplot.close("all")


def called(name, runs, **options):
    """None if it says clearly that there is no such thing."""
    try:
        return getattr(analysis, name)(runs, **options)
    except evorc.InputError as error:
        assert str(error).endswith(".")
        return None


@pytest.mark.parametrize("name", PUBLIC)
def test_every_function_takes_many_runs_and_paths(name, campaign, tmp_path):
    function, runs = getattr(analysis, name), campaign.runs[:2]
    assert pickle.loads(pickle.dumps(function)) is function
    for wrong, words in ((tmp_path / "none", "none"), (None, "in place of a run")):
        with pytest.raises(evorc.InputError, match=words):
            function(wrong)
    options = {"ax": Figure().subplots()} if name.startswith("plot_") else {}
    found = called(name, {"mine": runs}, **options)
    if found is None:
        assert called(name, runs[0]) is None
    elif options:
        assert found is options["ax"]
        assert found.has_data() or name == "plot_genes_at_bounds"
    elif name == "differing_settings":
        assert list(found) == ["mine"]
    else:
        assert found.columns[0] == "group"
        assert set(found.group) <= {"mine"}


@pytest.mark.parametrize("name", OF_LOGS)
def test_odd_runs_give_a_result_or_a_clear_error(name, odd):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* left out")
        found = called(name, odd)
        # These need one metric, or two finished seeds.
        assert found is not None or name.endswith(("comparison", "agreement"))
        for path in odd[:2]:
            called(name, [path])


def test_every_form_gives_each_runs_own_table(campaign):
    first, paths = campaign.runs[0], [one.path for one in campaign.runs]
    table = analysis.gene_trajectories(campaign)
    assert table[["group", "seed"]].drop_duplicates().values.tolist() == [
        [f"kind={kind}", seed] for kind in ("ddn", "esn") for seed in (1, 2)
    ]
    own = table.query("group == 'kind=ddn' and seed == 1").iloc[:, 2:]
    for lone in (first, first.path, str(first.path)):
        pd.testing.assert_frame_equal(analysis.gene_trajectories(run=lone), own)
    for given in (str(campaign.path), iter([*paths, paths[0]]), [campaign, first]):
        pd.testing.assert_frame_equal(analysis.gene_trajectories(given), table)


def test_runs_that_are_left_out_are_named(campaign, tmp_path):
    copy = shutil.copytree(campaign.runs[0].path, tmp_path / "z")
    with pytest.warns(UserWarning, match="1 run is left out.*repeats another run"):
        table = analysis.gene_trajectories([campaign, copy])
    assert len(table) == len(analysis.gene_trajectories(campaign))
    with pytest.warns(UserWarning, match="1 run is left out.*is not refined"):
        table = analysis.refinement_curves([FIXTURES / "format-3" / "refined", copy])
    assert table.group.nunique() == 1


def test_an_unfinished_run_is_not_pooled_with_finished_ones(campaign, odd):
    short = next(path for path in odd if path.name == "short")
    with pytest.warns(UserWarning, match="short is unfinished"):
        table = analysis.gene_importance([short, campaign.runs[1]])
    pd.testing.assert_frame_equal(table, analysis.gene_importance([campaign.runs[1]]))


def test_a_mean_ablation_counts_the_draws_that_failed(campaign):
    def table(run):
        failed = 3 * (run is runs[0])
        scores = {"score": float("nan") if failed else 0.5, "failed": failed}
        return pd.DataFrame({"variant": "cut", "lag": [0, 1], "own_mc": 1.0} | scores)

    runs = campaign.runs[:2]
    ax = averages.of_profiles(table)({"A": runs}, Figure().subplots())
    assert ax.get_legend_handles_labels()[1] == ["cut, 3 failed draws (total 2.0, NRMSE 0.5)"]


@pytest.mark.parametrize("name", ["plot_comparison", "plot_fitness", "plot_gene_importance"])
def test_long_names_stay_apart_in_a_legend(name, campaign):
    given = {"setting=1, " * 9 + end: one for end, one in zip("AB", campaign.runs, strict=False)}
    ax = getattr(analysis, name)(given, Figure().subplots())
    assert len(set(ax.get_legend_handles_labels()[1])) == 2


def test_a_sweep_is_plotted_from_its_directory(tmp_path):
    folder = FIXTURES / "format-1" / "sweep"
    table = pd.read_csv(folder / "sweep.csv")
    for path in (folder, str(folder / "sweep.csv")):
        points = analysis.plot_sweep(path, ax=Figure().subplots()).lines[0].get_xydata()
        assert points == pytest.approx(table[["leak", "nrmse"]].to_numpy())
    for wrong in (tmp_path, table):
        with pytest.raises(evorc.InputError, match="sweep"):
            analysis.plot_sweep(wrong)


def test_groups_can_be_named_and_no_number_changes(campaign):
    def groups(runs, **options):
        return analysis.compare_runs(runs, **options).groups

    runs, expected = campaign.runs, groups(campaign)
    for found in (
        groups(campaign, names={"kind=ddn": "A", "kind=esn": "B"}),
        groups({"A": runs[:2], "B": [one.path for one in runs[2:]]}),
        groups(runs, names={str(one.path): name for one, name in zip(runs, "AABB", strict=True)}),
    ):
        pd.testing.assert_frame_equal(found, expected.assign(group=["A", "B"]))
    assert groups({"A": campaign}).group.tolist() == ["A, kind=ddn", "A, kind=esn"]
    assert groups({"A": runs[0], "B": runs[1]}).group.tolist() == ["A", "B"]
    for given, names, words in (
        (campaign, {"kind=dnn": "A"}, "Did you mean kind=ddn"),
        (campaign, {"kind=ddn": "A", "kind=esn": "A"}, '2 groups are named "A"'),
        ({"A": campaign, "B": runs[0]}, None, "Give each run one name"),
        ({"A": runs[0], "B": runs[0].path}, None, "Give each run one name"),
        ({" ": campaign}, None, "empty"),
        (runs[:1], {runs[1].path: "A"}, "is not given"),
    ):
        with pytest.raises(evorc.InputError, match=words):
            groups(given, names=names)


def test_a_report_averages_memory_and_shows_names_as_text(campaign, tmp_path):
    name = r"_$\bad{ <b>&: N=8"
    out, files = tmp_path / "page.html", ["--tables", tmp_path, "--figures", tmp_path]
    command = ["report", campaign.path, "--out", out, *files, "--name", f"kind=ddn: {name}"]
    assert CliRunner().invoke(app, list(map(str, command)), catch_exceptions=False).exit_code == 0
    text = out.read_text()
    assert "<b>" not in text
    assert f"kind=esn vs {name}" in html.unescape(text)
    assert "Not drawn" not in text
    assert "(s)" not in text
    assert r"\_\$\textbackslash{}bad\{" in (tmp_path / "groups.tex").read_text()
    for figure in ("capacity-maps", "memory-total", "memory-cosine", "gene-agreement"):
        assert (tmp_path / f"{figure}-1.png").exists()
