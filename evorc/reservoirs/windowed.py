"""Any reservoir behind a window on its inputs, which is scaled by their own past.

The first `known` inputs belong to their row. The others are the series, with the targets last,
and come one row late. So the states of a row are all that a forecast from that row on may use.
"""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evorc import limits
from evorc.arrays import Array, Indices, scratch, whole
from evorc.errors import InputError
from evorc.reservoirs.base import Reservoir, Stream, Wrapper, WrapperStream
from evorc.reservoirs.window_kernel import LEVEL, LONG_SCALE, SCALE, follow, read_window
from evorc.wording import counted

#: Without a season, the steps that a level is the mean of and that a longer change spans.
_SHORT_SPAN = 4


class WindowStates(NamedTuple):
    """Views of (rows, states). Those with an axis of series have the targets last."""

    neurons: Array
    #: (rows, inputs, length), the newest first. A series' are less its level and over its scale.
    taps: Array
    level: Array
    scale: Array
    long_scale: Array
    #: (rows, series, gates), from -1 to 1: the size of each other change against the main one's.
    gates: Array


@dataclass(frozen=True)
class SeriesWindow:
    inputs: int
    known: int
    length: int
    #: Rising. The change over the first is the main one, whose mean size is a series' scale.
    seasons: tuple[int, ...]
    #: The steps over which the sizes of changes are averaged.
    memory: float

    @classmethod
    def checked(
        cls, inputs: int, known: int, length: int, seasons: Any, memory: float
    ) -> "SeriesWindow":
        periods = whole("seasons", seasons, np.shape(seasons), 2, limits.DELAY).tolist()
        window = cls(int(inputs), int(known), int(length), tuple(periods), float(memory))
        fits = max([window.span, *periods]) <= length <= 2 * limits.DELAY
        if not (fits and 0 <= known < inputs <= limits.COLUMNS and memory >= 1):
            raise InputError("a window's sizes do not fit together.")
        return window

    @property
    def series(self) -> int:
        return self.inputs - self.known

    @property
    def span(self) -> int:
        """The latest values whose mean is the level."""
        first = self.seasons[0] if self.seasons else _SHORT_SPAN
        return first * -(-_SHORT_SPAN // first)

    @cached_property
    def changes(self) -> Indices:
        """Rows (a, b): the change over a steps, less that of b steps before unless b is 0."""
        if not self.seasons:
            return np.array([(1, 0), (_SHORT_SPAN, 0), (1, 1)])
        first, *others = self.seasons
        return np.array(
            [(first, 0), (1, 0), *((one, 0) for one in others), (first, 1), (first,) * 2]
        )

    @property
    def gates(self) -> int:
        return len(self.changes) - 1

    @property
    def fed_channels(self) -> Indices:
        """For each input of the neurons, the input that it comes from."""
        each = 1 + np.count_nonzero(self.changes[:, 1] == 0) + self.gates
        return np.repeat(np.arange(self.inputs), [1] * self.known + [each] * self.series)

    @property
    def shown(self) -> int:
        """The states that follow the neurons'."""
        return self.inputs * self.length + self.series * (3 + self.gates)

    def parts(self, states: Array) -> WindowStates:
        first = states.shape[1] - self.shown
        neurons, taps, rest = np.hsplit(states, [first, first + self.inputs * self.length])
        rest = rest.reshape(len(states), self.series, 3 + self.gates)
        taps = taps.reshape(len(states), self.inputs, self.length)
        sizes = (rest[..., k] for k in (LEVEL, SCALE, LONG_SCALE))
        return WindowStates._make([neurons, taps, *sizes, rest[..., 3:]])


class Past:
    """What a window keeps of some sequences, in arrays of a fixed size."""

    def __init__(self, window: SeriesWindow, sequences: int) -> None:
        self._window = window
        depth = max(window.length, int(window.changes.sum(axis=1).max()))
        self.recent = np.zeros((sequences, depth, window.inputs))
        #: For each series and change: the steps counted, and its recent and all-time mean size.
        self.sizes = np.zeros((sequences, window.series, len(window.changes), 3))

    def advance(self, u: Array, before: int) -> tuple[Array, Array, Array]:
        """Take in the rows that follow `before` others.

        This gives them with the recent ones in front; what the neurons get; and what is known of
        each series at each row.
        """
        window, line = self._window, np.hstack([self.recent, u])
        fed = np.empty((*u.shape[:2], len(window.fed_channels)))
        about = np.empty((*u.shape[:2], window.series, 3 + window.gates))
        follow(line, before, window.changes, window.span, window.memory, self.sizes, fed, about)
        self.recent[...] = line[:, u.shape[1] :]
        return line, fed, about


class Windowed(Wrapper):
    """The states are those of `inner`, which hears each series' latest changes; then the window."""

    def __init__(self, *, inner: Reservoir, window: dict[str, Any]) -> None:
        super().__init__(inner)
        self.window = SeriesWindow.checked(**window)
        if inner.inputs != len(self.window.fed_channels):
            raise InputError(
                f"The window feeds {counted(len(self.window.fed_channels), 'inner input')}."
            )
        self.inputs, self.nodes = self.window.inputs, self.nodes + self.window.shown

    def start(self, sequences: int = 1) -> Stream:
        return WindowedStream(self, sequences)

    def costs(self) -> dict[str, float]:
        costs = self.inner.costs()
        return costs | {"delay": max(costs.get("delay", 0), self.window.length)}

    def arguments(self) -> dict[str, Any]:
        return {"inner": self.inner, "window": asdict(self.window)}


class WindowedStream(WrapperStream):
    reservoir: Windowed

    def __init__(self, reservoir: Windowed, sequences: int) -> None:
        super().__init__(reservoir, sequences)
        self._past = Past(reservoir.window, sequences)

    def drive_to(self, u: Array, sequence: Indices, step: Indices) -> Array:
        """`drive`, but only these rows of `u` have their states read out."""
        out = np.empty((len(step), self.reservoir.nodes))
        self._read(u, sequence, step, out)
        self.steps += u.shape[1]
        return out

    def _memory(self) -> list[Array]:
        return [self._past.recent, self._past.sizes]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        if len(bias):
            raise InputError("A window gives all its steps at once, and closes no loop.")
        sequence, step = np.indices(out.shape[:2]).reshape(2, -1)
        self._read(u, sequence, skip + step, out.reshape(-1, out.shape[2]))

    def _read(self, u: Array, sequence: Indices, step: Indices, out: Array) -> None:
        window, neurons = self.reservoir.window, self.reservoir.inner.nodes
        line, fed, about = self._past.advance(u, self.steps)
        states = self._inner.drive(fed, out=scratch("windowed", (*u.shape[:2], neurons)))
        rows = np.column_stack([sequence, step])
        read_window(line, self.steps, np.array(window.seasons, np.int64), states, about, rows, out)
