"""A whole search of a bundled study on one worker, with its test and baselines, in CPU seconds."""

import argparse
import json
import os
import resource
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, CalledProcessError

from measuring import checkout, header, row

import numpy as np
import psutil

_TURN_SECONDS = 0.5


class Search:
    """A process that runs only during its turns."""

    def __init__(self, source: Path, out: Path, study: str, sets: Sequence[str]) -> None:
        command = [sys.executable, "-Pm", "evorc", "run", study, "--out", str(out), "--workers=1"]
        command += [f"--set={one}" for one in sets]
        environment = os.environ | {"PYTHONPATH": str(source.resolve())}
        self.out, self.seconds, self.turns = out, 0.0, 0
        self.process = psutil.Popen(command, env=environment, stdout=DEVNULL, stderr=DEVNULL)
        self.process.suspend()

    def progress(self) -> tuple[int, int]:
        return len(list(self.out.glob("generations/*.json"))), self.turns

    def take_turn(self) -> None:
        before, self.turns = _ended_children_seconds(), self.turns + 1
        self.process.resume()
        try:
            if self.process.wait(_TURN_SECONDS):
                raise CalledProcessError(self.process.returncode, self.process.args)
            self.seconds = _ended_children_seconds() - before
        except psutil.TimeoutExpired:
            self.process.suspend()


def _ended_children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def searches(sources: list[Path], study: str, *sets: str) -> list[float]:
    """Each one's CPU seconds, and its champion's held-out mean.

    The one that lags goes on, so that a slow spell of the machine hits the same generations.
    """
    with tempfile.TemporaryDirectory() as folder:
        each = [Search(one, Path(folder, str(k)), study, sets) for k, one in enumerate(sources)]
        try:
            while going := [one for one in each if not one.seconds]:
                min(going, key=Search.progress).take_turn()
        finally:
            for one in each:
                with suppress(psutil.NoSuchProcess):
                    one.process.kill()
        tested = [json.loads((one.out / "champion.json").read_text())["held_out"] for one in each]
    pairs = zip(each, tested, strict=True)
    return [value for one, result in pairs for value in (one.seconds, result["mean"])]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("study")
parser.add_argument("seeds", nargs="*", type=int, default=[1])
parser.add_argument("--against", type=checkout, help="an earlier checkout, which takes turns")
options = parser.parse_args()
sources = [Path(__file__).parent.parent, *filter(None, [options.against])]
searches(sources, options.study, "search.generations=2", "search.finalist_repeats=1")  # compiles
header("Seed", "s", "Held out", *["Earlier, s", "Held out", "Ratio"] * bool(options.against))


def show(name: int | str, values: list[float]) -> None:
    row(name, *values, *(values[0] / earlier for earlier in values[2:3]))


rows = []
for seed in options.seeds:
    rows.append(searches(sources, options.study, f"seed={seed}"))
    show(seed, rows[-1])
show("mean", np.mean(rows, axis=0).tolist())
