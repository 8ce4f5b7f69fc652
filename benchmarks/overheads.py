"""What short commands cost. Usage: overheads.py [--against CHECKOUT] [--rounds N] [COMMAND...]

Each is a new process with one worker, and its time is the CPU time of all that it starts. With a
checkout of another version, the two take turns, and each reads what it wrote itself.
"""

import argparse
import itertools
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from measuring import header, row

import numpy as np

SMALL_RUN = ["narma10-ddn", "--workers=1", "--set=search.population=16"]
SMALL_RUN += ["--set=search.generations=4"]
FOUR_RUNS = ["--vary=reservoir.kind=ddn,esn", "--vary=reservoir.nodes=40,50"]


class Version:
    """One checkout. Each method that is named in `MEASURES` returns CPU seconds."""

    def __init__(self, source: Path, folder: Path) -> None:
        self._source, self._folder, self._numbers = source.resolve(), folder, itertools.count()
        folder.mkdir()
        self.evorc("run", *SMALL_RUN, "--out=done")  # fills the compile cache
        self.evorc("export", "done", "--model=model")
        rng = np.random.default_rng(0)
        np.savetxt(folder / "rows.csv", rng.uniform(0, 0.5, 500))

    def evorc(self, *arguments: Any) -> float:
        environment = os.environ | {"PYTHONPATH": str(self._source)}
        environment["EVORC_CACHE_DIR"] = str(self._folder / "cache")
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, "-m", "evorc", *map(str, arguments)]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        ended = subprocess.run(command, cwd=self._folder, env=environment, capture_output=True)
        assert ended.returncode == 0, ended.stderr.decode()
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    def _new_name(self) -> str:
        return f"out-{next(self._numbers)}"

    def run(self) -> float:
        return self.evorc("run", *SMALL_RUN, "--out", self._new_name())

    def campaign(self) -> float:
        return self.evorc("run", *SMALL_RUN, *FOUR_RUNS, "--out", self._new_name())

    def report(self) -> float:
        self._reported = self._new_name()
        shutil.copytree(self._folder / "done", self._folder / self._reported)
        return self.evorc("report", self._reported, "--out", f"{self._new_name()}.html")

    def again(self) -> float:
        if not hasattr(self, "_reported"):
            self.report()
        return self.evorc("report", self._reported, "--out", f"{self._new_name()}.html")

    def predict(self) -> float:
        return self.evorc("predict", "model", "rows.csv")

    def status(self) -> float:
        return self.evorc("status", "done")

    def ask(self) -> float:
        if not (self._folder / "told").exists():
            self.evorc("ask", "told", "--study=narma10-ddn")
        return self.evorc("ask", "told")

    def tell(self) -> float:
        self.ask()
        rng = np.random.default_rng(next(self._numbers))
        np.savetxt(self._folder / "scores.csv", rng.random(40))
        return self.evorc("tell", "told", "--scores=scores.csv")


MEASURES = {
    "run": "`run`, 64 evaluations of narma10-ddn",
    "campaign": "a campaign of four such runs on the same data",
    "report": "that run's first `report`",
    "again": "its second",
    "predict": "`predict` on 500 rows",
    "ask": "`ask`",
    "tell": "`tell`",
    "status": "`status`",
}


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("commands", nargs="*", help=f"Of {', '.join(MEASURES)}. Default: all.")
    options = parser.parse_args()
    sources = [Path(__file__).parent.parent, *filter(None, [options.against])]
    versions = [Version(source, folder / str(k)) for k, source in enumerate(sources)]
    header("Least CPU seconds", "Here", *["There", "Ratio"] * bool(options.against))
    for name in options.commands or MEASURES:
        turns = [[getattr(one, name)() for one in versions] for _ in range(options.rounds)]
        here, *there = np.min(turns, axis=0).tolist()
        row(MEASURES[name], here, *there, *(here / seconds for seconds in there))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
