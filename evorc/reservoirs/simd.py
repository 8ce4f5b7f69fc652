"""A fixed-width vector of doubles for numba kernels.

The operations emit LLVM vector instructions, which LLVM lowers for any CPU. A width is part of
the type, so it is given as a tuple of that length. Loads and stores check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        # LLVM scalarises vectors of odd sizes across branches, so hold register-sized parts.
        self.part = ir.VectorType(ir.DoubleType(), 8 if width % 8 == 0 else 4)
        self.parts = width // self.part.count
        self.llvm = ir.ArrayType(self.part, self.parts)
        super().__init__(name=f"Vector({width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _split(context: Any, builder: Any, vector: Vector, kind: Any, value: Any) -> list[Any]:
    """The parts of a vector, or of a scalar repeated in every lane."""
    if isinstance(kind, Vector):
        return [builder.extract_value(value, part) for part in range(vector.parts)]
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(vector.part(None), scalar, _I32(0))
    lanes = ir.VectorType(_I32, vector.part.count)(None)
    return [builder.shuffle_vector(first, first, lanes)] * vector.parts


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


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])


def _part_addresses(builder: Any, vector: Vector, first: Any) -> list[Any]:
    start = builder.bitcast(first, vector.part.as_pointer())
    return [builder.gep(start, [_I64(part)]) for part in range(vector.parts)]


@intrinsic(prefer_literal=True)
def zeros(typing: Any, lanes: Any, steps: Any) -> Any:
    """Zeros for `len(lanes) * steps` values, rounded up to a multiple of four."""
    if not isinstance(steps, types.IntegerLiteral):
        return None
    vector = Vector(-(-len(lanes) * steps.literal_value // 4) * 4)
    return vector(lanes, steps), lambda *_: vector.llvm(None)


@intrinsic
def width(typing: Any, vector: Any) -> Any:
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, vector.width)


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
        first = _address(context, builder, signature.args, values)
        parts = [builder.load(at, align=8) for at in _part_addresses(builder, like, first)]
        return _join(builder, like, parts)

    return like(array, index, like), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, signature.args, values)
        for part, at in enumerate(_part_addresses(builder, vector, first)):
            builder.store(builder.extract_value(values[2], part), at, align=8)
        return context.get_dummy_value()

    return types.void(array, index, vector), generate


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the CPU can."""

    def emit(builder: Any, *parts: Any) -> Any:
        part = parts[0].type
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(part, [part] * 3), f"llvm.fmuladd.v{part.count}f64"
        )
        return builder.call(function, parts)

    return _lanewise(emit, a, b, c)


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
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), a, b)

    @overload(symbol, strict=False)
    def _(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: apply(a, b)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
