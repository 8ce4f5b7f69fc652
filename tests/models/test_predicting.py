"""An exported model on new files: read as in training, in pieces, and with its doubts said."""

import io
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import cli, offered, run, series, wave

import evorc


def exported(tmp_path, data, **task):
    return evorc.export_model(run(series(data, **task), tmp_path / "run"), tmp_path / "model", 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds a model of hourly data, and that data."""
    path = tmp_path_factory.mktemp("hourly")
    frame = pd.DataFrame({"when": pd.date_range("2024", periods=600, freq="h"), "y": wave(600)})
    frame.to_csv(path / "d.csv", index=False)
    exported(path, path / "d.csv")
    return path


def test_a_messy_file_gives_the_clean_forecast_by_following_the_messages(tmp_path):
    days, values = pd.date_range("2021-01-01", periods=300), wave(300).round(2)
    values[[40, 41, 130]] = np.nan
    pd.DataFrame({"Date": days, "level": values}).to_csv(tmp_path / "clean.csv", index=False)
    messy = pd.DataFrame({"Date": days.strftime("%d/%m/%Y"), "level": values}).fillna(-999.99)
    messy[::-1].to_csv(tmp_path / "messy.csv", index=False)

    def forecast(name):
        sets = ["--set", "search.generations=2", "--set", "search.population=4"]
        sets += ["--set", "model.ensemble=2"]
        init = [sys.executable, "-m", "evorc", "init", name, "--data", f"{name}.csv", *sets]
        while (
            tried := subprocess.run(init, cwd=tmp_path, text=True, capture_output=True)
        ).returncode:
            advice = offered(tried.stderr)[0]
            assert not set(advice) <= set(init), tried.stderr
            init += advice
        assert "300 rows" in tried.stdout
        assert "in steps of 1 day" in tried.stdout
        assert re.search(rf"level +target and input +{values[0]:g}, {values[1]:g}, ", tried.stdout)
        cli(*shlex.split(tried.stdout.partition("Next: evorc")[2]), "--workers", 1, cwd=tmp_path)
        evorc.export_model(evorc.load_run(tmp_path / "runs" / name), tmp_path / f"{name}.model")
        predict = ("predict", f"{name}.model", f"{name}.csv", "--generate", 9, "--time")
        return cli(*predict, cwd=tmp_path)[0]

    clean = forecast("clean")
    assert clean.startswith("Date,level\n2021-10-28,")
    assert forecast("messy") == clean


def test_time_stamps_are_carried_and_rows_keep_their_order(folder, tmp_path):
    frame = pd.read_csv(folder / "d.csv")
    whole = evorc.load_model(folder / "model").predict(folder / "d.csv")[:, 0]
    shuffled = frame.sample(frac=1, random_state=0)
    shuffled.to_csv(tmp_path / "d.csv", index=False)
    predict = ("predict", folder / "model", tmp_path / "d.csv", "--time")
    advice = offered(cli(*predict, status=2)[1])[0]
    out = pd.read_csv(io.StringIO(cli(*predict, *advice)[0]))
    assert out.when.tolist() == shuffled.when.tolist()
    assert out["y+1"].to_numpy() == pytest.approx(whole[shuffled.index], rel=1e-9)


def test_doubts_about_new_data_are_said(folder):
    model, frame = evorc.load_model(folder / "model"), pd.read_csv(folder / "d.csv")
    with pytest.warns(UserWarning, match="history is too short"):
        model.generate(frame[-3:], 3)
    with pytest.warns(UserWarning, match="is 1 day, but the model was trained on a step of 1 hour"):
        model.predict(frame.assign(when=pd.date_range("2024", periods=600)))
    stream = model.stream()
    stream.predict(frame[:100])
    with pytest.warns(UserWarning, match="begins 9 time steps before"):
        stream.predict(frame[90:])


def test_the_state_is_saved_only_once_the_output_is_safe(folder, tmp_path):
    pd.read_csv(folder / "d.csv")[:50].to_csv(tmp_path / "d.csv", index=False)
    predict = ["predict", folder / "model", tmp_path / "d.csv", "--state", tmp_path / "state"]
    full = ("sh", "-c", 'unset PYTHONUNBUFFERED; exec "$@" > /dev/full', "sh")
    assert "standard output: No space" in cli(*predict, prefix=full, status=2)[1]
    assert not (tmp_path / "state").exists()


def test_a_damaged_state_is_named(folder, tmp_path):
    model, file = evorc.load_model(folder / "model"), tmp_path / "state.npz"
    model.stream().save(file)
    arrays = dict(np.load(file))
    header = json.dumps(json.loads(arrays["header"].tobytes()))
    header = header.replace('"steps": 0', f'"steps": {10**20}')
    np.savez(file, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})
    with pytest.raises(evorc.InputError, match="is damaged"):
        model.stream(file)


def test_a_short_piece_has_the_decimal_mark_of_the_training_data(tmp_path):
    values = (30 * wave(600)).round(1)
    cells = [f"{value:,.1f}".translate(str.maketrans(",.", ".,")) for value in values]
    (tmp_path / "d.tsv").write_text("y\n" + "\n".join(cells))
    (tmp_path / "next.tsv").write_text("y\n1.180\n")
    (tmp_path / "other.tsv").write_text("y\n1180.0\n")
    model = exported(tmp_path, tmp_path / "d.tsv", target="y")
    for name in ("next.tsv", "other.tsv"):
        stream = model.stream()
        stream.predict(tmp_path / "d.tsv")
        assert_array_equal(stream.predict(tmp_path / name), model.predict(np.r_[values, 1180])[-1:])


def test_a_class_comes_from_the_whole_sequence_so_far(tmp_path, rng):
    sign = np.arange(40) % 2 * 2 - 1
    x = sign[:, None] * (np.arange(120) < 30) + rng.normal(0, 0.1, (40, 120))
    data = {"x": x.ravel(), "id": np.repeat(range(40), 120), "c": np.repeat(sign, 120)}
    model = exported(tmp_path, data, mode="classify", target="c", inputs="x", sequence="id")
    for sequence, label in zip(x[-8:], sign[-8:], strict=True):
        stream = model.stream()
        stream.predict(sequence[:90])
        stream.save(tmp_path / "state")
        stream = model.stream(tmp_path / "state")
        stream.predict(sequence[90:])
        assert stream.label() == str(label)


@pytest.mark.parametrize("settings", [{"sequence": "take"}, {"labels": "step"}])
def test_each_step_can_have_its_own_label(tmp_path, rng, settings):
    state = np.arange(1200) // 15 % 3
    data = {"take": np.arange(1200) // 120, "x": state + rng.normal(0, 0.05, 1200)}
    data["state"] = np.array(["sit", "walk", "run"])[state]
    task = series(data, mode="classify", target="state", inputs="x", **settings)
    done = run(task, tmp_path, overrides={"search.genes.input_scale": 1.0})
    assert (done.metric.unit, done.held_out["mean"] < 0.1) == ("share of steps", True)
    assert (evorc.export_model(done, draws=2).predict(data) == data["state"]).mean() > 0.9
