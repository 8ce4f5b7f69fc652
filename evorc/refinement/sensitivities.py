"""The compiled pass that carries slopes in many parameters forwards, for one lane of a run."""

from typing import NamedTuple

from evorc.arrays import Array, Indices
from evorc.jit import bare_kernel
from evorc.refinement.bundles import LANES
from evorc.refinement.responses import LINEAR, is_recorded, slope_at
from evorc.reservoirs.simd import fma, item, load, pieces, store

#: The parameters whose sensitivities are carried along at once.
BLOCK = 32


class Units(NamedTuple):
    function: Indices
    given: Indices  # the step up to which a unit keeps the values that it was given


class Edges(NamedTuple):
    """Sorted by their targets."""

    first: Indices  # each unit's first edge, and then the count of all
    back: Indices  # the units between the target and the source, in a run's (steps, units)
    weights: Array


class Pushes(NamedTuple):
    """What a block of parameters does directly: each entry is one's effect on one edge's weight."""

    target: Indices
    back: Indices
    parameter: Indices  # counted within the block
    slope: Array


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
    count, wrap, zero = len(units.function), len(ring) - 1, pieces(1, BLOCK)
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
                total = fma(item(edges.weights, edge), earlier, total)
            function, own = item(units.function, unit), place * LANES + lane
            if is_recorded(function):
                total = total * item(slopes, own)
            elif function != LINEAR:
                total = total * slope_at(item(values, own), function)
            store(ring, (place & wrap) * BLOCK, total)
        for k in range(len(outputs)):
            found = load(ring, ((t * count + outputs[k]) & wrap) * BLOCK, zero)
            store(out, ((t - start) * len(outputs) + k) * out.shape[2] + column, found)
