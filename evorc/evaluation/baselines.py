"""Simple models to set a champion against. Each is tuned on the validation data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from evorc.data.batches import Dataset, scored_count
from evorc.errors import InputError
from evorc.evaluation.jobs import Outcome, assessed
from evorc.models.model import Model
from evorc.models.taps import DelayLine, seasonal_lags, taps_at
from evorc.modes.base import Mode
from evorc.readouts.base import LinearReadout
from evorc.readouts.ridge import GRID, RidgePath
from evorc.readouts.trained import Trained
from evorc.reservoirs.monomials import Monomials
from evorc.reservoirs.tapped import Tapped
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose

_LAGS = (1, 2, 3, 5, 10, 20, 35, 60, 100)
_MOST_TAPS = 600
_USUAL_SEASONS = (4, 7, 12, 24, 52, 168)
_NO_TAPS = np.empty((0, 3), np.int64)


@dataclass(frozen=True)
class Simple:
    """One setting of one baseline."""

    kind: str  # "persistence", "seasonal naive", "linear" or "NVAR"
    lags: int = 1  # or the period
    seasons: tuple[int, ...] = ()
    trend: bool = False
    spacing: int = 1
    degree: int = 1
    penalty: float | None = None  # default: by generalised cross-validation

    def __str__(self) -> str:
        if self.kind in ("persistence", "seasonal naive"):
            return "the last value" if self.lags == 1 else f"the value {self.lags} steps before"
        what = "changes" if self.trend else "lags"
        parts = [f"{self.lags} {what}" + f", {self.spacing} steps apart" * (self.spacing > 1)]
        parts += [f"a season of {season}" for season in self.seasons]
        return ", ".join(parts + [f"degree {self.degree}"] * (self.degree > 1))

    @property
    def reach(self) -> int:
        return max((self.lags - 1) * self.spacing, *self.seasons, 0) + self.trend

    def trainer(self, data: Dataset, mode: Mode) -> Callable[[float | None], Trained]:
        """What gives this model with any penalty. The work that they share is done once."""
        inputs, follows = data.train[0].inputs.shape[2], data.follows
        if follows and self.kind in ("persistence", "seasonal naive"):
            steps = np.repeat(data.ahead, len(follows) // len(data.ahead))
            shown = np.c_[follows, -steps % self.lags, -np.ones(len(follows))]
            copies = Tapped(inner=Monomials(0, 1), inputs=inputs, fed=_NO_TAPS, shown=shown)
            same = LinearReadout(weights=np.eye(copies.nodes), bias=np.zeros(copies.nodes))
            return lambda _: Trained(copies, same)
        lags = [*range(0, self.lags * self.spacing, self.spacing)]
        taps = taps_at([lags + seasonal_lags(self.seasons, data.ahead)] * inputs, self.trend)
        fed, shown = (taps, _NO_TAPS) if self.degree > 1 else (_NO_TAPS, taps)
        # Products of close lags are hard to fit unless the change is what is asked of them.
        change = float(self.trend or (self.degree > 1 and mode.closed_loop))
        line = DelayLine(data, fed, np.ones(len(fed)), shown, change, self.trend)
        tapped, rows = line.around(Monomials(len(fed), self.degree), mode)
        path = RidgePath(rows)
        return lambda penalty: Trained(tapped, line.completed(path.best_of(penalty or GRID)))


@dataclass(frozen=True)
class Baseline:
    """The job that scores one."""

    model: Simple
    draw: Draw

    def run(self, study: Study) -> Outcome:
        return _scorer(study, self.model, self.draw)(self.model.penalty)


@dataclass(frozen=True)
class Penalties:
    """The job that scores one with each of several penalties. Its value is their `outcomes`."""

    model: Simple
    penalties: tuple[float | None, ...]
    draw: Draw

    def run(self, study: Study) -> Outcome:
        scored, outcomes = _scorer(study, self.model, self.draw), []
        for penalty in self.penalties:
            try:
                outcomes.append(scored(penalty))
            except MemoryError:
                raise
            except Exception as error:  # users' own metrics may raise anything
                outcomes.append(Outcome(failure=str(error)))
        return Outcome(values={"outcomes": outcomes})


def _scorer(study: Study, model: Simple, draw: Draw) -> Callable[[float | None], Outcome]:
    # Sequences to classify have no past to look back on.
    lead = 0 if study.mode.whole_sequences else max(model.reach, study.model.lead)
    data = study.dataset(draw, lead=lead)
    if draw.purpose != Purpose.HELD_OUT and model.reach > scored_count(data.train) // 2 > 10:
        raise InputError("the data is too short for so many lags")
    trained = model.trainer(data, study.mode)
    return lambda penalty: assessed(
        study, Model([trained(penalty)], study.mode, study.columns), data, draw
    )


def candidates(study: Study) -> Iterator[Simple]:
    """Every setting that is tried, the simpler first."""
    data = study.dataset(Draw(Purpose.FINAL))
    inputs, rows = len(study.columns.inputs), scored_count(data.train)
    seasons = tuple(study.task.seasonal_periods() or study.model.seasons)
    trends = (False, True) if data.follows else (False,)
    if data.follows:
        yield Simple("persistence")
        periods = seasons or [period for period in _USUAL_SEASONS if 3 * period <= rows]
        yield from (Simple("seasonal naive", period) for period in periods)
    with_seasons = dict.fromkeys([(), seasons])
    for lags, own, trend in product(sorted({*_LAGS, *seasons}), with_seasons, trends):
        if lags == 1 or lags * inputs <= _MOST_TAPS:
            yield Simple("linear", lags, own, trend)
    grid = study.mode.polynomials(rows)
    for lags, degree, spacing in product(grid.lags, (2, 3, 5), grid.spacings):
        terms = math.comb(lags * inputs + degree, degree)
        if terms <= grid.most_terms and (lags > 1 or spacing == 1):
            for penalty, trend in product(grid.penalties, {False, study.model.trend}):
                yield Simple("NVAR", lags, (), trend, spacing, degree, penalty)
