"""Small dense networks whose trained feedback is folded into their matrix, one for each regime."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evorc import limits
from evorc.arrays import Array, frozen, whole
from evorc.errors import InputError
from evorc.jit import summing_kernel
from evorc.reservoirs.base import Reservoir, Stream


class StateFeedbackNetwork(Reservoir):
    """x[t] = f(A_r x[t-1] + B_r ū[t] + b_r), with ū[t] = (u[t], ..., u[t-lags]) - offset.

    `matrices` is (regimes, nodes, nodes), `input_weights` (regimes, nodes, channels * (lags + 1))
    and `bias` (regimes, nodes). When `switched`, an extra first input carries the regime r.
    """

    divergence = "the closed loop is unstable: the states overflowed"
    physical = ("matrices", "input_weights", "bias")

    def __init__(
        self,
        *,
        matrices: ArrayLike,
        input_weights: ArrayLike,
        offset: ArrayLike,
        bias: ArrayLike = 0.0,
        lags: int = 0,
        activation: str = "linear",
        switched: bool = False,
    ) -> None:
        self.matrices = frozen("matrices", matrices)
        shape = self.matrices.shape
        if len(shape) != 3 or shape[1] != shape[2] or not self.matrices.size:
            raise InputError(f"matrices must have shape (regimes, nodes, nodes), not {shape}.")
        if activation not in ("linear", "tanh"):
            raise InputError(f'activation must be "linear" or "tanh", not {activation!r}.')
        self.offset = frozen("offset", offset).reshape(-1)
        self.lags = int(whole("lags", lags, (), 0, limits.DELAY))
        width = len(self.offset) * (self.lags + 1)
        self.input_weights = frozen("input_weights", input_weights, (*shape[:2], width))
        self.bias = frozen("bias", bias, shape[:2])
        self.activation, self.switched = activation, bool(switched)
        self.nodes, self.inputs = shape[1], len(self.offset) + self.switched

    def start(self, sequences: int = 1) -> Stream:
        return _FeedbackStream(self, sequences)

    def costs(self) -> dict[str, float]:
        connections = np.count_nonzero(self.matrices[0]) + np.count_nonzero(self.input_weights[0])
        return {"nodes": self.nodes, "connections": int(connections), "delay": self.lags}

    def arguments(self) -> dict[str, Any]:
        names = ("matrices", "input_weights", "offset", "bias", "lags", "activation", "switched")
        return {name: getattr(self, name) for name in names}


def with_lags(u: Array, lags: int) -> Array:
    """Rows (u[t], ..., u[t-lags]) of a (steps, channels) array, zero before the start."""
    padded = np.vstack([np.zeros((lags, u.shape[1])), u])
    return np.hstack([padded[lags - lag : len(padded) - lag] for lag in range(lags + 1)])


class _FeedbackStream(Stream):
    reservoir: StateFeedbackNetwork

    def __init__(self, network: StateFeedbackNetwork, sequences: int) -> None:
        super().__init__(network, sequences)
        self._recent = np.zeros((sequences, network.input_weights.shape[2]))

    def _memory(self) -> list[Array]:
        return [self.state, self._recent]

    def drive_kicked(self, u: Array, kicks: Array, skip: int, out: Array) -> None:
        self._go(u, np.empty((self.reservoir.nodes, 0)), np.empty(0), kicks, skip, out)
        self.steps += u.shape[1]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        self._go(u, weights, bias, np.empty((self.sequences, 0, 0)), skip, out)

    def _go(
        self, u: Array, weights: Array, bias: Array, kicks: Array, skip: int, out: Array
    ) -> None:
        network = self.reservoir
        regimes = np.zeros(u.shape[:2], np.int64)
        if network.switched:
            if not u.shape[2]:
                raise InputError("A switching network needs its regime as the first input.")
            last = len(network.matrices) - 1
            regimes += whole("The regime, input 0,", u[..., 0], u.shape[:2], 0, last)
            u = u[..., 1:].copy()
        for k in range(self.sequences):
            _run(
                network.matrices,
                network.input_weights,
                network.bias,
                network.offset,
                network.activation == "tanh",
                self.state[k],
                self._recent[k],
                self.steps,
                regimes[k],
                u[k],
                weights,
                bias,
                kicks[k],
                skip,
                out[k],
            )


@summing_kernel
def _run(
    matrices: Array,
    input_weights: Array,
    bias: Array,
    offset: Array,
    squash: bool,
    x: Array,
    recent: Array,
    clock: int,
    regimes: Any,
    u: Array,
    loop_weights: Array,
    loop_bias: Array,
    kicks: Array,
    skip: int,
    out: Array,
) -> None:
    nodes, channels, given = len(x), len(offset), u.shape[1]
    z = np.empty(nodes)
    for t in range(len(u)):
        for k in range(len(recent) - 1, channels - 1, -1):
            recent[k] = recent[k - channels]
        for m in range(given):
            recent[m] = u[t, m] - offset[m]
        for m in range(len(loop_bias)):
            fed = loop_bias[m]
            for i in range(nodes):
                fed += loop_weights[i, m] * x[i]
            recent[given + m] = (fed if clock + t else 0.0) - offset[given + m]
        r = regimes[t]
        for i in range(nodes):
            total = bias[r, i]
            for j in range(nodes):
                total += matrices[r, i, j] * x[j]
            for k in range(len(recent)):
                total += input_weights[r, i, k] * recent[k]
            z[i] = total
        for i in range(nodes):
            x[i] = np.tanh(z[i]) if squash else z[i]
            if len(kicks):
                x[i] += kicks[t, i]
            if t >= skip:
                out[t - skip, i] = x[i]
