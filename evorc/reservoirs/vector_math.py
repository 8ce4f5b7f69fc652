"""Branch-free elementary functions on vectors, good to a few units in the last place."""

import math
from typing import Any

from evorc.jit import inlined
from evorc.reservoirs.simd import fma, low_bits_as_exponent, where_less

ACTIVATIONS = ("tanh", "sigmoid", "linear")

# Adding this rounds to an integer and leaves it in the lowest mantissa bits.
_ROUND = 1.5 * 2.0**52
# Each constant is split so that its first part times a small integer is exact.
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_PI_HIGH, _PI_LOW = 3.14159265346825122833, 1.21542010130123844986e-10
_EXP = tuple(1 / math.factorial(n) for n in range(2, 14))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


@inlined
def reduced(x: Any) -> Any:
    """A small r and a power of two, such that exp(x) = power * exp(r).

    x is clipped to ±40, past which every sigmoid here is flat.
    """
    x = where_less(x, -40.0, -40.0, x)
    x = where_less(40.0, x, 40.0, x)
    rounded = fma(x, 1 / math.log(2), _ROUND)
    k = rounded - _ROUND
    return fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x)), low_bits_as_exponent(rounded)


@inlined
def expm1_of_reduced(r: Any, power: Any) -> Any:
    # Taylor series in Estrin's order: a short dependency chain matters more than the op count.
    r2 = r * r
    r4 = r2 * r2
    low = fma(fma(r, _EXP[3], _EXP[2]), r2, fma(r, _EXP[1], _EXP[0]))
    middle = fma(fma(r, _EXP[7], _EXP[6]), r2, fma(r, _EXP[5], _EXP[4]))
    high = fma(fma(r, _EXP[11], _EXP[10]), r2, fma(r, _EXP[9], _EXP[8]))
    series = fma(fma(fma(high, r4, middle), r4, low), r2, r)
    return fma(power, series, power - 1.0)


@inlined
def saturating_expm1(x: Any) -> Any:
    """exp(x) - 1, with x clipped as in `reduced`."""
    r, power = reduced(x)
    return expm1_of_reduced(r, power)


@inlined
def tanh(x: Any) -> Any:
    grown = saturating_expm1(x + x)
    return grown / (grown + 2.0)


@inlined
def activate(z: Any, kind: Any) -> Any:
    """For each lane, the one of ACTIVATIONS that `kind` numbers."""
    return activation_from(saturating_expm1((2.0 - kind) * z), z, kind)


@inlined
def activation_from(grown: Any, z: Any, kind: Any) -> Any:
    """`activate`, where `grown` is exp((2 - kind) z) - 1."""
    # The quotient is tanh for 0 and the sigmoid for 1.
    return where_less(kind, 2.0, (grown + kind) / (grown + 2.0), z)


@inlined
def sin_squared(x: Any) -> Any:
    k = fma(x, 1 / math.pi, _ROUND) - _ROUND
    r = fma(k, -_PI_LOW, fma(k, -_PI_HIGH, x))
    r2 = r * r
    series = fma(r2, _SIN[0], _SIN[1])
    for n in range(2, 11):
        series = fma(series, r2, _SIN[n])
    return series * series * r2
