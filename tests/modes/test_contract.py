"""What every mode must do. A new one needs only its line in `TASKS`."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evorc
from evorc.data.batches import Need
from evorc.evaluation.baseline_settings import BaselineSettings
from evorc.evaluation.baselines import Baseline
from evorc.evaluation.forecast_baselines import ForecastSettings
from evorc.evaluation.jobs import Evaluator
from evorc.models import new_rows
from evorc.models.tabulate import tabulate
from evorc.modes import MODES
from evorc.study.seeds import Draw, Purpose
from evorc.study.template import with_recipe
from evorc.tasks.metrics import METRICS

TASKS = {
    "predict": {"target": "y"},
    "generate": {"mode": "generate", "target": "y"},
    "simulate": {"mode": "simulate", "target": "y", "inputs": "u"},
    "classify": {"mode": "classify", "target": "kind", "inputs": "y"},
    "regress": {"mode": "regress", "target": "pace", "inputs": "y"},
    "forecast": {"mode": "forecast", "target": "y", "known": "u", "horizon": 4},
    "label": {"mode": "classify", "target": "side", "inputs": "y"},
}
SEQUENCES, STEPS = 10, 80


def table():
    t, rng = np.arange(STEPS), np.random.default_rng(0)
    frames = []
    for number in range(SEQUENCES):
        u = np.sin(t / (2 + 2 * (number % 2)) + number)
        y = np.roll(u, 1) + number % 2 + rng.normal(0, 0.01, STEPS)
        labels = {
            "kind": "ab"[number % 2],
            "pace": number % 2 / 2,
            "side": np.where(y > 0.5, "high", "low"),
        }
        frames.append(pd.DataFrame({"id": f"s{number}", "u": u, "y": y} | labels))
    return pd.concat(frames, ignore_index=True)


@pytest.fixture(scope="module", params=MODES)
def study(request):
    task = {"kind": "series", "file": table(), "sequence": "id"} | TASKS[request.param]
    study = with_recipe({"reservoir": {"nodes": 20}, "task": task})
    assert type(study.mode) is type(MODES[request.param])
    return study


@pytest.fixture(scope="module")
def model(study):
    return study.fit(study.space.start(), Draw(Purpose.BUILD), study.sample, members=2)


def test_it_is_its_name_and_survives_a_trip_to_a_worker(study):
    for mode in (pickle.loads(pickle.dumps(study.mode)), copy.deepcopy(study.mode)):
        assert (mode, type(mode)) == (study.mode.name, type(study.mode))
    assert study.mode.default_metric in study.mode.metrics
    assert "{" not in study.mode.activity.format("y")
    assert study.task.summary_lines()[-1].endswith(tuple(study.columns.inputs))


def test_no_row_is_both_trained_on_and_scored(study):
    def rows(split):
        return {
            (number, first + step)
            for batch in split
            for (number, first), mask in zip(batch.origins, batch.mask(), strict=True)
            for step in np.flatnonzero(mask) - batch.washout
        }

    test = rows(study.task.dataset_for(None, Need("test")).score)
    for fold in range(study.task.fold_count()):
        data = study.task.dataset_for(None, Need(fold=fold))
        train, scored = rows(data.train), rows(data.score)
        assert train and scored and test
        assert not (train & scored or (train | scored) & test)


def test_each_of_its_metrics_scores_and_its_recipe_learns(study, model):
    data = study.sample.data
    outputs = model.run(data.score)
    assert outputs.prediction.shape == outputs.target.shape
    assert outputs.target.shape[-1] == len(model.outputs)
    assert len(outputs.recording) == len(outputs.row) == len(outputs.target)
    for name in study.mode.metrics:
        assert np.isfinite(model.score(data, study.task.fitted_metric(METRICS[name]))).all()
    assert model.score(data, study.metric).mean() < 0.4


def test_only_a_closed_loop_ignores_true_outputs_after_the_washout(study, model):
    batch = study.sample.data.score[0]
    changed = batch.part(np.s_[:], inputs=batch.inputs.copy())
    changed.inputs[:, batch.washout + 1 :, -1] += 1
    same = np.array_equal(*(model.run([one]).prediction for one in (batch, changed)), True)
    assert same == study.mode.closed_loop


def test_pieces_through_saved_files_give_what_the_whole_gives(model, tmp_path):
    rows = table()[:STEPS]
    model.save(tmp_path / "model")
    loaded = evorc.load_model(tmp_path / "model")
    assert type(loaded.mode) is type(model.mode)
    stream = loaded.stream()
    first = stream.predict(rows[:33])
    stream.save(tmp_path / "state")
    second = loaded.stream(tmp_path / "state").predict(rows[33:])
    assert_array_equal(np.vstack([first, second]), model.stream().predict(rows))


def test_python_and_the_table_give_the_same_answers(study, model):
    rows = table().sort_index(key=lambda index: index % STEPS, kind="stable")  # interleaved
    answers, found = model.predict(rows), model.read(rows, {})
    assert len(answers) == (SEQUENCES if study.mode.whole_sequences else len(rows))
    written = pd.DataFrame(dict(tabulate(model, found, (model.stream() for _ in found), None)))
    assert list(written) == ["sequence", *study.mode.headings(model.outputs)]
    assert_array_equal(written.iloc[:, 1:].squeeze(), answers.squeeze())
    if study.mode.classifies:
        assert set(answers) == set(model.outputs)
    else:
        assert_allclose(answers.mean(), rows[study.task.target].mean(), atol=0.1)


def test_it_has_baselines_that_run_as_it_does(study):
    first = {}
    settings = (ForecastSettings if study.mode.windowed else BaselineSettings)(study)
    later = settings.with_products(settings.start) if study.mode.windowed else ()
    for simple in (*settings.coarse(), *later):
        first.setdefault(simple.kind, simple)
    assert {"linear", "NVAR"} <= first.keys() <= set(study.mode.baselines)
    for simple in first.values():
        outcome = Evaluator(study)(Baseline(simple, Draw(Purpose.FINAL)))
        assert outcome.failure is None or "ran away" in outcome.failure


def test_a_kept_model_is_tested_on_new_rows_as_its_study_would(study, model, tmp_path):
    data = study.dataset(Draw(Purpose.HELD_OUT))
    with_test_unseen = study.with_settings({"model.refit": False})
    kept = with_test_unseen.keepable(model.members, {}, data, None, None)
    kept.save(tmp_path / "model")
    result = new_rows.tested(evorc.load_model(tmp_path / "model"), table(), {})
    assert result["seen"] and result["metric"] == study.metric.name
    assert result["score"] == model.score(data, study.metric).mean()
