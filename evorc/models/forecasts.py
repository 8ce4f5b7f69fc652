"""A forecast model as it runs on one series, and the table of what it says of the future."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from evorc.arrays import Array
from evorc.data.recordings import Recording
from evorc.data.scaler import require_positive
from evorc.data.tables.gaps import fill_gaps
from evorc.data.tables.table import as_label
from evorc.errors import InputError
from evorc.models import caveats
from evorc.models.stream import ModelStream
from evorc.modes.outputs import combined
from evorc.readouts.steps import StepReadout
from evorc.readouts.trained import TrainedStream

if TYPE_CHECKING:
    import pandas as pd

    from evorc.models.model import Model


class ForecastStream(ModelStream):
    """A row's output is its own forecast, from the last true row before it.

    The rows at the end whose targets are empty are the future. The next piece takes them back.
    """

    def __init__(self, model: "Model") -> None:
        super().__init__(model)
        assert isinstance(model.readout, StepReadout)
        self.horizon = model.readout.horizon

    def forecast(self, recording: Recording, level: float | None) -> "pd.DataFrame":
        """Feed it, and give the steps after its last true row."""
        import pandas as pd

        columns, told = self._columns, self._told(recording)
        if not columns.known:
            empty = np.full(
                (max(told + self.horizon - len(recording.values), 0), len(columns.inputs)), np.nan
            )
            recording = replace(recording, values=np.vstack([recording.values, empty]))
        elif told == len(recording.values):
            raise InputError(
                f"{recording} has no rows for the future. Add up to {self.horizon} at its end, "
                f"with {', '.join(columns.inputs[: columns.known])} filled in and "
                f"{', '.join(columns.outputs)} empty."
            )
        values = self.feed(recording)[told:]
        table = pd.DataFrame(values, columns=columns.outputs)
        if level is not None:
            for side, bounds in zip(("low", "high"), self.interval(level), strict=True):
                for name, own in zip(columns.outputs, bounds[told:].T, strict=True):
                    table.insert(table.shape[1], f"{name} {side}", own, allow_duplicates=True)
        table.insert(0, "step", np.arange(1, len(table) + 1), allow_duplicates=True)
        if recording.timeline and (stamps := recording.stamps_from(told, len(table))):
            table.insert(0, recording.timeline.name, stamps, allow_duplicates=True)
        if recording.name is not None:
            name = columns.sequence_column or "sequence"
            table.insert(0, name, recording.name, allow_duplicates=True)
        return table

    def _told(self, recording: Recording) -> int:
        return recording.measured(self._columns.target_inputs)

    def _take_up(self, recording: Recording) -> None:
        self.rewind()
        super()._take_up(recording)
        self._spreads: list[Array] = []

    def _filled(self, recording: Recording) -> Array:
        columns, values, told = self._columns, recording.values.copy(), self._told(recording)
        if not (told or self._steps):
            raise InputError(f"{recording} has no true value to forecast from. Give its history.")
        if len(values) - told > self.horizon:
            raise InputError(
                f"{recording}, line {recording.lines[told + self.horizon]}: this is step "
                f"{self.horizon + 1} after the last true value, and the model gives "
                f"{self.horizon}. Remove the rows from here on, or run a study with a horizon of "
                f"{len(values) - told}."
            )
        for part in (np.s_[:told, :], np.s_[:, : columns.known]):
            before = self._previous[:, part[1]]
            values[part] = fill_gaps(values[part], recording.missing, str(recording), before)
        values[told:, columns.known :] = np.nan
        require_positive(values, columns.log_inputs, str(recording), recording.lines)
        caveats.within_stops(recording, columns)
        if not self._steps and told <= columns.washout:
            caveats.short_history(recording, columns.washout)
        return values

    def _outputs(self, rows: Array, before: Array) -> Array:
        u = self._model.mode.inputs(rows, before, self._late)
        each = [self._of_member(member, u, bool(np.isnan(rows).any())) for member in self._members]
        self._spreads.append(each[0][1])
        return combined([outputs for outputs, _ in each])

    def _of_member(self, member: TrainedStream, u: Array, future: bool) -> tuple[Array, Array]:
        readout = member.readout
        assert isinstance(readout, StepReadout)
        if future:
            ((states, _),) = member.pieces(u[None, :1])
            outputs = readout.forecast(states[0], u[None, :, : self._columns.known])[0]
            return outputs, np.repeat(readout.spread(states[0]), len(u), axis=0)
        parts = [(own[0], readout.spread(states[0])) for states, own in member.pieces(u[None])]
        return np.vstack([own for own, _ in parts]), np.vstack([spread for _, spread in parts])

    def _spread(self, rows: int) -> Array:
        return np.vstack(self._spreads)

    def _warn_of(self, recording: Recording, free_run: Array) -> None:
        """A series may well grow past the data's range, since each window has its own scale."""


def forecast_table(
    found: list[Recording], streams: Iterable[ModelStream], level: float | None
) -> "pd.DataFrame":
    """A row for each series and future step. Its stamps and ids are text."""
    import pandas as pd

    tables = []
    for recording, stream in zip(found, streams, strict=True):
        assert isinstance(stream, ForecastStream)
        tables.append(stream.forecast(recording, level))
    return pd.concat(tables, ignore_index=True)


def with_types(table: "pd.DataFrame", first: Recording, data: Any) -> "pd.DataFrame":
    """Stamps as times or numbers, and ids as a DataFrame `data` has them, so that the two join."""
    import pandas as pd

    place, line = int(first.name is not None), first.timeline
    if place and isinstance(data, pd.DataFrame):
        columns = data.reset_index(allow_duplicates=True)
        if list(columns).count(name := table.columns[0]) == 1:
            ids = {as_label(str(one)): one for one in columns[name].unique()}
            table.isetitem(0, [ids.get(one, one) for one in table.iloc[:, 0]])
    if line and line.spacing and line.spacing.kind != "clock" and table.columns[place] == line.name:
        stamps = table.iloc[:, place]
        if line.spacing.kind == "number":
            times = pd.to_numeric(stamps)
        else:
            zoned = line.offsets is not None
            times = pd.to_datetime(stamps, format="ISO8601", utc=zoned)
            times = times.dt.tz_convert(line.zone) if zoned and line.zone else times
        table.isetitem(place, times)
    return table
