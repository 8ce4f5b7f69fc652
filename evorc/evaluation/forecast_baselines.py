"""The simple models beside a forecast of many steps, and the settings that they may take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import comb

import numpy as np

from evorc.data.batches import Dataset
from evorc.evaluation.baseline_settings import Axis, BaselineSettings
from evorc.evaluation.baselines import ByPenalty, Repetition, Simple
from evorc.evaluation.nesting import Nest
from evorc.models.modelling import Modelling
from evorc.models.windows import (
    SILENCING_PENALTY,
    fitted,
    repeating,
    window_for,
    without_neurons,
)
from evorc.modes.base import BaselineKind, Mode
from evorc.readouts.step_fitting import repetition
from evorc.readouts.trained import Trained
from evorc.reservoirs.windowed import SeriesWindow
from evorc.spaces.space import Params
from evorc.study.definition import Study

#: The genes of the readout, in the order in which they are tuned.
READOUT_GENES = ("tap_ridge", "gate_ridge", "window", "rule_ridge", "scale_memory")
_POINTS_IN_A_RANGE = 4


@dataclass(frozen=True)
class Repeated(Repetition):
    """Every step is the last value at its place in a season of `lags` steps."""

    @property
    def reach(self) -> int:
        return 0  # a window looks back by itself

    def trainer(self, data: Dataset, mode: Mode, nests: list[Nest] | None = None) -> ByPenalty:
        _, _, inputs = data.train[0].inputs.shape
        seasons, length = (self.lags,) * (self.lags > 1), max(self.lags, 6)
        window = SeriesWindow(inputs, data.known, length, seasons, length)
        weights = repetition(length, data.horizon, self.lags)
        return lambda _: repeating(window, weights, len(data.follows or ()))


@dataclass(frozen=True)
class Neuronless(Simple):
    """The same readout, with nothing in the neurons' place or a polynomial of their inputs."""

    modelling: str = "{}"  # as JSON, which can be hashed
    genes: tuple[tuple[str, float], ...] = ()
    degree: int = 0

    def __str__(self) -> str:
        what = f"products of {self.degree} inputs in place of" if self.degree else "no"
        return f"the same readout with {what} neurons, a window of {self.lags}"

    @property
    def params(self) -> Params:
        return {"ridge": SILENCING_PENALTY} | dict(self.genes)

    def having(self, **genes: float) -> "Neuronless":
        genes = dict(self.genes) | genes
        return replace(self, lags=round(genes["window"]), genes=tuple(sorted(genes.items())))

    def trainer(self, data: Dataset, mode: Mode, nests: list[Nest] | None = None) -> ByPenalty:
        modelling = Modelling.model_validate_json(self.modelling)
        reservoir = without_neurons(window_for(modelling, self.params, data), self.degree)
        return lambda _: Trained(reservoir, fitted(reservoir, modelling, self.params, data))


class ForecastSettings(BaselineSettings):
    """The readout's genes may go wherever the search may take them."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        start = study.space.start()
        bare = Neuronless(BaselineKind.LINEAR, modelling=study.model.model_dump_json())
        self.start = bare.having(**{name: start[name] for name in READOUT_GENES})
        self._seasons = tuple(dict.fromkeys([*study.model.seasons, *self._seasons]))

    def along(self, name: str) -> Axis:
        return partial(self._along, name=name)

    def with_products(self, model: Neuronless) -> Iterator[Neuronless]:
        fed = len(window_for(self._study.model, model.params, self._data).fed_channels)
        degree = max(
            one for one in (1, 2, 3) if one == 1 or comb(fed + one, one) <= self.most_terms
        )
        yield from self._along(replace(model, kind=BaselineKind.NVAR, degree=degree), "ridge")

    def _along(self, model: Neuronless, name: str) -> Iterator[Neuronless]:
        low, high = (max(one.item(), 1e-12) for one in self._study.space.extremes(name))
        for value in np.unique(np.geomspace(low, high, _POINTS_IN_A_RANGE)).tolist():
            yield model.having(**{name: value})

    def _persistence(self) -> Iterator[Simple]:
        yield Repeated(BaselineKind.PERSISTENCE)

    def _seasonal(self) -> Iterator[Simple]:
        return (Repeated(one.kind, one.lags) for one in super()._seasonal())

    def _linear(self) -> Iterator[Simple]:
        yield self.start

    def _polynomials(self) -> Iterator[Simple]:
        return iter(())  # they start from the tuned readout
