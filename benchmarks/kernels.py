"""The kernels on one core, against reservoirpy, NumPy and plain Python."""

import math
from functools import partial

from measuring import at_least, fastest, row, targets

import numpy as np
from reservoirpy.nodes import Reservoir
from scipy import sparse

import evorc
from evorc.arrays import Array
from evorc.genotypes.networks import Layout

STEPS = 1900
rng = np.random.default_rng(0)


def network(nodes: int, density: float, max_delay: int = 25) -> evorc.DelayNetwork:
    """Neurons spread evenly over the square."""
    layout = Layout(np.zeros(nodes, int), rng.random((nodes, 2)), rng.random((1, 2)))
    delays = layout.delays(max_delay)
    weights = rng.uniform(-1, 1, (nodes, nodes)) * (rng.random((nodes, nodes)) < density)
    return evorc.DelayNetwork(
        weights=weights * 1.4 / np.sqrt(nodes * density),
        delays=delays[:, :nodes],
        input_weights=rng.uniform(-1, 1, (nodes, 1)),
        input_delays=delays[:, nodes:],
        bias=rng.uniform(-0.1, 0.1, nodes),
        leak=0.7,
    )


def against_reservoirpy(ours: evorc.DelayNetwork, sequences: int) -> tuple[float, float]:
    """Our time, and that of reservoirpy's faster form on the same weights without delays."""
    u = rng.random((sequences, STEPS, 1))
    peers = [
        Reservoir(
            W=form(ours.weights), Win=np.array(ours.input_weights), bias=np.array(ours.bias), lr=0.7
        )
        for form in (np.array, sparse.csr_array)
    ]
    undelayed = ours.replace(delays=0, input_delays=0).run(u[0])
    np.testing.assert_allclose(peers[0].run(u[0]), undelayed, atol=1e-10)
    own, *theirs = fastest(partial(ours.run, u), *(partial(peer.run, u) for peer in peers))
    return own, min(theirs)


def numpy_bcm(net: evorc.DelayNetwork, u: Array, rate: float, window: int) -> Array:
    """The paper's form: one matrix for each delay."""
    lags = np.hstack([net.delays + 1, net.input_delays])
    weights = np.hstack([net.weights, net.input_weights])
    by_lag = {lag: weights * (lags == lag) for lag in np.unique(lags)}
    rates = {lag: rate * (matrix != 0) for lag, matrix in by_lag.items()}
    past = np.zeros((max(lags.max() + 1, window), weights.shape[1]))
    for value in u:
        past = np.roll(past, 1, axis=0)
        past[0] = np.r_[np.zeros(net.nodes), value]
        z = net.bias + sum(matrix @ past[lag] for lag, matrix in by_lag.items())
        x = past[0, :-1] = (1 - net.leak) * past[1, :-1] + net.leak * np.tanh(z)
        post = x * (x - past[:window, :-1].mean(axis=0) ** 2)
        for lag, matrix in by_lag.items():
            matrix += rates[lag] * np.outer(post, past[lag])
    return sum(by_lag.values())[:, :-1]


def python_node(mask: list[float], u: list[float], response_time: float) -> list[float]:
    """One line with α = 1 and β = 0.8. With a response time, two sub-steps to each node."""
    points, h = (2, 0.5 / response_time) if response_time else (1, math.inf)
    keep, after = math.exp(-h), 1 + math.expm1(-h) / h
    delay = (len(mask) + 1) * points
    x = [0.0] * (delay + 1)
    for value in u:
        for weight in mask:
            for _ in range(points):
                late = math.exp(-(0.8 * x[-delay] + weight * value))
                new = 2.5 * (1 - late) / (2 + late)
                if response_time:
                    early = math.exp(-(0.8 * x[-delay - 1] + weight * value))
                    new = (
                        keep * x[-1]
                        + (1 - keep - after) * 2.5 * (1 - early) / (2 + early)
                        + after * new
                    )
                x.append(new)
    return x[delay + points :: points]


def main() -> None:
    targets()
    matrix = rng.random((1000, 1000))
    peak = 1000**3 / fastest(lambda: matrix @ matrix)[0]
    for nodes, density, target in ((100, 0.9, 10), (300, 0.25, 6)):
        net, name = network(nodes, density), f"{nodes} nodes, density {density}"
        own, peer = against_reservoirpy(net, 8)
        at_least(f"{name}, 8 sequences: speed over reservoirpy", peer / own, target)
        row(f"{name}: µs per step and sequence", own / (8 * STEPS) * 1e6, "", "")
        rate = net.costs()["connections"] * 8 * STEPS / own
        row(
            f"{name}: share of the matrix-product peak of {peak / 1e9:.1f} G multiply-adds/s",
            rate / peak,
            "",
            "",
        )
        for label, lone in (("", net), (", no delays", network(nodes, density, 0))):
            own, peer = against_reservoirpy(lone, 1)
            at_least(f"{name}{label}, one sequence: speed over reservoirpy", peer / own, 1)

    net, u = network(300, 0.25), rng.random((600, 1))
    adapt = partial(net.adapt, rate=1e-4, y0=1, window=25)
    np.testing.assert_allclose(adapt(u[:60]).weights, numpy_bcm(net, u[:60], 1e-4, 25), atol=1e-12)
    own, peer = fastest(partial(adapt, u), partial(numpy_bcm, net, u, 1e-4, 25), rounds=1)
    at_least("BCM at 300 nodes: speed over a NumPy matrix per delay", peer / own, 50)

    mask, u = rng.uniform(-0.1, 0.1, 97), rng.uniform(-1, 1, 4000)
    for label, response_time in (("T = 0", 0), ("θ = 0.2 T", 5)):
        node = evorc.DelayNode(mask=mask, mismatch=1, response_time=response_time)
        plain = partial(python_node, mask.tolist(), u.tolist(), response_time)
        np.testing.assert_allclose(node.run(u).ravel(), plain(), atol=1e-12)
        own, peer = fastest(partial(node.run, u), plain)
        at_least(f"Delay node, {label}: speed over a Python loop", peer / own, 50)


if __name__ == "__main__":
    main()
