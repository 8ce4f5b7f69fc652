"""Which terms the task needs, which the champion holds, and which its error consists of."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from evorc.analysis import style
from evorc.analysis.caching import once_for_a_run
from evorc.analysis.profiles import DRAWS, built_draws
from evorc.capacity.expansion import Expansion
from evorc.capacity.information import InformationCapacity, mean_capacity
from evorc.capacity.terms import BUDGET_COLUMNS, DEGREE, budget_rows
from evorc.errors import InputError
from evorc.evaluation.explanation import Explainer, Explanation, mean_explanation
from evorc.search.run import Run

_MOST_BARS = 10


class _TermMap(NamedTuple):
    """The terms of one degree, summed by window and lag."""

    sums: pd.Series
    reach: int  # the longest lag that was measured
    label: str
    faintest: float


def task_terms(run: Run, degree: int = DEGREE) -> pd.DataFrame:
    """term, degree, lag, window, share: the expansion of the task's target."""
    return _task(run, degree).terms


def champion_terms(run: Run, degree: int = DEGREE, draws: int = DRAWS) -> pd.DataFrame:
    """term, degree, lag, window, capacity: under the task's input if that is independent, and
    else under uniform input over its range."""
    return _capacity(run, degree, draws).terms


def champion_budget(run: Run, degree: int = DEGREE, draws: int = DRAWS) -> pd.DataFrame:
    """term, degree, lag, window, nmse: rows that add up to the NMSE on validation data."""
    budget = _explanation(run, degree, draws).budget
    rows = budget_rows(budget.shares, budget.weak, budget.offset, budget.rest)
    return pd.DataFrame(rows, columns=list(BUDGET_COLUMNS)).astype(BUDGET_COLUMNS)


def has_terms(run: Run, degree: int) -> bool:
    """Whether the task or the champion has a term of this degree that its map would show."""
    return any((one.sums > one.faintest).any() for one in _term_maps(run, degree).values())


def plot_term_maps(run: Run, ax: Axes | None = None, degree: int = 2) -> Axes:
    """The terms of one degree by lag and window: the task's, if it has any, and the champion's."""
    ax, maps = style.axes(ax), _term_maps(run, degree)
    axes = [ax]
    if len(maps) > 1:
        cells = style.divided(ax, 1, 2)
        axes.append(ax.figure.add_subplot(cells[1], sharex=ax, sharey=ax))
    seen = [cell for one in maps.values() for cell in one.sums.index[one.sums >= one.faintest]]
    windows, lags = np.max([(9, 9), *seen], axis=0) + 2
    for own, (name, one) in zip(axes, maps.items(), strict=True):
        grid = one.sums.unstack().reindex(index=range(windows), columns=range(lags)).fillna(0)
        shown = grid.to_numpy(float).clip(one.faintest)
        shown[np.add.outer(range(windows), range(lags)) > one.reach] = np.nan
        norm = LogNorm(one.faintest, max(1.0, np.nanmax(shown)))
        image = own.imshow(
            shown, style.HEAT, norm, aspect="auto", origin="lower", interpolation="nearest"
        )
        bar = own.figure.colorbar(image, ax=own, label=one.label, location="bottom", format="%g")
        bar.minorticks_off()
        bar.ax.tick_params(labelsize="small")
        own.set_title(f"{name}: {one.sums.sum():.3g} in degree {degree}", fontsize="medium")
        own.set_xlabel("latest lag (steps)")
        style.whole_ticks(own.xaxis, 5)
        style.whole_ticks(own.yaxis, 5)
    ax.set_ylabel("window (steps)")
    return ax


def plot_champion_budget(run: Run, ax: Axes | None = None) -> Axes:
    """The error by degree, and its largest terms."""
    ax, table = style.axes(ax), champion_budget(run)
    parts, largest = by_part(table).groupby("part").nmse.sum(), table.dropna().head(_MOST_BARS)
    colours = {name: style.COLOURS[k % len(style.COLOURS)] for k, name in enumerate(parts.index)}
    ax.barh(range(len(parts)), parts, color=list(colours.values()))
    places = len(parts) + 0.7 + np.arange(len(largest))
    ax.barh(places, largest.nmse, color=[colours[f"degree {one}"] for one in largest.degree])
    ax.set_yticks([*range(len(parts)), *places], [*parts.index, *largest.term], fontsize="small")
    ax.invert_yaxis()
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set_xlabel(f"part of the validation NMSE of {table.nmse.sum():.3g}")
    return ax


def plot_error_budget(run: Run, ax: Axes | None = None) -> Axes:
    """Each generation's error by degree. From `run.error_budget`."""
    ax, log = style.axes(ax), run.error_budget
    if log.empty:
        raise InputError(
            f'{run.path} has no error budget in its log. Set capacity.extra = ["error-budget"].'
        )
    parts = by_part(log).pivot_table("nmse", "generation", "part", "sum")
    parts = parts.drop(columns="offset").assign(total=parts.sum(axis=1))
    for k, (name, nmse) in enumerate(parts.items()):
        ax.plot(nmse.where(nmse > 0), label=name, marker=".", markersize=3, **style.line(k))
    style.log_axis(ax)
    style.generation_axis(ax)
    ax.set_ylabel("validation NMSE")
    return style.legend(ax, 4)


@once_for_a_run
def _term_maps(run: Run, degree: int) -> dict[str, _TermMap]:
    def mapped(found: Expansion | InformationCapacity, value: str, *look: Any) -> _TermMap:
        sums = found.terms[found.terms.degree == degree].groupby(["window", "lag"])[value].sum()
        return _TermMap(sums, found.max_lags[degree - 1], *look)

    measured, maps = max(degree, DEGREE), {}
    if not run.study.unexpandable:
        maps["task"] = mapped(_task(run, measured), "share", "share of the variance", 1e-4)
    maps["champion"] = mapped(_capacity(run, measured, DRAWS), "capacity", "capacity", 1e-2)
    return maps


def by_part(budget: pd.DataFrame) -> pd.DataFrame:
    degrees = "degree " + budget.degree.astype(str)
    return budget.assign(part=degrees.where(budget.degree.notna(), budget.term))


@once_for_a_run
def _task(run: Run, degree: int) -> Expansion:
    return Explainer(degree).task(run.study)


@once_for_a_run
def _explanation(run: Run, degree: int, draws: int) -> Explanation:
    task, explain = _task(run, degree), Explainer(degree, predicts=False).reservoir
    return mean_explanation(
        [explain(run.study, run.champion, draw, task, True) for draw in built_draws(draws)]
    )


@once_for_a_run
def _capacity(run: Run, degree: int, draws: int) -> InformationCapacity:
    study = run.study
    if not study.unexpandable and (found := _explanation(run, degree, draws).capacity):
        return found
    return mean_capacity(
        [Explainer(degree).probed(study, run.champion, draw, None) for draw in built_draws(draws)]
    )
