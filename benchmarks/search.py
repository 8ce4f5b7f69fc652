"""A whole search of a bundled study on one worker, with its test and baselines, in CPU seconds."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import checkout, header, row

import numpy as np


def search(source: Path, study: str, *sets: str) -> tuple[float, float]:
    """Its CPU seconds, and its champion's held-out mean."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "evorc", "run", study, "--out", out, "--workers", "1"]
        command += [f"--set={one}" for one in sets]
        environment = os.environ | {"PYTHONPATH": str(source.resolve())}
        subprocess.run(command, cwd=out, env=environment, check=True, capture_output=True)
        result = json.loads(Path(out, "champion.json").read_text())["held_out"]
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, result["mean"]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("study")
parser.add_argument("seeds", nargs="*", type=int, default=[1])
parser.add_argument("--against", type=checkout, help="an earlier checkout, which takes turns")
options = parser.parse_args()
sources = [Path(__file__).parent.parent, *filter(None, [options.against])]
for source in sources:
    search(source, options.study, "search.generations=1", "search.finalist_repeats=1")  # compiles
header("Seed", "s", "Held out", *["Earlier, s", "Held out", "Ratio"] * bool(options.against))


def show(name: int | str, values: list[float]) -> None:
    row(name, *values, *(values[0] / earlier for earlier in values[2:3]))


rows = []
for seed in options.seeds:
    rows.append([value for one in sources for value in search(one, options.study, f"seed={seed}")])
    show(seed, rows[-1])
show("mean", np.mean(rows, axis=0).tolist())
