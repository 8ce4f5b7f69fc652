"""A whole evaluation: its time, that of reservoirpy, and where each family's time goes."""

import argparse
import cProfile
import os
import pstats
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from measuring import AVX2_ONLY, at_least, checkout, cpu_name, fastest, header, row, targets

import numpy as np
from reservoirpy.nodes import Reservoir, Ridge
from scipy import sparse

import evorc
from evorc import bundled
from evorc.evaluation.jobs import Evaluator, Score
from evorc.evaluation.without_search import resolve_params
from evorc.study.seeds import Draw, Purpose

DRAW = Draw(Purpose.FINAL)  # on all the data
ROUNDS = {"narma10-ddn": 25, "narma30-ddn": 12, "mackey-glass-ddn": 5, "fdcr-concurrent": 2}
#: For each line of a study, a champion and a purpose, the CPU time of two evaluations on one draw.
WORKER = """
import dataclasses, functools, json, sys, time
import evorc
try:
    from evorc.evaluation.jobs import Evaluator, Score
except ImportError:  # an earlier release
    from evorc.study.evaluation import Evaluator, Score
from evorc.study.seeds import Draw, Purpose

@functools.cache
def load(file):
    Evaluator(study := evorc.load_study(file)).warm_up()
    return study

for line in sys.stdin:
    file, champion, purpose = line.rstrip("\\n").split("\\t")
    study = dataclasses.replace(load(file))  # a new one, for which no data is kept
    params = study.space.complete(json.load(open(champion)) if champion else None)
    seconds = []
    for _ in range(2):
        started = time.process_time()
        outcome = Evaluator(study)(Score(params, Draw(Purpose[purpose])))
        seconds.append(time.process_time() - started)
    print(*seconds, outcome.score, flush=True)
"""
#: Each phase's functions, as (file, name). None of them calls another.
PHASES = {
    "drawing": [("networks.py", "untrained"), ("nodes.py", "_node"), ("force.py", "_untouched")],
    "simulation": [
        ("network.py", "_advance"),
        ("node.py", "_advance"),
        ("state_feedback.py", "_advance"),
    ],
    "Gram matrix": [("tiles.py", "_fill"), ("tiles.py", "_add_tile")],
    "deflation": [("deflation.py", "of_sample"), ("deflation.py", "_deflate")],
    "QR": [("tiles.py", "triangle")],
    "solving": [
        ("ridge.py", "_cholesky"),
        ("polynomial.py", "forward_select"),
    ],
    "BCM or filter": [("network.py", "adapt"), ("kalman.py", "learn")],
}
STUDIES = (
    *("narma10-ddn", "narma30-ddn", "narma30-esn", "mackey-glass-ddn", "mackey-glass-addn"),
    *("narma10-delay-node", "fdcr-concurrent", "aforce-nonlinear", "switching-regimes"),
)


def times(earlier: Path | None) -> None:
    """With an `earlier` checkout, both versions evaluate that one's studies, by turns."""
    sources = [Path(__file__).resolve().parent.parent, *filter(None, [earlier])]
    columns = ["ms", "first", "AVX2 only, ms", "first"]
    print(f"\n{cpu_name()}")
    header(
        "Study",
        "At",
        *columns,
        *["Over the earlier", "first", "AVX2 only", "first"] * bool(earlier),
    )
    with ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-Pc", WORKER],
                    env=os.environ | cpu | {"PYTHONPATH": str(source)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for source in sources
            for cpu in ({}, AVX2_ONLY)
        ]
        for name, rounds in ROUNDS.items():
            for point, line in points(sources[-1] / "studies", name).items():
                results = np.array([[ask(one, line) for one in workers] for _ in range(rounds)])
                first, later, score = results.min(axis=0).T
                if not np.allclose(score, score[0], rtol=0.02):
                    sys.exit(f"The scores differ on {name} at its {point}: {score}.")
                own, *theirs = np.column_stack([later, first]).reshape(len(sources), -1)
                row(name, point, *(1e3 * own), *(one for other in theirs for one in own / other))


def points(studies: Path, name: str) -> dict[str, str]:
    """A worker's lines, for a search's first generation and for its end."""
    file, champion = studies / f"{name}.toml", studies / "champions" / f"{name}.json"
    share = evorc.load_study(file).data_share(Draw(Purpose.SEARCH))
    lines = {"start" + f", 1/{1 / share:g} of the data" * (share < 1): f"{file}\t\tSEARCH"}
    return lines | ({"champion": f"{file}\t{champion}\tFINAL"} if champion.exists() else {})


def ask(worker: subprocess.Popen[str], line: str) -> list[float]:
    """The time of an evaluation that has yet to make its data, that of the next, and the score."""
    print(line, file=worker.stdin, flush=True)
    return [float(value) for value in worker.stdout.readline().split()]


def in_reservoirpy(study: evorc.Study, form: type) -> float:
    """The same data and the same network, with reservoirpy's simulation and readout."""
    data, network = study.problem(DRAW).data, study.reservoir(study.space.start(), DRAW)
    (train,), (scored,) = data.train, data.score
    reservoir = Reservoir(
        W=form(network.weights),
        Win=np.array(network.input_weights),
        bias=np.array(network.bias),
        lr=np.array(network.leak),
    )
    readout = Ridge(ridge=1e-7).fit(
        reservoir.run(train.inputs), train.targets, warmup=train.washout
    )
    error = (readout.run(reservoir.run(scored.inputs)) - scored.targets)[:, scored.washout :]
    return float(np.sqrt((error**2).mean()) / scored.targets[:, scored.washout :].std())


def compare() -> None:
    targets()
    for name in ("narma10-esn", "narma30-esn"):
        study = evorc.load_study(name)
        ours = partial(Evaluator(study), Score(study.space.start(), DRAW))
        own, *peers = fastest(
            ours, *(partial(in_reservoirpy, study, form) for form in (np.array, sparse.csr_array))
        )
        # The peer's function makes the data twice, and ours has kept it.
        extra = 2 * fastest(partial(study.problem, DRAW))[0]
        at_least(
            f"A whole {name} evaluation: speed over reservoirpy", (min(peers) - extra) / own, 8
        )


def profile() -> None:
    header("Study", "ms", *(f"{phase} %" for phase in PHASES), "the rest %")
    for name in STUDIES:
        study = evorc.load_study(name)
        champion = bundled.CHAMPIONS / f"{name}.json"
        params = resolve_params(study, champion if champion.exists() else None)
        evaluate = partial(Evaluator(study), Score(params, DRAW))
        seconds = fastest(evaluate, rounds=3)[0]
        profiler = cProfile.Profile()
        profiler.runcall(evaluate)
        stats = pstats.Stats(profiler)

        def share(functions: list[tuple[str, str]], stats: pstats.Stats = stats) -> int:
            own = 0.0
            for (file, _, function), (_, _, alone, within, _) in stats.stats.items():
                if (file.rpartition("/")[2], function) in functions:
                    # The QR pulls its rows from the simulation.
                    own += alone if function == "triangle" else within
            return round(100 * own / stats.total_tt)

        shares = [share(functions) for functions in PHASES.values()]
        row(name, seconds * 1e3, *shares, 100 - sum(shares))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=checkout, help="an earlier checkout, to time by turns")
    times(parser.parse_args().against)
    compare()
    profile()
