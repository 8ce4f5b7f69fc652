"""How the search went."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.curves import is_smoothed, steady
from evorc.search.run import Run

COST_LABELS = {"nodes": "nodes", "connections": "connections", "delay": "longest delay (steps)"}


def plot_fitness(run: Run, ax: Axes | None = None) -> Axes:
    """Best and median fitness by generation, with the quartiles. From `run.generations`.

    Where folds take turns, lines are means over a turn and dots are single generations. Of many
    runs, each group's median best, with the middle half of its runs.
    """
    ax, log, single = style.axes(ax), steady(run), run.generations
    for k, column in enumerate(("best", "median")):
        for number, (_, part) in enumerate(log.groupby("data_share")):
            label = None if number else column
            style.curve(ax, part.generation, part[column], k, label, linewidth=1, zorder=3 - k)
    for number, (_, part) in enumerate(log.groupby("data_share")):
        label = None if number else "middle half"
        style.band(ax, part.generation, part.lower_quartile, part.upper_quartile, 1, label)
    if is_smoothed(run):
        look: dict[str, Any] = {"color": style.COLOURS[0], "alpha": 0.4, "linewidths": 0}
        ax.scatter(single.generation, single.best, 6, label="unsmoothed", **look)
    result = run.held_out
    if result and result["n"] and result["metric"] == run.metric.name:
        ax.axhline(result["mean"], color="black", linestyle=":", label="champion, held out")
    if (log.data_share < 1).any():
        for share, first in log.groupby("data_share").generation.min().items():
            ax.axvline(first, color=style.GREY, linewidth=0.5)
            text = " all data" if share == 1 else f" 1/{1 / share:g}"
            ax.text(first, 0.98, text, transform=ax.get_xaxis_transform(), va="top", size="small")
    data = "told" if run.manifest.told else None
    style.score_axis(ax, run.metric, single[["best", "upper_quartile"]], data)
    style.generation_axis(ax)
    return style.legend(ax, 3 if is_smoothed(run) else 4)


def plot_step_size(run: Run, ax: Axes | None = None) -> Axes:
    """CMA-ES's standard deviation, as a geometric mean over the genes."""
    ax, log = style.axes(ax), run.generations
    style.curve(ax, log.generation, log.step_size, 0)
    if log.step_size.max() > 2 * log.step_size.min():  # a narrow one gets ragged labels
        style.log_axis(ax)
    ax.set_ylabel("step size\n(share of a gene's range)")
    style.generation_axis(ax)
    return ax


def plot_failures(run: Run, ax: Axes | None = None) -> Axes:
    """Candidates without a score: through their own fault, or with their workers."""
    ax, log = style.axes(ax), run.generations
    for k, (label, counts) in enumerate(
        {"failed": log.failed - log.lost, "lost with workers": log.lost}.items()
    ):
        ax.plot(log.generation, counts, drawstyle="steps-mid", label=label, **style.line(k))
    ax.set(ylabel="candidates", ylim=(-0.1, 1.1 * max([1, *log.failed])))
    style.whole_ticks(ax.yaxis, 5)
    style.generation_axis(ax)
    return style.legend(ax)


def pareto_front(run: Run, costs: list[str] | None = None) -> pd.DataFrame:
    """The candidates that no other beats in fitness and in every cost; by default the study's."""
    costs = costs or run.settings["search"]["objectives"]
    scored = comparable(run).dropna(subset=["fitness", *costs])
    losses = scored[["fitness", *costs]].to_numpy() * [run.metric.loss(1.0), *[1] * len(costs)]
    front: list[int] = []
    for index in np.lexsort(losses.T[::-1]):
        if not (losses[front] <= losses[index]).all(axis=1).any():
            front.append(index)
    return scored.iloc[front].reset_index(drop=True)


def comparable(run: Run) -> pd.DataFrame:
    """The candidates that were scored on the most data."""
    log = run.generations
    latest = log.generation[log.data_share == log.data_share.max()]
    return run.candidates[run.candidates.generation.isin(latest)]


def plot_pareto_front(run: Run, ax: Axes | None = None, cost: str | None = None) -> Axes:
    ax, objectives = style.axes(ax), run.settings["search"]["objectives"]
    cost = cost or (objectives or ["connections"])[0]
    front, every = pareto_front(run, objectives or [cost]), comparable(run)
    ax.scatter(
        every[cost],
        every.fitness,
        s=6,
        color=style.GREY,
        alpha=0.4,
        label="candidates",
        rasterized=True,
    )
    ax.scatter(front[cost], front.fitness, marker="D", color=style.COLOURS[1], label="Pareto front")
    style.score_axis(ax, run.metric, every.fitness)
    ax.set_xlabel(COST_LABELS[cost])
    return style.legend(ax)
