"""What evolution did to the genes, and which of them matter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betaincinv

from evorc.analysis import style
from evorc.search.run import Run
from evorc.spaces.space import Slot

_NEAR_BOUND = 0.05
_CANDIDATES_PER_WINDOW = 400
_FALSE_ALARMS = 0.05
_NO_REAL_LIMIT = 1e5
_NO_SPREAD = 1e-12


def unit_values(run: Run) -> pd.DataFrame:
    """`run.candidates`' gene columns, each as a share of its range."""
    table = run.candidates
    shares = {
        slot.column: slot.gene.encode(table[slot.column].tolist()) for slot in run.space.slots
    }
    return pd.DataFrame(shares, index=table.index)


def gene_trajectories(run: Run) -> pd.DataFrame:
    """generation, gene, position: the population's median, as a share of the gene's range."""
    medians = unit_values(run).groupby(run.candidates.generation).median()
    return medians.reset_index().melt("generation", var_name="gene", value_name="position")


def plot_gene_trajectories(
    run: Run, ax: Axes | None = None, genes: Sequence[str] | None = None
) -> Axes:
    """By default, the five most important genes."""
    ax, table = style.axes(ax), gene_trajectories(run)
    for k, gene in enumerate(genes or gene_importance(run).gene[:5]):
        part = table[table.gene == gene]
        style.curve(ax, part.generation, part.position, k, style.text(gene, 28))
    ax.set(ylabel="population median\n(share of range)", ylim=(-0.03, 1.03))
    style.generation_axis(ax)
    return style.legend(ax, 2)


def genes_at_bounds(run: Run) -> pd.DataFrame:
    """gene, bound, value, share, advice: genes whose late, better candidates press on a bound."""
    table = run.candidates
    late = table[table.generation > 0.95 * table.generation.max() - 1].dropna(subset="fitness")
    rank = late.groupby("generation").fitness.rank(ascending=not run.metric.maximize, pct=True)
    units, rows = unit_values(run).loc[rank.index[rank <= 0.5]], []
    for slot in run.space.slots:
        gene, near = slot.gene, max(_NEAR_BOUND, 0.75 / (slot.gene.levels or np.inf))
        if gene.choices or not gene.range or gene.levels in (1, 2):  # every value is a bound
            continue
        for side, bound in enumerate(("lower", "upper")):
            share = float((abs(units[slot.column] - side) <= near).mean())
            if share >= 0.5:
                rows.append((slot.column, bound, gene.range[side], share, _advice(run, slot, side)))
    found = pd.DataFrame(rows, columns=["gene", "bound", "value", "share", "advice"])
    return found.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def _advice(run: Run, slot: Slot, side: int) -> str:
    gene, widen = slot.gene, f"Widen search.genes.{slot.name}.range"
    assert gene.range is not None
    if gene.limits is None:
        if slot.name == "mask" and not run.manifest.told:
            return "A mask at its bounds is binary. Its size is set by input_gain."
        if gene.range[side] == 0:
            return "Beyond this the gene changes sign."
        return f"{widen}."
    limit = gene.limits[side]
    if gene.range[side] == limit:
        return "This is as far as the gene can go."
    if not gene.levels and abs(gene.encode([limit])[0] - side) < _NEAR_BOUND:
        return f"This is nearly as far as the gene can go, which is {limit:g}."
    if gene.scale == "log" and limit <= 0:
        return f"{widen}, but keep it above 0."
    if abs(limit) >= _NO_REAL_LIMIT:
        return f"{widen}."
    return f"{widen}, but not beyond {limit:g}."


def plot_genes_at_bounds(run: Run, ax: Axes | None = None) -> Axes:
    table = genes_at_bounds(run).head(12)
    labels = [f"{style.text(row.gene, 28)} at {row.value:g}" for row in table.itertuples()]
    ax = _bars(style.axes(ax), labels, table.share)
    ax.set(xlabel="share of the late, better candidates", xlim=(0, 1))
    return ax


def gene_importance(run: Run) -> pd.DataFrame:
    """gene, importance, chance: the share of the ranking within generations that a gene explains.

    Comparing within generations keeps out what merely drifted while fitness improved. The fit is
    a parabola over a few generations at a time, less what it would explain on average by luck.
    If no gene mattered, the largest importance would still pass `chance` in 1 run of 20.
    """
    table, units = run.candidates, unit_values(run)
    rank = table.fitness.groupby(table.generation).rank(
        ascending=not run.metric.maximize, na_option="bottom", pct=True
    )
    ranked = rank.groupby(table.generation).transform("nunique") > 1
    rank, units, generation = rank[ranked], units[ranked], table.generation[ranked]
    rank -= rank.groupby(generation).transform("mean")
    offset = units - units.groupby(generation).transform("mean")
    # Or the first generations, which spread far wider, would outweigh all the others.
    offset /= np.sqrt((offset**2).groupby(generation).transform("mean")).clip(lower=_NO_SPREAD)
    square = offset**2 - (offset**2).groupby(generation).transform("mean")
    arrays = rank.to_numpy(float), offset.to_numpy(float), square.to_numpy(float)
    explained, by_luck = [], []
    for rows in np.array_split(np.arange(len(rank)), max(1, len(rank) // _CANDIDATES_PER_WINDOW)):
        y, slope, bend = (array[rows] for array in arrays)
        slope = _normalised(slope)
        bend = _normalised(bend - slope * (slope * bend).sum(axis=0))
        explained.append((_normalised(y) @ slope) ** 2 + (_normalised(y) @ bend) ** 2)
        by_luck.append(2 / max(2, len(rows) - generation.iloc[rows].nunique()))
    luck = float(np.mean(by_luck))
    found = pd.DataFrame(
        {
            "gene": units.columns,
            "importance": np.maximum(np.mean(explained, axis=0) - luck, 0),
            "chance": _chance_level(luck, len(by_luck), units.shape[1]),
        }
    )
    return found.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def _chance_level(luck: float, windows: int, genes: int) -> float:
    """A window's R² is Beta(1, 1 / luck - 1) by luck. Their mean is given a Beta of its moments."""
    if luck >= 1:
        return 1.0
    size = windows * (1 / luck + 1) - 1
    level = (1 - _FALSE_ALARMS) ** (1 / max(genes, 1))
    return float(betaincinv(luck * size, (1 - luck) * size, level)) - luck


def plot_gene_importance(run: Run, ax: Axes | None = None) -> Axes:
    table = gene_importance(run).head(12)
    ax = _bars(style.axes(ax), [style.text(gene, 28) for gene in table.gene], table.importance)
    for bar, real in zip(ax.containers[-1], table.importance > table.chance, strict=True):
        bar.set_color(style.COLOURS[0] if real else style.PALE)
    ax.axvline(table.chance.max(), color="black", linestyle=":", label="chance level")
    ax.set(xlabel="share of the ranking explained", xlim=(0, None))
    return style.legend(ax)


def _normalised(array: np.ndarray) -> np.ndarray:
    size = np.linalg.norm(array, axis=0)
    return array / np.where(size > 1e-12, size, np.inf)


def _bars(ax: Axes, labels: list[str], values: pd.Series) -> Axes:
    ax.barh(range(len(labels)), values, color=style.COLOURS[0])
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set(ylabel="gene", ylim=(max(len(labels), 4) - 0.4, -0.6))
    return ax
