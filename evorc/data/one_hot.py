"""Class labels as targets, without an array of rows × classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evorc.arrays import Array, Indices


@dataclass(frozen=True)
class OneHot:
    """Stands for an array with a last axis of classes, 1 at `codes` and else 0.

    Indexing its other axes gives that part as a real array.
    """

    codes: Indices
    classes: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.codes.shape, self.classes)

    @property
    def nbytes(self) -> int:
        return self.codes.nbytes

    def __getitem__(self, index: Any) -> Array:
        return (np.asarray(self.codes[index])[..., None] == np.arange(self.classes)).astype(float)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self[...]

    def part(self, index: Any) -> "OneHot":
        return OneHot(self.codes[index], self.classes)

    def shares(self) -> Array:
        return np.bincount(self.codes.ravel(), minlength=self.classes) / self.codes.size

    def correlation(self, values: Array) -> Array:
        """Pearson's r between `values`, shaped as `codes`, and each class; 0 for a constant."""
        centred, share = values - values.mean(), self.shares()
        size = np.sqrt((centred @ centred) * len(centred) * share * (1 - share))
        return np.bincount(self.codes, centred, self.classes) / np.where(size == 0, np.inf, size)
