"""Judge a study or given parameters without searching."""

from typing import Any

import numpy as np

from evorc import limits
from evorc.capacity.expansion import Expansion
from evorc.capacity.information import mean_capacity
from evorc.capacity.terms import DEGREE, MaxLag, check_extent
from evorc.errors import AllFailed, InputError, blaming
from evorc.evaluation.explanation import Explainer, mean_explanation
from evorc.evaluation.held_out import held_out
from evorc.evaluation.jobs import Explain, Job, Measure
from evorc.evaluation.noisy_results import with_hardware
from evorc.evaluation.steps import complete
from evorc.evaluation.workers import Compute, evaluating
from evorc.models.silence import with_silence
from evorc.spaces.space import Params
from evorc.study.definition import TEST_DRAWS, Study
from evorc.study.loading import StudyLike, load_study
from evorc.study.parameters import ParamsLike, read_params
from evorc.study.seeds import Draw, Purpose

#: The range that the nonlinear capacities and the ranks are published for.
STANDARD_RANGE = (-1.0, 1.0)
_MOST_STEPS = 1_000_000


def resolve_params(study: Study, params: ParamsLike) -> Params:
    """A mapping, a JSON file, or a bundled champion's name; None is the start point."""
    content, source = read_params(params)
    chosen = study.space.complete(content, source)
    with blaming(source):
        study.check_params(chosen)
    return chosen


def evaluate(
    study: StudyLike,
    params: ParamsLike = None,
    *,
    draws: int = TEST_DRAWS,
    workers: int | None = 1,
    ray: str | None = None,
) -> dict[str, Any]:
    """Score fresh reservoirs on held-out data, beside the baselines, as `Run.test` does."""
    loaded = load_study(study)
    chosen = resolve_params(loaded, params)
    with evaluating(loaded, Compute(workers, ray)) as run:
        result = complete(held_out(loaded, chosen, draws), run)
    return with_hardware(with_silence(result, chosen), dict(loaded.family))


def measure_capacity(
    study: StudyLike,
    params: ParamsLike = None,
    *,
    draws: int = 5,
    input_range: tuple[float, float] | None = STANDARD_RANGE,
    degree: int | None = None,
    max_lag: MaxLag = None,
    steps: int | None = None,
    workers: int | None = 1,
) -> dict[str, Any]:
    """Mean capacities and ranks of `draws` reservoirs. An `input_range` of None is the task's.

    With `degree`, `max_lag` or `steps`, also the terms of their capacity, the task and their error.
    """
    loaded = load_study(study)
    chosen = resolve_params(loaded, params)
    limits.check_draws(draws)
    if steps is not None and not 400 <= steps <= _MOST_STEPS:
        raise InputError(f"steps must be from 400 to {_MOST_STEPS:,}, not {steps}.")
    keys = [Draw(Purpose.CAPACITY, 1, k) for k in range(draws)]
    jobs: list[Job] = [
        Measure(chosen, key, ("memory", "nonlinear", "ranks"), input_range) for key in keys
    ]
    task, explains = None, (degree, max_lag, steps) != (None, None, None)
    if explains:
        degree = DEGREE if degree is None else degree
        explainer = Explainer(degree, check_extent(degree, max_lag), steps)
        task = None if loaded.unexpandable else explainer.task(loaded)
        if input_range or task is None or loaded.mode.closed_loop:
            explainer.check_probe(loaded)
        jobs += [Explain(chosen, key, explainer, task, input_range) for key in keys]
    with evaluating(loaded, Compute(workers)) as run:
        outcomes = list(run(jobs))
    by_draw = [outcomes[k::draws] for k in range(draws)]
    whole = [own for own in by_draw if not any(outcome.failure for outcome in own)]
    if not whole:
        failure = next(outcome.failure for outcome in outcomes if outcome.failure)
        raise AllFailed(f"{loaded.name}: no draw could be measured: {failure.rstrip('.')}.")
    measured = [own[0].values for own in whole]
    terms = _terms(loaded, task, [own[1].values for own in whole]) if explains else {}
    means = {
        name: np.mean([one[name] for one in measured], axis=0).tolist() for name in measured[0]
    }
    span = input_range or (loaded.probe.low, loaded.probe.high)
    counts = {"n": len(measured), "failed": draws - len(measured)}
    return means | {"input_range": list(span)} | counts | terms


def _terms(study: Study, task: Expansion | None, draws: list[dict[str, Any]]) -> dict[str, Any]:
    result = {"information": mean_capacity([one["capacity"] for one in draws]).summary()}
    if task is None:
        return {**result, "unexpandable": study.unexpandable}
    mean = mean_explanation([one["explanation"] for one in draws])
    return {
        **result,
        "task": task.summary(),
        "error_budget": mean.budget.summary(),
        "predicted_nmse": mean.predicted_nmse,
    }
