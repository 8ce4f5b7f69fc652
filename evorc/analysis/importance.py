"""How much of the ranking a whole gene explains, in one search or in several."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from evorc.analysis.caching import once_for_a_run
from evorc.arrays import Array, Indices
from evorc.search.run import Run

CANDIDATES_PER_WINDOW = 400
FALSE_ALARMS = 0.05
_NO_SPREAD = 1e-12
_LUCKY_RANKINGS = 200
# Sharing out between correlated columns takes time with the cube of their number.
_MOST_SHARED_OUT = 1000
_DAMPING = 0.01


class Ranking(NamedTuple):
    """A row for each candidate, with everything measured from its own generation's mean."""

    generation: Array
    rank: Array
    #: (candidates, slots), in standard deviations, and its square.
    offset: Array
    square: Array


class Explained(NamedTuple):
    #: By gene. It is unbiased, and so may be negative.
    shares: pd.Series
    #: (rankings, genes): the same for rankings that are pure luck.
    by_luck: Array


def unit_values(run: Run) -> pd.DataFrame:
    """`run.candidates`' gene columns, each as a share of its range."""
    table = run.candidates
    shares = {
        slot.column: slot.gene.encode(table[slot.column].to_numpy()) for slot in run.space.slots
    }
    return pd.DataFrame(shares, index=table.index)


def ranking_of(run: Run) -> Ranking:
    """Comparing within generations keeps out what merely drifted while fitness improved."""
    table, units = run.candidates, unit_values(run)
    rank = table.fitness.groupby(table.generation).rank(
        ascending=not run.metric.maximize, na_option="bottom", pct=True
    )
    ranked = rank.groupby(table.generation).transform("nunique") > 1
    generation = table.generation[ranked].to_numpy()
    offset = units[ranked].to_numpy(float)
    offset = offset - _means(offset, generation)
    # Or the first generations, which spread far wider, would outweigh all the others.
    offset /= np.sqrt(_means(offset**2, generation)).clip(_NO_SPREAD)
    rank = rank[ranked].to_numpy(float)[:, None]
    square = offset**2 - _means(offset**2, generation)
    return Ranking(generation, (rank - _means(rank, generation))[:, 0], offset, square)


def parabolas(ranking: Ranking, rows: Indices) -> tuple[Array, Array]:
    """For each slot, two orthonormal columns that span a parabola in it."""
    slope, bend = normalised(ranking.offset[rows]), ranking.square[rows]
    return slope, normalised(bend - slope * (slope * bend).sum(axis=0))


def normalised(array: Array) -> Array:
    size = np.linalg.norm(array, axis=0)
    return array / np.where(size > 1e-12, size, np.inf)


@once_for_a_run
def explained(run: Run) -> Explained | None:
    """None if no generation ranks its candidates."""
    ranking, names = ranking_of(run), [slot.name for slot in run.space.slots]
    if not len(ranking.rank):
        return None
    rng = np.random.default_rng([run.settings["seed"], len(ranking.rank)])
    shares = np.mean([_shares(ranking, rows, rng) for rows in _windows(ranking.generation)], axis=0)
    genes = pd.DataFrame(shares).groupby(np.array(names), sort=False).sum()
    return Explained(genes[0], genes.to_numpy()[:, 1:].T)


def pooled_importance(runs: Iterable[Run]) -> pd.DataFrame:
    """gene, importance, chance, std, runs: the mean over runs that have the same genes."""
    runs = list(runs)
    found = [one for run in runs if (one := explained(run))]
    if found:
        shares = pd.concat([one.shares for one in found], axis=1)
        luck = np.mean([one.by_luck for one in found], axis=0)
        spread = luck.std(axis=0)
        largest = (luck / spread.clip(_NO_SPREAD)).max(axis=1)
        chance = np.quantile(largest, 1 - FALSE_ALARMS, method="higher") * spread
        columns = {"importance": shares.mean(axis=1).clip(0, 1), "chance": chance.clip(0, 1)}
        table = pd.DataFrame(columns | {"std": shares.std(axis=1)})
    else:
        genes = list(dict.fromkeys(slot.name for slot in runs[0].space.slots))
        table = pd.DataFrame({"importance": 0.0, "chance": 1.0, "std": np.nan}, index=genes)
    table = table.assign(runs=len(found)).rename_axis("gene").reset_index()
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def _shares(ranking: Ranking, rows: Indices, rng: np.random.Generator) -> Array:
    """(slots, rankings): each slot's share of the true ranking, and then of lucky ones.

    A column's R² holds luck, its own share, and a part of the share of each column that it is
    correlated with, as CMA-ES makes them. Those are linear equations in the shares.
    """
    generation = ranking.generation[rows]
    luck = rng.standard_normal((len(rows), _LUCKY_RANKINGS))
    ranks = normalised(np.column_stack([ranking.rank[rows], luck - _means(luck, generation)]))
    columns = np.hstack(parabolas(ranking, rows))
    freedom = len(rows) - len(np.unique(generation))
    varies = np.any(columns, axis=0, keepdims=True).T
    fit = (columns.T @ ranks) ** 2 - varies / freedom
    if len(fit) <= _MOST_SHARED_OUT:
        overlap = (columns.T @ columns) ** 2 - (varies & varies.T) / freedom
        fit = np.linalg.solve(overlap + _DAMPING * np.eye(len(fit)), fit)
    return fit.reshape(2, len(fit) // 2, -1).sum(axis=0)


def _windows(generation: Array) -> Iterator[Indices]:
    """Few enough generations that the slopes stay put."""
    numbers = np.unique(generation)
    count = np.clip(len(generation) // CANDIDATES_PER_WINDOW, 1, len(numbers))
    for part in np.array_split(numbers, count):
        yield np.flatnonzero(np.isin(generation, part))


def _means(values: Array, generation: Array) -> Array:
    """For each row, the mean of its generation's rows, which stand together."""
    _, firsts, counts = np.unique(generation, return_index=True, return_counts=True)
    return np.repeat(np.add.reduceat(values, firsts) / counts[:, None], counts, axis=0)
