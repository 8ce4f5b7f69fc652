"""A family that builds evorc's own reservoirs, or a subclass of one."""

from typing import ClassVar

import numpy as np

import evorc


class Mystery(evorc.DelayNetwork):
    pass


class Assembled(evorc.Family):
    genes: ClassVar = {"x": {"range": [0.1, 0.9], "start": 0.5}}
    nodes: int = 6
    builds: str = "network"
    stretch: int = 1
    late: int = 0

    def draw(self, params, inputs, rng):
        if self.builds == "node":
            return evorc.DelayNode(mask=params["x"] * rng.normal(size=(self.nodes, inputs)))
        return (Mystery if self.builds == "subclass" else evorc.DelayNetwork)(
            weights=params["x"] * np.roll(np.eye(self.nodes), 1, axis=0),
            input_weights=rng.normal(size=(self.nodes, inputs)),
            delays=2 * self.stretch,
            input_delays=self.stretch * np.arange(self.nodes)[:, None] + self.late,
        )
