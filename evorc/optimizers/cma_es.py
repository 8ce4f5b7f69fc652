"""CMA-ES through pycma, with restarts that double the population.

Its warnings are ignored: they are of plots it cannot draw, and of steps that it limits as told.
"""

import warnings
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
from numpy.random import SeedSequence

from evorc import limits
from evorc.arrays import Array
from evorc.optimizers import pycma
from evorc.optimizers.base import Optimizer, Search, Snapshot
from evorc.spaces.space import MARGIN, Space, fold

_SMALLEST_STEP, _LARGEST_STEP = 1e-9, 0.5
_LARGEST_CONDITION = 1e14  # beyond this, the covariance's smallest axes are rounding errors
_REPLAY_TOLERANCE = 0.01  # as a share of the step size
# What pycma raises when its numbers break down. It has no class of its own for that.
_BREAKDOWN = (ArithmeticError, AssertionError, RuntimeError, ValueError)


class CmaEs(Optimizer):
    smallest_population: ClassVar[int] = 4

    def __init__(self, space: Space, search: Search, seed: SeedSequence) -> None:
        super().__init__(space, search, seed)
        self._asked = np.empty((0, 0))
        self._restart, self._stalled, self._record = 0, 0, np.inf
        self._stop: str | None = None
        self._state: Snapshot = {}
        self._begin(0)

    def ask(self) -> Array:
        spent = self._stop or self._stalled >= self.search.patience
        if spent and self._restart < self.search.restarts:
            self._begin(self._restart + 1)
        return self._sample()

    def tell(self, genotypes: Array, losses: Array) -> None:
        loss = losses[:, 0]
        # The median, since a lucky best would hide slow gains for a long time.
        middle = np.sort(loss)[(len(loss) - 1) // 2]
        self._stalled = 0 if middle < self._record else self._stalled + 1
        self._record = min(self._record, middle)
        # pycma would give a failure the median fitness, and stop on ties; ranks have neither.
        ranks = np.argsort(np.argsort(loss, kind="stable")).astype(float).tolist()
        self._asked[:, : len(self.start)] = genotypes
        try:
            with warnings.catch_warnings(action="ignore"):
                # Another CPU finds other eigenvectors, and so draws other points of the same
                # distribution. pycma would take the logged ones for strangers, and shorten them.
                self._strategy.tell(list(self._asked), ranks, check_points=False)
                self._state = self._read_state()
                self._strategy.sm.update_now()  # as the next `ask` would, but in time to stop
                self._stop = self._reason_to_stop()
        except _BREAKDOWN:
            self._rebuild(self._state, genotypes)
            self._stop = "converged as far as rounding allows: the distribution broke down"

    def replay(self, genotypes: Array, losses: Array, logged: Snapshot | None = None) -> bool:
        if not logged:
            self.ask()
            self.tell(genotypes, losses)
            return True
        # The log decides on restarts, since rounding could tip that choice.
        if logged["restart"] != self._restart:
            self._begin(logged["restart"])
        stop = self._stop
        self._sample()
        self.tell(genotypes, losses)
        # Format 1 could log one generation in which pycma had already broken down.
        has_step = 0 < (logged["step_size"] or 0) < np.inf
        matched = not has_step or self._error(logged) <= _REPLAY_TOLERANCE
        if not matched:
            self._move_to(logged, genotypes)
        # Format 1 went on past convergence, where rounding hides it again now and then.
        self._stop = logged.get("stop") or stop or (self._stop if matched else None)
        return matched

    def state(self) -> Snapshot:
        return self._state | ({"stop": self._stop} if self._stop else {})

    def finished(self) -> str | None:
        return self._stop if self._restart >= self.search.restarts else None

    def _sample(self) -> Array:
        self._strategy.opts["minstd"] = self._step_floor()
        with warnings.catch_warnings(action="ignore"):
            self._strategy._stds_into_limits()
            self._asked = np.array(self._strategy.ask())
        return self._asked[:, : len(self.start)].copy()

    def _read_state(self) -> Snapshot:
        count, strategy = len(self.start), self._strategy
        if not np.isfinite([strategy.mean, np.log(strategy.stds)]).all():
            raise FloatingPointError
        return {
            "step_size": float(np.exp(np.log(strategy.stds[:count]).mean())),
            "sigma": float(strategy.sigma),
            "mean": strategy.mean[:count].tolist(),
            "restart": self._restart,
        }

    def _reason_to_stop(self) -> str | None:
        # Discrete genes never come to rest: their steps are kept wide.
        steps = self._strategy.stds[: len(self.start)][self._levels == 0]
        if len(steps) and steps.max() <= 2 * _SMALLEST_STEP:
            return "converged: the steps have shrunk to a billionth of the genes' ranges"
        if self._strategy.sm.condition_number > _LARGEST_CONDITION:
            return "converged as far as rounding allows: the covariance is ill-conditioned"
        return None

    def _error(self, logged: Snapshot) -> float:
        """How far the state is from the logged one, as a share of the step size."""
        step = logged["step_size"]
        shift = np.abs(np.subtract(self._state["mean"], logged["mean"])).max()
        return float(max(abs(np.log(self._state["step_size"] / step)), shift / step))

    def _move_to(self, logged: Snapshot, genotypes: Array) -> None:
        """Take the logged mean and step size. A covariance that is nearly right is kept."""
        if self._error(logged) > 1:
            self._rebuild(logged, genotypes)
        else:
            self._strategy.mean[: len(self.start)] = logged["mean"]
            self._strategy.sigma *= logged["step_size"] / self._state["step_size"]
        self._state = self._read_state()

    def _rebuild(self, state: Snapshot, genotypes: Array) -> None:
        """A new strategy at `state`, whose steps are in proportion to the genotypes' spread."""
        spread = np.maximum(genotypes.std(axis=0), _SMALLEST_STEP)
        shape = spread / np.exp(np.log(spread).mean())
        self._create(np.array(state["mean"]), state["step_size"], CMA_stds=_padded(shape, 1.0))

    def _begin(self, restart: int) -> None:
        self._restart, self._stalled, self._record, self._stop = restart, 0, np.inf, None
        self._rng = self.rng(restart)
        self._create(self.start, self.search.sigma)
        self._state = self._read_state()

    def _create(self, mean: Array, sigma: float, **options: Any) -> None:
        options |= {
            "popsize": min(self.search.population << self._restart, limits.POPULATION),
            "randn": lambda *shape: self._rng.standard_normal(shape),
            "seed": np.nan,  # leaves NumPy's global generator alone
            "maxstd": _LARGEST_STEP,
            "CMA_mirrors": 0,
            "CMA_diagonal_decoding": float(self.search.diagonal_decoding),
            "conditioncov_alleviate": False,  # it would move the coordinates that are logged
            "verbose": -10,
            "verb_log": 0,
            "signals_filename": "",
        }
        with warnings.catch_warnings(action="ignore"):
            cma = pycma.imported()
            self._strategy = cma.CMAEvolutionStrategy(_padded(mean, 0.5), sigma, options)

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


def _padded(vector: Array, filler: float) -> Array:
    """pycma needs two dimensions or more."""
    return np.r_[vector, [filler] * (len(vector) == 1)]
