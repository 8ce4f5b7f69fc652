"""A reservoir with trained readouts wired back into its last input channels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evorc.arrays import Array, frozen
from evorc.reservoirs.base import Reservoir, Stream, Wrapper, WrapperStream


class ClosedLoop(Wrapper):
    """`inner`, whose last inputs carry `x[t-1] @ weights + bias`. The other inputs stay open.

    For the first `settling` steps they carry `initial`: the readouts were not trained on the
    transient from rest, and would blow up on it.
    """

    def __init__(
        self,
        *,
        inner: Reservoir,
        weights: ArrayLike,
        bias: ArrayLike,
        initial: ArrayLike = 0.0,
        settling: int = 0,
    ) -> None:
        super().__init__(inner)
        self.bias = frozen("bias", bias)
        self.weights = frozen("weights", weights, (inner.nodes, len(self.bias)))
        self.initial, self.settling = frozen("initial", initial, self.bias.shape), settling
        self.inputs -= len(self.bias)
        self.divergence = f"the closed loop is unstable: {inner.divergence}"

    def start(self, sequences: int = 1) -> Stream:
        return _LoopStream(self, sequences)

    def arguments(self) -> dict[str, Any]:
        names = ("inner", "weights", "bias", "initial", "settling")
        return {name: getattr(self, name) for name in names}


class _LoopStream(WrapperStream):
    reservoir: ClosedLoop

    def snapshot(self) -> dict[str, Any]:
        return self._inner.snapshot()

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._inner.restore(snapshot)

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        own = self.reservoir
        early = min(max(own.settling - self._inner.steps, 0), u.shape[1])
        kept = max(early - skip, 0)
        if early:
            held = np.hstack([weights, 0 * own.weights]), np.r_[bias, own.initial]
            out[:, :kept] = self._inner.loop(u[:, :early], *held, early - kept)
        closed = np.hstack([weights, own.weights]), np.r_[bias, own.bias]
        if kept:
            out[:, kept:] = self._inner.loop(u[:, early:], *closed)
        else:
            self._inner.loop(u[:, early:], *closed, skip - early, out)
