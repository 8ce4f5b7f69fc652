"""The task that a model was made for, on another file; and how the model does on that."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from evorc.data.batches import Need, scored_count
from evorc.data.columns import Columns
from evorc.errors import Diverged, InputError, advising_without_study
from evorc.models.intervals import INTERVAL_LEVEL, Intervals, error_sizes
from evorc.models.model import Model
from evorc.models.scoring import by_name, confusion, judged, with_recalls
from evorc.modes.base import Mode
from evorc.settings import parse, plain
from evorc.tasks.metrics import METRICS, Metric
from evorc.tasks.series import Series

#: A model is stale if its intervals miss this share more than they should, or its error has grown
#: by this factor; and in either case by more than chance explains.
_MORE_MISSES, _GROWTH, _STANDARD_ERRORS = 0.15, 1.5, 3
_SURELY_STALE, _SLIGHT_GROWTH = 0.6, 1.2
_FEWEST_ROWS, _FEWEST_RUNS = 20, 5


def task_for(columns: Columns, mode: Mode, data: Any, given: Mapping[str, Any]) -> Series:
    """It has yet to read its `data`. The `given` settings take the place of the model's."""
    own = columns.task or _guessed(columns, mode)
    settings = {"washout": columns.washout} | columns.reading | own | plain(given)
    return parse(Series, settings | {"file": data}, "the options", "task")


@advising_without_study()
def tested(model: Model, data: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The score on the rows of `data` that the model was not made from, and whether it is stale."""
    task = task_for(model.columns, model.mode, data, given)
    seen = task.load_to_score(model.columns, model.mode)
    for warning in task.warnings():
        warnings.warn(warning, stacklevel=3)
    dataset = task.dataset_for(np.random.default_rng(0), Need("test"))
    metric = _metric(task, task.metric)
    with np.errstate(all="ignore"):
        outputs = model.run(dataset.score)
        try:
            scores = judged(outputs, dataset, metric)
        except Diverged as error:
            raise InputError(
                f"{data} gives no score: {error}. If its targets are constant, choose the metric "
                "mae; otherwise the model has run away on it, and is of no use here."
            ) from None
        result: dict[str, Any] = {"metric": metric.name, "maximize": metric.maximize}
        rows = scored_count(dataset.score)
        if outputs.target.ndim == 3:  # runs from a few origins need not reach every row
            rows = min(rows, int((~np.isnan(outputs.target[..., 0])).sum()))
        result |= {"score": float(scores.mean()), "rows": rows, "seen": seen}
        if model.mode.whole_sequences:
            result["cases"] = len(outputs.target)
        if len(scores) == len(model.outputs) > 1:
            result["outputs"] = dict(zip(model.outputs, scores.tolist(), strict=True))
        if model.classes:
            result |= with_recalls(confusion(*outputs[:2]), model.classes)
            result["balanced"] = bool(model.calibration and model.calibration.offsets.any())
        if sequences := by_name(outputs, dataset, metric):
            result["sequences"] = sequences
    same = model.about.get("metric") == metric.name
    result["validation"] = model.about.get("validation_score") if same else None
    stale = _has_worsened(result, len(outputs.target), model.mode)
    if model.intervals and not np.isnan(errors := error_sizes(outputs, dataset)).all():
        coverage, steps = model.intervals.coverage(INTERVAL_LEVEL, errors), errors.shape[1]
        result |= {"interval": INTERVAL_LEVEL, "coverage": coverage}
        # The errors of one run, and of runs that overlap, go together.
        cases = max(
            result.get("cases", result["rows"]) // steps, len(set(outputs.recording.tolist()))
        )
        if _misses_too_often(coverage, cases, model.intervals, steps):
            # Intervals come from other draws of the model, and may have been narrow from the start.
            stale = coverage < _SURELY_STALE or _is_worse(result, _SLIGHT_GROWTH) is not False
        elif coverage >= INTERVAL_LEVEL - _MORE_MISSES:
            # A calm stretch raises an error that is relative to its spread, and chance a brief one.
            stale = bool(stale and metric.in_units and cases >= _FEWEST_RUNS)
            # The validation score is that of one block, which may have been an easy one.
            stale = stale and coverage < INTERVAL_LEVEL
    return result | {"stale": stale}


def _misses_too_often(coverage: float, cases: int, intervals: Intervals, steps: int) -> bool:
    """Chance has had its say in the intervals' widths, too."""
    calibrated = math.inf if intervals.counts is None else intervals.counts[0] / math.sqrt(steps)
    variance = INTERVAL_LEVEL * (1 - INTERVAL_LEVEL) * (1 / cases + 1 / calibrated)
    return coverage < INTERVAL_LEVEL - max(_STANDARD_ERRORS * math.sqrt(variance), _MORE_MISSES)


def _is_worse(result: dict[str, Any], factor: float) -> bool | None:
    score, before = result["score"], result["validation"]
    if before is None:
        return None
    return bool(score < before / factor if result["maximize"] else score > before * factor)


def _has_worsened(result: dict[str, Any], cases: float, mode: Mode) -> bool | None:
    """None if that cannot be told."""
    score, before = result["score"], result["validation"]
    if not (worse := _is_worse(result, _GROWTH)):
        return worse
    if not mode.classifies:
        return True if result.get("cases", result["rows"]) >= _FEWEST_ROWS else None
    if result["metric"] == "balanced-error":  # which is as unsure as the rarest class's recall
        counts = [count for row in result["confusion"] if (count := sum(row))]
        cases = len(counts) * min(counts)
    # An error rate of 0 on a few validation cases promises less than it seems to.
    usual = max(before, 0.05)
    chance = _STANDARD_ERRORS * math.sqrt(usual * (1 - usual) / cases)
    return True if score > usual + chance else None if score > _GROWTH * usual else False


def _metric(task: Series, name: str) -> Metric:
    if name not in task.metrics():
        raise InputError(
            f'The metric "{name}" does not suit this model. Choose from: '
            f"{', '.join(task.metrics())}."
        )
    return task.fitted_metric(METRICS[name])


def _guessed(columns: Columns, mode: Mode) -> dict[str, Any]:
    """For a model of a generated task, or of an earlier evorc, which keep no settings."""
    inputs, outputs = columns.inputs, columns.outputs
    found: dict[str, Any] = {"mode": mode.setting, "log": columns.log_outputs}
    found |= {"regime": columns.regime_column} if columns.regime_column else {}
    found |= {"scale": "sequence"} if columns.follows else {}
    if "rows" in columns.habits:
        found["layout"] = "rows"
    else:
        found |= {"inputs": inputs, "sequence": columns.sequence_column}
    if mode.classifies:
        return found | {"labels": "sequence" if mode.whole_sequences else "step"}
    if mode.closed_loop:
        return found | {"target": inputs[-len(outputs) :]}
    parts = [re.fullmatch(r"(.*?)(?:\+(\d+))?", name, re.DOTALL) for name in outputs]
    pairs = [(part[1], int(part[2] or 0)) for part in parts if part]
    targets, ahead = (list(dict.fromkeys(one)) for one in zip(*pairs, strict=True))
    return found | {"target": targets, "ahead": ahead}
