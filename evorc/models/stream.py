"""A model that keeps its state between calls."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evorc import limits
from evorc.arrays import Array, finite
from evorc.data.recordings import Recording
from evorc.data.scaler import logged
from evorc.data.tables.gaps import fill_gaps
from evorc.errors import Diverged, InputError
from evorc.models import caveats, storage
from evorc.models.member import Member
from evorc.models.outputs import combined
from evorc.models.units import Scale

if TYPE_CHECKING:
    from evorc.models.model import Model

_STATE = "evorc state"


class ModelStream:
    """One sequence. Pieces give exactly what the whole gives."""

    def __init__(self, model: "Model") -> None:
        self._model, self._columns = model, model._columns
        self._members = [Member(trained) for trained in model._ensemble]
        # Copies that start settled give the outputs of the washout. The members start from rest,
        # as they were trained and scored, which matters where the washout is short.
        self._twins = [Member(one) for one in model._ensemble if self._columns.settling]
        self._scale = Scale(self._columns)
        self._steps = 0  # that were fed or generated
        self._lead = 0  # steps since the last true value
        self._previous = np.empty((0, len(model.inputs)))  # the last row that was fed
        self._totals = np.zeros(len(model.outputs))  # of a classifier's outputs past the washout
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
        model, columns, before = self._model, self._columns, self._steps
        self._time = caveats.follows_in_time(recording, self._time)
        u, leads = self._inputs(recording)
        run = Member.simulate if model.mode == "simulate" else Member.drive
        outputs = combined([run(member, u) for member in self._members]).copy()
        if early := min(max(columns.settling - before, 0), len(u)):
            for twin in self._twins * (not before):
                twin.drive(np.repeat(u[:1], columns.settling, axis=0))
            outputs[:early] = combined([run(twin, u[:early]) for twin in self._twins])
        self._steps += len(u)
        self._totals = self._totals + outputs[max(columns.washout - before, 0) :].sum(axis=0)
        if self._steps <= columns.washout:
            caveats.short_history(recording, columns.washout)
        values = self._given_out(outputs, leads)
        caveats.free_run_in_range(outputs[leads > 1], model, self._scale)
        return values

    def generate(self, steps: int) -> Array:
        """The next `steps` values, each fed back as the next input."""
        model = self._model
        if model.mode == "simulate":
            raise InputError(
                "This model is driven by its inputs, so it cannot generate. Add rows with the "
                f"future inputs to the data, leave {', '.join(model.outputs)} empty there, and "
                "predict."
            )
        if not self._columns.generates or model.reservoir.inputs != len(model.outputs):
            raise InputError(
                "This model cannot generate: that needs outputs that are its own inputs, one step "
                f"ahead, but it maps {', '.join(model.inputs)} to {', '.join(model.outputs)}."
            )
        if not 1 <= steps <= limits.STEPS or not len(self._members[0].last):
            raise InputError(f"Feed some data first, then generate 1 to {limits.STEPS:,} steps.")
        outputs = combined([member.generate(steps) for member in self._members])
        leads = self._lead + np.arange(1.0, steps + 1)
        self._steps, self._lead, self._time = self._steps + steps, self._lead + steps, None
        values = self._given_out(outputs, leads)
        if model.mode != "generate" and leads[-1] > 1:
            caveats.never_scored_freely()
        caveats.free_run_in_range(outputs, model, self._scale)
        return values

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """The lower and upper bounds for the outputs of the last call."""
        outputs, leads = self._latest
        half = caveats.usable_intervals(self._model, leads).half_width(level, leads)
        return self._scale.restored(outputs - half), self._scale.restored(outputs + half)

    def label(self) -> str:
        """A classifier's class for the whole sequence so far."""
        last = combined([member.last for member in self._members])[0]
        return self._model.outputs[int((self._totals if self._totals.any() else last).argmax())]

    def save(self, path: str | Path) -> None:
        """Keep the state, for `Model.stream(path)` in another process."""
        content = {
            "model": self._model._fingerprint(),
            "members": [member.snapshot() for member in (*self._members, *self._twins)],
            "previous": self._previous,
            "totals": self._totals,
            "scale": self._scale.own,
            "counts": [self._steps, self._lead],
            "time": self._time,
        }
        storage.save(Path(path), _STATE, content)

    def load(self, path: str | Path) -> None:
        storage.load(Path(path), _STATE, self._restore)

    def _inputs(self, recording: Recording) -> tuple[Array, Array]:
        """What the reservoirs get, and each step's count of steps since the last true value."""
        model, columns = self._model, self._columns
        count = len(model.inputs) - len(model.outputs) * (model.mode == "simulate")
        before, values = self._previous, recording.values.copy()
        values[:, :count] = fill_gaps(
            values[:, :count], recording.missing, str(recording), before[:, :count]
        )
        self._previous = values[-1:].copy()
        values = logged(values, columns.log_inputs, str(recording), recording.lines)
        if not self._steps:
            self._scale = Scale.of(columns, recording, values)
        u, leads = self._scale.scaled(values), np.ones(len(values))
        if model.mode == "simulate":
            start = self._scale.scaled(logged(before, columns.log_inputs, "", [0]))
            if not len(start):
                # A simulation that is told no outputs starts from their mean.
                start = np.nan_to_num(u[:1])
                caveats.unknown_start(recording, columns.washout, u[:, count:])
            u[:, count:] = np.vstack([start, u[:-1]])[:, count:]
            steps = np.arange(len(u))
            known = np.where(np.isnan(u).any(axis=1), -self._lead, steps)
            leads = 1.0 + steps - np.maximum.accumulate(known)
        self._lead = int(leads[-1]) if model.mode == "simulate" else 0
        if model._switches:
            u = np.column_stack([recording.codes("regime", columns.regimes), u])
        return u, leads

    def _given_out(self, outputs: Array, leads: Array) -> Array:
        if not np.isfinite(outputs).all():
            step = int((~np.isfinite(outputs)).any(axis=1).argmax())
            raise Diverged(f"At step {step + 1}, {self._model.reservoir.divergence}.")
        self._latest = outputs, leads
        return self._scale.restored(outputs)

    def _restore(self, model: str, previous: Array, **parts: Any) -> None:
        if model != self._model._fingerprint():
            raise InputError("it holds the state of another model.")
        if "members" not in parts:
            parts = self._from_format_1(**parts)
        for member, saved in zip((*self._members, *self._twins), parts["members"], strict=True):
            member.restore(**saved)
        inputs = len(self._model.inputs)
        self._previous = np.array(previous, float).reshape(min(len(previous), 1), inputs)
        self._totals = finite("totals", parts["totals"], self._totals.shape)
        own = None if parts["scale"] is None else finite("scale", parts["scale"], (2, inputs))
        self._scale = Scale(self._columns, own)
        self._steps, self._lead = (int(count) for count in parts["counts"])
        self._time = None if parts["time"] is None else float(parts["time"])

    def _from_format_1(self, last: Array, snapshot: dict[str, Any]) -> dict[str, Any]:
        if self._model.mode == "classify":
            warnings.warn(
                "This state has format 1, which keeps no earlier outputs. The class comes from "
                "the rows after it; for that of the whole sequence, feed it from its start.",
                stacklevel=2,
            )
        members = [{"last": last, "snapshot": snapshot}]
        counts = [snapshot["steps"], 0]
        return {"members": members, "totals": 0.0, "scale": None, "counts": counts, "time": None}
