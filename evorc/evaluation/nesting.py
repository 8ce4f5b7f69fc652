"""The rows are read once for a regression baseline and for all those whose terms it has."""

import threading
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array
from evorc.data.batches import Batch, Dataset
from evorc.errors import Diverged
from evorc.evaluation.lagged_ridge import looks_collinear, solved_from_sums
from evorc.evaluation.lagged_sums import Sums, lagged_sums
from evorc.evaluation.lagged_terms import Scales, Terms
from evorc.evaluation.lagged_triangle import Triangle, lagged_triangle
from evorc.models.taps import taps_at
from evorc.modes import MODES
from evorc.modes.base import Mode
from evorc.readouts.base import LinearReadout
from evorc.readouts.trained import Trained
from evorc.reservoirs.autoregression import Autoregression

_MOST_KEPT, _MOST_BYTES = 64, 16 << 20


class Nest:
    """The rows of some terms, summed up: by their sums while those serve, then by a triangle."""

    def __init__(self, terms: Terms, data: Dataset, mode: Mode) -> None:
        self.terms, self.data, self._mode, self.needs_triangle = terms, data, mode, False

    @cached_property
    def sums(self) -> Sums | None:
        return _recalled(lagged_sums, self.terms, self.data)

    @cached_property
    def triangle(self) -> Triangle:
        return _recalled(lagged_triangle, self.terms, self.data, self._mode)


class NestedFit:
    """Gives the model for any penalty, from the first of the `nests` that holds its terms.

    Failing that, it adds its own once that has served, so that a fault spoils no other model.
    """

    def __init__(
        self, terms: Terms, each: Array, data: Dataset, mode: Mode, trend: bool, nests: list[Nest]
    ) -> None:
        self._terms, self._each, self._data, self._trend = terms, each, data, trend
        self._nests, self._bounds = nests, mode.bounds(data, trend)
        self._own = Nest(terms, data, mode)
        self._use(next((one for one in nests if one.terms.hold(terms)), self._own))

    def __call__(self, penalty: float | None) -> Trained:
        try:
            scales, solved = self._solved(penalty)
        except Diverged:
            if self._nest is self._own:
                raise
            self._use(self._own)
            scales, solved = self._solved(penalty)
        if self._nest not in self._nests:
            self._nests.append(self._nest)
        return self._trained(scales, solved)

    def _use(self, nest: Nest) -> None:
        self._nest, self._taps = nest, nest.terms.taps_of(self._terms)
        self._columns = nest.terms.columns_of(self._terms, self._data.train[0].targets.shape[2])
        self._sums: Sums | None = None
        self._triangle: Triangle | None = None

    def _solved(self, penalty: float | None) -> tuple[Scales, Array]:
        nest, each = self._nest, self._each
        damping = (penalty or 0) * each.min()
        hopeless = nest.needs_triangle or looks_collinear(self._terms, self._data, damping)
        if not hopeless and nest.sums:
            self._sums = self._sums or nest.sums.of(self._columns)
            if (solved := solved_from_sums(self._sums, each, penalty)) is not None:
                return self._sums.scales, solved
        self._triangle = self._triangle or nest.triangle.of(self._columns)
        nest.needs_triangle = True
        return self._triangle.scales, self._triangle.solved(each, penalty)

    def _trained(self, scales: Scales, solved: Array) -> Trained:
        terms, (count, outputs), follows = self._terms, solved.shape, self._data.follows or []
        weights = solved * scales.norms[count:] / scales.norms[:count, None]
        if not np.isfinite(weights).all():
            raise Diverged("the readout's weights overflowed")
        polynomial = Autoregression(
            inputs=self._data.train[0].inputs.shape[2],
            taps=terms.taps,
            gain=scales.gain[self._taps],
            offset=scales.offset[self._taps],
            products=terms.products,
            weights=weights,
            bias=scales.means[count:] - scales.means[:count] @ weights,
            follows=follows,
            bounds=self._bounds,
            relative=self._trend,
        )
        # Among the terms, the large latest value would round away the last digits of each.
        added = np.vstack([np.eye(outputs), terms.change * np.eye(len(follows), outputs)])
        return Trained(polynomial, LinearReadout(weights=added, bias=np.zeros(outputs)))


def compile_nested_fits() -> None:
    """Sum up a few rows in both ways, and run their model freely."""
    u, mode = np.random.default_rng(0).random((201, 1)), MODES["generate"]
    batch, taps = Batch(u[:-1], u[1:], 10), taps_at([range(7)], trend=False)
    data, terms = Dataset([batch], [batch], follows=[0]), Terms(taps, taps[:0], 2, 1, 0.0, False)
    lagged_triangle(terms, data, mode)
    mode.run([NestedFit(terms, np.ones(len(terms)), data, mode, False, [])(None)], data.score)


class _Kept(NamedTuple):
    data: weakref.ref[Dataset]
    summary: Any
    size: int


_kept: dict[Any, _Kept] = {}
_lock = threading.Lock()


def _recalled(make: Callable[..., Any], terms: Terms, data: Dataset, *more: Any) -> Any:
    """A leader returns with other penalties. Only what would be made bit for bit is recalled."""
    key = make, terms.key, id(data)
    kept = _kept.get(key)
    if not kept or kept.data() is not data:
        summary = make(terms, data, *more)
        kept = _Kept(weakref.ref(data), summary, summary[1].nbytes if summary else 0)
    with _lock:
        _kept.pop(key, None)
        _kept[key] = kept
        while len(_kept) > _MOST_KEPT or sum(one.size for one in _kept.values()) > _MOST_BYTES:
            del _kept[next(iter(_kept))]
    return kept.summary
