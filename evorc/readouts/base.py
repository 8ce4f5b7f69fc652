"""Trained readouts, and the settings that choose how to train one."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from evorc.arrays import Array, all_finite, frozen
from evorc.errors import Diverged, InputError
from evorc.jit import summing_kernel
from evorc.settings import Settings
from evorc.wording import counted

#: Blocks of (states, targets). It can be read more than once, and a block lasts until the next.
Rows = Iterable[tuple[Array, Array]]


class Readout:
    outputs: int

    def predict(self, states: Array, u: Array) -> Array:
        """Outputs for states (..., nodes), which the inputs u (..., inputs) produced.

        A row's result does not depend on the other rows, down to the last bit.
        """
        raise NotImplementedError

    def arguments(self) -> dict[str, Any]:
        raise NotImplementedError


class LinearReadout(Readout):
    """y = x @ weights + bias."""

    def __init__(self, *, weights: Array, bias: Array) -> None:
        if not (all_finite(np.asarray(weights)) and all_finite(np.asarray(bias))):
            raise Diverged("the readout's weights overflowed")
        self.bias = frozen("bias", bias).reshape(-1)
        self.outputs = len(self.bias)
        self.weights = frozen("weights", weights, (len(weights), self.outputs))
        self._by_output = self.weights.T.copy()

    def predict(self, states: Array, u: Array | None = None) -> Array:
        if states.shape[-1] != len(self.weights):
            raise InputError(
                f"Expected {counted(len(self.weights), 'state')}, not {states.shape[-1]}."
            )
        rows = np.ascontiguousarray(states).reshape(math.prod(states.shape[:-1]), len(self.weights))
        out = np.empty((len(rows), self.outputs))
        _row_products(rows, self._by_output, self.bias, out)
        return out.reshape(*states.shape[:-1], self.outputs)

    def arguments(self) -> dict[str, Any]:
        return {"weights": self.weights, "bias": self.bias}


class SwitchedReadout(Readout):
    """One readout for each regime; input 0 says which applies."""

    def __init__(self, *, parts: list[Readout]) -> None:
        self.parts, self.outputs = parts, parts[0].outputs

    def predict(self, states: Array, u: Array) -> Array:
        out = np.empty((*states.shape[:-1], self.outputs))
        for regime, part in enumerate(self.parts):
            rows = u[..., 0] == regime
            out[rows] = part.predict(states[rows], u[rows])
        return out

    def arguments(self) -> dict[str, Any]:
        return {"parts": self.parts}


class Trainer(Settings):
    """The [readout] table of a study."""

    kind: str

    def genes(self) -> set[str]:
        """The genes that `fit` reads, if the search space has them."""
        return set()

    def memory(self, nodes: int, rows: int) -> int:
        """Bytes that fitting needs. Raises `InputError` for a size past the limit."""
        return 24 * nodes * nodes

    def fit(self, rows: Rows, params: Mapping[str, Any]) -> Readout:
        raise NotImplementedError


@summing_kernel
def _row_products(rows: Array, weights: Array, bias: Array, out: Array) -> None:
    # BLAS sums in an order that depends on the row count, so pieces would differ from the whole.
    for t in range(len(rows)):
        for p in range(len(bias)):
            total = 0.0
            for i in range(rows.shape[1]):
                total += rows[t, i] * weights[p, i]
            out[t, p] = total + bias[p]
