"""Choose the taps of a delay line, and train a readout on them and a reservoir's states."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.batches import Dataset, Split, Use, scored_rows
from evorc.errors import InputError
from evorc.readouts.base import LinearReadout, Readout, Rows
from evorc.readouts.features import Trained, TrainingRows
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.tapped import Tapped, tap_values
from evorc.tasks.base import CLOSED_LOOP

#: How far past the training range, in widths of it, a generated value may go.
_MARGIN, _ANY_MARGIN = 0.1, 1e100
_FEWEST_AT_A_STOP = 8
_SETTLING = 50


def taps_at(lags: Sequence[Sequence[int]], trend: bool) -> Indices:
    """Taps at each channel's `lags`. With `trend`, their changes, which hide the level."""
    rows = []
    for channel, own in enumerate(lags):
        own = sorted(set(own))
        bases = [*own[1:], own[-1] + 1] if trend and own else [-1] * len(own)
        rows += [(channel, lag, base) for lag, base in zip(own, bases, strict=True)]
    return np.array(rows, np.int64).reshape(-1, 3)


def seasonal_lags(seasons: Sequence[int], ahead: Sequence[int]) -> list[int]:
    """The lags that lie a whole season before the outputs, and before the latest input."""
    before = [-step % season for season in seasons for step in ahead[:12]]
    return [*before, *seasons]


@dataclass(frozen=True)
class Design:
    """The taps of one model, before it has a reservoir."""

    fed: Indices
    gain: Array  # of each fed tap, once that is standardised
    shown: Indices
    #: The share of its latest value that an output starts from.
    change: float = 0.0
    trend: bool = False

    def wired(self, data: Dataset) -> tuple[Array, Array, Dataset]:
        """The gain and offset of the fed taps, and the data as the reservoir will get it."""

        def fed(split: Split) -> Split:
            return [replace(batch, inputs=tap_values(batch.inputs, self.fed)) for batch in split]

        train, forcing = fed(data.train), fed(data.forcing)
        rows = scored_rows(train, "inputs")
        spread = rows.std(axis=0)
        gain = self.gain / np.where(spread > 1e-12, spread, 1)
        offset = -gain * rows.mean(axis=0)
        for batch in (*train, *forcing):
            batch.inputs = batch.inputs * gain + offset
        return gain, offset, Dataset(train, train, forcing)

    def around(
        self, inner: Reservoir, gain: Array, offset: Array, data: Dataset, use: Use
    ) -> Tapped:
        latest = np.array([(channel, 0, -1) for channel in data.follows or ()], np.int64)
        return Tapped(
            inner=inner,
            inputs=data.train[0].inputs.shape[2],
            fed=self.fed,
            gain=gain,
            offset=offset,
            shown=np.vstack([self.shown, latest.reshape(-1, 3)]),
            settling=0 if use == "classify" else _SETTLING,
            bounds=self._bounds(data, use) if use in CLOSED_LOOP else None,
            relative=self.trend,
        )

    def trained(self, tapped: Tapped, data: Dataset, fit: Callable[[Rows], Readout]) -> Trained:
        return self.with_readout(tapped, data, fit(self.rows(tapped, data)))

    def rows(self, tapped: Tapped, data: Dataset) -> Rows:
        """The states and the shown taps, and what is left of the targets to explain."""
        rows, count = TrainingRows(tapped, data.train), len(data.follows or ())
        return _Changes(rows, count, self.change) if count else rows

    def with_readout(self, tapped: Tapped, data: Dataset, readout: Readout) -> Trained:
        """The model with a `readout` that was fitted to its `rows`."""
        count = len(data.follows or ())
        if not isinstance(readout, LinearReadout):
            raise InputError('Taps need a linear readout. Set readout.kind = "ridge".')
        if count:
            weights = np.vstack([readout.weights, self.change * np.eye(count)])
            readout = LinearReadout(weights=weights, bias=readout.bias)
        return Trained(tapped, readout)

    def _bounds(self, data: Dataset, use: Use) -> Array:
        """What is generated stays near the training range. What is simulated may be driven past
        it, but not past a stop: an extreme at which the data rests, as a full tank does."""
        values = scored_rows(data.train, "targets")
        if self.trend:
            values = values - scored_rows(data.train, "inputs")[:, data.follows]
        ends = np.array([values.min(axis=0), values.max(axis=0)])
        margin = (1 if self.trend else _MARGIN) if use == "generate" else _ANY_MARGIN
        resting = (values == ends[:, None]).sum(axis=1) >= max(_FEWEST_AT_A_STOP, len(values) / 200)
        stop = resting & (not self.trend)
        return ends + np.array([[-margin], [margin]]) * (ends[1] - ends[0]) * ~stop


@dataclass(frozen=True)
class _Changes:
    """Rows whose last `count` states are the targets' latest values."""

    rows: Rows
    count: int
    share: float

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        for states, targets in self.rows:
            yield states[:, : -self.count], targets - self.share * states[:, -self.count :]
