"""aFORCE's extended Kalman filter, which trains input weights and state feedback.

The network is x[t] = f(W x[t-1] + Win (ū[t] - K x[t-1])), and the filter's state is
[x, Win[chosen, :], K[:, chosen]]. The parameters only drift, so the Jacobian is [[A, B], [0, I]]
with a sparse B. Applying it by blocks costs nodes² × size, in place of size³.
"""

from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices, aligned_zeros, kernel_ready
from evorc.errors import Diverged
from evorc.jit import inlined, summing_kernel
from evorc.reservoirs.simd import fma, item, load, pieces, store

_WIDTH = 8


class Noise(NamedTuple):
    """Variances. The first two are added at every step."""

    state: float
    parameter: float
    measurement: float
    prior: float


class Filter:
    """Output p is measured as the sum of nodes p, p + outputs, ...: all ones for one output."""

    def __init__(
        self, matrix: Array, input_weights: Array, chosen: Indices, squash: bool, noise: Noise
    ) -> None:
        self.matrix, self.chosen, self.squash, self.noise = matrix, chosen, squash, noise
        self.input_weights = input_weights.copy()
        self.gain = np.zeros(input_weights.T.shape)
        nodes, channels = input_weights.shape
        size = nodes + 2 * len(chosen) * channels
        self._room = _Room(
            covariance=_rows(size, size),
            top=_rows(nodes, size),
            turned=_rows(size, nodes),
            corner=_rows(nodes, nodes),
            through=_rows(channels, size),
            cross=_rows(1, size)[0],
            x=np.zeros(nodes),
            last=np.zeros(nodes),
            slope=np.ones(nodes),
            net=np.zeros(channels),
        )
        self.covariance = self._room.covariance[:, :size]
        np.fill_diagonal(self.covariance, noise.prior)

    def learn(self, u: Array, targets: Array, scored: Any) -> None:
        """Filter one sequence from rest. Steps that are not `scored` only move the state."""
        network = _Network(kernel_ready(self.matrix), self.input_weights, self.gain, self.chosen)
        self._room.x[:] = 0
        sequence = kernel_ready(u), kernel_ready(targets), scored
        healthy = _learn(network, self.squash, self.noise, self._room, *sequence)
        total = self.covariance.sum() + self.input_weights.sum() + self.gain.sum()
        if not (healthy and np.isfinite(total)):
            raise Diverged("the Kalman filter diverged")

    def closed_loop(self) -> Array:
        return self.matrix - self.input_weights @ self.gain


class _Network(NamedTuple):
    matrix: Array
    weights: Array
    gain: Array
    chosen: Indices


class _Room(NamedTuple):
    """The filter's arrays. Rows are padded with zeros to whole vectors."""

    covariance: Array
    top: Array  # [A B] P
    turned: Array  # its transpose
    corner: Array  # [A B] P [A B]'
    through: Array  # for each channel, what K x does to a row
    cross: Array  # P h
    x: Array
    last: Array
    slope: Array  # f'
    net: Array  # ū - K x


def _rows(count: int, length: int) -> Array:
    padded = -(-length // _WIDTH) * _WIDTH
    return aligned_zeros(count * padded).reshape(count, padded)


@summing_kernel
def _apply_jacobian(network: _Network, room: _Room, rows: Array, out: Array) -> None:
    """out = [A B] @ rows."""
    matrix, weights, gain, chosen = network
    (nodes, channels), columns = weights.shape, rows.shape[1]
    through, like = room.through, pieces(1, 8)
    np.dot(matrix, rows[:nodes], out)
    for m in range(channels):
        first_gain = nodes + len(chosen) * channels + m
        for k in range(0, columns, _WIDTH):
            of_state = of_gain = like
            for j in range(nodes):
                row = load(rows, j * columns + k, like)
                of_state = fma(item(gain, m * nodes + j), row, of_state)
            for g in range(len(chosen)):
                row = load(rows, (first_gain + g * channels) * columns + k, like)
                of_gain = fma(item(room.last, item(chosen, g)), row, of_gain)
            store(through, m * columns + k, of_state + of_gain)
    for g in range(len(chosen)):
        for m in range(channels):
            of_weight = (nodes + g * channels + m) * columns
            _add(out, chosen[g] * columns, room.net[m], rows, of_weight, columns)
    for i in range(nodes):
        for k in range(0, columns, _WIDTH):
            total = load(out, i * columns + k, like)
            for m in range(channels):
                fed_back = load(through, m * columns + k, like)
                total = fma(-item(weights, i * channels + m), fed_back, total)
            store(out, i * columns + k, total * item(room.slope, i))


@inlined
def _add(target: Array, at: int, share: float, source: Array, first: int, count: int) -> None:
    """Add `share` of one row to another. Both are given by their flat places."""
    like = pieces(1, 8)
    for k in range(0, count, _WIDTH):
        total = fma(share, load(source, first + k, like), load(target, at + k, like))
        store(target, at + k, total)


@summing_kernel
def _learn(
    network: _Network,
    squash: bool,
    noise: Noise,
    room: _Room,
    u: Array,
    targets: Array,
    scored: Any,
) -> bool:
    matrix, weights, gain, chosen = network
    covariance, top, turned, corner, _, cross, x, last, slope, net = room
    (nodes, channels), (size, columns), outputs = weights.shape, covariance.shape, targets.shape[1]
    for t in range(len(u)):
        for i in range(nodes):
            last[i] = x[i]
        for m in range(channels):
            total = u[t, m]
            for j in range(nodes):
                total -= gain[m, j] * last[j]
            net[m] = total
        for i in range(nodes):
            total = 0.0
            for j in range(nodes):
                total += matrix[i, j] * last[j]
            for m in range(channels):
                total += weights[i, m] * net[m]
            x[i] = np.tanh(total) if squash else total
            slope[i] = 1 - x[i] * x[i] if squash else 1.0
        if not scored[t]:
            continue
        if t == 0 or not scored[t - 1]:
            # Nothing was tracked up to here, so the state is known apart from the parameters.
            for i in range(nodes):
                for k in range(size):
                    covariance[i, k] = covariance[k, i] = noise.measurement * (i == k)

        _apply_jacobian(network, room, covariance, top)
        for k in range(size):
            for i in range(nodes):
                turned[k, i] = covariance[k, i] = top[i, k]
        _apply_jacobian(network, room, turned, corner)
        for i in range(nodes):
            for k in range(columns):
                covariance[i, k] = top[i, k]
            for k in range(nodes):
                covariance[i, k] = (corner[i, k] + corner[k, i]) / 2
        # Subtracting in the update can cost a few roundings; the relative term restores them.
        for k in range(size):
            covariance[k, k] *= 1 + 1e-13
            covariance[k, k] += noise.state if k < nodes else noise.parameter

        for p in range(outputs):
            error, variance = targets[t, p], noise.measurement
            for k in range(columns):
                cross[k] = 0.0
            for i in range(p, nodes, outputs):
                error -= x[i]
                _add(cross, np.int64(0), 1.0, covariance, i * columns, columns)
            for i in range(p, nodes, outputs):
                variance += cross[i]
            if not (0 < variance < 1e100 and abs(error) < 1e9):
                return False
            # An outer product of one vector keeps the covariance exactly symmetric.
            root = np.sqrt(variance)
            for k in range(columns):
                cross[k] /= root
            for j in range(size):
                _add(covariance, j * columns, -cross[j], cross, np.int64(0), columns)
            for i in range(nodes):
                x[i] += cross[i] * error / root
            for g in range(len(chosen)):
                for m in range(channels):
                    of_weight = nodes + g * channels + m
                    weights[chosen[g], m] += cross[of_weight] * error / root
                    gain[m, chosen[g]] += cross[of_weight + len(chosen) * channels] * error / root
    return True
