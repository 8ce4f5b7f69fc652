"""Which figures a comparison has, and which groups each of them shows."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from evorc.analysis.comparison import plots
from evorc.analysis.comparison.curves import curve_of
from evorc.analysis.comparison.equality import split
from evorc.analysis.comparison.factors import Factor, label_of
from evorc.analysis.comparison.frames import Comparison
from evorc.analysis.comparison.groups import Group
from evorc.analysis.panels import Panel

_MOST_NAMED_TICKS, _MOST_CURVES = 12, 7
_SCORES = "Small dots are runs; large marks are their mean, with a 95% interval."
_CURVES = "Best validation fitness so far: the median over runs, and their middle half."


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
    factors, panels = comparison.shown, list[Panel]()
    curves = {group: curve for group in comparison.grouping if (curve := curve_of(group))}

    for groups in split(curves, lambda one: (one.problem, one.entries[0].run.metric.model_dump())):
        varying = _varying(groups, factors)
        apart = varying[1:] if _is_product(groups, varying) else []
        for same in split(groups, partial(_label, apart)):
            for start in range(0, len(same), _MOST_CURVES):
                shown = same[start : start + _MOST_CURVES]
                inside = _varying(shown, factors)
                title = _label([one for one in factors if one not in inside], shown[0])
                lines = {_label(inside, group): curves[group] for group in shown}
                metric = shown[0].entries[0].run.metric
                plot = partial(plots.plot_curves, lines, metric, title)
                panels.append(Panel("Learning", f"comparison-{len(panels) + 1}", _CURVES, plot))
    return panels


def _score_panels(groups: list[Group], factors: Sequence[Factor]) -> Iterator[Panel]:
    varying = _varying(groups, factors)
    if not varying or (len(groups) <= _MOST_NAMED_TICKS and not _is_product(groups, varying)):
        title = _label([one for one in factors if one not in varying], groups[0])
        places = {_label(varying, group) or group.name: group for group in groups}
        plot = partial(plots.plot_scores, {"": places}, list(places), "", title * bool(varying))
        yield Panel("Scores", "score", _SCORES, plot)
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
            plot = partial(plots.plot_scores, series, levels, across.name, _label(fixed, shown[0]))
            yield Panel("Scores", name, _SCORES, plot)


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
