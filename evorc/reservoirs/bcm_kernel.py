"""The compiled loop of delay-sensitive BCM plasticity (Iacob & Dambre 2024, eq. 5 and 6).

Weights change from step to step, so sequences cannot share vector lanes. Eight neurons do: a
panel's edges are laid out [edge, neuron], padded with weights that are and stay zero.
"""

from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.jit import kernel
from evorc.reservoirs.simd import fma, item, load, store, zeros
from evorc.reservoirs.vector_math import activate

PANEL = 8
_RUN = 64  # steps between moves of the kept history


class Panels(NamedTuple):
    starts: Indices  # each panel's first edge
    offsets: Any  # where each edge reads, relative to the present
    weights: Array
    rates: Array
    neurons: Array  # rows: bias, leak, activation, 1 / (window y0)
    row: int  # values in one step of history
    depth: int  # steps of history kept


def make_panels(
    weights: Array, lags: Indices, rates: Array, neurons: Array, window: int
) -> tuple[Panels, Indices]:
    """Panels for (nodes, nodes + inputs) arrays, and the place of each nonzero weight in them."""
    nodes, sources = weights.shape
    padded = -(-nodes // PANEL) * PANEL
    row = padded + sources - nodes
    target, source = edges = np.nonzero(weights)
    counts = np.bincount(target, minlength=padded)
    starts = PANEL * np.r_[0, np.cumsum(counts.reshape(-1, PANEL).max(axis=1))]
    rank = np.arange(len(target)) - (np.cumsum(counts) - counts)[target]
    places = starts[target // PANEL] + PANEL * rank + target % PANEL
    offsets, (values, learning) = np.zeros(starts[-1], np.int32), np.zeros((2, starts[-1]))
    offsets[places] = source + (padded - nodes) * (source >= nodes) - lags[edges] * row
    values[places], learning[places] = weights[edges], rates[edges]
    depth = int(np.max(lags[edges], initial=window))
    neurons = np.pad(neurons, ((0, 0), (0, padded - nodes)))
    return Panels(starts, offsets, values, learning, neurons, row, depth), places


@kernel
def adapt(panels: Panels, window: int, decay: float, washout: int, u: Array) -> None:
    """Run one sequence from rest, and change the weights in place."""
    starts, offsets, weights, rates, neurons, row, depth = panels
    padded, like = neurons.shape[1], zeros((0,), 8)
    history, recent = np.zeros((depth + _RUN) * row), np.zeros(padded)
    arrived, net = np.empty(len(weights)), np.empty(padded)
    for t in range(len(u)):
        if t % _RUN == 0:
            for k in range(depth * row):
                history[k] = item(history, k + _RUN * row)
        now = (depth + t % _RUN) * row
        for m in range(u.shape[1]):
            history[now + padded + m] = u[t, m]
        for edge in range(len(arrived)):
            arrived[edge] = item(history, now + item(offsets, edge))
        for i in range(0, padded, PANEL):
            z = load(neurons, i, like)
            for edge in range(starts[i // PANEL], starts[i // PANEL + 1], PANEL):
                z = fma(load(weights, edge, like), load(arrived, edge, like), z)
            store(net, i, z)
        for i in range(0, padded, PANEL):
            leak, kind = load(neurons, padded + i, like), load(neurons, 2 * padded + i, like)
            last = load(history, now - row + i, like)
            x = fma(leak, activate(load(net, i, like), kind), (1.0 - leak) * last)
            store(history, now + i, x)
            total = load(recent, i, like) + (x - load(history, now - window * row + i, like))
            store(recent, i, total)
            relative = total * load(neurons, 3 * padded + i, like)
            store(net, i, x * (x - relative * relative))
        for i in range(0, padded * (t >= washout), PANEL):
            drive = load(net, i, like)
            for edge in range(starts[i // PANEL], starts[i // PANEL + 1], PANEL):
                weight = load(weights, edge, like)
                change = fma(drive, load(arrived, edge, like), weight * -decay)
                store(weights, edge, fma(load(rates, edge, like), change, weight))
