"""The compiled passes over a circuit: its values, their adjoint, and their sensitivities.

In each step every unit in turn takes f(Σ weight × an earlier value). Values lie as (steps, units,
LANES), so an edge's source is a fixed number of places `back` from its target. Each lane holds
another sequence, and has weights of its own.
"""

import math
from typing import Any, NamedTuple

from evorc.arrays import Array, Indices
from evorc.jit import bare_kernel, inlined
from evorc.reservoirs.simd import fma, item, load, pieces, store, where_less
from evorc.reservoirs.vector_math import saturating_expm1, sin_squared, tanh

LANES = 8
#: The parameters whose sensitivities are carried along at once.
BLOCK = 32
FUNCTIONS = ("linear", "tanh", "sigmoid", "asymmetric-sigmoid", "sin2", "clip", "mackey-glass")
LINEAR, TANH, SIGMOID, ASYMMETRIC, SIN2, CLIP, MACKEY_GLASS = range(7)


class Units(NamedTuple):
    function: Indices
    shape: Array  # (units, 2): the ends of a clip, or first the exponent of mackey-glass
    given: Indices  # the step up to which a unit keeps the values that it was given


class Edges(NamedTuple):
    """Sorted by their targets."""

    first: Indices  # each unit's first edge, and then the count of all
    back: Indices
    weights: Array  # (edges, LANES)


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
def _mackey_glass(values: Array, slopes: Array, at: int, exponent: float) -> None:
    for lane in range(at, at + LANES):
        z = values[lane]
        power = z ** int(exponent) if exponent == int(exponent) else z**exponent
        values[lane] = z / (1 + power) if power > -1 else math.nan
        slopes[lane] = (1 + (1 - exponent) * power) / (1 + power) ** 2


@inlined
def _add_edge(edges: Edges, edge: int, values: Array, place: int, total: Any) -> Any:
    source = load(values, (place - item(edges.back, edge)) * LANES, total)
    return fma(load(edges.weights, edge * LANES, total), source, total)


@bare_kernel
def forward(
    units: Units, edges: Edges, start: int, stop: int, values: Array, slopes: Array
) -> None:
    """Fill in the flat `values` and `slopes` of the steps from `start` to `stop`."""
    count, zero = len(units.function), pieces(1, 8)
    for t in range(start, stop):
        for unit in range(count):
            if t < item(units.given, unit):
                continue
            place, edge, last = t * count + unit, edges.first[unit], edges.first[unit + 1]
            a = b = c = d = zero  # four sums, so that none waits for the one before
            while edge + 4 <= last:
                a = _add_edge(edges, edge, values, place, a)
                b = _add_edge(edges, edge + 1, values, place, b)
                c = _add_edge(edges, edge + 2, values, place, c)
                d = _add_edge(edges, edge + 3, values, place, d)
                edge += 4
            for rest in range(edge, last):
                a = _add_edge(edges, rest, values, place, a)
            function, low, high = units.function[unit], units.shape[unit, 0], units.shape[unit, 1]
            value, slope = _response((a + b) + (c + d), function, low, high)
            store(values, place * LANES, value)
            store(slopes, place * LANES, slope)
            if function == MACKEY_GLASS:
                _mackey_glass(values, slopes, place * LANES, low)


@bare_kernel
def backward(
    units: Units,
    edges: Edges,
    start: int,
    stop: int,
    values: Array,
    slopes: Array,
    adjoint: Array,
    gradient: Array,
) -> None:
    """Add to each edge's `gradient`. `adjoint` comes as the loss's direct slope in each value."""
    count, like = len(units.function), pieces(1, 8)
    for t in range(stop - 1, start - 1, -1):
        for unit in range(count - 1, -1, -1):
            if t < item(units.given, unit):
                continue
            place = t * count + unit
            pull = load(adjoint, place * LANES, like) * load(slopes, place * LANES, like)
            for edge in range(edges.first[unit], edges.first[unit + 1]):
                source, own = (place - item(edges.back, edge)) * LANES, edge * LANES
                weight, value = load(edges.weights, own, like), load(values, source, like)
                store(adjoint, source, fma(weight, pull, load(adjoint, source, like)))
                store(gradient, own, fma(value, pull, load(gradient, own, like)))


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
                total = fma(item(edges.weights, edge * LANES + lane), earlier, total)
            store(ring, (place & wrap) * BLOCK, total * item(slopes, place * LANES + lane))
        for k in range(len(outputs)):
            found = load(ring, ((t * count + outputs[k]) & wrap) * BLOCK, zero)
            store(out, ((t - start) * len(outputs) + k) * out.shape[2] + column, found)
