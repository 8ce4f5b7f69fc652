"""Prediction intervals from the sizes of a model's errors on validation data."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evorc.arrays import Array
from evorc.data.batches import Dataset
from evorc.errors import InputError
from evorc.models.scoring import within_stops
from evorc.modes.outputs import Outputs, padded
from evorc.wording import counted

LEVELS = np.arange(50, 100) / 100
#: The level whose coverage a held-out result reports.
INTERVAL_LEVEL = 0.9
_MOST_ROWS = 20_000
_KNOTS = 32  # on an even scale of leads, and as many on a logarithmic one


@dataclass(frozen=True)
class Intervals:
    """Half the width, in scaled units, by the steps since the last true value (the lead)."""

    leads: Array
    widths: Array  # (leads, LEVELS, outputs)
    longest: int  # the longest lead that was seen
    counts: Array | None = None  # the errors behind each lead's widths; format 2 lacks them

    @classmethod
    def calibrated(cls, errors: Sequence[Array]) -> "Intervals":
        """From `error_sizes`. Each lead goes by its own errors, as a run's are not independent."""
        sizes = padded([run for part in errors for run in part])
        seen = 1 + np.flatnonzero((~np.isnan(sizes[..., 0])).any(axis=0))
        places = np.r_[np.geomspace(1, len(seen), _KNOTS), np.linspace(1, len(seen), _KNOTS)]
        leads = seen[np.unique(places.round().astype(int)) - 1]
        groups = [own[~np.isnan(own[:, 0])] for own in sizes[:, leads - 1].swapaxes(0, 1)]
        widths, counts = np.array([*map(_quantiles, groups)]), np.array([*map(len, groups)])
        for k, level in enumerate(LEVELS):
            _smooth(widths[:, k], counts >= _fewest(level), counts)
        widths = np.maximum.accumulate(np.maximum.accumulate(widths, axis=0), axis=1)
        return cls(leads.astype(float), widths, int(seen[-1]), counts)

    def half_width(self, level: float, leads: Array) -> Array:
        """(leads, outputs) for an interval that should hold the share `level` of the targets.

        It warns where the validation errors cannot vouch for that.
        """
        widths = self._at(level, leads)
        for caveat in self._caveats(level, leads.max(initial=1)):
            warnings.warn(caveat, stacklevel=4)
        return widths

    def coverage(self, level: float, errors: Array) -> float:
        inside = errors <= self._at(level, np.arange(1.0, errors.shape[1] + 1))
        return float(inside[~np.isnan(errors)].mean())

    def check(self, outputs: int) -> None:
        """Raise `ValueError` if the arrays do not fit together."""
        self._at(0.9, np.ones(1)).reshape(outputs)
        self._caveats(0.9, 1)

    def _at(self, level: float, leads: Array) -> Array:
        if not LEVELS[0] <= level <= LEVELS[-1]:
            raise InputError(f"An interval's level must be from 0.5 to 0.99, not {level:g}.")
        by_lead = np.apply_along_axis(lambda row: np.interp(level, LEVELS, row), 1, self.widths)
        return np.column_stack([np.interp(leads, self.leads, one) for one in by_lead.T])

    def _caveats(self, level: float, longest: float) -> list[str]:
        found = []
        if longest > self.longest:
            found.append(
                f"The intervals were calibrated on free runs of {counted(self.longest, 'step')}. "
                "They do not widen after that, so they may be too narrow there."
            )
        if self.counts is None:
            if self.longest > 1:
                found.append(
                    "An earlier evorc exported this model, with intervals that may be too narrow "
                    "in a free run. Export it again."
                )
            return found
        steps = np.arange(1, min(longest, self.longest) + 1)
        counts = np.interp(steps, self.leads, self.counts).astype(int)
        if (few := counts < _fewest(level)).any():
            least = counts.min()
            where = f" from step {few.argmax() + 1:,} on" * (self.longest > 1)
            found.append(
                f"There are too few validation errors for a {100 * level:g}% interval{where}: it "
                f"needs {_fewest(level)}. With {least}, expect it to hold only "
                f"{least / (least + 1):.0%}. Ask for a lower level, or train on more data."
            )
        return found


def error_sizes(outputs: Outputs, data: Dataset) -> Array:
    """(runs, leads, outputs), NaN where unscored. A driven row is a run of one step."""
    sizes = np.abs(within_stops(outputs, data).prediction - outputs.target)
    sizes = np.where(np.isnan(sizes) & ~np.isnan(outputs.target), np.inf, sizes)
    if outputs.spread is not None:  # a series that has not moved yet has no unit for its errors
        sizes /= np.where(outputs.spread.all(axis=2, keepdims=True), outputs.spread, np.nan)
    return sizes if sizes.ndim == 3 else sizes[:: 1 + len(sizes) // _MOST_ROWS, None]


def _fewest(level: float) -> int:
    """A new error passes the largest of n with a chance of 1 / (n + 1)."""
    return math.ceil(level / (1 - level) - 1e-9)


def _quantiles(sizes: Array) -> Array:
    """The ranks of split conformal prediction, which allow for a small sample."""
    ranks = np.minimum(np.ceil((len(sizes) + 1) * LEVELS - 1e-9), len(sizes)).astype(int)
    return np.minimum(np.sort(sizes, axis=0)[ranks - 1], 1e100)


def _smooth(widths: Array, enough: np.ndarray, counts: Array) -> None:
    """Make (leads, outputs) rise in place. A running maximum alone would add up their noise."""
    later = 1 + np.flatnonzero(enough[1:])  # the first would only ever be lowered
    if len(later) > 1:
        from scipy.optimize import isotonic_regression

        for own in widths.T:
            own[later] = isotonic_regression(own[later], weights=counts[later]).x
