"""Memory capacity against what the task needs."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from evorc.analysis import style
from evorc.errors import InputError
from evorc.search.run import Run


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
