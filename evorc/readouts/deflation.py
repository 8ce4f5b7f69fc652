"""Take the strongest directions out of the states, so that a Gram matrix keeps the weak ones.

The rounding errors of a Gram matrix go with its largest entries. Nearly collinear states are close
to combinations of a few of them, the pivots. With those combinations subtracted, what is left is
small, and so are the errors in its products. This is Cholesky QR, preconditioned with only the
first rows of a triangular factor. It is a change of variables, so the pivots may come from a mere
sample: a poor choice shows in the condition number, and never in the problem that is solved.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from evorc.arrays import Array, Indices
from evorc.jit import bare_kernel
from evorc.readouts.tiles import Tiles
from evorc.reservoirs.simd import as_written

#: The ratio of variances that is left to the Gram matrix.
_SPAN = 1e9
#: The least variance, of 1, that a Gram matrix tells from its own rounding.
_RESOLVED = 1e-13
#: Variances that fall from above this to nothing have not faded, but stopped.
_ABRUPT = 1e-9
_MOST_GROWTH = 1e4  # of rounding errors


class Deflation(NamedTuple):
    """z = x T and x = z U. Both matrices are the identity but for their rows `pivots`."""

    pivots: Indices
    forward: Array  # those rows of T
    backward: Array  # and of U

    @classmethod
    def of_sample(cls, normal: Array, scale: Array, damping: Array) -> "Deflation | None":
        """From the upper triangle of the Gram matrix of some rows times `scale`.

        It has no pivots if none are needed, and is None if none would be enough.
        """
        alive = scale.nonzero()[0]
        if len(alive) < len(scale):
            normal = normal[np.ix_(alive, alive)]
        if not len(alive):
            return cls(alive, *np.empty((2, 0, len(scale))))
        damped = normal.copy("F")
        damped.flat[:: len(alive) + 1] = normal.diagonal() + damping.take(alive)
        factor, order, rank, _ = lapack.dpstrf(damped, tol=_RESOLVED, overwrite_a=True)
        variances, order = np.square(factor.diagonal()[:rank]), alive.take(order - 1)
        # The states that are left vary by next to nothing, so their penalty is what counts.
        weakest = variances[-1] if rank == len(alive) else np.median(damping[order[rank:]])
        if weakest * _SPAN < _RESOLVED / 10:
            if variances[-1] < _ABRUPT:
                return None
            # Exact dependence comes of few rows or rare events, and other rows may well end it.
            weakest = variances[-1]
        count = np.count_nonzero(variances > _SPAN * weakest)
        forward, backward = np.zeros((count, len(scale))), np.zeros((count, len(scale)))
        if count:
            rows = np.zeros((count, len(alive)))
            _fill_unit_rows(factor.T, rows)
            inverse = lapack.dtrtri(rows[:, :count], unitdiag=True)[0]
            inverted = np.concatenate([inverse, -inverse @ rows[:, count:]], axis=1)
            _fill_unscaled(rows, scale, order, backward)
            _fill_unscaled(np.ascontiguousarray(inverted), scale, order, forward)
        return cls(order[:count], forward, backward)

    def of_tiles(self, tiles: Tiles) -> Iterator[Array]:
        """Tiles [1, x, y] as [1, z, y], in place."""
        columns, change = self.pivots + 1, np.zeros((len(self.pivots), tiles.width))
        change[:, 1 : 1 + self.forward.shape[1]] = self.forward
        for row, column in enumerate(columns.tolist()):
            change[row, column] = 0
        for tile in tiles:
            yield _deflate(tile, columns, change)

    def variances(self, sums: Array) -> Array:
        """The diagonal of x'x, from the upper triangle of z'z."""
        pivots, rows = self.pivots, self.backward
        with_pivots = sums[pivots] + sums[:, pivots].T
        with_pivots[np.arange(len(pivots)), pivots] /= 2
        own = sums.diagonal() + 2 * (rows * with_pivots).sum(axis=0)
        own[pivots] = 0  # their own terms are in their rows
        return own + (rows * (with_pivots[:, pivots] @ rows)).sum(axis=0)

    def scaled(self, scale: Array) -> "Deflation | None":
        """The same for x and z times `scale`, unless a pivot is dead or errors would grow."""
        forward, backward = self.forward.copy(), self.backward.copy()
        sound = _rescale(self.pivots, scale, forward) and _rescale(self.pivots, scale, backward)
        return Deflation(self.pivots, forward, backward) if sound else None

    def penalty(self, damping: Array) -> Array:
        """The upper triangle of T' diag(damping) T."""
        rows = self.forward * np.sqrt(damping[self.pivots, None])
        others, diagonal = damping.copy(), np.zeros((len(damping), len(damping)))
        others[self.pivots] = 0
        diagonal.flat[:: len(damping) + 1] = others
        return blas.dsyrk(1.0, rows.T, 1.0, diagonal.T, overwrite_c=True)

    def weights_of_states(self, weights: Array) -> Array:
        """T @ weights."""
        restored = weights.copy()
        restored[self.pivots] = self.forward @ weights
        return restored

    def rows_of_states(self, rows: Array) -> Array:
        """rows @ U."""
        others = rows.copy()
        others[:, self.pivots] = 0
        return others + rows[:, self.pivots] @ self.backward


def _deflate(tile: Array, columns: Indices, change: Array) -> Array:
    pivots = tile.take(columns, axis=1)
    return blas.dgemm(1.0, change.T, pivots.T, 1.0, tile.T, overwrite_c=True).T


@bare_kernel
def _fill_unit_rows(lower: Array, rows: Array) -> None:
    """The first rows of `lower.T`, each divided by its diagonal."""
    as_written()
    for k in range(len(rows)):
        for j in range(k, len(lower)):
            rows[k, j] = lower[j, k] / lower[k, k]


@bare_kernel
def _fill_unscaled(rows: Array, scale: Array, order: Indices, out: Array) -> None:
    """Rows for the scaled states in `order`, as rows for the states themselves."""
    as_written()
    for k in range(len(rows)):
        for j in range(len(order)):
            out[k, order[j]] = rows[k, j] * (scale[order[k]] / scale[order[j]])


@bare_kernel
def _rescale(pivots: Indices, scale: Array, rows: Array) -> bool:
    """False if the rows grow too large, or a pivot's scale of 0 leaves them undefined."""
    as_written()
    small = True
    for k in range(len(pivots)):
        for j in range(len(scale)):
            rows[k, j] *= scale[j] / scale[pivots[k]]
            small &= abs(rows[k, j]) <= _MOST_GROWTH
    return small
