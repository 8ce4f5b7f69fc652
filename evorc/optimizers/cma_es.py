"""CMA-ES through pycma, with restarts that double the population."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
from numpy.random import SeedSequence

from evorc import limits
from evorc.arrays import Array
from evorc.genotypes.space import MARGIN, Space, fold
from evorc.optimizers.base import Optimizer, Search

_SMALLEST_STEP, _LARGEST_STEP = 1e-9, 0.5


class CmaEs(Optimizer):
    smallest_population: ClassVar[int] = 4

    def __init__(self, space: Space, search: Search, seed: SeedSequence) -> None:
        super().__init__(space, search, seed)
        self._levels = np.array([slot.gene.levels for slot in space.slots])
        self._asked = np.empty((0, 0))
        self._restart, self._stalled, self._record = 0, 0, np.inf
        self._begin(0)

    def ask(self) -> Array:
        if self._stalled >= self.search.patience and self._restart < self.search.restarts:
            self._begin(self._restart + 1)
        self._strategy.opts["minstd"] = self._step_floor()
        with _quiet():
            self._strategy._stds_into_limits()
            self._asked = np.array(self._strategy.ask())
        return self._asked[:, : len(self.start)].copy()

    def tell(self, genotypes: Array, losses: Array) -> None:
        loss = losses[:, 0]
        # The median, since a lucky best would hide slow gains for a long time.
        middle = np.sort(loss)[(len(loss) - 1) // 2]
        self._stalled = 0 if middle < self._record else self._stalled + 1
        self._record = min(self._record, middle)
        # pycma would give a failure the median fitness, and stop on ties; ranks have neither.
        ranks = np.argsort(np.argsort(loss, kind="stable"))
        self._asked[:, : len(self.start)] = genotypes
        with _quiet():
            self._strategy.tell(list(self._asked), ranks.astype(float).tolist())

    def state(self) -> dict[str, Any]:
        count = len(self.start)
        return {
            "step_size": float(np.exp(np.log(self._strategy.stds[:count]).mean())),
            "sigma": float(self._strategy.sigma),
            "mean": self._strategy.mean[:count].tolist(),
            "restart": self._restart,
        }

    def _begin(self, restart: int) -> None:
        rng = self.rng(restart)
        options = {
            "popsize": min(self.search.population << restart, limits.POPULATION),
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": np.nan,  # leaves NumPy's global generator alone
            "maxstd": _LARGEST_STEP,
            "CMA_mirrors": 0,
            "CMA_diagonal_decoding": float(self.search.diagonal_decoding),
            "conditioncov_alleviate": False,  # it would move the coordinates that are logged
            "verbose": -10,
            "verb_log": 0,
            "signals_filename": "",
        }
        # pycma needs two dimensions or more.
        start = np.r_[self.start, [0.5] * (len(self.start) == 1)]
        with _quiet():
            import cma

            self._strategy = cma.CMAEvolutionStrategy(start, self.search.sigma, options)
        self._restart, self._stalled, self._record = restart, 0, np.inf

    def _step_floor(self) -> Array:
        """Steps wide enough that discrete genes keep trying a neighbouring value."""
        floor = np.full(self._strategy.N, _SMALLEST_STEP)
        discrete = np.flatnonzero(self._levels > 1)
        if len(discrete):
            levels = self._levels[discrete]
            unit = fold(self._strategy.mean[discrete])
            distance = np.abs(unit - np.clip(np.rint(unit * levels), 1, levels - 1) / levels)
            distance += MARGIN * ((unit == 0) | (unit == 1))
            # About one candidate in five changes some discrete value.
            deviations = NormalDist().inv_cdf(1 - 0.1 / len(discrete))
            floor[discrete] = np.minimum(np.maximum(distance, 0.25 / levels) / deviations, 0.45)
        return floor


@contextmanager
def _quiet() -> Iterator[None]:
    """pycma warns of plots it cannot draw and of steps that it limits as told."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
