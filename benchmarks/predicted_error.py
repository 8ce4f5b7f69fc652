"""Whether a task's expansion ranks networks as their true errors do.

Networks from all through a search differ so widely that any measure would rank them. So these come
from its end: the 50 candidates of its last generation, and the winners of its last 50.
"""

import sys
import tempfile

from measuring import header, row

import numpy as np
from scipy.stats import spearmanr

import evorc
from evorc.capacity.expansion import Expansion
from evorc.study.seeds import Draw, Purpose
from evorc.tasks.metrics import METRICS

NETWORKS, GENERATIONS = 50, 80
EXPANDED_STEPS, DRIVEN_STEPS, SCORED_STEPS = 20_000, 8000, 20_000


def errors(run: evorc.Run, task: Expansion, params: dict, number: int) -> list[float]:
    """One network's true NMSE, and three predictions. No two of the data sets share a step."""
    study, draw = run.study, Draw(Purpose.HELD_OUT, 0, number)
    problem = study.with_settings({"task.validation": SCORED_STEPS}).problem(Draw(Purpose.HELD_OUT))
    model = study.fit(params, draw, problem)
    true = model.score(problem.data, METRICS["nmse"]).item()
    washout = problem.data.train[0].washout
    u = draw.probe_rng(study.seed).uniform(0, 0.5, (4, washout + DRIVEN_STEPS // 4, 1))
    states = model.reservoir.run(u)
    held = evorc.information_capacity(u, states, 2, 64, washout).capacities
    reached = {term: share * held.get(term, 0) for term, share in task.shares.items()}
    linear = sum(share for term, share in reached.items() if len(term) == 1)
    return [true, task.predicted_nmse(u, states, washout), 1 - sum(reached.values()), 1 - linear]


def compare(name: str, seed: int) -> None:
    short = {"search.population": NETWORKS, "search.generations": GENERATIONS, "seed": seed}
    short |= {"search.growth": [], "search.finalists": 1, "search.finalist_repeats": 1}
    with tempfile.TemporaryDirectory() as out:
        overrides = short | {"capacity.enabled": False}
        run = evorc.run_study(name, out, overrides=overrides, workers=1, progress=False)
        data = run.study.with_settings({"task.train": EXPANDED_STEPS}).sample.data.train[0]
        task = evorc.task_expansion(data.inputs, data.targets, washout=data.washout)
        chosen = {
            "last generation": [run.params(GENERATIONS - 1, k) for k in range(NETWORKS)],
            "winners": [run.params(GENERATIONS - 1 - k) for k in range(NETWORKS)],
        }
        for which, networks in chosen.items():
            true, *predicted = np.array(
                [errors(run, task, params, k) for k, params in enumerate(networks)]
            ).T
            low, high = np.sqrt(np.percentile(true, [25, 75]))
            ranks = [float(spearmanr(true, one).statistic) for one in predicted]
            row(name, which, f"{low:.3f} to {high:.3f}", *ranks, "yes" if ranks[0] >= 0.9 else "NO")


def main() -> None:
    header(
        "Study",
        "50 networks",
        "Middle half of NRMSE",
        "Spearman: 1 - cᵀGc",
        "1 - Σ c² C",
        "the same, linear terms",
        "First ≥ 0.9",
    )
    for name in ("narma10-ddn", "narma30-ddn"):
        compare(name, seed=int(sys.argv[1]) if sys.argv[1:] else 1)


if __name__ == "__main__":
    main()
