"""The compiled step loop of delay networks.

History is laid out [source, time, lane], with one sequence per lane and the inputs as extra
sources. It slides: a source's new value takes the place of the next source's oldest. An edge that
looks back `lag` steps can be summed for `lag` steps at once, and those values are contiguous. So
edges fall in tiers that are summed every 8, 4, 2 and 1 steps, each edge as one broadcast and one
vector multiply-add. A tier starts from the sums of the one above. Where the last tier's edges are
many, a panel of rows shares each load of the history. A node's edges are added in one order
whatever the lane count, so a sequence's states do not depend on what runs beside it. Only
once a value is infinite or NaN may a panel's zeros spread NaN to more nodes than a list would.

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
    gather,
    item,
    kept_apart,
    load,
    pieces,
    pointer,
    prefetch,
    scatter,
    spread,
    store,
    transposed,
)
from evorc.reservoirs.tap_kernel import Loop, after_step, before_step
from evorc.reservoirs.vector_math import activation_from, expm1_of_reduced, reduced

_EACH = np.arange(PANEL, dtype=np.uint32)


@inlined
def _product(total: Any, panels: Any, part: int, history: Any, now: int) -> Any:
    """Add a part of a panel times the history to `total`, which has a piece for each lane."""
    as_written()
    weights, columns, starts = panels
    for column in range(item(starts, part), item(starts, part + 1)):
        past = spread(history, now + item(columns, column), 1, total)
        total = fma(past, load(weights, column * PANEL, pieces(1, PANEL)), total)
    return total


@inlined
def _sum_panels(
    panels: Any, shape: Shape, history: Any, now: int, sums: Any, totals: Any, spare: Any
) -> None:
    """Go on from the `sums` of the last pass, four lanes at a time and then singly."""
    as_written()
    (nodes, lanes), (earlier, read, stride) = shape, sums
    for first in range(0, nodes, PANEL):
        part, at, fours = 2 * first // PANEL, read + first * stride, lanes - lanes % 4
        for lane in range(0, fours, 4):
            four = transposed(gather(earlier, at + lane, _EACH, 0, stride, pieces(PANEL, 4)))
            four = _product(four, panels, part, history, now + lane)
            four = four + _product(pieces(4, PANEL), panels, part + 1, history, now + lane)
            scatter(totals, first * lanes + lane, _EACH, 0, lanes, transposed(four))
        for lane in range(fours, lanes):
            apart = _product(pieces(1, PANEL), panels, part + 1, history, now + lane)
            store(spare, 0, spread(earlier, at + lane, stride, pieces(PANEL, 1)))
            own = _product(load(spare, 0, apart), panels, part, history, now + lane)
            store(spare, 0, own + apart)
            for row in range(PANEL):
                totals[(first + row) * lanes + lane] = item(spare, row)


@inlined
def _close_gaps(sums: Any, padded: int, stride: int, lanes: int) -> None:
    """With 2 or 5 lanes, the last pass sums columns that are not worth activating."""
    as_written()
    for i in range(1, padded):
        last = item(sums, i * stride + lanes - 1)
        store(sums, i * lanes, load(sums, i * stride, pieces(1, 4)))
        sums[i * lanes + lanes - 1] = last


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
def _remember(state: Any, first: int, lanes: int, past: Any) -> None:
    """Write the states of a block of nodes to the history."""
    as_written()
    (history, present, now), at = past, first * lanes
    if lanes == 8:
        scatter(history, now, present, first, 1, load(state, at, pieces(BLOCK, 8)))
        return
    if lanes >= 4:
        four = gather(state, at, _EACH, 0, lanes, pieces(BLOCK, 4))
        scatter(history, now, present, first, 1, four)
    # No more than the lanes is stored: what follows them is the next source's past.
    for lane in range(lanes - lanes % 4, lanes):
        one = spread(state, at + lane, lanes, pieces(BLOCK, 1))
        scatter(history, now + lane, present, first, 1, one)


@inlined
def _write_out(state: Any, first: int, shape: Any, rows: Any) -> None:
    """The same for the output, which takes the first `written` lanes."""
    as_written()
    (nodes, lanes), (out, row, length, written) = shape, rows
    for lane in range(0, lanes - 3, 4):  # a constant in the common cases, unlike `written`
        if lane + 4 > written:
            break
        four = gather(state, first * lanes + lane, _EACH, 0, lanes, pieces(BLOCK, 4))
        at = row + lane * length + first
        scatter(out, at, _EACH, 0, length, transposed(four))
        for k in range(4):
            prefetch(out, at + nodes + k * length)
    for lane in range(written - written % 4, written):
        at = row + lane * length + first
        store(out, at, spread(state, first * lanes + lane, lanes, pieces(BLOCK, 1)))
        prefetch(out, at + nodes)


@inlined
def _publish_singly(state: Any, kicks: Array, t: int, shape: Shape, past: Any, rows: Any) -> None:
    """For nodes that are kicked first, or too few for a block."""
    as_written()
    (nodes, lanes), (history, present, now), (out, row, length, written) = shape, past, rows
    for lane in range(lanes):
        for i in range(nodes):
            if lane < len(kicks):
                state[i * lanes + lane] += item(kicks, (lane * kicks.shape[1] + t) * nodes + i)
            value = history[now + item(present, i) + lane] = item(state, i * lanes + lane)
            if lane < written:
                out[row + lane * length + i] = value


@inlined
def _begun(neurons: Any, sums: Any, k: int) -> Any:
    """The first stage of activating the chunk at `k`."""
    _, kinds, _, only_tanh = neurons
    z = load(sums, k, pieces(1, CHUNK))
    return reduced(z + z if only_tanh else (2.0 - load(kinds, k, z)) * z)


@inlined
def _update_in_turns(
    neurons: Any, sums: Any, state: Any, wanted: int, shape: Any, past: Any, rows: Any
) -> None:
    """Activate the sums, and publish the `wanted` nodes, which are all or none.

    A turn begins one chunk, finishes the one before and publishes those before that. None of the
    three waits for another, and writing uses the memory that activating leaves idle.
    """
    as_written()
    (leaks, kinds, size, only_tanh), (nodes, lanes) = neurons, shape
    done = np.int64(0)  # a literal would be compiled apart
    r, power = _begun(neurons, sums, done)
    for k in range(0, size + CHUNK, CHUNK):
        if k < size:
            following = _begun(neurons, sums, k + CHUNK if k + CHUNK < size else k)
            grown, leak = expm1_of_reduced(r, power), load(leaks, k, r)
            if only_tanh:
                value = grown / (grown + 2.0)
            else:
                value = activation_from(grown, load(sums, k, r), load(kinds, k, r))
            store(state, k, fma(leak, value, load(state, k, r) * (1.0 - leak)))
            r, power = following
        while done < wanted:
            # The last block may overlap the one before it.
            first = done if done + BLOCK < nodes else nodes - BLOCK
            if (first + BLOCK) * lanes > k:
                break
            _remember(state, first, lanes, past)
            _write_out(state, first, shape, rows)
            done += BLOCK


@inlined
def _update(
    neurons: Any, sums: Any, state: Any, wanted: int, shape: Shape, past: Any, rows: Any
) -> None:
    """`_update_in_turns`, with a copy of its own for each of the commonest cases."""
    as_written()
    kept_apart()
    (leaks, kinds, size, only_tanh), (nodes, lanes) = neurons, shape
    plain = leaks, kinds, size, np.bool_(True)
    if only_tanh and lanes == 8:
        _update_in_turns(plain, sums, state, wanted, (nodes, np.int64(8)), past, rows)
    elif only_tanh and lanes == 4:
        _update_in_turns(plain, sums, state, wanted, (nodes, np.int64(4)), past, rows)
    else:
        _update_in_turns(neurons, sums, state, wanted, (nodes, lanes), past, rows)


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
    length, lowest = (steps - skip) * nodes, plan.passes[-1]
    fed, padded = feedback.shape[0], feedback.shape[1] - 1
    panels = pointer(plan.panels), pointer(plan.columns), pointer(plan.panel_starts)
    totals = pointer(memory.totals) if plan.panel_starts.size else sums
    size, in_blocks = plan.neurons.shape[1], nodes >= BLOCK and not len(kicks)
    neurons = pointer(plan.neurons[0]), pointer(plan.neurons[1]), size, plan.only_tanh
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
        if plan.panel_starts.size:
            read = lowest.write - lowest.column + (phase & (lowest.steps - 1)) * lanes
            last = sums, read, lowest.write_stride
            _sum_panels(panels, shape, history, now, last, totals, spare)
        elif lowest.write_stride > lanes:
            _close_gaps(sums, lowest.stop - lowest.first, lowest.write_stride, lanes)
        past = history, present, now
        rows_out = pointer(out), (t - skip) * nodes, length, sequences if t >= skip else 0
        _update(neurons, totals, state, nodes * in_blocks, shape, past, rows_out)
        if not in_blocks:
            _publish_singly(state, kicks, t, shape, past, rows_out)
        phase += 1
        if phase == plan.run:
            phase, shift, end, zeros = 0, plan.run * lanes, memory.history.size, pieces(1, BLOCK)
            for k in range(0, end, BLOCK):
                store(history, k, load(history, k + shift, zeros) if k + shift < end else zeros)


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
