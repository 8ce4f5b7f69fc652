import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import advised, log_of, resume, run, series, wave

import evorc
from evorc.capacity.linear import split_capacity
from evorc.data.batches import scored_rows, target_moments
from evorc.data.one_hot import OneHot
from evorc.readouts import features
from evorc.study.seeds import Draw, Purpose


def parts(study):
    """The scored (inputs, targets) of training, validation and test, in the data's units."""
    columns, search, final = study.columns, *(study.task.data(None, held) for held in (False, True))
    return [
        (
            np.rint(scored_rows(split, "inputs") * columns.input_scale + columns.input_offset),
            np.rint(scored_rows(split, "targets") * columns.output_scale + columns.output_offset),
        )
        for split in (search.train, search.score, final.score)
    ]


@pytest.mark.parametrize(("rows", "washout"), [(100, 6), (10_000, 400)])
def test_parts_follow_time_and_are_scaled_from_training(rows, washout):
    study = evorc.load_study(series(np.arange(rows, dtype=float), ahead=3))
    edges = [washout + 3, rows * 6 // 10, rows * 8 // 10, rows]
    for k, (inputs, targets) in enumerate(parts(study)):
        assert sorted(targets[:, 0]) == list(range(edges[k], edges[k + 1]))
        assert (targets == inputs + 3).all()
    assert study.columns.input_offset == [np.arange(edges[1]).mean()]


def test_several_targets_and_horizons():
    t = np.arange(200.0)
    study = evorc.load_study(
        series(pd.DataFrame({"a": t, "b": -2 * t}), target=["a", "b"], ahead=[1, 5])
    )
    assert study.columns.outputs == ["a+1", "b+1", "a+5", "b+5"]
    (inputs, targets), (_, later), _ = parts(study)
    assert (targets == inputs[:, [0, 1, 0, 1]] + [1, -2, 5, -10]).all()
    assert targets[:, 2].max() < later[:, 0].min()


def test_sequences_of_unequal_length_stay_apart(tmp_path):
    pieces = [1000 * k + np.arange(length, dtype=float) for k, length in enumerate((50, 300, 170))]
    for k, piece in enumerate(pieces):
        np.savetxt(tmp_path / f"{k}.txt", piece)
    frame = pd.DataFrame(
        {"id": np.repeat(["b", "a", "c"], (50, 300, 170)), "y": np.concatenate(pieces)}
    )
    interleaved = frame.sort_values("y", key=lambda y: y % 1000, kind="stable")
    by_column = parts(evorc.load_study(series(interleaved, sequence="id", washout=5)))
    by_file = parts(evorc.load_study(series([tmp_path / f"{k}.txt" for k in range(3)], washout=5)))
    for (inputs, targets), (_, same) in zip(by_column, by_file, strict=True):
        assert (targets == inputs + 1).all()
        assert (targets == same).all()
    assert sum(len(targets) for _, targets in by_file) == 520 - 3 * 6


@pytest.mark.parametrize("settings", [{"ahead": 4}, {"mode": "generate"}])
def test_the_held_out_stretch_changes_no_search_result(tmp_path, settings):
    data = wave(1000)
    data[795:803] = np.nan  # interpolation must not reach across the boundary either
    changed = np.r_[data[:800], 3 * data[800:][::-1]]
    first, second = (
        run(series(values, missing="interpolate", **settings), tmp_path / name)
        for name, values in (("first", data), ("second", changed))
    )
    assert log_of(first.path) == log_of(second.path)
    assert first.stored_champion.finalists == second.stored_champion.finalists
    assert first.held_out["baseline"]["lags"] == second.held_out["baseline"]["lags"]
    assert first.held_out["scores"] != second.held_out["scores"]
    assert evorc.export_model(first).about == evorc.export_model(second).about


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_run_keeps_its_own_copy_of_the_data(tmp_path, in_memory):
    frame, file = (
        pd.DataFrame({"when": pd.date_range("2024", periods=300), "y/z": wave(300)}),
        tmp_path / "y.csv",
    )
    frame.to_csv(file, index=False)
    run(
        series(frame if in_memory else file),
        tmp_path / "parts",
        overrides={"search.generations": 1},
    )
    file.unlink()
    (tmp_path / "parts").rename(tmp_path / "moved")
    resume(tmp_path / "moved", generations=2)
    run(series(frame), tmp_path / "whole")
    assert log_of(tmp_path / "moved") == log_of(tmp_path / "whole")


def test_blocks_give_the_same_score_as_one_piece(monkeypatch):
    whole = evorc.evaluate(series(wave(3000)), draws=2)
    monkeypatch.setattr(features, "BLOCK_BYTES", 20_000)
    assert_allclose(
        evorc.evaluate(series(wave(3000)), draws=2)["scores"], whole["scores"], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ("absent.csv", {}, "absent.csv does not exist"),
        (wave(20), {}, "too little data"),
        (wave(200), {"washout": 150}, "too little data"),
        (np.ones(200), {}, "constant in the training part"),
        (np.r_[wave(160), np.ones(40)], {}, "constant in the test part"),
        (np.ones((200, 2)), {}, "the one to predict, set task.target"),
        (wave(200), {"ahead": 0}, "nothing to learn"),
        (
            {"y": wave(200), "r": ["a", "b"] * 99 + ["c"] * 2},
            {"regime": "r"},
            'line 199: the regime "c"',
        ),
        (
            {"u": wave(200), "c": [1, 2] * 100},
            {"mode": "classify", "inputs": "u", "target": "c"},
            "task.sequence",
        ),
    ],
)
def test_unusable_data_is_refused(data, settings, message):
    with pytest.raises(evorc.InputError, match=message):
        evorc.load_study(series(data, **settings))


def test_a_gap_adds_no_steps_to_the_horizon(rng):
    noise = rng.normal(size=2000)
    noise[1650:1950] = np.nan
    assert evorc.evaluate(series(noise, mode="generate", missing="previous"), draws=2)["mean"] < 2


def test_previous_never_looks_ahead_even_at_the_start_of_a_part():
    data = np.arange(1000.0)
    data[795:805] = np.nan
    inputs, targets = parts(evorc.load_study(series(data, missing="previous")))[2]
    assert inputs[targets == 805].tolist() == [794]


def test_a_wide_table_reopens_and_a_changed_copy_is_noticed(tmp_path):
    frame = pd.DataFrame({f"sensor_channel_{k}": wave(200, k) for k in range(400)})
    done = run(series(frame, target="sensor_channel_7"), tmp_path)
    assert done.test(draws=1)["n"] == 1
    np.save(tmp_path / "data" / "1-data.npy", (2 * frame).to_records())
    with pytest.warns(UserWarning, match="has changed since the run began"):
        resume(tmp_path)


def test_misleading_splits_and_names_are_pointed_out():
    with pytest.raises(evorc.InputError, match="repeats the data"):
        evorc.load_study(series(wave(200), test_file=wave(200)))
    with pytest.raises(evorc.InputError, match="may be a position"):
        evorc.load_study(series(pd.DataFrame(np.c_[wave(200), wave(200), wave(200)]), target=2))
    with pytest.raises(evorc.InputError, match="run backwards"):
        evorc.load_study(series({"t": pd.date_range("2024", periods=200)[::-1], "y": wave(200)}))
    data = {"u": wave(220), "id": np.arange(220) // 10, "c": ["a"] * 100 + ["b"] * 100 + ["c"] * 20}
    study = evorc.load_study(series(data, mode="classify", inputs="u", target="c", sequence="id"))
    assert "the test part has no sequence of: c." in study.warnings[-1]


@pytest.mark.parametrize("shared", [np.s_[:140], np.s_[150:], np.s_[40:80]])
def test_test_data_that_the_search_sees_is_refused(rng, shared):
    data, fresh = rng.normal(size=200), rng.normal(size=100)
    with pytest.raises(evorc.InputError, match=r"are in task\.file too"):
        evorc.load_study(series(data, test_file=np.r_[fresh, data[shared].astype(np.float32)]))
    # Rows that only warm the reservoir up are not scored, and a periodic signal repeats itself.
    assert not evorc.load_study(
        series(data, test_file=np.r_[data[-20:], fresh], washout=20)
    ).warnings
    periodic = np.tile(fresh[:25], 12)
    assert not evorc.load_study(series(periodic, test_file=periodic[3:99])).warnings


def test_one_value_for_each_sequence_asks_for_a_split_by_sequence(rng):
    data = {"id": np.arange(900) // 30, "x": rng.normal(size=900)}
    data["f"] = np.sqrt(data["id"])
    task = {"target": "f", "inputs": "x", "sequence": "id"}
    (warning,) = evorc.load_study(series(data, **task)).warnings
    assert advised(warning) == {"split_by": "sequence"}
    assert not evorc.load_study(series(data, **task | advised(warning))).warnings


def test_memory_does_not_grow_as_rows_times_classes(rng):
    data = {"id": np.arange(60_000) // 12, "x": rng.normal(size=60_000)}
    task = series(data | {"c": data["id"] % 1000}, mode="classify", target="c", inputs="x")
    tracemalloc.start()
    study = evorc.load_study(task, {"task.sequence": "id"})
    split_capacity(study.sample.data.train, 0, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60_000 * 1000 * 8 / 10


def test_classes_as_numbers_give_what_a_table_of_them_gives(rng):
    lazy, u = OneHot(rng.integers(4, size=(3, 50)), 4), rng.normal(size=(3, 50, 1))
    splits = [[evorc.Batch(u, targets, 5)] for targets in (lazy, np.eye(4)[lazy.codes])]
    assert_allclose(*(split_capacity(split, 0, 3) for split in splits))
    assert_allclose(*map(target_moments, splits))


@pytest.mark.parametrize("mode", ["predict", "generate"])
def test_a_metric_can_ask_for_whole_sequences(mode):
    seen = []
    metric = evorc.Metric("own", lambda p, target: seen.append(target) or 0.0, sequences=True)
    study = evorc.load_study(series(np.arange(10_000.0), mode=mode, horizon=50))
    model = study.fit(study.space.start(), Draw(Purpose.BUILD), study.sample)
    model.score(study.sample.data, metric)
    target = np.rint(seen[0] * study.columns.output_scale + study.columns.output_offset)
    assert target.shape == {"predict": (1, 2000, 1), "generate": (8, 50, 1)}[mode]
    assert (np.diff(target, axis=1) == 1).all()
