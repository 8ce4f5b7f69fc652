import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import run, series, small, wave
from typer.testing import CliRunner

import evorc
from evorc import analysis
from evorc.cli import app
from evorc.evaluation.explanation import Explainer, logged_budget
from evorc.exports.tables import export_csv
from evorc.readouts.ridge import fit_ridge
from evorc.readouts.trained import Trained
from evorc.study.seeds import Draw, Purpose

XOR = {"kind": "delayed-xor", "delay": 3, "train": 800, "validation": 600, "washout": 40}
BUDGET = {"capacity": {"max_lag": 20, "steps": 800, "extra": ["error-budget"]}}


def command(*arguments):
    return (
        CliRunner().invoke(app, ["capacity", *map(str, arguments)], catch_exceptions=False).stdout
    )


@pytest.fixture(scope="module")
def plastic(tmp_path_factory):
    reservoir = {"kind": "addn", "nodes": 12, "clusters": 2, "max_delay": 6}
    study = small(reservoir, XOR, generations=2, genes={"rate": 1e-3, "input_rate": 1e-3})
    return run(study | BUDGET, tmp_path_factory.mktemp("plastic"))


def test_the_logged_budget_adds_up_to_the_logged_score(plastic, finished, tmp_path):
    log, best = plastic.error_budget, plastic.generations[["generation", "best_candidate"]]
    first = plastic.evaluations.query("repeat == 0").set_index(["generation", "candidate"]).score
    nmse = [first[tuple(key)] ** 2 for key in best.to_numpy(int)]
    assert log.groupby("generation").nmse.sum().tolist() == pytest.approx(nmse)
    parts = plastic.generations[["error_degree_1", "error_degree_2", "error_offset", "error_rest"]]
    assert parts.sum(axis=1).tolist() == pytest.approx(nmse)
    assert log.term[0] == "u[t] u[t-3]"
    total = analysis.plot_error_budget(plastic, Figure().subplots()).lines[-1]
    assert total.get_ydata() == pytest.approx(nmse)
    export_csv(plastic, tmp_path)
    assert pd.read_csv(tmp_path / "error_budget.csv").nmse.tolist() == pytest.approx(list(log.nmse))
    assert finished.error_budget.empty


def test_task_and_champion_are_mapped_under_the_tasks_bits(plastic):
    assert analysis.task_terms(plastic)[["term", "lag", "window"]].values.tolist() == [
        ["u[t] u[t-3]", 0, 3]
    ]
    held = analysis.champion_terms(plastic)
    assert not held.term.str.contains("P2").any()
    ax = analysis.plot_term_maps(plastic, Figure().subplots())
    task, champion = (one.images[0].get_array() for one in ax.figure.axes[:2])
    assert task[3, 0] == pytest.approx(1)
    largest = held.query("degree == 2").iloc[0]
    assert champion[largest.window, largest.lag] == pytest.approx(largest.capacity)


def test_ablations_are_scored_with_a_new_readout(plastic):
    study, draw = plastic.study, Draw(Purpose.HELD_OUT)
    problem, rng = study.problem(draw), draw.reservoir_rng(study.seed)
    adapted, (train,), _ = study.family.build(plastic.champion, problem, rng)
    variants = {
        "champion": adapted,
        "no delays": adapted.replace(delays=0, input_delays=0),
        "no plasticity": study.family.untrained(
            plastic.champion, problem, draw.reservoir_rng(study.seed)
        )[0],
    }
    table = analysis.ablation_scores(plastic, draws=1).set_index("variant").score
    for name, network in variants.items():
        rows = [(network.run(train.inputs)[train.mask()], train.targets[train.mask()])]
        readout = fit_ridge(rows, plastic.champion["ridge"])
        model = evorc.Model([Trained(network, readout)], study.mode, study.columns)
        assert table[name] == pytest.approx(model.score(problem.data, study.metric)[0])
    assert table["champion"] == table["distances × 1"] == plastic.held_out["scores"][0]
    assert table[list(variants)].nunique() == 3


def test_a_linear_reservoir_lacks_narmas_product():
    reservoir = {"kind": "ddn", "nodes": 40, "activation": "linear", "max_delay": 8}
    result = evorc.measure_capacity(small(reservoir), draws=1, degree=2, steps=4000)
    assert result["information"]["by_degree"][1] == 0
    assert result["error_budget"]["terms"][0]["term"] == "u[t] u[t-9]"
    assert result["predicted_nmse"] == pytest.approx(result["error_budget"]["total"], rel=0.2)
    json.dumps(result, allow_nan=False)


@pytest.mark.parametrize(
    "study",
    [
        small(task={"kind": "mackey-glass", "train": 600, "validation": 300, "washout": 50}),
        small(task={"kind": "equalization", "train": 300, "validation": 300}),
        series(wave(900), mode="generate"),
    ],
    ids=["mackey-glass", "equalization", "series"],
)
def test_a_task_with_dependent_input_gets_no_expansion(study):
    loaded = evorc.load_study(study | BUDGET)
    assert "no error budget is logged" in loaded.warnings[-1]
    assert loaded.logged_measures == ("memory",)
    with pytest.raises(evorc.InputError, match="not independent"):
        Explainer().task(loaded)


def test_a_free_run_on_independent_input_has_a_budget(rng):
    u = rng.uniform(-1, 1, 3000)
    frame = pd.DataFrame({"u": u, "y": np.roll(u, 1) + np.roll(u, 2) * np.roll(u, 5)})
    study = series(frame, target="y", inputs=["u"], mode="simulate")
    loaded = evorc.load_study(study | {"reservoir": {"kind": "esn", "activation": "linear"}})
    budget = logged_budget(loaded, loaded.space.start(), Draw(Purpose.SEARCH))
    assert max(budget["terms"], key=lambda term: term[1])[0] == [2, 5]


def test_other_inputs_count_as_rest_and_outputs_are_averaged(rng):
    a, b = rng.uniform(-1, 1, (2, 4000))
    frame = pd.DataFrame({"a": a, "b": b, "y": np.roll(a, 2) + b, "z": np.roll(a, 1)})
    study = evorc.load_study(series(frame, target=["y", "z"], inputs=["a", "b"], mode="predict"))
    task = Explainer(2).task(study)
    assert sorted(task.shares.values()) == pytest.approx([0.25, 0.5], abs=0.05)
    assert task.rest == pytest.approx(0.25, abs=0.05)
    found = Explainer(2).reservoir(study, study.space.start(), Draw(Purpose.BUILD), task, False)
    assert found.predicted_nmse is None


def test_the_command_explains_a_recording(tmp_path, rng):
    u, file = rng.choice([-1.0, 1.0], 2000), tmp_path / "rig.csv"
    columns = {"time": np.arange(2000) / 10, "drive": u, "a": np.roll(u, 1), "b": u * np.roll(u, 4)}
    pd.DataFrame(columns | {"y": columns["b"] + np.roll(u, 6)}).to_csv(file, index=False)
    result = json.loads(
        command(file, "--input", "drive", "--target", "y", "--max-lag", 9, "--json")
    )
    assert result["states"] == ["a", "b"]
    assert result["information"]["by_degree"] == pytest.approx([1, 1, 0], abs=0.01)
    missing = result["error_budget"]["terms"][0]
    assert (missing["term"], missing["share"]) == ("u[t-6]", pytest.approx(0.5, abs=0.05))
    assert result["predicted_nmse"] == pytest.approx(0.5, abs=0.05)
    assert "1.00 of at most 1" in command(file, "--input", "drive", "--state", "b", "--degree", 2)
    with pytest.raises(evorc.InputError, match="with --input COLUMN"):
        command(file)
    with pytest.raises(evorc.InputError, match=r"rig\.csv: The input is not independent"):
        command(file, "--input", "time")


def test_too_many_terms_are_bad_input_also_where_the_task_has_no_expansion():
    study = small(task={"kind": "series", "file": wave(400)}) | {"model": {"taps": True}}
    with pytest.raises(evorc.InputError, match="shorter ones for the higher") as caught:
        evorc.measure_capacity(study, draws=1, degree=5, max_lag=1000)
    assert caught.type is evorc.InputError  # not AllFailed, for which the command exits with 1
    result = evorc.measure_capacity(study, draws=1, degree=5, max_lag=[100, 9, 5, 3, 2])
    assert "unexpandable" in result
