"""The protocol of nonlinearbenchmark.org: the RMSE of a free run, after some true outputs.

After the data's path, a script may be given seeds. It then runs only those, without the baselines
and on one worker, so that the seconds are CPU seconds.
"""

import json
import tempfile
from pathlib import Path

from measuring import header, row

import numpy as np
import pandas as pd
from commands import ARGUMENTS, BASELINES_ALONE, SEEDS, initialised, predicted, trained
from simple_models import baselines

from evorc import load_model

CHOSEN = [int(seed) for seed in ARGUMENTS[1:]]


def identify(
    train: pd.DataFrame, tests: dict[str, pd.DataFrame], unit: float, given: int = 50
) -> None:
    """The frames have the columns u and y."""
    header("Model", *tests, "Seconds")
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        train.to_csv(root / "train.csv", index=False)
        options = ["--target", "y", "--input", "u", "--set", "task.mode=simulate"]
        for seed in () if BASELINES_ALONE else CHOSEN or SEEDS:
            folder = root / str(seed)
            seconds = trained(
                folder,
                root / "train.csv",
                *options,
                "--set",
                f"seed={seed}",
                workers=1 if CHOSEN else None,
            )
            model = load_model(folder / "model")
            kind = "refined" if model.about.get("refined") else "evolved"
            name = f"seed {seed}: {kind}, {len(model.members)} × {model.reservoir.unwrapped.nodes}"
            row(name, *(unit * error(folder, test, given) for test in tests.values()), seconds)
        if CHOSEN:
            return
        files = [str(root / f"{name}.csv") for name in tests]
        for file, test in zip(files, tests.values(), strict=True):
            test.to_csv(file, index=False)
        # The baselines, tuned on the training record alone and run freely in the same way.
        study = initialised(root, root / "train.csv", *options)
        found = baselines(
            study,
            f"task.test_file={json.dumps(files)}",
            "task.metric=rmse",
            f"task.washout={given}",
        )
        for kind, one in found.items():
            scores = one.get("sequences", {"": one["mean"]}).values()
            shown = (unit * score if score else "failed" for score in scores)
            row(f"{kind}: {one['model']}", *shown, "")


def error(folder: Path, test: pd.DataFrame, given: int) -> float:
    true = test.y.to_numpy()
    hidden = test.assign(y=np.where(np.arange(len(test)) < given, true, np.nan))
    hidden.to_csv(folder / "test.csv", index=False)
    simulated = predicted(folder, folder / "test.csv").y.to_numpy()
    return float(np.sqrt(np.mean((simulated - true)[given:] ** 2)))
