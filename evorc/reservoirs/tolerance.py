"""A reservoir whose physical values differ a little from its design."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.random import Generator

from evorc import limits
from evorc.arrays import Array
from evorc.errors import InputError
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode

R = TypeVar("R", bound=Reservoir)


def varied(reservoir: R, deviation: float, rng: Generator, delays: bool) -> R:
    """Each weight, mask value, gain and delay times its own 1 + `deviation` × a normal draw.

    Taps and trained readouts are digital, and stay as they are.
    """
    design = reservoir.unwrapped

    def off(value: Any) -> Array:
        return value * (1 + deviation * rng.standard_normal(np.shape(value)))

    if not design.physical:
        raise InputError(
            f"tolerance and drift need to know what may vary in a {type(design).__name__}. Give "
            'it an arguments() method, and name those that vary, as physical = ("weights",).'
        )
    arguments = design.arguments()
    changes = {name: off(np.asarray(arguments[name])) for name in design.physical}
    if delays and isinstance(design, DelayNetwork):
        for name in ("delays", "input_delays"):
            changes[name] = np.rint(off(arguments[name])).clip(0, limits.DELAY)
    if delays and isinstance(design, DelayNode):
        lengths = np.maximum(off(design.delays), np.minimum(design.delays, 1))
        lengths = lengths if design.response_time else np.rint(lengths)
        changes["mismatch"] = design.mismatch + (lengths - design.delays)
    return cast(R, reservoir.rewrapped(design.replace(**changes)))
