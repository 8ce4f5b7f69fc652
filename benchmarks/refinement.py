"""What refinement reaches on NARMA, and what evolution and moving delays add to it.

Usage: refinement.py [CASE ...] [--seeds 1 2 3]. One worker does everything, so seconds are CPU's.
With --gradient, it only times one gradient against an ordinary run.
"""

import argparse
import math
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from measuring import at_most, fastest, header, row, targets

import numpy as np

import evorc
from evorc.evaluation.held_out import refined_held_out
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.refining import Descend, folds, goal_for
from evorc.evaluation.steps import complete
from evorc.refinement.loss import Loss
from evorc.refinement.record import RefinementRecord
from evorc.search import refining

STUDY = "narma10-ddn-refined"
CASES: dict[str, dict[str, Any]] = {
    "50-nodes": {},
    "10-nodes": {"reservoir.nodes": 10, "refine.steps": 800},
    "narma30": {"reservoir.nodes": 30, "task.order": 30, "refine.steps": 800},
    "drift": {"reservoir.drift": 0.02, "refine.steps": 240},
}
#: For the cost of a gradient. Each is drawn at its start point.
TIMED: dict[str, tuple[str, dict[str, Any]]] = {
    STUDY: (STUDY, {}),
    "the same with 10 nodes": (STUDY, CASES["10-nodes"]),
    "the same with 200 nodes": (STUDY, {"reservoir.nodes": 200}),
    "an ESN of 50 nodes": ("narma10-esn-noisy", {}),
    "a delay node": ("narma10-delay-node-noisy", {}),
}


def gradient_cost(name: str, overrides: dict[str, Any], blur: float = 0.0) -> list[float]:
    """The seconds of the exact reservoir's `run`, and of the loss with its readout and gradient."""
    study = evorc.load_study(name, overrides)
    start = refining.beginnings(study, study.space.start())[0].run(study).values["start"]
    data, design = study.problem(folds(study)[0]).data, start.designs[0]
    loss = Loss(design, goal_for(study, data, start.penalty), np.random.default_rng(0), blur)
    (batch,), step = data.train, np.zeros(loss.size)
    both = lambda: design.reservoir.run(batch.inputs), lambda: loss(step)
    return fastest(*both, rounds=15, clock=time.process_time)


def refined(study: Any, params: Any, **settings: Any) -> tuple[float, float]:
    """The held-out mean of `params` once they are refined, and the seconds that this took."""
    study = replace(study, refine=study.refine.model_copy(update=settings))
    evaluator, record, started = Evaluator(study), RefinementRecord(), time.process_time()

    def steps() -> Any:
        yield from refining.descend(study, params, record, lambda _: None)
        yield from refining.conclude(study, params, record)
        return (yield from refined_held_out(study, record.members, None, study.test_draws))

    result = complete(steps(), lambda jobs: map(evaluator, jobs))
    return result["mean"], time.process_time() - started


def unevolved(study: Any, seconds: float) -> tuple[float, float]:
    """The start point, with as many more starts as fit into the time of a whole run."""
    start = study.space.start()
    evaluator, begin = Evaluator(study), refining.beginnings(study, start)[0]
    drawn, started = evaluator(begin).values["start"], time.process_time()
    rounds = refining.rounds_of(study, drawn)
    for one in (rounds[0], rounds[-1]):
        evaluator(Descend(drawn, 0, one))
    each = (time.process_time() - started) / 2 * len(rounds)
    return refined(study, start, starts=max(math.ceil(seconds / each), study.refine.starts))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", default=list(CASES))
parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
parser.add_argument("--ablate", action="store_true", help="also without delays, and unevolved")
parser.add_argument("--gradient", action="store_true", help="only the cost of a gradient")
asked = parser.parse_args()
if asked.gradient:
    header("Reservoir", "Run, ms", "Gradient, ms", "Ratio")
    ratios = {}
    for name, case in TIMED.items():
        forward, gradient = gradient_cost(*case)
        ratios[name] = gradient / forward
        row(name, 1e3 * forward, 1e3 * gradient, ratios[name])
    forward, gradient = gradient_cost(STUDY, {}, blur=1.0)  # which doubles the edges
    row(f"{STUDY}, while delays move", 1e3 * forward, 1e3 * gradient, gradient / forward)
    targets()
    for name, ratio in ratios.items():
        at_most(f"a gradient over a run, {name}", ratio, 4)
    sys.exit()
more = ["Delays fixed", "Seconds", "Start point", "Seconds"] * asked.ablate
header("Case", "Seed", "Evolved", "Refined", "Its median", "Seconds", *more)
for case in asked.cases:
    rows = []
    for seed in asked.seeds:
        with tempfile.TemporaryDirectory() as folder:
            started, overrides = time.process_time(), CASES[case] | {"seed": seed}
            run = evorc.run_study(
                STUDY, Path(folder, "run"), overrides=overrides, workers=1, progress=False
            )
            seconds, study, result = time.process_time() - started, run.study, run.held_out
            after = result["refined"]
            rows.append([result["mean"], after["mean"], after["median"], seconds])
            if asked.ablate:
                rows[-1] += refined(study, run.champion, parts=["inputs", "weights"])
                rows[-1] += unevolved(study, seconds)
            row(case, seed, *rows[-1])
    row(case, "mean", *np.mean(rows, axis=0).tolist())
