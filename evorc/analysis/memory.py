"""Memory capacity against what the task needs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from evorc import limits
from evorc.analysis import style
from evorc.arrays import Array
from evorc.capacity.linear import split_capacity
from evorc.errors import InputError
from evorc.search.run import Run
from evorc.study.seeds import Draw, Purpose

DRAWS = 3


def plot_capacity_map(run: Run, ax: Axes | None = None) -> Axes:
    """Each generation's memory capacity by lag, with the task capacity aligned beneath it."""
    ax, log = style.axes(ax), run.capacity
    if log.empty:
        raise InputError(f"{run.path} has no capacity log yet.")
    table = log.pivot(index="generation", columns="lag", values="mc")
    table = table.reindex(range(table.index.max() + 1))
    span = (-0.5, table.shape[1] - 0.5)
    figure = ax.figure
    place = ax.get_subplotspec() or figure.add_gridspec()[0]
    cells = place.subgridspec(2, 2, height_ratios=(3.5, 1), width_ratios=(30, 1))
    ax.set_subplotspec(cells[0, 0])
    image = ax.imshow(
        table, cmap=style.HEAT, vmin=0, vmax=1, aspect="auto", interpolation="nearest",
        origin="lower", extent=(*span, -0.5, len(table) - 0.5),
    )  # fmt: skip
    figure.colorbar(image, figure.add_subplot(cells[0, 1]), label="memory capacity (r²)")
    ax.set_ylabel("generation")
    style.whole_ticks(ax.yaxis)
    ax.tick_params(labelbottom=False)
    below, task = figure.add_subplot(cells[1, 0], sharex=ax), log.groupby("lag").tc.first()
    below.bar(task.index, task, width=1, color=style.COLOURS[1])
    below.set(xlabel=style.LAG, ylabel="task\ncapacity (r²)", xlim=span)
    below.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=(1, 2, 5, 10)))
    return ax


def plot_coverage(run: Run, ax: Axes | None = None) -> Axes:
    """Whether fitter generations also remember what the task needs. From `run.generations`."""
    ax, log = style.axes(ax), run.generations
    log = log[log.data_share == log.data_share.max()]  # other scores do not compare
    dots = ax.scatter(log.coverage, log.best, c=log.generation, cmap=style.HEAT, s=16)
    ax.figure.colorbar(dots, ax=ax, label="generation", ticks=MaxNLocator(5, integer=True))
    style.score_axis(ax, run.metric, log.best)
    ax.set_xlabel("coverage (share of task capacity)")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.ticklabel_format(axis="x", useOffset=False)
    return ax


def champion_capacity(run: Run, draws: int = DRAWS) -> pd.DataFrame:
    """lag, mc, mc_std, tc: the champion's profile over fresh draws, and the task's."""
    study = run.study
    profiles = [
        study.probe.memory(study.reservoir(run.champion, draw), draw.probe_rng(study.seed))
        for draw in built_draws(draws)
    ]
    task = split_capacity(study.sample.data.train, study.probed_channel, study.capacity.max_lag)
    return profile_table(profiles).assign(tc=task)


def plot_champion_capacity(run: Run, ax: Axes | None = None) -> Axes:
    ax, table = style.axes(ax), champion_capacity(run)
    ax.bar(table.lag, table.tc, width=1, color=style.COLOURS[1], alpha=0.6, label="task capacity")
    return plot_profiles(ax, table.assign(variant="memory capacity"))


def built_draws(count: int) -> list[Draw]:
    """Those that `Study.build` gives."""
    limits.check_draws(count)
    return [Draw(Purpose.BUILD, 0, k) for k in range(count)]


def profile_table(profiles: Sequence[Array]) -> pd.DataFrame:
    mean, spread = np.mean(profiles, axis=0), np.std(profiles, axis=0)
    return pd.DataFrame({"lag": np.arange(len(mean)), "mc": mean, "mc_std": spread})


def plot_profiles(ax: Axes, table: pd.DataFrame, metric: str | None = None) -> Axes:
    """With the name of its `metric`, each variant's score stands in the legend."""
    for k, (name, part) in enumerate(table.groupby("variant", sort=False)):
        label = f"total {part.mc.sum():.1f}"
        if metric:
            score = part.score.iloc[0]
            label += ", failed" if np.isnan(score) else f", {metric} {score:.3g}"
        ax.plot(part.lag, part.mc, label=f"{name} ({label})", **style.line(k))
        low, high = (part.mc - part.mc_std).clip(0), (part.mc + part.mc_std).clip(upper=1)
        style.band(ax, part.lag, low, high, k)
    ax.set(xlabel=style.LAG, ylabel="capacity (r²)", ylim=(0, 1.04))
    return style.legend(ax, 1 if metric else 2)
