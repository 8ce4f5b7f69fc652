"""Small studies, and ways to drive the command line."""

import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import numpy as np

import evorc
from evorc.errors import advising_the_shell, advising_without_study

PLUGINS = Path(__file__).parent / "plugins"
NARMA = {"kind": "narma", "train": 600, "validation": 300, "washout": 40}


def small(reservoir=None, task=None, **search):
    return {
        "name": "small",
        "seed": 0,
        "reservoir": reservoir or {"kind": "ddn", "nodes": 14, "clusters": 2},
        "task": dict(task or NARMA),
        "search": {"population": 6, "generations": 4, "repeats": 2, "finalists": 2}
        | {"finalist_repeats": 2}
        | search,
        "capacity": {"max_lag": 20, "steps": 800},
    }


def run(study, out, **options):
    return evorc.run_study(study, out, **{"workers": 1, "progress": False} | options)


def resume(out, **options):
    return evorc.resume_study(out, **{"workers": 1, "progress": False} | options)


def log_of(directory):
    """Everything that a run logs, but for times and mishaps."""
    opened = evorc.load_run(directory)
    return [
        [(one.genotype, one.scores) for one in record.candidates]
        + [record.optimizer, record.capacity and record.capacity.mc]
        for record in opened.records()
    ]


def save_study(path, study):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
        return json.dumps(value)

    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in study.items()))
    return path


def faulty(tmp_path, search=None, **reservoir):
    shutil.copy(PLUGINS / "faulty.py", tmp_path)
    study = small({"kind": "faulty:Faulty"} | reservoir, **search or {})
    return save_study(tmp_path / "study.toml", study)


def start(*arguments, prefix=(), **options):
    options["env"] = os.environ | options.get("env", {})
    return subprocess.Popen(
        [*prefix, sys.executable, "-m", "evorc", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def cli(*arguments, status=0, **options):
    process = start(*arguments, **options)
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out, err


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def generations_in(directory):
    return len(list(Path(directory).glob("generations/*.json")))


def alive(processes):
    import psutil

    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(runs, processes))


def wave(steps, seed=0):
    """A smooth signal with an offset, which a linear model cannot continue exactly."""
    t = np.arange(steps)
    noise = np.random.default_rng(seed).normal(0, 0.01, steps)
    return 50 + 8 * np.sin(0.3 * t) ** 3 + 3 * np.sin(0.113 * t) + noise


def series(data, **settings):
    return small(task={"kind": "series", "file": data} | settings, generations=2)


def steps_of(data, columns=("y",), sequence=None, **options):
    """Each sequence's values as the reader gives them, and its warnings."""
    from evorc.data.recordings import recordings
    from evorc.data.tables.options import ReadOptions, Request
    from evorc.data.tables.reader import open_table

    asked = [*columns, *filter(None, [sequence])]
    table = open_table(data, Request(asked, ReadOptions(**options)))
    numeric = [k for column in columns for k in table.find_all(column)]
    found = recordings(table, numeric, {}, sequence and table.find(sequence))
    return [one.values.squeeze() for one in found], table.warnings


@contextmanager
def in_shell_terms():
    """Messages are worded as `init` and `predict` word them."""
    with advising_the_shell(), advising_without_study():
        yield


def offered(message):
    """Each remedy in a command's message, as the words that a user would paste."""
    return [shlex.split(options) for options in re.findall(r"pass `(--.*?)`", str(message))]


def advised(message):
    """The settings of the first remedy on each line of a message, as a user would copy them."""
    from evorc.study.loading import assignment

    setting = r"""task\.\w+ = (?:"[^"]*"|\[[^]]*]|[\w-]+)"""
    pasted = []
    for line in str(message).split("\n"):
        if options := offered(line):
            pasted += options[0][1::2]
        elif found := re.search(rf"{setting}( and {setting})*", line):
            pasted += re.findall(setting, found[0])
    return {key.removeprefix("task."): value for key, value in map(assignment, pasted)}


def command(*arguments):
    """Its standard output. It runs in this process, and an error is raised as it is."""
    from evorc.cli import app

    with redirect_stdout(io.StringIO()) as out:
        app(list(map(str, arguments)), standalone_mode=False)
    return out.getvalue()
