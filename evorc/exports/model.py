"""Make a run's champion into a model to keep."""

from pathlib import Path
from typing import Any

import numpy as np

from evorc import limits
from evorc.errors import AllFailed, InputError, command, option
from evorc.evaluation.baseline_tuning import validation_draws
from evorc.evaluation.classes import Guesses, calibration_of
from evorc.evaluation.held_out import calibrated
from evorc.evaluation.jobs import Errors, Score
from evorc.evaluation.steps import Evaluate, complete
from evorc.evaluation.workers import Compute, evaluating
from evorc.exports.retraining import on_new_data, refined_again
from evorc.models.intervals import Intervals
from evorc.models.model import Model
from evorc.runs.directory import RunDirectory
from evorc.search.refining import exportable, kept_record
from evorc.search.run import Run, load_run
from evorc.spaces.space import Params
from evorc.study.definition import EXPORT_DRAWS, Study
from evorc.study.seeds import Draw, Purpose

# One dataset for all draws, or the easiest data would win and not the best reservoir.
_DATA = Draw(Purpose.EXPORT)
_DATASETS_FOR_FREE_RUNS = 5


def export_model(
    run: Run | str | Path,
    path: str | Path | None = None,
    draws: int = EXPORT_DRAWS,
    *,
    data: Any = None,
    refined: bool | None = None,
    **options: Any,
) -> Model:
    """The champion, trained, and saved to `path`.

    It is made as the study's [model] table says. If that asks for neither an ensemble nor a refit,
    it is the best of `draws` reservoirs on validation data. A refined model takes its place if that
    was better on validation data; `refined=True` or `False` asks for the one or the other.

    With `data`, the readouts are trained on all of that in place of the study's data, and the
    intervals are calibrated on it. `options` are a series task's settings for reading it.
    """
    run = run if isinstance(run, Run) else load_run(run)
    model, _ = champion_model(run, draws, data, options, path is not None, refined)
    if path is not None:
        model.save(path)
    return model


def champion_model(
    run: Run, draws: int, data: Any, options: dict[str, Any], to_save: bool, refined: bool | None
) -> tuple[Model, Study]:
    """As `export_model` makes it, and the study of the data that it was trained on."""
    limits.check_draws(draws)
    study, params = run.study, run.champion
    if to_save and study.rig and study.rig.unsaveable:
        raise InputError(study.rig.unsaveable)  # before the rig is put to work
    model = None if refined is False else run.stored_model
    if refined and model is None:
        model = _passed_over(run)
    if data is not None:
        study = on_new_data(study, data, options, keep_scales=model is not None)
        model = model and refined_again(run, study, model)
    elif options:
        raise InputError(f"{next(iter(options))} says how to read {option('data')}. Give that too.")
    return model or model_of(study, params, draws), study


def _passed_over(run: Run) -> Model:
    """The refined model, where validation data preferred the evolved one."""
    champion, directory = run.stored_champion, RunDirectory(run.path)
    if champion is None or champion.refined is None:
        raise InputError(
            f"{run.path} has not been refined. {command('resume')} with {option('refine')} does it."
        )
    if not champion.refined.members:
        raise InputError(
            f"The refinement of {run.path} gave no model. Leave {option('refined')} out."
        )
    record = kept_record(directory, champion)
    with evaluating(run.study, Compute(1)) as evaluate:
        steps = exportable(run.study, champion.params, record, champion.refined)
        return complete(steps, evaluate)[0]


def model_of(study: Study, params: Params, draws: int) -> Model:
    with evaluating(study, Compute(1)) as evaluate:
        draw, score, intervals = _chosen(study, params, draws, evaluate)
        calibration = None
        if study.mode.classifies:
            jobs = [Guesses(params, draw, one) for one in validation_draws(study)]
            calibration = complete(calibration_of(study, jobs), evaluate)
        problem = study.problem(_DATA, part="all" if study.model.refit else "validation")
        members = study.fit(params, draw, problem, study.model.ensemble).members
    model = study.keepable(members, params, problem.data, score, intervals)
    model.calibration = calibration
    return model


def _chosen(
    study: Study, params: Params, draws: int, evaluate: Evaluate
) -> tuple[Draw, float | None, Intervals | None]:
    """The draw to export, its validation score, and its intervals."""
    keys = [Draw(Purpose.EXPORT, 0, k) for k in range(draws if study.model.is_plain else 1)]
    outcomes = list(evaluate([Score(params, key, _DATA, study.model.ensemble) for key in keys]))
    sign = -1 if study.fitness.maximize else 1
    best = int(np.argmin([np.inf if one.score is None else sign * one.score for one in outcomes]))
    if outcomes[best].failure:
        raise AllFailed(f"Every draw of the champion failed: {outcomes[best].failure}.")
    if not study.model.is_plain or study.mode.classifies:
        return keys[best], outcomes[best].score, complete(calibrated(study, params), evaluate)
    # A free run gives one error for each lead, so a task that can draw more runs does.
    count = _DATASETS_FOR_FREE_RUNS if study.task.random and study.mode.closed_loop else 1
    found = evaluate([Errors(params, keys[best], _DATA._replace(repeat=k)) for k in range(count)])
    errors = [one.values["errors"] for one in found if one.failure is None]
    intervals = Intervals.calibrated(errors) if errors else None
    return keys[best], outcomes[best].score, intervals
