"""Make a table or plot of one run take many, and paths.

Modules work on one opened run, and `evorc.analysis` passes each public function through `table` or
`plot`. Many runs get stacked tables and small multiples, unless a `pooled` function says better.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial, wraps
from typing import Any, TypeVar

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from evorc.analysis import style
from evorc.analysis.comparison.entries import Names, RunLike, Runs, opened
from evorc.analysis.comparison.naming import Grouping
from evorc.errors import InputError
from evorc.runs.records import Phase
from evorc.search.run import Run
from evorc.wording import counted

T = TypeVar("T")
#: By the name of a group, its runs in the order of their seeds.
Groups = dict[str, list[Run]]
_MOST_PANELS, _MOST_COLUMNS = 48, 4
_MOST_LOGS_KEPT = 20  # in memory, at some 10 MB each
_LEFT_OUT = {"repeated": "repeats another run's settings and seed", "edited": "has been edited"}


def table(
    one: Callable[..., pd.DataFrame], pooled: Callable[..., pd.DataFrame] | None = None
) -> Callable[..., pd.DataFrame]:
    return _for_any(one, pooled or partial(stacked, one))


def plot(
    one: Callable[..., Axes], pooled: Callable[..., Axes] | None = None
) -> Callable[..., Axes]:
    return _for_any(one, pooled or partial(for_each_run, one))


def of_groups(pooled: Callable[..., T]) -> Callable[..., T]:
    """For what has no form of its own for one run."""

    @wraps(pooled)
    def one(run: Run, *arguments: Any, **options: Any) -> T:
        return pooled(_groups(run, None), *arguments, **options)

    return _for_any(one, pooled)


def stacked(
    one: Callable[..., pd.DataFrame], groups: Groups, /, *arguments: Any, **options: Any
) -> pd.DataFrame:
    """Each run's table, after the columns group and seed."""
    parts = []
    for name, tables in each(groups, lambda run: one(run, *arguments, **options)).items():
        for run, own in tables.items():
            # A user's gene may be called group or seed.
            own = own.rename(columns={key: f"{key} (gene)" for key in ("group", "seed")})
            parts.append(own.assign(group=name, seed=run.settings["seed"])[["group", "seed", *own]])
    columns = list(dict.fromkeys(column for part in parts for column in part))
    whole = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return whole.reindex(columns=columns)


def each(groups: Groups, work: Callable[[Run], T]) -> dict[str, dict[Run, T]]:
    """A run that has no such result is left out with a warning. If none has, that is an error."""
    too_many = sum(map(len, groups.values())) > _MOST_LOGS_KEPT
    found: dict[str, dict[Run, T]] = {}
    errors: list[Exception] = []
    for name, runs in groups.items():
        for run in runs:
            try:
                result = work(run)
            except (InputError, ArithmeticError) as error:
                errors.append(error)
            else:
                found.setdefault(name, {})[run] = result
            if too_many:
                run.forget_tables()
    if not found:
        raise errors[0]
    _warn_of([str(error) for error in errors])
    return found


def finished(groups: Groups) -> Groups:
    """For means that cannot show how far each run got. A group with no finished run stays whole."""
    kept = {
        name: [run for run in runs if run.phase is Phase.FINISHED] or runs
        for name, runs in groups.items()
    }
    others = [run for name, runs in groups.items() for run in runs if run not in kept[name]]
    _warn_of([f"{run.path} is unfinished or failed, unlike its group's others." for run in others])
    return kept


def grid(
    ax: Axes | None, rows: Sequence[int], inches: tuple[float, float] = (5.0, 3.8)
) -> list[Axes]:
    """Axes for rows of these lengths, in the place of `ax`, which becomes the first."""
    if (count := sum(rows)) > _MOST_PANELS:
        raise InputError(
            f"This would be {count} plots, and a figure holds {_MOST_PANELS}. Give fewer runs, "
            "such as campaign.runs[:6]."
        )
    if max(rows) == 1:
        rows = [count]
    width = math.ceil(max(rows) / math.ceil(max(rows) / _MOST_COLUMNS))
    lines = [min(width, length - first) for length in rows for first in range(0, length, width)]
    ax = style.axes(ax, (inches[0] * width, inches[1] * len(lines)))
    if count == 1:
        return [ax]
    cells = style.divided(ax, len(lines), width)
    others = [(row, column) for row, length in enumerate(lines) for column in range(length)][1:]
    return [ax, *(ax.figure.add_subplot(cells[place]) for place in others)]


def with_count(name: str, runs: int) -> str:
    return f"{name} ({counted(runs, 'run')})"


def heading(ax: Axes, words: str, width: int = 44, beside: Iterable[str] = ()) -> None:
    """Above the plot's own title and legend, and as high as the headings `beside` it."""

    def top(renderer: Any) -> Bbox:
        parts = [ax, ax.title, *filter(None, [ax.get_legend()])]
        highest = max(part.get_window_extent(renderer).y1 for part in parts)
        return Bbox([[ax.bbox.x0, highest], [ax.bbox.x1, highest + 1]])

    lines = style.wrapped(words, width)
    breaks = max(style.wrapped(one, width).count("\n") for one in [words, *beside])
    lines = "\n" * (breaks - lines.count("\n")) + lines
    ax.annotate(lines, (0, 0), (0, 3), top, "offset points", weight="bold", va="bottom")


def _for_any(one: Callable[..., T], pooled: Callable[..., T]) -> Callable[..., T]:
    @wraps(one)
    def for_any(run: Runs, *arguments: Any, names: Names | None = None, **options: Any) -> T:
        if isinstance(run, RunLike):
            (run,) = opened(run)
        if isinstance(run, Run) and names is None:
            return one(run, *arguments, **options)
        return pooled(_groups(run, names), *arguments, **options)

    for_any.__module__ = __package__  # where pickle must find it
    return for_any


def _groups(runs: Runs, names: Names | None) -> Groups:
    groups: Groups = {}
    reasons = []
    for group in Grouping(runs, names).groups:
        for entry in sorted(group.entries, key=lambda one: one.seed):
            if entry.state in _LEFT_OUT or not entry.run.logged:
                why = _LEFT_OUT.get(entry.state, "has no generation yet. Let it run, or resume it")
                reasons.append(f"{entry.run.path} {why}.")
            else:
                groups.setdefault(group.name, []).append(entry.run)
    if not groups:
        raise InputError(reasons[0])
    _warn_of(reasons)
    return groups


def for_each_run(
    one: Callable[..., Axes], groups: Groups, /, ax: Axes | None = None, *rest: Any, **options: Any
) -> Axes:
    """A row for each group, and a plot for each seed."""
    places = grid(ax, [len(runs) for runs in groups.values()])
    titles = {
        run: f"{name}, seed {run.settings['seed']}" for name, runs in groups.items() for run in runs
    }
    axes = dict(zip(titles, places, strict=True))
    drawn = each(groups, lambda run: one(run, axes[run], *rest, **options))
    for run, own in axes.items():
        if not any(run in runs for runs in drawn.values()):
            own.set_axis_off()
            own.text(0.5, 0.5, "nothing to show", ha="center", transform=own.transAxes)
        heading(own, titles[run])
    return places[0]


def _warn_of(reasons: list[str]) -> None:
    if reasons:
        first = " The first:" * (len(reasons) > 1)
        words = f"{counted(len(reasons), 'run is', 'runs are')} left out.{first} {reasons[0]}"
        warnings.warn(words, stacklevel=4)
