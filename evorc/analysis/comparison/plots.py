"""Draw a comparison's figures."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.comparison.curves import Curve
from evorc.analysis.comparison.groups import Group
from evorc.analysis.comparison.statistics import interval
from evorc.arrays import Array
from evorc.runs.records import MetricRecord
from evorc.runs.verdict import NOISE_FREE
from evorc.wording import counted

#: By the label of a colour, and then by the level on the x axis.
ByColour = dict[str, dict[Any, Group]]
_MOST_TICKS = 10


def plot_scores(series: ByColour, levels: list[Any], across: str, ax: Axes) -> Axes:
    """Each run's held-out score, and each group's mean with its interval."""
    numeric = not isinstance(levels[0], str)
    places = _places(levels) if numeric else np.arange(len(levels), dtype=float)
    place_of = dict(zip(levels, places, strict=True))
    room = max(np.diff(places).min(), np.ptp(places) / 12) if len(levels) > 1 else 1
    lane = room * (0.55 if numeric else 0.7) / len(series)
    baselines = []
    for k, (label, groups) in enumerate(series.items()):
        colour, means = style.line(k)["color"], []
        for level, group in groups.items():
            x = place_of[level] + lane * (k - (len(series) - 1) / 2)
            scores = list(group.scores.values())
            # Beside the mean, so that it hides none of them.
            spread = min(lane, (np.ptp(places) + room) / 8) * np.linspace(0.15, 0.6, len(scores))
            ax.scatter(x + spread, scores, s=11, color=colour, alpha=0.55, linewidths=0, zorder=3)
            ax.plot([x, x], interval(scores), color=colour, linewidth=1.2)
            means.append((x, np.mean(scores)))
            baselines.append((x, group.baseline))
        ax.plot(
            *np.transpose(sorted(means)),
            **style.dots(k),
            linestyle=style.line(k)["linestyle"] if numeric else "none",
            markerfacecolor="white",
            markersize=5,
            linewidth=1.2,
            label=style.wrapped(label, 28) or None,
        )
    x, y = np.transpose(baselines)
    shown = [group for groups in series.values() for group in groups.values()]
    if np.isfinite(y).any():
        label = "best simple model" + f",\n{NOISE_FREE}" * any(one.baseline_note for one in shown)
        ax.plot(x, y, "_", color="black", markersize=11, label=label)
    scores = [score for group in shown for score in group.scores.values()]
    style.score_axis(
        ax, shown[0].metric, [*scores, *y], "refined, " * shown[0].entries[0].refined + "held-out"
    )
    _x_axis(ax, levels, places, numeric)
    ax.set(xlabel=style.wrapped(across, 50), xlim=(places[0] - room / 2, places[-1] + room * 0.6))
    return _legend(ax)


def plot_curves(curves: dict[str, Curve], metric: MetricRecord, ax: Axes) -> Axes:
    for k, (label, curve) in enumerate(curves.items()):
        runs = counted(curve.runs, "run")
        label = style.wrapped(f"{label} ({runs})" if label else runs, 28)
        for share in np.unique(curve.data_share)[::-1]:
            x, lower, median, upper = np.array(curve[1:5])[:, curve.data_share == share]
            style.curve(ax, x, median, k, label, alpha=style.strength(share == 1))
            style.band(ax, x, lower, upper, k)
            label = ""
    bands = np.concatenate([band for one in curves.values() for band in (one.lower, one.upper)])
    style.score_axis(ax, metric, bands, "best validation")
    ax.set_xlabel(evaluations_label(min(one.data_share.min() for one in curves.values())))
    style.whole_ticks(ax.xaxis, 6)
    return _legend(ax)


def evaluations_label(least_share: float) -> str:
    return "evaluations" + style.PART_OF_DATA * bool(least_share < 1)


def titled(plot: Callable[..., Axes], title: str, ax: Axes) -> Axes:
    plot(ax=ax).spines[["top", "right"]].set_visible(False)
    if title:
        ax.figure.suptitle(style.wrapped(title, 55), size="medium")
    return ax


def _places(levels: list[float]) -> Array:
    """To scale, on a log scale if that spaces them more evenly."""
    linear = np.array(levels, float)
    if len(levels) < 3 or linear[0] <= 0:
        return linear
    return max(linear, np.log(linear), key=lambda x: np.diff(x).min() / np.ptp(x))


def _x_axis(ax: Axes, levels: list[Any], places: Array, numeric: bool) -> None:
    if numeric:
        apart, kept = np.ptp(places) / (_MOST_TICKS + 2), [0]
        for k, place in enumerate(places):
            if place - places[kept[-1]] > apart:
                kept.append(k)
        ax.set_xticks(places[kept], [f"{levels[k]:.10g}" for k in kept])
        return
    width = 46 // len(levels)
    if max(len(word) for level in levels for word in level.split() or [""]) <= width:
        ax.set_xticks(places, [style.wrapped(level, width) for level in levels])
    else:
        ax.set_xticks(
            places, [style.wrapped(level, 24) for level in levels], rotation=90, size="small"
        )


def _legend(ax: Axes) -> Axes:
    labels = ax.get_legend_handles_labels()[1]
    return style.legend(ax, 3 if max(map(len, labels), default=0) < 18 else 2)
