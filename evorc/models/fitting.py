"""The one place where a model is put together: taps, reservoir, hardware, features and readout."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from evorc.data.batches import target_moments
from evorc.errors import Diverged
from evorc.families.base import Built, Family, Problem
from evorc.families.hardware import Hardware
from evorc.models.modelling import Modelling
from evorc.models.windows import SILENCING_PENALTY, as_fed, fitted, window_for
from evorc.readouts.balanced import Balanced
from evorc.readouts.base import Readout, Rows
from evorc.readouts.features import Features, TrainingRows
from evorc.readouts.pooled import fit_pooled
from evorc.readouts.ridge import fit_ridge
from evorc.readouts.trained import Trained
from evorc.reservoirs.windowed import Windowed
from evorc.spaces.space import Params


class Blueprint:
    """All that the draws of one genotype share on one problem."""

    def __init__(
        self, family: Family, modelling: Modelling, params: Params, problem: Problem
    ) -> None:
        self._family, self._modelling = family, modelling
        self._params, self._problem = params, problem
        self._line = modelling.delay_line(params, problem) if modelling.taps else None
        #: The genes and the problem that the family draws for. With taps, those are its inputs.
        self.as_family_sees = params, problem
        if self._line:
            fed = replace(problem, data=self._line.fed_data, standardized=True)
            self.as_family_sees = family.for_taps(params, self._line.fed[:, 0]), fed

    def device(self, rng: Generator) -> tuple[Built, Features]:
        """One reservoir as it is built, and the rows that train its readout."""
        built, rows = self._family.device(*self.as_family_sees, rng)
        if not self._line:
            return built, rows
        tapped, rows = self._line.around(built.reservoir, self._problem.mode)
        return Built(tapped, self._problem.data.train), rows

    def members(self, generators: Sequence[Generator]) -> list[Trained]:
        """An ensemble. It does without the draws that fail, while those are the fewer."""
        members, failures, hardware = [], 0, Hardware.of(self._family)
        for rng in generators:
            try:
                reservoir, readout = self._trained(rng)
                members.append(Trained(hardware.drifted(reservoir, rng), readout))
            except Diverged:
                if 2 * (failures := failures + 1) >= len(generators):
                    raise
        return members

    def _trained(self, rng: Generator) -> Trained:
        modelling, problem = self._modelling, self._problem
        if modelling.pooling:
            built, penalty = self.device(rng)[0], getattr(problem.trainer, "penalty", None)
            return fit_pooled(built.reservoir, built.train, rng, penalty, modelling.balanced)
        if self._family.trains_itself and not self._line:
            return self._family.train(self._params, self._problem, rng)
        built, rows = self.device(rng)
        if modelling.balanced:
            rows = Balanced(rows, target_moments(built.train)[0])
            built = built._replace(readout=None)
        fit = partial(self._readout, nodes=built.reservoir.nodes)
        return Trained(built.reservoir, self._family.fit_readout(built, rows, self._problem, fit))

    def _readout(self, rows: Rows, nodes: int) -> Readout:
        params, line, data = self._params, self._line, self._problem.data
        if not line:
            return self._problem.trainer.fit(rows, params)
        if "tap_ridge" not in params or "ridge" not in params:
            return line.completed(self._problem.trainer.fit(rows, params))
        # With a penalty of their own, the states can fade out and leave the linear model.
        on_taps = self._modelling.tap_penalties(params, line.shown[:, 1], data.ahead)
        on_states = [params["ridge"]] * (nodes - len(on_taps) - len(data.follows or ()))
        return line.completed(fit_ridge(rows, 0.0, np.r_[on_states, on_taps]))


class WindowBlueprint(Blueprint):
    """For a forecast, whose reservoir stands behind a window."""

    def __init__(
        self, family: Family, modelling: Modelling, params: Params, problem: Problem
    ) -> None:
        self._family, self._modelling = family, modelling
        self._params, self._problem = params, problem
        self._window = window_for(modelling, params, problem.data)
        fed = replace(problem, data=as_fed(self._window, problem.data), standardized=True)
        self.as_family_sees = family.for_taps(params, self._window.fed_channels), fed

    def device(self, rng: Generator) -> tuple[Built, Features]:
        built, train = self._family.device(*self.as_family_sees, rng)[0], self._problem.data.train
        reservoir = Windowed(inner=built.reservoir, window=asdict(self._window))
        return Built(reservoir, train), TrainingRows(reservoir, train)

    def members(self, generators: Sequence[Generator]) -> list[Trained]:
        """Without their neurons, all draws are the same."""
        silent = self._params["ridge"] >= SILENCING_PENALTY
        return super().members(generators[:1] if silent else generators)

    def _trained(self, rng: Generator) -> Trained:
        reservoir = self.device(rng)[0].reservoir
        assert isinstance(reservoir, Windowed)
        return Trained(
            reservoir, fitted(reservoir, self._modelling, self._params, self._problem.data)
        )
