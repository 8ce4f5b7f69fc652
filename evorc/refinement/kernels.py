"""The compiled passes over a circuit: its values forwards in time, and their adjoint backwards.

In each step every unit takes f(Σ weight × an earlier value). The adjoint makes the same sums along
the edges turned round. Each lane holds another sequence, and may have weights of its own: they are
(rows of the lists, BUNDLE, LANES or 1).
"""

from typing import Any, NamedTuple

from evorc.arrays import Array
from evorc.jit import bare_kernel, inlined
from evorc.refinement.bundles import BUNDLE, LANES, Bundles, Lists, Pairs
from evorc.refinement.correlation import correlate
from evorc.refinement.responses import AT_ONCE, LINEAR, is_recorded, respond, slope_at
from evorc.reservoirs.simd import (
    as_written,
    fma,
    gather,
    item,
    load,
    pieces,
    pointer,
    prefetch,
    scatter,
    spread,
    store,
)


class Squares(NamedTuple):
    """The loss Σ gain × count × (value - centre)² over units, steps and lanes."""

    gain: Array
    centre: Array
    counts: Array  # (steps, LANES)


class BundledSquares(NamedTuple):
    """The same for each bundle."""

    gain: Array  # (bundles, BUNDLE)
    centre: Array
    counts: Array
    watched: Any  # whether any of a bundle's units has a gain
    found: Array  # (bundles, BUNDLE, LANES): the sums so far, without the gains


@inlined
def _summed(lists: Lists, weights: Array, bundle: int, values: Any, now: int) -> Any:
    """What the edges bring to each of a bundle's units."""
    as_written()
    starts, places, total = pointer(lists.starts), pointer(lists.places), pieces(BUNDLE, LANES)
    first, own = item(starts, 2 * bundle) * BUNDLE, item(starts, 2 * bundle + 1) * BUNDLE
    stop = item(starts, 2 * bundle + 2) * BUNDLE
    if weights.shape[2] > 1:
        for edge in range(first, stop, BUNDLE):
            sources = gather(values, now, places, edge, 1, total)
            total = fma(load(weights, edge * LANES, total), sources, total)
        return total
    for edge in range(first, own, BUNDLE):
        source = load(values, now + item(places, edge), pieces(1, LANES))
        total = fma(spread(weights, edge, 1, total), source, total)
    for edge in range(own, stop, BUNDLE):
        sources = gather(values, now, places, edge, 1, total)
        total = fma(spread(weights, edge, 1, total), sources, total)
    return total


@inlined
def _summed_alone(lists: Lists, weights: Array, bundle: int, values: Any, now: int) -> Any:
    """The same for a bundle of one."""
    as_written()
    first, stop = item(lists.starts, 2 * bundle), item(lists.starts, 2 * bundle + 2)
    by_lane = weights.shape[2] > 1
    a = b = c = d = pieces(1, LANES)  # they take turns, so that none waits for the one before
    for edge in range(first * BUNDLE, stop * BUNDLE, BUNDLE):
        source = load(values, now + item(lists.places, edge), a)
        weight = load(weights, edge * LANES, a) if by_lane else spread(weights, edge, 1, a)
        a, b, c, d = b, c, d, fma(weight, source, a)
    return ((a + b) + c) + d


@inlined
def _fetch(bundles: Bundles, bundle: int, values: Any, step: int) -> None:
    """A run is too long for the nearer caches."""
    as_written()
    for at in range(bundle * BUNDLE, (bundle + 1) * BUNDLE):
        prefetch(values, step + item(bundles.places, at))


@bare_kernel
def forward(
    bundles: Bundles,
    lists: Lists,
    weights: Array,
    shapes: Array,
    depth: int,
    start: int,
    stop: int,
    values: Array,
    slopes: Array,
    first: int,
    sums: Array,
) -> None:
    """Fill in `values` and `slopes` from step `start` to `stop`, from the bundle `first` on.

    The lists' places count from `depth` steps ago. `sums` is room for one bundle's.
    """
    as_written()
    stride, record = values.shape[1] * LANES, pointer(values)
    for t in range(start, stop):
        now, past = t * stride, (t - depth) * stride
        for bundle in range(first, len(bundles.size)):
            if t < item(bundles.given, bundle):
                continue
            linear = item(bundles.function, bundle) == LINEAR
            if item(bundles.size, bundle) == 1:
                one = _summed_alone(lists, weights, bundle, record, past)
                if linear:
                    scatter(record, now, bundles.places, bundle * BUNDLE, 1, one)
                    continue
                store(sums, 0, pieces(AT_ONCE, LANES) + one)  # in every piece
            else:
                _fetch(bundles, bundle, record, now + 2 * stride)
                many = _summed(lists, weights, bundle, record, past)
                if linear:
                    scatter(record, now, bundles.places, bundle * BUNDLE, 1, many)
                    continue
                store(sums, 0, many)
            respond(bundles, bundle, pointer(shapes), pointer(sums), record, pointer(slopes), now)


@inlined
def _pull(
    bundles: Bundles, bundle: int, loss: BundledSquares, record: Any, t: int, pull: Any
) -> Any:
    """The loss's slope in a bundle's sums, if `pull` is that of all later units in its values."""
    (values, slopes, now), at = record, bundle * BUNDLE
    function = item(bundles.function, bundle)
    if loss.watched[bundle]:
        off = gather(values, now, bundles.places, at, 1, pull) - spread(loss.centre, at, 1, pull)
        counted = off * load(loss.counts, t * LANES, pieces(1, LANES))
        store(loss.found, at * LANES, fma(counted, off, load(loss.found, at * LANES, pull)))
        pull = fma(counted + counted, spread(loss.gain, at, 1, pull), pull)
    if function == LINEAR:
        return pull
    if is_recorded(function):
        return pull * gather(slopes, now, bundles.places, at, 1, pull)
    return pull * slope_at(gather(values, now, bundles.places, at, 1, pull), function)


@inlined
def _step_back(
    bundles: Bundles, bundle: int, loss: BundledSquares, record: Any, t: int, room: Any, pull: Any
) -> None:
    """Finish a bundle's adjoint, of which the edges of this call have brought `pull`."""
    (pulls, here, owed, ring, is_owed, is_early), at = room, bundle * BUNDLE
    if is_owed:
        pull = pull + gather(owed, ring, bundles.places, at, 1, pull)
    if is_early:
        scatter(owed, ring, bundles.places, at, 1, pull)
    else:
        scatter(pulls, here, bundles.places, at, 1, _pull(bundles, bundle, loss, record, t, pull))


@bare_kernel
def backward(
    bundles: Bundles,
    turned: Lists,
    weights: Array,
    loss: BundledSquares,
    start: int,
    stop: int,
    values: Array,
    slopes: Array,
    pulls: Array,
    owed: Array,
    pairs: Pairs,
    factors: Array,
    gradient: Array,
) -> None:
    """Add the steps from `start` to `stop` to the `loss`, and to the `gradient` of each pair.

    `pulls` (a tile of steps and then the circuit's depth, units, LANES) takes the loss's slope in
    each sum, and slides back tile by tile. Its last `depth` steps and its place 0 come as zeros.
    `owed` (depth, units, LANES) is a ring. It hands the adjoint of the steps before `start` on to
    the next call, whose weights may be others.
    """
    as_written()
    depth, stride, zero = len(owed), values.shape[1] * LANES, pieces(1, LANES)
    top = row = len(pulls) - depth
    for t in range(stop - 1, max(start - depth, depth) - 1, -1):
        if row == 0:
            for place in range(0, depth * stride, LANES):
                store(pulls, top * stride + place, load(pulls, place, zero))
            row = top
        row -= 1
        here, record = row * stride, (pointer(values), pointer(slopes), t * stride)
        room = pointer(pulls), here, pointer(owed), t % depth * stride, t >= stop - depth, t < start
        if t < start:
            for place in range(here, here + stride, LANES):
                store(pulls, place, zero)
        for bundle in range(len(bundles.size) - 1, -1, -1):
            if t < item(bundles.given, bundle):
                scatter(pulls, here, bundles.places, bundle * BUNDLE, 1, pieces(BUNDLE, LANES))
            elif item(bundles.size, bundle) == 1:
                one = _summed_alone(turned, weights, bundle, pointer(pulls), here)
                _step_back(bundles, bundle, loss, record, t, room, one)
            else:
                _fetch(bundles, bundle, pointer(values), (t - 2) * stride)
                many = _summed(turned, weights, bundle, pointer(pulls), here)
                _step_back(bundles, bundle, loss, record, t, room, many)
        if t == start or (t > start and row == 0):
            correlate(pairs, pulls[row:top], values[t - depth :], factors, gradient)
