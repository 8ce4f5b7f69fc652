"""Locks without flock, interrupted starts, and edited runs."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import log_of, resume, run, small

import evorc
from evorc.runs import lock
from evorc.runs.directory import RunDirectory

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"
HOLDER = """
import fcntl, pathlib, socket, sys
from evorc.runs import lock
def flock(*_):
    raise OSError(38, "Function not implemented")
fcntl.flock, lock._BEAT = flock, 0.01
if sys.argv[3] == "node":  # it succeeds there, and no other host sees it
    fcntl.flock = lambda *_: None
if sys.argv[2] == "another":
    socket.gethostname = lambda: "elsewhere"
with lock.locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def break_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished.path, tmp_path / "copy")


@pytest.mark.parametrize(
    ("number", "host", "reach"),
    [
        (errno.ENOSYS, "this", "none"),
        (errno.ENOLCK, "another", "none"),
        (errno.EOPNOTSUPP, "this", "none"),
        (0, "another", "none"),
        (0, "another", "node"),
    ],
)
def test_without_flock_a_live_driver_keeps_its_run_and_a_killed_one_loses_it(
    finished, copy, monkeypatch, number, host, reach
):
    if number:
        break_flock(monkeypatch, number)
    (copy / "generations" / "000003.json").unlink()
    command = [sys.executable, "-c", HOLDER, copy, host, reach]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        try:
            holder.stdout.readline()
            if host == "this":
                holder.send_signal(signal.SIGSTOP)
            assert evorc.load_run(copy).status()["state"] == "running"
            with pytest.raises(evorc.InputError, match="in use by another"):
                resume(copy)
        finally:
            holder.kill()
    if host == "another":
        monkeypatch.setattr(lock, "_EXPIRY", 0.0)
    assert evorc.load_run(copy).status()["state"] == "finished"
    resume(copy)
    assert log_of(copy) == log_of(finished.path)
    assert not list(copy.glob("*.lease"))


def test_a_driver_that_lost_its_lease_writes_nothing_more(copy):
    directory = RunDirectory(copy)
    record = directory.generation(3).model_copy(update={"generation": 4})
    with directory.locked():
        next(copy.glob("*.lease")).unlink()
        with pytest.raises(evorc.InputError, match="taken over"):
            directory.write_generation(record)
    assert directory.logged() == [0, 1, 2, 3]


def torn_starts(start, out, monkeypatch):
    """Copies of `out` as a kill before each of the start's renames would leave it."""
    copies = []

    def watched(rename):
        def call(source, target):
            if not (out / "run.json").exists() and not (out / "sweep.json").exists():
                copies.append(shutil.copytree(out, out.with_name(f"torn-{len(copies)}")))
            return rename(source, target)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", watched(Path.rename))
        patch.setattr(Path, "replace", watched(Path.replace))
        start(out)
    return copies


def test_a_torn_start_can_be_repeated_and_spares_the_users_files(tmp_path, monkeypatch):
    from evorc.runs.stored_study import create_run

    study = evorc.load_study(small(task={"kind": "series", "file": FORMAT_1 / "data/1-data.csv"}))
    torn = torn_starts(lambda out: create_run(study, out), tmp_path / "whole", monkeypatch)
    assert len(torn) == 5
    for out in torn:
        with pytest.raises(evorc.InputError, match="started it again"):
            resume(out)
        (out / "data").mkdir(exist_ok=True)
        (out / "data" / "mine.csv").write_text("mine")
        with pytest.raises(evorc.InputError, match=r"mine\.csv\. Move that away"):
            create_run(study, out)
        assert (out / "data" / "mine.csv").rename(tmp_path / "mine.csv").read_text() == "mine"
        create_run(study, out)
        assert {file.name for file in out.iterdir()} == {"data", "driver.lock", "run.json"}
        assert evorc.load_run(out).study.task.digest() == study.task.digest()


def test_a_torn_sweep_starts_again_also_without_flock(tmp_path, monkeypatch):
    def sweep(out):
        return evorc.sweep(small(), {"leak": [0.5]}, out, workers=1).nrmse.tolist()

    torn = torn_starts(sweep, tmp_path / "whole", monkeypatch)
    break_flock(monkeypatch, errno.ENOLCK)
    monkeypatch.setattr(lock, "_EXPIRY", 0.0)
    assert [sweep(out) for out in torn] == [sweep(tmp_path / "whole")] * 3


def test_a_torn_start_of_format_1_is_cleared_and_other_part_files_stay(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("driver.lock", "data/.1-d.npy.123.part"):
        (tmp_path / name).touch()
    run(small(generations=1), tmp_path)
    assert not (tmp_path / "data").exists()
    (tmp_path / ".mine.part").touch()
    resume(tmp_path)
    assert (tmp_path / ".mine.part").exists()


def edit(folder, key, value):
    content = table = json.loads((folder / "run.json").read_text())
    *sections, last = key.split(".")
    for section in sections:
        table = table[section]
    table[last] = value
    (folder / "run.json").write_text(json.dumps(content))


@pytest.mark.parametrize(
    ("key", "value", "part"),
    [
        ("study.search.population", 8, "study.search"),
        ("study.seed", 1, "study.seed"),
        ("metric.maximize", True, "metric"),
        ("format", 1, "format"),
        ("checksums", {}, "checksums"),
    ],
)
def test_an_edit_of_run_json_is_placed(copy, key, value, part):
    edit(copy, key, value)
    with pytest.warns(UserWarning, match=f"edited after the run began, in {part},"):
        opened = evorc.load_run(copy)
    assert len(opened.problems) == 1
    for use in (opened.test, lambda: resume(copy, generations=5)):
        with pytest.raises(evorc.InputError, match="Undo the edit"):
            use()


def test_undoing_the_edit_is_enough(copy):
    edit(copy, "study.search.population", 8)
    edit(copy, "study.search.population", 6)
    assert resume(copy, generations=5).manifest.format == 3
    edit(copy, "study.search", {})
    with pytest.raises(evorc.InputError, match=r"damaged: study\.search\.generations"):
        evorc.load_run(copy)


@pytest.mark.parametrize(
    ("key", "value"),
    [("study.search.population", 8), ("study.search.repeats", 2), ("space.leak.range", [0.3, 1.0])],
)
def test_format_1_is_checked_against_its_log(tmp_path, key, value):
    copy = shutil.copytree(FORMAT_1, tmp_path / "copy")
    edit(copy, key, value)
    with pytest.raises(evorc.InputError, match=f"in {key.removesuffix('.leak.range')},"):
        resume(copy, generations=3)


def test_format_1_keeps_its_number_and_warns_if_it_scores_differently(tmp_path, recwarn):
    copy = shutil.copytree(FORMAT_1, tmp_path / "copy")
    assert resume(copy, generations=3).manifest.format == 1
    assert not [warning for warning in recwarn if str(copy) in str(warning.message)]
    edit(copy, "study.reservoir.nodes", 9)
    with pytest.warns(UserWarning, match="generation 0 scored .* and now scores"):
        resume(copy)
