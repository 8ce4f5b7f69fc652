"""What a file is for: series in rows and their ids, fields, classes, and instruments' files."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat
from support import advised, run, series, steps_of, wave

import evorc
from evorc import InputError
from evorc.study.template import write_template

IDS = ["north", "east", "south", "west"]


def model_of(tmp_path, data, **task):
    study = series(data, **task)
    study["search"] |= {"generations": 1, "repeats": 1, "finalists": 1}
    return evorc.export_model(run(study, tmp_path / "run"), draws=1)


def in_rows(ids=IDS):
    values = [10**k * wave(150, k) for k in range(4)]
    return pd.DataFrame(values, pd.Index(ids, name="id")).add_prefix("V").reset_index()


def by_id(model, data, **options):
    return {one.name: model.stream().feed(one) for one in model.read(data, options)}


@pytest.mark.parametrize(("ids", "header"), [(IDS, True), (IDS, False), ([7, 3, 11, 5], False)])
def test_series_in_rows_keep_their_ids_in_any_order(tmp_path, rng, ids, header):
    frame = in_rows(ids)
    frame.to_csv(tmp_path / "d.csv", index=False, header=header)
    task = {"layout": "rows", "sequence": "id" if header else 1, "scale": "sequence"}
    model = model_of(tmp_path, tmp_path / "d.csv", **task)
    expected = by_id(model, tmp_path / "d.csv")
    assert list(expected) == list(map(str, ids))
    assert not any(one.numbered for one in model.read(tmp_path / "d.csv", {}))
    for _ in range(3):
        frame.iloc[rng.permutation(4)[:3]].to_csv(tmp_path / "new.csv", index=False, header=header)
        for name, outputs in by_id(model, tmp_path / "new.csv").items():
            assert_array_equal(outputs, expected[name])
    if ids == IDS:
        bare = model.read(frame.drop(columns="id").to_numpy(), {})
        assert [(one.numbered, len(one.values)) for one in bare] == [(True, 150)] * 4


def test_no_output_changes_with_the_order_of_columns_or_series_or_the_zone(tmp_path, rng):
    days = pd.date_range("2022-01-03", periods=260, freq="B", tz="Europe/London")
    shops = [
        pd.DataFrame({"shop": name, "day": days, "u": rng.normal(size=260), "y": wave(260, k)})
        for k, name in enumerate(IDS)
    ]
    frame = pd.concat(shops).drop([40, 100])
    task = {"target": "y", "inputs": ["u", "y"], "sequence": "shop", "scale": "sequence"}
    model = model_of(tmp_path, frame, grid=True, missing="previous", **task)
    expected = by_id(model, frame)
    assert [len(one) for one in expected.values()] == [260] * 4
    for zone in ("UTC", "Asia/Tokyo", "America/Los_Angeles", "Australia/Sydney"):
        other = pd.concat([frame[frame.shop == name] for name in rng.permutation(IDS)])
        other = other.assign(day=other.day.dt.tz_convert(zone))[rng.permutation(frame.columns)]
        other.to_csv(tmp_path / "new.csv", index=False)
        for data in (other, tmp_path / "new.csv"):
            for name, outputs in by_id(model, data).items():
                assert_array_equal(outputs, expected[name])


def test_a_state_follows_across_a_change_of_summer_time(tmp_path, recwarn):
    months = pd.date_range("2000-01-01", "2023-12-01", freq="MS", tz="Europe/London")
    frame = pd.DataFrame({"time": months.astype(str), "y": wave(len(months))})
    model = model_of(tmp_path, frame)
    stream = model.stream()
    stream.predict(frame[:-12])
    for row in range(len(frame) - 12, len(frame)):
        stream.save(tmp_path / "state")
        stream = model.stream(tmp_path / "state")
        stream.predict(frame[row : row + 1])
    assert not recwarn.list


def test_columns_that_are_no_steps_are_left_out_and_named():
    frame = in_rows().assign(latitude=52.1, total=7.0)
    study = evorc.load_study(series(frame, layout="rows"))
    assert "latitude, total" in study.warnings[0]
    assert "4 sequences of 150" in study.task.summary_lines()[0]


def test_ids_that_repeat_do_not_join_series():
    study = evorc.load_study(series(in_rows(list("aabc")), layout="rows", sequence="id"))
    assert 'several series have the id "a"' in study.warnings[0]
    assert "4 sequences of 150" in study.task.summary_lines()[0]


@pytest.mark.parametrize(
    ("layout", "parts", "header"), [(None, 12, 0), ("rows", 12, None), ("rows", 4, 0)]
)
def test_years_by_months_are_refused_with_a_way_to_reshape_them(
    tmp_path, monkeypatch, layout, parts, header
):
    monkeypatch.chdir(tmp_path)
    months = pd.date_range("2000", periods=12, freq="MS").strftime("%b")[:parts]
    years = pd.Index(range(1900, 1900 + 360 // parts), name="Year")
    table = pd.DataFrame(wave(360).reshape(-1, parts), years, months).assign(Annual=50.5)
    table[::-1].to_csv("d.csv", header=header == 0)
    with pytest.raises(InputError, match="holds years") as refusal:
        evorc.load_study(series("d.csv", layout=layout))
    eval(str(refusal.value).split("`")[1], {"table": pd.read_csv("d.csv", header=header)})
    (found,), warnings = steps_of("steps.csv", ["value"])
    assert (found, warnings) == (pytest.approx(wave(360)), [])
    assert f"{12 // parts} month" in evorc.load_study(series("steps.csv")).task.summary_lines()[-2]


@pytest.mark.parametrize(
    "names",
    [[f"V{k}" for k in range(150)], pd.date_range("2020", periods=150).strftime("%m/%d/%y")],
)
def test_steps_in_rows_are_placed_by_their_names(rng, names):
    def read(frame, **options):
        task = evorc.load_study(series(frame, layout="rows", sequence="id", **options)).task
        return task.digest(), task.warnings()

    frame = in_rows().set_axis(["id", *names], axis=1)
    mixed = frame[rng.permutation(frame.columns)]
    with pytest.raises(InputError, match="comes after") as refusal:
        read(mixed)
    assert read(mixed, **advised(refusal.value)) == read(frame)
    assert read(frame.iloc[:, ::-1], newest_first=True) == read(frame)


@pytest.mark.parametrize(
    ("task", "inputs", "outputs"),
    [
        ({"target": "all", "mode": "generate"}, "abc", 3),
        ({"target": "a", "inputs": "all"}, "bca", 1),
        ({"target": "all", "inputs": "b", "mode": "simulate"}, "bac", 2),
    ],
)
def test_all_means_the_numeric_columns_without_another_role(task, inputs, outputs):
    frame = pd.DataFrame({name: wave(300, k) for k, name in enumerate("abc")})
    columns = evorc.load_study(series(frame.assign(t=range(300)), **task)).columns
    assert ("".join(columns.inputs), len(columns.outputs)) == (inputs, outputs)


def test_a_file_of_classes_starts_a_classification(tmp_path):
    rows = [",".join(map(str, wave(20, k))) + f":{k % 3}\n" for k in range(30)]
    (tmp_path / "d.ts").write_text(
        "@problemName p\n@classLabel true 0 1 2\n@data\n" + "".join(rows)
    )
    study = write_template(tmp_path / "s.toml", None, tmp_path / "d.ts", [])
    assert (study.task.mode, study.columns.outputs) == ("classify", ["0", "1", "2"])


@pytest.mark.parametrize(("fall", "last", "log"), [(0, 1, True), (0, -1, False), (3, 1, False)])
def test_no_logarithm_where_zero_is_within_reach(tmp_path, rng, fall, last, log):
    level = np.interp(np.arange(400), [0, 200, 300, 399], [0, 3, 3.5 - fall, 4 - fall])
    values = np.exp(level + rng.normal(0, 0.05, 400))
    values[-1] *= last
    np.save(tmp_path / "d.npy", values)
    assert write_template(tmp_path / "s.toml", None, tmp_path / "d.npy", []).task.log == log


@pytest.mark.parametrize("turned", [False, True])
def test_a_cell_array_holds_a_sequence_in_each_cell(tmp_path, rng, turned):
    sequences = [rng.normal(size=(steps, 2)) for steps in (30, 41, 35)]
    cells = np.empty(3, object)
    for k, one in enumerate(sequences):
        cells[k] = one.T if turned else one
    savemat(tmp_path / "d.mat", {"X": cells, "Y": [4.0, 5, 6], "other": np.ones(50)})
    found, _ = steps_of(tmp_path / "d.mat", ("X", "Y"), "sequence")
    for k, one in enumerate(sequences):
        assert_array_equal(found[k], np.c_[one, np.full(len(one), 4 + k)])


def test_one_of_two_sets_of_sequences_is_read(tmp_path, rng):
    sets = {"X": rng.normal(size=(6, 9, 2)), "Xte": rng.normal(size=(4, 7, 2))}
    savemat(tmp_path / "d.mat", sets | {"Y": np.arange(6.0), "Yte": np.arange(4.0)})
    for name, cube in sets.items():
        found, _ = steps_of(tmp_path / "d.mat", (name, name.replace("X", "Y")), "sequence")
        assert_array_equal(np.array(found)[..., :2], cube)
        assert_array_equal(np.array(found)[:, 0, 2], range(len(cube)))
    with pytest.raises(InputError, match="differ in sequences or steps"):
        steps_of(tmp_path / "d.mat", ("X", "Xte"), "sequence")


def test_octave_text_is_refused_where_variables_would_run_together(tmp_path):
    variable = "# name: {}\n# type: matrix\n# rows: 3\n# columns: 1\n 1.5\n 2\n 7\n\n"
    (tmp_path / "d.mat").write_text(variable.format("u"))
    assert steps_of(tmp_path / "d.mat", (1,))[0][0].tolist() == [1.5, 2, 7]
    (tmp_path / "d.mat").write_text(variable.format("u") + variable.format("y"))
    with pytest.raises(InputError, match=r"Octave.*-v7"):
        steps_of(tmp_path / "d.mat", (1,))


def test_a_unit_in_a_preamble_is_not_the_header(tmp_path):
    head = "LabVIEW Measurement\nY_Unit_Label\tV\tLux\nX0\t0,0E+0\t0,0E+0\t\n***End_of_Header***\n"
    rows = "".join(f"{k},0\t3,5\t{40 + k},25\n" for k in range(20))
    (tmp_path / "d.lvm").write_text(f"{head}X_Value\tVoltage\tLux\tComment\n{rows}")
    assert_array_equal(steps_of(tmp_path / "d.lvm", ["Lux"])[0][0], 40.25 + np.arange(20))


@pytest.mark.parametrize("timed", [True, False])
def test_the_segments_of_a_labview_file_are_joined(tmp_path, timed):
    head = "\t\nY_Unit_Label\tLux\nX0\t0\nDelta_X\t1\n***End_of_Header***\nX_Value\tLux\tComment\n"
    rows = [head * (k % 10 == 0) + f"{k if timed else ''}\t{40.25 + k}\n" for k in range(30)]
    (tmp_path / "d.lvm").write_text("LabVIEW Measurement\t\n" + "".join(rows))
    (found,), warnings = steps_of(tmp_path / "d.lvm", ["Lux"])
    assert (found.tolist(), warnings) == ([40.25 + k for k in range(30)], [])


def test_a_row_of_widths_is_not_the_header(tmp_path):
    rows = "".join(f"XX\t{value}\n" for value in wave(200))
    (tmp_path / "d.rdb").write_text(f"# a gauge\nagency\tflow\n5s\t14n\n{rows}")
    assert evorc.load_study(series(tmp_path / "d.rdb")).columns.inputs == ["flow"]


def test_a_tsf_file_names_its_series(tmp_path):
    head = "@relation r\n@attribute series_name string\n@attribute start date\n@frequency daily\n"
    rows = "A:2001-01-01 00-00-00:1,2,4\nB:2001-01-01 00-00-00:5,?,7,9\n"
    (tmp_path / "d.tsf").write_text(f"{head}@data\n{rows}")
    (first, second), _ = steps_of(tmp_path / "d.tsf", ["value"], "sequence", missing="previous")
    assert_array_equal([*first, *second], [1, 2, 4, 5, np.nan, 7, 9])


def test_a_model_remembers_what_settled_an_unclear_file(tmp_path):
    text = "".join(f"{k % 7},{value:.0f}\n" for k, value in enumerate(wave(300)))
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("data.csv", text)
        archive.writestr("about.txt", "Notes")
    model = model_of(tmp_path, tmp_path / "d.zip", target=2, sheet="data.csv", delimiter=",")
    (tmp_path / "d.txt").write_text(text.replace(",", ";"))
    assert_array_equal(model.predict(tmp_path / "d.zip"), model.predict(tmp_path / "d.txt"))


def test_a_field_of_small_values_is_not_taken_for_classes(rng):
    with pytest.raises(InputError, match=r"column 3, \.\.\. If each row is a step in time"):
        evorc.load_study(series(rng.normal(size=(100, 24))))
