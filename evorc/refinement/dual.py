"""Vectors that know their derivatives, where each entry depends on a few parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evorc.arrays import Array, Indices

#: In place of a parameter's number, where an entry depends on fewer than its neighbours.
NONE = -1


@dataclass(frozen=True)
class Dual:
    """Entry k has the slope `slopes[k, j]` in the parameter `parameters[k, j]`."""

    value: Array
    parameters: Indices
    slopes: Array

    __array_ufunc__ = None  # so that an array on the left defers to these operators

    @staticmethod
    def variables(values: Array) -> "Dual":
        return Dual(values, np.arange(len(values))[:, None], np.ones((len(values), 1)))

    @staticmethod
    def of(given: "Dual | ArrayLike", size: int) -> "Dual":
        """`given` with `size` entries. Plain numbers are constants."""
        if isinstance(given, Dual):
            return given if len(given.value) == size else given[np.zeros(size, int)]
        return Dual(np.full(size, given, float), np.empty((size, 0), int), np.empty((size, 0)))

    @staticmethod
    def joined(parts: Sequence["Dual"]) -> "Dual":
        value = np.concatenate([part.value for part in parts])
        shape = len(value), max(part.slopes.shape[1] for part in parts)
        parameters, slopes, row = np.full(shape, NONE), np.zeros(shape), 0
        for part in parts:
            rows, width = part.slopes.shape
            parameters[row : row + rows, :width] = part.parameters
            slopes[row : row + rows, :width] = part.slopes
            row += rows
        return Dual(value, parameters, slopes)

    def mapped(self, value: Array, slope: ArrayLike) -> "Dual":
        """A function of each entry, given by its value and its slope there."""
        return Dual(value, self.parameters, self.slopes * np.reshape(slope, (-1, 1)))

    def clipped(self, low: float, high: float) -> "Dual":
        return self.mapped(self.value.clip(low, high), (low < self.value) & (self.value < high))

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], self.parameters[index], self.slopes[index])

    def __add__(self, other: Any) -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.parameters, self.slopes)
        return self._with(other, self.value + other.value, 1.0, 1.0)

    def __sub__(self, other: Any) -> "Dual":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Dual":
        return self * -1.0 + other

    def __mul__(self, other: Any) -> "Dual":
        if not isinstance(other, Dual):
            return self.mapped(self.value * other, other)
        return self._with(other, self.value * other.value, other.value, self.value)

    def hypot(self, other: "Dual") -> "Dual":
        length = np.hypot(self.value, other.value)
        safe = np.where(length > 0, length, 1)
        return self._with(other, length, self.value / safe, other.value / safe)

    def _with(self, other: "Dual", value: Array, own: ArrayLike, others: ArrayLike) -> "Dual":
        slopes = self.mapped(value, own).slopes, other.mapped(value, others).slopes
        return Dual(value, np.hstack([self.parameters, other.parameters]), np.hstack(slopes))
