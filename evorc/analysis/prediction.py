"""The champion's outputs on held-out data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.classes import plot_confusion
from evorc.analysis.forecasts import draw_forecast, rows_of_history
from evorc.analysis.misses import some
from evorc.analysis.outputs import cases, histories, model_labels, place_in_time, problem_of
from evorc.errors import InputError
from evorc.models.intervals import INTERVAL_LEVEL
from evorc.search.run import Run
from evorc.tasks.metrics import LIFETIMES

_SHOWN_STEPS = 200
_COLUMNS = ["step", "output", "target", "prediction", "sequence", "horizon"]


def predictions(run: Run) -> pd.DataFrame:
    """One held-out draw, in the data's units.

    step, output, target, prediction; in closed loop also sequence, and if generated its horizon.
    From a forecast: a sequence for each origin, with its series, each step's row in that, and the
    low and high ends of a 90% interval. Where a number belongs to a whole sequence, step counts
    those. From a classifier: sequence, target, prediction, as labels. A refined model's outputs
    come last, as refined.
    """
    table, mode = cases(run), run.study.mode
    wanted = list(_COLUMNS)
    if mode.windowed:
        table["series"] = np.array(problem_of(run).data.names)[table.recording]
        wanted += ["series", "row", "low", "high"]
    table = table[[name for name in (*wanted, "refined") if name in table]]
    if mode.classifies:
        return table.rename_axis("sequence" if mode.whole_sequences else "row").reset_index()
    return table


def plot_prediction(
    run: Run,
    ax: Axes | None = None,
    output: int = 0,
    steps: int | None = None,
    series: str | None = None,
) -> Axes:
    """Prediction against target; for a classifier, the confusion matrix.

    A forecast is the last of a `series`, by default the one with the median error, after `steps` of
    its history.
    """
    ax, table, mode = style.axes(ax), cases(run), run.study.mode
    if mode.classifies:
        return plot_confusion(run, ax)
    table, name = table[table.channel == output], style.text(run.manifest.outputs[output], 30)
    if mode.whole_sequences:
        return _plot_estimates(ax, table, name)
    if mode.windowed:
        _plot_forecast(run, ax, table, steps, series)
    else:
        _plot_course(run, ax, table, steps)
    ax.set_ylabel(name if problem_of(run).data.units else f"{name}\n(data's units)")
    return style.legend(ax, 4)


def ranked_series(run: Run) -> list[str]:
    """Those that are forecast, from the least error to the most, each in its own MASE."""
    table, data = cases(run), problem_of(run).data
    each = (table.prediction - table.target).abs().groupby([table.recording, table.channel]).mean()
    first = table.groupby("recording").row.min()
    scales = [data.naive[number][first[number], channel] for number, channel in each.index]
    # A series that has never moved has no scale.
    scaled = (each / scales).fillna(each.where(each == 0, np.inf))
    return [data.names[k] for k in scaled.groupby("recording").mean().sort_values().index]


def _plot_forecast(
    run: Run, ax: Axes, table: pd.DataFrame, steps: int | None, series: str | None
) -> None:
    ranked, names = ranked_series(run), np.array(problem_of(run).data.names)
    series = ranked[(len(ranked) - 1) // 2] if series is None else str(series)
    if series not in ranked:
        raise InputError(
            f'{run.path} has no held-out series "{series}". Choose from: {", ".join(ranked[:20])}.'
        )
    table = table[names[table.recording] == series]
    own = table[table.sequence == table.groupby("sequence").target.count()[::-1].idxmax()]
    own = own.loc[: own.target.last_valid_index()]
    recording, channel, origin = (int(own[key].iloc[0]) for key in ("recording", "channel", "row"))
    past = histories(run)[recording][:origin, channel][-(steps or rows_of_history(len(own))) :]
    future = own[[key for key in ("prediction", "low", "high") if key in own]].to_numpy()
    draw_forecast(ax, past, future, INTERVAL_LEVEL if "low" in own else None)
    ax.plot(own.step + 1, own.target, ".-", color="black", lw=0.6, ms=4, label="what came")
    if "refined" in own:
        style.curve(ax, own.step + 1, own.refined, 2, "refined")
    rows = range(origin - len(past), origin + len(own))
    place_in_time(ax, run, recording, channel, rows, origin - 1)


def _plot_course(run: Run, ax: Axes, table: pd.DataFrame, steps: int | None) -> None:
    mode = run.study.mode
    if mode.autonomous:
        table = _median_run(run, table)
    elif mode.closed_loop:
        table, steps = table[table.sequence == 0], steps or 3 * _SHOWN_STEPS
    else:
        table = table[table.recording == table.recording.iloc[0]].sort_values("row")
        # Cues come hundreds of steps apart.
        steps = steps or (10 if run.study.sample.data.forcing else 1) * _SHOWN_STEPS
    table = table.loc[: table.target.last_valid_index()].head(steps or len(table))
    first, rows = table.iloc[0], range(table.row.min(), table.row.max() + 1)
    table = table.set_index("row").reindex(rows).reset_index()  # a gap breaks the lines
    for k, (column, label) in enumerate(({"target": "target"} | model_labels(table)).items()):
        ax.plot(table[column], label=label, linewidth=1.2, **style.line(k))
    if mode.autonomous and run.study.metric.name in LIFETIMES:
        ax.axvline(first.horizon, color="black", linestyle=":", label=f"horizon: {first.horizon}")
    # A runaway closed loop must not flatten the target.
    low, high = table.target.min(), table.target.max()
    if high > low:
        ax.set_ylim(low - 0.2 * (high - low), high + 0.2 * (high - low))
    ax.set_xlabel("time (steps)")
    place_in_time(ax, run, first.recording, first.channel, rows, rows.start)


def _median_run(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """By its horizon if that is what is scored, and else by its error."""
    merit = table.horizon
    if run.study.metric.name not in LIFETIMES:
        merit = ((table.prediction - table.target) ** 2).fillna(np.inf).where(table.target.notna())
    ranked = merit.groupby(table.sequence).mean().sort_values()
    return table[table.sequence == ranked.index[len(ranked) // 2]]


def _plot_estimates(ax: Axes, table: pd.DataFrame, name: str) -> Axes:
    table = some(table)
    for k, (column, label) in enumerate(model_labels(table, "sequences").items()):
        ax.scatter(table.target, table[column], s=14, alpha=0.7, label=label, **style.dots(k))
    ends = [table.target.min(), table.target.max()]
    ax.plot(ends, ends, color=style.GREY, linestyle="--", linewidth=1, label="exact")
    ax.set(xlabel=f"true {name}", ylabel=f"estimated {name}")
    return style.legend(ax)
