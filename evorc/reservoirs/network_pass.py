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

from evorc.reservoirs.network_plan import READ_AHEAD, ROWS
from evorc.reservoirs.simd import (
    Vector,
    emit_dealt,
    emit_fma,
    emit_listed,
    emit_read,
    emit_spread,
    emit_unpacked,
    emit_words,
    emit_write,
)

_I64 = ir.IntType(64)


@intrinsic
def sum_pass(
    typing: Any, width: Any, edges: Any, history: Any, now: Any, sums: Any, rows: Any
) -> Any:
    """`edges` and `rows` are tuples, of the pointers and numbers that `_emit_loops` names."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        edges, rows = (cgutils.unpack_tuple(builder, values[k]) for k in (1, 5))
        arguments = [*edges, *values[2:5], *rows]
        kind = ir.FunctionType(ir.VoidType(), [one.type for one in arguments])
        for piece, count in ROWS.items():
            # In a function of its own, a loop keeps all its pointers in registers.
            function = ir.Function(builder.module, kind, f"sum_pass_{piece}")
            function.linkage = "internal"
            function.attributes.add("noinline")
            function.attributes.add("optsize")
            own = ir.IRBuilder(function.append_basic_block())
            _emit_loops(own, Vector(piece, count), *function.args)
            own.ret_void()
            with builder.if_then(builder.icmp_signed("==", values[0], _I64(piece))):
                builder.call(function, arguments)

    return types.void(width, edges, history, now, sums, rows), generate


class _Queue:
    """Hands out a list's places `count` at a time, having fetched them `ahead` places early.

    Vector loads that wait for their addresses clog the CPU's scheduler.
    """

    def __init__(self, builder: Any, listed: Any, first: Any, count: int, ahead: int) -> None:
        self._builder, self._count = builder, count
        self._later = builder.gep(listed, [_I64(ahead)])
        turns = [builder.add(first, _I64(k)) for k in range(0, ahead, count)]
        words = [w for k in turns for w in emit_words(builder, builder.gep(listed, [k]), count)]
        self._slots = [cgutils.alloca_once_value(builder, word) for word in words]

    def take(self, index: Any) -> list[Any]:
        """The places from `index` on, which must follow those taken last."""
        builder = self._builder
        new = emit_words(builder, builder.gep(self._later, [index]), self._count)
        words = [*map(builder.load, self._slots), *new]
        for slot, word in zip(self._slots, words[len(new) :], strict=True):
            builder.store(word, slot)
        return emit_unpacked(builder, words, self._count)


def _emit_loops(builder: Any, vector: Vector, *arguments: Any) -> None:
    """`vector` has a piece for each row of a group."""
    order, starts, offsets, weights, bias, history, now, sums, *rows = arguments
    first, stop, read, read_stride, write, write_stride = rows
    one, together = _I64(1), _I64(vector.pieces)
    total = cgutils.alloca_once(builder, vector.llvm)

    def at(pointer: Any, index: Any) -> Any:
        return builder.gep(pointer, [index])

    # Further ahead, the queue would not fit the registers.
    ahead = min(READ_AHEAD, 4 * vector.pieces)
    queue = _Queue(builder, offsets, builder.load(at(starts, first)), vector.pieces, ahead)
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
            places = [at(at(history, now), offset) for offset in queue.take(edge)]
            past = emit_read(builder, vector, places)
            weight = emit_dealt(builder, vector, at(weights, edge))
            builder.store(emit_fma(builder, vector, weight, past, builder.load(total)), total)
        places = emit_listed(builder, vector, at(sums, write), at(order, group), write_stride)
        emit_write(builder, vector, places, builder.load(total))
