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
#: Reading options. The ends of a piece may lie within its sequence, so they are no padding.
AS_A_PIECE = {"trim": False}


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
        self._skims = False  # whether only the last output is wanted, which is far less work
        self._lead = 0  # steps since the last true value
        self._previous = np.empty((0, len(model.inputs)))  # the last row that was fed
        self._vote = Vote(1, len(model.outputs))
        self._time: float | None = None  # of the last row
        self._offset: float | None = None  # of its stamp from UTC
        self._sequence: str | None = None  # its id, once a piece has given one
        self._before_free_run: dict[str, Any] | None = None  # a `_position`
        # The last call's outputs, their leads, and the unit of their intervals' widths.
        self._latest: tuple[Array, ...] = (
            np.empty((0, len(model.outputs))),
            np.empty(0),
            np.empty((0, 1)),
        )

    def predict(self, data: Any, **options: Any) -> Array:
        """Outputs (rows, outputs) for the next rows. A classifier's go to `Model.label`."""
        found = self._model.read(data, AS_A_PIECE | options)
        if len(found) > 1:
            raise InputError(f"A stream follows one sequence, but {found[1]} is a second one.")
        order = found[0].steps[np.argsort(found[0].rows)]
        outputs = self.feed(found[0])[order]
        self._latest = tuple(array[order] for array in self._latest)
        return outputs

    def feed(self, recording: Recording) -> Array:
        """Outputs for each step of a sequence from `Model.read`."""
        self._take_up(recording)
        columns, first = self._columns, self._steps
        values = self._filled(recording)
        # The rows after the last with true outputs are a free run, which can be taken back.
        told = int(np.flatnonzero(~np.isnan(values).any(axis=1)).max(initial=-1)) + 1
        parts = [self._advance(recording, values, np.s_[:told])] if told else []
        if told < len(values):
            self._begin_free_run()
            parts.append(self._advance(recording, values, np.s_[told : len(values)]))
        outputs, leads = map(np.concatenate, zip(*parts, strict=True))
        measured = np.unique(recording.steps)  # a hole in time has no say
        if not self._model.pools:
            self._vote.add(outputs[measured[measured >= columns.washout - first]])
        values = self._given_out(outputs, leads)
        self._warn_of(recording, outputs[leads > 1])
        return values

    def answers(self, recording: Recording) -> Any:
        """`feed`, as the mode answers: for each step, or once for the whole sequence so far."""
        mode, self._skims = self._model.mode, self._model.pools
        try:
            cases = self.feed(recording)
        finally:
            self._skims = False
        if mode.whole_sequences:
            cases = self._given_out(self._standing(), np.ones(1))
        return mode.answers(cases, self._columns.outputs)

    def generate(self, steps: int) -> Array:
        """The next `steps` values, each fed back as the next input."""
        model = self._model
        model.mode.check_generating(self._columns, model.reservoir.inputs)
        if not 1 <= steps <= limits.STEPS or not len(self._members[0].last):
            raise InputError(f"Feed some data first, then generate 1 to {limits.STEPS:,} steps.")
        self._begin_free_run()
        # The output after the last of these waits, as the latest, for the next call.
        runs = [member.free_run(np.empty((1, steps, 0))) for member in self._members]
        outputs = combined([np.hstack([*pieces])[0, :-1] for pieces in runs])
        leads = self._lead + np.arange(1.0, steps + 1)
        self._steps, self._lead = self._steps + steps, self._lead + steps
        values = self._given_out(outputs, leads)
        if not model.mode.closed_loop and leads[-1] > 1:
            caveats.never_scored_freely(steps)
        caveats.free_run_in_range(outputs, self._columns, self._output_scaler)
        return values

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """The lower and upper bounds for the outputs of the last call."""
        outputs, leads, spread = self._latest
        half = caveats.usable_intervals(self._model, leads).half_width(level, leads)
        half *= spread
        if not spread[-1:].all():
            caveats.never_moved(self._sequence)
        scaler = self._output_scaler
        outputs = scaler.held(outputs)
        return scaler.given_out(outputs - half), scaler.given_out(outputs + half)

    def label(self) -> str:
        """A classifier's class for the whole sequence so far."""
        return self._model.outputs[int(self._standing().argmax())]

    def probabilities(self) -> Array:
        """(cases, classes): for the rows of the last call, or once for the sequence so far."""
        model = self._model
        if model.calibration is None:
            raise InputError(
                "This model has no probabilities: it does not classify, or an earlier evorc "
                "exported it. Export a classifier again to get them."
            )
        outputs = self._standing() if model.mode.whole_sequences else self._latest[0]
        return model.calibration.probabilities(outputs)

    def rewind(self) -> None:
        """Take back the free run since the last true row, so that the true rows can follow that.

        Rows with time stamps do this by themselves.
        """
        if self._before_free_run:
            self._go_to(**self._before_free_run)
            self._before_free_run = None
        elif self._generated:
            raise InputError(
                "An earlier evorc saved this state after a free run, and kept nothing to go back "
                "to. Feed the sequence from its start."
            )

    def save(self, path: str | Path) -> None:
        """Keep the state, for `Model.stream(path)` in another process."""
        whose = {"model": self._model.fingerprint(), "sequence": self._sequence}
        content = whose | self._position() | {"before_free_run": self._before_free_run}
        storage.save(Path(path), _STATE, content)

    def load(self, path: str | Path) -> None:
        storage.load(Path(path), _STATE, self._restore)

    @property
    def _generated(self) -> int:
        """The steps that have passed without rows."""
        return 0 if self._model.mode.lag else self._lead

    @property
    def _late(self) -> int:
        columns = self._columns
        return self._model.mode.late(len(columns.inputs), len(columns.outputs), columns.known)

    def _spread(self, rows: int) -> Array:
        """The unit of the intervals' widths, for the outputs of the last call."""
        return np.ones((rows, 1))

    def _warn_of(self, recording: Recording, free_run: Array) -> None:
        if self._steps <= self._columns.washout:
            caveats.short_history(recording, self._columns.washout)
        caveats.free_run_in_range(free_run, self._columns, self._output_scaler)

    def _take_up(self, recording: Recording) -> None:
        """Check that it goes on with this sequence, from the last row or the last true one."""
        if len({self._sequence, recording.identity} - {None}) > 1:
            raise InputError(
                f'{recording} cannot go on from the state of the sequence "{self._sequence}". '
                "Keep a state for each sequence."
            )
        self._sequence = self._sequence or recording.identity
        true = self._before_free_run
        ahead = recording.steps_after(true["time"], true.get("offset")) if true else None
        if ahead is not None and ahead <= max(self._generated, 1):
            self.rewind()
            if ahead > 1:
                caveats.forecasts_stand_in(recording, ahead - 1)
                self.generate(ahead - 1)
        steps = recording.steps_after(self._time, self._offset)
        caveats.follows_in_time(recording, steps, self._generated)

    def _begin_free_run(self) -> None:
        if self._steps and self._model.reservoir.stepwise:
            self._before_free_run = self._before_free_run or self._position()

    def _use_scale(self, own: Array | None) -> None:
        self._own_scale = own
        self._input_scaler, self._output_scaler = self._columns.scalers(own)

    def _filled(self, recording: Recording) -> Array:
        """Its values, with NaN only for the true outputs that a simulation is not told."""
        columns, previous, values = self._columns, self._previous, recording.values.copy()
        needed = len(columns.inputs) - self._late
        values[:, :needed] = fill_gaps(
            values[:, :needed], recording.missing, str(recording), previous[:, :needed]
        )
        require_positive(values, columns.log_inputs, str(recording), recording.lines)
        caveats.within_stops(recording, columns)
        if not self._steps:
            self._use_scale(own_scale(columns, recording, values))
            caveats.unknown_start(recording, columns.washout, values)
        elif not self._generated:
            ends = self._input_scaler.scaled(np.vstack([previous, values[:1]]))
            caveats.joins_in_value(recording, columns, ends)
        return values

    def _advance(self, recording: Recording, values: Array, steps: slice) -> tuple[Array, Array]:
        """The scaled outputs for these `steps` of it, and their leads."""
        mode, columns, scaled = self._model.mode, self._columns, self._input_scaler.scaled
        rows = scaled(values[steps])
        if self._model.switches:
            rows = np.column_stack([recording.codes("regime", columns.regimes)[steps], rows])
        # A simulation that is told no outputs starts from their mean.
        before = scaled(self._previous) if len(self._previous) else np.nan_to_num(rows[:1])
        leads = self._leads(mode.inputs(rows, before, self._late))
        outputs = self._outputs(rows, before).copy()
        if self._steps == 0:
            for twin in self._twins:
                twin.drive(np.repeat(before, columns.settling, axis=0)[None])
        if early := min(max(columns.settling - self._steps, 0), len(rows)):
            settled = [mode.advance(twin, rows[:early], before) for twin in self._twins]
            outputs[:early] = combined(settled)
        self._steps += len(rows)
        self._previous = values[steps][-1:].copy()
        self._time, self._offset = recording.time_before(steps.stop)
        if not np.isnan(self._previous).any():
            self._before_free_run = None
        return outputs, leads

    def _outputs(self, rows: Array, before: Array) -> Array:
        if self._skims:
            return combined([one.skim(rows[None])[0] for one in self._members])
        return combined([self._model.mode.advance(one, rows, before) for one in self._members])

    def _leads(self, u: Array) -> Array:
        """For each output, the steps since the last true value. Where `u` is NaN, none came."""
        steps = np.arange(len(u))
        known = np.where(np.isnan(u).any(axis=1), -self._lead, steps)
        leads = 1.0 + steps - np.maximum.accumulate(known)
        self._lead = int(leads[-1]) - 1 + self._model.mode.lag
        return leads

    def _standing(self) -> Array:
        if not self._steps:
            raise InputError("This stream has had no rows yet. Feed it some with `predict`.")
        return self._vote.standing(combined([member.last for member in self._members]))

    def _given_out(self, outputs: Array, leads: Array) -> Array:
        if not np.isfinite(outputs).all():
            step = int((~np.isfinite(outputs)).any(axis=1).argmax())
            raise Diverged(f"At step {step + 1}, {self._model.reservoir.divergence}.")
        self._latest = outputs, leads, self._spread(len(outputs))
        return self._output_scaler.given_out(outputs)

    def _position(self) -> dict[str, Any]:
        return {
            "members": [member.snapshot() for member in (*self._members, *self._twins)],
            "previous": self._previous,
            "totals": self._vote.totals[0].copy(),
            "votes": self._vote.counts[0],
            "scale": self._own_scale,
            "counts": [self._steps, self._lead],
            "time": self._time,
            "offset": self._offset,
        }

    def _go_to(
        self,
        members: Any,
        previous: Array,
        totals: Array,
        scale: Any,
        counts: Any,
        time: Any,
        offset: Any = None,
        votes: Any = None,
    ) -> None:
        for member, saved in zip((*self._members, *self._twins), members, strict=True):
            member.restore(**saved)
        inputs = len(self._model.inputs)
        self._previous = np.array(previous, float).reshape(min(len(previous), 1), inputs)
        self._vote.totals[0] = finite("totals", totals, (len(self._model.outputs),))
        self._use_scale(None if scale is None else finite("scale", scale, (2, inputs)))
        self._steps, self._lead = (int(count) for count in counts)
        votes = max(self._steps - self._columns.washout, 0) if votes is None else votes
        self._vote.counts[0] = finite("votes", votes, ())
        self._time, self._offset = (None if one is None else float(one) for one in (time, offset))

    def _restore(
        self, model: str, sequence: Any = None, before_free_run: Any = None, **position: Any
    ) -> None:
        if model != self._model.fingerprint():
            raise InputError("it holds the state of another model.")
        if "members" not in position:
            position |= self._from_format_1(position.pop("last"), position.pop("snapshot"))
        if before_free_run:
            self._go_to(**before_free_run)  # so that damage shows now
        self._go_to(**position)
        self._sequence, self._before_free_run = sequence and str(sequence), before_free_run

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
