"""Throughput of local and Ray workers, the driver's serial share, and the workers' memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from measuring import at_least, at_most, header, row, targets

import numpy as np
import psutil

import evorc
from evorc.evaluation.jobs import Evaluator, Outcome
from evorc.evaluation.steps import complete
from evorc.runs.stored_study import create_run
from evorc.search.loop import SearchLoop
from evorc.search.progress import Progress

PAPER = {"search.population": 25, "search.repeats": 5, "search.growth": []}
BRIEF = PAPER | {"search.finalists": 1, "search.finalist_repeats": 1}


def generation_seconds(**compute: Any) -> float:
    """The same generations each time, less the first, in which the workers start."""
    with tempfile.TemporaryDirectory() as out:
        overrides = BRIEF | {"search.generations": 5}
        run = evorc.run_study("narma30-ddn", out, overrides=overrides, progress=False, **compute)
        return float(run.generations.seconds[1:].mean())


def serial_seconds(population: int) -> float:
    """The driver's own time for a generation, with workers that answer at once."""
    study = evorc.load_study("narma30-ddn", PAPER | {"search.population": population})
    rng, evaluator = np.random.default_rng(0), Evaluator(study)
    answers: dict[type, Outcome] = {}

    def evaluate(jobs: Any) -> Any:
        for job in jobs:
            known = answers.get(type(job)) or answers.setdefault(type(job), evaluator(job))
            yield Outcome(rng.random(), dict(known.values))

    seconds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as out:
            directory = create_run(study, Path(out))
            loop = SearchLoop(study, directory, Progress(directory.manifest.metric, 20, False))
            started = time.perf_counter()
            complete(loop.run(20, False), evaluate)
            seconds.append((time.perf_counter() - started) / 20)
    return min(seconds)


def memory(study: str, generations: int, *sets: str) -> list[tuple[int, int, int]]:
    """Samples of (generations done, the driver's bytes, the largest worker's bytes)."""
    samples = []
    with tempfile.TemporaryDirectory() as out:
        sets += (
            f"search.generations={generations}",
            "search.finalists=1",
            "search.finalist_repeats=1",
        )
        command = [sys.executable, "-m", "evorc", "run", study, "--out", out, "--workers", "2"]
        command += [f"--set={one}" for one in sets]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            driver = psutil.Process(run.pid)
            while (
                done := len(list(Path(out).glob("generations/*.json")))
            ) < generations and run.poll() is None:
                workers = [child.memory_info().rss for child in driver.children()]
                samples.append((done, driver.memory_info().rss, max(workers, default=0)))
                time.sleep(0.05)
    return samples


def main() -> None:
    modes = ({"workers": 1}, {"workers": 2}, {"workers": 2, "ray": "local"})
    one, two, ray = np.min(
        [[generation_seconds(**mode) for mode in modes] for _ in range(2)], axis=0
    )
    targets()
    at_least("Two local workers over one, narma30-ddn", one / two, 1.7)
    at_least("Ray over local workers, narma30-ddn", two / ray, 0.9)
    peak = max(
        sample[2]
        for sample in memory(
            "mackey-glass-addn", 2, "search.genes.connectivity=1.0", "search.population=6"
        )
    )
    at_most("A fully connected mackey-glass-addn worker's memory, GB", peak / 1e9, 1)
    samples = np.array(memory("narma10-ddn", 200, "search.population=8", "search.growth=[]"))
    growth = samples[:, 1:].max(axis=0) / samples[samples[:, 0] <= 20, 1:].max(axis=0)
    at_most("Memory after 200 generations over that after 20, driver or worker", growth.max(), 1.1)

    header(
        "Cores", "Population × repeats", "Driver's ms per generation", "Serial share %", "Speed-up"
    )
    evaluation = one / 126
    for cores, population in ((2, 25), (125, 25), (1000, 25), (1000, 200)):
        serial, jobs = serial_seconds(population), 5 * population + 1
        total = serial + -(-jobs // cores) * evaluation if cores > 2 else two
        label = f"{cores} ({'projected' if cores > 2 else 'measured'})"
        row(
            label,
            f"{population} × 5",
            serial * 1e3,
            100 * serial / total,
            jobs * evaluation / total,
        )


if __name__ == "__main__":
    main()
