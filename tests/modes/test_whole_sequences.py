"""Classes and numbers for whole sequences, and rare classes, from the recipe to the model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from support import run, small

import evorc
from evorc.cli import app
from evorc.cli.shared import describe_held_out
from evorc.data.seen import landmarks, rows_seen
from evorc.evaluation.classes import by_class
from evorc.evaluation.jobs import Evaluator, Score
from evorc.exports.model import model_of
from evorc.families import FAMILIES
from evorc.models import new_rows
from evorc.models.probabilities import Calibration
from evorc.runs.class_verdict import missed_classes
from evorc.study.seeds import Draw, Purpose
from evorc.study.template import with_recipe
from evorc.tasks.metrics import balanced_error

TASK = {"kind": "series", "sequence": "id", "inputs": ["a", "b"], "target": "kind"}
TASK |= {"mode": "classify"}
NUMBERS = {"task.mode": "regress", "task.target": "hertz"}
QUICK = {"generations": 1, "population": 4, "finalists": 1, "finalist_repeats": 1}


def tones(cases, seed=0, noise=0.3):
    """Of unequal lengths. Only the pitch tells the classes apart, and no mean of a step does."""
    rng, frames = np.random.default_rng(seed), []
    for number in range(cases):
        t, pitch = np.arange(rng.integers(25, 60)), 0.4 * (1 + number % 3) + rng.normal(0, 0.03)
        a = np.sin(pitch * t + rng.uniform(0, 7)) + rng.normal(0, noise, len(t))
        columns = {"id": f"s{number}", "a": a, "b": rng.normal(size=len(t)), "hertz": 100 * pitch}
        frames.append(pd.DataFrame(columns | {"kind": ["low", "=mid", "high"][number % 3]}))
    return pd.concat(frames, ignore_index=True)


def recipe(data, task=TASK, reservoir=None, **search):
    tables = {"task": task | {"file": data}, "reservoir": {"nodes": 32} | (reservoir or {})}
    return with_recipe(tables | {"model": {"ensemble": 2}, "search": QUICK | search})


def each(data, column):
    return data.groupby("id", sort=False)[column].first().to_numpy()


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    return run(recipe(tones(45), start_margin=0.9), tmp_path_factory.mktemp("run"))


def test_the_recipe_classifies_new_sequences_and_says_how_surely(done, tmp_path):
    model, new = evorc.export_model(done, tmp_path / "model"), tones(30, seed=1)
    labels, chances = model.predict(new), model.predict_proba(new)
    assert (done.study.family.kind, done.metric.name) == ("tdn", "leave-one-out")
    assert (labels == each(new, "kind")).mean() > 0.9
    assert_array_equal(np.array(model.classes)[chances.argmax(axis=1)], labels)
    assert_allclose(chances.sum(axis=1), 1)
    assert 0.8 < chances.max(axis=1).mean() < 0.999
    tested = new_rows.tested(model, new, {})
    assert np.trace(tested["confusion"]) == (labels == each(new, "kind")).sum()
    assert tested["stale"] is False
    again = evorc.export_model(done, data=new.replace({"kind": {"low": "deep"}}))
    assert again.predict_proba(new[new.id == "s0"])[0, again.classes.index("deep")] > 0.5
    new.to_csv(tmp_path / "new.csv", index=False)
    arguments = ["predict", tmp_path / "model", tmp_path / "new.csv", "--out", tmp_path / "out.csv"]
    app([*map(str, arguments), "--probabilities"], standalone_mode=False)
    written = pd.read_csv(tmp_path / "out.csv")
    assert list(written) == ["sequence", "class", "p(=mid)", "p(high)", "p(low)"]
    assert_allclose(written.iloc[:, 2:], chances)


def test_a_test_passes_over_the_training_sequences_however_short(done):
    model, old, new = evorc.export_model(done), tones(45), tones(6, seed=1)
    tested = new_rows.tested(model, pd.concat([old, new.assign(id=new.id + "+")]), {})
    assert old.groupby("id").size().min() < 32
    assert (tested["seen"], np.sum(tested["confusion"])) == (len(old), 6)


def test_short_and_two_level_sequences_are_known_whole(rng):
    short, bits = rng.normal(size=(9, 1)), 1.0 * rng.integers(2, size=(99, 1))
    marks = landmarks([short[:6], bits[:80], np.zeros((5, 1)), short[:0]])
    assert rows_seen([short, bits, short[1:], 1 - bits, 0 * bits], marks) == [6, 80, 0, 0, 0]


def test_its_result_has_each_class_and_the_start_point_stands(done):
    result = done.held_out
    counts = np.array(result["confusion"])
    assert_array_equal(counts.sum(axis=1), [3, 3, 3])
    assert 1 - np.trace(counts) / 9 == pytest.approx(result["mean"])
    assert_allclose([result["recall"][name] for name in result["classes"]], np.diag(counts) / 3)
    assert result["baselines"]["majority"]["mean"] == pytest.approx(2 / 3)
    assert "recall" in describe_held_out(result) and missed_classes(result) is None
    assert done.champion == done.study.space.start()


def test_the_test_part_moves_neither_the_ranking_nor_the_calibration(done):
    data, study = tones(45), done.study
    ranked = study.dataset(Draw(Purpose.SEARCH))
    assert (sum(len(batch.inputs) for batch in ranked.train), ranked.score) == (36, ())
    data.loc[data.id.str[1:].astype(int) >= 36, "a"] *= -5
    models = [model_of(one, done.champion, 1) for one in (study, recipe(data))]
    assert models[0].calibration.sharpness == models[1].calibration.sharpness
    assert models[0].about["validation_score"] == models[1].about["validation_score"]
    assert not np.allclose(models[0].readout.bias, models[1].readout.bias)


def test_folds_do_not_count_the_left_out_cases_twice(done):
    studies = done.study, recipe(tones(45), TASK | {"folds": 3})
    once, folded = (model_of(one, done.champion, 1).calibration for one in studies)
    assert once.sharpness == folded.sharpness


@pytest.mark.parametrize("kind", sorted(set(FAMILIES) - {"switching"}))
def test_every_family_can_be_pooled(kind):
    tables = small({"kind": kind, "nodes": 12}, TASK | {"file": tones(45, noise=0.05)})
    tables["task"]["inputs"] = "a"
    study = evorc.load_study(tables | {"model": {"pooling": True}, "readout": {"kind": "ridge"}})
    assert Evaluator(study)(Score(study.space.start(), Draw(Purpose.FINAL))).score < 0.25


def test_a_number_for_each_sequence_is_noticed_and_learned():
    data, new = tones(45, noise=0.05), tones(20, seed=1, noise=0.05)
    study = recipe(data, {"kind": "series", "sequence": "id", "inputs": "a", "target": "hertz"})
    model, true = model_of(study, study.space.start(), 1), each(new, "hertz")[:, None]
    given, (low, high) = model.predict(new), model.interval(new)
    assert (study.mode, study.warnings, given.shape) == ("regress", (), (20, 1))
    assert np.abs(given - true).mean() < 0.15 * true.std()
    assert ((low < true) & (true < high)).mean() >= 0.75
    with pytest.raises(evorc.InputError, match="no probabilities"):
        model.predict_proba(new)
    # One miss in three sequences may be chance, however many rows they have.
    few = new[new.id.isin(["s0", "s1", "s2"])]
    few = few.assign(hertz=few.id.map({"s0": given[0, 0], "s1": given[1, 0], "s2": 200.0}))
    tested = new_rows.tested(model, few, {})
    assert (tested["cases"], tested["coverage"], tested["stale"]) == (3, 2 / 3, None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.refit": False}, "leave-one-out needs"),
        ({"reservoir.kind": "fdcr"}, "not trained on the targets"),
        ({"readout.kind": "rls"}, "model.pooling is for"),
        ({"task.labels": "step"}, "model.pooling is for"),
        ({"task.mode": "regress", "task.target": "b", "task.inputs": "a"}, "and needs one"),
        (NUMBERS | {"model.balanced": True}, "for classes"),
        (NUMBERS | {"reservoir.kind": "esn", "refine.steps": 5}, "not for whole sequences"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, message):
    tables = small({"kind": "tdn"}, TASK | {"file": tones(15)}, rank_by="leave-one-out")
    with pytest.raises(evorc.InputError, match=message):
        evorc.load_study(tables | {"model": {"pooling": True, "refit": True}}, changes)


def test_empty_steps_at_the_ends_are_padding(done):
    data, model = tones(45), evorc.export_model(done)
    blank = data.groupby("id").head(5).assign(a=np.nan, b=np.nan)
    padded = pd.concat([blank[::2], data, blank], ignore_index=True)
    assert recipe(padded).task.digest() == done.study.task.digest()
    assert_array_equal(model.predict_proba(padded), model.predict_proba(data))
    with pytest.warns(UserWarning, match="If they are padding"):
        model.predict(padded, missing="interpolate")
    first = padded[padded.id == "s0"][["a", "b"]].to_numpy()
    assert_array_equal(model.predict_proba(first), model.predict_proba(data)[:1])
    with pytest.raises(evorc.InputError, match="not a number"):
        model.stream().predict(padded[padded.id == "s0"])


def test_padding_is_dropped_also_where_gaps_are_filled():
    data = tones(15)
    data.loc[7, "a"] = np.nan
    padded = pd.concat([data, data.groupby("id").head(2).assign(a=np.nan, b=np.nan)])
    plain, study = (recipe(one, TASK | {"missing": "previous"}) for one in (data, padded))
    assert (study.task.digest(), study.warnings) == (plain.task.digest(), ())
    model = model_of(study, study.space.start(), 1)
    assert_array_equal(model.predict_proba(padded), model.predict_proba(data))


def test_an_input_that_was_constant_in_training_has_no_say():
    study, new = recipe(tones(24).assign(a=0.1, b=tones(24).a)), tones(6, seed=1)
    model, moved = model_of(study, study.space.start(), 1), new.assign(a=new.b, b=new.a)
    assert_array_equal(model.predict_proba(moved), model.predict_proba(moved.assign(a=0.1)))
    assert_array_equal(model.predict(moved), each(new, "kind"))


def test_two_sequences_of_each_class_are_enough():
    data = tones(16)
    data["kind"] = data.id.str[1:].astype(int) // 2
    study = recipe(data)
    scored = [study.dataset(Draw(one)).score for one in (Purpose.SWEEP, Purpose.HELD_OUT)]
    assert all(scored) and not any("spared" in warning for warning in study.warnings)


def test_a_rare_class_is_missed_with_a_warning_or_else_balanced(rng, done):
    fault = np.arange(1500) % 25 == 0
    data = {"x": rng.normal(size=1500) + 3 * fault, "state": np.where(fault, "fault", "ok")}
    task = {"kind": "series", "file": data, "mode": "classify", "labels": "step"}
    task |= {"inputs": "x", "target": "state", "folds": 1}
    tables = {"task": task, "reservoir": {"nodes": 4}}
    study = with_recipe(tables | {"model": {"ensemble": 1}})
    assert (study.model.balanced, study.metric.name) == (True, "balanced-error")
    model = model_of(study, study.space.start(), 1)
    found = model.predict(data) == "fault"
    assert found[fault].mean() > 0.8 and found[~fault].mean() < 0.15
    assert model.predict_proba(data)[:, 0].mean() == pytest.approx(fault.mean(), rel=0.3)
    # One missed fault is too little to call it stale, but it is named.
    calm = {"x": rng.normal(size=600) - 1, "state": np.where(np.arange(600) < 599, "ok", "fault")}
    calm["x"][-2:] = -2
    tested = new_rows.tested(model, calm, {})
    assert tested["score"] >= 0.5 and tested["stale"] is None
    assert "Give more such cases" in missed_classes(tested)

    plain = study.with_settings({"model.balanced": False})
    outcome = Evaluator(plain)(Score(study.space.start() | {"ridge": 3.0}, Draw(Purpose.HELD_OUT)))
    warning = missed_classes(by_class(plain, [outcome]))
    assert '0% of the 12 cases of "fault"' in warning and "model.balanced = true" in warning
    assert warning in describe_held_out(done.held_out | by_class(plain, [outcome]))


def test_balanced_error_is_the_mean_over_the_classes_that_occur():
    given, true = np.eye(3)[[0, 0, 0, 1, 0]], np.eye(3)[[0, 0, 0, 0, 1]]
    assert balanced_error(given, true) == (1 / 4 + 1) / 2


@pytest.mark.parametrize("offsets", [(0, 0, 0), (1, 0, -1)])
def test_calibration_finds_the_true_probabilities(rng, offsets):
    outputs = rng.normal(0, 0.4, (20_000, 3))
    true = softmax(5 * outputs + offsets, axis=1)
    classes = (rng.random((len(true), 1)) > true.cumsum(axis=1)).sum(axis=1)
    found = Calibration.fitted(outputs, classes, any(offsets))
    assert_allclose(found.probabilities(outputs), true, atol=0.02)


def test_a_flawless_sample_promises_no_certainty():
    found = Calibration.fitted(np.eye(2)[[0, 1] * 4], np.array([0, 1] * 4), False)
    assert found.probabilities(np.eye(2))[0, 0] == pytest.approx(0.9)
