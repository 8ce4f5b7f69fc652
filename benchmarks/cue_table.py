"""The persistent-memory experiments over ten masks, with and without trained feedback.

Given run directories, it compares their start points with their champions.
"""

import sys
from typing import Any

from measuring import header, row, scores

import numpy as np

import evorc

MASKS = 10
#: A mask fails if it diverges, or if an output that a good mask gets right falls below this.
FAILING = 0.9


def describe(label: str, study: evorc.Study, params: Any = None) -> None:
    outcomes = scores(study, MASKS, params=params)
    outputs = np.array([one.values["outputs"] for one in outcomes if one.failure is None])
    reachable = [name != "power" for name in study.columns.outputs]
    good = int((outputs[:, reachable].min(axis=1) >= FAILING).sum())
    each = ", ".join(
        f"{name} {value:.3f}"
        for name, value in zip(study.columns.outputs, outputs.mean(axis=0), strict=True)
    )
    row(study.name, label, f"{outputs.mean():.3f}", each, MASKS - len(outputs), len(outputs) - good)


def main() -> None:
    header(
        "Study", "Setting", "Correlation", "By output", "Masks diverged", f"Masks below {FAILING}"
    )
    for directory in sys.argv[1:]:
        run = evorc.load_run(directory)
        describe("start", run.study)
        describe("evolved", run.study, run.champion)
    for name in () if sys.argv[1:] else ("fdcr-switch", "fdcr-concurrent", "fdcr-ramp"):
        describe("start", evorc.load_study(name))
        describe("no feedback", evorc.load_study(name, ["reservoir.trained_feedback=false"]))


if __name__ == "__main__":
    main()
