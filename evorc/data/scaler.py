"""From the data's own units to those that a reservoir sees, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evorc.arrays import Array
from evorc.errors import InputError, remedy

FEWEST_ROWS_TO_SCALE = 10
_LARGEST_LOG = 700.0


@dataclass(frozen=True)
class Scaler:
    """(value - offset) / scale for each channel, after the logarithm of the `logged` ones.

    The arrays are (channels,), or (recordings, channels) if each recording has its own scale.
    """

    offset: Array
    scale: Array
    logged: Sequence[int] = ()
    #: The floor and the ceiling (2, channels) of a model's outputs, in the data's units.
    stops: Array | None = None

    @classmethod
    def fitted(cls, values: Array, source: str, logged: Sequence[int] = ()) -> "Scaler":
        """The one that standardises (rows, channels). A constant channel keeps its size."""
        values = _with_logarithms(values, logged)
        scale = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1)
        if not (np.isfinite(scale).all() and scale.all()):
            raise InputError(
                f"{source} has values too large or too small to scale. Change their unit."
            )
        return cls(values.mean(axis=0), scale, logged)

    @property
    def separate(self) -> bool:
        return self.offset.ndim == 2

    def of_channels(self, channels: Sequence[int]) -> "Scaler":
        logged = [k for k, channel in enumerate(channels) if channel in self.logged]
        return Scaler(self.offset[..., channels], self.scale[..., channels], logged)

    def of_recordings(self, numbers: Any) -> "Scaler":
        """For values whose leading axes belong to the recordings with these `numbers`."""
        if not self.separate:
            return self
        return replace(self, offset=self.offset[numbers], scale=self.scale[numbers])

    def scaled(self, values: Array) -> Array:
        return (_with_logarithms(values, self.logged) - self.offset) / self.scale

    def restored(self, values: Array) -> Array:
        values, logged = values * self.scale + self.offset, list(self.logged)
        values[..., logged] = np.exp(np.minimum(values[..., logged], _LARGEST_LOG))
        return values

    def given_out(self, outputs: Array) -> Array:
        """`restored`, for outputs, which unlike true values never pass a stop."""
        values = self.restored(outputs)
        return values if self.stops is None else np.clip(values, *self.stops)

    def held(self, outputs: Array) -> Array:
        """Scaled outputs within the stops."""
        if self.stops is None:
            return outputs
        stops, logged = self.stops.copy(), list(self.logged)
        with np.errstate(divide="ignore"):
            stops[:, logged] = np.log(np.maximum(stops[:, logged], 0))
        return np.clip(outputs, *((stop - self.offset) / self.scale for stop in stops))


def require_positive(values: Array, logged: Sequence[int], place: str, lines: Any) -> None:
    wrong = (values[:, list(logged)] <= 0).any(axis=1)
    if wrong.any():
        raise InputError(
            f"{place}, line {lines[wrong.argmax()]}: a value of 0 or less has no logarithm. "
            f"Correct it, or {remedy(log=False)} for a study that takes none."
        )


def _with_logarithms(values: Array, logged: Sequence[int]) -> Array:
    if not logged:
        return values
    result = values.copy()
    result[:, logged] = np.log(values[:, logged])
    return result
