"""A trained reservoir that takes and gives values in the data's own units."""

import hashlib
import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from evorc import limits
from evorc.arrays import Array
from evorc.errors import Diverged, InputError
from evorc.models import storage
from evorc.models.harvest import BLOCK_BYTES
from evorc.models.scoring import generate
from evorc.readouts.base import Readout
from evorc.reservoirs.base import Reservoir
from evorc.settings import parse, plain
from evorc.tables.options import ReadOptions
from evorc.tables.reader import open_table, several
from evorc.tables.table import fill_gaps, same_name
from evorc.tasks.base import Columns, Mode
from evorc.tasks.recordings import Recording, recordings

_MODEL, _STATE = "evorc model", "evorc state"


def load_model(path: str | Path, allow_code: bool = False) -> "Model":
    """Open an exported model. One with a user's own reservoir class needs `allow_code`."""

    def make(columns: dict[str, Any], **others: Any) -> Model:
        return Model(columns=Columns(**columns), **others)

    return storage.load(Path(path), _MODEL, make, allow_code)


class Model:
    """Wherever a method takes `data`, that is a file, a DataFrame or an array.

    Named columns are found by name. An array is (steps,), (steps, inputs) or (sequences, steps,
    inputs), in the order of `inputs`, with the regime last if the model switches; inputs that never
    had names keep their positions. `options` are a series task's reading options, and `sequence`.
    """

    def __init__(
        self,
        reservoir: Reservoir,
        readout: Readout,
        columns: Columns,
        mode: Mode,
        about: dict[str, Any],
    ) -> None:
        self.reservoir, self.readout, self.mode, self.about = reservoir, readout, mode, about
        self._columns = columns
        self.inputs, self.outputs = columns.inputs, columns.outputs
        self._switches = reservoir.inputs > len(self.inputs)

    def predict(self, data: Any, **options: Any) -> Any:
        """Outputs for every row, each sequence from rest; or a classifier's label for each."""
        sources = several(data)
        results = [self._predict(source, options) for source in sources]
        if self.mode == "classify":
            return np.concatenate(results)
        return results[0] if len(sources) == 1 and sources[0] is data else results

    def generate(self, data: Any, steps: int, **options: Any) -> Array:
        """The `steps` values that follow `data`, each fed back as the next input."""
        stream = self.stream()
        stream.predict(data, **options)
        return stream.generate(steps)

    def stream(self, state: str | Path | None = None) -> "ModelStream":
        """One sequence to feed piece by piece, from rest or from a saved `state` file."""
        stream = ModelStream(self)
        if state is not None:
            storage.load(Path(state), _STATE, stream._restore)
        return stream

    def label(self, outputs: Array) -> str:
        """The class whose output, averaged over a sequence past its washout, is largest."""
        scored = outputs[min(self._columns.washout, len(outputs) - 1) :]
        return self.outputs[int(scored.mean(axis=0).argmax())]

    def save(self, path: str | Path) -> None:
        storage.save(Path(path), _MODEL, self._content())

    def read(self, data: Any, options: dict[str, Any], setting: str = "{}") -> list[Recording]:
        """The sequences in `data`. Reading options that the study set hold unless overridden."""
        columns, options = self._columns, self._columns.reading | plain(options)
        ids = options.pop("sequence", None)
        wanted = self.inputs + [columns.regime_column or "regime"] * self._switches
        table = open_table(data, wanted, parse(ReadOptions, options, "options"), setting)
        count = len(table.names) - bool(table.sequence_column)
        unnamed = table.names[:count] == [f"column {k + 1}" for k in range(count)]
        in_order = unnamed and count == len(wanted) and not set(wanted) <= set(table.names)
        found = list(range(count)) if in_order else [table.find(name) for name in wanted]
        ids = ids or table.sequence_column
        if not (ids or in_order) and columns.sequence_column:
            if any(same_name(name, columns.sequence_column) for name in table.names):
                ids = columns.sequence_column
            elif not unnamed:
                warnings.warn(
                    f'{table.source} has no column "{columns.sequence_column}", so it is taken as '
                    f"one sequence. If another column holds the ids, set {table.how('sequence')}.",
                    stacklevel=2,
                )
        regimes = {"regime": found[-1]} if self._switches else {}
        return recordings(
            table, found[: len(self.inputs)], regimes, table.find(ids) if ids else None
        )

    def _predict(self, data: Any, options: dict[str, Any]) -> Any:
        found = self.read(data, options)
        results = [self.stream().feed(recording) for recording in found]
        if self.mode == "classify":
            return np.array([self.label(outputs) for outputs in results])
        merged = np.empty((sum(map(len, results)), len(self.outputs)))
        for recording, outputs in zip(found, results, strict=True):
            merged[recording.rows] = outputs
        return merged.reshape(len(found), -1, len(self.outputs)) if _is_cube(data) else merged

    def _content(self) -> dict[str, Any]:
        parts = {"reservoir": self.reservoir, "readout": self.readout}
        return parts | {"columns": asdict(self._columns), "mode": self.mode, "about": self.about}

    def _fingerprint(self) -> str:
        arrays: dict[str, Any] = {}
        digest = hashlib.sha256(json.dumps(storage.encode(self._content(), arrays)).encode())
        for array in arrays.values():
            digest.update(array.tobytes())
        return digest.hexdigest()


class ModelStream:
    """A model that keeps its state between calls. Pieces give exactly what the whole gives."""

    def __init__(self, model: Model) -> None:
        self._model, self._columns = model, model._columns
        self._stream = model.reservoir.start()
        self._last = np.empty((0, len(model.outputs)))
        self._previous = np.empty((0, len(model.inputs)))

    def predict(self, data: Any, **options: Any) -> Array:
        """Outputs (steps, outputs) for the next rows. A classifier's go to `Model.label`."""
        found = self._model.read(data, options)
        if len(found) > 1:
            raise InputError(f"A stream follows one sequence, but {found[1]} is a second one.")
        return self.feed(found[0])[np.argsort(found[0].rows)]

    def feed(self, recording: Recording) -> Array:
        """`predict`, in time order, for a sequence from `Model.read`."""
        model, columns = self._model, self._columns
        values = fill_gaps(recording.values, recording.missing, str(recording), self._previous)
        self._previous = values[-1:]
        u = (values - columns.input_offset) / columns.input_scale
        if model._switches:
            u = np.column_stack([recording.codes("regime", columns.regimes), u])
        pieces = [u[None, first : first + self._block] for first in range(0, len(u), self._block)]
        outputs = np.vstack([model.readout.predict(self._stream.drive(u), u)[0] for u in pieces])
        self._last = outputs[-1:]
        return self._in_units(outputs)

    def generate(self, steps: int) -> Array:
        """The next `steps` values, each fed back as the next input."""
        model = self._model
        if not self._columns.generates or model.reservoir.inputs != len(model.outputs):
            raise InputError(
                "This model cannot generate: that needs outputs that are its own inputs, one step "
                f"ahead, but it maps {', '.join(model.inputs)} to {', '.join(model.outputs)}."
            )
        if not 1 <= steps <= limits.STEPS or not len(self._last):
            raise InputError(f"Feed some data first, then generate 1 to {limits.STEPS:,} steps.")
        pieces = [self._last]
        for first in range(0, steps, self._block):
            given = np.empty((1, min(self._block, steps - first), 0))
            pieces.append(generate(self._stream, model.readout, pieces[-1][-1:], given)[0])
        outputs = np.vstack(pieces)
        self._last = outputs[-1:]
        return self._in_units(outputs[:-1])

    def save(self, path: str | Path) -> None:
        """Keep the state, for `Model.stream(path)` in another process."""
        content = {
            "model": self._model._fingerprint(),
            "last": self._last,
            "previous": self._previous,
        }
        storage.save(Path(path), _STATE, content | {"snapshot": self._stream.snapshot()})

    @property
    def _block(self) -> int:
        return max(1, BLOCK_BYTES // (8 * self._model.reservoir.nodes))

    def _restore(self, model: str, last: Array, previous: Array, snapshot: dict[str, Any]) -> None:
        if model != self._model._fingerprint():
            raise InputError("it holds the state of another model.")
        self._stream.restore(snapshot)
        self._last, self._previous = last, previous

    def _in_units(self, outputs: Array) -> Array:
        if not np.isfinite(outputs).all():
            step = int((~np.isfinite(outputs)).any(axis=1).argmax())
            raise Diverged(f"At step {step + 1}, {self._model.reservoir.divergence}.")
        return outputs * self._columns.output_scale + self._columns.output_offset


def _is_cube(data: Any) -> bool:
    return not isinstance(data, str | Path | dict) and np.ndim(data) == 3
