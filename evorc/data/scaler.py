"""From the data's own units to those that a reservoir sees, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evorc.arrays import Array
from evorc.errors import InputError

FEWEST_ROWS_TO_SCALE = 10
_LARGEST_LOG = 700.0


@dataclass(frozen=True)
class Units:
    """How a dataset's outputs get their units back. Arrays are (recordings, outputs)."""

    offset: Array
    scale: Array
    log: bool = False
    #: Whether each recording has its own scale, and so its own score.
    separate: bool = False
    names: tuple[str, ...] = ()

    def restored(self, values: Array, recording: Any) -> Array:
        """`values`, whose first axis belongs to the recordings with these numbers."""
        shape = (len(values), *[1] * (values.ndim - 2), -1)
        offset, scale = (array[recording].reshape(shape) for array in (self.offset, self.scale))
        return restored(values, offset, scale, self.log)


def restored(values: Array, offset: Any, scale: Any, log: bool) -> Array:
    values = values * scale + offset
    return np.exp(np.minimum(values, _LARGEST_LOG)) if log else values


def logged(values: Array, columns: list[int], place: str, lines: Any) -> Array:
    """`values` with the logarithm of some columns."""
    if not columns:
        return values
    wrong = (values[:, columns] <= 0).any(axis=1)
    if wrong.any():
        raise InputError(
            f"{place}, line {lines[wrong.argmax()]}: a value of 0 or less has no logarithm. "
            "Correct it, or run the study with task.log = false."
        )
    result = values.copy()
    result[:, columns] = np.log(values[:, columns])
    return result


def moments(values: Array, source: str) -> tuple[Array, Array]:
    """Each column's offset and scale. A constant column keeps its size."""
    offset, scale = values.mean(axis=0), np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1)
    if not (np.isfinite(scale).all() and scale.all()):
        raise InputError(f"{source} has values too large or too small to scale. Change their unit.")
    return offset, scale
