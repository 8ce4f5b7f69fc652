"""The kernels on one core, against JAX, reservoirpy, NumPy and plain Python.

Everything is measured twice: natively, and with the libraries held to AVX2. XLA's matrix product
ignores that setting.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from measuring import AVX2_ONLY, checkout, cpu, cpu_name, fastest, header, row

import jax
import jax.numpy as jnp
import numba
import numpy as np
from reservoirpy.nodes import Reservoir
from scipy import sparse

import evorc
from evorc.arrays import Array
from evorc.families.networks import Layout
from evorc.reservoirs.pooled import Pooled
from evorc.reservoirs.simd import REGISTER, fma, load, pieces, store
from evorc.reservoirs.tapped import Tapped

STEPS, SEQUENCES, LEAK = 1900, 8, 0.7
NODES_AND_DENSITY = (50, 1), (100, 0.9), (300, 0.25)
IN_FLIGHT, TURNS = 12 * REGISTER, 2_000_000  # enough values to keep every multiplier busy
ONE_THREAD = "--xla_cpu_multi_thread_eigen=false"
NATIVE = {"XLA_FLAGS": ONE_THREAD}
WITHOUT_AVX512 = AVX2_ONLY | {"XLA_FLAGS": f"{ONE_THREAD} --xla_cpu_max_isa=AVX2"}
# A first call, less a second one, in a process with an empty cache.
FIRST_CALLS = """
import time
import numpy as np
import evorc
try:
    from evorc.evaluation.jobs import Evaluator
except ImportError:  # an earlier release
    from evorc.study.evaluation import Evaluator
study = lambda: Evaluator(evorc.load_study("narma10-ddn")).warm_up()
lone = lambda: evorc.DelayNetwork(weights=[[0.5]], input_weights=[[1]]).run(np.ones(9))
for call in (study, lone):
    times = [time.process_time()]
    for _ in range(2):
        call()
        times.append(time.process_time())
    print(2 * times[1] - times[0] - times[2])
"""
rng = np.random.default_rng(0)

#: What is measured, and its value.
Measures = Iterator[tuple[str, float]]
least_cpu = partial(fastest, rounds=9, clock=time.process_time)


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
        leak=LEAK,
    )


def undelayed(net: evorc.DelayNetwork) -> evorc.DelayNetwork:
    return net.replace(delays=0, input_delays=0)


def unconnected(net: evorc.DelayNetwork) -> evorc.DelayNetwork:
    """What is left to do is the input, the activations and writing the states out."""
    return net.replace(weights=0 * net.weights)


def in_reservoirpy(net: evorc.DelayNetwork, u: Array, *forms: Any) -> list[Callable[[], Any]]:
    """The same weights without delays, in each form of matrix."""
    given = {"Win": np.array(net.input_weights), "bias": np.array(net.bias), "lr": LEAK}
    check = Reservoir(W=forms[0](net.weights), **given).run(u[0, :50])
    np.testing.assert_allclose(check, undelayed(net).run(u[0, :50]), atol=1e-10)
    return [partial(Reservoir(W=form(net.weights), **given).run, u) for form in forms]


def scan_rows(weights: Any, input_weights: Any, bias: Any, u: Any) -> Any:
    def step(x: Any, value: Any) -> tuple[Any, Any]:
        x = (1 - LEAK) * x + LEAK * jnp.tanh(x @ weights + value * input_weights + bias)
        return x, x

    return jax.lax.scan(step, jnp.zeros((SEQUENCES, len(weights))), u)[1]


def scan_columns(weights: Any, input_weights: Any, bias: Any, u: Any) -> Any:
    def step(x: Any, value: Any) -> tuple[Any, Any]:
        x = (1 - LEAK) * x + LEAK * jnp.tanh(weights @ x + input_weights * value + bias)
        return x, x

    return jax.lax.scan(step, jnp.zeros((len(weights), SEQUENCES)), u)[1]


def in_jax(net: evorc.DelayNetwork, u: Array) -> list[Callable[[], Any]]:
    """The same weights without delays, with sequences in rows and in columns.

    Each is compiled for XLA's usual 256-bit vectors, and for the 512 bits that evorc may use.
    The arrays are on the device beforehand, and the states stay there in the scan's own order.
    """
    w, w_in, bias = net.weights, net.input_weights, net.bias
    expected, runs = undelayed(net).run(u[:, :50]), []
    for scan, arrays, axes in (
        (scan_rows, (w.T, w_in.T, bias), (1, 0, 2)),
        (scan_columns, (w, w_in, bias[:, None]), (1, 2, 0)),
    ):
        for bits in (256, 512):
            compiled = jax.jit(scan, compiler_options={"xla_cpu_prefer_vector_width": bits})
            run = partial(compiled, *map(jnp.array, (*arrays, u.transpose(axes))))
            np.testing.assert_allclose(run()[:50], expected.transpose(axes), atol=1e-10)
            runs.append(lambda run=run: run().block_until_ready())
    return runs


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


@numba.njit
def multiply_add(values: Array) -> None:
    """The peak: in registers alone."""
    total = load(values, 0, pieces(1, IN_FLIGHT))
    for _ in range(TURNS):
        total = fma(total, 0.5, 1.0)
    store(values, 0, total)


def over_jax() -> Measures:
    u, matrix = rng.random((SEQUENCES, STEPS, 1)), rng.random((600, 600))
    limits = partial(multiply_add, np.ones(IN_FLIGHT)), lambda: matrix @ matrix
    for nodes, density in NODES_AND_DENSITY:
        net, name = network(nodes, density), f"{nodes} nodes, density {density}"
        ours = [partial(one.run, u) for one in (net, undelayed(net), unconnected(net))]
        own, plain, rest, bare, product, *peers = least_cpu(*ours, *limits, *in_jax(net, u))
        peak = IN_FLIGHT * TURNS / bare
        least = net.costs()["connections"] * u.size / peak
        yield f"{name}: µs per step and sequence", own / u.size * 1e6
        yield f"{name}: speed over JAX", min(peers) / own
        yield f"{name}: the same without delays", min(peers) / plain
        yield f"{name}: the most over JAX that the peak allows", min(peers) / least
        yield f"{name}: share of the peak", least / own
        yield f"{name}: share of the time outside the edges", rest / own
    yield "The peak, G multiply-adds a second", peak / 1e9
    yield "The same for the BLAS's matrix product", len(matrix) ** 3 / product / 1e9


def pooling() -> Measures:
    u = rng.random((SEQUENCES, STEPS, 1))

    def features(pooled: Pooled) -> Array:
        return pooled.start(SEQUENCES).drive(u, skip=STEPS - 1)

    for nodes, density in NODES_AND_DENSITY:
        net, name = network(nodes, density), f"{nodes} nodes, density {density}"
        levels = np.quantile(net.run(u[0]), (0.25, 0.5, 0.75), axis=0)
        forward, pooled = least_cpu(
            partial(net.run, u), partial(features, Pooled(inner=net, thresholds=levels))
        )
        yield f"{name}: time of pooled features over a forward run", pooled / forward


def over_reservoirpy() -> Measures:
    u = rng.random((SEQUENCES, STEPS, 1))
    for nodes, density in NODES_AND_DENSITY:
        net, name = network(nodes, density), f"{nodes} nodes, density {density}"
        peers = in_reservoirpy(net, u, np.array, sparse.csr_array)
        own, *theirs = least_cpu(partial(net.run, u), *peers, rounds=2)
        yield f"{name}: speed over reservoirpy", min(theirs) / own
    net, name = network(1000, 0.02), "1,000 nodes, density 0.02"
    ours = [partial(one.run, u) for one in (net, unconnected(net))]
    own, rest, peer = least_cpu(*ours, *in_reservoirpy(net, u, sparse.csr_array), rounds=2)
    yield f"{name}: share of the time outside the edges", rest / own
    yield f"{name}: speed over sparse reservoirpy", peer / own


def lone_sequences() -> Measures:
    u = rng.random((1, STEPS, 1))
    for nodes, density in ((100, 0.9), (300, 0.25)):
        net, name = network(nodes, density), f"One sequence, {nodes} nodes"
        peers = in_reservoirpy(net, u, np.array, sparse.csr_array)
        own, plain, *theirs = least_cpu(partial(net.run, u), partial(undelayed(net).run, u), *peers)
        yield f"{name}: speed over reservoirpy", min(theirs) / own
        yield f"{name}, no delays: speed over reservoirpy", min(theirs) / plain

    def free_run(reservoir: evorc.Reservoir) -> Callable[[], Array]:
        readout = rng.normal(0, 0.01, (reservoir.nodes, 1)), np.ones(1)
        return lambda: reservoir.start().loop(np.empty((1, STEPS, 0)), *readout)

    net, taps = network(100, 0.9), [(0, lag, -1) for lag in range(12)]
    tapped = Tapped(inner=net, inputs=1, fed=taps[:1], shown=taps)
    driven, free, with_taps = least_cpu(partial(net.run, u), free_run(net), free_run(tapped))
    yield "One sequence, 100 nodes: time of a free run over a driven one", free / driven
    yield "The same with 12 taps", with_taps / driven


def other_kernels() -> Measures:
    net, u = network(300, 0.25), rng.random((600, 1))
    adapt = partial(net.adapt, rate=1e-4, y0=1, window=25)
    np.testing.assert_allclose(adapt(u[:60]).weights, numpy_bcm(net, u[:60], 1e-4, 25), atol=1e-12)
    own, peer = least_cpu(partial(adapt, u), partial(numpy_bcm, net, u, 1e-4, 25), rounds=1)
    yield "BCM at 300 nodes: speed over a NumPy matrix per delay", peer / own

    mask, u = rng.uniform(-0.1, 0.1, 97), rng.uniform(-1, 1, 4000)
    for label, response_time in (("T = 0", 0), ("θ = 0.2 T", 5)):
        node = evorc.DelayNode(mask=mask, mismatch=1, response_time=response_time)
        plain = partial(python_node, mask.tolist(), u.tolist(), response_time)
        np.testing.assert_allclose(node.run(u).ravel(), plain(), atol=1e-12)
        own, peer = least_cpu(partial(node.run, u), plain, rounds=4)
        yield f"Delay node, {label}: speed over a Python loop", peer / own


def compiling(earlier: Path | None) -> Measures:
    def seconds(source: Path) -> Array:
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache}
            printed = subprocess.check_output([sys.executable, "-Pc", FIRST_CALLS], env=environment)
        return np.cumsum([float(word) for word in printed.split()])

    now = seconds(Path(evorc.__file__).parent.parent)
    yield "Compiling for narma10-ddn, s", now[0]
    if earlier:
        before = seconds(earlier)
        yield (
            "Compiling for narma10-ddn: time over that of the earlier checkout",
            now[0] / before[0],
        )
        yield "The same, and then for one sequence", now[1] / before[1]


def measured(settings: dict[str, str]) -> dict[str, float]:
    """In a new process, since the libraries read their settings as they load."""
    command = [sys.executable, *sys.argv, "--here"]
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def main() -> None:
    parts: dict[str, Callable[[], Measures]] = {
        "jax": over_jax,
        "pooling": pooling,
        "reservoirpy": over_reservoirpy,
        "lone": lone_sequences,
        "others": other_kernels,
        "compiling": lambda: compiling(arguments.against),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="these parts alone")
    parser.add_argument("--against", type=checkout, help="an earlier checkout, for compile times")
    parser.add_argument("--here", action="store_true", help="measure once, and print JSON")
    arguments = parser.parse_args()
    if arguments.here:
        if hasattr(os, "sched_setaffinity"):  # before XLA counts the cores for its thread pool
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        jax.config.update("jax_enable_x64", True)
        found = {name: float(value) for part in arguments.only for name, value in parts[part]()}
        print(json.dumps(found))
        return
    print(cpu_name())
    columns = {"Native": measured(NATIVE)}
    if "avx2" in cpu().get("flags", ""):
        columns["AVX2 only"] = measured(WITHOUT_AVX512)
    header("Measure", *columns)
    for name in columns["Native"]:
        row(name, *(column[name] for column in columns.values()))


if __name__ == "__main__":
    main()
