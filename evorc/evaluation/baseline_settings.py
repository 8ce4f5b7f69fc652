"""The settings that the baselines may take: a coarse grid, and the ways to vary one of them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from evorc.data.batches import scored_count
from evorc.evaluation.baselines import Parroting, Regression, Repetition, Simple
from evorc.evaluation.sequence_baselines import Constant, pooled_taps
from evorc.models.taps import seasonal_lags
from evorc.modes.base import BaselineKind
from evorc.readouts.polynomial import ForwardRegression
from evorc.readouts.ridge import NEGLIGIBLE
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose

_LAGS = (1, 2, 3, 5, 10, 20, 35, 60, 100)
_MOST_TAPS = 600
_USUAL_SEASONS = (4, 7, 12, 24, 52, 168)
_DEGREES, _HIGH_DEGREE, _LONG = (2, 3, 5), 9, 35
_SAMPLES = 64
_POWERS = range(4, round(math.log10(NEGLIGIBLE)) - 1, -1)  # of 10, for the penalty

#: Gives settings that differ from one in some respect.
Axis = Callable[[Any], Iterator[Any]]


class BaselineSettings:
    def __init__(self, study: Study) -> None:
        self._study, self._data = study, study.dataset(Draw(Purpose.FINAL))
        self._rows, self._inputs = scored_count(self._data.train), len(study.columns.inputs)
        self._seasons = tuple(study.task.seasonal_periods() or study.model.seasons)
        self._mixed = 0 < len(set(self._data.follows or ())) < self._inputs
        self._regression = partial(
            Regression, balanced=study.model.balanced, integrates=study.model.integrates
        )
        self._grid = study.mode.polynomials(self._rows)
        self.most_terms = max(self._grid.most_terms, _most_weights(study))

    def coarse(self) -> Iterator[Simple]:
        """The simpler come first."""
        kinds = {
            BaselineKind.PERSISTENCE: self._persistence,
            BaselineKind.SEASONAL: self._seasonal,
            BaselineKind.PARROTING: self._parroting,
            BaselineKind.LINEAR: self._linear,
            BaselineKind.NVAR: self._polynomials,
        }
        model = self._study.model
        for kind in self._study.mode.baselines:
            if kind in (BaselineKind.MAJORITY, BaselineKind.MEAN):
                yield Constant(kind, pools=model.pooling)
            elif model.pooling:
                yield from pooled_taps(kind, self._data, model.balanced)
            else:
                yield from kinds[kind]()

    def far_shapes(self, best: Regression) -> Iterator[Regression]:
        """Polynomials that no few steps from the grid's `best` would reach."""
        if best.degree == 1:
            return
        # Few lags to a high degree suit a clean system.
        penalties = (None, NEGLIGIBLE) if self._study.mode.closed_loop else (None,)
        for plain in self._shapes((_HIGH_DEGREE,)):
            for model in self._shrunk(plain, "degree"):
                if model.degree > _DEGREES[1]:
                    yield from (replace(model, penalty=penalty) for penalty in penalties)
        # A driven one may need far more of its inputs' past than of its own.
        for degree, own in product(_DEGREES[:2], (0, 1, 3)) if self._mixed else ():
            wide = Regression(best.kind, _LONG, degree=degree, own_lags=own, change=float(own > 0))
            wide = replace(wide, trend=best.integrates and best.trend, integrates=best.integrates)
            yield from self._shrunk(wide, "lags")
        if not self._study.task.random:
            yield from self._sample(best)

    def delays(self, best: Regression) -> Iterator[Regression]:
        """A lone series may obey a delay equation, which only its exact delay fits."""
        longest = min(_LONG, self._data.score[0].washout)
        pair = Regression(best.kind, 2, degree=_HIGH_DEGREE, change=1.0)
        if best.degree > 1 and self._data.follows and self._inputs == 1:
            for spacing in range(1, longest + 1):
                yield from self._shrunk(replace(pair, spacing=spacing), "degree")

    def higher_degrees(self, model: Regression) -> Iterator[Regression]:
        for degree in (3 * model.degree // 2, 3 * model.degree) if model.degree > 1 else ():
            yield from self._shrunk(replace(model, degree=degree), "degree")

    def penalties(self, model: Regression) -> Iterator[Regression]:
        for power in _POWERS[::2]:
            yield replace(model, penalty=float(f"1e{power}"))

    def axes(self) -> list[Axis]:
        """They match the genes that a champion's taps and readout have."""
        return [
            self._degrees,
            self._lags,
            self._own_lags,
            self._spacings,
            self._linear_lags,
            self._levels,
            self._uneven_penalties,
            self._near_penalties,
        ]

    # The grid.

    def _persistence(self) -> Iterator[Simple]:
        if self._data.follows:
            yield Repetition(BaselineKind.PERSISTENCE)

    def _seasonal(self) -> Iterator[Simple]:
        usual = [period for period in _USUAL_SEASONS if 3 * period <= self._rows]
        if self._data.follows:
            yield from (Repetition(BaselineKind.SEASONAL, one) for one in self._seasons or usual)

    def _parroting(self) -> Iterator[Simple]:
        known = self._data.score[0].washout + 1
        for motif in sorted({min(lags, known) for lags in _LAGS}):
            yield Parroting(BaselineKind.PARROTING, motif)

    def _linear(self) -> Iterator[Simple]:
        trends = (False, True) if self._data.follows else (False,)
        counts, with_seasons = sorted({*_LAGS, *self._seasons}), dict.fromkeys([(), self._seasons])
        for lags, seasons, trend in product(counts, with_seasons, trends):
            if lags == 1 or lags * self._inputs <= _MOST_TAPS:
                yield self._regression(BaselineKind.LINEAR, lags, seasons=seasons, trend=trend)

    def _polynomials(self) -> Iterator[Simple]:
        shapes = [*self._shapes(_DEGREES)]
        fitting = [one for one in shapes if one.terms(self._data) <= self._grid.most_terms]
        for model in fitting or filter(self._fits, shapes[:1]):
            yield from (replace(model, penalty=penalty) for penalty in self._grid.penalties)

    def _shapes(self, degrees: tuple[int, ...]) -> Iterator[Regression]:
        # Products of close lags are hard to fit unless the change is what is asked of them.
        start = self._regression(BaselineKind.NVAR, change=float(self._study.mode.closed_loop))
        trends = sorted({False, self._study.model.is_relative})
        for lags, degree, spacing in product(self._grid.lags, degrees, self._grid.spacings):
            for trend in trends if lags > 1 or spacing == 1 else ():
                yield replace(start, lags=lags, degree=degree, spacing=spacing, trend=trend)

    def _sample(self, best: Regression) -> Iterator[Regression]:
        """On recorded data the settings interact, so that one axis at a time soon gets stuck."""
        rng = np.random.default_rng(0)

        def any_of(*values: Any) -> Any:
            return values[rng.integers(len(values))]

        for _ in range(min(_SAMPLES, self._rows // 10)):
            drawn = replace(
                best,
                lags=any_of(3, 4, 5, 6, 8, 12, 24),
                degree=any_of(2, 3, 3, 4, 5, 6),
                spacing=any_of(1, 1, 2, 2, 3, 5, 8),
                own_lags=any_of(1, 2, 3, 4, 6) if self._mixed else None,
                linear_lags=min(any_of(0, 12, 24), _MOST_TAPS // self._inputs),
                by_lag=any_of(0.0, 1.5, 3.0),
                by_degree=any_of(1.0, 30.0),
            )
            for model in self._shrunk(drawn, "lags"):
                yield from (replace(model, penalty=one) for one in (None, 1e-8, 1e-5, 1e-2))

    # The axes.

    def _near_penalties(self, model: Regression) -> Iterator[Regression]:
        return _with_penalty(model, 4, 2, 1, -1, -2, -4)

    def _degrees(self, model: Regression) -> Iterator[Regression]:
        for degree in _around(model.degree, 2) if model.degree > 1 else ():
            yield from self._shrunk(replace(model, degree=degree), "lags")

    def _lags(self, model: Regression) -> Iterator[Regression]:
        for lags in _around(model.lags, 1):
            for name in ("lags", "degree"):
                yield from self._shrunk(replace(model, lags=lags), name)

    def _own_lags(self, model: Regression) -> Iterator[Regression]:
        if self._mixed:
            own = model.lags if model.own_lags is None else model.own_lags
            pairs = [(model.lags, one) for one in sorted({0, own // 2, *_around(own, 0)})]
            pairs += [(one, own) for one in sorted({1, 2 * model.lags, *_around(model.lags, 1)})]
            changed = (replace(model, lags=lags, own_lags=own) for lags, own in pairs)
            yield from filter(self._fits, changed)

    def _spacings(self, model: Regression) -> Iterator[Regression]:
        if max(model.lag_counts(self._data)) > 1:
            for spacing in sorted({*_around(model.spacing, 1), 2 * model.spacing}):
                yield replace(model, spacing=spacing)

    def _linear_lags(self, model: Regression) -> Iterator[Regression]:
        count, spacing = model.linear_lags, model.linear_spacing
        if model.degree == 1:
            return
        pairs = [(12, 1), (48, 1)]
        if count:
            pairs = [(count // 2, spacing), (2 * count, spacing), (count, 2 * spacing)]
        for count, spacing in pairs:
            if count * self._inputs <= _MOST_TAPS:
                yield replace(model, linear_lags=count, linear_spacing=spacing)

    def _levels(self, model: Regression) -> Iterator[Regression]:
        yield replace(model, seasons=() if model.seasons else self._seasons)
        if self._data.follows:
            yield replace(model, trend=not model.trend)
            yield from (replace(model, change=one) for one in (0.0, 0.5, 1.0) if not model.trend)

    def _uneven_penalties(self, model: Regression) -> Iterator[Regression]:
        changes: list[dict[str, Any]] = []
        if model.reach:
            changes += [{"by_lag": one} for one in (model.by_lag - 1.5, model.by_lag + 1.5)]
        if model.degree > 1:
            changes += [{"by_degree": one} for one in (model.by_degree / 30, model.by_degree * 30)]
        for other in (replace(model, **change) for change in changes):
            if other.by_lag >= 0 and other.by_degree >= 1:
                yield other
                yield from _with_penalty(other, -2)  # makes up for what the other terms gain

    def _fits(self, model: Regression) -> bool:
        most = self.most_terms if model.degree > 1 else max(self.most_terms, _MOST_TAPS + 1)
        return model.terms(self._data) <= most

    def _shrunk(self, model: Regression, name: str) -> Iterator[Regression]:
        """With as much less of `name`, its lags or its degree, as it takes to fit, if any will."""
        least = 2 if name == "degree" else 1
        for value in range(getattr(model, name), least - 1, -1):
            changes: dict[str, Any] = {name: value}
            if self._fits(other := replace(model, **changes)):
                yield other
                return


def _with_penalty(model: Regression, *decades: int) -> Iterator[Regression]:
    """With one that is so many `decades` larger."""
    for power in (round(math.log10(model.penalty or 1)) + more for more in decades):
        if power in _POWERS:
            yield replace(model, penalty=float(f"1e{power}"))


def _around(value: int, least: int) -> list[int]:
    step = max(1, round(value / 5))
    return [one for one in (value - step, value + step) if one >= least]


def _most_weights(study: Study) -> int:
    """That the readout of one of the study's reservoirs may have for an output."""

    def most(gene: str) -> int:
        return round(study.space.extremes(gene)[1].item()) if gene in study.space.genes else 0

    seasonal = len(seasonal_lags(study.model.seasons, study.sample.data.ahead))
    taps = max(most("readout_taps"), most("own_taps")) + seasonal
    if isinstance(study.trainer, ForwardRegression):
        return study.trainer.max_terms + 1
    return (most("size") or study.family.nodes) + taps * len(study.columns.inputs) + 1
