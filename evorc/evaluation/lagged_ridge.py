"""A baseline's ridge regression from its Gram matrix alone, wherever that loses no accuracy."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from evorc.arrays import Array, scratch
from evorc.data.batches import Dataset
from evorc.evaluation.lagged_sums import Sums, Terms, lagged_sums
from evorc.modes.base import Mode
from evorc.readouts.base import LinearReadout
from evorc.readouts.ridge import GRID
from evorc.readouts.trained import Trained
from evorc.reservoirs.monomials import WeightedMonomials
from evorc.reservoirs.tapped import Tapped, tap_values

#: Of variances of 1: a direction or an error that is fainter needs the rows themselves.
_FAINTEST = 1e-8
_SAMPLE = 8, 256  # sequences and steps


class LaggedRidge:
    """It solves what `fit_ridge` does. A term's penalty is times its value in `each`."""

    def __init__(self, terms: Terms, data: Dataset, each: Array, change: float) -> None:
        self._terms, self._data, self._each, self._change = terms, data, each, change

    def weights(self, penalty: float | None) -> Array | None:
        """None where the rows serve better. Cross-validation picks a missing penalty."""
        hopeless = (penalty or 0) * self._each.min() < _FAINTEST and self._looks_collinear
        if hopeless or (sums := self._sums) is None:
            return None
        solved = _solved(sums, (penalty or 0) * self._each)
        if solved is not None and not penalty:
            penalty = _cross_validated(sums, self._each, solved)
            solved = _solved(sums, penalty * self._each) if penalty else None
        count = len(self._each)
        return None if solved is None else solved * sums.norms[count:] / sums.norms[:count, None]

    def trained(self, weights: Array, mode: Mode, trend: bool) -> Trained:
        """The model that a `DelayLine` would make."""
        assert self._sums
        (fed, shown, products, _), data = self._terms, self._data
        means, gain, offset = self._sums.means, self._sums.gain, self._sums.offset
        on_products, on_shown = np.vsplit(weights, [products.nodes])
        bias = means[len(weights) :] - means[: len(weights)] @ weights
        bias += offset[len(fed) :] @ on_shown
        latest = np.array([(channel, 0, -1) for channel in data.follows or ()], np.int64)
        summed = len(fed) and not mode.closed_loop
        tapped = Tapped(
            inner=WeightedMonomials(products, on_products) if summed else products,
            inputs=data.train[0].inputs.shape[2],
            fed=fed,
            gain=gain[: len(fed)],
            offset=offset[: len(fed)],
            shown=np.vstack([shown, latest.reshape(-1, 3)]),
            bounds=mode.bounds(data, trend),
            relative=trend,
        )
        same = np.eye(len(bias))
        parts = [same if summed else on_products, on_shown * gain[len(fed) :, None]]
        whole = np.vstack([*parts, self._change * same[: len(latest)]])
        return Trained(tapped, LinearReadout(weights=whole, bias=bias))

    @cached_property
    def _sums(self) -> Sums | None:
        return lagged_sums(self._terms, self._data, self._change)

    @cached_property
    def _looks_collinear(self) -> bool:
        """A guess that saves the sums: products are about as faint as their factors together."""
        (fed, _, products, _), batch = self._terms, self._data.train[0]
        if not len(fed):
            return False
        u = batch.inputs[: _SAMPLE[0], batch.washout : batch.washout + _SAMPLE[1]]
        taps = tap_values(u, fed).reshape(-1, len(fed))
        taps -= taps.mean(axis=0)
        taps /= np.linalg.norm(taps, axis=0) + 1e-300
        return bool(np.linalg.eigvalsh(taps.T @ taps)[0] < _FAINTEST ** (1 / products.degrees[-1]))


def _solved(sums: Sums, damping: Array) -> Array | None:
    count = len(damping)
    damped = scratch("damped", (count, count)).T
    damped[:] = sums.correlations[:count, :count]
    np.fill_diagonal(damped, 1 + damping)
    factor, failed = lapack.dpotrf(damped, lower=True, clean=False, overwrite_a=True)
    if failed or (damping.min() < _FAINTEST and lapack.dpocon(factor, 1, "L")[0] < _FAINTEST):
        return None
    solved = lapack.dpotrs(factor, sums.correlations[count:, :count].T, lower=True)[0]
    return solved if _unexplained(sums, solved).min() > _FAINTEST else None


def _unexplained(sums: Sums, solved: Array) -> Array:
    return 1 - (sums.correlations[len(solved) :, : len(solved)] * solved.T).sum(axis=1)


def _cross_validated(sums: Sums, each: Array, unpenalised: Array) -> float | None:
    """The penalty that `RidgePath` would choose. In tridiagonal form, trying one costs little."""
    count, scale = len(each), each**-0.5
    matrix = sums.correlations[:count, :count] * scale * scale[:, None]
    wanted = sums.correlations[count:, :count].T * scale[:, None]
    packed, middle, beside, tau, _ = lapack.dsytrd(matrix, True, 32 * count, overwrite_a=True)
    values = lapack.dsterf(middle, beside)[0]
    if not values[0] > _FAINTEST * values[-1]:
        return None
    wanted[1:] = lapack.dormqr("L", "T", packed[1:, :-1], tau, wanted[1:], wanted.shape[1])[0]
    # One system holds those of all the penalties, end to end.
    penalties, tried = np.array(GRID)[:, None], len(GRID)
    damped, beside = (middle + penalties).ravel(), np.tile(np.r_[beside, 0], tried)[:-1]
    solved = lapack.dptsv(damped, beside, np.tile(wanted, (tried, 1)))[2]
    products = solved * lapack.dptsv(np.tile(middle, tried), beside, solved)[2]
    added = np.square(GRID) * products.reshape(tried, -1).sum(axis=1) / wanted.shape[1]
    error = _unexplained(sums, unpenalised).mean() + added
    freedom = np.maximum(sums.rows - 1 - (values / (values + penalties)).sum(axis=1), 1e-3)
    return GRID[np.argmin(error / freedom**2)]
