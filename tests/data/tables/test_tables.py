import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import advised, steps_of

from evorc import InputError, limits
from evorc.data.tables.gaps import fill_gaps
from evorc.data.tables.options import ReadOptions, Request
from evorc.data.tables.reader import open_table

VALUES = np.array([[0.5, 1234.5], [-1.25, 2.125], [3.0, 15.25], [4.5, 0.001]])
CLEAN = "u,y\n0.5,1234.5\n-1.25,2.125\n3,15.25\n4.5,0.001\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]


def read(source, columns=("u", "y"), **options):
    table = open_table(source, Request(columns, ReadOptions(**options)))
    found = [table.find(column) for column in columns]
    table.load(found)
    return np.column_stack([table.numbers(k) for k in found])


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "data.CSV").write_bytes(text.encode(encoding))
        return tmp_path / "data.CSV"

    return save


def beside(header, cell):
    rows = [f"{cell.format(k + 1)},{line}" for k, line in enumerate(BODY.splitlines())]
    return "\n".join([f"{header},u,y", *rows])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        EUROPEAN,
        CLEAN.rstrip(),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", " \t  ", ", ")),
        *(EUROPEAN.replace(";", mark) for mark in ("\t", "  ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n , \n", ",\n")),
        "My laser, run 2\n\n" + CLEAN,
        "Rows,4\nChannel,y\n# it's a 5\" disk\n" + CLEAN,
        "# u y\n" + BODY.replace(",", " "),
        "sep=;\n" + EUROPEAN,
        CLEAN.replace("3,", "# a remark, midway\n3,"),
        " U , Y \n" + BODY,
        CLEAN.replace("1234.5", '"1,234.5"').replace("-1.25", "\u22121.25"),
        EUROPEAN.replace("1234,5", "1.234,5"),
        EUROPEAN.replace("1234,5", "1\u00a0234,5"),
        CLEAN.replace("0.001", "1.0D-03"),
        beside("date", "2024-01-0{} 12:00"),
        beside("note", '"line one,\nand {} more"'),
        beside("id", "#{}"),
        beside("pump", "% {} open"),
        beside("", "{}"),
        "u,y\nV,mA\n" + BODY,
        "Logger 7,v2\nu,y\n[V],[mA]\nAvg,Smp\n" + BODY,
        "u,y,Start,Increment,\nVolt,Volt,-1e-03,1e-05\n" + BODY.replace("\n", ",\n"),
        "u,y,Comment\n" + BODY.replace("15.25", "15.25,a spike"),
        beside("#", "{}"),
        beside("", "{}")[1:].replace(",", " "),
        beside("Price", "2024-01-0{}").replace("y\n", "y\nTicker,ZZ,ZZ\nDate,,\n"),
        'u,y\n$0.5,"$1,234.5"\n($1.25),$2.125\n$3,$15.25\n$4.5,$0.001\n',
        "u;y\n0,5 €;1.234,5%\n-1,25 €;2,125%\n3 €;15,25%\n4,5 €;0,001%\n",
    ],
)
def test_forms_of_text(saved, text):
    assert_array_equal(read(saved(text)), VALUES)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Größe") for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ("cp1251", "Ток"),
        ("cp1250", "Výška řeky"),
    ],
)
def test_encodings(saved, encoding, name):
    assert_array_equal(read(saved(CLEAN.replace("y", name), encoding), ("u", name)), VALUES)


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        BODY.replace(",", " "),
        "A title of some words\n" + BODY,
        CLEAN,
        "Model,X1\nRate,50\n" + CLEAN,
    ],
)
def test_columns_by_position(saved, text):
    assert_array_equal(read(saved(text), (2, 1)), VALUES[:, ::-1])


@pytest.mark.parametrize(
    ("text", "columns", "message", "options", "first"),
    [
        ("1,5\n2,25\n3,5\n", (1,), "task.delimiter", {"decimal": ","}, [1.5, 2.25, 3.5]),
        ("1,5\n2,25\n3,5\n", (1,), "task.decimal", {"delimiter": ","}, [1, 2, 3]),
        ("u;y\n1.234;1\n987;2\n", ("u",), "task.decimal", {"decimal": ","}, [1234, 987]),
        ("u\ty\n1,234\t1\n2,500\t2\n", ("u",), "task.decimal", {"decimal": "."}, [1234, 2500]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", ("column 1",), "task.header", {"header": True}, [0.5, 2.5]),
        ("u,y\n1.5,2\nV,mA\n2.5,3\n", ("u",), r"task.skip = \[3]", {"skip": [3]}, [1.5, 2.5]),
        ("t,u\na,1\nb,2\nTotal,3\n", ("u",), r"task.skip = \[4\]", {"skip": [4]}, [1, 2]),
        ("u\n1\n2\n4\n7\n", ("u",), "sum of the rows", {"skip": []}, [1, 2, 4, 7]),
    ],
)
def test_ambiguous_files_name_the_setting_that_resolves_them(
    saved, text, columns, message, options, first
):
    with pytest.raises(InputError, match=message):
        read(saved(text), columns)
    assert read(saved(text), columns, **options)[:, 0].tolist() == first


@pytest.mark.parametrize("text", ["y,\n12,\n1.5,\n7,\n", 'A title\n""\ny\n12\n1.5\n7\n'])
def test_a_lone_column_is_found_without_its_name(saved, text):
    assert read(saved(text), (1,))[:, 0].tolist() == [12, 1.5, 7]


def test_one_named_column_with_decimal_commas(saved):
    assert read(saved("y\n1,5\n2,25\n7\n"), ("y",))[:, 0].tolist() == [1.5, 2.25, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (CLEAN.replace("-1.25", gap), 'line 3, column "u".*task.missing')
            for gap in ("", "n/a", "NaN", "#N/A")
        ),
        (CLEAN.replace("-1.25", "inf"), 'line 3, column "u": "inf"'),
        (CLEAN.replace("-1.25", "1_000"), '"1_000" is not a number'),
        (CLEAN.replace("-1.25", "-1,25"), "line 3: 3 fields, but the table has 2"),
        (CLEAN.replace("-1.25,", ""), "line 3: 1 field,"),
        (EUROPEAN.replace("-1,25", "-1.25"), "one mark throughout"),
        ('n,u,y\n"a,1,2\nb,3,4\nc",5,6\nd,7,8\n', "line 2: a quote opens"),
        (CLEAN.replace("y", "yy"), 'no column "y". Did you mean yy'),
        ("u,y,Y ,u\n1,2,3,4\n", 'all called "u"'),
        ("u,y\n", "no rows"),
        ("", "empty"),
        ("u,y\n$1,2\n€2,3\n", "line 3.*in €"),
        ("#  u  y\n1 2.5 3.5\n2 2.5 4.5\n", "2 names, but the rows below have 3"),
        ("u (V) y\n1.5 2.5\n2.5 4.5\n", "3 names, but the rows below have 2"),
        ("\0\1\2" * 9 + "abc" * 99, "not a text file"),
    ],
)
def test_faults_are_located(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_a_gap_in_a_file_of_one_column_is_not_an_empty_row(tmp_path):
    pd.DataFrame({"y": [1, np.nan, 4]}).to_csv(tmp_path / "y.csv", index=False)
    values = read(tmp_path / "y.csv", ("y",), missing="interpolate")
    filled = [
        fill_gaps(values, how, "", values[:0])[1, 0] for how in ("interpolate", "previous", -1.0)
    ]
    assert filled == [2.5, 1, -1]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for title in ("first", "second"):
        sheet = book.create_sheet(title)
        for row in (["A title"], [], ["U", "y", "note"], *VALUES.tolist()):
            sheet.append(row)
        book.save(tmp_path / f"{title}.XLSX")
    assert_array_equal(read(tmp_path / "first.XLSX"), VALUES)
    with pytest.raises(InputError, match=r"first, second\..* set task\.sheet"):
        read(tmp_path / "second.XLSX")
    assert_array_equal(read(tmp_path / "second.XLSX", sheet="second"), VALUES)


def test_numpy_files_and_memory(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    np.savez(tmp_path / "a.npz", y=VALUES[:, 1], u=VALUES[:, :1], rate=50)
    frame = pd.DataFrame(VALUES, columns=["u", "y"]).assign(note="text").astype({"u": "Float64"})
    for source, columns in (
        (tmp_path / "a.npy", (1, 2)),
        (VALUES, (1, 2)),
        (tmp_path / "a.npz", "uy"),
        (frame, "uy"),
    ):
        assert_array_equal(read(source, tuple(columns)), VALUES)
    np.save(tmp_path / "pickled.npy", np.array([{}]))
    with pytest.raises(InputError, match="not a NumPy file of numbers"):
        read(tmp_path / "pickled.npy")
    with pytest.raises(InputError, match="transpose"):
        read(saved_wide(tmp_path), (1,))


def saved_wide(tmp_path):
    np.savetxt(tmp_path / "wide.txt", np.ones((2, limits.COLUMNS + 1)))
    return tmp_path / "wide.txt"


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read(tmp_path / "huge.csv")


@pytest.mark.parametrize("seed", range(150))
def test_random_tables_round_trip(saved, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rng.integers(3, 400), rng.integers(1, 5))) * 10.0 ** rng.integers(
        -8, 9
    )
    delimiter, decimal = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", ".")][
        seed % 6
    ]
    names = [f"c{k}é" for k in range(values.shape[1])]
    rows = [[repr(value).replace(".", decimal) for value in row] for row in values.tolist()]
    header = rng.random() < 0.7
    if header:
        rows = [[name.upper() for name in names], *rows]
        if rng.random() < 0.5:
            rows = [
                [*row, "when" if not k else f"2024-01-{k % 28 + 1:02}"]
                for k, row in enumerate(rows)
            ]
    lines = [delimiter.join(row) for row in rows]
    lines.insert(rng.integers(len(lines)), "")
    title = [["# made by hand"], ["A title of several words in it"], []][rng.integers(3)]
    text = str(rng.choice(["\n", "\r\n", "\r"])).join(title + lines)
    file = saved(text, str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    # Without a header, a lone "1,5" could as well be two columns.
    options = {"decimal": ","} if decimal == "," and not header and len(names) == 1 else {}
    assert_array_equal(read(file, names if header else range(1, len(names) + 1), **options), values)


@pytest.mark.parametrize("seed", range(5))
def test_random_tables_round_trip_through_binary_forms(tmp_path, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame((rng.normal(size=(30, 2)) * 1000).round(3), columns=["u", "y"])
    frame.to_excel(tmp_path / "a.xlsx")
    np.savez_compressed(tmp_path / "a.npz", **frame)
    np.save(tmp_path / "a.npy", frame.to_records())
    for name in ("a.xlsx", "a.npz", "a.npy"):
        assert_array_equal(read(tmp_path / name), frame)


def test_a_number_is_a_position_and_a_data_row_is_never_the_header(saved):
    rows = [(2001 + k // 12, k % 12 + 1, 2001 + k / 12, 60 + k / 8) for k in range(30)]
    file = saved("".join(" ".join(map(str, row)) + "\n" for row in rows))
    for column in (4, "4"):
        assert read(file, (column,))[:, 0].tolist() == [row[3] for row in rows]
    for column in (2001, "2001"):
        with pytest.raises(InputError, match='no column "2001"'):
            read(file, (column,))
    with pytest.raises(InputError, match='no column "on"'):
        read(saved("1.5,off\n2.5,on\n3.5,on\n"), ("on",))


@pytest.mark.parametrize(
    ("header", "name"), [("2019,2020", 2020), ("400,410", "410"), ("0,1", "1"), ("u,7", "7")]
)
def test_numbers_can_still_be_names(saved, header, name):
    assert_array_equal(read(saved(f"{header}\n{BODY}"), (name,)), VALUES[:, 1:])


def test_names_that_repeat_take_the_row_below_as_well(saved):
    file = saved("Close,Close\nAAA,BBB\n" + BODY)
    assert_array_equal(read(file, ("Close AAA", "close bbb")), VALUES)
    file = saved(beside("Price", "2024-01-0{}").replace("y\n", "y\nTicker,A,B\nDate,,\n"))
    assert_array_equal(read(file, ("A", "B")), VALUES)


def test_a_first_row_without_values_is_a_gap_and_not_a_header(saved):
    file = saved("day,u,y\n2024-01-01,,\n2024-01-02,1,2\n2024-01-03,3,4\n")
    for columns in (("u",), (2,)):
        assert_array_equal(read(file, columns, missing="previous")[:, 0], [np.nan, 1, 3])


def test_an_empty_line_in_one_column_is_a_gap_or_is_reported(saved, tmp_path):
    pd.DataFrame({"y": [1.5, np.nan, np.nan, 4, 2]}).to_excel(tmp_path / "y.xlsx", index=False)
    for file in (saved("y\n1.5\n\n\n4\n2\n\n"), tmp_path / "y.xlsx"):
        (values,), (warning,) = steps_of(file)
        assert values.tolist() == [1.5, 4, 2]
        assert_array_equal(steps_of(file, **advised(warning))[0][0], [1.5, np.nan, np.nan, 4, 2])
    assert steps_of(saved("y\n\n1\n\n2\n\n4\n"), missing="previous")[0][0].tolist() == [1, 2, 4]


@pytest.mark.parametrize("code", [-999.99, -200, -9999, -99.9, 99999, 1e20, -32768])
@pytest.mark.parametrize("kind", ["normal", "wide", "rain"])
def test_codes_for_missing_values_are_noticed_and_can_be_declared(rng, code, kind):
    values = {
        "normal": rng.normal(10, 5, 500),
        "wide": rng.gamma(1.5, 150, 500).round() + 2,
        "rain": (rng.exponential(4, 500) * (rng.random(500) < 0.3)).round(1),
    }[kind]
    assert steps_of({"y": values})[1] == []
    gaps = np.isin(np.arange(500), [3, 70, 71, 400])
    coded = {"y": np.where(gaps, code, values).astype(np.float32)}
    coded = {"y": np.where(gaps, code, values)} if kind == "wide" else coded
    with pytest.raises(InputError, match="stands in 4 row") as refusal:
        steps_of(coded)
    (found,), warnings = steps_of(coded, **advised(refusal.value))
    assert (np.isnan(found) == gaps).all()
    assert warnings == []
    assert not np.isnan(steps_of(coded, missing_codes=[])[0][0]).any()


def test_measured_extremes_are_not_taken_for_codes(rng):
    for values in (rng.integers(-999, 1000, 5000), rng.choice([-99, 99], 99), np.arange(1000)):
        assert steps_of({"y": values})[1] == []


def test_a_word_that_marks_gaps_can_be_declared(saved):
    file = saved("y\n1.5\n2\nM\n7\n")
    with pytest.raises(InputError, match=r'missing_codes = \["M"]'):
        steps_of(file)
    assert np.isnan(steps_of(file, missing_codes=["M"], missing="previous")[0][0][2])
