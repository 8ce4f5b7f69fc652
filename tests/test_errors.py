"""A remedy is worded for whoever called, and reads back as the settings that it was made of."""

import tomllib

import pytest
from support import in_shell_terms, offered

from evorc.errors import advising_without_study, remedy
from evorc.study.loading import assignment

VALUES = [True, 3, "mean", "true", "nan", "12", 'it\'s a "name"', "Größe", [-999.99, "M"], []]


@pytest.mark.parametrize("value", VALUES)
def test_a_remedy_reads_back_in_every_wording(value):
    assert tomllib.loads(remedy(key=value).removeprefix("set ")) == {"task": {"key": value}}
    with in_shell_terms():
        (words,) = offered(remedy(key=value, sort=False))
    assert words[::2] == ["--set", "--set"]
    assert list(map(assignment, words[1::2])) == [("task.key", value), ("task.sort", False)]
    with advising_without_study():
        assert remedy(key=value, sort=False) == f"pass `key={value!r}, sort=False`"


def test_columns_have_options_of_their_own():
    assert remedy(target=...) == "set task.target"
    with in_shell_terms():
        assert offered(remedy(target=..., time=...)) == [
            ["--target", "COLUMN", "--set", "task.time=VALUE"]
        ]
