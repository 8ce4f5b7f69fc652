"""Plots of many runs that sum each group up over its seeds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import ablations, genes, importance, many, memory, profiles, style
from evorc.analysis.comparison.entries import entry_of
from evorc.analysis.comparison.equality import split
from evorc.analysis.comparison.groups import problem_of
from evorc.analysis.curves import steady, stretch_numbers
from evorc.analysis.many import Groups
from evorc.analysis.settings import held_out_metric
from evorc.errors import InputError
from evorc.runs.verdict import metric_title
from evorc.search.run import Run
from evorc.wording import counted

_MOST_GENES = 12


class _Summary(NamedTuple):
    """How a group's runs become a line and a band."""

    middle: str
    band: Callable[[pd.DataFrame], Any]


_MEDIAN = _Summary("median", lambda runs: runs.quantile([0.25, 0.75], axis=1).to_numpy())
_MEAN = _Summary(
    "mean", lambda runs: runs.mean(axis=1).to_numpy() + np.outer([-1, 1], runs.std(axis=1))
)


def plot_fitness(groups: Groups, ax: Axes | None = None) -> Axes:
    """Each generation's best. Other metrics and tasks get axes of their own."""
    logs = many.each(groups, lambda run: _column(run, "best", "has no score"))
    firsts = {name: groups[name][0] for name in logs}
    with_code = any(run.names_code for run in firsts.values())
    problems = {name: problem_of(entry_of(run), with_code) for name, run in firsts.items()}
    sheets = split(logs, lambda name: (problems[name], firsts[name].metric.model_dump()))
    places = many.grid(ax, [len(sheets)])
    for own, names in zip(places, sheets, strict=True):
        values = _lines(own, {name: logs[name] for name in names}, _MEDIAN, staged=True)
        run = firsts[names[0]]
        data = "best told" if run.manifest.told else "best validation"
        style.score_axis(own, run.metric, values, data)
    return places[0]


def plot_step_size(groups: Groups, ax: Axes | None = None) -> Axes:
    logs = many.each(groups, lambda run: _column(run, "step_size", "has no step size"))
    _lines(ax := style.axes(ax), logs, _MEDIAN)
    style.log_axis(ax)
    ax.set_ylabel("step size\n(share of a gene's range)")
    return ax


def plot_memory_trend(groups: Groups, ax: Axes | None = None, measure: str = "cosine") -> Axes:
    logs, lags = _capacities(groups)
    trends = {
        name: {run: log.trend(measure, lags) for run, log in own.items()}
        for name, own in logs.items()
    }
    _lines(ax := style.axes(ax), trends, _MEAN)
    ax.set_ylabel(memory.trend_label(measure, lags))
    return ax


def plot_capacity_map(groups: Groups, ax: Axes | None = None) -> Axes:
    logs, lags = _capacities(groups)
    places = many.grid(ax, [len(logs)], (4.2, 4.2))
    rows = max(len(log.memory) for own in logs.values() for log in own.values())
    titles = [many.with_count(name, len(own)) for name, own in logs.items()]
    for place, title, own in zip(places, titles, logs.values(), strict=True):
        maps = [log.memory.iloc[:, :lags] for log in own.values()]
        task = pd.concat([log.task.iloc[:, :lags] for log in own.values()]).mean()
        mean = pd.concat(maps).groupby(level=0).mean()
        memory.draw_capacity_map(place, mean.reindex(range(rows)), task)
        if (fewest := min(map(len, maps))) < len(mean):
            place.axhline(fewest - 0.5, color="white", linestyle=":")
            box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
            place.text(lags - 1, fewest, "fewer runs above", ha="right", size="small", bbox=box)
        many.heading(place, title, 28, titles)
    return places[0]


def of_profiles(table: Callable[[Run], pd.DataFrame]) -> Callable[..., Axes]:
    """For a table of memory by lag: each group's mean, with one deviation between its runs."""

    def plot(groups: Groups, ax: Axes | None = None) -> Axes:
        tables = many.each(many.finished(groups), table)
        lags = min(one.lag.max() for own in tables.values() for one in own.values())
        places = many.grid(ax, [len(tables)])
        for place, (name, own) in zip(places, tables.items(), strict=True):
            rows, run = pd.concat(own.values()).query(f"lag <= {lags}"), next(iter(own))
            cells = rows.groupby(["variant", "lag"] if "variant" in rows else "lag", sort=False)
            mean = cells.mean(numeric_only=True).assign(own_mc_std=cells.own_mc.std()).reset_index()
            if "variant" in rows:
                metric = style.text(metric_title(held_out_metric(run).name), 12)
                profiles.plot_profiles(place, _with_failures(mean, rows), metric)
            else:
                profiles.draw_task(place, mean, 1)
                profiles.plot_profiles(place, mean.assign(variant="memory capacity"))
            if table in (ablations.with_distant_input, ablations.with_scaled_distances):
                ablations.marked_if_lent(run, place)
            many.heading(place, many.with_count(name, len(own)))
        return places[0]

    return plot


def gene_importance(groups: Groups, whole: bool = True) -> pd.DataFrame:
    if not whole:  # a value such as leak[0] is another cluster's in each run
        return many.stacked(genes.gene_importance, groups)
    groups = many.finished(groups)
    many.each(groups, importance.explained)  # which is kept, unlike the logs
    tables = {name: importance.pooled_importance(runs) for name, runs in groups.items()}
    return pd.concat(tables, names=["group"]).reset_index(0).reset_index(drop=True)


def plot_gene_importance(groups: Groups, ax: Axes | None = None, whole: bool = True) -> Axes:
    if not whole:
        return many.for_each_run(genes.plot_gene_importance, groups, ax)
    table = gene_importance(groups := many.finished(groups))
    order = table.groupby("gene").importance.max().nlargest(_MOST_GENES).index
    ax, lane = style.axes(ax, (6.4, max(4.8, 1.2 * len(groups)))), 0.8 / len(groups)
    for k, (name, own) in enumerate(table.groupby("group", sort=False)):
        rows = np.arange(len(order)) + lane * (k + 0.5) - 0.4
        label = style.wrapped(many.with_count(name, own.runs.iloc[0]), 28)
        own, colour = own.set_index("gene").reindex(order), style.line(k)["color"]
        hatch = "/" * 2 * (k // len(style.COLOURS))  # where the colours come round again
        ax.barh(rows, own.importance.fillna(0), lane, color=colour, label=label, hatch=hatch)
        ax.vlines(own.chance, rows - lane / 2, rows + lane / 2, "black")
        for found in filter(None, map(importance.explained, groups[name])):
            shares = found.shares.reindex(order).clip(0, 1)
            ax.scatter(shares, rows, 9, "white", edgecolors=colour, linewidths=0.7, zorder=3)
    ax.set_yticks(range(len(order)), [style.text(gene, 28) for gene in order], fontsize="small")
    ax.set(xlim=(0, None), ylim=(max(len(order), 4) - 0.4, -0.6))
    ax.set_xlabel("share of the ranking explained\n( ○ runs,  | chance level)")
    return style.legend(ax, 2)


def _with_failures(mean: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A mean score is of the draws that had one, so a variant's name counts the others."""
    failed = rows[rows.lag == 0].groupby("variant").failed.sum()
    names = {name: f"{name}, {counted(n, 'failed draw')}" for name, n in failed.items() if n}
    return mean.replace({"variant": names})


def _column(run: Run, name: str, lack: str) -> pd.Series:
    values = steady(run).set_index("generation")[name]
    if values.isna().all():
        raise InputError(f"{run.path} {lack} in its log.")
    return values


def _capacities(groups: Groups) -> tuple[dict[str, dict[Run, memory.LoggedCapacity]], int]:
    """And the number of lags that all have, since totals over others would not compare."""
    named = {name + memory.taps_note(runs[0]): runs for name, runs in groups.items()}
    logs = many.each(named, memory.logged_capacity)
    return logs, min(log.memory.shape[1] for own in logs.values() for log in own.values())


def _lines(
    ax: Axes, logs: dict[str, dict[Run, pd.Series]], summary: _Summary, staged: bool = False
) -> np.ndarray:
    """Where a run ends the line breaks and goes on faintly, since its jump is no progress.

    If `staged` it also breaks where the data grows. Returns the bands' values.
    """
    bands, partly = [], False
    for k, (name, own) in enumerate(logs.items()):
        runs = pd.concat([one.dropna() for one in own.values()], axis=1).sort_index()
        reaching = np.sum([runs.index <= one.last_valid_index() for one in own.values()], axis=0)
        longest = max(own, key=lambda run: len(run.logged))
        share = steady(longest).set_index("generation").data_share.reindex(runs.index).ffill()
        share = share.fillna(1).to_numpy() if staged else np.ones(len(runs))
        pieces = stretch_numbers(np.arange(len(runs)), reaching, share)
        in_full = (reaching == len(own)) & (share == 1)
        partly |= bool(share.min() < 1)
        dwindles = bool(reaching[-1] < len(own))
        label = many.with_count(name, len(own)) + ", fewer where faint" * dwindles
        for piece, part in runs.groupby(pieces):
            whole = in_full[pieces == piece][0]
            middle, (low, high) = part.agg(summary.middle, axis=1), summary.band(part)
            named = None if piece else style.wrapped(label, 60)
            style.curve(ax, part.index, middle, k, named, alpha=style.strength(whole))
            style.band(ax, part.index, low, high, k)
            bands += [middle, low, high]
    style.generation_axis(ax)
    ax.set_xlabel("generation" + style.PART_OF_DATA * partly)
    style.legend(ax, 1 if max(map(len, ax.get_legend_handles_labels()[1])) > 24 else 2)
    return np.concatenate(bands)
