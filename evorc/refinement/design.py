"""What is refined: a reservoir without its hardware's faults, and its readout."""

from typing import NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.families.networks import Layout
from evorc.readouts.base import LinearReadout
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.tapped import Tapped


class Design(NamedTuple):
    #: A `DelayNetwork` or a `DelayNode`, which may be `Tapped`.
    reservoir: Reservoir
    readout: LinearReadout
    #: Where a DDN's neurons and then its inputs lie, in the unit square.
    positions: Array | None = None
    #: The delay along that square's diagonal.
    max_delay: int = 0
    #: The readout's penalty on each tap that it sees, if that is not the one on the states.
    tap_penalties: Array | None = None

    @property
    def core(self) -> Reservoir:
        return self.reservoir.unwrapped

    def with_core(self, core: Reservoir) -> "Design":
        return self._replace(reservoir=self.reservoir.rewrapped(core))

    def moved(self, positions: Array) -> "Design":
        """A DDN with these positions, and the delays that follow from them."""
        nodes = self.core.nodes
        layout = Layout(np.zeros(nodes, int), *np.split(positions, [nodes]))
        delays, input_delays = np.hsplit(layout.delays(self.max_delay), [nodes])
        core = self.core.replace(delays=delays, input_delays=input_delays)
        return self.with_core(core)._replace(positions=positions)

    @property
    def channels_heard(self) -> Indices:
        """The inputs that reach the reservoir or the readout."""
        if isinstance(self.reservoir, Tapped):
            return np.union1d(self.reservoir.fed[:, 0], self.reservoir.shown[:, 0])
        return np.arange(self.reservoir.inputs)
