"""The compiled loop of delay-sensitive BCM plasticity (Iacob & Dambre 2024, eq. 5 and 6)."""

import math

import numpy as np

from evorc.arrays import Array, Indices
from evorc.jit import summing_kernel
from evorc.reservoirs.network_plan import SIGMOID, TANH
from evorc.reservoirs.simd import item

_RUN = 32  # steps between moves of the kept history


@summing_kernel
def adapt(
    starts: Indices,
    sources: Indices,
    lags: Indices,
    weights: Array,
    rates: Array,
    bias: Array,
    leak: Array,
    kinds: Indices,
    y0: Array,
    window: int,
    decay: float,
    washout: int,
    u: Array,
) -> None:
    """Run one sequence from rest and change `weights`, a row-sorted edge list, in place.

    Weights differ from step to step, so sequences cannot share vector lanes.
    """
    nodes, inputs = len(bias), u.shape[1]
    row = nodes + inputs
    depth = max(window, lags.max() if len(lags) else 1)
    history = np.zeros((depth + _RUN) * row)
    offsets = (sources - lags * row).astype(np.int32)
    arrived = np.empty(row)
    for t in range(len(u)):
        if t % _RUN == 0:
            for k in range(depth * row):
                history[k] = item(history, k + _RUN * row)
        now = (depth + t % _RUN) * row
        for m in range(inputs):
            history[now + nodes + m] = u[t, m]
        for i in range(nodes):
            first, count = starts[i], starts[i + 1] - starts[i]
            z = 0.0
            for k in range(count):
                arrived[k] = item(history, now + item(offsets, first + k))
                z += item(weights, first + k) * arrived[k]
            z += bias[i]
            if kinds[i] == TANH:
                z = math.tanh(z)
            elif kinds[i] == SIGMOID:
                z = 1.0 / (1.0 + math.exp(-z))
            x = (1.0 - leak[i]) * history[now - row + i] + leak[i] * z
            history[now + i] = x
            if t < washout:
                continue
            recent = 0.0
            for back in range(window):
                recent += item(history, now + i - back * row)
            drive = x * (x - (recent / (window * y0[i])) ** 2)
            for k in range(count):
                change = drive * arrived[k] - decay * item(weights, first + k)
                weights[np.uint64(first + k)] += item(rates, first + k) * change
