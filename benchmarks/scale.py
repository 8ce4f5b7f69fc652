"""How time and memory grow with the data's rows and with the log's length."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import at_most, fastest, row, targets

import numpy as np
import pandas as pd

import evorc
from evorc.evaluation.jobs import Evaluator, Score
from evorc.runs.directory import RunDirectory
from evorc.study.seeds import Draw, Purpose


def evaluate_file(path: str) -> dict[str, float]:
    task = {"kind": "series", "file": path, "target": "y", "inputs": ["u"]}
    started = time.perf_counter()
    study = evorc.load_study({"reservoir": {"kind": "ddn", "nodes": 300}, "task": task})
    reading, evaluator = time.perf_counter() - started, Evaluator(study)
    evaluator.warm_up()
    outcome = evaluator(Score(study.space.start(), Draw(Purpose.SEARCH)))
    assert outcome.failure is None, outcome.failure
    return {"reading": reading, "evaluation": outcome.seconds}


def check_file(path: str) -> dict[str, float]:
    evorc.check({"reservoir": {"kind": "ddn"}, "task": {"kind": "series", "file": path}})
    return {}


def report_run(path: str) -> dict[str, float]:
    started = time.perf_counter()
    evorc.analysis.write_report(path, f"{path}.html")
    return {"report": time.perf_counter() - started}


def in_new_process(function: str, path: Path) -> dict[str, float]:
    return json.loads(subprocess.check_output([sys.executable, __file__, function, str(path)]))


def lengthened_run(path: Path, generations: int) -> Path:
    """A real run of the whole genotype, whose two generations are logged over and over."""
    study = {"reservoir": {"kind": "ddn", "nodes": 50}, "task": {"kind": "narma"}}
    run = evorc.run_study(study | {"search": {"generations": 2}}, path, progress=False)
    directory, records = RunDirectory(path), list(run.records())
    for number in range(generations):
        directory.write_generation(records[number % 2].model_copy(update={"generation": number}))
    directory.write_champion(run.stored_champion.model_copy(update={"generations": generations}))
    return path


def main(folder: Path) -> None:
    targets()
    results = []
    for rows in (100_000, 1_000_000):
        u = np.random.default_rng(0).random(rows)
        pd.DataFrame({"u": u, "y": u * np.roll(u, 3)}).to_csv(folder / "data.csv", index=False)
        results.append(in_new_process("evaluate_file", folder / "data.csv"))
    small, large = results
    for part in ("reading", "evaluation"):
        at_most(
            f"Time for {part}, 1,000,000 rows ({large[part]:.1f} s) over 100,000",
            large[part] / small[part],
            12,
        )
    at_most("Peak memory with 1,000,000 rows and 300 nodes, GB", large["GB"], 1)
    with (folder / "column.csv").open("w") as file:
        for seed in range(50):
            np.savetxt(file, np.random.default_rng(seed).standard_normal(100_000), "%.6f")
    peak = in_new_process("check_file", folder / "column.csv")["GB"]
    at_most("Peak memory of `check` on 5,000,000 rows of one column, GB", peak, 1)

    short, long = (lengthened_run(folder / str(n), n) for n in (200, 2000))
    # Ten loads against one, so that both are as exposed to the machine's slow spells.
    ten_short, one_long = fastest(
        lambda: [len(evorc.load_run(short).candidates) for _ in range(10)],
        lambda: len(evorc.load_run(long).candidates),
        rounds=3,
    )
    small, large = (in_new_process("report_run", path) for path in (short, long))
    row("Loading a run of 200 × 25, s", ten_short / 10, "about 1", "")
    at_most("Reporting it, s", small["report"], 30)
    at_most("2000 generations over 200: loading", 10 * one_long / ten_short, 12)
    for part, name in (("report", "report"), ("GB", "peak memory")):
        at_most(f"2000 generations over 200: {name}", large[part] / small[part], 12)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measured = globals()[sys.argv[1]](sys.argv[2])
        print(
            json.dumps(
                measured | {"GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9}
            )
        )
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(temporary))
