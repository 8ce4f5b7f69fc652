"""How far off the champion is on held-out data, and where."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.classes import plot_mistakes
from evorc.analysis.outputs import (
    cases,
    histories,
    model_labels,
    place_in_time,
    problem_of,
    sequence_name,
)
from evorc.errors import InputError
from evorc.search.run import Run

_MOST_DOTS, _MOST_MISSES = 3000, 10


def errors_by_step(run: Run) -> pd.DataFrame:
    """model, output, step, mae: the mean absolute error of one held-out draw, by the steps ahead.

    A forecast also has mase, and rows for repeating the last season or the last value.
    """
    mode, table = run.study.mode, cases(run)
    if not (mode.windowed or mode.closed_loop):
        raise InputError(f"{run.path}: this needs a forecast, a simulation or a generated series.")
    table = table.dropna(subset="target")
    labels = model_labels(table, "champion")
    if mode.windowed:
        season = run.study.task.lasting_settings().get("season", 1)
        table = _with_repeats(run, table, season)
        labels["repeat"] = f"the last {'value' if season == 1 else f'{season} steps'}, repeated"
    parts = []
    for column, label in labels.items():
        # A run that has overflowed must not drop out of the mean.
        errors = pd.DataFrame({"mae": (table[column] - table.target).abs().fillna(np.inf)})
        if mode.windowed:
            errors["mase"] = errors.mae / table.scale
        by_step = errors.groupby([table.output, table.step + 1], sort=False).mean()
        parts.append(pd.concat({label: by_step.sort_index()}, names=["model"]))
    return pd.concat(parts).reset_index()


def plot_errors(run: Run, ax: Axes | None = None, output: int = 0) -> Axes:
    """Held-out errors: of a forecast or a generated series by the steps ahead, of a simulation over
    time, and else against the prediction. For a classifier, typical mistakes."""
    ax, mode = style.axes(ax), run.study.mode
    if mode.classifies:
        return plot_mistakes(run, ax)
    table, name = cases(run), style.text(run.manifest.outputs[output], 30)
    table = table[table.channel == output]
    if mode.windowed or mode.autonomous:
        return _plot_by_step(run, ax, table, name)
    if mode.closed_loop:
        table = table[table.sequence == 0]
        table = table.loc[: table.target.last_valid_index()]
    for k, (column, label) in enumerate(model_labels(table, "error").items(), start=1):
        errors = table[column] - table.target
        label += f" (RMSE {np.sqrt((errors**2).mean()):.3g})"
        if mode.closed_loop:
            ax.plot(table.step, errors, label=label, linewidth=0.8, color=style.COLOURS[k])
        else:
            size, look = 14 if len(table) < 300 else 5, style.dots(k)
            ax.scatter(
                some(table[column]), some(errors), size, alpha=0.6, lw=0, label=label, **look
            )
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="time (steps)" if mode.closed_loop else f"predicted {name}")
    ax.set_ylabel(f"error in {name}\n(output less target)")
    if mode.closed_loop:
        rows = range(table.row.min(), table.row.max() + 1)
        place_in_time(ax, run, table.recording.iloc[0], output, rows, rows.start)
    return style.legend(ax)


def largest_misses(run: Run) -> pd.DataFrame:
    """Of a number for each sequence, measured by each output's spread."""
    table = cases(run)
    size = (table.prediction - table.target).abs() / table.groupby("channel").target.transform(
        "std"
    )
    table = table.loc[size.nlargest(_MOST_MISSES).index]
    table["sequence"] = [sequence_name(run, number) for number in table.recording]
    return table[["sequence", "output", "target", *model_labels(table)]]


def some(table: pd.DataFrame) -> pd.DataFrame:
    """Rows at even steps, no more than a scatter plot can show."""
    return table.iloc[:: 1 + len(table) // _MOST_DOTS]


def _with_repeats(run: Run, table: pd.DataFrame, season: int) -> pd.DataFrame:
    """And with the `scale` of each forecast's MASE."""
    naive, parts = problem_of(run).data.naive, []
    for number, own in table.groupby("recording"):
        origin = own.row - own.step
        source = np.where(origin < season, origin - 1, origin - season + own.step % season)
        repeat = histories(run)[number][source, own.channel]
        parts.append(own.assign(repeat=repeat, scale=naive[number][origin, own.channel]))
    return pd.concat(parts)


def _plot_by_step(run: Run, ax: Axes, own: pd.DataFrame, name: str) -> Axes:
    table = errors_by_step(run)
    table = table[table.output == own.output.iloc[0]]
    # In the data's units, the largest series would stand for all.
    scaled = "mase" in table and own.recording.nunique() > 1
    for k, (label, part) in enumerate(table.groupby("model", sort=False), start=1):
        style.curve(ax, part.step, part.mase if scaled else part.mae, k, str(label))
    ax.update_datalim([(1, 0)])  # so that the margin above is one of the whole height
    ax.set(xlabel="steps ahead", ylim=(0, None))
    ax.set_ylabel(f"{'MASE' if scaled else 'mean absolute error'}\nof {name}")
    style.whole_ticks(ax.xaxis)
    return style.legend(ax)
