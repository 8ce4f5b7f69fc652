"""Example data, and results as JSON."""

import json

import numpy as np
import pandas as pd
import pytest
from support import save_study, small
from typer.testing import CliRunner

import evorc
from evorc.cli import app


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("vary", [[], ["--vary", "seed=1:2"]])
def test_run_and_resume_print_the_status_as_json(vary, tmp_path):
    study, out = save_study(tmp_path / "study.toml", small(generations=1)), tmp_path / "out"
    for command in (["run", study, "--out", out, *vary], ["resume", out]):
        result = invoke(*command, "--workers", 1, "--json")
        assert result.exit_code == 0
        assert json.loads(result.stdout) == json.loads(invoke("status", out, "--json").stdout)
        assert json.loads(result.stdout)["state"] == "finished"


def test_the_plant_follows_its_equation_into_its_new_rows(tmp_path, monkeypatch):
    from scipy.integrate import odeint

    monkeypatch.chdir(tmp_path)
    invoke("init", "--example", "plant")
    data = pd.concat(map(pd.read_csv, ["plant.csv", "plant-new.csv"]))
    assert data.time.tolist() == list(range(2400))
    state, exact = [0, 0], []
    for u in data.u[1850:2050]:
        state = odeint(
            lambda s, t, u=u: [s[1], u - 0.5 * s[1] - s[0] - s[0] ** 3], state, [0, 0.3]
        )[1]
        exact.append(state[0])
    assert np.abs(data.y[1950:2050] - exact[100:]).max() < 0.03


def test_example_data_replaces_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant-new.csv").write_text("mine")
    for arguments, message in (
        (["--example", "plant"], r"plant-new\.csv already exists"),
        (["--example", "plan"], "Did you mean plant"),
        (["s.toml", "--example", "plant"], "Give it alone"),
    ):
        with pytest.raises(evorc.InputError, match=message):
            invoke("init", *arguments)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_sales_are_dated_and_peak_on_saturdays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    invoke("init", "--example", "sales")
    data = pd.concat(map(pd.read_csv, ["sales.csv", "sales-new.csv"]))
    days = pd.DatetimeIndex(data.day)
    assert days.equals(pd.date_range("2019-01-07", periods=2400))
    assert data.groupby(days.day_name()).sold.mean().idxmax() == "Saturday"
