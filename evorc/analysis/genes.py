"""What evolution did to the genes, and which of them matter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv

from evorc.analysis import style
from evorc.analysis.importance import (
    CANDIDATES_PER_WINDOW,
    FALSE_ALARMS,
    normalised,
    parabolas,
    pooled_importance,
    ranking_of,
    unit_values,
)
from evorc.analysis.progress import comparable
from evorc.arrays import Array
from evorc.errors import InputError, suggestion
from evorc.runs.verdict import metric_title
from evorc.search.run import Run
from evorc.spaces.space import Slot
from evorc.wording import counted

_NEAR_BOUND = 0.05
_NO_REAL_LIMIT = 1e5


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


def gene_importance(run: Run, whole: bool = False) -> pd.DataFrame:
    """gene, importance, chance: the share of the ranking within generations that a gene explains.

    Comparing within generations keeps out what merely drifted while fitness improved. The fit is
    a parabola over a few generations at a time, less what it would explain on average by luck.
    If no gene mattered, the largest importance would still pass `chance` in 1 run of 20.

    With `whole`, a gene's values count together, and `std` and `runs` follow. That is the default
    for many runs, where each group gets the mean over its seeds.
    """
    if whole:
        return pooled_importance([run])
    ranking, explained, by_luck = ranking_of(run), [], []
    count = len(ranking.rank)
    for rows in np.array_split(np.arange(count), max(1, count // CANDIDATES_PER_WINDOW)):
        y = normalised(ranking.rank[rows])
        slope, bend = parabolas(ranking, rows)
        explained.append((y @ slope) ** 2 + (y @ bend) ** 2)
        by_luck.append(2 / max(2, len(rows) - len(np.unique(ranking.generation[rows]))))
    luck = float(np.mean(by_luck))
    found = pd.DataFrame(
        {
            "gene": run.space.columns,
            "importance": np.maximum(np.mean(explained, axis=0) - luck, 0),
            "chance": _chance_level(luck, len(by_luck), len(run.space.slots)),
        }
    )
    return found.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def _chance_level(luck: float, windows: int, genes: int) -> float:
    """A window's R² is Beta(1, 1 / luck - 1) by luck. Their mean is given a Beta of its moments."""
    if luck >= 1:
        return 1.0
    size = windows * (1 / luck + 1) - 1
    level = (1 - FALSE_ALARMS) ** (1 / max(genes, 1))
    return float(betaincinv(luck * size, (1 - luck) * size, level)) - luck


def plot_gene_importance(run: Run, ax: Axes | None = None, whole: bool = False) -> Axes:
    table = gene_importance(run, whole).head(12)
    ax = _bars(style.axes(ax), [style.text(gene, 28) for gene in table.gene], table.importance)
    for bar, real in zip(ax.containers[-1], table.importance > table.chance, strict=True):
        bar.set_color(style.COLOURS[0] if real else style.PALE)
    if whole:
        ax.plot(table.chance, range(len(table)), "k|", markersize=9, label="chance level")
    else:
        ax.axvline(table.chance.max(), color="black", linestyle=":", label="chance level")
    ax.set(xlabel="share of the ranking explained", xlim=(0, None))
    return style.legend(ax)


def plot_gene_scores(
    run: Run, ax: Axes | None = None, genes: str | Sequence[str] | None = None
) -> Axes:
    """Every candidate's score against one gene, or as a colour over two.

    A gene of several values stands for their mean. By default it is the most important value.
    """
    names = [genes] if isinstance(genes, str) else list(genes or gene_importance(run).gene[:1])
    if len(names) > 2:
        raise InputError(f"A plot has room for one gene or two, and got {len(names)}. Give fewer.")
    table = comparable(run).dropna(subset="fitness")
    if table.empty:
        raise InputError(f"{run.path} has no candidate with a score.")
    if len(names) == 2:  # the best are drawn last
        table = table.sort_values("fitness", ascending=run.metric.maximize)
    else:  # a few diverged candidates would flatten the rest
        loss = table.fitness * run.metric.loss(1.0)
        table = table[loss <= loss.min() + 3 * (loss.quantile(0.95) - loss.min() or np.inf)]
    columns = [_gene_column(run, table, name) for name in names]
    ax = style.axes(ax)
    look: dict[str, Any] = {"s": 7, "linewidths": 0, "rasterized": True}
    if len(names) == 1:
        dots = ax.scatter(columns[0][0], table.fitness, c=table.generation, cmap=style.HEAT, **look)
        ax.figure.colorbar(dots, ax=ax, label="generation", ticks=MaxNLocator(5, integer=True))
        style.score_axis(ax, run.metric, table.fitness, "told" if run.manifest.told else None)
        if far := len(loss) - len(table):
            words = f"without {counted(far, 'far worse score')}"
            ax.set_title(words, size="small", color=style.GREY)
    else:
        # The worst tenth would use up the colours.
        low, high = table.fitness.quantile([0.1, 1] if run.metric.maximize else [0, 0.9])
        colours, end = (style.HEAT, "min") if run.metric.maximize else (f"{style.HEAT}_r", "max")
        x, y = (values for values, _ in columns)
        dots = ax.scatter(x, y, c=table.fitness, cmap=colours, vmin=low, vmax=high, **look)
        ax.figure.colorbar(dots, ax=ax, label=style.text(metric_title(run.metric.name)), extend=end)
    for axis, name, (_, slots) in zip("xy", names, columns, strict=False):
        gene = slots[0].gene
        look = {"label": style.text(name) + f", mean of {len(slots)}" * (len(slots) > 1)}
        if gene.choices:
            labels = [style.text(choice, 16) for choice in gene.choices]
            look |= {"ticks": range(gene.levels), "ticklabels": labels}
        elif gene.scale == "log":
            look["scale"] = "log"
        ax.set(**{axis + key: value for key, value in look.items()})
    return ax


def _gene_column(run: Run, table: pd.DataFrame, name: str) -> tuple[Array, list[Slot]]:
    """Where each candidate lies along the gene's axis."""
    slots = [slot for slot in run.space.slots if name in (slot.name, slot.column)]
    if not slots:
        known = dict.fromkeys([*(slot.name for slot in run.space.slots), *run.space.columns])
        raise InputError(f"{run.path} does not evolve {name}. {suggestion(str(name), known)}")
    gene, values = slots[0].gene, table[[slot.column for slot in slots]].to_numpy()
    if not gene.choices:
        return (np.exp(np.log(values).mean(1)) if gene.scale == "log" else values.mean(1)), slots
    if len(slots) > 1:
        raise InputError(f"{name} has several choices, which have no mean. Give {slots[0].column}.")
    apart = np.random.default_rng(0).uniform(-0.2, 0.2, len(values))
    return gene.encode(values[:, 0].tolist()) * gene.levels - 0.5 + apart, slots


def _bars(ax: Axes, labels: list[str], values: pd.Series) -> Axes:
    ax.barh(range(len(labels)), values, color=style.COLOURS[0])
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set(ylabel="gene", ylim=(max(len(labels), 4) - 0.4, -0.6))
    return ax
