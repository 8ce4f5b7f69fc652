"""The baselines of studies, without any search.

Usage: simple_models.py [--against CHECKOUT] [--rounds N] STUDY ... [KEY=VALUE ...]

They are tuned and scored just as at the end of a run. With a checkout of another version, the two
take turns in new processes, so that the first round may include compiling.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from measuring import checkout, header, row

import evorc
from evorc.arrays import keep_freed_memory
from evorc.evaluation.held_out import held_out_baselines
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.steps import complete


def baselines(study: Any, *settings: str) -> dict[str, dict[str, Any]]:
    """As a held-out result has them."""
    loaded = evorc.load_study(study, overrides=settings)
    evaluate = Evaluator(loaded)
    return complete(held_out_baselines(loaded, loaded.test_draws), lambda jobs: map(evaluate, jobs))


def timed(study: str, settings: list[str]) -> tuple[float, dict[str, dict[str, Any]]]:
    keep_freed_memory()  # as a worker does
    started = time.process_time()
    found = baselines(study, *settings)
    return time.process_time() - started, found


def timed_in(source: Path, study: str, settings: list[str]) -> Any:
    command = [sys.executable, __file__, "--json", study, *settings]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output(command, env=environment))


def compare(studies: list[str], settings: list[str], other: Path, rounds: int) -> None:
    header("Least CPU seconds", "Here", "There", "Ratio", "Same settings", "Scores differ by")
    sources = Path(__file__).resolve().parent.parent, other
    for study in studies:
        turns = [[timed_in(one, study, settings) for one in sources] for _ in range(rounds)]
        (here, ours), (there, theirs) = (
            min(own, key=lambda turn: turn[0]) for own in zip(*turns, strict=True)
        )
        pairs = [(one, theirs[kind]) for kind, one in ours.items() if kind in theirs]
        same = all(a["model"] == b["model"] for a, b in pairs)
        gaps = [abs((a["mean"] or 0) / b["mean"] - 1) for a, b in pairs if b["mean"]]
        row(study, here, there, here / there, "yes" if same else "NO", max(gaps, default=0.0))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", type=checkout)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("words", nargs="+", metavar="STUDY or KEY=VALUE")
    options = parser.parse_args()
    settings = [one for one in options.words if "=" in one]
    studies = [one for one in options.words if one not in settings]
    if options.json:
        print(json.dumps(timed(studies[0], settings)))
    elif options.against:
        compare(studies, settings, options.against, options.rounds)
    else:
        header("Study", "Baseline", "Setting", "Mean", "Deviation", "Failed", "CPU seconds of all")
        for study in studies:
            seconds, found = timed(study, settings)
            for kind, one in found.items():
                row(study, kind, *(one[key] for key in ("model", "mean", "std", "failed")), seconds)


if __name__ == "__main__":
    main()
