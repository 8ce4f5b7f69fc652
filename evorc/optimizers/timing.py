"""Estimate the time that an optimiser itself takes, by trying it on made-up losses."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from evorc.optimizers import OPTIMIZERS
from evorc.optimizers.base import Search
from evorc.spaces.space import Space

_POPULATION = 4  # the cost of a candidate hardly depends on how many are asked for together
_SHORT_HISTORY = 12  # TPE draws its first ten at random, at no cost
_MOST_VALUES = 50_000  # in a made-up history; the cost beyond it is extrapolated


def optimizer_seconds(space: Space, search: Search) -> float:
    """For the whole search. TPE's cost grows in step with its history, so take the middle."""
    if not space.slots:
        return 0.0
    candidates = search.population * search.generations
    if not OPTIMIZERS[search.optimizer].slows_down:
        return candidates * _per_candidate(space, search, 0)
    few = search.model_copy(update={"population": _POPULATION})
    middle = candidates // 2
    longest = max(4 * _SHORT_HISTORY, min(1000, _MOST_VALUES // len(space.slots)))
    cost = _per_candidate(space, few, min(middle, longest))
    if middle > longest:
        growth = max(0.0, cost - _per_candidate(space, few, _SHORT_HISTORY))
        cost += growth * (middle - longest) / (longest - _SHORT_HISTORY)
    return candidates * cost


def _per_candidate(space: Space, search: Search, history: int) -> float:
    search = search.model_copy(update={"population": min(search.population, 50)})
    optimizer = OPTIMIZERS[search.optimizer](space, search, np.random.SeedSequence(0))
    rng, objectives = np.random.default_rng(0), 1 + len(search.objectives)
    if history:
        optimizer.replay(rng.random((history, len(space.slots))), rng.random((history, objectives)))
    seconds = []
    with threadpool_limits(1):
        for _ in range(3):
            started = time.perf_counter()
            genotypes = optimizer.ask()
            optimizer.tell(genotypes, rng.random((len(genotypes), objectives)))
            seconds.append((time.perf_counter() - started) / len(genotypes))
    return min(seconds[1:])  # the first pays for imports, and NSGA-II has no parents yet
