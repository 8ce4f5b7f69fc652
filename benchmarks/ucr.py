"""The recipe's accuracy on the UCR and UEA archives (Dau et al. 2018, Bagnall et al. 2018).

Usage: ucr.py FOLDER [NAME...] [--parts]

FOLDER holds a NAME.npz for each set, with X_train (cases, steps, channels), y_train, X_test and
y_test. `init`, `run` and `export` get the training cases alone, and `predict` the test cases
without their labels. The CPU seconds are for all four. If FOLDER has a published.csv, with a
column `name` and one for each method, its accuracies stand beside evorc's.

--parts also scores the start point, that without recurrence, and the readout without neurons.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from commands import predicted, trained

import evorc
from evorc.evaluation.baseline_tuning import tuned_baselines
from evorc.evaluation.steps import complete
from evorc.evaluation.workers import Compute, evaluating
from evorc.modes.outputs import pooled
from evorc.study.seeds import Draw, Purpose

TASK = ("--input", "X", "--target", "y", "--set", "task.mode=classify")


def accuracies(file: Path, folder: Path, with_parts: bool) -> dict[str, float]:
    with np.load(file) as data:
        np.savez(folder / "train.npz", X=data["X_train"], y=data["y_train"])
        np.savez(folder / "test.npz", X=data["X_test"])
        cases, truth = data["X_test"].astype(float), data["y_test"].astype(str)
    started = time.process_time()
    trained(folder, folder / "train.npz", *TASK, workers=1)
    table = predicted(folder, folder / "test.npz", "--probabilities")
    seconds = time.process_time() - started
    right, run = table["class"].astype(str) == truth, evorc.load_run(folder / "run")
    found = {"evorc": right.mean(), "CPU s": seconds}
    found["confidence"] = table.filter(like="p(").max(axis=1).mean()
    found["start kept"] = float(run.champion == run.study.space.start())
    return found | (parts(run.study, cases, truth) if with_parts else {})


def parts(study: evorc.Study, cases: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Each is trained on all the training cases, and networks have the exported model's draws."""
    draw, start = Draw(Purpose.EXPORT), study.space.start()
    problem, inputs = study.problem(draw, part="all"), study.columns.scalers()[0].scaled(cases)
    split = [evorc.Batch(one, one) for one in np.array_split(inputs, 1 + len(inputs) // 64)]

    def accuracy(members: list) -> float:
        given = study.mode.answers(pooled(members, split).prediction, study.columns.outputs)
        return (given == truth).mean()

    found = {
        name: accuracy(study.fit(params, draw, problem, study.model.ensemble).members)
        for name, params in (("no search", start), ("no recurrence", start | {"weight_scale": 0}))
    }
    with evaluating(study, Compute(1)) as evaluate:
        for simple in complete(tuned_baselines(study), evaluate):
            found[simple.kind.value] = accuracy([simple.trainer(problem.data, study.mode)(None)])
    return found


source, *names = [one for one in sys.argv[1:] if one != "--parts"]
rows = {}
for name in names or sorted(file.stem for file in Path(source).glob("*.npz")):
    file = Path(source, f"{name}.npz")
    with tempfile.TemporaryDirectory() as scratch:
        rows[name] = {"channels": np.load(file)["X_train"].shape[2]}
        rows[name] |= accuracies(file, Path(scratch), "--parts" in sys.argv)
    print(name, *(f"{key} {value:.4g}," for key, value in rows[name].items()), flush=True)
results = pd.DataFrame(rows).T
if Path(source, "published.csv").exists():
    published = pd.read_csv(Path(source, "published.csv"), index_col="name")
    results = results.join(published.drop(columns="channels", errors="ignore"))
kinds = np.where(results.pop("channels") > 1, "multivariate", "univariate")
print(results.round(3).to_string(), results.groupby(kinds).mean().round(4).to_string(), sep="\n\n")
