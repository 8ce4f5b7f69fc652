"""Training rows in cache-sized tiles, and the two ways to sum them up: Gram matrix and QR."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from evorc.arrays import Array, Indices, aligned_zeros, kernel_ready, scratch
from evorc.errors import InputError
from evorc.jit import bare_kernel, inlined
from evorc.readouts.base import Rows
from evorc.reservoirs.simd import (
    REGISTER,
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

_TILE_BYTES, _FEWEST_ROWS = 384 << 10, 384
_LINE = 8  # values in a cache line
_AHEAD = 512  # values in a page, at whose end the CPU stops fetching ahead by itself
_RUN = 96  # rows whose lines stay in the first-level cache
_WIDE = 2 * REGISTER  # the columns of a block, where there are so many left
_BLOCK_ROWS = np.arange(REGISTER, dtype=np.uint32)
#: BLAS reaches its peak only on matrices wider than this.
_WIDEST_OWN = 400
_GOLDEN = (math.sqrt(5) - 1) / 2


class Tiles:
    """The rows as tiles: `size` columns [1, (x, y) - origin], and then zeros up to whole vectors.

    A near origin keeps the sums exact. A tile lasts until the next.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        blocks = iter(rows)
        states, targets = first = _first_block(blocks)
        self._begun: Rows | None = chain([first], blocks)
        self.nodes, self.size = states.shape[1], 1 + states.shape[1] + targets.shape[1]
        # An odd count of cache lines spreads a column over the cache's sets.
        self.width = (-(-self.size // _LINE) | 1) * _LINE
        chosen = _spread_over(len(states), _sample_rows(self.nodes))
        self._sampled = x, y = states[chosen], targets[chosen]
        # `_fill` reads doubles, whatever the rows hold.
        self.origin = np.concatenate([np.add.reduce(x), np.add.reduce(y)], dtype=float) / len(x)

    def __iter__(self) -> Iterator[Array]:
        blocks, self._begun = self._begun or self._rows, None
        return self._of(blocks)

    def sample(self) -> Iterator[Array]:
        """Tiles of some rows from all over the first block."""
        return self._of([self._sampled])

    def _of(self, blocks: Rows) -> Iterator[Array]:
        length = max(_FEWEST_ROWS, _TILE_BYTES // (8 * self.width))
        room = scratch("ridge tile", (length, self.width))
        for states, targets in blocks:
            expected = (len(states), self.nodes), (len(states), self.size - 1 - self.nodes)
            if (states.shape, targets.shape) != expected:  # `_fill` checks no bounds
                raise InputError(
                    f"A block of states and targets must have the shapes {expected}, "
                    f"not {states.shape, targets.shape}."
                )
            for first in range(0, len(states), length):
                x, y = states[first : first + length], targets[first : first + length]
                _fill(room, kernel_ready(x), kernel_ready(y), self.origin)
                yield room[: len(x)]


def gram(tiles: Iterable[Array], size: int, rows: int) -> Array:
    """The upper triangle of the Gram matrix of `size` columns, with zeros below it.

    Only its first `rows` and its diagonal are sure to be summed.
    """
    total = np.empty((0, 0))
    for tile in tiles:
        if not total.size:
            total = aligned_zeros(tile.shape[1] ** 2).reshape(tile.shape[1], -1)
        if size <= _WIDEST_OWN:
            _add_tile(total, tile, size, rows)
        else:
            blas.dsyrk(1.0, tile.T, 1.0, total.T, overwrite_c=True)
    return total[:size, :size].T


def triangle(tiles: Iterable[Array], size: int) -> Array:
    """R of the QR factorisation of `size` columns."""
    factor, block = np.zeros((size, size), order="F"), min(32 if size > 150 else 16, size)
    for tile in tiles:
        factor = lapack.dtpqrt(0, block, factor, tile[:, :size], overwrite_a=True)[0]
    return factor


def _sample_rows(nodes: int) -> int:
    return 3 * nodes // 2 + 64


def _first_block(blocks: Iterator[tuple[Array, Array]]) -> tuple[Array, Array]:
    """As many blocks, joined, as it takes to draw a sample."""
    held: list[tuple[Array, Array]] = []
    count = 0
    for states, targets in blocks:
        count += len(states)
        if not held and count >= _sample_rows(states.shape[1]):
            return states, targets
        held.append((states.copy(), targets.copy()))
        if count >= _sample_rows(states.shape[1]):
            break
    if not count:
        raise InputError("There are no rows to fit a readout on. Lower the washout.")
    return np.vstack([x for x, _ in held]), np.vstack([y for _, y in held])


@lru_cache(maxsize=16)
def _spread_over(rows: int, count: int) -> Indices:
    """A row from each of `count` stretches, at places that no period in the data can lock on to."""
    if rows <= count:
        return np.arange(rows)
    ends = np.arange(count + 1) * rows // count
    return ends[:-1] + (np.arange(count) * _GOLDEN % 1 * np.diff(ends)).astype(np.int64)


@bare_kernel
def _fill(tile: Array, x: Array, y: Array, origin: Array) -> None:
    as_written()
    (rows, nodes), outputs, width, line = x.shape, y.shape[1], tile.shape[1], pieces(1, _LINE)
    for t in range(rows):
        for column in range((1 + nodes + outputs) // _LINE * _LINE, width, _LINE):
            store(tile, t * width + column, line)
        pointer(tile)[t * width] = 1.0
        for part in range(2):
            values, count = (pointer(y), outputs) if part else (pointer(x), nodes)
            source, first = t * count, part * nodes
            place = t * width + 1 + first
            for i in range(0, count - _LINE + 1, _LINE):
                prefetch(values, source + i + _AHEAD)
                own = load(values, source + i, line)
                store(tile, place + i, own - load(origin, first + i, line))
            for i in range(count - count % _LINE, count):
                pointer(tile)[place + i] = item(values, source + i) - item(origin, first + i)


@inlined
def _add_block(total: Any, tile: Any, rows: Any, i: int, j: int, block: Any, columns: Any) -> None:
    as_written()
    first, last, width = rows
    for at in range(first, last, width):
        block = fma(spread(tile, at + i, 1, block), load(tile, at + j, columns), block)
    before = gather(total, i * width + j, _BLOCK_ROWS, 0, width, block)
    scatter(total, i * width + j, _BLOCK_ROWS, 0, width, before + block)


@bare_kernel
def _add_tile(total: Array, tile: Array, size: int, wanted: int) -> None:
    """Add tile' tile to the lower triangle of `total`, by blocks that fill the registers."""
    as_written()
    sums, values, width = pointer(total), pointer(tile), tile.shape[1]
    for first in range(0, tile.size, _RUN * width):
        rows = first, first + _RUN * width if first + _RUN * width < tile.size else tile.size, width
        for i in range(0, size, REGISTER):
            end = i - i % _LINE + _LINE
            wide = end if end <= wanted + _LINE else wanted + _LINE - 1
            wide -= wide % _WIDE
            for j in range(0, wide, _WIDE):
                _add_block(sums, values, rows, i, j, pieces(REGISTER, _WIDE), pieces(1, _WIDE))
            for j in range(wide, end, _LINE):
                if j < wanted or j == end - _LINE:
                    _add_block(sums, values, rows, i, j, pieces(REGISTER, _LINE), pieces(1, _LINE))
    for i in range(size):  # blocks reach past the diagonal
        for j in range(i + 1, i - i % _LINE + _LINE):
            pointer(total)[i * width + j] = 0.0
