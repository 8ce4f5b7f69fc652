"""Ridge regression on whole sequences, judged by leaving each of them out in turn."""

from collections.abc import Sequence

import numpy as np

from evorc.arrays import Array
from evorc.errors import Diverged
from evorc.readouts.base import LinearReadout

#: A smaller penalty would change nothing but the rounding of the eigenvalues.
_LEAST_PENALTY = 1e-9


class LeftOutReadout(LinearReadout):
    """It also knows each training case's output from a fit without that case. No file does."""

    left_out: Array
    targets: Array
    shares: Array  # of each case in the loss


def fit_left_out(
    features: Array,
    targets: Array,
    penalties: float | Sequence[float] | None = None,
    importance: Array | None = None,
) -> LeftOutReadout:
    """As `fit_ridge`, with the mean weighted by `importance`. `features` is overwritten.

    Of the `penalties`, that with the least leave-one-out error is taken. One eigendecomposition, of
    the cases' products or the features', gives those errors exactly for all of them.
    """
    from scipy.linalg import eigh

    cases, width = features.shape
    share = np.full(cases, 1 / cases) if importance is None else importance / importance.sum()
    root, mean, level = np.sqrt(share)[:, None], share @ features, share @ targets
    x, y = np.subtract(features, mean, out=features), root * (targets - level)
    x *= root
    spread = np.sqrt(np.einsum("ij,ij->j", x, x))
    if not np.isfinite(spread).all():
        raise Diverged("the states grew without bound")
    # A feature that varies by rounding alone gets no weight.
    scale = 1 / np.where(spread > 1e-10 * np.abs(mean) + 1e-100, spread, np.inf)
    x *= scale
    values, vectors = eigh(x @ x.T if cases <= width else x.T @ x, driver="evd")
    real = values > 1e-12 * values[-1]
    values, vectors = values[real], vectors[:, real]
    left = vectors if cases <= width else x @ vectors / np.sqrt(values)
    parts, squares = left.T @ y, left**2
    # What no feature reaches is kept apart, or a small penalty would leave 1 - 1 of a leverage.
    unreached, free = y - left @ parts, np.maximum(1 - share - squares.sum(axis=1), 0)
    if len(values) >= cases - 1:
        unreached[:], free[:] = 0, 0

    def errors(penalty: float) -> Array:
        lost = penalty / (values + penalty)
        return (unreached + left @ (lost[:, None] * parts)) / (free + squares @ lost)[:, None]

    if penalties is None:
        penalties = (width / cases * np.logspace(1.5, -4, 12)).tolist()
    best = min(
        np.maximum(np.atleast_1d(penalties), _LEAST_PENALTY),
        key=lambda one: (errors(one) ** 2).sum(),
    )
    weights = scale[:, None] * (x.T @ (left @ (parts / (values + best)[:, None])))
    readout = LeftOutReadout(weights=weights, bias=level - mean @ weights)
    readout.left_out, readout.targets = targets - errors(best) / root, targets
    readout.shares = share
    return readout
