"""One contract for every family: it trains, exports, reloads and runs in pieces."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import run, small, wave

import evorc
from evorc.families import FAMILIES

RESERVOIRS = [{"kind": kind, "nodes": 16} for kind in FAMILIES] + [
    {"kind": "delay-node", "nodes": 23, "state_noise": 1e-5, "snr_db": 80, "bits": 16, "read": 15}
]
each_family = pytest.mark.parametrize("reservoir", RESERVOIRS, ids=lambda table: table["kind"])


def exported(tmp_path, reservoir, overrides=None, **task):
    study = small(reservoir, {"kind": "series"} | task, generations=1, repeats=1, population=4)
    done = run(study, tmp_path / "run", overrides=overrides or {})
    return done, evorc.export_model(done, tmp_path / "model", draws=2)


@each_family
def test_a_reloaded_model_predicts_the_same_whole_or_in_pieces(tmp_path, reservoir):
    data = pd.DataFrame(
        {"y": wave(1200), "phase": np.where(np.arange(1200) % 200 < 100, "day", "night")}
    )
    done, model = exported(tmp_path, reservoir, file=data, regime="phase")
    # White noise is far from this signal, and may upset a loop that was trained on it.
    assert done.capacity.mc.sum() > 0.5 or "unstable" in next(done.records()).capacity.failure
    whole = model.predict(data)
    assert np.std(whole[100:-1, 0] - data.y[101:]) < 0.7 * np.std(np.diff(data.y))

    loaded = evorc.load_model(tmp_path / "model")
    assert_array_equal(loaded.predict(data), whole)
    stream, pieces = loaded.stream(), []
    for first, last in ((0, 1), (1, 14), (14, 15), (15, 1100), (1100, 1200)):
        pieces.append(stream.predict(data[first:last]))
        stream.save(tmp_path / "state")
        stream = model.stream(tmp_path / "state")
    assert_array_equal(np.vstack(pieces), whole)


@pytest.mark.parametrize(
    "reservoir",
    [one for one in RESERVOIRS if one["kind"] != "switching"],
    ids=lambda table: table["kind"],
)
def test_generation_feeds_each_output_back(tmp_path, reservoir):
    data = wave(900)
    _, model = exported(tmp_path, reservoir, file=data, mode="generate")
    generated = model.generate(data[:500], 6)
    assert_allclose(model.predict(np.r_[data[:500], generated[:-1, 0]])[-6:], generated, rtol=1e-5)
    stream = model.stream()
    stream.predict(data[:500])
    assert_array_equal(np.vstack([stream.generate(1), stream.generate(5)]), generated)


@each_family
def test_sequences_are_classified(tmp_path, reservoir, rng):
    frames = []
    for number in range(60):
        label, steps = ["up", "=down", "level"][number % 3], rng.integers(15, 40)
        u = rng.normal(0, 0.3, (steps, 2)) + [[1, 0], [-1, 0], [0, 1]][number % 3]
        frames.append(
            pd.DataFrame(u, columns=["a", "b"]).assign(id=number, kind=label, r=number // 3 % 2)
        )
    data = pd.concat(frames)
    task = {
        "mode": "classify",
        "target": "kind",
        "inputs": ["a", "b"],
        "sequence": "id",
        "regime": "r",
    }
    done, model = exported(tmp_path, reservoir, file=data, **task)
    assert (done.held_out["metric"], done.held_out["mean"] < 0.1) == ("error-rate", True)
    assert (
        model.predict(data.drop(columns="kind")) == data.groupby("id").kind.first()
    ).mean() > 0.9


@pytest.mark.parametrize("readout", ["rls", "polynomial"])
def test_any_readout_serves_a_delay_network(tmp_path, readout):
    u = np.random.default_rng(0).normal(size=900)
    data = pd.DataFrame({"u": 5 * u, "y": 100 + u + np.roll(u, 1)})
    _, model = exported(
        tmp_path,
        {"kind": "esn", "nodes": 12},
        {"readout.kind": readout},
        file=data,
        inputs="u",
        target="y",
    )
    assert np.std(model.predict(5 * u)[50:, 0] - data.y[50:]) < 0.3
    assert model.predict(5 * u.reshape(3, 300, 1)).shape == (3, 300, 1)
    with pytest.raises(evorc.InputError, match="cannot generate"):
        model.generate(u, 5)


def test_bad_model_files_are_named(finished, tmp_path):
    file = tmp_path / "model.npz"
    model = evorc.export_model(finished, file, draws=1)
    with np.load(file) as archive:
        arrays = dict(archive)

    def rewrite(old, new):
        header = json.dumps(json.loads(arrays["header"].tobytes())).replace(old, new)
        np.savez(file, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})

    for old, new, message in (
        ('"format": 3', '"format": 4', "Upgrade evorc"),
        ('"output_offset": [0.0]', '"output_offset": [0, 0, 0]', "damaged: output_offset"),
        ("delay-network", "os:system", "allow-code"),
        ('"array0"', '"array3"', "is damaged"),
    ):
        rewrite(old, new)
        with pytest.raises(evorc.InputError, match=message):
            evorc.load_model(file)
    file.write_text("u,y")
    with pytest.raises(evorc.InputError, match="not an evorc model"):
        evorc.load_model(file)
    model.stream().save(tmp_path / "state")
    with pytest.raises(evorc.InputError, match="another model"):
        evorc.Model(model.members, model.mode, model.columns).stream(tmp_path / "state")


def test_a_model_reads_files_as_its_study_did(tmp_path):
    values, file = np.rint(100 * wave(600)), tmp_path / "data.tsv"
    file.write_text("y\n" + "".join(f"{value / 1000:.3f}\n" for value in values[::-1]))
    exported(tmp_path, {"kind": "esn", "nodes": 20}, file=file, decimal=",", newest_first=True)
    model = evorc.load_model(tmp_path / "model")
    in_file_order = model.predict(file)
    assert_array_equal(in_file_order[::-1], model.predict(values, newest_first=False))
    assert_array_equal(in_file_order, model.stream().predict(file))


def test_pieces_may_end_inside_a_gap_and_lists_are_sequences(tmp_path):
    data = wave(600)
    data[295:305] = np.nan
    _, model = exported(tmp_path, {"kind": "esn", "nodes": 10}, file=data, missing="previous")
    stream = model.stream()
    assert_array_equal(
        np.vstack([stream.predict(data[:300]), stream.predict(data[300:])]), model.predict(data)
    )
    assert [len(outputs) for outputs in model.predict([data[:50], data[:80]])] == [50, 80]


def test_a_classifier_skips_its_washout_and_misses_its_sequence_column(tmp_path, rng):
    labels = np.arange(30) % 2
    u = np.where(np.arange(40) < 30, -1, 1) * (2 * labels[:, None] - 1) + rng.normal(
        0, 0.1, (30, 40)
    )
    data = pd.DataFrame(
        {"u": u.ravel(), "id": np.repeat(range(30), 40), "c": np.repeat(labels, 40)}
    )
    task = {"mode": "classify", "inputs": "u", "target": "c", "sequence": "id", "washout": 35}
    _, model = exported(tmp_path, {"kind": "esn", "nodes": 10}, file=data, **task)
    renamed = data.rename(columns={"id": "trial"})
    assert model.predict(renamed, sequence="trial").astype(int).tolist() == labels.tolist()
    with pytest.warns(UserWarning, match="taken as one sequence"):
        model.predict(renamed)
