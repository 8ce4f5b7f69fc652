"""The innermost loops of `network_kernel`: one pass over a list of edges.

    for each group of rows:
        total = the rows' earlier sums, or their biases
        for each edge of the group:
            total += weight * history[now + offset : now + offset + width]
        the rows' sums = total

Each width needs its own copy of these loops. They are emitted directly, because numba takes a
second longer to compile as many copies from Python.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from evorc.reservoirs.network_plan import ROWS
from evorc.reservoirs.simd import Vector, emit_fma, emit_listed, emit_read, emit_spread, emit_write

_I64 = ir.IntType(64)


@intrinsic
def sum_pass(
    typing: Any, width: Any, edges: Any, history: Any, now: Any, sums: Any, rows: Any
) -> Any:
    """`edges` and `rows` are tuples, of the pointers and numbers that `_emit_loops` names."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for piece, count in ROWS.items():
            with builder.if_then(builder.icmp_signed("==", values[0], _I64(piece))):
                _emit_loops(builder, Vector(piece, count), *values[1:])

    return types.void(width, edges, history, now, sums, rows), generate


def _emit_loops(
    builder: Any, vector: Vector, edges: Any, history: Any, now: Any, sums: Any, rows: Any
) -> None:
    """`vector` has a piece for each row of a group."""
    order, starts, offsets, weights, bias = cgutils.unpack_tuple(builder, edges)
    first, stop, read, read_stride, write, write_stride = cgutils.unpack_tuple(builder, rows)
    one, together = _I64(1), _I64(vector.pieces)
    total = cgutils.alloca_once(builder, vector.llvm)

    def at(pointer: Any, index: Any) -> Any:
        return builder.gep(pointer, [index])

    with cgutils.for_range_slice(builder, first, stop, together) as (group, _):
        with builder.if_else(cgutils.is_null(builder, read_stride)) as (earliest, later):
            with earliest:
                builder.store(emit_spread(builder, vector, at(bias, group), one), total)
            with later:
                places = emit_listed(builder, vector, at(sums, read), at(order, group), read_stride)
                builder.store(emit_read(builder, vector, places), total)
        begin = builder.load(at(starts, group))
        end = builder.load(at(starts, builder.add(group, together)))
        with cgutils.for_range_slice(builder, begin, end, together) as (edge, _):
            places = emit_listed(builder, vector, at(history, now), at(offsets, edge), one)
            past = emit_read(builder, vector, places)
            weight = emit_spread(builder, vector, at(weights, edge), one)
            builder.store(emit_fma(builder, vector, weight, past, builder.load(total)), total)
        places = emit_listed(builder, vector, at(sums, write), at(order, group), write_stride)
        emit_write(builder, vector, places, builder.load(total))
