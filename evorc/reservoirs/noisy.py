"""Any reservoir with noise inside its loop, read through a detector."""

from typing import Any

import numpy as np

from evorc.arrays import Array, finite, scratch
from evorc.errors import InputError
from evorc.reservoirs.base import Reservoir, Stream, Wrapper, WrapperStream
from evorc.reservoirs.detector import Detector, draw_noise, noise_key

_VALUES_AT_ONCE = 4 << 20
_READOUT, _STATE = range(2)


class Noisy(Wrapper):
    """`inner`, with the noise that `DelayNode` has built in, and by the same arguments.

    `state_noise` is added to each node in each step, and circulates. What is read, and fed back by
    a closed loop, also has `readout_noise` and is then rounded to `bits` over `readout_range`.
    """

    def __init__(
        self,
        *,
        inner: Reservoir,
        state_noise: float = 0.0,
        readout_noise: float = 0.0,
        bits: int | None = None,
        readout_range: tuple[float, float] = (-1.0, 1.0),
        noise_seed: int = 0,
    ) -> None:
        super().__init__(inner)
        self.noise_seed = noise_seed
        self.state_noise = float(finite("state_noise", state_noise, ()))
        self.detector = Detector(1, readout_noise, bits, readout_range)

    def start(self, sequences: int = 1) -> Stream:
        return _NoisyStream(self, sequences)

    def arguments(self) -> dict[str, Any]:
        return {
            "inner": self.inner,
            "state_noise": self.state_noise,
            "readout_noise": float(self.detector.noise[0]),
            "bits": self.detector.bits,
            "readout_range": self.detector.span[:, 0].tolist(),
            "noise_seed": self.noise_seed,
        }


class _NoisyStream(WrapperStream):
    reservoir: Noisy

    def __init__(self, reservoir: Noisy, sequences: int) -> None:
        super().__init__(reservoir, sequences)
        if reservoir.state_noise and not self._inner.takes_kicks:
            name = type(reservoir.inner).__name__
            raise InputError(f"state_noise cannot reach inside a {name}. Remove it.")
        self._use(0)

    def reseed(self, key: int) -> None:
        super().reseed(key)
        self._use(key)

    def expect(self, u: Array) -> None:
        self._inner.expect(u)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"noise": self._realisation}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._use(snapshot["noise"])

    def _use(self, realisation: int) -> None:
        seed, self._realisation = self.reservoir.noise_seed, realisation
        self._keys = [noise_key(seed, realisation, kind) for kind in (_READOUT, _STATE)]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        # In closed loop, each step needs the last one as it was read.
        length = 1 if len(bias) else max(1, _VALUES_AT_ONCE // self.state.size)
        for first in range(0, u.shape[1], length):
            part, step = u[:, first : first + length], self.steps + first
            if len(bias):
                feedback = (self.state @ weights + bias) * (step > 0)
                part = np.concatenate([part, feedback[:, None]], axis=2)
            unread = min(max(skip - first, 0), part.shape[1])
            self._drive(
                part, step, unread, out[:, max(first - skip, 0) :][:, : part.shape[1] - unread]
            )

    def _drive(self, u: Array, step: int, skip: int, out: Array) -> None:
        own, count = self.reservoir, u.shape[1]
        # The last step is always read, since a closed loop goes on from it.
        start = min(skip, count - 1)
        direct = start == skip and out.flags.c_contiguous
        states = out if direct else np.empty((len(u), count - start, own.nodes))
        if own.state_noise:
            kicks = scratch("kicks", (len(u), count, own.nodes))
            draw_noise(kicks, own.state_noise, self._keys[_STATE], step)
            self._inner.drive_kicked(np.ascontiguousarray(u), kicks, start, states)
        else:
            self._inner.drive(u, start, states)
        own.detector.read(states, states, self._keys[_READOUT], step + start)
        self.state[...] = states[:, -1]
        if not direct:
            out[...] = states[:, skip - start :]
