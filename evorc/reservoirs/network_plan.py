"""A network's edges, put in the order that `network_kernel` reads them."""

from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices, aligned_zeros
from evorc.jit import kernel
from evorc.reservoirs.vector_math import ACTIVATIONS

#: The steps that each tier is summed for at once.
TIERS = (8, 4, 2, 1)
PANEL = 8
_LEVEL_ONE_BYTES = 28 << 10
_EDGES_PER_TILE = 8
_DENSE_SHARE = 0.4


class Plan(NamedTuple):
    """For one lane count. Each pass visits every node; the top tier takes `tiles` passes."""

    order: (
        Indices  # (passes, padded nodes): rows by edge count, so that a group needs little padding
    )
    starts: Indices  # (passes, padded nodes + 1): a group's first edge, at its first row's place
    offsets: Any  # where each edge reads, relative to the present; a group's rows take turns
    weights: Array
    panels: Array  # undelayed weights as [panel, source, row], or empty if they are sparse
    kinds: Array  # the activation of each value in the last tier's sums
    only_tanh: bool  # the common case, which gives the same bits with less work
    tiles: int
    depth: int  # steps of history kept
    span: int  # steps of history allocated; when they are used up, the kept ones move back
    stride: int  # values per source


def lane_groups(sequences: int) -> list[int]:
    """Split sequences into runs of at most five: eight steps of more overflow the registers."""
    fours, rest = divmod(sequences, 4)
    if rest == 1 and fours:
        return [4] * (fours - 1) + [5]
    return [4] * fours + [rest] * (rest > 0)


def make_plan(weights: Array, lags: Indices, kinds: Indices, lanes: int) -> Plan:
    """Plan for `weights` and `lags`, both (nodes, nodes + inputs)."""
    nodes, sources = weights.shape
    padded = _padded(nodes)
    used = weights != 0
    depth = -(-int(np.max(lags * used, initial=1)) // 2) * 2
    span = depth + TIERS[0] * max(2, depth // 16)
    # Room for the last vector's overhang, and an odd count of cache lines to spread over sets.
    stride = ((span * lanes + 4 + 7) // 8 | 1) * 8
    # Reading the top tier a few sources at a time keeps their history in the first-level cache.
    wanted = -(-sources * depth * lanes * 8 // _LEVEL_ONE_BYTES)
    affordable = np.count_nonzero(used & (lags >= TIERS[0])) // (nodes * _EDGES_PER_TILE)
    tiles = int(max(1, min(wanted, affordable)))

    undelayed, panels = used & (lags == 1), np.empty(0)
    if np.count_nonzero(undelayed) > _DENSE_SHARE * weights.size:
        dense = np.vstack([weights * undelayed, np.zeros((padded - nodes, sources))])
        panels = aligned_zeros(dense.size)
        panels[:] = dense.reshape(-1, PANEL, sources).transpose(0, 2, 1).ravel()
        used = used & ~undelayed
    widths = _widths(lanes)
    groups = [4 if width <= 8 else 2 if width <= 20 else 1 for width in widths]
    groups = groups[:1] * tiles + groups[1:]
    order, starts, offsets, values = _sort_edges(
        weights, used, lags, np.array(groups), padded, stride, lanes
    )
    by_value = np.repeat(np.r_[kinds, np.zeros(padded - nodes)], widths[-1])
    only_tanh = bool((kinds == ACTIVATIONS.index("tanh")).all())
    return Plan(
        order, starts, offsets, values, panels, by_value, only_tanh, tiles, depth, span, stride
    )


def make_memory(plan: Plan, nodes: int, sources: int, lanes: int) -> tuple[Array, Array]:
    """Zeroed history, with one more source that stays zero, and room for each tier's sums."""
    sums = _padded(nodes) * sum(_widths(lanes)) + 2 * PANEL
    return aligned_zeros((sources + 1) * plan.stride), aligned_zeros(sums)


def _padded(nodes: int) -> int:
    return -(-nodes // PANEL) * PANEL


def _widths(lanes: int) -> list[int]:
    return [-(-lanes * steps // 4) * 4 for steps in TIERS]


@kernel
def _sort_edges(
    weights: Array, used: Any, lags: Indices, groups: Indices, padded: int, stride: int, lanes: int
) -> tuple[Indices, Indices, Any, Array]:
    nodes, sources = weights.shape
    tiles = len(groups) - 3
    number = np.empty((nodes, sources), np.int32)
    counts = np.zeros((len(groups), padded), np.int64)
    tile = np.arange(sources) * tiles // sources
    for i in range(nodes):
        for j in range(sources):
            lag = lags[i, j]
            number[i, j] = tile[j] if lag >= 8 else tiles + (lag < 4) + (lag < 2)
            counts[number[i, j], i] += used[i, j]
    order, free = np.empty_like(counts), np.empty_like(counts)
    starts, total = np.zeros((len(groups), padded + 1), np.int64), 0
    for p in range(len(groups)):
        # A counting sort, which compiles far quicker than NumPy's.
        below = np.zeros(sources + 2, np.int64)
        for i in range(padded):
            below[counts[p, i] + 1] += 1
        below = np.cumsum(below)
        for i in range(padded):
            order[p, below[counts[p, i]]] = i
            below[counts[p, i]] += 1
        for first in range(0, padded, groups[p]):
            starts[p, first] = total
            for k in range(groups[p]):
                free[p, order[p, first + k]] = total + k
            total += groups[p] * counts[p, order[p, first + groups[p] - 1]]
        starts[p, padded] = total
    offsets, values = np.full(total, sources * stride, np.int32), np.zeros(total)
    for i in range(nodes):
        for j in range(sources):
            if used[i, j]:
                p = number[i, j]
                offsets[free[p, i]] = j * stride - lags[i, j] * lanes
                values[free[p, i]] = weights[i, j]
                free[p, i] += groups[p]
    return order, starts, offsets, values
