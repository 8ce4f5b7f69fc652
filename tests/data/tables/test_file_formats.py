"""Packed and binary files, and tables with a series in each row."""

import bz2
import gzip
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat
from support import advised, run, series, steps_of

import evorc
from evorc import InputError, limits


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def as_arff(frame):
    head = "".join(f"@ATTRIBUTE '{name}' numeric\n" for name in frame)
    return f"% a remark\n@relation r\n{head}@DATA\n{frame.to_csv(index=False, header=False)}"


def csv(frame):
    return frame.to_csv(index=False).encode()


WRITERS = {
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(csv(frame))),
    "bzip2": lambda frame, path: path.write_bytes(bz2.compress(csv(frame))),
    "xz": lambda frame, path: path.write_bytes(lzma.compress(csv(frame))),
    "zip": lambda frame, path: zipped(path, **{"a/d.csv": csv(frame), "README": "", "._d": ""}),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "rows.mat": lambda frame, path: savemat(path, frame.to_dict("list") | {"fs": 50, "by": "me"}),
    "packed.mat": lambda frame, path: savemat(
        path, frame.to_dict("list"), do_compression=True, oned_as="column"
    ),
    "old.mat": lambda frame, path: savemat(path, frame.to_dict("list"), format="4"),
    "arff": lambda frame, path: path.write_text(as_arff(frame)),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("seed", range(3))
def test_random_tables_round_trip(tmp_path, form, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rng.integers(5, 300), 3)) * 10.0 ** rng.integers(-5, 6)
    WRITERS[form](pd.DataFrame(values, columns=["y", "w", "u"]), tmp_path / form)
    assert_array_equal(steps_of(tmp_path / form, ("u", "y"))[0][0], values[:, [2, 0]])


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip", "parquet", "packed.mat"])
def test_unpacked_sizes_are_limited_and_damage_is_named(tmp_path, form, monkeypatch):
    file = tmp_path / form
    WRITERS[form](pd.DataFrame({"y": np.ones(50_000)}), file)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "FILE_BYTES", 100_000)
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            steps_of(file)
    file.write_bytes(file.read_bytes()[:-30])
    with pytest.raises(InputError, match="again"):
        steps_of(file)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file" + bytes(600), r"save\('data.mat', '-v7'\)"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "is an HDF5 file"),
        (b'[{"y": 1.5}, {"y": 2}]', "is a JSON file"),
        (b"<!DOCTYPE html>\n<p>404", "XML or HTML"),
        (bytes(range(256)) * 9, "format is unknown"),
    ],
)
def test_other_formats_are_named(tmp_path, content, message):
    (tmp_path / "d.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        steps_of(tmp_path / "d.csv")


def test_parquet_names_its_library(tmp_path, monkeypatch):
    pd.DataFrame({"y": [1.0]}).to_parquet(tmp_path / "d")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        steps_of(tmp_path / "d")


def test_one_of_several_files_in_an_archive(tmp_path):
    zipped(tmp_path / "d.zip", **{"a.csv": "y\n1\n5\n", "b.csv": "y\n2\n7\n"})
    with pytest.raises(InputError, match=r"a\.csv, b\.csv") as refusal:
        steps_of(tmp_path / "d.zip")
    assert steps_of(tmp_path / "d.zip", **advised(refusal.value))[0][0].tolist() == [1, 5]


def test_structs_and_channels_of_a_matlab_file(tmp_path, rng):
    u, y = rng.normal(size=(2, 40)), rng.normal(size=40)
    savemat(tmp_path / "d.mat", {"lab": {"u": u, "y": y}})
    assert_array_equal(steps_of(tmp_path / "d.mat", ("lab.u", "lab.y"))[0][0], np.c_[u.T, y])


def cases(rng, channels=1, ragged=False):
    labels = np.arange(30) % 2 + 1
    lengths = rng.integers(20, 31, 30) if ragged else [30] * 30
    pairs = zip(labels, lengths, strict=True)
    return labels, [rng.normal(2 * label, 0.5, (steps, channels)) for label, steps in pairs]


def joined(values, mark=","):
    return mark.join(map(repr, values.tolist()))


def write_tsv(path, labels, sequences):
    lines = [f"{c}\t" + joined(x[:, 0], "\t") for c, x in zip(labels, sequences, strict=True)]
    path.write_text("\n".join(lines))


def write_ts(path, labels, sequences):
    lines = [":".join([*map(joined, x.T), str(c)]) for c, x in zip(labels, sequences, strict=True)]
    path.write_text("# a remark\n@problemName P\n@classLabel true 1 2\n@data\n" + "\n".join(lines))


def write_arff(path, labels, sequences):
    steps = "".join(f"@attribute att{k} numeric\n" for k in range(30))
    rows = ["\\n".join(map(joined, x.T)) for x in sequences]
    if sequences[0].shape[1] > 1:
        steps, rows = f"@attribute x relational\n{steps}@end x\n", [f"'{row}'" for row in rows]
    lines = "".join(f"{row},{c}\n" for row, c in zip(rows, labels, strict=True))
    path.write_text(f"@relation P\n{steps}@attribute target {{1,2}}\n@data\n{lines}")


def write_npz(path, labels, sequences):
    with path.open("wb") as file:
        np.savez(file, X=np.squeeze(sequences), y=labels)


@pytest.mark.parametrize(
    ("write", "channels", "ragged", "settings"),
    [
        (write_tsv, 1, False, {}),
        (write_tsv, 1, True, {"target": 1}),
        (write_ts, 1, False, {}),
        (write_ts, 3, True, {}),
        (write_arff, 1, False, {}),
        (write_arff, 2, False, {}),
        (write_npz, 2, False, {"target": "y", "inputs": "X"}),
        (write_npz, 1, False, {"target": "y", "inputs": "X", "layout": "rows"}),
    ],
)
def test_a_series_in_each_row_is_classified(tmp_path, rng, write, channels, ragged, settings):
    labels, sequences = cases(rng, channels, ragged)
    write(tmp_path / "d", labels, sequences)
    done = run(series(tmp_path / "d", mode="classify", **settings), tmp_path / "run")
    training = np.vstack(sequences[:18])
    assert done.study.columns.input_offset == pytest.approx(training.mean(axis=0))
    assert done.held_out["mean"] == 0
    model = evorc.export_model(done, draws=1)
    assert model.predict(tmp_path / "d").astype(int).tolist() == labels.tolist()
    if write is write_tsv and not ragged:
        assert model.predict(np.squeeze(sequences)).astype(int).tolist() == labels.tolist()


def test_series_in_rows_can_be_forecast(tmp_path):
    lines = [f"D{k}," + joined(1000.0 * k + np.arange(60 + 20 * k)) for k in range(3)]
    (tmp_path / "d.csv").write_text("\n".join(lines))
    summary = evorc.load_study(series(tmp_path / "d.csv", layout="rows")).task.summary_lines()
    assert "240 rows in 3 sequences of 60 to 100" in summary[0]
    assert "0, 1, 2, 3, ...; from 0 to 2099" in summary[1]
