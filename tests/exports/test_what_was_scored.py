"""An exported model gives the very outputs that were scored."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import run, small

import evorc
from evorc.exports.model import model_of
from evorc.models.scoring import in_units, judged
from evorc.study.seeds import Draw, Purpose

pytestmark = pytest.mark.filterwarnings("ignore:.*(leaves the range|history is too short)")

WASHOUT, STEPS = 12, 70
TAPS = {"plain": {}, "taps": {"taps": True}, "trend": {"taps": True, "trend": True}}
NUMERIC = list(
    product(
        ("predict", "generate", "simulate"), TAPS, (False, True), ("together", "sequence"), (1, 3)
    )
)


def plants(rng):
    """Of different sizes, with a class for each and one for each step."""
    frames = []
    for number in range(10):
        u, y = rng.uniform(-1, 1, STEPS), np.zeros(STEPS)
        for t in range(STEPS):
            y[t] = 0.7 * y[t - 1] + 0.2 * np.sin(t / (2 + number % 2)) + 0.1 * u[t]
        columns = {"id": f"s{number}", "u": u, "y": (1 + number / 4) * np.exp(y)}
        frames.append(pd.DataFrame(columns | {"kind": "ab"[number % 2], "up": (y > 0) * 1}))
    return frames


def exported(tmp_path, frames, task, model):
    """The model from its file, and the outputs of the validation that its export reports."""
    task = {"kind": "series", "file": pd.concat(frames), "sequence": "id"} | task
    study = evorc.load_study(small(task={"washout": WASHOUT} | task) | {"model": model})
    params, draw = study.space.start(), Draw(Purpose.EXPORT)
    model_of(study, params, draws=1).save(tmp_path / "model")
    loaded, problem = evorc.load_model(tmp_path / "model"), study.problem(draw)
    scored = study.fit(params, draw, problem, study.model.ensemble).run(problem.data.score)
    assert judged(scored, problem.data, study.metric).mean() == loaded.about["validation_score"]
    return loaded, in_units(scored, problem.data)


@pytest.mark.parametrize(("mode", "taps", "log", "scale", "ensemble"), NUMERIC)
def test_numbers(tmp_path, mode, taps, log, scale, ensemble):
    rng = np.random.default_rng(NUMERIC.index((mode, taps, log, scale, ensemble)))
    # Within a sequence, a scored simulation also knows the output before its first row.
    split_by = "sequence" if mode == "simulate" else str(rng.choice(["time", "sequence"]))
    task = {"mode": mode, "target": "y", "inputs": ["y"] if mode == "generate" else ["u", "y"]}
    task |= {"metric": "nrmse", "log": log, "scale": scale, "split_by": split_by}
    frames = plants(rng)
    model, scored = exported(tmp_path, frames, task, TAPS[taps] | {"ensemble": ensemble})
    if mode == "predict":
        for number in np.unique(scored.recording)[:3]:
            own = scored.recording == number
            rows = frames[number][scored.row[own].min() - WASHOUT : scored.row[own].max() + 1]
            assert_array_equal(model.predict(rows)[WASHOUT:], scored.prediction[own])
        return
    for prediction, _, number, row in list(zip(*scored[:4], strict=True))[:3]:
        frame = frames[number]
        if mode == "generate":
            given = model.generate(frame[row - WASHOUT : row + 1], len(prediction))
        else:
            given = model.predict(frame.assign(y=frame.y.where(frame.index < row)))[row:]
        assert_array_equal(given, prediction)


@pytest.mark.parametrize(
    ("task", "ensemble"),
    [
        ({}, 1),
        ({"known": "u", "log": True}, 3),
        ({"inputs": "u", "floor": 1.5, "split_by": "sequence"}, 1),
        ({"target": ["y", "up"], "known": "u", "ceiling": {"up": 1}}, 3),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(lies past the model's|too few validation errors)")
def test_forecasts(tmp_path, rng, task, ensemble):
    frames = [frame[: STEPS - 2 * k] for k, frame in enumerate(plants(rng))]
    task = {"mode": "forecast", "target": "y", "horizon": 5} | task
    model, scored = exported(tmp_path, frames, task, {"ensemble": ensemble, "seasons": [6, 19]})
    for prediction, target, number, row, spread in list(zip(*scored, strict=True))[::11]:
        given = frames[number][: row + 5].astype({"up": float})
        given.loc[row:, model.outputs] = np.nan
        table = model.forecast(given, level=0.8)
        counted = ~np.isnan(target)
        assert_array_equal(table[model.outputs].to_numpy()[counted], prediction[counted])
        if not {"log", "floor"} & task.keys():
            half = model.intervals.half_width(0.8, np.arange(1.0, 6)) * spread
            assert_allclose(table["y high"] - table.y, half[:, 0])


@pytest.mark.parametrize("mode", ["predict", "generate"])
@pytest.mark.filterwarnings("ignore:.*lies past the model's")
def test_outputs_stop_at_a_floor_as_they_were_scored(tmp_path, rng, mode):
    frames = plants(rng)
    task = {"mode": mode, "target": "y", "metric": "nrmse", "floor": 2.0, "scale": "sequence"}
    model, scored = exported(tmp_path, frames, task, TAPS["taps"])
    assert scored.prediction.min() == 2 > scored.target.min()
    for prediction, _, number, row in list(zip(*scored[:4], strict=True))[::7]:
        past = frames[number][: row + 1][-WASHOUT - 1 :]
        given = (
            model.generate(past, len(prediction))
            if prediction.ndim > 1
            else model.predict(past)[-1]
        )
        assert_allclose(given, prediction, rtol=0.01)
        assert given.min() >= 2


@pytest.mark.parametrize("ensemble", [1, 3])
@pytest.mark.parametrize("taps", ["plain", "taps"])
@pytest.mark.parametrize("target", ["kind", "up"])
def test_classes(tmp_path, rng, target, taps, ensemble):
    frames = plants(rng)
    task = {"mode": "classify", "target": target, "inputs": ["u", "y"]}
    model, scored = exported(tmp_path, frames, task, TAPS[taps] | {"ensemble": ensemble})
    assert model.mode == {"kind": "classify", "up": "label"}[target]
    for number in np.unique(scored.recording):
        stream, expected = model.stream(), scored.prediction[scored.recording == number]
        outputs, labels = stream.predict(frames[number]), model.predict(frames[number])
        if target == "kind":
            assert_allclose(outputs[WASHOUT:].mean(axis=0), expected[0], rtol=1e-12)
            assert stream.label() == model.label(outputs) == labels[0]
            assert_allclose(stream.probabilities(), model.calibration.probabilities(expected))
        else:
            assert_array_equal(outputs[WASHOUT:], expected)
        winners = np.array(model.outputs)[expected.argmax(axis=1)]
        assert_array_equal(labels[-len(winners) :], winners)


@pytest.mark.parametrize(
    ("task", "taps", "ensemble"),
    [
        ({"mode": "classify", "target": "kind"}, "plain", 1),
        ({"mode": "classify", "target": "kind", "washout": 0}, "taps", 3),
        ({"mode": "regress", "target": "size", "log": True}, "plain", 2),
    ],
)
def test_pooled_sequences(tmp_path, rng, task, taps, ensemble):
    frames = [one[: STEPS - 3 * k].assign(size=k + 1) for k, one in enumerate(plants(rng))]
    settings = TAPS[taps] | {"pooling": True, "ensemble": ensemble}
    model, scored = exported(tmp_path, frames, task | {"inputs": ["u", "y"]}, settings)
    for expected, number in zip(scored.prediction, scored.recording, strict=True):
        frame, stream = frames[number], model.stream()
        stream.predict(frame[:20])
        outputs = stream.predict(frame[20:])
        assert_array_equal(outputs[-1], expected)
        assert_array_equal(model.predict(frame), model.mode.answers(expected[None], model.outputs))
        if model.classes:
            assert stream.label() == model.label(outputs) == model.predict(frame)[0]
            assert_array_equal(model.predict_proba(frame), stream.probabilities())


def test_a_simulation_begins_within_a_stop_as_it_was_scored(tmp_path, rng):
    frames = plants(rng)
    for frame in frames:
        frame.loc[WASHOUT, "u"] = 3
        frame["y"] = frame.u.clip(-2, 0.8)
    task = {"mode": "simulate", "target": "y", "inputs": "u", "split_by": "sequence"}
    model, scored = exported(tmp_path, frames, task | {"split": [0.4, 0.5, 0.1]}, TAPS["taps"])
    assert np.isclose(scored.prediction[:, 0], 0.8).any()
    for prediction, _, number, row in zip(*scored[:4], strict=True):
        unknown = frames[number].assign(y=frames[number].y[:row])
        assert_array_equal(model.predict(unknown)[row:], prediction)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("as_files", [True, False])
def test_sequences_without_ids_keep_their_scales(tmp_path, rng, as_files):
    frames = plants(rng)[::5]
    sources = [one[["y"]] for one in frames]
    if as_files:
        files = [tmp_path / "2024-a.csv", tmp_path / "b.csv"]
        for file, frame in zip(files, sources, strict=True):
            frame.to_csv(file, index=False)
        sources = files
    task = {"kind": "series", "target": "y", "scale": "sequence", "washout": WASHOUT}
    done = run(small(task=task | {"file": sources}, generations=1, repeats=1), tmp_path / "run")
    with_ids = evorc.load_study(small(task=task | {"file": pd.concat(frames), "sequence": "id"}))
    model, expected = evorc.export_model(done, draws=1), model_of(with_ids, done.champion, 1)
    for source, frame in zip(sources, frames, strict=True):
        assert_allclose(model.predict(source), expected.predict(frame), rtol=1e-6)
        if as_files:  # its later rows alone, which only the file's name identifies
            frame[["y"]][30:].to_csv(source, index=False)
            assert_allclose(model.predict(source), expected.predict(frame[30:]), rtol=1e-6)
