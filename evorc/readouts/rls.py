"""Recursive least squares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from evorc.arrays import Array
from evorc.jit import summing_kernel
from evorc.readouts.base import LinearReadout, Rows, Trainer


class RecursiveLeastSquares(Trainer):
    """One pass from P = I/α. It ends at the minimum of Σ (y - x w - b)² + α (|w|² + b²)."""

    kind: str = "rls"
    alpha: float = Field(1e-4, gt=0, description="FORCE uses its gene loop_alpha in its place")

    def fit(self, rows: Rows, params: Mapping[str, Any]) -> LinearReadout:
        root = weights = np.empty(0)
        for states, targets in rows:
            if not root.size:
                root, weights = start(states.shape[1], targets.shape[1], self.alpha)
            _learn(root, weights, np.ascontiguousarray(states), np.ascontiguousarray(targets))
        return as_readout(weights)


def start(nodes: int, outputs: int, alpha: float) -> tuple[Array, Array]:
    """S with S'S = P, and the weights (outputs, nodes + 1), whose last column is the bias."""
    return np.eye(nodes + 1) / np.sqrt(alpha), np.zeros((outputs, nodes + 1))


def as_readout(weights: Array) -> LinearReadout:
    return LinearReadout(weights=weights[:, :-1].T, bias=weights[:, -1])


@summing_kernel
def update(root: Array, weights: Array, x: Array, target: Array) -> None:
    """One step in Potter's square-root form, in which P cannot lose definiteness. x ends in 1."""
    size = len(x)
    projected, gain = np.zeros(size), np.zeros(size)
    variance = 1.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += root[i, j] * x[j]
        projected[i] = total
        variance += total * total
        for j in range(size):
            gain[j] += total * root[i, j]
    for i in range(size):
        shrink = projected[i] / (variance + np.sqrt(variance))
        for j in range(size):
            root[i, j] -= shrink * gain[j]
    for p in range(len(target)):
        error = target[p]
        for j in range(size):
            error -= weights[p, j] * x[j]
        for j in range(size):
            weights[p, j] += error / variance * gain[j]


@summing_kernel
def _learn(root: Array, weights: Array, states: Array, targets: Array) -> None:
    x = np.ones(len(root))
    for t in range(len(states)):
        for i in range(len(x) - 1):
            x[i] = states[t, i]
        update(root, weights, x, targets[t])


@summing_kernel
def learn_in_loop(
    root: Array,
    weights: Array,
    matrix: Array,
    feedback: Array,
    squash: bool,
    drive: Array,
    targets: Array,
    scored: Any,
) -> None:
    """FORCE on one sequence: x[t] = f(W x[t-1] + drive[t] + Wfb y[t-1]), y being its own output."""
    nodes = len(matrix)
    x, z = np.zeros(nodes + 1), np.empty(nodes)
    x[nodes] = 1.0
    for t in range(len(drive)):
        y = np.dot(weights, x)
        for i in range(nodes):
            total = drive[t, i]
            for j in range(nodes):
                total += matrix[i, j] * x[j]
            for p in range(len(y)):
                total += feedback[i, p] * y[p]
            z[i] = total
        for i in range(nodes):
            x[i] = np.tanh(z[i]) if squash else z[i]
        if scored[t]:
            update(root, weights, x, targets[t])
