import contextlib
import io
import json
import os
import re
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import cli, faulty, save_study, small, wave

import evorc
from evorc import bundled
from evorc.search.sweeps import grid
from evorc.study.template import write_template


def test_from_a_users_file_to_predictions(tmp_path):
    frame = pd.DataFrame({"Day": pd.date_range("2024", periods=700), "Höhe (m)": wave(700)})
    for name, part in (("all", frame), ("early", frame[:400]), ("late", frame[400:])):
        part.to_csv(tmp_path / f"{name}.csv", sep=";", decimal=",", index=False, encoding="cp1252")

    def evorc_(line, **options):
        return cli(*line.split(), cwd=tmp_path, **options)

    evorc_("init studies/river --data all.csv --set reservoir.nodes=30 --set search.generations=3")
    assert "already exists" in evorc_("init studies/river --data all.csv", status=2)[1]
    assert json.loads(evorc_("check studies/river.toml --json")[0])["seconds"] > 0
    _, progress = evorc_("run studies/river.toml --out run --workers 1")
    assert re.fullmatch(r"(Compiling.*\n)?(generation \d/3: typical nrmse .* left\n){3}", progress)
    status = json.loads(evorc_("status run --json")[0])
    assert (status["state"], status["generations"]) == ("finished", 3)
    result = json.loads(evorc_("test run --json")[0])
    assert (result["metric"], result["n"]) == ("nrmse", 20)
    assert {row["setting"] for row in result.pop("robustness")} >= {"snr_db", "bits", "drift"}
    evorc_("export run --model model --params params.json")
    assert "--force" in evorc_("export run --model model", status=2)[1]
    assert json.loads(evorc_("evaluate studies/river.toml --params params.json")[0]) == result

    whole = evorc_("predict model all.csv")[0]
    predicted = pd.read_csv(io.StringIO(whole))["Höhe (m)+1"].to_numpy()
    assert np.abs(predicted[600:-1] - frame["Höhe (m)"][601:]).max() < 0.5
    early, late = (
        evorc_(f"predict model {name}.csv --state state")[0] for name in ("early", "late")
    )
    assert early + late.partition("\n")[2] == whole
    generated = pd.read_csv(io.StringIO(evorc_("predict model early.csv --generate 5")[0]))
    assert np.abs(generated["Höhe (m)"].to_numpy() - frame["Höhe (m)"][400:405]).max() < 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run narma10-dnn --out run", "Did you mean narma10-ddn?"),
        ("run quickstart --out run --set search.populaton=5", "Did you mean search.population?"),
        pytest.param(
            "run quickstart --out run --ray somewhere", "not an address", marks=pytest.mark.ray
        ),
        ("resume .", "not a run directory"),
        ("evaluate quickstart --params none.json", "none.json does not exist"),
        ("sweep quickstart --over leak[9]=0:1:0.5", "leak has shape (4,)"),
        ("sweep quickstart --over leak=0:2:0.5", "1.5 is not possible"),
        ("sweep quickstart --over leak=1:0:0.5", "Check its step"),
    ],
)
def test_bad_input_exits_with_two_and_one_message(tmp_path, line, message):
    out, errors = cli(*line.split(), cwd=tmp_path, status=2)
    assert (out, errors.count("\n")) == ("", 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_json_output_is_alone_even_when_user_code_prints(tmp_path):
    assert json.loads(cli("evaluate", faulty(tmp_path), "--json", "--draws", 2)[0])["n"] == 2


def test_a_terminal_gets_a_bar(tmp_path):
    screen, terminal = pytest.importorskip("pty", exc_type=ImportError).openpty()
    study = save_study(tmp_path / "study.toml", small(generations=2))
    command = [
        sys.executable,
        "-m",
        "evorc",
        "run",
        study,
        "--out",
        tmp_path / "run",
        "--workers",
        "1",
    ]
    shown = b""
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        with contextlib.suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
    assert re.search(rb"2/2.*typical nrmse.*left", shown)
    assert b"generation 1/2" not in shown


def test_list_names_every_study():
    assert set(bundled.names(bundled.STUDIES)) <= set(cli("list")[0].split())


@pytest.mark.parametrize("name", bundled.names(bundled.STUDIES))
def test_a_template_means_the_same_with_its_defaults_uncommented(tmp_path, name):
    file = tmp_path / f"{name}.toml"
    write_template(file, name, None, [])
    tables = tomllib.loads(re.sub(r"(?m)^# (\w+ = (?!\.\.\.))", r"\1", file.read_text()))
    written, original = evorc.load_study(tables), evorc.load_study(name)
    assert written.tables() == original.tables()
    assert written.space.start() == original.space.start()
    assert written.space.columns == original.space.columns


def test_capacity_of_a_study_and_of_a_run(finished):
    sets = [
        "--set",
        "search.genes.response_time=0",
        "--set",
        "reservoir.nodes=11",
        "--set",
        "search.genes.mismatch=1",
    ]
    result = json.loads(cli("capacity", "narma10-delay-node", *sets, "--json", "--workers", 1)[0])
    assert result["total"] == pytest.approx(11, abs=0.7)
    assert (
        "computational_ability" in cli("capacity", finished.path, "--draws", 1, "--workers", 1)[0]
    )


def test_grids_include_their_end_without_rounding():
    assert grid("a[0]=0:0.3:0.1") == ("a[0]", [0, 0.1, 0.2, 0.3])


def test_a_sweep_resumes_and_shows_the_loss_at_a_shared_factor(tmp_path):
    study = small(
        {"kind": "delay-node", "nodes": 12, "lines": 1},
        genes={"response_time": 0, "input_gain": 0.05, "feedback": 0.8},
    )
    file, out = save_study(tmp_path / "study.toml", study), tmp_path / "sweep"
    command = ("sweep", file, "--over", "mismatch=5:6:1", "--measure", "capacity", "--out", out)
    cli(*command)
    table = pd.read_csv(out / "sweep.csv")
    assert table.lmc[0] > 1.3 * table.lmc[1]
    assert (out / "sweep.png").read_bytes()[1:4] == b"PNG"
    kept = (out / "points" / "000000.json").stat().st_mtime_ns
    (out / "points" / "000001.json").unlink()
    cli(*command, "--workers", 1)
    assert pd.read_csv(out / "sweep.csv").equals(table)
    assert (out / "points" / "000000.json").stat().st_mtime_ns == kept
    assert "another study" in cli(*command, "--set", "seed=4", status=2)[1]
    cli(
        "sweep",
        file,
        "--over",
        "mismatch=1:2:1",
        "--over",
        "feedback[0]=0.2:0.8:0.3",
        "--out",
        tmp_path / "two",
        "--workers",
        1,
    )
    assert pd.read_csv(tmp_path / "two" / "sweep.csv").nrmse.nunique() == 6
