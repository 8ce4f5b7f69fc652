"""The compiled passes over a circuit: its values, their adjoint, and their sensitivities.

In each step every unit in turn takes f(Σ weight × an earlier value). Values lie as (steps, units,
LANES), so an edge's source is a fixed number of places `back` from its target. Each lane holds
another sequence, and may have weights of its own. Only nonlinear units store their slopes.
"""

import math
from typing import Any, NamedTuple

from evorc.arrays import Array, Indices
from evorc.jit import bare_kernel, inlined, whole_power
from evorc.reservoirs.simd import (
    as_written,
    fma,
    item,
    load,
    pieces,
    pointer,
    prefetch,
    store,
    where_less,
)
from evorc.reservoirs.vector_math import saturating_expm1, sin_squared, tanh

LANES = 8
#: The parameters whose sensitivities are carried along at once.
BLOCK = 32
#: The steps whose share of an edge's gradient is summed in registers.
STRIDE = 8
FUNCTIONS = ("linear", "tanh", "sigmoid", "asymmetric-sigmoid", "sin2", "clip", "mackey-glass")
LINEAR, TANH, SIGMOID, ASYMMETRIC, SIN2, CLIP, MACKEY_GLASS = range(7)


class Units(NamedTuple):
    function: Indices
    shape: Array  # (units, 2): the ends of a clip, or first the exponent of mackey-glass
    given: Indices  # the step up to which a unit keeps the values that it was given


class Edges(NamedTuple):
    """Sorted by their targets. Turned round, they carry the adjoint, and `back` is negative."""

    first: Indices  # each unit's first edge, and then the count of all
    back: Indices
    weights: Array  # (edges, LANES), or (edges, 1) if the lanes share them


class Squares(NamedTuple):
    """The loss Σ gain × count × (value - centre)² over units, steps and lanes."""

    gain: Array
    centre: Array
    counts: Array  # (steps, LANES)


class Pushes(NamedTuple):
    """What a block of parameters does directly: each entry is one's effect on one edge's weight."""

    target: Indices
    back: Indices
    parameter: Indices  # counted within the block
    slope: Array


@inlined
def _response(z: Any, function: int, low: float, high: float) -> tuple[Any, Any]:
    """f(z) and its slope."""
    one = pieces(1, 8) + 1.0
    if function == TANH:
        value = tanh(z)
        return value, 1.0 - value * value
    if function == SIGMOID:
        value = 1.0 / (saturating_expm1(0.0 - z) + 2.0)
        return value, value - value * value
    if function == ASYMMETRIC:
        less = saturating_expm1(0.0 - z)
        return less * -2.5 / (less + 3.0), (less + 1.0) * 7.5 / ((less + 3.0) * (less + 3.0))
    if function == SIN2:
        return sin_squared(z), sin_squared(z + math.pi / 4) * 2.0 - 1.0
    if function == CLIP:
        value = where_less(z, low, low, where_less(high, z, high, z))
        return value, where_less(z, low, 0.0, where_less(high, z, 0.0, one))
    return z, one


@inlined
def _mackey_glass(values: Any, slopes: Any, at: int, exponent: float) -> None:
    for lane in range(at, at + LANES):
        z = values[lane]
        power = whole_power(z, int(exponent)) if exponent == int(exponent) else z**exponent
        values[lane] = z / (1 + power) if power > -1 else math.nan
        slopes[lane] = (1 + (1 - exponent) * power) / ((1 + power) * (1 + power))


@inlined
def _add_edge(edges: Edges, edge: int, shared: bool, values: Array, at: Any, total: Any) -> Any:
    source = load(values, (at[0] - item(edges.back, edge) * LANES) & at[1], total)
    if shared:
        return fma(item(edges.weights, edge), source, total)
    return fma(load(edges.weights, edge * LANES, total), source, total)


@inlined
def _sum_of(edges: Edges, unit: int, shared: bool, values: Array, at: Any) -> Any:
    edge, last = item(edges.first, unit), item(edges.first, unit + 1)
    a = b = c = d = pieces(1, 8)  # four sums, so that none waits for the one before
    while edge + 4 <= last:
        a = _add_edge(edges, edge, shared, values, at, a)
        b = _add_edge(edges, edge + 1, shared, values, at, b)
        c = _add_edge(edges, edge + 2, shared, values, at, c)
        d = _add_edge(edges, edge + 3, shared, values, at, d)
        edge += 4
    while edge < last:
        a = _add_edge(edges, edge, shared, values, at, a)
        edge += 1
    return (a + b) + (c + d)


@inlined
def _summed(edges: Edges, unit: int, values: Array, place: int, wrap: int) -> Any:
    """What the edges bring to `unit`. `wrap` masks places in a ring, or is -1."""
    as_written()
    at = place * LANES, wrap * LANES
    if edges.weights.shape[1] == 1:  # outside the loop, where LLVM would leave it
        return _sum_of(edges, unit, True, values, at)
    return _sum_of(edges, unit, False, values, at)


@bare_kernel
def forward(
    units: Units, edges: Edges, start: int, stop: int, values: Array, slopes: Array, first: int
) -> None:
    """Fill in `values` and `slopes` from step `start` to `stop`, from unit `first` on."""
    as_written()
    count = len(units.function)
    for t in range(start, stop):
        for unit in range(first, count):
            if t < item(units.given, unit):
                continue
            place, function = t * count + unit, item(units.function, unit)
            total = _summed(edges, unit, values, place, -1)
            if function == LINEAR:
                store(values, place * LANES, total)
                continue
            low, high = item(units.shape, 2 * unit), item(units.shape, 2 * unit + 1)
            value, slope = _response(total, function, low, high)
            store(values, place * LANES, value)
            store(slopes, place * LANES, slope)
            if function == MACKEY_GLASS:
                _mackey_glass(pointer(values), pointer(slopes), place * LANES, low)


@bare_kernel
def gather_rows(
    values: Array, units: Indices, origin: Array, counts: Array, first: int, rows: Array
) -> None:
    """Fill `rows` (units, steps, LANES) from step `first` on, less `origin` and times `counts`."""
    count, steps, like = values.shape[1], len(counts), pieces(1, 8)
    for t in range(steps):
        counted = load(counts, t * LANES, like)
        for k in range(len(units)):
            value = load(values, ((first + t) * count + item(units, k)) * LANES, like)
            store(rows, (k * steps + t) * LANES, (value - item(origin, k)) * counted)


@inlined
def _four(array: Array, place: int, step: int, wrap: int) -> tuple[Any, Any, Any, Any]:
    return (
        load(array, (place & wrap) * LANES, pieces(1, 8)),
        load(array, ((place + step) & wrap) * LANES, pieces(1, 8)),
        load(array, ((place + 2 * step) & wrap) * LANES, pieces(1, 8)),
        load(array, ((place + 3 * step) & wrap) * LANES, pieces(1, 8)),
    )


@inlined
def _dot(x: Any, y: Any, total: Any) -> Any:
    return fma(x[3], y[3], fma(x[2], y[2], fma(x[1], y[1], fma(x[0], y[0], total))))


@inlined
def _correlate(edges: Edges, values: Array, t: int, pulls: Array, gradient: Array) -> None:
    """Add the `STRIDE` steps from `t` on to each edge's gradient."""
    count, wrap, zero = len(edges.first) - 1, len(pulls) - 1, pieces(1, 8)
    for unit in range(count):
        place = t * count + unit
        early, late = _four(pulls, place, count, wrap), _four(pulls, place + 4 * count, count, wrap)
        for edge in range(item(edges.first, unit), item(edges.first, unit + 1)):
            source, total = place - item(edges.back, edge), load(gradient, edge * LANES, zero)
            more = _dot(_four(values, source + 4 * count, count, -1), late, zero)
            total = _dot(_four(values, source, count, -1), early, total)
            store(gradient, edge * LANES, total + more)


@bare_kernel
def backward(
    units: Units,
    edges: Edges,
    start: int,
    stop: int,
    values: Array,
    slopes: Array,
    turned: Edges,
    reach: int,
    loss: Squares,
    pulls: Array,
    owed: Array,
    squares: Array,
    gradient: Array,
) -> None:
    """Add to each unit's `squares`, without its gain, and to each edge's `gradient`, by lane.

    `pulls` and `owed` are rings (a power of two that spans `reach` steps and one more, LANES).
    The first comes as zeros, and takes the loss's slope in each sum. The second hands the adjoint
    of the `reach` steps before `start` on to the next call, whose weights may be others.
    """
    as_written()
    count, wrap, zero = len(units.function), len(pulls) - 1, pieces(1, 8)
    for t in range(stop - 1, start - 1 - reach, -1):
        for unit in range(count - 1, -1, -1):
            place, gain = t * count + unit, item(loss.gain, unit)
            own = (place & wrap) * LANES
            prefetch(values, (place - (reach + STRIDE) * count) * LANES)
            if t < item(units.given, unit):
                store(pulls, own, zero)
                continue
            pull = _summed(turned, unit, pulls, place, wrap)
            if t >= stop - reach:
                pull = pull + load(owed, own, zero)
            if t < start:
                store(owed, own, pull)
                store(pulls, own, zero)
                continue
            if gain != 0:
                off = load(values, place * LANES, zero) - item(loss.centre, unit)
                counted = off * load(loss.counts, t * LANES, zero)
                store(squares, unit * LANES, fma(counted, off, load(squares, unit * LANES, zero)))
                pull = fma(counted, 2 * gain, pull)
            if item(units.function, unit) != LINEAR:
                prefetch(slopes, (place - 2 * count) * LANES)
                pull = pull * load(slopes, place * LANES, zero)
            store(pulls, own, pull)
        if (stop - t) % STRIDE == 0 and t + STRIDE > start:
            _correlate(edges, values, t, pulls, gradient)


@bare_kernel
def sensitivities(
    units: Units,
    edges: Edges,
    start: int,
    stop: int,
    values: Array,
    slopes: Array,
    lane: int,
    moving: Indices,
    pushes: Pushes,
    pushed: Array,
    ring: Array,
    outputs: Indices,
    out: Array,
    column: int,
) -> None:
    """Write the slopes of one lane's `outputs` in a block of parameters to `out`, from `column` on.

    `out` is (steps, outputs, parameters). Only the `moving` units depend on any parameter.
    `pushed` (units, BLOCK) and `ring` (a power of two that spans every edge, BLOCK) come as zeros.
    """
    count, wrap, zero = len(units.function), len(ring) - 1, pieces(1, 32)
    width = edges.weights.shape[1]
    for t in range(start, stop):
        for k in range(len(pushes.target)):
            unit = item(pushes.target, k)
            source = item(values, (t * count + unit - item(pushes.back, k)) * LANES + lane)
            pushed[unit, item(pushes.parameter, k)] += item(pushes.slope, k) * source
        for unit in moving:
            place, total = t * count + unit, load(pushed, unit * BLOCK, zero)
            store(pushed, unit * BLOCK, zero)
            if t < item(units.given, unit):
                store(ring, (place & wrap) * BLOCK, zero)
                continue
            for edge in range(edges.first[unit], edges.first[unit + 1]):
                earlier = load(ring, ((place - item(edges.back, edge)) & wrap) * BLOCK, zero)
                total = fma(
                    item(edges.weights, edge * width + (lane & (width - 1))), earlier, total
                )
            if item(units.function, unit) != LINEAR:
                total = total * item(slopes, place * LANES + lane)
            store(ring, (place & wrap) * BLOCK, total)
        for k in range(len(outputs)):
            found = load(ring, ((t * count + outputs[k]) & wrap) * BLOCK, zero)
            store(out, ((t - start) * len(outputs) + k) * out.shape[2] + column, found)
