"""Sums over time and lanes of products of two units: edges' gradients, and features' moments."""

from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from evorc.arrays import Array, Indices, scratch
from evorc.jit import bare_kernel
from evorc.refinement.bundles import LANES, PRODUCTS, Pairs, paired
from evorc.reservoirs.simd import (
    Vector,
    as_written,
    fma,
    gather,
    item,
    load,
    pieces,
    prefetch,
    store,
)

#: The steps that are summed in registers. `PRODUCTS` units' worth must fit the first-level cache.
TILE = 32
NO_FACTORS = np.empty((0, PRODUCTS, LANES))


@intrinsic
def _piece_sums(typing: Any, vector: Any) -> Any:
    """The sum of each piece of `LANES`."""
    result = Vector(vector.pieces)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def halved(left: Any, right: Any) -> Any:
            """The sums of neighbours, in both parts or in the last one left."""
            size = left.type.count * (1 if left is right else 2)
            mask = ir.VectorType(ir.IntType(32), size // 2)
            both = (builder.shuffle_vector(left, right, mask([*range(k, size, 2)])) for k in (0, 1))
            return builder.fadd(*both)

        parts = [builder.extract_value(values[0], k) for k in range(vector.parts)]
        while len(parts) > 1 or parts[0].type.count > vector.pieces:
            parts = list(map(halved, parts[::2], parts[1::2] or parts))
        return builder.insert_value(result.llvm(None), parts[0], 0)

    return result(vector), generate


@bare_kernel
def correlate(pairs: Pairs, left: Array, right: Array, factors: Array, sums: Array) -> None:
    """Add to each pair's sum, over the steps of `left`. `factors` may weigh each pair's lanes."""
    as_written()
    stride = left.shape[1] * LANES
    for row in range(len(pairs.left)):
        total, own, at = pieces(PRODUCTS, LANES), item(pairs.left, row), row * PRODUCTS
        for now in range(0, left.size, stride):
            others = gather(right, now, pairs.right, at, 1, total)
            total = fma(others, load(left, now + own, pieces(1, LANES)), total)
        if len(factors):
            total = total * load(factors, at * LANES, total)
        store(sums, at, load(sums, at, pieces(1, PRODUCTS)) + _piece_sums(total))


def products(values: Array, units: Indices, origin: Array, counts: Array) -> Array:
    """Of each two `units`, less `origin`, over the steps and lanes at which `counts` is 1."""
    size, pairs = len(units), _all_pairs(len(units))
    sums, by_pair = np.zeros(pairs.edges.shape), np.zeros(size * size + 1)
    tile = scratch("features", (TILE, size | 1, LANES))  # odd, as a circuit's count is
    _sum_products(values, units, origin, counts, pairs, NO_FACTORS, tile, sums)
    by_pair[pairs.edges] = sums
    lower = by_pair[:-1].reshape(size, size)
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole


@lru_cache(maxsize=4)
def _all_pairs(size: int) -> Pairs:
    left, right = np.tril_indices(size)
    return paired(left, right * LANES, right, left * size + right)


@bare_kernel
def _sum_products(
    values: Array,
    units: Indices,
    origin: Array,
    counts: Array,
    pairs: Pairs,
    factors: Array,
    tile: Array,
    sums: Array,
) -> None:
    as_written()
    count, width, like = values.shape[1], tile.shape[1], pieces(1, LANES)
    for first in range(0, len(counts), len(tile)):
        steps = min(len(tile), len(counts) - first)
        for t in range(steps):
            counted = load(counts, (first + t) * LANES, like)
            for k in range(len(units)):
                place = ((first + t) * count + item(units, k)) * LANES
                prefetch(values, place + 2 * count * LANES)
                value = load(values, place, like) - item(origin, k)
                store(tile, (t * width + k) * LANES, value * counted)
        correlate(pairs, tile[:steps], tile, factors, sums)
