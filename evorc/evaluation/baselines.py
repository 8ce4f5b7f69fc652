"""Simple models to set a champion against, and the jobs that score them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.batches import Dataset, each_sequence, scored_count
from evorc.errors import InputError
from evorc.evaluation.jobs import Outcome, assessed
from evorc.evaluation.lagged_terms import Terms
from evorc.evaluation.nesting import Nest, NestedFit
from evorc.evaluation.shared_data import shared_dataset
from evorc.models.model import Model
from evorc.models.taps import seasonal_lags, taps_at
from evorc.modes.base import BaselineKind, Mode
from evorc.readouts.base import LinearReadout
from evorc.readouts.trained import Trained
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.monomials import Monomials
from evorc.reservoirs.parrot import Parrot, Passage
from evorc.reservoirs.tapped import Tapped
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose
from evorc.wording import counted

_NO_TAPS = np.empty((0, 3), np.int64)

#: What gives a model with any penalty. The work that they share is done once.
ByPenalty = Callable[[float | None], Trained]


@dataclass(frozen=True)
class Simple:
    """One setting of one baseline."""

    kind: BaselineKind
    lags: int = 1
    penalty: float | None = None  # default: by generalised cross-validation, if it needs one

    @property
    def reach(self) -> int:
        """How far back it needs true values, be that past the washout."""
        return 0

    @property
    def shape(self) -> "Simple":
        """All but its penalty."""
        return replace(self, penalty=None)

    def design(self, data: Dataset) -> Terms | None:
        """What it regresses on, if others can share that."""
        return None

    def trainer(self, data: Dataset, mode: Mode, nests: list[Nest] | None = None) -> ByPenalty:
        """It may draw on the `nests` that others have left for the same draw, and add its own."""
        raise NotImplementedError


@dataclass(frozen=True)
class Repetition(Simple):
    """The value `lags` steps before."""

    def __str__(self) -> str:
        return "the last value" if self.lags == 1 else f"the value {self.lags} steps before"

    @property
    def reach(self) -> int:
        return self.lags - 1

    def trainer(self, data: Dataset, mode: Mode, nests: list[Nest] | None = None) -> ByPenalty:
        inputs, follows = data.train[0].inputs.shape[2], data.follows or []
        steps = np.repeat(data.ahead, len(follows) // len(data.ahead))
        shown = np.c_[follows, -steps % self.lags, -np.ones(len(follows))]
        return _as_it_is(Tapped(inner=Monomials(0, 1), inputs=inputs, fed=_NO_TAPS, shown=shown))


@dataclass(frozen=True)
class Parroting(Simple):
    """What followed the nearest motif of `lags` steps, in the training rows or the washout."""

    def __str__(self) -> str:
        return f"a motif of {counted(self.lags, 'step')}"

    def trainer(self, data: Dataset, mode: Mode, nests: list[Nest] | None = None) -> ByPenalty:
        inputs, outputs = data.train[0].inputs.shape[2], data.train[0].targets.shape[2]
        passages = [
            Passage.of(
                one.inputs[0, :, -outputs:], np.asarray(one.targets)[0], one.mask()[0], self.lags
            )
            for one in each_sequence(data.train)
        ]
        return _as_it_is(Parrot(passages, inputs, self.lags))


@dataclass(frozen=True)
class Regression(Simple):
    """Ridge regression on `lags` past values of each input, and on their products."""

    degree: int = 1
    spacing: int = 1
    own_lags: int | None = None  # of the outputs' own past, if that has another count
    linear_lags: int = 0  # beside a polynomial, and in none of its products
    linear_spacing: int = 1
    seasons: tuple[int, ...] = ()
    trend: bool = False
    integrates: bool = False  # whether a trend leaves the other inputs their level
    change: float = 0.0  # the share of its last value that an output starts from; 1 with a trend
    #: A term's penalty is times (1 + its oldest lag) ** by_lag, and by_degree ** (its degree - 1).
    by_lag: float = 0.0
    by_degree: float = 1.0
    balanced: bool = False

    def __str__(self) -> str:
        def spaced(count: int, what: str, spacing: int) -> str:
            return counted(count, what) + f", {spacing} steps apart" * (spacing > 1)

        what = "change" if self.trend and not self.integrates else "lag"
        parts = [spaced(self.lags, what, self.spacing)]
        if self.own_lags not in (None, self.lags):
            parts.append(f"{self.own_lags} of the output")
        parts += ["the output's as changes"] * (self.trend and self.integrates)
        parts += [f"a season of {season}" for season in self.seasons]
        if self.degree > 1:
            parts.append(f"degree {self.degree}")
        if self.linear_lags:
            parts.append(f"and {spaced(self.linear_lags, f'linear {what}', self.linear_spacing)}")
        return ", ".join(parts)

    @property
    def reach(self) -> int:
        longest = (max(self.lags, self.own_lags or 0) - 1) * self.spacing
        linear = (self.linear_lags - 1) * self.linear_spacing
        return max(longest, linear, *self.seasons) + self.trend

    def lag_counts(self, data: Dataset) -> list[int]:
        """For each input."""
        own = data.follows or ()
        return [
            self.own_lags if k in own and self.own_lags is not None else self.lags
            for k in range(data.train[0].inputs.shape[2])
        ]

    def terms(self, data: Dataset) -> int:
        """Of the polynomial, its constant included."""
        return math.comb(sum(self.lag_counts(data)) + self.degree, self.degree)

    def trainer(self, data: Dataset, mode: Mode, nests: list[Nest] | None = None) -> ByPenalty:
        terms = self.design(data)
        each = self._relative_penalties(terms, data.ahead)
        return NestedFit(terms, each, data, mode, self.trend, [] if nests is None else nests)

    def design(self, data: Dataset) -> Terms:
        change = 1.0 if self.trend else self.change
        return Terms(*self._taps(data), self.degree, self.spacing, change, self.balanced)

    def _taps(self, data: Dataset) -> tuple[Indices, Indices]:
        """Those that are multiplied, and those that are not."""
        near = [range(0, count * self.spacing, self.spacing) for count in self.lag_counts(data)]
        linear = [*range(0, self.linear_lags * self.linear_spacing, self.linear_spacing)]
        linear += seasonal_lags(self.seasons, data.ahead)
        form = self.trend, (data.follows or ()) if self.integrates else ()
        if self.degree == 1:
            return _NO_TAPS, taps_at([[*own, *linear] for own in near], *form)
        fed, shown = taps_at(near, *form), taps_at([linear] * len(near), *form)
        multiplied = set(map(tuple, fed.tolist()))
        return fed, shown[[tuple(tap) not in multiplied for tap in shown.tolist()]]

    def _relative_penalties(self, terms: Terms, ahead: Sequence[int]) -> Array:
        products, fed, shown = terms.products, terms.fed, terms.shown
        seasonal = np.isin(shown[:, 1], seasonal_lags(self.seasons, ahead))
        oldest = np.r_[
            (products.contains * fed[:, 1]).max(axis=1, initial=0), shown[:, 1] * ~seasonal
        ]
        degrees = np.r_[products.degrees, np.ones(len(shown))]
        return (1.0 + oldest) ** self.by_lag * self.by_degree ** (degrees - 1)


def _as_it_is(forecaster: Reservoir) -> ByPenalty:
    same = LinearReadout(weights=np.eye(forecaster.nodes), bias=np.zeros(forecaster.nodes))
    return lambda _: Trained(forecaster, same)


@dataclass(frozen=True)
class Baseline:
    """The job that scores one."""

    model: Simple
    draw: Draw

    def run(self, study: Study) -> Outcome:
        return _scorer(study, self.model, self.draw, [])(self.model.penalty)


@dataclass(frozen=True)
class Nested:
    """The job that scores several, of which the first has the others' terms.

    Its value is their `outcomes`.
    """

    models: tuple[Simple, ...]
    draw: Draw

    def run(self, study: Study) -> Outcome:
        nests: list[Nest] = []
        outcomes = []
        for shape, models in groupby(self.models, lambda model: model.shape):
            scored = None
            for model in models:
                try:
                    scored = scored or _scorer(study, shape, self.draw, nests)
                    outcomes.append(scored(model.penalty))
                except MemoryError:
                    raise
                except Exception as error:  # users' own metrics may raise anything
                    outcomes.append(Outcome(failure=str(error)))
        return Outcome(values={"outcomes": outcomes})


def lead_of(study: Study, model: Simple) -> int:
    # Sequences to classify have no past to look back on.
    return 0 if study.mode.whole_sequences else max(model.reach, study.model.lead)


def _scorer(
    study: Study, model: Simple, draw: Draw, nests: list[Nest]
) -> Callable[[float | None], Outcome]:
    data = shared_dataset(study, draw, lead_of(study, model))
    if draw.purpose != Purpose.HELD_OUT and model.reach > scored_count(data.train) // 2 > 10:
        raise InputError("the data is too short for so many lags")
    trained = model.trainer(data, study.mode, nests)
    return lambda penalty: assessed(
        study, Model([trained(penalty)], study.mode, study.columns), data, draw
    )
