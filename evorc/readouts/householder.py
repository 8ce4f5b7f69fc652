"""Householder reflections that take rows to a triangle, and a triangle to two diagonals.

LAPACK spends most of its time on such narrow matrices outside its fast products.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from evorc.arrays import Array, aligned_zeros, kernel_ready, scratch
from evorc.jit import bare_kernel, inlined
from evorc.reservoirs.simd import (
    REGISTER,
    as_written,
    fma,
    item,
    load,
    pieces,
    pointer,
    spread,
    store,
)

#: So many reflections meet a strip of so many columns in the registers.
_PANEL, _STRIP = REGISTER, 2 * REGISTER
_ROWS = 128  # of a strip and a panel, which stay in the first-level cache
_UNDERFLOW = 1e-280  # a smaller sum of squares has lost digits


def triangle(blocks: Iterable[Array], size: int, start: Array | None = None) -> Array:
    """R of the QR factorisation of the blocks' first `size` columns, below the triangle `start`."""
    factor = _padded(np.zeros((size, size)) if start is None else start)
    width = len(factor)
    strips = scratch("strips", (width // _STRIP, _ROWS, _STRIP))
    panel = scratch("panel", (_ROWS + _PANEL + 2, _PANEL))
    room = scratch("reflected", (_PANEL, _STRIP))
    for block in map(kernel_ready, blocks):
        assert block.shape[1] >= size  # the kernel checks no bounds
        _absorb(factor, block, size, strips, panel, room)
    return factor[:size, :size]


def bidiagonal(upper: Array, beside: Array) -> tuple[Array, Array, Array]:
    """For an `upper` triangle U B V': B's diagonal, the one above it and a 0, and U' `beside`."""
    count, columns = len(upper), len(upper) + beside.shape[1]
    matrix = _padded(np.hstack([upper, beside]))
    diagonals = np.zeros((2, count))
    _bidiagonalise(matrix, count, scratch("reflections", (4, len(matrix))), diagonals)
    return diagonals[0], diagonals[1], matrix[:count, count:columns]


def _padded(matrix: Array) -> Array:
    width = -(-matrix.shape[1] // _STRIP) * _STRIP
    whole = aligned_zeros(width * width).reshape(width, width)
    whole[: len(matrix), : matrix.shape[1]] = matrix
    return whole


@inlined
def _reflection(first: float, squares: float) -> tuple[float, float, float]:
    """Of a vector with that `first` value and those `squares` of the others.

    I - gain v v' leaves only a new first value. v is the vector with `head` in its first place.
    """
    if squares < _UNDERFLOW:
        return first, 0.0, 0.0
    new = -math.copysign(math.sqrt(first * first + squares), first)
    return new, first - new, 1 / (new * (new - first))


@bare_kernel
def _absorb(
    factor: Array, rows: Array, size: int, strips: Array, panel: Array, room: Array
) -> None:
    """Below its rows, `panel` has the reflections' products, their heads and their gains."""
    as_written()
    r, c, v, w = pointer(factor), pointer(strips), pointer(panel), pointer(room)
    width, strip, line = len(factor), pieces(1, _STRIP), pieces(1, _PANEL)
    whole = size - size % _STRIP
    for first in range(0, len(rows), _ROWS):
        count = min(_ROWS, len(rows) - first)
        length = -(-count // _PANEL) * _PANEL
        for t in range(length):
            source, filled = (first + t) * rows.shape[1], whole if t < count else 0
            for j in range(0, filled, _STRIP):
                store(c, j * _ROWS + t * _STRIP, load(rows, source + j, strip))
            for j in range(filled, width, _STRIP):
                store(c, j * _ROWS + t * _STRIP, strip)
            for j in range(whole, size if t < count else 0):
                c[whole * _ROWS + t * _STRIP + j - whole] = item(rows, source + j)
        for j in range(0, size, _PANEL):
            at = (j - j % _STRIP) * _ROWS + j % _STRIP
            for t in range(length):
                store(v, t * _PANEL, load(c, at + t * _STRIP, line))
            if not _reduce_panel(r, j * width + j, width, v, length, w):
                continue
            after = j + _PANEL
            for k in range(after - after % _STRIP, width, _STRIP):
                _reflect_strip(r, j * width + k, width, v, length, w, c, k * _ROWS, k < after)


@inlined
def _reduce_panel(r: Any, corner: int, width: int, v: Any, length: int, w: Any) -> bool:
    """Its columns become the reflections' vectors. False if they were all zero."""
    as_written()
    block, line, any_left = pieces(_PANEL, _PANEL), pieces(1, _PANEL), False
    for j in range(_PANEL):
        sums, products, row = block, line, corner + j * width
        for at in range(0, length * _PANEL, _PANEL * _PANEL):
            sums = fma(spread(v, at + j, _PANEL, block), load(v, at, block), sums)
        store(w, 0, sums)
        for k in range(_PANEL):
            products = products + load(w, k * _PANEL, line)
        own = (_ROWS + j) * _PANEL
        store(v, own, products)
        r[row + j], head, gain = _reflection(r[row + j], v[own + j])
        v[(_ROWS + _PANEL) * _PANEL + j], v[(_ROWS + _PANEL + 1) * _PANEL + j] = head, gain
        if gain == 0:
            continue
        any_left = True
        store(w, 0, line)
        for k in range(j + 1, _PANEL):
            w[k] = -gain * (head * r[row + k] + v[own + k])
            r[row + k] += head * w[k]
        shares = load(w, 0, line)
        for at in range(0, length * _PANEL, _PANEL * _PANEL):
            store(v, at, fma(spread(v, at + j, _PANEL, block), shares, load(v, at, block)))
    return any_left


@inlined
def _reflect_strip(
    r: Any, corner: int, width: int, v: Any, length: int, w: Any, c: Any, first: int, own: bool
) -> None:
    """If it is the panel's `own` strip, its first half is that panel, which is done."""
    as_written()
    block, strip, line = pieces(_PANEL, _STRIP), pieces(1, _STRIP), pieces(1, _PANEL)
    sums = block
    for t in range(length):
        sums = fma(spread(v, t * _PANEL, 1, block), load(c, first + t * _STRIP, strip), sums)
    store(w, 0, sums)
    for j in range(_PANEL):
        head, gain = v[(_ROWS + _PANEL) * _PANEL + j], v[(_ROWS + _PANEL + 1) * _PANEL + j]
        row = load(r, corner + j * width, strip)
        shares = fma(row, head, load(w, j * _STRIP, strip))
        for k in range(j):
            shares = fma(load(w, k * _STRIP, strip), v[(_ROWS + j) * _PANEL + k], shares)
        store(w, j * _STRIP, shares * -gain)
        if own:
            store(w, j * _STRIP, line)
        store(r, corner + j * width, fma(load(w, j * _STRIP, strip), head, row))
    for t in range(0, length, _PANEL):
        values = load(c, first + t * _STRIP, block)
        for k in range(_PANEL):
            vectors = spread(v, t * _PANEL + k, _PANEL, block)
            values = fma(vectors, load(w, k * _STRIP, strip), values)
        store(c, first + t * _STRIP, values)


@bare_kernel
def _bidiagonalise(matrix: Array, count: int, room: Array, diagonals: Array) -> None:
    """One pass over the rows reflects them from both sides, and sums for the next reflection.

    The column that this needs is worked out beforehand, so the vectors are zero there.
    """
    as_written()
    a, work, width, strip = pointer(matrix), pointer(room), len(matrix), pieces(1, _STRIP)
    left, right, sums, lanes = 0, width, 2 * width, 3 * width  # places in `work`
    below = 0.0  # the next column's sum of squares under the diagonal
    for j in range(3 * width):
        work[j] = 0.0
    for k in range(count):
        top, start, squares = k * width, k + 1 - (k + 1) % _STRIP, 0.0
        diagonals[0, k], head, gain = _reflection(a[top + k], below)
        for j in range(k + 1, width):
            work[left + j] = -gain * (head * a[top + j] + work[sums + j])
            a[top + j] += head * work[left + j]
            work[sums + j] = 0.0
        if k + 1 == count:
            break
        for j in range(k + 2, count):
            work[right + j] = a[top + j]
            squares += a[top + j] * a[top + j]
        diagonals[1, k], head, gain = _reflection(a[top + k + 1], squares)
        work[right + k + 1], below = head, 0.0
        crossed, on_next = _dot(work, left, work, right, start, width, lanes), work[left + k + 1]
        work[left + k + 1] = work[right + k + 1] = 0.0
        for i in range(k + 1, count):
            at = i * width
            by_left, old = a[at + k], a[at + k + 1]
            product = _dot(a, at, work, right, start, width, lanes) + old * head
            by_right = -gain * (product + by_left * crossed)
            new = old + by_left * on_next + by_right * head
            share = new if i > k + 1 else 0.0
            for j in range(start, width, _STRIP):
                row = fma(load(work, left + j, strip), by_left, load(a, at + j, strip))
                row = fma(load(work, right + j, strip), by_right, row)
                store(a, at + j, row)
                store(work, sums + j, fma(row, share, load(work, sums + j, strip)))
            a[at + k + 1], below = new, below + share * share


@inlined
def _dot(a: Any, at: int, work: Any, other: int, start: int, stop: int, lanes: int) -> float:
    as_written()
    sums = strip = pieces(1, _STRIP)
    for j in range(start, stop, _STRIP):
        sums = fma(load(a, at + j, strip), load(work, other + j, strip), sums)
    store(work, lanes, sums)
    total = 0.0
    for j in range(_PANEL):
        total += work[lanes + j] + work[lanes + _PANEL + j]
    return total
