"""A run's champion with its readouts trained on other data, without a search."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from evorc.errors import AllFailed, advising_without_study, blaming
from evorc.evaluation.refining import Retrain
from evorc.evaluation.workers import Compute, evaluating
from evorc.families.hardware import Hardware
from evorc.models.model import Model
from evorc.models.new_rows import task_for
from evorc.runs.directory import RunDirectory
from evorc.search.refining import kept_record
from evorc.search.run import Run
from evorc.study.definition import Study
from evorc.tasks.metrics import LEAVE_ONE_OUT, METRICS


@advising_without_study()
def on_new_data(study: Study, data: Any, given: Mapping[str, Any], keep_scales: bool) -> Study:
    """Every row of `data` trains its exported model."""
    columns = replace(study.columns, task=study.task.lasting_settings())
    task = task_for(columns, study.mode, data, given)
    task.load_like(columns, study.mode, keep_scales)
    for warning in task.warnings():
        warnings.warn(warning, stacklevel=4)
    fitness = study.fitness
    if fitness.name in METRICS:  # a generated task may have one that recorded data lacks
        name = fitness.name if fitness.name in task.metrics() else task.metric
        fitness = task.fitted_metric(METRICS[name])
    model = study.model.model_copy(update={"refit": True})
    metric = study.metric if fitness == LEAVE_ONE_OUT else fitness
    study = replace(study, task=task, model=model, metric=metric, fitness=fitness)
    with blaming(str(data) if isinstance(data, str | Path) else "data"):
        model.check(study.family, study.sample, study.columns.washout)
    return study


def refined_again(run: Run, study: Study, stored: Model) -> Model:
    """The refined reservoirs stay as they are, and so do the scales that they were trained in."""
    assert run.stored_champion is not None
    members = kept_record(RunDirectory(run.path), run.stored_champion).members
    if Hardware.of(study.family) == Hardware():
        members = [
            (design._replace(**own._asdict()), penalty)
            for (design, penalty), own in zip(members, stored.members, strict=True)
        ]
    with evaluating(study, Compute(1)) as evaluate:
        (outcome,) = evaluate([Retrain(members, run.champion)])
    if outcome.failure:
        raise AllFailed(f"The refined model cannot be trained on this data: {outcome.failure}.")
    return outcome.values["model"]
