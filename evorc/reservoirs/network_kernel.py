"""The compiled step loop of delay networks.

History is laid out [source, time, lane], with one sequence per lane and the inputs as extra
sources. It slides: a source's new value takes the place of the next source's oldest. An edge that
looks back `lag` steps can be summed for `lag` steps at once, and those values are contiguous. So
edges fall in tiers that are summed every 8, 4, 2 and 1 steps, each edge as one broadcast and one
vector multiply-add. A tier starts from the sums of the one above. A node's edges are added in one
order whatever the lane count, so a sequence's states do not depend on what runs beside it.

The lane count is no part of any type, so that one compilation serves every batch.
"""

from typing import Any

import numpy as np

from evorc.arrays import Array
from evorc.jit import bare_kernel, inlined
from evorc.reservoirs.network_pass import sum_pass
from evorc.reservoirs.network_plan import BLOCK, CHUNK, PANEL, Memory, NetworkPlan, Shape
from evorc.reservoirs.simd import (
    as_written,
    fma,
    item,
    load,
    pieces,
    pointer,
    prefetch,
    spread,
    store,
)
from evorc.reservoirs.tap_kernel import Loop, after_step, before_step
from evorc.reservoirs.vector_math import activate, tanh

_HALF = PANEL // 2


@inlined
def _product(
    total: Any, like: Any, panels: Any, at: int, state: Any, shape: Shape, lane: int
) -> Any:
    """A panel times the state: a piece of `total` for each lane, with the rows of `like` in it."""
    as_written()
    for j in range(shape.nodes):
        column = load(panels, at + j * PANEL, like)
        total = fma(spread(state, j * shape.lanes + lane, 1, total), column, total)
    return total


@inlined
def _sum_dense(panels: Any, state: Any, shape: Shape, sums: Any, spare: Any) -> None:
    """Add the undelayed edges as a matrix product, four lanes at a time and then singly."""
    as_written()
    nodes, lanes = shape
    whole, half, across = pieces(1, PANEL), pieces(1, _HALF), pieces(4, 1)
    for first in range(0, nodes, PANEL):
        panel, rows, fours = first * nodes, min(PANEL, nodes - first), lanes - lanes % 4
        for lane in range(0, fours, 4):
            if rows > _HALF:
                store(
                    spare, 0, _product(pieces(4, PANEL), whole, panels, panel, state, shape, lane)
                )
            else:
                store(spare, 0, _product(pieces(4, _HALF), half, panels, panel, state, shape, lane))
            for row in range(rows):
                at = (first + row) * lanes + lane
                products = spread(spare, row, PANEL if rows > _HALF else _HALF, across)
                store(sums, at, load(sums, at, across) + products)
        for lane in range(fours, lanes):
            store(spare, 0, _product(whole, whole, panels, panel, state, shape, lane))
            for row in range(rows):
                sums[(first + row) * lanes + lane] += spare[row]


@inlined
def _close_gaps(sums: Any, padded: int, stride: int, lanes: int) -> None:
    """With 2 or 5 lanes, the last pass sums columns that are not worth activating."""
    as_written()
    for i in range(1, padded):
        last = item(sums, i * stride + lanes - 1)
        store(sums, i * lanes, load(sums, i * stride, pieces(1, 4)))
        sums[i * lanes + lanes - 1] = last


@inlined
def _update(neurons: Any, size: int, only_tanh: bool, sums: Any, state: Any, coming: Any) -> None:
    """Activate the sums. Memory is idle meanwhile, so fetch the `coming` rows of the output."""
    as_written()
    like, (out, ahead, length, written, pace) = pieces(1, CHUNK), coming
    for k in range(0, size, CHUNK):
        for lane in range(written):
            prefetch(out, ahead + lane * length)
        ahead += pace
        z, leak = load(sums, k, like), load(neurons, k, like)
        value = tanh(z) if only_tanh else activate(z, load(neurons, size + k, like))
        store(state, k, fma(leak, value, load(state, k, like) * (1.0 - leak)))


@inlined
def _fed_back(feedback: Any, state: Any, shape: Shape, lane: int, spare: Any, padded: int) -> float:
    as_written()
    total, lanes = pieces(BLOCK, 1), shape.lanes
    for i in range(0, padded, BLOCK):
        last = spread(state, i * lanes + lane, lanes, total)
        total = fma(load(feedback, i, total), last, total)
    store(spare, 0, total)
    value = item(feedback, padded)
    for k in range(BLOCK):
        value += item(spare, k)
    return value


@inlined
def _remember(state: Any, shape: Shape, history: Any, present: Any, now: int) -> None:
    """Store no more than the lanes: what follows them is the next source's past."""
    as_written()
    nodes, lanes = shape
    if lanes == 8:
        for i in range(nodes):
            store(history, now + item(present, i), load(state, i * lanes, pieces(1, 8)))
        return
    if lanes >= 4:
        for i in range(nodes):
            store(history, now + item(present, i), load(state, i * lanes, pieces(1, 4)))
    for lane in range(lanes & 4, lanes):
        for i in range(nodes):
            history[now + item(present, i) + lane] = item(state, i * lanes + lane)


@inlined
def _give_out(state: Any, shape: Shape, lane: int, out: Any, row: int) -> None:
    as_written()
    nodes, lanes = shape
    for i in range(0, nodes - 3, 4):
        store(out, row + i, spread(state, i * lanes + lane, lanes, pieces(4, 1)))
    for i in range(nodes - nodes % 4, nodes):
        out[row + i] = item(state, i * lanes + lane)


@bare_kernel
def advance(
    plan: NetworkPlan,
    memory: Memory,
    age: int,
    at_rest: bool,
    u: Array,
    feedback: Array,
    kicks: Array,
    skip: int,
    out: Array,
) -> None:
    """Run on, `age` steps after the memory was laid out; see `Stream.loop` for the rest.

    `kicks` is empty, or holds what `Stream.drive_kicked` adds.
    """
    as_written()
    history, state = pointer(memory.history), pointer(memory.state)
    sums, spare = pointer(memory.sums), pointer(memory.spare)
    lists = pointer(plan.order), pointer(plan.starts)
    edges = *lists, pointer(plan.offsets), pointer(plan.weights), pointer(plan.bias)
    shape, present, phase = plan.shape, pointer(plan.present), age % plan.run
    (nodes, lanes), (sequences, steps, given) = shape, u.shape
    length, pace, lowest = (steps - skip) * nodes, CHUNK // lanes, plan.passes[-1]
    fed, padded = feedback.shape[0], feedback.shape[1] - 1
    for t in range(steps):
        now = phase * lanes
        for m in range(given + fed):
            for lane in range(lanes):
                value = 0.0
                if lane < sequences and m < given:
                    value = item(pointer(u), (lane * steps + t) * given + m)
                elif lane < sequences and (t > 0 or not at_rest):
                    readout = pointer(feedback[m - given])
                    value = _fed_back(readout, state, shape, lane, spare, padded)
                history[now + item(present, nodes + m) + lane] = value
        for number in range(plan.passes.size):
            visit = plan.passes[number]
            if phase & (visit.steps - 1) == 0:
                read = visit.read + (phase & (visit.read_steps - 1)) * lanes
                places = read, visit.read_stride, visit.write, visit.write_stride
                rows = visit.first, visit.stop, *places
                sum_pass(visit.width, edges, history, now + visit.column, sums, rows)
        if lowest.write_stride > lanes:
            _close_gaps(sums, lowest.stop - lowest.first, lowest.write_stride, lanes)
        if plan.panels.size:
            _sum_dense(pointer(plan.panels), state, shape, sums, spare)
        row, written = (t - skip) * nodes, sequences if t >= skip else 0
        coming = pointer(out), row, length, written, pace
        _update(pointer(plan.neurons), memory.state.size, plan.only_tanh, sums, state, coming)
        for lane in range(len(kicks)):
            for i in range(nodes):
                state[i * lanes + lane] += item(kicks, (lane * steps + t) * nodes + i)
        _remember(state, shape, history, present, now)
        for lane in range(written):
            _give_out(state, shape, lane, pointer(out), row + lane * length)
        phase += 1
        if phase == plan.run:
            phase, shift, size = 0, plan.run * lanes, memory.history.size
            for k in range(size):
                history[k] = item(history, k + shift) if k + shift < size else 0.0


@bare_kernel
def run_within(
    loop: Loop, plan: NetworkPlan, memory: Memory, age: int, no_feedback: Array, no_kicks: Array
) -> None:
    # Literal arguments would make numba compile `advance` anew.
    skip, at_rest = np.int64(0), np.bool_(False)
    for t in range(loop.out.shape[1]):
        before_step(loop, t)
        advance(
            plan, memory, age + t, at_rest, loop.drive, no_feedback, no_kicks, skip, loop.states
        )
        after_step(loop, t)
