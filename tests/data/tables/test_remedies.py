"""Every remedy that a reading message offers is pasted into the command, and has to work."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import in_shell_terms, offered, wave

import evorc
from evorc import InputError

Y = wave(300).round(2)
DAYS = pd.date_range("2021-01-01", periods=300)
DATED = pd.DataFrame({"date": DAYS, "y": Y})
PLAIN = "".join(f"{value}\n" for value in Y)


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def with_cell(value, column="y"):
    frame = DATED.astype(str)
    frame.loc[50, column] = value
    return frame


def book(*sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for sheet in sheets:
            DATED.to_excel(writer, sheet_name=sheet, index=False)
    return content.getvalue()


def archive(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        for name, member in members.items():
            packed.writestr(name, member)
    return content.getvalue()


def wide(ids=None):
    frame = pd.DataFrame([wave(90, k).round(2) for k in range(90)]).add_prefix("V")
    return frame if ids is None else pd.concat([pd.Series(ids, name="id"), frame], axis=1)


def classes():
    rows = [",".join(map(str, wave(80, k))) + f":{k % 2}\n" for k in range(20)]
    return "@problemName p\n@classLabel true 0 1\n@data\n" + "".join(rows)


SHUFFLED = DATED.sample(frac=1, random_state=0)
SOME_DAYS = pd.DataFrame(
    {"date": [f"{1 + k % 12:02}/{1 + k * k % 11:02}/{1700 + k // 3}" for k in range(300)], "y": Y}
).drop_duplicates("date")
SHOPS = pd.concat([DATED.assign(shop=name, y=Y + k) for k, name in enumerate("AB")])
#: A file's content, the settings to begin with, and what the user puts for VALUE or COLUMN.
CASES = {
    "several columns": (lambda: csv(DATED.assign(u=Y)), "", {"--target": "y"}),
    "no inputs": (lambda: csv(DATED.assign(u=Y[::-1])), "target=y mode=simulate", {"--input": "u"}),
    "stray field": (lambda: csv(with_cell("1;2"), sep=";").replace('"', ""), "", {}),
    "totals": (lambda: csv(DATED) + "Total,70\n", "time=false", {}),
    "sum": (lambda: f"y\n{PLAIN}{Y.sum():.2f}\n", "missing_codes=[]", {}),
    "header or data": (lambda: csv(pd.DataFrame(np.c_[Y, Y, Y])), "target=3", {}),
    "one number or two": (lambda: PLAIN.replace(".", ","), "target=1", {}),
    "decimal or thousands": (lambda: csv(DATED, sep=";", float_format="%.3f"), "", {}),
    "gap": (lambda: csv(with_cell("")), "", {}),
    "empty line": (lambda: "y\n" + PLAIN + "\n" + PLAIN, "", {}),
    "word": (lambda: csv(with_cell("M")), "time=false", {}),
    "code": (lambda: csv(with_cell("-9999")), "", {}),
    "encoding": (lambda: csv(SHOPS.replace("A", "Köln")).encode("cp1252"), "sequence=shop", {}),
    "sheets": (lambda: book("2023", "it's new"), "", {}),
    "archive": (lambda: archive({"about.txt": "Notes", "a b/d.csv": csv(DATED)}), "", {}),
    "workbook in an archive": (lambda: archive({"a.txt": "A", "d.xlsx": book("s")}), "", {}),
    "backwards": (lambda: csv(DATED[::-1]), "", {}),
    "forwards": (lambda: csv(DATED), "newest_first=true", {}),
    "shuffled": (lambda: csv(SHUFFLED), "", {}),
    "shuffled with a bad stamp": (
        lambda: csv(with_cell("soon", "date").loc[SHUFFLED.index]),
        "",
        {},
    ),
    "repeats": (lambda: csv(pd.concat([DATED[:99], DATED[95:]])), "", {}),
    "holes": (lambda: csv(DATED.drop([9, 10])), "", {}),
    "holes and repeats": (lambda: csv(pd.concat([DATED[:99], DATED[95:]]).drop(9)), "", {}),
    "vast hole": (lambda: csv(DATED.assign(date=DAYS.where(DAYS.day_of_year > 1, "1900"))), "", {}),
    "uneven": (lambda: csv(pd.DataFrame({"time": np.cumsum(Y % 1 + 0.01), "y": Y})), "", {}),
    "grid alone": (lambda: csv(pd.concat([DATED[:99], DATED[95:]]).drop(9)), "grid=true", {}),
    "fine grid": (lambda: csv(DATED), "grid=1s", {"task.grid": "1D"}),
    "panel": (lambda: csv(SHOPS), "", {}),
    "day or month": (lambda: csv(SOME_DAYS), "sort=true grid=false", {}),
    "wrong order": (lambda: csv(DATED, date_format="%d/%m/%Y"), "date_order=mdy", {}),
    "no stamps": (
        lambda: csv(DATED.assign(date=range(300))).replace("date", "n"),
        "target=y sort=true",
        {"task.time": "n"},
    ),
    "unreadable stamps": (lambda: csv(DATED.assign(date="then")), "time=date", {}),
    "series in rows": (lambda: csv(wide([f"s{k}" for k in range(90)])), "", {}),
    "field": (lambda: csv(wide().T), "header=true", {"--target": "column 3"}),
    "numeric ids": (lambda: csv(wide(range(90))), "layout=rows", {"task.sequence": "id"}),
    "years above series": (
        lambda: csv(wide([f"s{k}" for k in range(90)]), header=["id", *range(1900, 1990)]),
        "layout=rows sequence=1",
        {},
    ),
    "steps that count down": (lambda: csv(wide().iloc[:, ::-1]), "layout=rows", {}),
    "classes in rows": (
        lambda: csv(wide([k % 3 for k in range(90)])),
        "",
        {"--target": "V3", "--input": [*range(2, 92)]},
    ),
    "classes": (classes, "", {}),
    "logarithm": (lambda: csv(DATED.assign(y=Y - 50)), "log=true", {}),
}


def messages_of(file, sets):
    try:
        study = {"reservoir": {"kind": "ddn"}, "task": {"kind": "series", "file": str(file)}}
        with in_shell_terms():
            return evorc.load_study(study, sets).task.warnings()
    except InputError as refusal:
        return [str(refusal)]


def as_sets(words, choices):
    """The overrides that the command makes of pasted options; None if one is left to choose."""
    sets = []
    for option, value in zip(words[::2], words[1::2], strict=True):
        key = value.partition("=")[0] if option == "--set" else option
        if value.endswith(("COLUMN", "VALUE")):
            if key not in choices:
                return None
            name = {"--target": "task.target", "--input": "task.inputs"}.get(key, key)
            value = f"{name}={choices[key]}"
        sets.append(value)
    return sets


@pytest.mark.parametrize("case", CASES)
def test_each_remedy_leads_to_a_reading_without_doubts(tmp_path, case):
    write, settings, choices = CASES[case]
    content, file = write(), tmp_path / "data"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())

    def follow(sets, met):
        for message in messages_of(file, sets)[:1]:
            assert message not in met, (sets, message)
            remedies = [one for words in offered(message) if (one := as_sets(words, choices))]
            assert remedies, (sets, message)
            for more in remedies:
                follow(sets + more, [*met, message])

    start = [f"task.{setting}" for setting in settings.split()]
    assert messages_of(file, start)
    follow(start, [])
