"""What a regression baseline is fitted to, and where that lies among another one's terms."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.reservoirs.monomials import Monomials

Tap = tuple[int, int, int]
_monomials = lru_cache(64)(Monomials)


class Terms:
    """The products of the taps `fed`, which lie `spacing` apart, and then the taps `shown`.

    The targets are less the share `change` of their latest values.
    """

    def __init__(
        self, fed: Indices, shown: Indices, degree: int, spacing: int, change: float, balanced: bool
    ) -> None:
        self.fed, self.shown, self.taps = fed, shown, np.vstack([fed, shown])
        self.degree, self.spacing, self.change, self.balanced = degree, spacing, change, balanced
        self.places: dict[Tap, int] = {tuple(tap): k for k, tap in enumerate(self.taps.tolist())}
        self.key = (self.taps.tobytes(), len(fed), degree, spacing, change, balanced)

    def __len__(self) -> int:
        return math.comb(len(self.fed) + self.degree, self.degree) - 1 + len(self.shown)

    @property
    def products(self) -> Monomials:
        return _monomials(len(self.fed), self.degree)

    def hold(self, other: "Terms") -> bool:
        """Whether its terms are among these, with the same targets on the same rows."""
        if self.balanced or other.balanced:  # which rows are repeated depends on their width
            return other.key == self.key
        return (
            other.change == self.change
            and other.degree <= self.degree
            and other.places.keys() <= self.places.keys()
            and (self.taps_of(other)[: len(other.fed)] < len(self.fed)).all().item()
        )

    def taps_of(self, held: "Terms") -> Indices:
        return np.array([self.places[tap] for tap in held.places], np.int64)

    def columns_of(self, held: "Terms", outputs: int) -> Indices:
        """Of its terms and then the targets, among these and the targets."""
        if held.key == self.key:
            return np.arange(len(self) + outputs)
        taps, own, fed = self.taps_of(held).tolist(), self.products, len(self.fed)
        products = [own.place[tuple(sorted(taps[k] for k in term))] for term in held.products.terms]
        shown = [k if k < fed else own.nodes + k - fed for k in taps[len(held.fed) :]]
        return np.array([*products, *shown, *range(len(self), len(self) + outputs)])


class Scales(NamedTuple):
    """Of the terms, with each tap as gain * tap + offset, and then of the targets."""

    rows: int
    means: Array
    norms: Array  # about those
    gain: Array
    offset: Array

    def of(self, columns: Indices) -> "Scales":
        return self._replace(means=self.means[columns], norms=self.norms[columns])
