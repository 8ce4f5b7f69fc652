"""The functions that units apply to their sums, and the slopes of those."""

import math
from typing import Any

import numpy as np

from evorc.jit import inlined, whole_power
from evorc.refinement.bundles import BUNDLE, LANES, Bundles
from evorc.reservoirs.simd import as_written, item, load, pieces, scatter
from evorc.reservoirs.vector_math import saturating_expm1, sin_squared, tanh

FUNCTIONS = ("linear", "tanh", "sigmoid", "asymmetric-sigmoid", "sin2", "clip", "mackey-glass")
LINEAR, TANH, SIGMOID, ASYMMETRIC, SIN2, CLIP, MACKEY_GLASS = range(7)
#: The units that respond at once: enough for their chains of operations to overlap.
AT_ONCE = BUNDLE // 2
#: The slope of each function before `SIN2` is a quadratic in its value, and so is not recorded.
_QUADRATICS = np.array([[1, 0, 0], [1, 0, -1], [0, 1, -1], [5 / 6, -1 / 3, -4 / 15]])


@inlined
def is_recorded(function: int) -> bool:
    return function >= SIN2


@inlined
def slope_at(value: Any, function: int) -> Any:
    """For a function whose slope is not recorded."""
    at = 3 * function
    steepness = value * item(_QUADRATICS, at + 2) + item(_QUADRATICS, at + 1)
    return value * steepness + item(_QUADRATICS, at)


@inlined
def _of_one(z: float, function: int, low: float, high: float) -> tuple[float, float]:
    """The value and the slope. `low` is also the exponent of mackey-glass."""
    if function == CLIP:
        return (low, 0.0) if z < low else (high, 0.0) if high < z else (z, 1.0)
    power = whole_power(z, int(low)) if low == int(low) else z**low
    value = z / (1 + power) if power > -1 else math.nan
    return value, (1 + (1 - low) * power) / ((1 + power) * (1 + power))


@inlined
def respond(
    bundles: Bundles, bundle: int, shapes: Any, sums: Any, values: Any, slopes: Any, now: int
) -> None:
    """Record what a bundle of nonlinear units makes of its `sums`."""
    as_written()
    function, size = item(bundles.function, bundle), item(bundles.size, bundle)
    if function >= CLIP:
        for row in range(size):
            place = item(bundles.places, bundle * BUNDLE + row)
            low, high = item(shapes, place // LANES * 2), item(shapes, place // LANES * 2 + 1)
            for lane in range(LANES):
                both = _of_one(item(sums, row * LANES + lane), function, low, high)
                values[now + place + lane], slopes[now + place + lane] = both
        return
    for row in range(0, size, AT_ONCE):
        z, at = load(sums, row * LANES, pieces(AT_ONCE, LANES)), bundle * BUNDLE + row
        if function == TANH:
            value = tanh(z)
        elif function == SIN2:
            value = sin_squared(z)
            scatter(slopes, now, bundles.places, at, 1, sin_squared(z + math.pi / 4) * 2.0 - 1.0)
        else:
            less = saturating_expm1(0.0 - z)
            value = 1.0 / (less + 2.0) if function == SIGMOID else less * -2.5 / (less + 3.0)
        scatter(values, now, bundles.places, at, 1, value)
