"""The model: what is fitted, scored, stored and exported, from scaling to the readout and back."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evorc import limits
from evorc.arrays import Array, finite
from evorc.data.batches import Dataset, Split
from evorc.data.columns import Columns
from evorc.data.recordings import Recording
from evorc.data.tables.reader import several
from evorc.errors import InputError
from evorc.models import scoring, storage
from evorc.models.forecasts import ForecastStream, forecast_table, with_types
from evorc.models.intervals import Intervals
from evorc.models.probabilities import Calibration
from evorc.models.reading import read_for
from evorc.models.stream import ModelStream
from evorc.modes import MODES
from evorc.modes.base import Mode, for_many_steps
from evorc.modes.classify import Vote
from evorc.modes.outputs import Outputs, left_out
from evorc.notebook import card
from evorc.readouts.base import Readout
from evorc.readouts.steps import StepReadout
from evorc.readouts.trained import Trained
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.pooled import Pooled
from evorc.tasks.metrics import Metric
from evorc.wording import counted

if TYPE_CHECKING:
    import pandas as pd

_MODEL = "evorc model"
#: Left out of a file while they are empty, so that a model of format 1 keeps its fingerprint.
_SINCE_FORMAT_2 = {"habits", "log_inputs", "log_outputs", "follows", "sequence_scales"}
_SINCE_FORMAT_2 |= {"extent", "settling", "stops", "known", "task", "seen"}


def load_model(path: str | Path, allow_code: bool = False) -> "Model":
    """Open an exported model. One with a user's own reservoir class needs `allow_code`."""

    def make(
        reservoir: Reservoir,
        readout: Readout,
        columns: Any,
        mode: str,
        about: dict[str, Any],
        others: Any = (),
        intervals: Any = None,
        calibration: Any = None,
    ) -> Model:
        members = [Trained(*pair) for pair in [(reservoir, readout), *others]]
        intervals = intervals and Intervals(**intervals)
        model = Model(members, MODES[mode], Columns(**columns), about, intervals)
        model.calibration = calibration and Calibration(**calibration)
        model._check()
        return model

    return storage.load(Path(path), _MODEL, make, allow_code)


class Model:
    """Wherever a method takes `data`, that is a file, a DataFrame or an array.

    Named columns are found by name. An array is (steps,), (steps, inputs) or (sequences, steps,
    inputs), in the order of `inputs`, with the regime last if the model switches; inputs that never
    had names keep their positions. `options` are a series task's reading options, and `sequence`.
    """

    def __init__(
        self,
        members: Sequence[Trained],
        mode: Mode,
        columns: Columns,
        about: dict[str, Any] | None = None,
        intervals: Intervals | None = None,
    ) -> None:
        """The outputs are the median of the `members`, and `columns` scales both ends."""
        self.members, self.mode, self.columns = members, mode, columns
        self.about, self.intervals = about or {}, intervals
        self.calibration: Calibration | None = None
        self.reservoir, self.readout = members[0]
        self.pools = isinstance(self.reservoir, Pooled)
        self.inputs, self.outputs = columns.inputs, columns.outputs
        self.switches = self.reservoir.inputs > len(self.inputs)

    @property
    def classes(self) -> list[str]:
        """A classifier's labels, in the order of `predict_proba`."""
        return self.outputs if self.mode.classifies else []

    def __repr__(self) -> str:
        return (
            f"<Model to {self.mode}: {counted(len(self.inputs), 'input')}, "
            f"{counted(len(self.outputs), 'output')}, {counted(len(self.members), 'reservoir')} of "
            f"{counted(self.reservoir.nodes, 'state')}>"
        )

    def _repr_html_(self) -> str:
        about = self.about
        rows = {
            "inputs": ", ".join(self.inputs),
            "outputs": ", ".join(self.outputs),
            f"validation {about.get('metric')}": about.get("validation_score"),
            "refined": "yes, so not a random reservoir" if about.get("refined") else None,
            "washout (steps)": self.columns.washout,
            "intervals": "calibrated" if self.intervals else "none",
            "exported by evorc": about.get("evorc"),
        }
        methods = [".predict(data)", ".stream()", ".save(path)"]
        if self.calibration:
            methods.insert(1, ".predict_proba(data)")
        if self.mode.autonomous:
            methods.insert(0, ".generate(data, steps)")
        if self.mode.windowed:
            methods.insert(0, ".forecast(data, level=0.9)")
        return card(
            f"Model from {about.get('study', 'a study')}",
            f"Trained to {self.mode}, with {counted(len(self.members), 'reservoir')} of "
            f"{counted(self.reservoir.nodes, 'state')}.",
            rows=[row for row in rows.items() if row[1] is not None],
            hint=f"Next: {', '.join(methods)}",
        )

    def run(self, split: Split) -> Outputs:
        """The outputs for scaled data that lies in batches, all of whose sequences run at once."""
        return self.mode.run(self.members, split)

    def unseen(self, data: Dataset) -> Outputs:
        """`run` on the part that is scored; if there is none, on each training case left out."""
        return self.run(data.score) if data.score else left_out(self.members, data.train)

    def score(self, data: Dataset, metric: Metric) -> Array:
        """The metric of `run` on the part that is scored: one value, or one for each output."""
        return scoring.score(self.members, self.mode, data, metric)

    def predict(self, data: Any, **options: Any) -> Any:
        """Outputs for every row, each sequence from its start; or a classifier's labels.

        A model of whole sequences gives one answer for each.
        """
        return self._asked(ModelStream.answers, data, options)

    def predict_proba(self, data: Any, **options: Any) -> Array:
        """The probability of each of the `classes`, on a last axis, for each label of `predict`."""

        def ask(stream: ModelStream, recording: Recording) -> Array:
            stream.answers(recording)
            return stream.probabilities()

        return self._asked(ask, data, options)

    def _asked(
        self, ask: Callable[[ModelStream, Recording], Any], data: Any, options: dict[str, Any]
    ) -> Any:
        sources, results = several(data), []
        for source in sources:
            found = self.read(source, options)
            answers = [ask(self.stream(), recording) for recording in found]
            results += answers if self.mode.whole_sequences else [_by_row(found, answers, source)]
        if self.mode.whole_sequences:
            return np.concatenate(results)
        return results[0] if len(sources) == 1 and sources[0] is data else results

    def forecast(self, data: Any, level: float | None = None, **options: Any) -> "pd.DataFrame":
        """A row for each series and future step: [id], [time], step, and the targets.

        With a `level`, also bounds that should hold that share of the true values. Inputs that are
        known in advance come from rows at the end whose targets are empty.
        """
        if not self.mode.windowed:
            raise InputError(f"This model was trained to {self.mode}. {for_many_steps()}")
        found = [one for source in several(data) for one in self.read(source, options)]
        table = forecast_table(found, (self.stream() for _ in found), level)
        return with_types(table, found[0], data)

    def generate(self, data: Any, steps: int, **options: Any) -> Array:
        """The `steps` values that follow `data`, each fed back as the next input."""
        stream = self.stream()
        stream.predict(data, **options)
        return stream.generate(steps)

    def interval(
        self, data: Any, steps: int | None = None, level: float = 0.9, **options: Any
    ) -> tuple[Array, Array]:
        """Bounds that should hold the share `level` of the true values.

        They have the shape of `predict(data)`, or with `steps` that of `generate(data, steps)`.
        """
        if steps is None:
            found = self.read(data, options)
            bounds = []
            for recording in found:
                stream = self.stream()
                stream.answers(recording)
                bounds.append(stream.interval(level))
            if self.mode.whole_sequences:
                low, high = np.concatenate(bounds, axis=1)
                return low, high
            low, high = (_by_row(found, one, data) for one in zip(*bounds, strict=True))
            return low, high
        stream = self.stream()
        stream.predict(data, **options)
        stream.generate(steps)
        return stream.interval(level)

    def stream(self, state: str | Path | None = None) -> ModelStream:
        """One sequence to feed piece by piece, from its start or from a saved `state` file."""
        stream = (ForecastStream if self.mode.windowed else ModelStream)(self)
        if state is not None:
            stream.load(state)
        return stream

    def label(self, outputs: Array) -> str:
        """The class for a sequence's outputs: by the last if it pools, or else by their mean."""
        vote = Vote(1, len(self.outputs))
        vote.add(outputs[-1 if self.pools else self.columns.washout :])
        return self.outputs[int(vote.standing(outputs[-1]).argmax())]

    def save(self, path: str | Path) -> None:
        storage.save(Path(path), _MODEL, self._content())

    def read(self, data: Any, options: dict[str, Any]) -> list[Recording]:
        """The sequences in `data`. Reading options that the study set hold unless overridden."""
        return read_for(self.columns, self.mode, self.switches, data, options)

    def _check(self) -> None:
        """Refuse parts that do not fit together, as those of a damaged file."""
        columns, inputs, outputs = self.columns, len(self.inputs), len(self.outputs)
        for name, size in (("input", inputs), ("output", outputs)):
            for part in ("offset", "scale"):
                values = finite(f"{name}_{part}", getattr(columns, f"{name}_{part}"))
                if values.shape not in ((1,), (size,)) or (part == "scale" and not values.all()):
                    raise InputError(f"{name}_{part} does not fit the {size} {name}(s).")
        sound = (
            self.reservoir.inputs - inputs in (0, 1)
            and all(one.reservoir.inputs == self.reservoir.inputs for one in self.members)
            and all(one.readout.outputs == outputs for one in self.members)
            and set(columns.follows + columns.log_inputs) <= set(range(inputs))
            and np.shape(columns.extent) in ((0,), (2, outputs))
            and np.array(columns.stops, float).shape in ((0,), (outputs, 2))
            and isinstance(self.readout, StepReadout) == self.mode.windowed
            and 0 <= columns.known < inputs
            and 0 <= columns.settling <= limits.STEPS
            and all(isinstance(name, str) for name in (*self.inputs, *self.outputs))
            and isinstance(columns.washout, int)
            and isinstance(
                columns.reading | columns.habits | columns.task | columns.seen | self.about, dict
            )
        )
        if not sound:
            raise InputError("the columns do not fit the reservoir and the readout.")
        for reservoir, readout in self.members:
            readout.predict(np.zeros((1, reservoir.nodes)), np.zeros((1, reservoir.inputs)))
        if self.intervals:
            self.intervals.check(outputs)
        if self.calibration:
            self.calibration.check(outputs)

    def _content(self) -> dict[str, Any]:
        parts: dict[str, Any] = {"reservoir": self.reservoir, "readout": self.readout}
        if self.members[1:]:
            parts["others"] = self.members[1:]
        if self.intervals:
            stored = asdict(self.intervals).items()
            parts["intervals"] = {key: value for key, value in stored if value is not None}
        if self.calibration:
            parts["calibration"] = asdict(self.calibration)
        columns = {
            key: value
            for key, value in asdict(self.columns).items()
            if value or key not in _SINCE_FORMAT_2
        }
        return parts | {"columns": columns, "mode": self.mode, "about": self.about}

    def fingerprint(self) -> str:
        arrays: dict[str, Any] = {}
        digest = hashlib.sha256(json.dumps(storage.encode(self._content(), arrays)).encode())
        for array in arrays.values():
            digest.update(array.tobytes())
        return digest.hexdigest()


def _by_row(found: list[Recording], values: Sequence[Any], data: Any) -> Any:
    """Each sequence's values for its steps, in the order and the shape of the data's rows."""
    merged = np.concatenate([own[one.steps] for one, own in zip(found, values, strict=True)])
    merged = merged[np.argsort(np.concatenate([one.rows for one in found]))]
    cube = not isinstance(data, str | Path | dict) and np.ndim(data) == 3
    return merged.reshape(len(found), -1, *merged.shape[1:]) if cube else merged
