import json
import sys

import numpy as np
import pandas as pd
import pytest
from support import save_study, small
from typer.main import get_command

import evorc
from evorc.cli import app
from evorc.cli.shared import describe_held_out
from evorc.spreadsheets import columns_as_csv, csv_text
from evorc.wording import counted


def command(*arguments):
    get_command(app)(list(map(str, arguments)), standalone_mode=False)


def test_a_terminal_gets_json_only_if_it_asks(finished, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("evorc.evaluation.without_search.evaluate", lambda *_, **__: result)
    result, study = finished.held_out, save_study(tmp_path / "study.toml", small())
    sentences, as_json = describe_held_out(result) + "\n", json.dumps(result) + "\n"
    for terminal, flags, expected in [
        (False, [], (as_json, sentences)),
        (False, ["--json"], (as_json, "")),
        (True, [], (sentences, "")),
        (True, ["--json"], (as_json, "")),
    ]:
        monkeypatch.setattr(sys.stdout, "isatty", lambda answer=terminal: answer)
        command("evaluate", study, *flags)
        assert capsys.readouterr() == expected


@pytest.mark.parametrize(("ridge", "has_neurons"), [(1e-3, True), (1e6, False)])
def test_nothing_is_said_of_neurons_that_have_no_say(ridge, has_neurons):
    study = small() | {"model": {"taps": True, "ensemble": 3}}
    said = describe_held_out(evorc.evaluate(study, {"ridge": ridge}, draws=1))
    assert ["of 3 reservoirs" in said, "spectral radius" in said] == [has_neurons] * 2
    assert ("no neurons" in said) != has_neurons


@pytest.mark.parametrize(
    "outputs",
    [
        "--model x.c --c x",
        "--params x_test.c --c x",
        "--model x --params a/../x",
        "--csv x --model x",
    ],
)
def test_two_exports_cannot_share_a_file(outputs, finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(evorc.InputError, match="would both write"):
        command("export", finished.path, "--force", *outputs.split())
    assert not list(tmp_path.iterdir())


def test_columns_are_written_as_pandas_writes_them(rng, monkeypatch):
    monkeypatch.setattr("evorc.spreadsheets._ROWS_AT_ONCE", 64)
    numbers = rng.standard_normal(300) * 10.0 ** rng.integers(-20, 20, 300)
    numbers[:8] = np.nan, np.inf, -0.0, 1e16, 1e15, 1e-4, 1e-5, 5e-324
    words = rng.choice(["=1+1", "-3", "a,b", 'say "x"', "two\nlines", "", "Höhe"], 300)
    words = np.array([np.nan, *words[1:].tolist()], object)
    for table in ({"x": numbers}, {"@x": numbers, "a,b": words, "n": np.arange(300)}):
        frame = pd.DataFrame(table)
        assert columns_as_csv(table.items()) == columns_as_csv(frame.items()) == csv_text(frame)


def test_a_noun_agrees_with_its_number():
    assert [counted(n, "test") for n in (0, 1, 1200)] == ["0 tests", "1 test", "1,200 tests"]
    assert [counted(n, "row is", "rows are") for n in (1, 2)] == ["1 row is", "2 rows are"]
