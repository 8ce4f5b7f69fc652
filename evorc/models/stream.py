"""A model that keeps its state between calls."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evorc import limits
from evorc.arrays import Array, finite
from evorc.data.identity import own_scale
from evorc.data.recordings import Recording
from evorc.data.scaler import require_positive
from evorc.data.tables.gaps import fill_gaps
from evorc.errors import Diverged, InputError
from evorc.models import caveats, storage
from evorc.modes.classify import Vote
from evorc.modes.outputs import combined
from evorc.readouts.trained import TrainedStream

if TYPE_CHECKING:
    from evorc.models.model import Model

_STATE = "evorc state"


class ModelStream:
    """One sequence. Pieces give exactly what the whole gives."""

    def __init__(self, model: "Model") -> None:
        def started() -> list[TrainedStream]:
            return [TrainedStream(one.readout, one.reservoir.start()) for one in model.members]

        self._model, self._columns, self._members = model, model.columns, started()
        # Copies that start settled give the outputs of the washout. The members start from rest,
        # as they were trained and scored, which matters where the washout is short.
        self._twins = started() if self._columns.settling else []
        self._use_scale(None)
        self._steps = 0  # that were fed or generated
        self._lead = 0  # steps since the last true value
        self._previous = np.empty((0, len(model.inputs)))  # the last row that was fed
        self._vote = Vote(1, len(model.outputs))
        self._time: float | None = None  # of the last row
        self._latest = np.empty((0, len(model.outputs))), np.empty(0)  # outputs, and their leads

    def predict(self, data: Any, **options: Any) -> Array:
        """Outputs (rows, outputs) for the next rows. A classifier's go to `Model.label`."""
        found = self._model.read(data, options)
        if len(found) > 1:
            raise InputError(f"A stream follows one sequence, but {found[1]} is a second one.")
        order = found[0].steps[np.argsort(found[0].rows)]
        outputs = self.feed(found[0])[order]
        self._latest = self._latest[0][order], self._latest[1][order]
        return outputs

    def feed(self, recording: Recording) -> Array:
        """Outputs for each step of a sequence from `Model.read`."""
        mode, columns, first = self._model.mode, self._columns, self._steps
        self._time = caveats.follows_in_time(recording, self._time)
        rows, before = self._scaled(recording)
        leads = self._leads(mode.inputs(rows, before, len(columns.outputs)))
        outputs = combined([mode.advance(one, rows, before) for one in self._members]).copy()
        if first == 0:
            for twin in self._twins:
                twin.drive(np.repeat(before, columns.settling, axis=0)[None])
        if early := min(max(columns.settling - first, 0), len(rows)):
            settled = [mode.advance(twin, rows[:early], before) for twin in self._twins]
            outputs[:early] = combined(settled)
        self._steps += len(rows)
        measured = np.unique(recording.steps)  # a hole in time has no say
        self._vote.add(outputs[measured[measured >= columns.washout - first]])
        if self._steps <= columns.washout:
            caveats.short_history(recording, columns.washout)
        values = self._given_out(outputs, leads)
        caveats.free_run_in_range(outputs[leads > 1], columns, self._output_scaler)
        return values

    def answers(self, recording: Recording) -> Any:
        """`feed`, as the mode answers: for each step, or once for the whole sequence so far."""
        outputs, mode = self.feed(recording), self._model.mode
        cases = self._standing() if mode.whole_sequences else outputs
        return mode.answers(cases, self._columns.outputs)

    def generate(self, steps: int) -> Array:
        """The next `steps` values, each fed back as the next input."""
        model = self._model
        model.mode.check_generating(self._columns, model.reservoir.inputs)
        if not 1 <= steps <= limits.STEPS or not len(self._members[0].last):
            raise InputError(f"Feed some data first, then generate 1 to {limits.STEPS:,} steps.")
        # The output after the last of these waits, as the latest, for the next call.
        runs = [member.free_run(np.empty((1, steps, 0))) for member in self._members]
        outputs = combined([np.hstack([*pieces])[0, :-1] for pieces in runs])
        leads = self._lead + np.arange(1.0, steps + 1)
        self._steps, self._lead, self._time = self._steps + steps, self._lead + steps, None
        values = self._given_out(outputs, leads)
        if not model.mode.closed_loop and leads[-1] > 1:
            caveats.never_scored_freely()
        caveats.free_run_in_range(outputs, self._columns, self._output_scaler)
        return values

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """The lower and upper bounds for the outputs of the last call."""
        outputs, leads = self._latest
        half = caveats.usable_intervals(self._model, leads).half_width(level, leads)
        restored = self._output_scaler.restored
        return restored(outputs - half), restored(outputs + half)

    def label(self) -> str:
        """A classifier's class for the whole sequence so far."""
        return self._model.outputs[int(self._standing().argmax())]

    def save(self, path: str | Path) -> None:
        """Keep the state, for `Model.stream(path)` in another process."""
        content = {
            "model": self._model.fingerprint(),
            "members": [member.snapshot() for member in (*self._members, *self._twins)],
            "previous": self._previous,
            "totals": self._vote.totals[0],
            "scale": self._own_scale,
            "counts": [self._steps, self._lead],
            "time": self._time,
        }
        storage.save(Path(path), _STATE, content)

    def load(self, path: str | Path) -> None:
        storage.load(Path(path), _STATE, self._restore)

    def _use_scale(self, own: Array | None) -> None:
        self._own_scale = own
        self._input_scaler, self._output_scaler = self._columns.scalers(own)

    def _scaled(self, recording: Recording) -> tuple[Array, Array]:
        """Its rows, and the row before them: the last one fed, or else the first again."""
        columns, previous, values = self._columns, self._previous, recording.values.copy()
        needed = len(columns.inputs) - len(columns.outputs) * self._model.mode.lag
        values[:, :needed] = fill_gaps(
            values[:, :needed], recording.missing, str(recording), previous[:, :needed]
        )
        require_positive(values, columns.log_inputs, str(recording), recording.lines)
        if not self._steps:
            self._use_scale(own_scale(columns, recording, values))
            caveats.unknown_start(recording, columns.washout, values)
        self._previous, rows = values[-1:].copy(), self._input_scaler.scaled(values)
        if self._model.switches:
            rows = np.column_stack([recording.codes("regime", columns.regimes), rows])
        # A simulation that is told no outputs starts from their mean.
        before = self._input_scaler.scaled(previous) if len(previous) else np.nan_to_num(rows[:1])
        return rows, before

    def _leads(self, u: Array) -> Array:
        """For each output, the steps since the last true value. Where `u` is NaN, none came."""
        steps = np.arange(len(u))
        known = np.where(np.isnan(u).any(axis=1), -self._lead, steps)
        leads = 1.0 + steps - np.maximum.accumulate(known)
        self._lead = int(leads[-1]) - 1 + self._model.mode.lag
        return leads

    def _standing(self) -> Array:
        return self._vote.standing(combined([member.last for member in self._members]))

    def _given_out(self, outputs: Array, leads: Array) -> Array:
        if not np.isfinite(outputs).all():
            step = int((~np.isfinite(outputs)).any(axis=1).argmax())
            raise Diverged(f"At step {step + 1}, {self._model.reservoir.divergence}.")
        self._latest = outputs, leads
        return self._output_scaler.restored(outputs)

    def _restore(self, model: str, previous: Array, **parts: Any) -> None:
        if model != self._model.fingerprint():
            raise InputError("it holds the state of another model.")
        if "members" not in parts:
            parts = self._from_format_1(**parts)
        for member, saved in zip((*self._members, *self._twins), parts["members"], strict=True):
            member.restore(**saved)
        inputs = len(self._model.inputs)
        self._previous = np.array(previous, float).reshape(min(len(previous), 1), inputs)
        self._vote.totals[0] = finite("totals", parts["totals"], (len(self._model.outputs),))
        own = None if parts["scale"] is None else finite("scale", parts["scale"], (2, inputs))
        self._use_scale(own)
        self._steps, self._lead = (int(count) for count in parts["counts"])
        self._time = None if parts["time"] is None else float(parts["time"])

    def _from_format_1(self, last: Array, snapshot: dict[str, Any]) -> dict[str, Any]:
        if self._model.mode.whole_sequences:
            warnings.warn(
                "This state has format 1, which keeps no earlier outputs. The class comes from "
                "the rows after it; for that of the whole sequence, feed it from its start.",
                stacklevel=2,
            )
        members = [{"last": last, "snapshot": snapshot}]
        counts = [snapshot["steps"], 0]
        return {"members": members, "totals": 0.0, "scale": None, "counts": counts, "time": None}
