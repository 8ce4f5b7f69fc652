"""Forecast 199 steps of each chaotic system from 1,000, and score by sMAPE.

Usage: dysts.py test_univariate_100.json.gz published_smape_100.csv
                [--every N] [--baselines] [--workers N] [KEY=VALUE ...]

The data and the published scores are Gilpin's (2021), at github.com/williamgilpin/dysts. The table
has a row for each system and a column for each model. Settings change the recipe, to see what its
parts are worth; use the train file for that.
"""

import argparse
import gzip
import json
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from measuring import header, row

import numpy as np
import pandas as pd
from commands import initialised, predicted, trained

import evorc
from evorc.evaluation.baseline_tuning import tuned_baselines, validation_draws
from evorc.evaluation.baselines import Baseline, lead_of
from evorc.evaluation.jobs import Evaluator, aggregate
from evorc.evaluation.steps import complete
from evorc.models.model import Model
from evorc.study.seeds import Draw, Purpose

KNOWN, AHEAD = 1000, 199


def scores(values: list[float], settings: list[str], alone: bool) -> dict[str, float]:
    """The sMAPE of evorc, unless the baselines run `alone`, and of each of those."""
    started, forecasts = time.process_time(), {}
    with tempfile.TemporaryDirectory() as temporary:
        folder, file = Path(temporary), Path(temporary, "x.csv")
        pd.DataFrame({"x": values[:KNOWN]}).to_csv(file, index=False)
        sets = [part for one in ("task.mode=generate", *settings) for part in ("--set", one)]
        if alone:
            initialised(folder, file, *sets)
        else:
            trained(folder, file, *sets, workers=1)
            forecasts["evorc"] = predicted(folder, file, "--generate", AHEAD).x.to_numpy()
        with warnings.catch_warnings(action="ignore"):
            forecasts |= simple_forecasts(evorc.load_study(folder / "study.toml"), file)
    true = np.array(values[KNOWN : KNOWN + AHEAD])
    return {
        name: float(200 * np.mean(np.abs(found - true) / (np.abs(found) + np.abs(true))))
        for name, found in forecasts.items()
    } | {"core-seconds": time.process_time() - started}


def simple_forecasts(study: evorc.Study, file: Path) -> dict[str, np.ndarray]:
    """Like the champion, each is tuned on the folds and then trained on all the known values."""
    evaluate, forecasts, losses = Evaluator(study), {}, {}
    for simple in complete(tuned_baselines(study), lambda jobs: map(evaluate, jobs)):
        data = study.dataset(Draw(Purpose.EXPORT), part="all", lead=lead_of(study, simple))
        member = simple.trainer(data, study.mode)(simple.penalty)
        model = Model([member], study.mode, study.columns)
        forecasts[simple.kind] = model.generate(file, AHEAD)[:, 0]
        outcomes = [evaluate(Baseline(simple, draw)) for draw in validation_draws(study)]
        loss = aggregate(outcomes, study.final_aggregate, maximize=False)
        losses[simple.kind] = np.inf if loss is None else loss
    return forecasts | {"the kind that validates best": forecasts[min(losses, key=losses.get)]}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("data")
    parser.add_argument("published")
    parser.add_argument("settings", nargs="*")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--baselines", action="store_true")
    parser.add_argument("--workers", type=int)
    given = parser.parse_intermixed_args()
    with gzip.open(given.data) as file:
        data = json.load(file)
    table = pd.read_csv(given.published, index_col="system")[:: given.every]
    series, results = [data[name]["values"] for name in table.index], []
    with ProcessPoolExecutor(given.workers) as pool:
        found = pool.map(partial(scores, settings=given.settings, alone=given.baselines), series)
        for name, result in zip(table.index, found, strict=True):
            if not results:
                header("System", *result)
            row(name, *result.values())
            results.append(result)
    header("Over all systems", "Median")
    for name, median in pd.DataFrame(results).median().items():
        row(name, float(median))
    row(f"the best model of Gilpin (2021), {table.median().idxmin()}", float(table.median().min()))
    row("its best model for each system", float(table.min(axis=1).median()))


if __name__ == "__main__":
    main()
