"""Which terms the task needs, which the champion holds, and which its error consists of."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from evorc import limits
from evorc.analysis import style
from evorc.analysis.caching import once_for_a_run
from evorc.capacity.expansion import Expansion
from evorc.capacity.information import InformationCapacity, mean_capacity
from evorc.capacity.terms import BUDGET_COLUMNS, DEGREE, budget_rows
from evorc.errors import InputError
from evorc.evaluation.explanation import Explainer, Explanation, mean_explanation
from evorc.search.run import Run
from evorc.study.seeds import Draw, Purpose

_DRAWS = 3
_MOST_BARS = 10
_FAINTEST = {"share": 1e-4, "capacity": 1e-2}


def task_terms(run: Run, degree: int = DEGREE) -> pd.DataFrame:
    """term, degree, lag, window, share: the expansion of the task's target."""
    return _task(run, degree).terms


def champion_terms(run: Run, degree: int = DEGREE, draws: int = _DRAWS) -> pd.DataFrame:
    """term, degree, lag, window, capacity: under the task's input if that is independent, and
    else under uniform input over its range."""
    return _capacity(run, degree, draws).terms


def champion_budget(run: Run, degree: int = DEGREE, draws: int = _DRAWS) -> pd.DataFrame:
    """term, degree, lag, window, nmse: rows that add up to the NMSE on validation data."""
    budget = _explanation(run, degree, draws).budget
    rows = budget_rows(budget.shares, budget.weak, budget.offset, budget.rest)
    return pd.DataFrame(rows, columns=list(BUDGET_COLUMNS)).astype(BUDGET_COLUMNS)


def has_terms(run: Run, degree: int) -> bool:
    """Whether the task or the champion has a term of this degree that its map would show."""
    measured = max(degree, DEGREE)
    tables = {"capacity": champion_terms(run, measured)}
    if not run.study.unexpandable:
        tables["share"] = task_terms(run, measured)
    return any(
        (
            table[table.degree == degree].groupby(["window", "lag"])[name].sum() > _FAINTEST[name]
        ).any()
        for name, table in tables.items()
    )


def plot_term_maps(run: Run, ax: Axes | None = None, degree: int = 2) -> Axes:
    """The terms of one degree by lag and window: the task's, if it has any, and the champion's."""
    ax, measured = style.axes(ax), max(degree, DEGREE)
    tables = {"champion": ("capacity", champion_terms(run, measured))}
    reach = {"champion": _capacity(run, measured, _DRAWS).max_lags[degree - 1]}
    axes = [ax]
    if not run.study.unexpandable:
        tables = {"task": ("share", task_terms(run, measured))} | tables
        reach["task"] = _task(run, measured).max_lags[degree - 1]
        cells = (ax.get_subplotspec() or ax.figure.add_gridspec()[0]).subgridspec(1, 2)
        ax.set_subplotspec(cells[0])
        axes.append(ax.figure.add_subplot(cells[1], sharex=ax, sharey=ax))
    sums = {
        name: table[table.degree == degree].groupby(["window", "lag"])[value].sum()
        for name, (value, table) in tables.items()
    }
    seen = [own[own >= _FAINTEST[tables[name][0]]].index for name, own in sums.items()]
    windows, lags = (max([9, *(cell[k] for own in seen for cell in own)]) + 2 for k in range(2))
    for own, (name, (value, _)) in zip(axes, tables.items(), strict=True):
        grid = sums[name].unstack().reindex(index=range(windows), columns=range(lags)).fillna(0)
        cells_shown = grid.to_numpy(float).clip(_FAINTEST[value])
        cells_shown[np.add.outer(range(windows), range(lags)) > reach[name]] = np.nan
        norm = LogNorm(_FAINTEST[value], max(1.0, np.nanmax(cells_shown)))
        image = own.imshow(
            cells_shown, style.HEAT, norm, aspect="auto", origin="lower", interpolation="nearest"
        )
        label = "share of the variance" if value == "share" else "capacity"
        own.figure.colorbar(image, ax=own, label=label, location="bottom")
        own.set_title(f"{name}: {sums[name].sum():.3g} in degree {degree}", fontsize="medium")
        own.set_xlabel("latest lag (steps)")
        for axis in (own.xaxis, own.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set_ylabel("window (steps)")
    return ax


def plot_champion_budget(run: Run, ax: Axes | None = None) -> Axes:
    """The error by degree, and its largest terms."""
    ax, table = style.axes(ax), champion_budget(run)
    parts, largest = _by_part(table).groupby("part").nmse.sum(), table.dropna().head(_MOST_BARS)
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
    parts = _by_part(log).pivot_table("nmse", "generation", "part", "sum")
    parts = parts.drop(columns="offset").assign(total=parts.sum(axis=1))
    for k, (name, nmse) in enumerate(parts.items()):
        ax.plot(nmse.where(nmse > 0), label=name, marker=".", markersize=3, **style.line(k))
    style.log_axis(ax)
    style.generation_axis(ax)
    ax.set_ylabel("validation NMSE")
    style.legend(ax, 4)
    return ax


def _by_part(budget: pd.DataFrame) -> pd.DataFrame:
    degrees = "degree " + budget.degree.astype(str)
    return budget.assign(part=degrees.where(budget.degree.notna(), budget.term))


@once_for_a_run
def _task(run: Run, degree: int) -> Expansion:
    return Explainer(degree).task(run.study)


@once_for_a_run
def _explanation(run: Run, degree: int, draws: int) -> Explanation:
    task, explainer = _task(run, degree), Explainer(degree)
    return mean_explanation(
        [explainer.reservoir(run.study, run.champion, draw, task, True) for draw in _draws(draws)]
    )


@once_for_a_run
def _capacity(run: Run, degree: int, draws: int) -> InformationCapacity:
    study = run.study
    if not study.unexpandable and (found := _explanation(run, degree, draws).capacity):
        return found
    return mean_capacity(
        [Explainer(degree).probed(study, run.champion, draw, None) for draw in _draws(draws)]
    )


def _draws(count: int) -> list[Draw]:
    if not 1 <= count <= limits.REPEATS:
        raise InputError(f"draws must be from 1 to {limits.REPEATS}, not {count}.")
    return [Draw(Purpose.BUILD, 0, k) for k in range(count)]
