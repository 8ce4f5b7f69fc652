"""The baselines of studies, without any search. Usage: simple_models.py STUDY ... [KEY=VALUE ...]

They are tuned and scored just as at the end of a run.
"""

import sys
import time
from typing import Any

from measuring import header, row

import evorc
from evorc.evaluation.held_out import held_out_baselines
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.steps import complete


def baselines(study: Any, *settings: str) -> dict[str, dict[str, Any]]:
    """As a held-out result has them."""
    loaded = evorc.load_study(study, overrides=settings)
    evaluate = Evaluator(loaded)
    return complete(held_out_baselines(loaded, loaded.test_draws), lambda jobs: map(evaluate, jobs))


def main() -> None:
    settings = [one for one in sys.argv[1:] if "=" in one]
    header("Study", "Baseline", "Setting", "Mean", "Deviation", "Failed", "CPU seconds of all")
    for study in (one for one in sys.argv[1:] if one not in settings):
        started = time.process_time()
        found = baselines(study, *settings)
        seconds = time.process_time() - started
        for kind, one in found.items():
            row(study, kind, *(one[key] for key in ("model", "mean", "std", "failed")), seconds)


if __name__ == "__main__":
    main()
