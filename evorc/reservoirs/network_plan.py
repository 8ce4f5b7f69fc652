"""A network's edges, put in the order that `network_kernel` reads them."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices, aligned_zeros
from evorc.jit import bare_kernel
from evorc.reservoirs.simd import REGISTER, as_written, item, pointer
from evorc.reservoirs.vector_math import ACTIVATIONS

#: The steps that each tier is summed for at once.
TIERS = (8, 4, 2, 1)
#: The widths that the kernel can sum, and how many rows it takes at a time to hide the latency.
ROWS = {1: 8, 4: 8, 8: 4, 12: 4, 16: REGISTER // 2, 20: 2, 32: REGISTER // 4, 64: 1}
#: The rows of a dense matrix that are summed at once.
PANEL = 2 * REGISTER
#: The values that are activated at once: enough for their chains of operations to overlap.
CHUNK = 4 * REGISTER
#: Nodes are padded to a multiple of this.
BLOCK = 8
_TIER_OF_LAG = np.array([3, 3, 2, 2, 1, 1, 1, 1, 0], np.uint8)
_WIDEST = 8 * REGISTER
_LEVEL_ONE_BYTES = 32 << 10
_EDGES_PER_TILE = 12
_DENSE_SHARE = 0.4
_SHORTEST_RUN = 256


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


class NetworkPlan(NamedTuple):
    """For one lane count."""

    passes: Any
    order: Any  # each list's rows by edge count, so that a group of rows needs little padding
    starts: Indices  # a group's first edge, at its first row's place in `order`
    offsets: Any  # where each edge reads, at the start of a run; a group's rows take turns
    weights: Array
    bias: Array  # in the order of the first list
    panels: Array  # undelayed weights as [panel, source, row], or empty if they are sparse
    neurons: Array  # the leak and activation of each value of the state
    present: Indices  # where each source's next value goes, at the start of a run
    only_tanh: bool  # the common case, which gives the same bits with less work
    shape: Shape
    run: int  # the steps for which history slides on before it is moved back


class Memory(NamedTuple):
    history: Array  # [source, time, lane]
    state: Array  # [node, lane]
    sums: Array  # [node, step, lane] for each tier, from the lowest up
    spare: Array


def lane_groups(sequences: int) -> list[tuple[slice, int]]:
    """The sequences that run together, and their lanes. Idle lanes keep loads aligned."""
    lanes = (1, 2, 4, 4, 5, 8, 8, 8)
    groups = [slice(first, min(first + 8, sequences)) for first in range(0, sequences, 8)]
    return [(rows, lanes[rows.stop - rows.start - 1]) for rows in groups]


def reach_of(weights: Array, lags: Indices) -> Indices:
    """The steps for which each source must be remembered."""
    return np.max(lags * (weights != 0), axis=0, initial=1)


def make_plan(
    weights: Array, lags: Indices, reach: Indices, neurons: Array, lanes: int
) -> NetworkPlan:
    """Plan for `weights` and `lags`, both (nodes, nodes + inputs).

    The rows of `neurons` are the nodes' bias, leak and activation.
    """
    weights, lags = np.ascontiguousarray(weights), np.ascontiguousarray(lags)
    nodes, sources = weights.shape
    padded = _rounded_up(nodes, BLOCK)
    # An input is written before the step's sums, so it needs one more place. Odd counts spread
    # the sources over the cache's sets.
    present = np.cumsum((reach + (np.arange(sources) >= nodes)) | 1) * lanes

    used, panels = weights != 0, np.empty(0)
    undelayed = used[:, :nodes] & (lags[:, :nodes] == 1)
    if np.count_nonzero(undelayed) > _DENSE_SHARE * nodes**2:
        panels = _panels(weights[:, :nodes] * undelayed)
        used[:, :nodes] &= ~undelayed
    edges = np.flatnonzero(used)
    tier = _TIER_OF_LAG.take(lags.take(edges), mode="clip")
    tiles = _tiles(tier, reach, nodes, lanes)
    passes, rows, list_of = _passes(tiles, padded, sources, lanes)

    # The edges are dealt out twice: to count each row's, and then to their places.
    graph, counts = (edges, tier, list_of, weights, lags, present), np.zeros(len(rows), np.int64)
    _deal(*graph, lanes, counts, np.ones_like(rows), np.empty(0, np.uint32), np.empty(0))
    order, starts, firsts = _arrange(counts, rows, padded)
    # Padding reads ahead of the last source, where history is still zero.
    offsets, values = np.full(starts[-1], int(present[-1] + lanes), np.uint32), np.zeros(starts[-1])
    _deal(*graph, lanes, firsts, rows, offsets, values)

    by_value = aligned_zeros(2 * _rounded_up(padded * lanes, CHUNK)).reshape(2, -1)
    by_value[:, : nodes * lanes] = np.repeat(neurons[1:], lanes, axis=1)
    only_tanh = bool((neurons[2] == ACTIVATIONS.index("tanh")).all())
    run = _rounded_up(max(_SHORTEST_RUN, int(reach.max())), TIERS[0])
    bias = np.append(neurons[0], np.zeros(padded - nodes))[order[:padded]]
    arrays = passes, order, starts, offsets, values, bias, panels, by_value, present
    return NetworkPlan(*arrays, only_tanh, Shape(nodes, lanes), run)


def make_memory(plan: NetworkPlan) -> Memory:
    """At rest, with room for the overhang of the last vectors."""
    history = plan.present[-1] + (plan.run + 1) * plan.shape.lanes + max(ROWS)
    top = plan.passes[0]
    sums = top["write"] + _room(top["stop"], top["write_stride"])
    sizes = history, plan.neurons.shape[1], sums, 4 * PANEL
    return Memory(*map(aligned_zeros, sizes))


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


def _panels(weights: Array) -> Array:
    nodes = len(weights)
    dense = np.zeros((_rounded_up(nodes, PANEL), nodes))
    dense[:nodes] = weights
    panels = aligned_zeros(dense.size)
    panels.reshape(-1, nodes, PANEL)[:] = dense.reshape(-1, PANEL, nodes).transpose(0, 2, 1)
    return panels


def _tiles(tier_of_edge: Any, reach: Indices, nodes: int, lanes: int) -> tuple[int, ...]:
    """Into how many lists each tier's edges are split, by source. An empty tier has none.

    The history that one list reads should fit the first-level cache, but each list costs a visit
    to every node.
    """
    steps_read = [int(reach.sum()), *((2 * steps - 1) * len(reach) for steps in TIERS[1:])]
    tiles = []
    for tier, (steps, read) in enumerate(zip(TIERS, steps_read, strict=True)):
        count = int(np.count_nonzero(tier_of_edge == tier))
        wanted = -(-read * lanes * 8 // _LEVEL_ONE_BYTES)
        needed = int(count > 0 or steps == 1)  # the last tier's sums are the ones activated
        tiles.append(max(min(wanted, count // (nodes * _EDGES_PER_TILE)), needed))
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


def _arrange(counts: Indices, rows: Indices, padded: int) -> tuple[Any, Indices, Indices]:
    """`order`, `starts`, and the place of each row's first edge."""
    order = np.argsort(counts.reshape(-1, padded), axis=1, kind="stable").ravel()
    position = np.arange(len(order))
    ranked, turn = order + position // padded * padded, position % rows
    leader = position - turn
    # Every row of a group is padded to the length of its last.
    starts, firsts = np.zeros(len(order) + 1, np.int64), np.empty_like(counts)
    np.cumsum(counts[ranked[leader + rows - 1]], out=starts[1:])
    firsts[ranked] = starts[leader] + turn
    return order.astype(np.uint32), starts, firsts


@bare_kernel
def _deal(
    edges: Indices,
    tier: Any,
    list_of: Indices,
    weights: Array,
    lags: Indices,
    present: Indices,
    lanes: int,
    free: Indices,
    apart: Indices,
    offsets: Any,
    values: Array,
) -> None:
    """Give each edge its row's `free` place, and write it there if there are `values`."""
    as_written()
    sources, target = len(present), 0
    for k in range(len(edges)):
        edge = item(edges, k)
        while edge >= (target + 1) * sources:
            target += 1
        source = edge - target * sources
        row = item(list_of, item(tier, k) * sources + source) + target
        place = item(free, row)
        pointer(free)[row] = place + item(apart, row)
        if len(values):
            pointer(offsets)[place] = item(present, source) - item(lags, edge) * lanes
            pointer(values)[place] = item(weights, edge)
