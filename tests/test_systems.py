"""Windows and macOS, as far as mocks can stand in for them."""

import ntpath
import os
import subprocess
import sys
import threading
import tomllib
from pathlib import Path, PureWindowsPath
from unittest.mock import Mock

import pytest
from packaging.requirements import Requirement
from support import run, small

import evorc
from evorc import files, systems
from evorc.campaigns.axes import name_of
from evorc.executors import local, local_worker, ray_connection
from evorc.reservoirs import rig
from evorc.runs import lock, stored_study


@pytest.fixture
def windows(monkeypatch):
    """Only evorc is told so, since libraries would reach for Windows' own modules."""
    monkeypatch.setattr(systems, "sys", Mock(platform="win32"))


@pytest.mark.parametrize(
    ("word", "shown"),
    [
        (r"C:\runs\laser", r"C:\runs\laser"),
        (r"C:\My runs\it's", '"C:\\My runs\\it\'s"'),
        ("kind=ddn,seed=1", '"kind=ddn,seed=1"'),
        ("a&b\\", '"a&b\\\\"'),
        ("$it's", "'$it''s'"),
        ("", '""'),
    ],
)
def test_printed_commands_suit_windows_shells(windows, word, shown):
    assert systems.quoted(word) == shown


def test_workers_get_their_own_process_group_and_one_thread(windows, monkeypatch):
    monkeypatch.setattr(local.subprocess, "Popen", popen := Mock())
    monkeypatch.setattr(local.LocalPool, "_listen", lambda *_: None)
    local.LocalPool(None, 1)
    assert popen.call_args.args[0][-1] == str(os.getpid())
    assert popen.call_args.kwargs["creationflags"] == 0x200
    assert popen.call_args.kwargs["env"]["VECLIB_MAXIMUM_THREADS"] == "1"


def test_a_worker_ends_with_a_driver_that_is_not_its_parent(windows, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as driver:
        monkeypatch.setattr(local_worker, "os", system := Mock())
        watch = threading.Thread(target=local_worker._end_with, args=(driver.pid,), daemon=True)
        watch.start()
        watch.join(0.1)
        system._exit.assert_not_called()
        driver.kill()
        watch.join(10)
    system._exit.assert_called_once()


def test_a_driver_is_only_killed_if_it_cannot_be_asked(windows):
    child = Mock(**{"poll.return_value": None, "send_signal.side_effect": [None, OSError]})
    systems.ask_to_stop(child)
    child.terminate.assert_not_called()
    systems.ask_to_stop(child)
    child.terminate.assert_called_once()


def test_a_file_that_is_open_elsewhere_is_waited_for(windows, monkeypatch, tmp_path):
    refusals, replace = [2], Path.replace

    def refusing(self, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(systems, "time", Mock())
    files.write_text(tmp_path / "a.csv", "old")
    refusals[0] = 100
    with pytest.raises(PermissionError, match="close it there"):
        files.write_text(tmp_path / "a.csv", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_locks_hold_without_fcntl(windows, monkeypatch, tmp_path):
    filelock = pytest.importorskip("filelock")
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with lock.locked(tmp_path), pytest.raises(lock.InUse), lock.locked(tmp_path):
        pass
    assert not lock.is_locked(tmp_path)
    monkeypatch.setattr(rig.tempfile, "tempdir", str(tmp_path))
    with rig._turn(dict), pytest.raises(filelock.Timeout):
        filelock.FileLock(next(tmp_path.glob("evorc-rig-*"))).acquire(timeout=0)


def test_a_private_ray_finds_its_guard_on_windows(windows, monkeypatch, tmp_path):
    for name, value in ray_connection.private_environment(tmp_path).items():
        monkeypatch.setenv(name, value)
    assert Path(ntpath.expanduser("~/ray_bootstrap_config.yaml")).is_file()
    monkeypatch.setattr(ray_connection.tempfile, "tempdir", r"C:\Users\me\AppData\Local\Temp")
    assert ray_connection._short_temporary_folder().endswith("Temp")


@pytest.mark.parametrize("value", ["nul", "a:b*?", 'C:\\"x"|<y>', "end.", "end ", "x" * 300])
def test_members_folders_have_names_that_windows_takes(value):
    name = name_of({"task.file": value})
    assert PureWindowsPath(name).parts == (name,)
    assert not set(name) & set('<>:"|?*')
    assert name.startswith("file=")
    assert name[-1] not in ". "


def test_without_ray_the_option_is_refused_before_anything_is_written(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "ray", None)
    for vary in ((), ["seed=1:2"]):
        with pytest.raises(evorc.InputError, match="Ray is not installed"):
            run(small(), tmp_path / "run", ray="local", vary=vary)
    assert not (tmp_path / "run").exists()


def test_a_library_that_is_absent_has_no_version_recorded(monkeypatch):
    monkeypatch.setattr(stored_study, "_LIBRARIES", ("evorc-absent", "numpy"))
    assert set(stored_study.versions()) == {"evorc", "python", "numpy"}


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheels"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.14", True),
        ("linux", "x86_64", "3.15", False),
        ("darwin", "arm64", "3.13", True),
        ("darwin", "x86_64", "3.13", False),
        ("win32", "AMD64", "3.13", True),
        ("win32", "ARM64", "3.13", False),
    ],
)
def test_ray_is_required_only_where_it_has_wheels(system, machine, python, has_wheels):
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
    needs = map(Requirement, project["project"]["dependencies"])
    marker = next(need.marker for need in needs if need.name == "ray")
    place = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert marker.evaluate(place) == has_wheels
