"""Baselines that always give one answer, and those that pool taps in place of neurons."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from evorc import limits
from evorc.data.batches import Dataset, target_moments
from evorc.evaluation.baselines import ByPenalty, Simple
from evorc.evaluation.nesting import Nest
from evorc.models.taps import taps_at
from evorc.modes.base import BaselineKind, Mode
from evorc.readouts.base import LinearReadout
from evorc.readouts.pooled import fit_pooled, targets_of
from evorc.readouts.trained import Trained
from evorc.reservoirs.monomials import Monomials
from evorc.reservoirs.tapped import Tapped
from evorc.wording import counted

_MOST_TERMS = 300


@dataclass(frozen=True)
class Constant(Simple):
    """The training targets' mean, which for classes picks the commonest."""

    pools: bool = False

    def __str__(self) -> str:
        return "the commonest class" if self.kind is BaselineKind.MAJORITY else "one value for all"

    def trainer(self, data: Dataset, mode: Mode, nests: list[Nest] | None = None) -> ByPenalty:
        inputs = data.train[0].inputs.shape[2]
        silent = Tapped(inner=Monomials(1, 1), inputs=inputs, fed=[0, 0, -1], shown=[], gain=0.0)
        if self.pools:
            return lambda _: fit_pooled(silent, data.train, np.random.default_rng(0))
        mean = target_moments(data.train)[0]
        if mode.whole_sequences:  # of which the longer must not count for more
            mean = targets_of(data.train).mean(axis=0)
        return lambda _: Trained(silent, LinearReadout(weights=0 * mean[None], bias=mean))


@dataclass(frozen=True)
class PooledTaps(Simple):
    """The champion's readout, on the inputs and their changes over each of the `spans`.

    With a `degree`, it also has the products of `lags` values that lie `spacing` steps apart.
    """

    spans: tuple[int, ...] = ()
    degree: int = 0
    spacing: int = 1
    balanced: bool = False

    def __str__(self) -> str:
        parts = ["pooled inputs"]
        if self.spans:
            parts.append(f"changes over {counted(len(self.spans), 'span')}")
        if self.degree:
            apart = f", {self.spacing} steps apart" * (self.spacing > 1)
            parts.append(f"products of {counted(self.lags, 'lag')}{apart}, degree {self.degree}")
        return ", ".join(parts)

    def trainer(self, data: Dataset, mode: Mode, nests: list[Nest] | None = None) -> ByPenalty:
        inputs = data.train[0].inputs.shape[2]
        lags = range(0, self.lags * self.spacing, self.spacing) if self.degree else []
        fed = taps_at([lags] * inputs, trend=False)
        shown = [(channel, 0, base) for channel in range(inputs) for base in (-1, *self.spans)]
        products = Monomials(len(fed), self.degree or 1)
        tapped = Tapped(inner=products, inputs=inputs, fed=fed, shown=shown)
        rng = np.random.default_rng(0)
        return lambda penalty: fit_pooled(tapped, data.train, rng, penalty, self.balanced)


def pooled_taps(kind: BaselineKind, data: Dataset, balanced: bool) -> Iterator[Simple]:
    """The settings to choose from, the simpler first."""
    inputs, steps = data.train[0].inputs.shape[2], min(data.train[0].steps, limits.DELAY)

    def spans(count: int) -> tuple[int, ...]:
        spread = np.geomspace(1, max(steps / 2, 1), min(count, _MOST_TERMS // inputs))
        return tuple(np.unique(spread.astype(int)).tolist())

    if kind is BaselineKind.LINEAR:
        yield from (PooledTaps(kind, spans=spans(n), balanced=balanced) for n in (0, 8, 64))
        return
    spacings = sorted({1, max(steps // 32, 1), max(steps // 8, 1)})
    for (lags, degree), spacing in product([(1, 2), (2, 2), (3, 3), (8, 2)], spacings):
        if math.comb(lags * inputs + degree, degree) <= _MOST_TERMS and (lags > 1 or spacing == 1):
            yield PooledTaps(kind, lags, None, spans(8), degree, spacing, balanced)
