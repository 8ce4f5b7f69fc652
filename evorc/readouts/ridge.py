"""Ridge regression that stays accurate on nearly collinear states."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy.linalg import blas, lapack, svd

from evorc.arrays import Array
from evorc.errors import Diverged
from evorc.jit import bare_kernel
from evorc.readouts.base import LinearReadout, Rows, Trainer
from evorc.readouts.deflation import Deflation
from evorc.readouts.tiles import Tiles, gram, triangle
from evorc.reservoirs.simd import as_written, item, pointer

GRID = tuple(10.0**power for power in range(-24, 1))
#: Least squares in all but name: it only silences directions that are rounding error.
NEGLIGIBLE = 1e-26
_GRAM_RCOND = 1e-14
_ALWAYS_SAFE = 1e-10  # a penalty that all but ensures it
_SAMPLED_RCOND = 1e-13  # below this, the sample was unlike the other rows
_RUNAWAY = 1e12

Penalty = Annotated[float, Field(ge=0)]


class Ridge(Trainer):
    """Linear least squares with a penalty."""

    kind: str = "ridge"
    penalty: Penalty | Annotated[list[Penalty], Field(min_length=1)] | None = Field(
        None, description="a number, or a list to choose from on training data; default: evolved"
    )

    def genes(self) -> set[str]:
        return {"ridge"} if self.penalty is None else set()

    def fit(self, rows: Rows, params: Mapping[str, Any]) -> LinearReadout:
        return fit_ridge(rows, params.get("ridge", GRID) if self.penalty is None else self.penalty)


def fit_ridge(
    rows: Rows, penalty: float | Sequence[float], each: Array | None = None
) -> LinearReadout:
    """Minimise mean((y - x w - b)²) + penalty Σ var(x_i) w_i².

    With one penalty, `each` can give every state its own in its place. Of several penalties,
    generalised cross-validation picks one. The normal equations serve while their condition number
    allows, if need be after deflation, and a QR factorisation beyond that.
    """
    if each is None and not isinstance(penalty, float) and np.size(penalty) > 1:
        return RidgePath(rows).best_of(penalty)
    tiles = Tiles(rows)
    damping = np.maximum(penalty if each is None else each, NEGLIGIBLE, out=np.empty(tiles.nodes))
    moments, factor, projected, deflation = _factored(tiles, damping)
    weights = lapack.dtrtrs(factor, projected)[0]
    return moments.readout(deflation.weights_of_states(weights) if deflation else weights)


class RidgePath:
    """The solutions for every penalty, from one singular value decomposition.

    A state's own penalty is that times its value in `each`.
    """

    def __init__(self, rows: Rows, each: Array | float = 1.0) -> None:
        tiles = Tiles(rows)
        self._moments, factor, projected, deflation = _factored(tiles, np.zeros(tiles.nodes))
        factor = deflation.rows_of_states(factor) if deflation else factor
        # A dead state stands alone in the factor, but takes no degree of freedom.
        factor = factor * (self._moments.scale > 0) / np.sqrt(each)
        try:
            left, self._values, self._right = svd(factor)
        except np.linalg.LinAlgError:  # the slower method converges more surely
            left, self._values, self._right = svd(factor, lapack_driver="gesvd")
        self._right /= np.sqrt(each)
        self._parts = left.T @ projected

    def best_of(self, penalty: float | Sequence[float]) -> LinearReadout:
        """By generalised cross-validation."""
        moments, values, parts = self._moments, self._values, self._parts
        penalties = np.maximum(np.atleast_1d(penalty), NEGLIGIBLE)
        share = (parts**2 / np.maximum(np.diag(moments.sums)[moments.nodes :], 1e-300)).mean(axis=1)
        kept = values**2 / (values**2 + penalties[:, None])
        error = max(1 - share.sum(), 1e-15) + (1 - kept) ** 2 @ share
        freedom = np.maximum(moments.count - 1 - kept.sum(axis=1), 1e-3)
        best = penalties[np.argmin(error / freedom**2)]
        return moments.readout(self._right.T @ (parts * (values / (values**2 + best))[:, None]))


class _Moments:
    """Means and centred sums of products, from the upper triangle of the tiles' Gram matrix.

    If the tiles were deflated, so are the `sums`; the rest is of the states themselves.
    """

    def __init__(self, products: Array, tiles: Tiles, deflation: Deflation | None = None) -> None:
        self.count, self.nodes = products.item(0), tiles.nodes
        shift, x = products[0, 1:] / self.count, slice(self.nodes)
        self.sums = blas.dsyr(-self.count, shift, a=products[1:, 1:])
        squares = self.sums.diagonal().copy()
        if deflation:
            shift[x] = deflation.rows_of_states(shift[None, x])[0]
            squares[x] = deflation.variances(self.sums[x, x])
        mean, self.scale = tiles.origin + shift, np.empty(self.nodes)
        self.x_mean, self.y_mean = mean[x], mean[self.nodes :]
        if not _fill_scale(squares, mean, self.count, self.scale):
            raise Diverged("the states grew without bound")

    def normal(self) -> Array:
        """The upper triangle of x'x for the states times `scale`; a dead state stands alone."""
        lower = np.zeros((self.nodes, self.nodes))
        _fill_normal(self.sums.T, self.scale, lower)
        return lower.T

    def projected(self, factor: Array) -> Array:
        products = self.sums[: self.nodes, self.nodes :] * self.scale[:, None]
        return lapack.dtrtrs(factor, products, trans=True)[0]

    def readout(self, scaled_weights: Array) -> LinearReadout:
        weights = scaled_weights * self.scale[:, None]
        return LinearReadout(weights=weights, bias=self.y_mean - self.x_mean @ weights)


def _summed(some: Iterable[Array], tiles: Tiles, deflation: Deflation | None = None) -> _Moments:
    """No fit reads the products of one target with another."""
    return _Moments(gram(some, tiles.size, 1 + tiles.nodes), tiles, deflation)


class _Factored(NamedTuple):
    """R and Q'y of the damped problem, for the states times `scale`, deflated or not."""

    moments: _Moments
    factor: Array
    projected: Array
    deflation: Deflation | None = None


def _factored(tiles: Tiles, damping: Array) -> _Factored:
    return _by_gram(tiles, damping) or _by_qr(tiles, damping)


def _by_gram(tiles: Tiles, damping: Array) -> _Factored | None:
    # The condition number is at most nodes / damping.
    least = min(damping.tolist())
    least_rcond = 0.0 if least > 100 * _GRAM_RCOND * tiles.nodes else _GRAM_RCOND
    if least < _ALWAYS_SAFE:
        sample = _summed(tiles.sample(), tiles)
        deflation = Deflation.of_sample(sample.normal(), sample.scale, damping)
        if deflation is None:
            return None
        if len(deflation.pivots):
            return _by_deflated_gram(tiles, damping, deflation)
        least_rcond = _SAMPLED_RCOND
    moments = _summed(tiles, tiles)
    normal = moments.normal()
    normal.flat[:: tiles.nodes + 1] = 1 + damping
    factor = _cholesky(normal, least_rcond)
    return None if factor is None else _Factored(moments, factor, moments.projected(factor))


def _by_deflated_gram(tiles: Tiles, damping: Array, deflation: Deflation) -> _Factored | None:
    try:
        moments = _summed(deflation.of_tiles(tiles), tiles, deflation)
    except Diverged:  # which may be the deflation's doing
        return None
    scaled = deflation.scaled(moments.scale)
    if scaled is None:
        return None
    deflation = scaled
    factor = _cholesky(moments.normal() + deflation.penalty(damping), _SAMPLED_RCOND)
    if factor is None:
        return None
    return _Factored(moments, factor, moments.projected(factor), deflation)


def _cholesky(normal: Array, least_rcond: float) -> Array | None:
    """The factor of an upper triangle, if it is conditioned well enough with a unit diagonal."""
    factor, failed = lapack.dpotrf(normal, clean=False)
    if failed:
        return None
    if least_rcond:
        unit = np.empty(len(normal))
        norm = _unit_norm(np.ascontiguousarray(normal.T), unit)
        if not lapack.dpocon(factor * unit, norm)[0] >= least_rcond:
            return None
    return factor


def _by_qr(tiles: Tiles, damping: Array) -> _Factored:
    nodes, size = tiles.nodes, tiles.size
    factor = triangle(tiles, size)
    moments, factor = _Moments(blas.dsyrk(1.0, factor, trans=True), tiles), factor[1:, 1:]
    factor[:, :nodes] *= moments.scale
    if damping.any():
        below = np.sqrt(damping)[:, None] * np.eye(nodes, len(factor))
        factor = lapack.dtpqrt(nodes, min(32, len(factor)), factor, below)[0]
    return _Factored(moments, factor[:nodes, :nodes], factor[:nodes, nodes:])


@bare_kernel
def _fill_scale(squares: Array, mean: Array, count: float, scale: Array) -> bool:
    """What gives each state a sum of squares of 1. False if a state or target has run away."""
    as_written()
    bounded = True
    for i in range(len(squares)):
        bounded &= abs(item(squares, i)) < np.inf
    for i in range(len(scale)):
        spread = np.sqrt(item(squares, i) / count) if item(squares, i) > 0 else 0.0
        bounded &= spread < _RUNAWAY
        # A state that varies by rounding alone gets no weight.
        alive = spread > 1e-14 * abs(item(mean, i)) + 1e-100
        pointer(scale)[i] = 1 / (spread * np.sqrt(count)) if alive else 0.0
    return bounded


@bare_kernel
def _fill_normal(sums: Array, scale: Array, normal: Array) -> None:
    as_written()
    nodes, size = len(scale), len(sums)
    for i in range(nodes):
        for j in range(i + 1):
            own = item(sums, i * size + j) * item(scale, i) * item(scale, j)
            pointer(normal)[i * nodes + j] = own
        if item(scale, i) == 0:
            pointer(normal)[i * nodes + i] = 1.0


@bare_kernel
def _unit_norm(lower: Array, unit: Array) -> float:
    """The 1-norm of a symmetric matrix once `unit`, which this fills, has made its diagonal 1."""
    as_written()
    size, norm = len(unit), 0.0
    for i in range(size):
        pointer(unit)[i] = 1 / np.sqrt(item(lower, i * size + i))
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += abs(item(lower, i * size + j if j < i else j * size + i)) * item(unit, j)
        norm = total * item(unit, i) if total * item(unit, i) > norm else norm
    return norm
