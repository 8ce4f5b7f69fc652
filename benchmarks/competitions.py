"""The untouched forecast recipe on a competition's series. Its study never has the test values."""

import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

from measuring import at_least, at_most, header, row, targets

import numpy as np
import pandas as pd
from commands import initialised

import evorc
from evorc.data.batches import Need
from evorc.evaluation.baseline_tuning import tuned_baselines
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.steps import complete
from evorc.models.new_rows import task_for
from evorc.models.scoring import in_units
from evorc.study.seeds import Draw, Purpose

LEVEL = 0.9
WITHOUT_WEIGHTS = {"weight_scale": 0.0}
WITHOUT_MEMORY = WITHOUT_WEIGHTS | {"slowest_leak": 1.0, "delay_scale": 0.0}


def as_table(series: list[np.ndarray]) -> pd.DataFrame:
    ids = np.repeat(np.arange(len(series)), list(map(len, series)))
    return pd.DataFrame({"id": ids, "y": np.concatenate(series)})


def measure(name: str, past: list[np.ndarray], coming: np.ndarray, season: int) -> tuple:
    """Print the MASE of the model and of its rivals. Return the first, and the CPU seconds."""
    naive = np.array([[np.abs(y[season:] - y[:-season]).mean()] for y in past])

    def mase(forecasts: np.ndarray) -> float:
        return float((np.abs(forecasts.reshape(coming.shape) - coming) / naive).mean())

    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings(action="ignore"):
        folder, data = Path(temporary), Path(temporary, "past.csv")
        as_table(past).to_csv(data, index=False)
        started = time.process_time()
        options = "--target", "y", "--horizon", coming.shape[1], "--set", "task.sequence=id"
        study = evorc.load_study(initialised(folder, data, *options))
        run = evorc.run_study(study, folder / "run", workers=1)
        model = evorc.export_model(run)
        table = model.forecast(data, level=LEVEL)
        seconds, own = time.process_time() - started, mase(table.y.to_numpy())
        header(name, "MASE")
        row(f"the exported model ({run.stored_champion.origin})", f"{own:.3f}")
        low, high = (
            table[f"y {side}"].to_numpy().reshape(coming.shape) for side in ("low", "high")
        )
        held = ((low <= coming) & (coming <= high)).mean(axis=0)
        row(
            "in the interval: first, last, all", f"{held[0]:.3f}, {held[-1]:.3f}, {held.mean():.3f}"
        )
        whole = as_table([np.r_[y, more] for y, more in zip(past, coming, strict=True)])
        baselines = []
        for label, is_baseline, forecasts in rivals(study, run.champion, model, whole):
            baselines += [mase(forecasts)] * is_baseline
            row(label, f"{mase(forecasts):.3f}")
    targets()
    at_most("MASE over the best baseline's", own / min(baselines), 1.05)
    for step, share in (("first", held[0]), ("last", held[-1])):
        at_least(f"in the 90% interval at the {step} step", share, 0.85)
        at_most(f"in the 90% interval at the {step} step", share, 0.95)
    row("CPU seconds from init to the forecast", seconds, "", "")
    return own, seconds


def rivals(study: evorc.Study, champion: dict, model: evorc.Model, whole: pd.DataFrame):
    """The last forecasts in `whole` of the model without each part, and of the baselines.

    All are trained on the same rows as the model, and those with neurons have the same draws.
    """
    draw, evaluate = Draw(Purpose.EXPORT), Evaluator(study)
    problem, task = (
        study.problem(draw, part="all"),
        task_for(model.columns, model.mode, whole, {"origins": 1}),
    )
    task.load_to_score(replace(model.columns, seen={}), model.mode)
    test = task.dataset_for(None, Need("test"))

    def forecasts(members: list) -> np.ndarray:
        return in_units(study.mode.run(members, test.score), test).prediction

    for label, params in {
        "without the search: the start point": study.space.start(),
        "without recurrent weights": champion | WITHOUT_WEIGHTS,
        "without those, leaks and delays": champion | WITHOUT_MEMORY,
    }.items():
        fitted = study.fit(study.space.complete(params), draw, problem, study.model.ensemble)
        yield label, False, forecasts(fitted.members)
    for simple in complete(tuned_baselines(study), lambda jobs: map(evaluate, jobs)):
        trained = simple.trainer(problem.data, study.mode)(None)
        yield f"{simple.kind}: {simple}", True, forecasts([trained])
