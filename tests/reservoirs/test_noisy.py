"""Noise and the detector, for any reservoir."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from evorc import DelayNetwork, DelayNode, Diverged, Reservoir
from evorc.reservoirs.detector import calibration, draw_noise
from evorc.reservoirs.noisy import Noisy
from evorc.reservoirs.normals import standard_normals
from evorc.reservoirs.state_feedback import StateFeedbackNetwork
from evorc.reservoirs.tolerance import varied


class Leaky(Reservoir):
    nodes, inputs = 7, 1

    def step(self, state, u):
        return 0.8 * state + u


def network(rng, nodes=7, inputs=1):
    return DelayNetwork(
        weights=rng.normal(0, 0.3, (nodes, nodes)),
        delays=rng.integers(0, 12, (nodes, nodes)),
        input_weights=rng.normal(size=(nodes, inputs)),
        bias=rng.normal(0, 0.2, nodes),
        leak=0.7,
    )


def test_the_noise_is_normal_white_and_independent_across_nodes_sequences_and_keys():
    noise, other = (draw_noise(np.empty((3, 20000, 7)), 2.0, key, 0) for key in (5, 6))
    assert stats.kstest(noise.ravel(), "norm", (0, 2)).pvalue > 1e-3
    columns = np.hstack([*noise, *other])
    lagged = np.hstack([columns[1:], columns[:-1]])
    assert np.abs(np.corrcoef(lagged.T) - np.eye(84)).max() < 5 / np.sqrt(20000)


def test_one_detector_reads_all_nodes(rng):
    inner, u = network(rng), rng.normal(size=(3, 3000, 1))
    exact = inner.run(u)
    noise = Noisy(inner=inner, **calibration(exact, 20, None)).run(u) - exact
    assert_allclose(noise.std(axis=(0, 1)), 0.1 * exact.std(), rtol=0.03)
    levels = np.linspace(exact.min(), exact.max(), 8)
    nearest = levels[np.abs(inner.run(3 * u)[..., None] - levels).argmin(axis=-1)]
    assert_allclose(Noisy(inner=inner, **calibration(exact, None, 3)).run(3 * u), nearest)


def test_it_reads_a_delay_node_as_the_node_itself_does(rng):
    node, u = DelayNode(mask=rng.uniform(-1, 1, 9), mismatch=2), rng.normal(size=500)
    wrapped = Noisy(inner=node, **calibration([node.run(u)], None, 5))
    assert_array_equal(wrapped.run(u), node.calibrated(u, bits=5).run(u))


@pytest.mark.parametrize(
    "inner",
    [
        Leaky(),
        StateFeedbackNetwork(matrices=0.8 * np.eye(7)[None], input_weights=1.0, offset=0.0),
    ],
)
def test_state_noise_circulates(inner):
    states = Noisy(inner=inner, state_noise=0.1).run(np.zeros((2, 4000, 1)))
    assert states.std() == pytest.approx(0.1 / np.sqrt(1 - 0.8**2), rel=0.03)


@pytest.mark.parametrize("sequences", [1, 3, 5, 9])
def test_a_network_takes_state_noise_as_its_equation_says(rng, sequences):
    inner, u = network(rng), rng.normal(size=(sequences, 70, 1))
    kicks, out = rng.normal(0, 0.1, (sequences, 70, 7)), np.empty((sequences, 60, 7))
    inner.start(sequences).drive_kicked(u, kicks, 10, out)
    x = np.zeros((sequences, 12 + 70, 7))
    for t in range(70):
        delayed = x[:, 12 + t - 1 - inner.delays, np.arange(7)]
        z = inner.bias + (inner.weights * delayed).sum(axis=2) + u[:, t] @ inner.input_weights.T
        x[:, 12 + t] = 0.3 * x[:, 11 + t] + 0.7 * np.tanh(z) + kicks[:, t]
    assert_allclose(out, x[:, 22:], atol=1e-12)


@pytest.mark.parametrize("closed", [False, True])
def test_pieces_give_what_the_whole_gives(rng, closed):
    inner = StateFeedbackNetwork(
        matrices=rng.normal(0, 0.2, (1, 7, 7)), input_weights=0.5, offset=np.zeros(1 + closed)
    )
    noisy = Noisy(inner=inner, state_noise=0.01, readout_noise=0.02, bits=9, readout_range=(-4, 4))
    u, loop = rng.normal(size=(2, 400, 1)), (rng.normal(0, 0.1, (7, +closed)), np.ones(+closed))
    whole, stream = noisy.start(2).loop(u, *loop), noisy.start(2)
    stream.loop(u[:, :13], *loop, skip=13)
    assert_array_equal(stream.loop(u[:, 13:50], *loop, skip=6), whole[:, 19:50])
    resumed = noisy.start(2)
    resumed.restore(stream.snapshot())
    assert_array_equal(resumed.loop(u[:, 50:], *loop), whole[:, 50:])


def test_a_closed_loop_feeds_back_what_was_read(rng):
    noisy = Noisy(inner=network(rng), readout_noise=0.05, bits=4)
    weights, bias = rng.normal(size=(7, 1)), np.array([0.3])
    states = noisy.start().loop(np.empty((1, 60, 0)), weights, bias)[0]
    assert_allclose(noisy.run(np.vstack([[0], states[:-1] @ weights + bias])), states)


def test_the_quantiser_does_not_hide_an_overflow():
    inner = DelayNetwork(weights=[[9.0]], input_weights=[[1.0]], activation="linear")
    with pytest.raises(Diverged):
        Noisy(inner=inner, bits=8).run(np.ones(900))


def test_remembered_normals_are_the_generators_own():
    for _ in range(2):
        ours, theirs = np.random.default_rng(3), np.random.default_rng(3)
        for rows in (100, 1, 100):
            assert_array_equal(standard_normals(ours, rows, 50), theirs.standard_normal((rows, 50)))


def test_each_value_deviates_by_its_own_share(rng):
    design = network(rng, 60)
    design = design.replace(delays=100 * (design.delays > 3), weights=np.triu(design.weights))
    device, present = varied(design, 0.05, rng, delays=True), design.weights != 0
    assert (device.weights[present] / design.weights[present]).std() == pytest.approx(0.05, 0.1)
    assert device.delays[design.delays > 0].std() == pytest.approx(5, 0.1)
    assert not device.weights[~present].any()
    assert not device.delays[design.delays == 0].any()
    assert_array_equal(varied(design, 0.05, rng, delays=False).delays, design.delays)
    node = DelayNode(mask=np.ones(97), feedback=[0.4, 0.4], mismatch=[3, 80], response_time=2.0)
    nodes = [varied(node, 0.02, rng, delays=True) for _ in range(150)]
    for name in ("delays", "feedback", "input_gain", "mask"):
        shares = np.array([getattr(one, name) / getattr(node, name) for one in nodes])
        assert shares.std() == pytest.approx(0.02, 0.2)
