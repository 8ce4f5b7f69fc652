"""One sequence's way from the data's units to a model's, and back."""

import warnings
from dataclasses import dataclass

import numpy as np

from evorc.arrays import Array, finite
from evorc.data.columns import Columns
from evorc.data.recordings import Recording
from evorc.data.scaler import FEWEST_ROWS_TO_SCALE, moments, restored
from evorc.errors import InputError


@dataclass(frozen=True)
class Scale:
    columns: Columns
    #: (2, inputs): this sequence's own offset and scale, if the model scales each by itself.
    own: Array | None = None

    @classmethod
    def of(cls, columns: Columns, recording: Recording, values: Array) -> "Scale":
        """For a sequence that begins with `values`, which are logarithms where they should be."""
        if not columns.follows:
            return cls(columns)
        if recording.name in columns.sequence_scales:
            own = columns.sequence_scales[recording.name or ""]
            return cls(columns, finite("a sequence's scale", own, (2, len(columns.inputs))))
        known = values[~np.isnan(values).any(axis=1)]
        if len(known) < FEWEST_ROWS_TO_SCALE:
            raise InputError(
                f"{recording} is new to the model, which scales each sequence by itself. Give "
                f"{FEWEST_ROWS_TO_SCALE} rows of it or more."
            )
        warnings.warn(
            f"{recording.source}: a sequence that the model was not trained on is scaled by its "
            "own rows, so its earlier outputs have seen the size of its later rows.",
            stacklevel=4,
        )
        return cls(columns, np.array(moments(known, str(recording))))

    def scaled(self, values: Array) -> Array:
        columns = self.columns
        offset, scale = (
            (columns.input_offset, columns.input_scale) if self.own is None else self.own
        )
        return (values - offset) / scale

    def restored(self, outputs: Array) -> Array:
        columns = self.columns
        if self.own is None:
            return restored(
                outputs, columns.output_offset, columns.output_scale, columns.log_outputs
            )
        offset, scale = self.own[:, columns.follows]
        return restored(outputs, offset, scale, columns.log_outputs)
