"""A tapped delay line before a reservoir, whose taps the readout sees beside the states."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.batches import Dataset, Split, scored_rows
from evorc.errors import InputError
from evorc.modes.base import Mode
from evorc.readouts.base import LinearReadout, Readout
from evorc.readouts.features import Block, Features, TrainingRows
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.tapped import Tapped, tap_values

_SETTLING = 50


def taps_at(lags: Sequence[Sequence[int]], trend: bool, only: Collection[int] = ()) -> Indices:
    """Taps at each channel's `lags`. With `trend`, their changes, which hide the level.

    If there are channels in `only`, the others keep their level.
    """
    rows = []
    for channel, own in enumerate(lags):
        own = sorted(set(own))
        changes = trend and (channel in only or not only)
        bases = [*own[1:], own[-1] + 1] if changes and own else [-1] * len(own)
        rows += [(channel, lag, base) for lag, base in zip(own, bases, strict=True)]
    return np.array(rows, np.int64).reshape(-1, 3)


def seasonal_lags(seasons: Sequence[int], ahead: Sequence[int]) -> list[int]:
    """The lags that lie a whole season before the outputs, and before the latest input."""
    before = [-step % season for season in seasons for step in ahead[:12]]
    return [*before, *seasons]


class DelayLine:
    """The taps that are `fed` to a reservoir, standardised and times `gain`, and those `shown`.

    An output starts from the share `change` of its latest value.
    """

    def __init__(
        self, data: Dataset, fed: Indices, gain: Array, shown: Indices, change: float, trend: bool
    ) -> None:
        def tapped(split: Split) -> Split:
            return [replace(batch, inputs=tap_values(batch.inputs, fed)) for batch in split]

        self.fed, self.shown, self._change, self._trend = fed, shown, change, trend
        self._data, self._follows = data, data.follows or []
        train, forcing = tapped(data.train), tapped(data.forcing)
        rows = scored_rows(train, "inputs")
        spread = rows.std(axis=0)
        self._gain = gain / np.where(spread > 1e-12, spread, 1)
        self._offset = -self._gain * rows.mean(axis=0)
        for batch in (*train, *forcing):
            batch.inputs = batch.inputs * self._gain + self._offset
        #: The data as the reservoir gets it.
        self.fed_data = Dataset(train, train, forcing)

    def around(self, inner: Reservoir, mode: Mode) -> tuple[Tapped, Features]:
        """`inner` behind the line; and its rows, with what is left of the targets to explain."""
        latest = np.array([(channel, 0, -1) for channel in self._follows], np.int64)
        tapped = Tapped(
            inner=inner,
            inputs=self._data.train[0].inputs.shape[2],
            fed=self.fed,
            gain=self._gain,
            offset=self._offset,
            shown=np.vstack([self.shown, latest.reshape(-1, 3)]),
            settling=0 if mode.whole_sequences else _SETTLING,
            bounds=mode.bounds(self._data, self._trend),
            relative=self._trend,
        )
        rows = TrainingRows(tapped, self._data.train)
        return tapped, _Changes(rows, len(latest), self._change) if len(latest) else rows

    def completed(self, readout: Readout) -> Readout:
        """A `readout` that was fitted to those rows, as one of the whole targets."""
        if not isinstance(readout, LinearReadout):
            raise InputError('Taps need a linear readout. Set readout.kind = "ridge".')
        if not self._follows:
            return readout
        weights = np.vstack([readout.weights, self._change * np.eye(len(self._follows))])
        return LinearReadout(weights=weights, bias=readout.bias)


@dataclass(frozen=True)
class _Changes(Features):
    """Rows whose last `count` states are the targets' latest values."""

    rows: Features
    count: int
    share: float

    def blocks(self) -> Iterator[Block]:
        for block in self.rows.blocks():
            states, latest = np.hsplit(block.states, [-self.count])
            yield block._replace(states=states, targets=block.targets - self.share * latest)
