"""Read a run's log only once for the reports that compare it, until it changes."""

import base64
import json
from contextlib import suppress
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evorc.analysis.caching import remember
from evorc.analysis.curves import steady
from evorc.analysis.importance import Explained, explained
from evorc.analysis.memory import LoggedCapacity, logged_capacity
from evorc.exports.kept_pages import NO_CACHE, Kept, this_program
from evorc.search.run import Run


class _Summary(NamedTuple):
    """All that a comparison's figures need of a log."""

    curves: pd.DataFrame
    capacity: LoggedCapacity | None
    genes: Explained | None


class LogReader:
    """Keeps summaries in the user's cache, and for a watcher also in memory.

    A damaged log is read each time, since its fault may pass and must be told.
    """

    def __init__(self) -> None:
        self._known: dict[Path, tuple[Any, _Summary]] = {}

    def read(self, run: Run) -> None:
        """After this, `steady`, `logged_capacity` and `explained` need no table of the run."""
        stamp = _stamp(run)
        before, summary = self._known.get(run.path, (None, None))
        if summary is None or before != stamp:
            kept = None
            with suppress(*NO_CACHE):
                kept = Kept(run, "summary", (self._program, stamp)) if self._program else None
            texts = kept.read() if kept else None
            summary = _from_texts(texts) if texts else _summary_of(run)
            if not run.damaged and _stamp(run) == stamp:
                self._known[run.path] = stamp, summary
                if kept and not texts:
                    kept.write(_as_texts(summary))
        remember(steady, run, summary.curves)
        remember(explained, run, summary.genes)
        if summary.capacity:
            remember(logged_capacity, run, summary.capacity)

    @cached_property
    def _program(self) -> tuple[Any, ...] | None:
        return this_program()


def _stamp(run: Run) -> tuple[str, int]:
    """Any write to a file moves its ctime, which no tool can set back."""
    files: list[tuple[int, ...]] = []
    for number in run.logged:
        with suppress(OSError):
            one = run.path.joinpath(f"generations/{number:06d}.json").stat()
            files.append((number, one.st_ino, one.st_size, one.st_mtime_ns, one.st_ctime_ns))
    return run.manifest.model_dump_json(), hash((*run.logged, *files))


def _summary_of(run: Run) -> _Summary:
    """From a copy: the run's own tables may be older than its files, and would stay in memory."""
    run = copy(run)
    run.forget_tables()
    capacity = logged_capacity(run) if run.capacity.mc.notna().any() else None
    return _Summary(steady(run), capacity, explained(run))


def _as_texts(summary: _Summary) -> dict[str, str]:
    columns = {
        name: [str(cells.dtype), cells.astype(object).where(cells.notna(), None).tolist()]
        for name, cells in summary.curves.items()
    }
    texts = {"curves": json.dumps(columns)}
    if summary.capacity:
        both = np.array(summary.capacity, float)
        texts |= {
            "shape": json.dumps(both.shape),
            "capacity": base64.b64encode(both.tobytes()).decode(),
        }
    if summary.genes:
        texts["genes"] = json.dumps(
            [summary.genes.shares.to_dict(), summary.genes.by_luck.tolist()]
        )
    return texts


def _from_texts(texts: dict[str, str]) -> _Summary:
    columns, capacity, genes = json.loads(texts["curves"]), None, None
    curves = {name: pd.Series(cells, dtype=kind) for name, (kind, cells) in columns.items()}
    if "capacity" in texts:
        both = np.frombuffer(base64.b64decode(texts["capacity"])).reshape(
            json.loads(texts["shape"])
        )
        tables = (pd.DataFrame(one).rename_axis(index="generation", columns="lag") for one in both)
        capacity = LoggedCapacity(*tables)
    if "genes" in texts:
        shares, by_luck = json.loads(texts["genes"])
        genes = Explained(pd.Series(shares, name=0), np.array(by_luck))
    return _Summary(pd.DataFrame(curves), capacity, genes)
