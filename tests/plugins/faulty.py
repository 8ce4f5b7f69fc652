"""Families that misbehave on cue. `marker` names a file that makes a fault happen only once."""

import os
import time
from pathlib import Path
from typing import ClassVar

import numpy as np

import evorc


class Faulty(evorc.Family):
    genes: ClassVar = {"x": {"range": [0.0, 1.0], "start": 0.5}}
    nodes: int = 3
    fault: str = "none"
    above: float = 0.6
    marker: str = ""
    pause: float = 0.0

    def draw(self, params, inputs, rng):
        time.sleep(self.pause)
        triggered = params["x"] > self.above
        if triggered and self.marker:
            try:
                Path(self.marker).touch(exist_ok=False)
            except FileExistsError:
                triggered = False
        if triggered and self.fault == "die":
            os._exit(9)
        if triggered and self.fault == "hang":
            time.sleep(600)
        if triggered and self.fault == "raise":
            raise KeyError("oops")
        print("noise on standard output")
        gain = (
            50
            if triggered and self.fault == "diverge"
            else 0.5 * (self.fault == "tie") or params["x"]
        )
        return evorc.DelayNetwork(
            weights=gain * np.roll(np.eye(self.nodes), 1, axis=0),
            input_weights=rng.normal(size=(self.nodes, inputs)),
            activation="linear",
        )
