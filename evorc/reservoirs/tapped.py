"""Any reservoir behind a tapped delay line, whose taps also stand beside its states."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evorc import limits
from evorc.arrays import Array, Indices, finite, frozen, whole
from evorc.errors import InputError
from evorc.reservoirs.base import Reservoir, Stream, Wrapper, WrapperStream
from evorc.reservoirs.tap_kernel import Loop, Taps, read_taps


class Tapped(Wrapper):
    """The states are those of `inner`, which gets gain * `fed` + offset, and then the taps `shown`.

    A tap is a row (channel, lag, base), as in `tap_kernel`. Before the first step, the input is
    taken to have stood still: the line is full of its first value, and `inner` has had `settling`
    steps of that. In closed loop, what is fed back is held within `bounds` (2, channels); if
    `relative`, those are on its change from the last value, which the last shown taps must be.
    """

    def __init__(
        self,
        *,
        inner: Reservoir,
        inputs: int,
        fed: ArrayLike,
        shown: ArrayLike,
        gain: ArrayLike = 1.0,
        offset: ArrayLike = 0.0,
        settling: int = 0,
        bounds: ArrayLike | None = None,
        relative: bool = False,
    ) -> None:
        super().__init__(inner)
        self.inputs, self.relative = inputs, bool(relative)
        self.fed, self.shown = _checked("fed", fed, inputs), _checked("shown", shown, inputs)
        if len(self.fed) != inner.inputs:
            raise InputError(f"fed must have a tap for each of the {inner.inputs} inner inputs.")
        self.gain = frozen("gain", gain, (inner.inputs,))
        self.offset = frozen("offset", offset, (inner.inputs,))
        self.settling = int(whole("settling", settling, (), 0, limits.STEPS))
        self.bounds = None if bounds is None else frozen("bounds", bounds).reshape(2, -1)
        self.nodes += len(self.shown)
        self._taps = Taps(
            self.fed, self.gain, self.offset, self.shown, depth_of(self.fed, self.shown)
        )

    def start(self, sequences: int = 1) -> Stream:
        return _TappedStream(self, sequences)

    def within_bounds(self, outputs: Array, states: Array) -> Array:
        if self.bounds is None:
            return outputs
        origin = states[..., -outputs.shape[-1] :] if self.relative else 0.0
        return np.clip(outputs, origin + self.bounds[0], origin + self.bounds[1])

    def costs(self) -> dict[str, float]:
        costs = self.inner.costs()
        return costs | {"delay": max(costs.get("delay", 0), self._taps.depth)}

    def arguments(self) -> dict[str, Any]:
        names = ("inner", "inputs", "fed", "shown", "gain", "offset")
        return {name: getattr(self, name) for name in (*names, "settling", "bounds", "relative")}


def depth_of(*taps: Indices) -> int:
    return max(int(one[:, 1:].max(initial=1)) for one in taps)


def tap_values(u: Array, taps: Indices) -> Array:
    """The taps of u (sequences, steps, inputs), which stood still before its first step."""
    taps = _checked("taps", taps, u.shape[2])
    depth = depth_of(taps)
    line = np.concatenate([np.repeat(u[:, :1], depth, axis=1), u], axis=1)
    return read_taps(line, depth, taps)


def _checked(name: str, taps: ArrayLike, inputs: int) -> Indices:
    rows = finite(name, taps).reshape(-1, 3)
    checked = whole(name, rows, rows.shape, -1, max(limits.DELAY, inputs))
    if (checked[:, :2] < 0).any() or (checked[:, 0] >= inputs).any():
        raise InputError(f"{name} must hold rows of a channel below {inputs}, a lag and a base.")
    return checked


class _TappedStream(WrapperStream):
    reservoir: Tapped

    def __init__(self, reservoir: Tapped, sequences: int) -> None:
        super().__init__(reservoir, sequences)
        self._recent = np.zeros((sequences, reservoir._taps.depth, reservoir.inputs))

    def expect(self, u: Array) -> None:
        own = self.reservoir
        if not own.stepwise:
            fed = tap_values(u, own.fed) * own.gain + own.offset
            self._inner.expect(np.hstack([np.repeat(fed[:, :1], own.settling, axis=1), fed]))

    @property
    def takes_kicks(self) -> bool:
        return self._inner.takes_kicks and not len(self.reservoir.shown)

    def drive_kicked(self, u: Array, kicks: Array, skip: int, out: Array) -> None:
        self._drive(u, skip, out, not self.steps, kicks)
        self.steps += u.shape[1]

    def _memory(self) -> list[Array]:
        return [self.state, self._recent]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        if not u.shape[1]:
            return
        if not len(bias):
            self._drive(u, skip, out, first=not self.steps)
            return
        u = np.dstack([u, np.zeros((*u.shape[:2], len(bias)))])
        states = np.empty((*u.shape[:2], self.reservoir.nodes))
        start = int(not self.steps)  # at t = 0 there is nothing to feed back
        if start:
            self._drive(u[:, :1], 0, states[:, :1], first=True)
        self._close(u[:, start:], weights, bias, states[:, start:])
        out[...] = states[:, skip:]

    def _drive(
        self, u: Array, skip: int, out: Array, first: bool, kicks: Array | None = None
    ) -> None:
        own, taps = self.reservoir, self.reservoir._taps
        if first:
            self._recent[...] = u[:, :1]
        line = np.hstack([self._recent, u])
        fed = read_taps(line, taps.depth, taps.fed) * taps.gain + taps.offset
        if first and own.settling:
            self._inner.drive(np.repeat(fed[:, :1], own.settling, axis=1), skip=own.settling)
        # The last step is always kept, since a closed loop goes on from it.
        start = min(skip, u.shape[1] - 1)
        direct = start == skip and not len(own.shown) and out.flags.c_contiguous
        states = out if direct else np.empty((len(u), u.shape[1] - start, own.inner.nodes))
        if kicks is None:
            self._inner.drive(fed, start, states)
        else:
            self._inner.drive_kicked(fed, kicks, start, states)
        shown = read_taps(line, taps.depth + start, taps.shown)
        if not direct:
            out[..., : own.inner.nodes] = states[:, skip - start :]
            out[..., own.inner.nodes :] = shown[:, skip - start :]
        self.state[...] = np.hstack([states[:, -1], shown[:, -1]])
        self._recent[...] = line[:, -taps.depth :]

    def _close(self, u: Array, weights: Array, bias: Array, out: Array) -> None:
        own, count = self.reservoir, self.sequences
        free = own.bounds is None or own.bounds.shape[1] != len(bias)
        loop = Loop(
            own._taps,
            np.ascontiguousarray(weights.T),
            bias,
            np.outer([-np.inf, np.inf], np.ones(len(bias))) if free else np.array(own.bounds),
            own.relative,
            np.hstack([self._recent, u]),
            self.state,
            np.empty((count, 1, own.inner.inputs)),
            np.empty((count, 1, own.inner.nodes)),
            out if out.flags.c_contiguous else np.empty(out.shape),
        )
        self._inner.run_within(loop)
        self._recent[...] = loop.line[:, -own._taps.depth :]
        if loop.out is not out:
            out[...] = loop.out
