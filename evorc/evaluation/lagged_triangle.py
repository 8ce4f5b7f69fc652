"""A baseline's ridge regression from the QR factorisation of its rows, however collinear."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from evorc.arrays import Array, Indices
from evorc.data.batches import Dataset, target_moments
from evorc.errors import Diverged
from evorc.evaluation.cross_validation import cross_validated
from evorc.evaluation.lagged_terms import Scales, Terms
from evorc.models.taps import DelayLine
from evorc.modes.base import Mode
from evorc.readouts.balanced import Balanced
from evorc.readouts.householder import triangle
from evorc.readouts.ridge import NEGLIGIBLE
from evorc.readouts.tiles import Tiles

_RUNAWAY = 1e12


class Triangle(NamedTuple):
    scales: Scales
    factor: Array  # R of the centred terms and targets, each over its norm

    def of(self, columns: Indices) -> "Triangle":
        """Those columns of R have the products that those of the rows have."""
        if np.array_equal(columns, np.arange(len(self.factor))):
            return self
        return Triangle(self.scales.of(columns), triangle([self.factor[:, columns]], len(columns)))

    def solved(self, each: Array, penalty: float | None) -> Array:
        """What `fit_ridge` does, for columns of norm 1. A term's penalty is times its `each`."""
        count, size = len(each), len(self.factor)
        damping = max(penalty or self._cross_validated(each), NEGLIGIBLE) * each
        below = np.zeros((count, size))
        np.fill_diagonal(below, np.sqrt(damping))
        damped = triangle([below], size, self.factor)[:count]
        return lapack.dtrtrs(damped[:, :count].T, damped[:, count:], lower=True, trans=True)[0]

    def _cross_validated(self, each: Array) -> float:
        count = len(each)
        upper, explained = self.factor[:count, :count], self.factor[:count, count:]
        left = (self.factor[count:, count:] ** 2).sum(axis=0)
        left[~self.factor[:, count:].any(axis=0)] = 1  # nothing explains a constant
        return cross_validated(upper, explained, left, each, self.scales.rows)


def lagged_triangle(terms: Terms, data: Dataset, mode: Mode) -> Triangle:
    fed, shown = len(terms.fed), len(terms.shown)
    line = DelayLine(data, terms.fed, np.ones(fed), terms.shown, terms.change, trend=False)
    tapped, rows = line.around(terms.products, mode)
    tiles = Tiles(Balanced(rows, target_moments(data.train)[0]) if terms.balanced else rows)
    whole = triangle(tiles, tiles.size)
    count, means, factor = (
        whole[0, 0] ** 2,
        tiles.origin + whole[0, 1:] / whole[0, 0],
        whole[1:, 1:],
    )
    norms = np.linalg.norm(factor, axis=0)
    spread, own = norms / np.sqrt(count), np.arange(len(norms)) < tiles.nodes
    if not (np.isfinite(norms).all() and spread[own].max() < _RUNAWAY):
        raise Diverged("the states grew without bound")
    # A term that varies by rounding alone gets no weight.
    alive = spread > 1e-14 * np.abs(means) * own + 1e-100
    norms[~alive] = 1
    gain, offset = np.r_[tapped.gain, np.ones(shown)], np.r_[tapped.offset, np.zeros(shown)]
    return Triangle(Scales(round(count), means, norms, gain, offset), factor * (alive / norms))
