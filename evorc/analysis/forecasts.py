"""A model's forecasts, each drawn after its history."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evorc.analysis import style
from evorc.data.recordings import Recording
from evorc.errors import InputError
from evorc.files import replacing
from evorc.models.model import Model

_MOST_PANELS = 12
_HORIZONS_OF_HISTORY, _FEWEST_ROWS = 4, 36
_FORMATS = ("png", "pdf", "svg")


def save_forecast_plot(
    model: Model, found: list[Recording], table: pd.DataFrame, level: float | None, path: Path
) -> None:
    """A panel for each of the first series and targets of a `forecast_table`."""
    if (kind := path.suffix[1:].lower() or "png") not in _FORMATS:
        raise InputError(f"{path}: a plot is one of {', '.join(_FORMATS)}. Change the ending.")
    count = len(model.outputs)
    step = table.shape[1] - count * (1 if level is None else 3) - 1  # the place of that column
    tables = [own for _, own in table.groupby((table.iloc[:, step] == 1).cumsum())]
    wanted = [(one, own, k) for one, own in zip(found, tables, strict=True) for k in range(count)]
    shown = wanted[:_MOST_PANELS]
    across = 1 if len(shown) < 4 else 2
    down = math.ceil(len(shown) / across)
    figure = Figure(figsize=(4 + 4 * across, 1 + 2.4 * down), layout="constrained")
    for number, (recording, own, k) in enumerate(shown, start=1):
        ax = figure.add_subplot(down, across, number)
        history = recording.until(recording.measured(model.columns.target_inputs))
        past = history.values[-rows_of_history(len(own)) :]
        draw_forecast(ax, past[:, k - count], own.iloc[:, step + 1 + k :: count].to_numpy(), level)
        ax.set(ylabel=style.text(model.outputs[k], 30), title=style.text(recording.name or ""))
        if step > (recording.name is not None):
            told = len(history.values)
            mark_times(ax, recording, range(told - len(past), told + len(own)), told - 1)
    style.legend(figure.axes[0])
    if len(shown) < len(wanted):
        figure.suptitle(f"The first {len(shown)} of {len(wanted):,} forecasts")
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(temporary, format=kind, dpi=130)


def rows_of_history(horizon: int) -> int:
    return max(_HORIZONS_OF_HISTORY * horizon, _FEWEST_ROWS)


def draw_forecast(ax: Axes, past: np.ndarray, future: np.ndarray, level: float | None) -> None:
    steps = 1 + np.arange(len(future))
    style.curve(ax, np.arange(1 - len(past), 1), past, 0, "history")
    style.curve(ax, steps, future[:, 0], 1, "forecast")
    if level is not None:
        style.band(ax, steps, future[:, 1], future[:, 2], 1, f"{100 * level:g}% interval")
    ax.set_xlabel("steps after the last true value")
    style.whole_ticks(ax.xaxis)


def mark_times(ax: Axes, recording: Recording, rows: range, zero: int) -> None:
    """A few stamps of these rows, in place of the numbers on an axis of row - `zero`."""
    places = np.unique(np.linspace(max(rows[0], 0), rows[-1], 4).round().astype(int))
    if stamps := recording.stamps_from(places[0], places[-1] + 1 - places[0]):
        labels = [style.text(stamps[k]) for k in places - places[0]]
        # A time of day goes below its date.
        labels = [re.sub(r"[ T](?=\d\d:)", "\n", label) for label in labels]
        ax.set_xticks(places - zero, labels, fontsize="small")
        ax.set_xlabel("")
