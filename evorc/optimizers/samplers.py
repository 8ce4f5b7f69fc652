"""Optuna's samplers, a population at a time.

Each generation gets a newly seeded sampler. So the proposals depend on the finished trials alone,
and resuming only has to put those back.
"""

import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.random import SeedSequence

from evorc.arrays import Array
from evorc.optimizers.base import Optimizer, Search, Snapshot
from evorc.spaces.space import Gene, Space


class _Sampler(Optimizer):
    def __init__(self, space: Space, search: Search, seed: SeedSequence) -> None:
        import optuna

        super().__init__(space, search, seed)
        self._distributions = {slot.column: _unit_distribution(slot.gene) for slot in space.slots}
        self._generation = 0
        self._asked: list[Any] = []
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._study = optuna.create_study(directions=["minimize"] * (1 + len(search.objectives)))
        optuna.logging.set_verbosity(verbosity)

    def sampler(self, seed: int) -> Any:
        raise NotImplementedError

    def system_attributes(self) -> dict[str, Any]:
        """What the sampler would have noted on a trial of this generation."""
        return {}

    def ask(self) -> Array:
        from optuna.trial import TrialState, create_trial

        with warnings.catch_warnings(action="ignore"):  # of options that Optuna calls experimental
            self._study.sampler = self.sampler(int(self.rng(self._generation).integers(1 << 32)))
            if not self._generation:
                # As `enqueue_trial` does, but a trial without the notes could never be a parent.
                notes = self.system_attributes() | {"fixed_params": self._params(self.start)}
                self._study.add_trial(create_trial(state=TrialState.WAITING, system_attrs=notes))
            self._asked = [
                self._study.ask(self._distributions) for _ in range(self.search.population)
            ]
        proposals = [trial.params for trial in self._asked]
        drawn = np.array([[params[name] for name in self._distributions] for params in proposals])
        return np.where(self._levels, (drawn + 0.5) / np.maximum(self._levels, 1), drawn)

    def tell(self, genotypes: Array, losses: Array) -> None:
        for trial, loss in zip(self._asked, losses.tolist(), strict=True):
            self._study.tell(trial, loss)
        self._generation += 1

    def replay(self, genotypes: Array, losses: Array, logged: Snapshot | None = None) -> bool:
        from optuna.trial import create_trial

        for genotype, loss in zip(genotypes, losses.tolist(), strict=True):
            self._study.add_trial(
                create_trial(
                    params=self._params(genotype),
                    distributions=self._distributions,
                    values=loss,
                    system_attrs=self.system_attributes(),
                )
            )
        self._generation += 1
        return True

    def _params(self, genotype: Array) -> dict[str, Any]:
        return {
            name: int(unit * levels) if levels else float(unit)
            for name, unit, levels in zip(self._distributions, genotype, self._levels, strict=True)
        }


class Tpe(_Sampler):
    slows_down: ClassVar[bool] = True

    def sampler(self, seed: int) -> Any:
        from optuna.samplers import TPESampler

        # The liar spreads a population out, where it would else crowd one point.
        return TPESampler(seed=seed, multivariate=True, constant_liar=True)


class RandomSearch(_Sampler):
    def sampler(self, seed: int) -> Any:
        from optuna.samplers import RandomSampler

        return RandomSampler(seed=seed)


class Nsga2(_Sampler):
    multi_objective: ClassVar[bool] = True

    def sampler(self, seed: int) -> Any:
        from optuna.samplers import NSGAIISampler

        return NSGAIISampler(seed=seed, population_size=self.search.population)

    def replay(self, genotypes: Array, losses: Array, logged: Snapshot | None = None) -> bool:
        # Optuna caches each generation's parents, and their order depends on that cache.
        self._study._thread_local.cached_all_trials = None  # as `ask` would
        self.sampler(0).get_parent_population(self._study, self._generation)
        return super().replay(genotypes, losses)

    def system_attributes(self) -> dict[str, Any]:
        return {"NSGAIISampler:generation": self._generation}


def _unit_distribution(gene: Gene) -> Any:
    """Level numbers, or a share of the range: both survive the log exactly."""
    from optuna import distributions

    if gene.choices:
        return distributions.CategoricalDistribution(list(range(gene.levels)))
    if gene.levels:
        return distributions.IntDistribution(0, gene.levels - 1)
    return distributions.FloatDistribution(0, 1)
