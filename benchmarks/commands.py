"""The user's way from a file to a model, through evorc's commands, with the recipe untouched."""

import contextlib
import io
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from evorc.cli import app

SEEDS = (1, 2, 3)
#: Whether a script was asked to leave its searches out.
BASELINES_ALONE = "--baselines" in sys.argv
ARGUMENTS = [one for one in sys.argv[1:] if one != "--baselines"]


def evorc(*arguments: Any) -> str:
    """A command's standard output. It runs in this process, to save Python's start."""
    out = io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        app(list(map(str, arguments)), standalone_mode=False)
    return out.getvalue()


def initialised(folder: Path, data: Path, *options: Any) -> Path:
    folder.mkdir(exist_ok=True)
    evorc("init", folder / "study.toml", "--data", data, *options)
    return folder / "study.toml"


def trained(folder: Path, data: Path, *options: Any, workers: int | None = None) -> float:
    """Leave study.toml, run and model in `folder`, and return the seconds that it took.

    With one worker, those are CPU seconds.
    """
    clock = time.process_time if workers == 1 else time.perf_counter
    started, study = clock(), initialised(folder, data, *options)
    evorc("run", study, "--out", folder / "run", *(["--workers", workers] if workers else []))
    evorc("export", folder / "run", "--model", folder / "model", "--params", folder / "params")
    return clock() - started


def predicted(folder: Path, data: Path, *options: Any) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(evorc("predict", folder / "model", data, *options)))
