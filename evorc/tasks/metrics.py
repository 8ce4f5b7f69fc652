"""Scores. Each knows whether more is better."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from evorc.arrays import Array

SYMBOLS = np.array([-3.0, -1.0, 1.0, 3.0])


@dataclass(frozen=True)
class Metric:
    """`function(prediction, target)` takes two (rows, outputs) arrays.

    It returns one number, or one for each output; those are logged and their mean is the score.
    With `sequences`, the arrays are (sequences, steps, outputs), NaN where a step is not scored.
    With `in_units`, they are in the data's own units and not standardised.
    """

    name: str
    function: Callable[[Array, Array], float | Array]
    maximize: bool = False
    unit: str = ""
    sequences: bool | None = None
    in_units: bool = False


def _means(rows: Array) -> Array:
    """`rows.mean(axis=0)`, whose checks take longer than the sums of a small evaluation."""
    return np.add.reduce(rows) / len(rows)


def nmse(prediction: Array, target: Array) -> Array:
    return _means(np.square(prediction - target)) / _means(np.square(target - _means(target)))


def nrmse(prediction: Array, target: Array) -> Array:
    return np.sqrt(nmse(prediction, target))


def rmse(prediction: Array, target: Array) -> Array:
    return np.sqrt(((prediction - target) ** 2).mean(axis=0))


def mae(prediction: Array, target: Array) -> Array:
    return np.abs(prediction - target).mean(axis=0)


def mase(prediction: Array, target: Array) -> Array:
    """Of (forecasts, steps, outputs) that are in units of the seasonal naive forecast's error."""
    scored = ~np.isnan(target)
    return np.abs(prediction - target).sum(axis=(0, 1), where=scored) / scored.sum(axis=(0, 1))


def smape(prediction: Array, target: Array) -> Array:
    """200 mean(|p - y| / (|p| + |y|)). Two zeros agree."""
    size = np.abs(prediction) + np.abs(target)
    return 200 * (np.abs(prediction - target) / np.where(size == 0, 1, size)).mean(axis=0)


def geometric_error(prediction: Array, target: Array) -> float:
    """The geometric mean of the runs' NRMSEs.

    Unlike a horizon it moves with each small gain, and unlike one NRMSE of all the runs it is not
    ruled by the run that lost its target first.
    """
    known = ~np.isnan(target)
    squares = np.where(known, (prediction - target) ** 2 / np.nanvar(target, axis=(0, 1)), 0)
    scored = known.any(axis=(1, 2))
    each = squares[scored].sum(axis=(1, 2)) / known[scored].sum(axis=(1, 2))
    return float(np.exp(np.log(each + 1e-32).mean() / 2))


def valid_steps(prediction: Array, target: Array, threshold: float) -> Array:
    """For each run, the steps before the Euclidean error reaches `threshold` times the targets'
    RMS distance from their mean."""
    limit = threshold**2 * np.nanvar(target, axis=(0, 1)).sum()
    known = ~np.isnan(target[..., 0])
    lost = ~(((prediction - target) ** 2).sum(axis=2) < limit) & known
    return np.where(lost.any(axis=1), lost.argmax(axis=1), known.sum(axis=1))


def _valid_time(prediction: Array, target: Array, threshold: float, unit: float) -> float:
    return float(valid_steps(prediction, target, threshold).mean() / unit)


def valid_time(threshold: float, lyapunov_steps: float | None) -> Metric:
    function = partial(_valid_time, threshold=threshold, unit=lyapunov_steps or 1)
    unit = "Lyapunov times" if lyapunov_steps else "steps"
    return Metric("valid-time", function, maximize=True, unit=unit, sequences=True, in_units=True)


def correlation(a: Array, b: Array) -> Array:
    """Pearson's r between matching columns; 0 where one is constant."""
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    size = np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    return np.clip((a * b).sum(axis=0) / np.where(size == 0, 1, size), -1, 1)


def symbol_error_rate(prediction: Array, target: Array) -> Array:
    nearest = SYMBOLS[np.abs(prediction[..., None] - SYMBOLS).argmin(axis=-1)]
    return (nearest != target).mean(axis=0)


def bit_error_rate(prediction: Array, target: Array) -> Array:
    return ((prediction > 0.5) != (target > 0.5)).mean(axis=0)


def error_rate(prediction: Array, target: Array) -> float:
    """Winner takes all. A row is a sequence, and a column a class."""
    return float((prediction.argmax(axis=1) != target.argmax(axis=1)).mean())


def balanced_error(prediction: Array, target: Array) -> float:
    """The mean of the error rates of the classes that occur: 1 less their mean recall."""
    classes, counts = target.argmax(axis=1), target.sum(axis=0)
    missed = np.bincount(classes, prediction.argmax(axis=1) != classes, len(counts))
    return float((missed[counts > 0] / counts[counts > 0]).mean())


def unexplained(prediction: Array, target: Array, shares: Array | None = None) -> float:
    """One NMSE for all the outputs together. The rows count by their `shares`."""
    deviations = target - np.average(target, axis=0, weights=shares)
    errors, spread = (np.average(one**2, 0, shares) for one in (prediction - target, deviations))
    return float(errors.sum() / spread.sum())


class Misses:
    """Where free runs are off by 0.1 var(target), which is NaN where they are not scored."""

    def __init__(self, target: Array) -> None:
        self._target, self._margin = target, 0.1 * np.nanvar(target, axis=(0, 1))
        self._lost = np.zeros(len(target), bool)

    def within(self, prediction: Array, window: Any = ...) -> Any:
        """Which (sequence, step) has an output whose error reaches the margin, or is NaN."""
        target = self._target[window]
        return (~(np.abs(prediction - target) < self._margin) & ~np.isnan(target)).any(axis=2)

    def __call__(self, prediction: Array, window: Any) -> bool:
        """Whether every run has missed, in this piece of them or an earlier one."""
        self._lost |= self.within(prediction, window).any(axis=1)
        return bool(self._lost.all())


def horizons(prediction: Array, target: Array) -> Array:
    """For each sequence, the steps before the first miss."""
    misses = Misses(target).within(prediction)
    return np.where(misses.any(axis=1), misses.argmax(axis=1), target.shape[1])


def horizon(prediction: Array, target: Array) -> float:
    return float(horizons(prediction, target).mean())


#: The only metric that lets a closed loop stop at its first miss.
HORIZON = Metric("horizon", horizon, maximize=True, unit="steps", sequences=True)
ERROR_RATE = Metric("error-rate", error_rate, unit="share of sequences")
STEP_ERROR_RATE = Metric("error-rate", error_rate, unit="share of steps")
MASE = Metric("mase", mase, unit="seasonal naive errors", sequences=True, in_units=True)
#: Only a search ranks by this. It scores the training sequences, each left out of the fit.
LEAVE_ONE_OUT = Metric("leave-one-out", unexplained)
VALID_TIME = valid_time(0.5, None)
#: Metrics for which a closed loop that runs away has simply ended.
LIFETIMES = (HORIZON.name, VALID_TIME.name)

METRICS = {
    metric.name: metric
    for metric in (
        Metric("nrmse", nrmse),
        Metric("nmse", nmse),
        Metric("correlation", correlation, maximize=True),
        Metric("ser", symbol_error_rate, unit="share of symbols"),
        Metric("ber", bit_error_rate, unit="share of bits"),
        ERROR_RATE,
        Metric("balanced-error", balanced_error, unit="mean share of a class"),
        HORIZON,
        VALID_TIME,
        Metric("rmse", rmse, unit="data's units", in_units=True),
        Metric("mae", mae, unit="data's units", in_units=True),
        Metric("smape", smape, unit="percent", in_units=True),
        Metric("geometric-error", geometric_error, sequences=True),
        MASE,
    )
}
