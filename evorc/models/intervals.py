"""Prediction intervals from the sizes of a model's errors on validation data."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evorc.arrays import Array
from evorc.errors import InputError
from evorc.modes.outputs import Outputs, padded

LEVELS = np.arange(50, 100) / 100
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Intervals:
    """Half the width, in scaled units, by the steps since the last true value (the lead)."""

    leads: Array
    widths: Array  # (leads, LEVELS, outputs)
    longest: int  # the longest lead that was seen

    @classmethod
    def calibrated(cls, errors: Sequence[Array]) -> "Intervals":
        """From `error_sizes`. Leads are pooled in groups that double, as few runs are at hand."""
        sizes = padded([run for part in errors for run in part])
        edges = np.unique(np.minimum(2 ** np.arange(40) - 1, sizes.shape[1]))
        groups = [sizes[:, a:b].reshape(-1, sizes.shape[2]) for a, b in pairwise(edges)]
        widths = [_quantiles(group[~np.isnan(group[:, 0])]) for group in groups]
        leads = (edges[:-1] + 1 + edges[1:]) / 2
        return cls(leads, np.fmax.accumulate(widths, axis=0), sizes.shape[1])

    def half_width(self, level: float, leads: Array) -> Array:
        """(leads, outputs) for an interval that should hold the share `level` of the targets."""
        if not LEVELS[0] <= level <= LEVELS[-1]:
            raise InputError(f"An interval's level must be from 0.5 to 0.99, not {level:g}.")
        by_lead = np.apply_along_axis(lambda row: np.interp(level, LEVELS, row), 1, self.widths)
        return np.column_stack([np.interp(leads, self.leads, one) for one in by_lead.T])

    def coverage(self, level: float, errors: Array) -> float:
        inside = errors <= self.half_width(level, np.arange(1.0, errors.shape[1] + 1))
        return float(inside[~np.isnan(errors)].mean())


def error_sizes(outputs: Outputs) -> Array:
    """(runs, leads, outputs), NaN where unscored. A driven row is a run of one step."""
    sizes = np.abs(outputs.prediction - outputs.target)
    sizes = np.where(np.isnan(sizes) & ~np.isnan(outputs.target), np.inf, sizes)
    return sizes if sizes.ndim == 3 else sizes[:: 1 + len(sizes) // _MOST_ROWS, None]


def _quantiles(sizes: Array) -> Array:
    """The ranks of split conformal prediction, which allow for a small sample."""
    if not len(sizes):
        return np.full((len(LEVELS), sizes.shape[1]), np.nan)
    ranks = np.minimum(np.ceil((len(sizes) + 1) * LEVELS - 1e-9), len(sizes)).astype(int)
    return np.minimum(np.sort(sizes, axis=0)[ranks - 1], 1e100)
