"""What all figures share."""

import textwrap
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.gridspec import GridSpecBase
from matplotlib.ticker import LogFormatter, MaxNLocator

from evorc.runs.records import MetricRecord
from evorc.runs.verdict import metric_title

#: Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vP<>X"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
GREY, PALE = "#767676", "#c4c4c4"
HEAT = "viridis"
LAG = "lag (steps)"
PART_OF_DATA = " (faint: on part of the data)"


def axes(ax: Axes | None, inches: tuple[float, float] | None = None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=inches, layout="constrained")[1]


def divided(ax: Axes, rows: int, columns: int, **ratios: Any) -> GridSpecBase:
    """Cells in the place of `ax`, which shrinks to the first."""
    cells = (ax.get_subplotspec() or ax.figure.add_gridspec()[0]).subgridspec(
        rows, columns, **ratios
    )
    ax.set_subplotspec(cells[0, 0])
    return cells


def text(name: Any, longest: int = 48) -> str:
    """A user's words, kept short and safe from matplotlib's maths and legend rules."""
    shown = "".join(char if char.isprintable() else " " for char in str(name))
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def wrapped(words: str, width: int) -> str:
    """A long name loses its middle, since paths and labels mostly differ at their ends."""
    if len(words) > 3 * width + 20:
        words = f"{words[:width]}…{words[-2 * width :]}"
    return "\n".join(text(line, width) for line in textwrap.wrap(words, width))


def line(number: int) -> dict[str, Any]:
    """Series differ in more than colour."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def dots(number: int) -> dict[str, Any]:
    return {"color": line(number)["color"], "marker": MARKERS[number % len(MARKERS)]}


def curve(ax: Axes, x: Any, y: Any, number: int, label: str | None = None, **look: Any) -> None:
    """A short one gets dots, since it would else be invisible with one point."""
    ax.plot(x, y, label=label, marker="." if len(x) < 30 else "", **line(number), **look)


def strength(in_full: bool) -> float:
    """The alpha of a line: faint where it rests on less than the others."""
    return 1.0 if in_full else 0.4


def band(ax: Axes, x: Any, low: Any, high: Any, number: int, label: str | None = None) -> None:
    ax.fill_between(x, low, high, color=line(number)["color"], alpha=0.18, lw=0, label=label)


def score_axis(ax: Axes, metric: MetricRecord, values: Any, data: str | None = None) -> None:
    """Label the y axis, and make it logarithmic if errors span a wide range.

    Scores are of validation data, unless `data` names others, whose unit may be unknown.
    """
    unit = f"\n({text(metric.unit or 'dimensionless')})" if metric.unit or not data else ""
    ax.set_ylabel(f"{data or 'validation'} {text(metric_title(metric.name))}{unit}")
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    if not metric.maximize and len(known) and 0 < 8 * known.min() < known.max():
        log_axis(ax)


def log_axis(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(_MinorLabels(minor_thresholds=(2, 0.5)))


def whole_ticks(axis: Axis, most: int | Literal["auto"] = "auto") -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1, steps=(1, 2, 5, 10)))


def generation_axis(ax: Axes) -> None:
    ax.set_xlabel("generation")
    whole_ticks(ax.xaxis)


def legend(ax: Axes, columns: int = 3, beside: bool = False) -> Axes:
    """Outside the axes, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="upper left" if beside else "lower left", bbox_to_anchor=(int(beside), 1),
            ncols=columns, frameon=False, fontsize="small",
        )  # fmt: skip
    return ax


class _MinorLabels(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""
