"""A network's edges, put in the order that `network_kernel` reads them."""

from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices, aligned_zeros
from evorc.jit import bare_kernel, inlined
from evorc.reservoirs.simd import REGISTER, as_written, item, pointer
from evorc.reservoirs.vector_math import ACTIVATIONS

#: The steps that each tier is summed for at once.
TIERS = (8, 4, 2, 1)
#: The widths that the kernel can sum, and how many rows it takes at a time to hide the latency.
ROWS = {1: 8, 4: 8, 8: REGISTER, 12: 4, 16: REGISTER // 2, 20: 2}
ROWS |= {32: 4, 64: 2} if REGISTER == 8 else {32: 1}
#: The rows that are summed as one matrix product, where the last tier's edges are many.
PANEL = 2 * REGISTER
#: The values that are activated at once: enough for their chains of operations to overlap.
CHUNK = 4 * REGISTER
#: Nodes are padded to a multiple of this.
BLOCK = 8
#: The most offsets that the kernel fetches before it needs them.
READ_AHEAD = 8
_TIER_OF_LAG = np.array([3, 3, 2, 2, 1, 1, 1, 1, 0], np.uint8)
_LAST_TIER, _NO_EDGE = 3, 4
_WIDEST = 8 * REGISTER
_TILE_BYTES = 64 << 10
_EDGES_PER_TILE = 12
#: Past this, undelayed edges have a sum of their own, so it decides the states' last bits.
_DENSE_SHARE = 0.4
_EDGES_PER_COLUMN, _COLUMNS_PER_START = 4, 5  # what a panel costs, beside a list
_SHORTEST_RUN = 256
_TANH = ACTIVATIONS.index("tanh")
_NO_EDGES = np.empty(0, np.uint32), np.empty(0)
_NO_PANELS = np.empty(0), np.empty(0, np.uint32), np.empty(0, np.int64)


#: One visit to every node, which adds a list of its edges to the sums of an earlier pass.
_PASS = np.dtype(
    [
        ("steps", np.int64),  # it is due once in so many steps, and sums for as many
        ("width", np.int64),  # the values that it sums for each node
        ("column", np.int64),  # the first of those, where a tier is too wide for one pass
        ("first", np.int64),  # the list's places in `order` and `starts`
        ("stop", np.int64),
        ("read", np.int64),  # where the earlier sums begin,
        ("read_stride", np.int64),  # how many each node has (none: start from the bias),
        ("read_steps", np.int64),  # and the steps that they are for
        ("write", np.int64),
        ("write_stride", np.int64),
    ]
)


class Shape(NamedTuple):
    nodes: int
    lanes: int


class Graph(NamedTuple):
    """The first three are (nodes, nodes + inputs)."""

    weights: Array
    lags: Indices
    tiers: Any
    reach: Indices  # the steps for which each source must be remembered
    counts: list[int]  # of each tier's edges
    undelayed: int  # the last tier's edges between nodes


class NetworkPlan(NamedTuple):
    """For one lane count."""

    passes: Any
    order: Any  # each list's rows by edge count, so that a group of rows needs little padding
    starts: Indices  # a group's first edge, at its first row's place in `order`
    offsets: Any  # where each edge reads, at the start of a run; a group's rows take turns
    weights: Array
    bias: Array  # in the order of the first list
    panels: Array  # the last tier's weights as [column, row], unless they are in a list
    columns: Any  # where each of those reads; a panel has none in which its weights are all zero
    #: The first columns of each panel's two parts, or empty if there are no panels. One goes on
    #: from the earlier sums. The other is summed from zero, and then added.
    panel_starts: Indices
    neurons: Array  # the leak and activation of each value of the state
    present: Any  # where each source's next value goes, at the start of a run
    only_tanh: bool  # the common case, which gives the same bits with less work
    shape: Shape
    run: int  # the steps for which history slides on before it is moved back


class Memory(NamedTuple):
    history: Array  # [source, time, lane]
    state: Array  # [node, lane]
    sums: Array  # [node, step, lane] for each tier, from the lowest up
    totals: Array  # [node, lane], after the panels
    spare: Array


def lane_groups(sequences: int) -> list[tuple[slice, int]]:
    """The sequences that run together, and their lanes. Idle lanes keep loads aligned."""
    lanes = (1, 2, 4, 4, 5, 8, 8, 8)
    groups = [slice(first, min(first + 8, sequences)) for first in range(0, sequences, 8)]
    return [(rows, lanes[rows.stop - rows.start - 1]) for rows in groups]


def make_graph(weights: Array, lags: Indices) -> Graph:
    weights, lags = np.ascontiguousarray(weights), np.ascontiguousarray(lags)
    tiers, reach = np.empty(lags.shape, np.uint8), np.zeros(lags.shape[1], np.int64)
    counts = np.zeros(_NO_EDGE + 1, np.int64)
    undelayed = _survey(weights, lags, tiers, reach, counts)
    return Graph(weights, lags, tiers, reach, counts.tolist()[:_NO_EDGE], undelayed)


def make_plan(graph: Graph, neurons: Array, lanes: int) -> NetworkPlan:
    """The rows of `neurons` are the nodes' bias, leak and activation."""
    nodes, sources = graph.weights.shape
    padded = _rounded_up(nodes, BLOCK)
    present = np.empty(sources, np.uint32)
    _space_out(graph.reach, nodes, lanes, present)
    places = *graph[:3], present, lanes

    panels = _panels(graph, places)
    listed = len(TIERS) - (panels is not _NO_PANELS)
    tiles = _tiles(graph, listed, lanes)
    passes, rows, list_of = _passes(tiles, padded, sources, lanes)

    # The edges are dealt out twice: to count each row's, and then to their places.
    free, starts = np.zeros(len(rows), np.int64), np.zeros(len(rows) + 1, np.int64)
    _deal(*places, listed, list_of, free, rows, *_NO_EDGES)
    order = np.empty(len(rows), np.uint32)
    edges = _arrange(rows, padded, np.empty(sources + 2, np.int64), free, order, starts)
    offsets, values = np.empty(edges + READ_AHEAD, np.uint32), np.zeros(edges)
    # Padding reads ahead of the last source, where history is still zero.
    offsets.fill(present.item(-1) + lanes)
    _deal(*places, listed, list_of, free, rows, offsets, values)

    bias = np.zeros(padded)
    by_value = aligned_zeros(2 * _rounded_up(nodes * lanes, CHUNK)).reshape(2, -1)
    only_tanh = _lay_out(neurons, order, lanes, bias, by_value)
    run = _rounded_up(max(_SHORTEST_RUN, *graph.reach.tolist()), TIERS[0])
    arrays = passes, order, starts, offsets, values, bias, *panels, by_value, present
    return NetworkPlan(*arrays, only_tanh, Shape(nodes, lanes), run)


def make_memory(plan: NetworkPlan) -> Memory:
    """At rest, with room for the overhang of the last vectors."""
    nodes, lanes = plan.shape
    history = _rounded_up(plan.present.item(-1) + (plan.run + 1) * lanes + max(ROWS), CHUNK)
    *_, write, stride = plan.passes.item(0)
    state = _room(_rounded_up(nodes, PANEL), lanes)
    sums = write + _room(_rounded_up(nodes, PANEL), stride)
    ends = list(accumulate((0, history, state, sums, state, PANEL)))
    whole = aligned_zeros(ends[-1])
    return Memory(*[whole[first:last] for first, last in pairwise(ends)])


def feedback_rows(weights: Array, bias: Array) -> Array:
    """For each channel that is fed back, its weights for the padded nodes and then its bias."""
    rows = np.zeros((len(bias), _rounded_up(len(weights), BLOCK) + 1))
    rows[:, : len(weights)], rows[:, -1] = weights.T, bias
    return rows


def _rounded_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _room(padded: int, stride: int) -> int:
    """For a tier's sums, and for what the vectors that read them overhang."""
    return _rounded_up(padded * stride, CHUNK) + 8


def _width(values: int) -> int:
    """The narrowest width that covers `values`, in as few passes as the registers allow."""
    if values > 32 and values != _WIDEST:
        return _width(values // 2)
    return min(width for width in ROWS if width >= values)


def _panels(graph: Graph, places: tuple[Any, ...]) -> tuple[Array, Any, Indices]:
    """For the last tier, if its edges are dense or else lie in few enough columns."""
    (nodes, sources), edges, lanes = graph.tiers.shape, graph.counts[_LAST_TIER], places[-1]
    dense = graph.undelayed > _DENSE_SHARE * nodes**2
    count, visits = -(-nodes // PANEL), sum(divmod(lanes, 4))
    most = count * (2 * sources - nodes)  # an input may be read at two lags
    if not dense:
        most = min(most, edges // (_EDGES_PER_COLUMN * visits) - count * _COLUMNS_PER_START)
    if most <= 0:
        return _NO_PANELS
    starts = np.zeros(2 * count + 1, np.int64)
    panels = aligned_zeros(most * PANEL), np.empty(most, np.uint32), starts
    return panels if _fill_panels(*places, nodes if dense else 0, *panels) else _NO_PANELS


def _tiles(graph: Graph, listed: int, lanes: int) -> tuple[int, ...]:
    """Into how many lists the edges of each of the first `listed` tiers are split, by source.

    Most of the history that one list reads should fit the first-level cache, but each list costs a
    visit to every node. So an empty tier has none.
    """
    nodes, sources = graph.tiers.shape
    steps_read = [sum(graph.reach.tolist()), *((2 * steps - 1) * sources for steps in TIERS[1:])]
    tiles = [0] * len(TIERS)
    for tier, count in enumerate(graph.counts[:listed]):
        wanted = -(-steps_read[tier] * lanes * 8 // _TILE_BYTES)
        tiles[tier] = max(min(wanted, count // (nodes * _EDGES_PER_TILE)), int(count > 0))
    # The last tier's sums are the ones activated, and panels need some to go on from.
    if listed == len(TIERS) or not any(tiles):
        tiles[-1] = max(tiles[-1], 1)
    return tuple(tiles)


@lru_cache(maxsize=64)
def _passes(
    tiles: tuple[int, ...], padded: int, sources: int, lanes: int
) -> tuple[Any, Indices, Any]:
    """The passes; the size of each row's group, list by list; and where the list of each tier and
    source begins among those rows."""
    strides = [_rounded_up(steps * lanes, _width(steps * lanes)) for steps in TIERS]
    sizes = [_room(padded, stride) for stride in strides]
    passes: list[tuple[int, ...]] = []
    rows: list[int] = []
    read, earlier = 0, (0, 1)
    for tier, steps in enumerate(TIERS):
        width, write, stride = _width(steps * lanes), sum(sizes[tier + 1 :]), strides[tier]
        for _ in range(tiles[tier]):
            span = len(rows) * padded, (len(rows) + 1) * padded
            passes += [
                (steps, width, column, *span, read + column, *earlier, write + column, stride)
                for column in range(0, stride, width)
            ]
            rows.append(ROWS[width])
            read, earlier = write, (stride, steps)
    list_of = (np.cumsum(tiles) - tiles)[:, None] + np.outer(tiles, np.arange(sources)) // sources
    return np.array(passes, _PASS), np.repeat(rows, padded), list_of * padded


@bare_kernel
def _survey(weights: Array, lags: Indices, tiers: Any, reach: Indices, counts: Indices) -> int:
    """Fill the last three, and count the `undelayed` edges."""
    as_written()
    (nodes, sources), undelayed = weights.shape, 0
    for first in range(0, weights.size, sources):
        for source in range(sources):
            used = item(weights, first + source) != 0
            lag = item(lags, first + source) * used
            tier = item(_TIER_OF_LAG, lag if lag < 8 else 8) + (not used)
            pointer(tiers)[first + source] = tier
            pointer(counts)[tier] = item(counts, tier) + 1
            pointer(reach)[source] = lag if lag > item(reach, source) else item(reach, source)
            undelayed += (tier == _LAST_TIER) & (source < nodes)
    for source in range(sources):
        pointer(reach)[source] = item(reach, source) or 1
    return undelayed


@bare_kernel
def _space_out(reach: Indices, nodes: int, lanes: int, present: Any) -> None:
    as_written()
    end = 0
    for source in range(len(reach)):
        # An input is written before the step's sums, so it needs one more place. Odd counts spread
        # the sources over the cache's sets.
        end += (item(reach, source) + (source >= nodes) | 1) * lanes
        pointer(present)[source] = end


@bare_kernel
def _lay_out(neurons: Array, order: Any, lanes: int, bias: Array, by_value: Array) -> bool:
    """Fill the last two, which come as zeros, and tell whether every activation is tanh."""
    as_written()
    nodes, size, only_tanh = neurons.shape[1], by_value.shape[1], True
    for place in range(len(bias)):
        node = np.int64(item(order, place))
        if node < nodes:
            pointer(bias)[place] = item(neurons, node)
            only_tanh &= item(neurons, 2 * nodes + node) == _TANH
            for at in range(node * lanes, (node + 1) * lanes):
                pointer(by_value)[at] = item(neurons, nodes + node)
                pointer(by_value)[size + at] = item(neurons, 2 * nodes + node)
    return only_tanh


@bare_kernel
def _fill_panels(
    weights: Array,
    lags: Indices,
    tiers: Any,
    present: Indices,
    lanes: int,
    apart: int,
    panels: Array,
    columns: Any,
    starts: Indices,
) -> bool:
    """False if the columns do not fit. The first `apart` sources make up the second parts."""
    as_written()
    (nodes, sources), column = weights.shape, 0
    for part in range(len(starts) - 1):
        first, second = part // 2 * PANEL, part % 2
        rows = PANEL if first + PANEL < nodes else nodes - first
        for source in range(0 if second else apart, apart if second else sources):
            for lag in range(source < nodes, 2):
                if column == len(columns):
                    return False
                found = False
                for row in range(rows):
                    edge = (first + row) * sources + source
                    here = (item(tiers, edge) == _LAST_TIER) & (item(lags, edge) == lag)
                    pointer(panels)[column * PANEL + row] = item(weights, edge) * here
                    found |= here
                pointer(columns)[column] = item(present, source) - lag * lanes
                column += found
        pointer(starts)[part + 1] = column
    return True


@inlined
def _sort(counts: Any, padded: int, tally: Indices, order: Any) -> None:
    """A list's rows by their `counts`, which are below the last place of `tally`. Stable."""
    as_written()
    for count in range(len(tally)):
        pointer(tally)[count] = 0
    for row in range(padded):
        pointer(tally)[item(counts, row) + 1] += 1
    for count in range(1, len(tally)):
        pointer(tally)[count] += item(tally, count - 1)
    for row in range(padded):
        order[item(tally, item(counts, row))] = row
        pointer(tally)[item(counts, row)] += 1


@bare_kernel
def _arrange(
    rows: Indices, padded: int, tally: Indices, counts: Indices, order: Any, starts: Indices
) -> int:
    """Fill `order` and `starts`, and replace each row's count of edges by the place of its first.

    Returns the number of edges, with their padding.
    """
    as_written()
    for first in range(0, len(order), padded):
        _sort(pointer(counts[first:]), padded, tally, pointer(order[first:]))
    leader = 0
    while leader < len(order):
        size, start, own = item(rows, leader), item(starts, leader), leader - leader % padded
        # Every row of a group is padded to the length of its last.
        length = item(counts, own + item(order, leader + size - 1))
        for turn in range(size):
            pointer(counts)[own + item(order, leader + turn)] = start + turn
        leader += size
        pointer(starts)[leader] = start + size * length
    return item(starts, leader)


@bare_kernel
def _deal(
    weights: Array,
    lags: Indices,
    tiers: Any,
    present: Indices,
    lanes: int,
    listed: int,
    list_of: Indices,
    free: Indices,
    rows: Indices,
    offsets: Any,
    values: Array,
) -> None:
    """Write each edge to its row's `free` place, or without `values` only count it there."""
    as_written()
    nodes, sources = weights.shape
    for target in range(nodes):
        for source in range(sources):
            edge = target * sources + source
            tier = item(tiers, edge)
            if tier >= listed:
                continue
            row = item(list_of, tier * sources + source) + target
            place = item(free, row)
            pointer(free)[row] = place + (item(rows, row) if len(values) else 1)
            if len(values):
                pointer(offsets)[place] = item(present, source) - item(lags, edge) * lanes
                pointer(values)[place] = item(weights, edge)
