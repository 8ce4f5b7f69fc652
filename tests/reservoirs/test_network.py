import os
import pickle
import subprocess
import sys

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evorc import DelayNetwork, Diverged, InputError
from evorc.reservoirs.network import network_of_sources


def random_arguments(rng, nodes, inputs, max_delay, density, activation="tanh"):
    def sparse(shape):
        return rng.uniform(-1, 1, shape) * (rng.random(shape) < density)

    if activation == "mixed":
        activation = list(rng.choice(["tanh", "sigmoid", "linear"], nodes))
    return {
        "weights": sparse((nodes, nodes)) / np.sqrt(1 + nodes * density),
        "delays": rng.integers(0, max_delay + 1, (nodes, nodes)),
        "input_weights": sparse((nodes, inputs)),
        "input_delays": rng.integers(0, max_delay + 1, (nodes, inputs)),
        "bias": rng.normal(0, 0.3, nodes),
        "leak": rng.uniform(0.1, 1, nodes),
        "activation": activation,
    }


@pytest.mark.parametrize("seed", range(40))
def test_states_match_the_equation(seed):
    rng = np.random.default_rng(seed)
    nodes, inputs = rng.choice([1, 2, 7, 13, 33, 101]), rng.integers(1, 4)
    activation = ["tanh", "sigmoid", "linear", "mixed"][seed % 4]
    delay, density = rng.choice([0, 1, 3, 9, 25, 70]), rng.choice([0, 0.1, 0.6, 1])
    arguments = random_arguments(rng, nodes, inputs, delay, density, activation)
    u = rng.normal(size=(1 + seed % 11, rng.integers(1, 130), inputs))
    network = DelayNetwork(**arguments)
    states = network.run(u)
    for k in {0, len(u) // 2, len(u) - 1}:
        assert_allclose(states[k], literal.network(arguments, u[k])[0], rtol=0, atol=1e-12)
        assert_array_equal(states[k], network.run(u[k]))


def clustered_arguments(rng, clusters, delays):
    """Neurons are undelayed within their cluster, and the others lie at one of `delays`."""
    arguments = random_arguments(rng, 37, 2, 0, 1)
    cluster = np.sort(rng.integers(0, clusters, 37))
    between = rng.choice(delays, (clusters, clusters)) * ~np.eye(clusters, dtype=bool)
    return arguments | {
        "delays": between[cluster][:, cluster],
        "input_delays": rng.integers(0, 2, (37, 2)),
    }


@pytest.mark.parametrize("delays", [[1], [4], [9], [2, 5], [1, 12], [6, 8], [2, 3, 20]])
@pytest.mark.parametrize("clusters", [2, 4])
def test_clusters_give_the_same_bits_in_any_company(rng, clusters, delays):
    arguments, u = clustered_arguments(rng, clusters, delays), rng.normal(size=(8, 40, 2))
    network = DelayNetwork(**arguments)
    alone = np.array([network.run(one) for one in u])
    assert_allclose(alone[0], literal.network(arguments, u[0])[0], rtol=0, atol=1e-12)
    for sequences in (2, 3, 4, 5, 8):
        assert_array_equal(network.run(u[:sequences]), alone[:sequences])


def joined_arguments(rng):
    weights, delays = rng.normal(size=(5, 7)) / 5, rng.integers(0, 9, (5, 7))
    return {"weights": weights, "delays": delays, "bias": rng.random(5), "leak": rng.random(5)}


def test_joined_arrays_give_the_network_that_the_constructor_gives(rng):
    given, u = joined_arguments(rng), rng.random((40, 2))
    quick = network_of_sources(**given, activation="sigmoid")
    checked = DelayNetwork(**quick.arguments())
    assert_array_equal(np.c_[quick.weights, quick.input_weights], given["weights"])
    assert_array_equal(np.c_[quick.delays, quick.input_delays], given["delays"])
    assert_array_equal(quick.run(u), checked.run(u))
    assert vars(quick).keys() == vars(checked).keys()
    assert (quick.costs(), quick.leak.flags.writeable) == (checked.costs(), False)


@pytest.mark.parametrize(
    ("name", "value", "named"),
    [
        ("weights", np.inf, "input_weights"),
        ("delays", -1, "input_delays"),
        ("delays", 10**9, "input_delays"),
        ("delays", 1.5, "input_delays"),
        ("bias", np.nan, "bias"),
        ("leak", np.nan, "leak"),
        ("leak", 1.5, "leak"),
    ],
)
def test_joined_arrays_are_refused_by_name(rng, name, value, named):
    given = joined_arguments(rng)
    given[name] = given[name].astype(type(value))
    given[name].flat[-1] = value
    with pytest.raises(InputError, match=f"^{named} "):
        network_of_sources(**given, activation="tanh")


@pytest.mark.parametrize("nodes", [7, 8, 9, 16, 23])
@pytest.mark.parametrize("activation", ["tanh", "mixed"])
def test_every_state_is_written_whatever_the_blocks_and_lanes(rng, nodes, activation):
    arguments, u = random_arguments(rng, nodes, 1, 9, 1, activation), rng.normal(size=(9, 20, 1))
    network = DelayNetwork(**arguments)
    alone = np.array([network.run(one) for one in u])
    assert_allclose(alone[0], literal.network(arguments, u[0])[0], rtol=0, atol=1e-12)
    for sequences in range(2, 10):
        out = np.full((sequences, 17, nodes), np.nan)
        network.start(sequences).drive(u[:sequences], 3, out)
        assert_array_equal(out, alone[:sequences, 3:])


def test_costs_count_only_the_connections_that_exist():
    network = DelayNetwork(
        weights=[[0, 1], [1, 0]], delays=[[9, 2], [3, 9]], input_weights=[[0], [1]], input_delays=1
    )
    assert network.costs() == {"nodes": 2, "connections": 3, "delay": 3}
    assert network.replace(input_delays=[[8], [5]]).costs()["delay"] == 5
    assert network.replace(delays=0, input_delays=0).costs()["delay"] == 0


@pytest.mark.parametrize("sequences", [1, 2, 3, 5, 8, 13])
@pytest.mark.parametrize(("nodes", "max_delay"), [(20, 0), (70, 30), (5, 300)])
def test_long_runs_give_the_same_bits_in_pieces_and_through_snapshots(
    rng, sequences, nodes, max_delay
):
    network = DelayNetwork(**random_arguments(rng, nodes, 2, max_delay, 0.8))
    u = rng.normal(size=(sequences, 700, 1))
    feedback = rng.normal(0, 0.1, (nodes, 1)), rng.random(1)
    whole = network.start(sequences).loop(u, *feedback)
    assert_array_equal(whole[-1:], network.start().loop(u[-1:], *feedback))
    stream, pieces = network.start(sequences), []
    for number, piece in enumerate(np.split(u, [0, 1, 4, 260, 267, 290, 611], axis=1)):
        pieces.append(stream.loop(piece, *feedback))
        if number % 3 != 1:
            snapshot, stream = stream.snapshot(), network.start(sequences)
            stream.drive(rng.normal(size=(sequences, 3, 2)))
            stream.restore(snapshot)
    assert_array_equal(np.hstack(pieces), whole)


@pytest.mark.parametrize("sequences", [2, 3, 5, 8])
@pytest.mark.parametrize("max_delay", [0, 12])
def test_a_sequence_that_overflows_leaves_the_others_alone(rng, sequences, max_delay):
    network = DelayNetwork(**random_arguments(rng, 11, 2, max_delay, 0.9, "mixed"))
    u, feedback = rng.normal(size=(sequences, 40, 1)), (rng.normal(0, 0.1, (11, 1)), np.ones(1))
    for spoiled in range(sequences):
        others = np.arange(sequences) != spoiled
        states = network.start(sequences).loop(
            np.where(others[:, None, None], u, np.nan), *feedback
        )
        assert np.isnan(states[spoiled, -1]).all()
        assert_array_equal(states[others], network.start(sequences).loop(u, *feedback)[others])


def test_history_outlasts_its_moves(rng):
    arguments, u = random_arguments(rng, 6, 2, 280, 0.8), rng.normal(size=(600, 2))
    assert_allclose(DelayNetwork(**arguments).run(u), literal.network(arguments, u)[0], atol=1e-12)


_GO_ON = """
import pickle, sys
from evorc.reservoirs.simd import REGISTER
cases = pickle.load(sys.stdin.buffer)
done = [(stream.drive(u), stream.snapshot(), stream.reservoir.run(u)) for stream, u in cases]
pickle.dump((REGISTER, done), sys.stdout.buffer)
"""


def test_states_move_to_the_narrowest_vectors_and_back(rng):
    cases, sizes = [], [(1, 37, 0), (8, 37, 0), (8, 90, 25), (5, 30, 12), (4, 30, 12)]
    networks = [(count, random_arguments(rng, n, 1, d, 0.9, "mixed")) for count, n, d in sizes]
    networks += [(count, clustered_arguments(rng, 3, [9])) for count in (4, 8)]
    for sequences, arguments in networks:
        stream = DelayNetwork(**arguments).start(sequences)
        u = rng.normal(size=(sequences, 60, stream.reservoir.inputs))
        stream.drive(u[:, :21])
        cases.append((stream, u, literal.network(arguments, u[-1])[0]))
    answer = subprocess.check_output(
        [sys.executable, "-c", _GO_ON],
        input=pickle.dumps([(stream, u[:, 21:46]) for stream, u, _ in cases]),
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
    )
    register, done = pickle.loads(answer)
    assert register == 4
    for (stream, u, expected), (states, snapshot, fresh) in zip(cases, done, strict=True):
        assert_allclose(states[-1], expected[21:46], atol=1e-12)
        assert_allclose(fresh, stream.reservoir.run(u[:, 21:46]), atol=1e-12)
        stream.restore(snapshot)
        assert_allclose(stream.drive(u[:, 46:])[-1], expected[46:], atol=1e-12)


def test_a_pickle_needs_none_of_what_the_kernel_works_from(rng):
    network, u = DelayNetwork(**random_arguments(rng, 9, 1, 5, 1, "mixed")), rng.random((20, 1))
    states, pickled = network.run(u), pickle.dumps(network)
    assert b"network_plan" not in pickled
    assert_array_equal(pickle.loads(pickled).run(u), states)


def test_the_state_of_another_network_is_refused(rng):
    one, other = (DelayNetwork(**random_arguments(rng, 5, 1, delay, 1)) for delay in (3, 9))
    for arrays in (other.start().snapshot()["arrays"], [np.zeros(56), np.zeros(8)], []):
        with pytest.raises(InputError, match="does not fit"):
            one.start().restore({"steps": 4, "arrays": arrays})


def test_tanh_is_accurate_from_tiny_to_huge_inputs():
    z = np.r_[0, np.logspace(-200, 200, 2001), -np.logspace(-5, 2, 2001)]
    states = DelayNetwork(weights=[[0]], input_weights=[[1]]).run(z)
    assert_allclose(states[:, 0], np.tanh(z), rtol=2e-15)


@pytest.mark.parametrize("max_delay", [0, 25])
def test_closed_loop_equals_driving_with_its_own_output(rng, max_delay):
    arguments = random_arguments(rng, 11, 3, max_delay, 0.7)
    given, weights, bias = rng.normal(size=(5, 90, 1)), rng.normal(0, 0.2, (11, 2)), rng.random(2)
    states = DelayNetwork(**arguments).start(5).loop(given, weights, bias)
    fed = np.vstack([[0, 0], states[4, :-1] @ weights + bias])
    assert_allclose(
        states[4], literal.network(arguments, np.hstack([given[4], fed]))[0], atol=1e-12
    )


@pytest.mark.parametrize("seed", range(8))
def test_plasticity_matches_the_equation(seed):
    rng = np.random.default_rng(seed)
    arguments = random_arguments(rng, 9, 2, [0, 12][seed % 2], 0.6, "mixed")
    rate, positive_only = rng.uniform(0, 0.01, (9, 11)), seed >= 4
    bcm = {"y0": rng.uniform(0.5, 1, 9), "window": 1 + 6 * seed, "washout": 3 * seed}
    bcm["decay"] = 0.01 * (seed % 3)
    sequences = [rng.normal(size=(steps, 2)) for steps in (80, 45)]
    network = DelayNetwork(**arguments)
    adapted = network.adapt(sequences, rate=rate, positive_only=positive_only, **bcm)

    first = np.hstack([arguments["weights"], arguments["input_weights"]])
    bcm["rate"] = rate * (first > 0 if positive_only else first != 0)
    for u in sequences:
        _, arguments["weights"], arguments["input_weights"] = literal.network(arguments, u, bcm)
    assert_allclose(adapted.weights, arguments["weights"], atol=1e-12)
    assert_allclose(adapted.input_weights, arguments["input_weights"], atol=1e-12)
    assert_array_equal(network.weights, first[:, :9])
    assert np.abs(adapted.weights - network.weights).max() > 1e-4


def test_runaway_weights_and_overflow_are_divergence():
    network = DelayNetwork(weights=[[2.0]], input_weights=[[1.0]], activation="linear")
    with pytest.raises(Diverged, match="overflowed"):
        network.run(np.ones(2000))
    with pytest.raises(Diverged, match="plasticity"):
        network.adapt(np.ones(100), rate=1, y0=100, window=5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": np.ones((2, 3))}, r"weights must have shape .* not \(2, 3\)"),
        ({"delays": [[0, -1], [0, 0]]}, "delays must hold whole numbers"),
        ({"delays": 0.5}, "delays must hold whole numbers"),
        ({"bias": [1, 2, 3]}, r"bias must have shape \(2,\), not \(3,\)"),
        ({"leak": np.nan}, "leak holds NaN"),
        ({"activation": "tan"}, "Did you mean tanh"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        DelayNetwork(**{"weights": np.eye(2), "input_weights": np.ones((2, 1))} | change)


def test_input_of_the_wrong_width_is_refused():
    with pytest.raises(InputError, match=r"\(steps, 1\).*not \(5, 2\)"):
        DelayNetwork(weights=[[0]], input_weights=[[1]]).run(np.ones((5, 2)))
