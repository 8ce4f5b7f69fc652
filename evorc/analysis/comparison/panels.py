"""Which figures a comparison has, and which groups each of them shows."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from evorc.analysis import averages
from evorc.analysis.agreement import plot_gene_agreement
from evorc.analysis.comparison import plots
from evorc.analysis.comparison.curves import curve_of
from evorc.analysis.comparison.equality import split
from evorc.analysis.comparison.factors import Factor, label_of
from evorc.analysis.comparison.frames import Comparison
from evorc.analysis.comparison.groups import Group
from evorc.analysis.curves import caption_of, steady
from evorc.analysis.importance import explained
from evorc.analysis.memory import logged_capacity
from evorc.analysis.rendering import Panel
from evorc.analysis.settings import has_taps
from evorc.search.run import Run

_MOST_NAMED_TICKS, _MOST_CURVES, _MOST_MAPS = 12, 7, 3
_SCORES = "Small dots are runs; large marks are their mean, with a 95% interval."
_CURVES = "Best validation fitness so far: the median over runs, and their middle half."
_MAPS = (
    "What each generation's best candidate remembers, above what the task needs: means over runs."
)
_TRENDS = (
    "How much those candidates remember in all, and how alike the two profiles are, which is 1 for "
    "the same shape. Lines are means over runs, and bands one standard deviation."
)
_IMPORTANCE = (
    "How much of the ranking within generations each gene decided. If no gene mattered, a bar "
    "would pass its mark in 1 group of 20."
)
_AGREEMENT = (
    "Whether independent searches ended alike, once their clusters are matched: 1 for equal "
    "champions, and 0 for random drift from their shared start. If all genes drifted, a bar would "
    "pass its mark in 1 group of 20."
)


def score_panels(comparison: Comparison) -> list[Panel]:
    factors = comparison.shown
    # A number of the task, such as its noise, may be an axis. Other problems get their own figure.
    axes = {key for factor in factors if factor.numeric for key in factor.columns}

    def sheet(group: Group) -> Any:
        problem = {key: value for key, value in group.problem.items() if key not in axes}
        return problem, group.metric.model_dump()

    scored = [group for group in comparison.grouping if group.scores]
    found = [one for groups in split(scored, sheet) for one in _score_panels(groups, factors)]
    if comparison.is_refined:
        found = [one._replace(name=f"refined-{one.name}") for one in found]
    totals, seen, numbered = Counter(panel.name for panel in found), Counter[str](), []
    for panel in found:
        seen[panel.name] += 1
        name = f"{panel.name}-{seen[panel.name]}" if totals[panel.name] > 1 else panel.name
        numbered.append((seen[panel.name], panel._replace(name=name)))
    # Each setting's first figure comes first, since a page may have no room for all.
    return [panel for _, panel in sorted(numbered, key=lambda pair: pair[0])]


def curve_panels(comparison: Comparison) -> list[Panel]:
    curves = {group: curve for group in comparison.grouping if (curve := curve_of(group))}
    caption = _CURVES + caption_of(*(run for group in curves for run in group.searches))
    panels = []
    for number, (title, groups) in enumerate(_sheets(list(curves), comparison.shown), start=1):
        lines = {label: curves[group] for label, group in groups.items()}
        metric = next(iter(groups.values())).entries[0].run.metric
        plot = partial(plots.plot_curves, lines, metric)
        panels.append(_panel(f"comparison-{number}", caption, plot, title))
    return panels


def map_panels(comparison: Comparison, together: bool) -> Iterator[Panel]:
    """A page lays single groups side by side as its width allows. A paper wants them `together`."""
    having = _with_memory(comparison)
    sheets = _sheets(list(having), comparison.shown, _MOST_MAPS)
    for number, (_, groups) in enumerate(sheets, start=1):
        figures = {f"capacity-map-{one.number + 1}": [one] for one in groups.values()}
        if together:
            figures = {f"capacity-maps-{number}": list(groups.values())}
        for name, shown in figures.items():
            plot = partial(averages.plot_capacity_map, {one.name: having[one] for one in shown})
            yield Panel("", name, _MAPS, plot, 4.0)


def trend_panels(comparison: Comparison) -> Iterator[Panel]:
    having = _with_memory(comparison)
    for number, (title, groups) in enumerate(_sheets(list(having), comparison.shown), start=1):
        runs = {label or group.name: having[group] for label, group in groups.items()}
        for measure in ("total", "cosine"):
            plot = partial(averages.plot_memory_trend, runs, measure=measure)
            yield _panel(f"memory-{measure}-{number}", _TRENDS, plot, title)


def importance_panels(comparison: Comparison) -> Iterator[Panel]:
    having = [group for group in comparison.grouping if any(map(explained, group.searches))]
    for number, (title, groups) in enumerate(
        _sheets(having, comparison.shown, _MOST_MAPS), start=1
    ):
        runs = {label or group.name: group.searches for label, group in groups.items()}
        plot = partial(averages.plot_gene_importance, runs)
        yield _panel(f"gene-importance-{number}", _IMPORTANCE, plot, title)._replace(height=4.6)


def agreement_panels(comparison: Comparison) -> Iterator[Panel]:
    for group in comparison.grouping:
        if len(group.counted) > 1 and len(group.searches) > 1:
            plot = partial(plot_gene_agreement, {group.name: group.searches})
            yield Panel("", f"gene-agreement-{group.number + 1}", _AGREEMENT, plot, 3.8)


def _with_memory(comparison: Comparison) -> dict[Group, list[Run]]:
    having = {group: list(filter(_has_memory, group.searches)) for group in comparison.grouping}
    return {group: runs for group, runs in having.items() if runs}


def _has_memory(run: Run) -> bool:
    """Taps remember perfectly, so a log that counts them says nothing about the neurons."""
    if has_taps(run) or steady(run).memory_capacity.isna().all():
        return False
    return not logged_capacity(run).memory.empty


def _sheets(
    groups: list[Group], factors: Sequence[Factor], most: int = _MOST_CURVES
) -> Iterator[tuple[str, dict[str, Group]]]:
    """Those that share a figure: its title, and the groups by what tells them apart in it."""
    for alike in split(groups, lambda one: (one.problem, one.entries[0].run.metric.model_dump())):
        varying = _varying(alike, factors)
        apart = varying[1:] if _is_product(alike, varying) else []
        for same in split(alike, partial(_label, apart)):
            for start in range(0, len(same), most):
                shown = same[start : start + most]
                inside = _varying(shown, factors)
                title = _label([one for one in factors if one not in inside], shown[0])
                yield title, {_label(inside, group): group for group in shown}


def _panel(name: str, caption: str, plot: Callable[..., Axes], title: str) -> Panel:
    return Panel("", name, caption, partial(plots.titled, plot, title))


def _score_panels(groups: list[Group], factors: Sequence[Factor]) -> Iterator[Panel]:
    varying = _varying(groups, factors)
    if not varying or (len(groups) <= _MOST_NAMED_TICKS and not _is_product(groups, varying)):
        title = _label([one for one in factors if one not in varying], groups[0])
        places = {_label(varying, group) or group.name: group for group in groups}
        plot = partial(plots.plot_scores, {"": places}, list(places), "")
        yield _panel("score", _SCORES, plot, title * bool(varying))
        return
    for across in sorted(varying, key=lambda factor: not factor.numeric):
        colour = [factor for factor in varying if factor is not across][:1]
        fixed = [factor for factor in factors if factor not in (across, *colour)]
        name = "score-" + re.sub(r"\W+", "-", across.name, flags=re.ASCII).strip("-")[:60]
        having = [group for group in groups if across.level(group.number) is not None]
        for shown in split(having, partial(_label, fixed)):
            series: plots.ByColour = defaultdict(dict)
            for group in shown:
                series[_label(colour, group)][across.level(group.number)] = group
            levels = across.levels(group.number for group in shown)
            plot = partial(plots.plot_scores, series, levels, across.name)
            yield _panel(name, _SCORES, plot, _label(fixed, shown[0]))


def _label(factors: Sequence[Factor], group: Group) -> str:
    return label_of(factors, group.number)


def _varying(groups: Sequence[Group], factors: Sequence[Factor]) -> list[Factor]:
    """Kinds before numbers, since those are what colours tell apart best."""
    found = [one for one in factors if len({one.level(group.number) for group in groups}) > 1]
    return sorted(found, key=lambda factor: factor.numeric)


def _is_product(groups: Sequence[Group], factors: Sequence[Factor]) -> bool:
    """Whether most combinations are there, as in a campaign that has nearly finished."""
    levels = [{factor.level(group.number) for group in groups} for factor in factors]
    return all(None not in one for one in levels) and (
        3 * len(groups) >= 2 * math.prod(map(len, levels))
    )
