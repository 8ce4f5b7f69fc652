"""Memory capacity against what the task needs."""

from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from evorc.analysis import style
from evorc.analysis.caching import once_for_a_run
from evorc.analysis.settings import has_taps
from evorc.capacity.linear import cosine
from evorc.errors import InputError, suggestion
from evorc.search.run import Run

_MEASURES = {"cosine": "cosine of memory and task", "total": "total memory capacity"}


class LoggedCapacity(NamedTuple):
    """Each has a row for every generation, and a column for every lag."""

    memory: pd.DataFrame
    task: pd.DataFrame

    def trend(self, measure: str, lags: int) -> pd.Series:
        if measure not in _MEASURES:
            raise InputError(f'"{measure}" is no measure. {suggestion(measure, _MEASURES)}')
        memory, task = (one.iloc[:, :lags] for one in self)
        if measure == "total":
            return memory.sum(axis=1, min_count=1)
        return pd.Series(map(cosine, memory.to_numpy(), task.to_numpy()), memory.index)


@once_for_a_run
def logged_capacity(run: Run) -> LoggedCapacity:
    if run.capacity.mc.isna().all():
        raise InputError(f"{run.path} has no capacity log yet.")
    return _by_lag(run.capacity)


def _by_lag(log: pd.DataFrame) -> LoggedCapacity:
    both = log.pivot(index="generation", columns="lag").reindex(range(log.generation.max() + 1))
    return LoggedCapacity(both.mc, both.tc)


def plot_capacity_map(run: Run, ax: Axes | None = None) -> Axes:
    """Each generation's memory capacity by lag, with the task capacity aligned beneath it.

    Of many runs, each group's mean.
    """
    if (log := run.capacity).empty:
        raise InputError(f"{run.path} has no capacity log yet.")
    return draw_capacity_map(style.axes(ax), _by_lag(log).memory, log.groupby("lag").tc.first())


def draw_capacity_map(ax: Axes, memory: pd.DataFrame, task: pd.Series) -> Axes:
    figure, span = ax.figure, (-0.5, memory.shape[1] - 0.5)
    cells = style.divided(ax, 2, 2, height_ratios=(3.5, 1), width_ratios=(30, 1))
    image = ax.imshow(
        memory, cmap=style.HEAT, vmin=0, vmax=1, aspect="auto", interpolation="nearest",
        origin="lower", extent=(*span, -0.5, len(memory) - 0.5),
    )  # fmt: skip
    figure.colorbar(image, figure.add_subplot(cells[0, 1]), label="memory capacity (r²)")
    ax.set_ylabel("generation")
    style.whole_ticks(ax.yaxis)
    ax.tick_params(labelbottom=False)
    below = figure.add_subplot(cells[1, 0], sharex=ax)
    below.bar(task.index, task, width=1, color=style.COLOURS[1])
    below.set(xlabel=style.LAG, ylabel="task\ncapacity (r²)", xlim=span)
    style.whole_ticks(below.xaxis)
    return ax


def plot_memory_trend(run: Run, ax: Axes | None = None, measure: str = "cosine") -> Axes:
    """By generation, the "total" memory capacity of its best, or its "cosine" with the task's.

    Of many runs, each group's mean and standard deviation, over the lags that all have.
    """
    log = logged_capacity(run)
    trend, ax = log.trend(measure, lags := log.memory.shape[1]), style.axes(ax)
    style.curve(ax, trend.index, trend, 0)
    ax.set_ylabel(trend_label(measure, lags) + taps_note(run))
    style.generation_axis(ax)
    return ax


def taps_note(run: Run) -> str:
    """Taps remember perfectly, and the log counts them."""
    return ", taps included" * has_taps(run)


def trend_label(measure: str, lags: int) -> str:
    return f"{_MEASURES[measure]}\n(lags 0 to {lags - 1})"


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
