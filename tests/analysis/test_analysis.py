import base64
import re
import shutil

import numpy as np
import optuna
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import NARMA, cli, faulty, run, small, wave

import evorc
from evorc import analysis
from evorc.exports.optuna_storage import export_optuna
from evorc.exports.tables import export_csv
from evorc.runs.records import Candidate, Generation
from evorc.runs.stored_study import create_run


def known_log(path, metric):
    """Only leak[1] matters, it drifts to its upper bound, and the best error is 1 - leak[1]."""
    genes = {"leak": {"range": [0.1, 0.9]}}
    study = evorc.load_study(small(task=NARMA | {"metric": metric}, genes=genes))
    directory, space, rng = create_run(study, path), study.space, np.random.default_rng(0)
    column, sign = space.columns.index("leak[1]"), 1 if metric == "correlation" else -1
    for number in range(20):
        genotypes = rng.uniform(0.2, 0.8, (20, len(space.slots)))
        genotypes[:, column] = 0.05 * number + np.linspace(0, 0.05, 20)
        genotypes[:, 0] += number / 100  # drifts too, but decides nothing
        candidates = []
        for index, genotype in enumerate(genotypes):
            values = space.values(genotype)
            fitness = (sign < 0) + sign * values[column]
            candidates.append(
                Candidate(
                    genotype=genotype.tolist(),
                    genes=values,
                    fitness=fitness,
                    scores=[fitness],
                    seconds=[0],
                    failures=[None],
                    lost=[False],
                    costs={"connections": 100 - number + index % 2},
                )
            )
        scores = [one.fitness for one in candidates]
        directory.write_generation(
            Generation(
                generation=number,
                seconds=1,
                best_candidate=19,
                best=scores[19],
                median=np.median(scores),
                failed=0,
                optimizer={},
                candidates=candidates,
            )
        )
    return evorc.load_run(path)


@pytest.mark.parametrize(("metric", "winner"), [("nrmse", 0.1), ("correlation", 0.9)])
def test_plot_data_finds_the_known_winner(tmp_path, metric, winner):
    log = known_log(tmp_path, metric)
    assert log.generations.best_so_far.iloc[-1] == log.status()["best"] == pytest.approx(winner)
    ax = Figure().subplots()
    assert analysis.plot_fitness(log, ax) is ax
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(winner)
    importance = analysis.gene_importance(log)
    assert importance.gene[0] == "leak[1]"
    assert importance.importance[0] > 0.99 > 0.05 > importance.importance[1]
    pressed = analysis.genes_at_bounds(log)
    assert pressed[["gene", "bound", "advice"]].values.tolist() == [
        ["leak[1]", "upper", "Widen search.genes.leak.range, but not beyond 1."]
    ]
    path = analysis.gene_trajectories(log).query("gene == 'leak[1]'").position
    assert path.tolist() == pytest.approx(0.025 + 0.05 * np.arange(20))
    front = analysis.pareto_front(log, ["connections"])
    assert front[["generation", "candidate"]].values.tolist() == [[19, 19], [19, 18]]


def test_the_heat_map_shows_the_log_above_the_task(finished):
    ax = analysis.plot_capacity_map(finished)
    assert (ax.images[0].get_array().ravel() == finished.capacity.mc).all()
    below = ax.figure.axes[-1]
    assert below.get_xlim() == ax.get_xlim()
    assert [bar.get_height() for bar in below.patches] == finished.capacity.tc[:21].tolist()


def test_ablations_move_memory_as_delays_do(finished):
    def centres(table):
        return [
            np.average(part.lag, weights=part.mc)
            for _, part in table.groupby("variant", sort=False)
        ]

    with_delays, without = centres(analysis.without_delays(finished))
    assert with_delays > without
    assert centres(analysis.with_scaled_distances(finished, (0, 1))) == [without, with_delays]
    moved = analysis.with_distant_input(finished, (15,))
    assert not moved.mc[:8].any()
    assert moved.mc[8:].sum() > 0.5


def test_anatomy_is_the_reservoir_that_build_gives(finished):
    network, edges = finished.study.build(finished.champion), analysis.connections(finished)
    inner, places = (
        edges[edges.source_cluster != "input"],
        analysis.neurons(finished)[["x", "y"]].to_numpy(),
    )
    assert (network.weights[inner.target, inner.source] == inner.weight).all()
    distance = np.linalg.norm(places[edges.target] - places[edges.source], axis=1)
    assert (edges.delay == np.floor(distance / (np.sqrt(2) / 25))).all()


def test_the_prediction_is_the_first_held_out_draw(finished):
    table = analysis.predictions(finished)
    error = np.sqrt(((table.prediction - table.target) ** 2).mean() / table.target.var(ddof=0))
    assert error == pytest.approx(finished.held_out["scores"][0])


def test_runs_are_grouped_by_all_but_their_seed(finished, tmp_path):
    twin = run(small() | {"seed": 5}, tmp_path / "twin")
    other = run(small(task=NARMA | {"metric": "correlation"}), tmp_path / "other")
    runs = [finished, other, twin]
    table = analysis.compare_scores(runs)
    assert table.interval_over.tolist() == ["2 runs", "20 draws"]
    gap = abs(finished.held_out["mean"] - twin.held_out["mean"])
    assert table.high[0] - table["mean"][0] == pytest.approx(12.706 * gap / 2, rel=1e-3)
    assert analysis.differing_settings(runs).index.tolist() == ["task.metric"]
    with pytest.raises(evorc.InputError, match="one metric"):
        analysis.plot_comparison(runs)
    analysis.write_report(
        [other, twin], tmp_path / "page.html", figures=tmp_path / "figures", figure_format="svg"
    )
    assert len(list((tmp_path / "figures").glob("comparison-*.svg"))) == 2


@pytest.mark.parametrize(
    ("reservoir", "task", "expected"),
    [
        (
            {"kind": "addn", "nodes": 12},
            {"kind": "mackey-glass", "train": 900, "validation": 300, "washout": 50},
            "plasticity",
        ),
        ({"kind": "esn", "nodes": 12}, NARMA, "an echo state network (ESN) of 12 neurons"),
        (
            {"kind": "delay-node", "nodes": 13},
            {"kind": "equalization", "train": 600, "validation": 400},
            "Delay lines",
        ),
        (
            {"kind": "fdcr", "nodes": 12},
            {
                "kind": "cues",
                "experiment": "hold",
                "forcing": 2000,
                "train": 1000,
                "validation": 1000,
            },
            "Input mask",
        ),
        (
            {"kind": "switching", "nodes": 6},
            {"kind": "system", "regimes": 2, "train": 600},
            "certified",
        ),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_every_family_gets_a_self_contained_page(tmp_path, reservoir, task, expected):
    study = small(reservoir, task, generations=2, optimizer="nsga2", objectives=["connections"])
    analysis.write_report(run(study, tmp_path / "run"), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert expected in page
    assert (
        page.index("Baseline")
        < page.index("<img")
        < page.index("Pareto front")
        < page.index("numba")
    )
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(
        base64.b64decode(one.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
        for one in sources
    )
    assert "Not drawn" not in page
    assert ("distances" in page) == ("Neuron positions" in page) == (reservoir["kind"] == "addn")
    masks = re.findall("<figcaption>Input mask(.*?)<", page)
    assert masks == [" of one draw; not evolved."] * (reservoir["kind"] in ("delay-node", "fdcr"))


def test_empty_and_damaged_runs_are_reported_and_left_alone(finished, tmp_path):
    create_run(evorc.load_study(small()), tmp_path / "empty")
    broken = shutil.copytree(finished.path, tmp_path / "broken")
    (broken / "champion.json").unlink()
    (broken / "state.json").unlink()
    (broken / "generations" / "000002.json").write_text("{}")
    before = {file: file.read_bytes() for file in broken.rglob("*.json")}
    cli("report", tmp_path / "empty", broken, "--out", tmp_path / "page.html", "--members")
    page = (tmp_path / "page.html").read_text()
    assert all(text in page for text in ("nothing to compare yet", "000002.json is damaged"))
    links = re.findall(r'href="(.*?)"', page)
    page = "".join((tmp_path / link).read_text() for link in links)
    assert all(
        text in page for text in ("no generation yet", "000002.json is damaged", "best so far")
    )
    assert before == {file: file.read_bytes() for file in broken.rglob("*.json")}
    assert "no evorc report" in cli("report", broken, "--out", broken / "run.json", status=2)[1]


def test_names_stay_text(tmp_path):
    name = r"=$\bad{$ <script>alert(1)</script>"
    data = pd.DataFrame({name: wave(300), "y": wave(300, 1)})
    study = small(
        {"kind": "force", "nodes": 5},
        {"kind": "series", "file": data, "target": [name, "y"]},
        generations=1,
    )
    done = run(study | {"name": name}, tmp_path / "run")
    analysis.write_report(done, tmp_path / "page.html")
    assert "<script>" not in (tmp_path / "page.html").read_text()
    assert "Not drawn" not in (tmp_path / "page.html").read_text()
    evorc.export_model(done, tmp_path / "model", draws=1)
    data.to_csv(tmp_path / "data.csv")
    assert cli("predict", tmp_path / "model", tmp_path / "data.csv")[0].startswith("'=$")


def test_reading_a_run_imports_none_of_its_code(tmp_path):
    out = run(faulty(tmp_path, {"generations": 1}), tmp_path / "run").path
    (out / "code" / "faulty.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    (out / "champion.json").unlink()
    cli("status", out)
    cli("report", out, "--out", tmp_path / "page.html")
    cli("export", out, "--csv", tmp_path / "tables")
    assert "names its own code" in (tmp_path / "page.html").read_text()
    assert not (tmp_path / "imported").exists()


def test_tables_and_storages_hold_the_log_exactly(finished, tmp_path):
    export_csv(finished, tmp_path)
    table = pd.read_csv(tmp_path / "candidates.csv", converters={"fitness": float, "ridge": float})
    assert table.fitness.equals(finished.candidates.fitness)
    export_optuna(finished, tmp_path / "a.db")
    export_optuna(finished, tmp_path / "a.log")
    journal = optuna.storages.JournalStorage(
        optuna.storages.journal.JournalFileBackend(str(tmp_path / "a.log"))
    )
    for storage in (f"sqlite:///{tmp_path}/a.db", journal):
        study = optuna.load_study(study_name=None, storage=storage)
        assert [trial.value for trial in study.trials] == table.fitness.tolist()
        assert study.best_params["ridge"] == table.ridge[table.fitness.idxmin()]
    assert optuna.visualization.matplotlib.plot_slice(study, ["ridge"]).get_xscale() == "log"
