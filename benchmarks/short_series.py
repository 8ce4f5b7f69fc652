"""One step ahead on short series, against the best of the simple baselines on the test part.

Usage: short_series.py FILE.csv ... [--baselines] [KEY=VALUE ...]

A file's last column is the series; a column called id parts it into sequences.
"""

import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from measuring import header, row

import numpy as np
import pandas as pd
from commands import ARGUMENTS, BASELINES_ALONE, SEEDS, evorc, initialised, trained
from simple_models import baselines


def options(file: Path, *settings: str) -> list[str]:
    names = list(pd.read_csv(file, nrows=0))
    sets = [*["task.sequence=id"] * ("id" in names), *settings]
    return ["--target", names[-1], *(part for one in sets for part in ("--set", one))]


def held_out(file: Path, settings: list[str]) -> list[dict]:
    results = []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            trained(Path(folder), file, *options(file, f"seed={seed}", *settings), workers=1)
            results.append(json.loads(evorc("status", Path(folder, "run"), "--json"))["held_out"])
    return results


def baselines_alone(files: list[Path], settings: list[str]) -> None:
    header("Series", "Baseline", "NRMSE")
    for file in files:
        with tempfile.TemporaryDirectory() as folder:
            found = baselines(initialised(Path(folder), file, *options(file, *settings)))
        for kind, one in found.items():
            row(file.stem, f"{kind}: {one['model']}", one["mean"])


def main() -> None:
    files = [Path(one) for one in ARGUMENTS if "=" not in one]
    settings, ratios, covered = [one for one in ARGUMENTS if "=" in one], [], []
    if BASELINES_ALONE:
        baselines_alone(files, settings)
        return
    header("Series", "Rows", "NRMSE", "Best baseline", "Ratio by seed", "In the 90% interval")
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(held_out, settings=settings), files)
        for file, results in zip(files, found, strict=True):
            simple = {kind: one["mean"] or np.inf for kind, one in results[0]["baselines"].items()}
            best = min(simple, key=simple.get)
            scores = np.array([result["mean"] for result in results])
            ratios.append(scores / simple[best])
            covered.append(np.mean([result["coverage"] for result in results]))
            row(
                file.stem,
                len(pd.read_csv(file)),
                float(scores.mean()),
                f"{simple[best]:.3g}, {best}",
                ", ".join(f"{ratio:.2f}" for ratio in ratios[-1]),
                f"{covered[-1]:.0%}",
            )
    summary = f"geometric mean {np.exp(np.log(ratios).mean()):.2f}, largest {np.max(ratios):.2f}"
    row("All", "", "", "", summary, f"{np.mean(covered):.0%}")


if __name__ == "__main__":
    main()
