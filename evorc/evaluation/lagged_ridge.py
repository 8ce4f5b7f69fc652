"""A baseline's ridge regression from its Gram matrix alone, wherever that loses no accuracy."""

import numpy as np
from scipy.linalg import lapack

from evorc.arrays import Array, scratch
from evorc.data.batches import Dataset
from evorc.evaluation.cross_validation import cross_validated
from evorc.evaluation.lagged_sums import Sums
from evorc.evaluation.lagged_terms import Terms
from evorc.reservoirs.tapped import tap_values

#: Of variances of 1: a direction or an error that is fainter needs the rows themselves.
_FAINTEST = 1e-8
_SAMPLE = 8, 256  # sequences and steps


def solved_from_sums(sums: Sums, each: Array, penalty: float | None) -> Array | None:
    """What `Triangle.solved` gives, or None where only that is accurate."""
    found = _factored(sums, (penalty or 0) * each)
    if found and not penalty:
        chosen = cross_validated(np.triu(found[0].T), *found[1:], each, sums.scales.rows)
        found = _factored(sums, chosen * each)
    return found and lapack.dtrtrs(*found[:2], lower=True, trans=True)[0]


def looks_collinear(terms: Terms, data: Dataset, damping: float) -> bool:
    """A guess that saves the sums: products are about as faint as their factors together."""
    fed, batch = terms.fed, data.train[0]
    if damping >= _FAINTEST or not len(fed):
        return False
    u = batch.inputs[: _SAMPLE[0], batch.washout : batch.washout + _SAMPLE[1]]
    taps = tap_values(u, fed).reshape(-1, len(fed))
    taps -= taps.mean(axis=0)
    taps /= np.linalg.norm(taps, axis=0) + 1e-300
    return bool(np.linalg.eigvalsh(taps.T @ taps)[0] < _FAINTEST ** (1 / terms.degree))


def _factored(sums: Sums, damping: Array) -> tuple[Array, Array, Array] | None:
    """R' in a lower triangle, Q'y, and the share of each target that is left."""
    count = len(damping)
    damped = scratch("damped", (count, count)).T
    damped[:] = sums.correlations[:count, :count]
    np.fill_diagonal(damped, 1 + damping)
    lower, failed = lapack.dpotrf(damped, lower=True, clean=False, overwrite_a=True)
    if failed or (damping.min() < _FAINTEST and lapack.dpocon(lower, 1, "L")[0] < _FAINTEST):
        return None
    explained = lapack.dtrtrs(lower, sums.correlations[count:, :count].T, lower=True)[0]
    left = 1 - (explained**2).sum(axis=0)
    return (lower, explained, left) if left.min() > _FAINTEST else None
