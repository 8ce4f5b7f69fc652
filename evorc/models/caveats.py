"""What a running model says when its outputs should not be trusted as they stand."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from evorc.arrays import Array
from evorc.data.columns import Columns
from evorc.data.recordings import Recording
from evorc.data.scaler import Scaler
from evorc.data.stops import passed_stops
from evorc.errors import InputError, either
from evorc.models.intervals import Intervals
from evorc.modes.base import for_many_steps
from evorc.wording import counted

if TYPE_CHECKING:
    from evorc.models.model import Model

#: Of the data's range, since a new run may pass the old extremes by a little.
_SLACK = 0.05


def follows_in_time(recording: Recording, steps: int | None, generated: int) -> None:
    """It begins `steps` after the last row, and so many were `generated` since that."""
    # By the time that this is read, the state has taken the rows in.
    again = "feed the sequence again from its start, into a new state"
    rewind = either("pass --rewind with", "call stream.rewind() before")
    if steps is None and generated:
        _warn(
            f"{recording} is taken to follow the {counted(generated, 'generated step')}, as no "
            f"time stamps say otherwise. If its rows follow the last true one, {again}, and "
            f"{rewind} each later piece."
        )
    elif steps not in (None, 1 + generated):
        after = f"the {counted(generated, 'generated step')}" if generated else "directly"
        begins = (
            f"{counted(steps, 'time step')} after"
            if steps >= 0
            else f"{counted(-steps, 'time step')} before"
        )
        _warn(
            f"{recording} begins {begins} the last row that was fed, and not 1 after it, but it is "
            f"taken to follow {after}. To mend that, {again}: each row once, and in order."
        )


def forecasts_stand_in(recording: Recording, steps: int) -> None:
    _warn(
        f"{recording}: {counted(steps, 'time step is', 'time steps are')} missing between the last "
        "true row and its first, so their forecasts stand in for them."
    )


def joins_in_value(recording: Recording, columns: Columns, ends: Array) -> None:
    """`ends` are the last row that was fed and the first of `recording`, scaled."""
    if columns.extent and columns.target_inputs:
        jump = np.abs(ends[-1] - ends[0])[columns.target_inputs]
        if (far := jump > np.ptp(columns.extent, axis=0)).any():
            _warn(
                f'{recording}: since the last row that was fed, "'
                f'{columns.inputs[columns.target_inputs[far.argmax()]]}" has jumped by more than '
                "the whole range of the data. If this is another sequence, it needs its own state."
            )


def within_stops(recording: Recording, columns: Columns) -> None:
    for warning in passed_stops(recording, columns.target_inputs, columns.scalers()[1].stops):
        _warn(warning)


def short_history(recording: Recording, washout: int) -> None:
    _warn(
        f"{recording.source}: the history is too short. The model was scored after {washout + 1} "
        "steps or more, so its outputs before that are unreliable. Give it the earlier rows too."
    )


def unknown_start(recording: Recording, washout: int, rows: Array) -> None:
    if np.isnan(rows[:washout]).any():
        _warn(
            f"{recording.source}: the history of true outputs is too short. The model was scored "
            f"after {washout} of them, so its first outputs are unreliable. Give those if you can."
        )


def never_moved(sequence: str | None) -> None:
    subject = "The series" if sequence is None else f'The sequence "{sequence}"'
    _warn(f"{subject} has had one value so far, so its intervals have no width. They say nothing.")


def never_scored_freely(steps: int) -> None:
    _warn(
        "This model was scored one step ahead, and never as a free run, so nothing is known of "
        'its error here. For a model that is, run a study with task.mode = "generate". '
        + for_many_steps(steps)
    )


def free_run_in_range(outputs: Array, columns: Columns, scaler: Scaler) -> None:
    """`outputs` are scaled, as the columns' `extent` is."""
    if not columns.extent:
        return
    low, high = extent = np.array(columns.extent)
    outside = (outputs < low - _SLACK * (high - low)) | (outputs > high + _SLACK * (high - low))
    if outside.any():
        step, output = np.argwhere(outside)[0]
        least, most = scaler.restored(extent)[:, output]
        reached = scaler.restored(outputs)[:, output]
        names = columns.inputs if columns.generates else columns.outputs
        _warn(
            f'At step {step + 1} of the free run, "{names[output]}" leaves the range of '
            f"the data, {least:.6g} to {most:.6g}; it runs from {reached.min():.6g} to "
            f"{reached.max():.6g}. Out there the model extrapolates."
        )


def usable_intervals(model: "Model", leads: Array) -> Intervals:
    intervals = model.intervals
    if intervals is None:
        raise InputError(
            "This model has no intervals: it classifies, or an earlier evorc exported it. Export "
            "a model of numbers again to get them."
        )
    if leads.max(initial=0) > 1 and not (model.mode.closed_loop or model.mode.windowed):
        raise InputError(
            "This model's intervals are for one step, and not for a free run. For those, run a "
            f'study with task.mode = "generate". {for_many_steps(int(leads.max()))}'
        )
    return intervals


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)
