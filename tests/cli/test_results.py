import json
import sys

import pytest
from support import save_study, small
from typer.main import get_command

import evorc
from evorc.cli import app
from evorc.cli.shared import describe_held_out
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


def test_a_noun_agrees_with_its_number():
    assert [counted(n, "test") for n in (0, 1, 1200)] == ["0 tests", "1 test", "1,200 tests"]
    assert [counted(n, "row is", "rows are") for n in (1, 2)] == ["1 row is", "2 rows are"]
