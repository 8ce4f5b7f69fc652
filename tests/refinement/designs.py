"""Small designs of every kind, and data for them."""

import numpy as np

from evorc.data.batches import Batch
from evorc.families.networks import Layout
from evorc.readouts.base import LinearReadout
from evorc.refinement.design import Design
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.tapped import Tapped

PARTS = ("inputs", "weights", "delays")
INPUTS, OUTPUTS, WASHOUT = 3, 2, 12
NODES = {
    "map": {"nonlinearity": "asymmetric-sigmoid", "mismatch": [2, -1]},
    "sin2": {"nonlinearity": "sin2", "phase": 0.4, "gain": 0.8, "response_time": 2.0},
    "mackey-glass": {"nonlinearity": "mackey-glass", "exponent": 2, "gain": 0.7, "read": [0, 3]},
    "heun": {
        "nonlinearity": "tanh",
        "response_time": 1.5,
        "mismatch": [-3.3, 0.45],
        "integrator": "heun",
        "intervals": [1, 2, 1, 3, 1],
    },
}
CORES = ("network", *NODES)
TAPS = ("none", "levels", "changes")


def design(core="network", taps="none", seed=0):
    rng, positions = np.random.default_rng(seed), None
    fed = INPUTS if taps == "none" else 4
    if core == "network":
        positions = rng.uniform(0.1, 0.9, (5 + fed, 2))
        delays = Layout(np.zeros(5, int), positions[:5], positions[5:]).delays(7)
        reservoir = DelayNetwork(
            weights=rng.normal(0, 0.3, (5, 5)) * (rng.random((5, 5)) < 0.8),
            input_weights=rng.normal(0, 0.5, (5, fed)),
            delays=delays[:, :5],
            input_delays=delays[:, 5:],
            bias=rng.normal(0, 0.3, 5),
            leak=rng.uniform(0.4, 0.9, 5),
            activation=["tanh", "sigmoid", "linear", "tanh", "tanh"],
        )
    else:
        mask = rng.uniform(-1, 1, (5, fed))
        reservoir = DelayNode(mask=mask, input_gain=0.4, feedback=[0.4, 0.2], **NODES[core])
    if taps != "none":
        base = 3 if taps == "changes" else -1
        reservoir = Tapped(
            inner=reservoir,
            inputs=INPUTS,
            fed=[(0, 0, -1), (0, 2, -1), (1, 0, base), (2, 1, base)],
            shown=[(0, 1, -1), (1, 1, base), (1, 0, -1), (2, 0, -1)],
            gain=[1.0, 0.5, 0.7, 0.9],
            offset=[0.1, 0.0, -0.2, 0.3],
            settling=5,
            bounds=[[-0.3, -9], [9, 0.25]],
            relative=taps == "changes",
        )
    weights = rng.normal(0, 0.2, (reservoir.nodes, OUTPUTS))
    if taps == "changes":
        weights[-OUTPUTS:] = np.eye(OUTPUTS)
    return Design(reservoir, LinearReadout(weights=weights, bias=[0.1, -0.1]), positions, 7)


def data(sequences=3, steps=60, seed=1):
    """The last inputs are the targets of the step before, and some rows do not count."""
    rng = np.random.default_rng(seed)
    u = rng.normal(0.2, 0.6, (sequences, steps + 1, 1))
    y = np.dstack([np.tanh(u + np.roll(u, 2, axis=1)), 2 * u * np.roll(u, 1, axis=1)])
    scored = rng.random((sequences, steps)) < 0.9
    scored[-1, -7:] = False
    return [Batch(np.dstack([u[:, 1:], y[:, :-1]]), y[:, 1:], WASHOUT, scored)]
