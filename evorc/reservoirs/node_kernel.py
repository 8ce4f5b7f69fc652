"""The compiled loop of a single node with delayed feedback.

Time is a grid of points. Every integrator here has the form

    x[k] = keep x[k-1] + before f(z at the start of k) + after f(z at the end of k)

and z depends only on values at least one delay old, so f is computed for a run of points at
once, in vectors. Only the linear filter is sequential.
"""

from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices, aligned_zeros
from evorc.jit import bare_kernel, inlined, kernel, summing_kernel
from evorc.reservoirs.detector import Quantiser, quantised
from evorc.reservoirs.simd import fma, item, load, pieces, store, where_less
from evorc.reservoirs.tap_kernel import Loop, after_step, before_step
from evorc.reservoirs.vector_math import saturating_expm1, sin_squared, tanh

NONLINEARITIES = ("asymmetric-sigmoid", "sin2", "mackey-glass", "tanh", "linear")
ASYMMETRIC, SIN2, MACKEY_GLASS, TANH, LINEAR = range(5)
WIDTH = 8


class NodePlan(NamedTuple):
    mask: Array  # (inputs, points and at least WIDTH of padding), input gain included
    ends: Indices  # each virtual node's last point
    read: Indices  # the last points of the nodes that are read
    offsets: Indices  # taps on the history, in points
    strengths: Array
    run: int  # points that can be made at once: the least offset, or a step
    keep: float
    before: float
    after: float
    kind: int
    gain: float
    shape: float  # the phase of sin2, or the exponent of mackey-glass
    state_noise: float
    readout_noise: Array  # the deviation for each node read
    quantiser: Quantiser


class Room(NamedTuple):
    """What `advance` works in. Its vectors straddle no cache lines."""

    drive: Array  # the masked input of a run
    kicks: Array  # the state noise of a step
    push: Array  # what f adds to each point of a run, after WIDTH values that lead up to it
    values: Array  # the channels that are not zero in a step,
    rows: Indices  # and where their masks start


def make_room(plan: NodePlan) -> Room:
    channels, row = plan.mask.shape
    drive, kicks, push = (aligned_zeros(size) for size in (row, row, row + 2 * WIDTH))
    return Room(drive, kicks, push, np.zeros(channels), np.zeros(channels, np.int64))


@inlined
def _nonlinearity(z: Any, kind: int, gain: float, shape: float) -> Any:
    if kind == ASYMMETRIC:
        less = saturating_expm1(0.0 - z)
        return less * -2.5 / (less + 3.0)
    if kind == SIN2:
        return sin_squared(z + shape) * gain
    if kind == TANH:
        return tanh(z)
    if kind == LINEAR:
        return z
    power = z
    for _ in range(int(shape) - 1):
        power = power * z
    # At or beyond the pole, sampled values mean nothing.
    return where_less(-1.0, power, z * gain / (power + 1.0), np.nan)


@inlined
def _push(
    plan: NodePlan, history: Array, at: int, drive: Array, count: int, share: float, push: Array
) -> None:
    """Add `share` of f(z) for `count` points to `push[WIDTH:]`, reading history from `at`."""
    like, kind, gain, shape = pieces(1, 8), plan.kind, plan.gain, plan.shape
    fractional = kind == MACKEY_GLASS and shape != int(shape)
    nearest, strength = at - item(plan.offsets, 0), item(plan.strengths, 0)
    for k in range(0, count, WIDTH):
        z = fma(strength, load(history, nearest + k, like), load(drive, k, like))
        for tap in range(1, len(plan.offsets)):
            z = fma(
                item(plan.strengths, tap), load(history, at + k - item(plan.offsets, tap), like), z
            )
        if fractional:
            spare = len(push) - WIDTH
            store(push, spare, z)
            for lane in range(spare, len(push)):
                push[lane] = gain * push[lane] / (1.0 + push[lane] ** shape)
            response = load(push, spare, like)
        else:
            response = _nonlinearity(z, kind, gain, shape)
        store(push, WIDTH + k, fma(share, response, load(push, WIDTH + k, like)))


@inlined
def _filter(keep: float, push: Array, history: Array, at: int, count: int) -> None:
    """x[k] = keep x[k-1] + push[WIDTH + k], from `at` on. `push` starts with zeros.

    Four points are made at once, each from the one four before it and the pushes since.
    """
    like, whole = pieces(1, 4), count - count % 4
    push[WIDTH - 1] = item(history, at - 1)
    x, keep_four = load(push, WIDTH - 4, like), keep * keep * keep * keep
    for k in range(WIDTH, WIDTH + whole, 4):
        since = fma(keep, load(push, k - 3, like), load(push, k - 2, like))
        since = fma(keep, fma(keep, since, load(push, k - 1, like)), load(push, k, like))
        x = fma(keep_four, x, since)
        store(history, at + k - WIDTH, x)
    for k in range(whole, count):
        history[at + k] = keep * item(history, at + k - 1) + item(push, WIDTH + k)


@summing_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@bare_kernel
def advance(
    plan: NodePlan,
    room: Room,
    history: Array,
    depth: int,
    seen: Array,
    clock: int,
    u: Array,
    loop_weights: Array,
    loop_bias: Array,
    normals: Array,
    skip: int,
    out: Array,
) -> None:
    """Run one sequence on from step `clock`. `seen` holds the last states as they were read.

    `loop_weights` is (channels, nodes read). `normals` is (steps, nodes + nodes read), for the
    state noise and then the readout's; it is empty without noise.
    """
    points, given = plan.ends[-1] + 1, u.shape[1]
    capacity = (len(history) - depth - WIDTH) // points
    like, run = pieces(1, 8), plan.run
    drive, kicks, push, values, rows = room
    for t in range(len(u)):
        phase = (clock + t) % capacity
        if phase == 0:
            for k in range(depth):
                history[k] = item(history, k + capacity * points)
        now = depth + phase * points
        active = 0
        for m in range(len(plan.mask)):
            if m < given:
                value = u[t, m]
            else:
                value = _dot(loop_weights[m - given], seen) + loop_bias[m - given]
            if value != 0 and (m < given or clock + t > 0):
                values[active], rows[active] = value, m * len(drive)
                active += 1
        if plan.state_noise:
            for i in range(len(plan.ends)):
                kicks[plan.ends[i]] = normals[t, i] * plan.state_noise

        for first in range(0, points, run):
            count, at = run if first + run < points else points - first, now + first
            for k in range(0, count, WIDTH):
                total = like
                for m in range(active):
                    mask = load(plan.mask, item(rows, m) + first + k, like)
                    total = fma(item(values, m), mask, total)
                store(drive, k, total)
                store(push, WIDTH + k, load(kicks, first + k, like) if plan.state_noise else like)
            for back in range(1 + (plan.before != 0)):
                share = plan.before if back else plan.after
                _push(plan, history, at - back, drive, count, share, push)
            _filter(plan.keep, push, history, at, count)

        for i in range(len(seen)):
            seen[i] = item(history, now + item(plan.read, i))
        if normals.size:
            own, deviations = normals[t, len(plan.ends) :], plan.readout_noise
            for i in range(len(seen)):
                seen[i] += own[i] * deviations[i]
        low, spacing, levels = plan.quantiser
        for i in range(len(low)):
            seen[i] = quantised(seen[i], low[i], spacing[i], levels)
        if t >= skip:
            for i in range(len(seen)):
                out[t - skip, i] = seen[i]


@kernel
def run_within(
    loop: Loop, plan: NodePlan, room: Room, history: Array, depth: int, seen: Array, clock: int
) -> None:
    """For one sequence without noise."""
    weights, none, quiet = np.empty((0, len(seen))), np.empty(0), np.empty((0, 0))
    u, out, skip = loop.drive[0], loop.states[0], np.int64(0)
    for t in range(loop.out.shape[1]):
        before_step(loop, t)
        advance(plan, room, history, depth, seen, clock + t, u, weights, none, quiet, skip, out)
        after_step(loop, t)
