"""A fixed-width vector of doubles for numba kernels.

The operations emit LLVM vector instructions, which LLVM lowers for any CPU. A width is part of
the type, so it must be a constant. A vector may consist of several equal pieces, which come from
different places in memory. Loads and stores check no bounds. The functions named `emit_` work on
LLVM's values, for intrinsics that emit whole loops.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

#: The doubles in a register of the CPU that numba compiles for. Narrower ones count as four.
REGISTER = 8 if "+avx512f" in _FEATURES.split(",") else 4


class Vector(types.Type):
    def __init__(self, piece: int, pieces: int = 1) -> None:
        self.piece, self.pieces, self.width = piece, pieces, piece * pieces
        # LLVM scalarises vectors of odd sizes across branches, so hold register-sized parts.
        self.part = ir.VectorType(ir.DoubleType(), 8 if piece % 8 == 0 else 4)
        self.parts = self.width // self.part.count
        self.llvm = ir.ArrayType(self.part, self.parts)
        super().__init__(name=f"Vector({piece}, {pieces})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _filled(builder: Any, vector: Vector, scalar: Any) -> Any:
    first = builder.insert_element(vector.part(None), scalar, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, vector.part.count)(None))


def _split(context: Any, builder: Any, vector: Vector, kind: Any, value: Any) -> list[Any]:
    """The parts of a vector. A scalar or a single piece is repeated to fill `vector`."""
    if isinstance(kind, Vector):
        return [builder.extract_value(value, part % kind.parts) for part in range(vector.parts)]
    scalar = context.cast(builder, value, kind, types.float64)
    return [_filled(builder, vector, scalar)] * vector.parts


def _join(builder: Any, vector: Vector, parts: list[Any]) -> Any:
    whole = vector.llvm(None)
    for index, part in enumerate(parts):
        whole = builder.insert_value(whole, part, index)
    return whole


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    vector = next(kind for kind in kinds if isinstance(kind, Vector))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        split = [
            _split(context, builder, vector, *pair) for pair in zip(kinds, values, strict=True)
        ]
        return _join(builder, vector, [emit(builder, *parts) for parts in zip(*split, strict=True)])

    return vector(*kinds), generate


def _data(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.CPointer):
        return value
    return context.data_model_manager[kind].get(builder, value, "data")


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = _data(context, builder, kinds[0], values[0])
    return builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])


def _part_addresses(builder: Any, vector: Vector, firsts: list[Any]) -> list[Any]:
    """Where each part lies, if the vector is shared out equally among the addresses `firsts`."""
    starts = [builder.bitcast(first, vector.part.as_pointer()) for first in firsts]
    each = vector.parts // len(firsts)
    return [builder.gep(start, [_I64(part)]) for start in starts for part in range(each)]


def emit_read(builder: Any, vector: Vector, firsts: list[Any]) -> Any:
    if len(firsts) < vector.width:
        parts = [builder.load(at, align=8) for at in _part_addresses(builder, vector, firsts)]
        return _join(builder, vector, parts)
    parts = [vector.part(None)] * vector.parts
    for index, at in enumerate(firsts):
        part, lane = divmod(index, vector.part.count)
        parts[part] = builder.insert_element(parts[part], builder.load(at), _I32(lane))
    return _join(builder, vector, parts)


def emit_write(builder: Any, vector: Vector, firsts: list[Any], value: Any) -> None:
    if len(firsts) < vector.width:
        for part, at in enumerate(_part_addresses(builder, vector, firsts)):
            builder.store(builder.extract_value(value, part), at, align=8)
        return
    for index, at in enumerate(firsts):
        part, lane = divmod(index, vector.part.count)
        builder.store(builder.extract_element(builder.extract_value(value, part), _I32(lane)), at)


def emit_words(builder: Any, listed: Any, count: int) -> list[Any]:
    """`count` places from the uint32 `listed`. Loads are what is scarce, so one fetches two."""
    pairs = builder.bitcast(listed, _I64.as_pointer())
    words = [builder.load(builder.gep(pairs, [_I64(k)]), align=4) for k in range(count // 2)]
    if count % 2:
        words.append(builder.zext(builder.load(builder.gep(listed, [_I64(count - 1)])), _I64))
    return words


def emit_unpacked(builder: Any, words: list[Any], count: int) -> list[Any]:
    """The first `count` places in the result of `emit_words`."""
    halves = [(builder.and_(word, _I64(2**32 - 1)), builder.lshr(word, _I64(32))) for word in words]
    return [place for two in halves for place in two][:count]


def emit_listed(builder: Any, vector: Vector, start: Any, listed: Any, scale: Any) -> list[Any]:
    """For each piece k, the address `start + scale * listed[k]`, where `listed` is uint32."""
    places = emit_unpacked(builder, emit_words(builder, listed, vector.pieces), vector.pieces)
    return [builder.gep(start, [builder.mul(place, scale)]) for place in places]


def emit_spread(builder: Any, vector: Vector, first: Any, step: Any) -> Any:
    firsts = [builder.gep(first, [builder.mul(step, _I64(k))]) for k in range(vector.pieces)]
    if vector.piece == 1:
        return emit_read(builder, vector, firsts)
    filled = [_filled(builder, vector, builder.load(at)) for at in firsts]
    each = vector.parts // vector.pieces
    return _join(builder, vector, [part for part in filled for _ in range(each)])


def emit_dealt(builder: Any, vector: Vector, first: Any) -> Any:
    """`emit_spread` with a step of one, by shuffles instead of a load for each piece."""
    if 1 in (vector.piece, vector.pieces):
        return emit_spread(builder, vector, first, _I64(1))
    kind = ir.VectorType(ir.DoubleType(), min(vector.pieces, vector.part.count))
    # Without the fence, LLVM would turn each shuffle back into a load.
    fence = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, [kind]), f"llvm.arithmetic.fence.v{kind.count}f64"
    )
    lanes, parts = ir.VectorType(_I32, vector.part.count), []
    for k in range(0, vector.pieces, kind.count):
        at = builder.bitcast(builder.gep(first, [_I64(k)]), kind.as_pointer())
        values = builder.call(fence, [builder.load(at, align=8)])
        for lane in range(kind.count):
            filled = builder.shuffle_vector(values, values, lanes([lane] * lanes.count))
            parts += [filled] * (vector.parts // vector.pieces)
    return _join(builder, vector, parts)


def emit_fma(builder: Any, vector: Vector, *operands: Any) -> Any:
    parts = [[builder.extract_value(one, k) for one in operands] for k in range(vector.parts)]
    return _join(builder, vector, [_fma(builder, *three) for three in parts])


def _fma(builder: Any, *parts: Any) -> Any:
    part = parts[0].type
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(part, [part] * 3), f"llvm.fmuladd.v{part.count}f64"
    )
    return builder.call(function, parts)


def _listed_addresses(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """For the arguments of `gather` and `scatter`."""
    start = _address(context, builder, kinds, values)
    listed = _address(context, builder, kinds[2:], values[2:])
    scale = context.cast(builder, values[4], kinds[4], types.intp)
    return emit_listed(builder, kinds[5], start, listed, scale)


@intrinsic
def as_written(typing: Any) -> Any:
    """Keep LLVM from unrolling and vectorising the calling function, which takes it long."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("optsize")

    return types.void(), generate


@intrinsic
def kept_apart(typing: Any) -> Any:
    """Keep the calling function out of its callers, so that it has all the registers."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.discard("alwaysinline")
        builder.function.attributes.add("noinline")

    return types.void(), generate


@intrinsic(prefer_literal=True)
def pieces(typing: Any, count: Any, piece: Any) -> Any:
    """Zeros in `count` pieces. A piece has a multiple of four values, or else four have one."""
    if not (isinstance(count, types.IntegerLiteral) and isinstance(piece, types.IntegerLiteral)):
        return None
    vector = Vector(piece.literal_value, count.literal_value)
    return vector(count, piece), lambda *_: vector.llvm(None)


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """Stands in for a contiguous array that outlives it. Helpers that take these compile sooner."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _data(context, builder, array, values[0])

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]`, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values))

    return array.dtype(array, index), generate


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """The values from `array.flat[index]` on, as wide as `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_read(builder, like, [_address(context, builder, signature.args, values)])

    return like(array, index, like), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit_write(builder, vector, [_address(context, builder, signature.args, values)], values[2])

    return types.void(array, index, vector), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching `array.flat[index]` into the cache. An index out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at = builder.bitcast(_address(context, builder, signature.args, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [at.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [at, _I32(0), _I32(3), _I32(1)])  # to read, to keep, data

    return types.void(array, index), generate


@intrinsic
def gather(typing: Any, array: Any, start: Any, places: Any, at: Any, scale: Any, like: Any) -> Any:
    """Piece k comes from `array.flat[start + scale * places[at + k]]` on; `places` is uint32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_read(builder, like, _listed_addresses(context, builder, signature.args, values))

    return like(array, start, places, at, scale, like), generate


@intrinsic
def scatter(
    typing: Any, array: Any, start: Any, places: Any, at: Any, scale: Any, vector: Any
) -> Any:
    """The reverse of `gather`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        firsts = _listed_addresses(context, builder, signature.args, values)
        emit_write(builder, vector, firsts, values[5])

    return types.void(array, start, places, at, scale, vector), generate


@intrinsic
def spread(typing: Any, array: Any, start: Any, step: Any, like: Any) -> Any:
    """Piece k is full of `array.flat[start + k * step]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, signature.args, values)
        return emit_spread(builder, like, first, context.cast(builder, values[2], step, types.intp))

    return like(array, start, step, like), generate


@intrinsic
def transposed(typing: Any, vector: Any) -> Any:
    """Piece k holds value k of every piece. There must be four pieces, or four values in each."""
    result = Vector(vector.pieces, vector.piece)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def shuffled(left: Any, right: Any, chosen: Any) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(_I32, len(chosen))(chosen))

        def turned(a: Any, b: Any, c: Any, d: Any) -> list[Any]:
            """Every square of four by four in these parts."""
            size = a.type.count

            def mixed(left: Any, right: Any, four: tuple[int, ...]) -> Any:
                return shuffled(left, right, [at + k for at in range(0, size, 4) for k in four])

            evens, odds = (0, size, 2, size + 2), (1, size + 1, 3, size + 3)
            pairs = [(mixed(a, b, which), mixed(c, d, which)) for which in (evens, odds)]
            return [
                mixed(*two, (k, k + 1, size + k, size + k + 1)) for k in (0, 2) for two in pairs
            ]

        parts = _split(context, builder, vector, vector, values[0])
        if vector.width == 16:
            return _join(builder, result, turned(*parts))
        count = vector.width // 32
        if vector.pieces == 4:
            blocks = [turned(*parts[k::count]) for k in range(count)]
            halves = [0, 1, 2, 3], [4, 5, 6, 7]
            parts = [shuffled(one, one, half) for own in blocks for half in halves for one in own]
            return _join(builder, result, parts)
        blocks = [
            turned(
                *(shuffled(parts[k], parts[k + 4], [*range(8)]) for k in range(first, first + 4))
            )
            for first in range(0, len(parts), 8)
        ]
        return _join(builder, result, [own[k] for k in range(4) for own in blocks])

    return result(vector), generate


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the CPU can."""
    return _lanewise(_fma, a, b, c)


@intrinsic
def where_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, and `otherwise` elsewhere, NaN included."""

    def emit(builder: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return _lanewise(emit, a, b, then, otherwise)


@intrinsic
def low_bits_as_exponent(typing: Any, vector: Any) -> Any:
    """2**k, for a double whose lowest mantissa bits hold the integer k."""

    def emit(builder: Any, part: Any) -> Any:
        count = part.type.count
        integers = ir.VectorType(_I64, count)
        biased = builder.add(builder.bitcast(part, integers), integers([1023] * count))
        return builder.bitcast(builder.shl(biased, integers([52] * count)), part.type)

    return _lanewise(emit, vector)


def _define(symbol: Any, instruction: str) -> None:
    """Not by `overload`, which would compile a function for each pair of types."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right)

    @infer_global(symbol)
    class _Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            if any(isinstance(kind, Vector) for kind in kinds):
                return _lanewise(emit, *kinds)[0]
            return None

    @lower_builtin(symbol, Vector, Vector)
    @lower_builtin(symbol, Vector, types.Number)
    @lower_builtin(symbol, types.Number, Vector)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(emit, *signature.args)[1](context, builder, signature, values)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
