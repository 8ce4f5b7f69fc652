"""The numbers that describe a model, and the directions in which an optimiser may move them."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evorc.arrays import Array, Indices


class Parameters:
    """Only those of `parts` are free. A step of 1 should matter about as much in each."""

    def __init__(self, parts: Collection[str]) -> None:
        self.parts = parts
        self.values, self._scales, self._bounds = np.empty(0), np.empty(0), np.empty((0, 2))
        self.free = np.empty(0, bool)
        #: Those that tolerance and drift change.
        self.physical = np.empty(0, bool)
        self._couplings: list[tuple[Indices, Indices, Array]] = []

    def add(
        self,
        values: ArrayLike,
        free: bool,
        *,
        scale: ArrayLike = 1.0,
        bounds: tuple[float, float] = (-np.inf, np.inf),
        physical: bool = False,
    ) -> Indices:
        """The numbers of the new parameters, in the shape of `values`."""
        shape, size, first = np.shape(values), np.size(values), len(self.values)
        self.values = np.append(self.values, values)
        self._scales = np.append(self._scales, np.full(shape, scale))
        self._bounds = np.vstack([self._bounds, np.tile(bounds, (size, 1))])
        self.free = np.append(self.free, np.full(size, free))
        self.physical = np.append(self.physical, np.full(size, physical))
        return np.arange(first, first + size).reshape(shape)

    def couple(self, moved: Indices, by: Indices, amounts: Array) -> None:
        """Let a step in each of `by` also move one of `moved`, which must be unbounded."""
        self._couplings.append((moved, by, amounts))

    def basis(self) -> sparse.csr_array:
        """(parameters, free ones): what a step in each free one changes."""
        own = np.arange(len(self.values))
        moved, by, amounts = map(
            np.concatenate, zip((own, own, self._scales), *self._couplings, strict=True)
        )
        return sparse.csr_array((amounts, (moved, by)))[:, self.free]

    def step_bounds(self) -> Array:
        """(free ones, 2)."""
        return ((self._bounds - self.values[:, None]) / self._scales[:, None])[self.free]

    def within_bounds(self, values: Array) -> Array:
        return values.clip(*self._bounds.T)
