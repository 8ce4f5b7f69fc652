"""A reservoir whose physical values differ a little from its design."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.random import Generator

from evorc import limits
from evorc.arrays import Array
from evorc.errors import InputError
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.closed_loop import ClosedLoop
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.noisy import Noisy
from evorc.reservoirs.state_feedback import StateFeedbackNetwork
from evorc.reservoirs.tapped import Tapped

R = TypeVar("R", bound=Reservoir)
_PHYSICAL: dict[type, tuple[str, ...]] = {
    DelayNetwork: ("weights", "input_weights", "bias"),
    DelayNode: ("mask", "input_gain", "feedback", "gain"),
    StateFeedbackNetwork: ("matrices", "input_weights", "bias"),
}


def varied(reservoir: R, deviation: float, rng: Generator, delays: bool) -> R:
    """Each weight, mask value, gain and delay times its own 1 + `deviation` × a normal draw.

    Taps and trained readouts are digital, and stay as they are.
    """
    if isinstance(reservoir, Tapped | ClosedLoop | Noisy):
        return cast(R, reservoir.replace(inner=varied(reservoir.inner, deviation, rng, delays)))

    def off(value: Any) -> Array:
        return value * (1 + deviation * rng.standard_normal(np.shape(value)))

    known = (names for kind, names in _PHYSICAL.items() if isinstance(reservoir, kind))
    if not (names := reservoir.physical or next(known, ())):
        raise InputError(
            f"tolerance and drift need to know what may vary in a {type(reservoir).__name__}. Give "
            'it an arguments() method, and name those that vary, as physical = ("weights",).'
        )
    arguments = reservoir.arguments()
    changes = {name: off(np.asarray(arguments[name])) for name in names}
    if delays and isinstance(reservoir, DelayNetwork):
        for name in ("delays", "input_delays"):
            changes[name] = np.rint(off(arguments[name])).clip(0, limits.DELAY)
    if delays and isinstance(reservoir, DelayNode):
        lengths = np.maximum(off(reservoir.delays), np.minimum(reservoir.delays, 1))
        lengths = lengths if reservoir.response_time else np.rint(lengths)
        changes["mismatch"] = reservoir.mismatch + (lengths - reservoir.delays)
    return reservoir.replace(**changes)
