from dataclasses import replace

import numpy as np
import pytest
from designs import CORES, OUTPUTS, PARTS, TAPS, WASHOUT, data, design

from evorc.families.hardware import Hardware
from evorc.readouts.base import LinearReadout
from evorc.refinement.design import Design
from evorc.refinement.faults import sampled_devices
from evorc.refinement.loss import Goal, Loss
from evorc.refinement.windows import Windows
from evorc.refinement.wiring import Wiring
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode

EXACT = Hardware()
FAULTY = Hardware(state_noise=0.02, snr_db=20, bits=5, tolerance=0.05, drift=0.05)


def loss_of(one, train, horizon=None, hardware=EXACT, blur=0.0, penalty=0.0):
    goal = Goal(train, PARTS, hardware, horizon, penalty)
    return Loss(one, goal, np.random.default_rng(0), blur)


def real_outputs(one, batch, closed):
    reservoir, readout = one.reservoir, one.readout
    if not closed:
        return readout.predict(reservoir.run(batch.inputs))
    stream = reservoir.start(len(batch.inputs))
    forced = stream.drive(batch.inputs[:, : WASHOUT + 1])
    free = stream.loop(batch.inputs[:, WASHOUT + 1 :, :-OUTPUTS], readout.weights, readout.bias)
    states = np.hstack([forced, free])
    return reservoir.within_bounds(readout.predict(states), states)


def real_misses(one, batch, closed):
    targets = batch.targets[batch.mask()]
    misses = real_outputs(one, batch, closed)[batch.mask()] - targets
    return (misses / targets.std(axis=0)).ravel() / np.sqrt(misses.size)


def differences(function, at, size=1e-6):
    return np.array(
        [
            (function(at + step) - function(at - step)) / (2 * size)
            for step in size * np.eye(len(at))
        ]
    )


@pytest.mark.parametrize("horizon", [None, 100])
@pytest.mark.parametrize("taps", TAPS)
@pytest.mark.parametrize("core", CORES)
def test_the_loss_is_the_error_of_the_real_reservoir(core, taps, horizon):
    train = data()
    loss = loss_of(design(core, taps), train, horizon)
    step = np.random.default_rng(2).normal(0, 0.003, loss.size).clip(*loss.bounds.T)
    misses = real_misses(loss.design(step), train[0], bool(horizon))
    assert loss(step)[0] == pytest.approx(misses @ misses, rel=1e-6)


@pytest.mark.parametrize("horizon", [None, 20])
@pytest.mark.parametrize(
    ("core", "taps", "hardware"),
    [
        *((core, "none", Hardware()) for core in CORES),
        *(("network", taps, FAULTY) for taps in TAPS),
        ("sin2", "levels", FAULTY),
    ],
)
def test_the_gradient_matches_finite_differences(core, taps, hardware, horizon):
    loss = loss_of(design(core, taps), data(steps=90), horizon, hardware, blur=0.8, penalty=1e-3)
    rng = np.random.default_rng(3)
    at = rng.normal(0, 0.003, loss.size)
    # Each parameter by itself, or where passes are many, random mixtures of them all.
    ways = rng.normal(size=(4, loss.size)) if hardware == FAULTY else np.eye(loss.size)
    expected = differences(lambda along: loss(at + along @ ways)[0], np.zeros(len(ways)), 1e-7)
    np.testing.assert_allclose(ways @ loss(at)[1], expected, rtol=1e-4, atol=1e-7)


def larger(kind, nodes=21):
    """Several full bundles of units, and one unit that is left over."""
    rng = np.random.default_rng(5)
    if kind == "node":
        mask = rng.uniform(-1, 1, (nodes, 3))
        return DelayNode(mask=mask, input_gain=0.4, feedback=[0.4, 0.2], mismatch=[40, -8])
    filled = rng.random((nodes, nodes)) < (0.2 if kind == "sparse" else 1)
    return DelayNetwork(
        weights=rng.normal(0, 0.15, (nodes, nodes)) * filled,
        input_weights=rng.normal(0, 0.5, (nodes, 3)),
        delays=rng.integers(1 if kind == "undelayed" else 40, size=(nodes, nodes)),
        bias=rng.normal(0, 0.3, nodes),
        leak=rng.uniform(0.4, 0.9, nodes),
    )


@pytest.mark.parametrize("horizon", [None, 200])
@pytest.mark.parametrize("kind", ["undelayed", "delayed", "sparse", "node"])
def test_larger_reservoirs_have_the_real_error_and_its_gradient(kind, horizon):
    core, train, rng = larger(kind), data(9, 101), np.random.default_rng(3)
    readout = LinearReadout(weights=rng.normal(0, 0.05, (core.nodes, OUTPUTS)), bias=[0.1, -0.1])
    one = Design(core, readout)
    loss = loss_of(one, train, horizon)
    misses = real_misses(loss.design(np.zeros(loss.size)), train[0], bool(horizon))
    assert loss(np.zeros(loss.size))[0] == pytest.approx(misses @ misses, rel=1e-6)
    for hardware in (Hardware(snr_db=20), Hardware(drift=0.05)):
        loss = loss_of(one, train, horizon, hardware, penalty=1e-3)
        at, way = rng.normal(0, 0.003, loss.size), rng.normal(size=loss.size)
        expected = (loss(at + 1e-7 * way)[0] - loss(at - 1e-7 * way)[0]) / 2e-7
        assert way @ loss(at)[1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("horizon", "room"), [(None, 48 << 20), (None, 0), (100, 0)])
def test_the_gradient_holds_over_uneven_passes_and_delays_longer_than_a_spell(
    horizon, room, monkeypatch
):
    """Without `room`, windows are short, and no pass is kept for the second reading."""
    monkeypatch.setattr("evorc.refinement.loss.WINDOW_BYTES", room)
    one = design(taps="changes")
    one = one._replace(max_delay=130).moved(one.positions)
    train = [*data(2, 215), replace(data(7, 23)[0], washout=3)]
    loss = loss_of(one, train, horizon, Hardware(snr_db=20, drift=0.05), blur=0.5, penalty=1e-3)
    rng = np.random.default_rng(3)
    at, ways = rng.normal(0, 0.003, loss.size), rng.normal(size=(2, loss.size))
    expected = differences(lambda along: loss(at + along @ ways)[0], np.zeros(2), 1e-8)
    np.testing.assert_allclose(ways @ loss(at)[1], expected, rtol=1e-4)


@pytest.mark.parametrize(("core", "taps"), [("network", "changes"), ("heun", "levels")])
def test_the_curvature_of_free_runs_is_that_of_the_real_jacobian(core, taps):
    train = data()
    loss = loss_of(design(core, taps), train, 100)
    at = np.zeros(loss.size).clip(*(loss.bounds + np.array([1e-5, -1e-5])).T)
    jacobian = differences(lambda step: real_misses(loss.design(step), train[0], True), at, 1e-7)
    expected = 2 * jacobian @ jacobian.T
    np.testing.assert_allclose(loss.curvature(at), expected, atol=1e-5 * expected.max())


def test_the_projected_curvature_is_the_hessian_where_the_fit_is_exact():
    one, (batch,) = design(), data()
    blurred = loss_of(one, [batch], blur=1e-9)
    batch.targets = real_outputs(one, batch, False)
    loss, at = loss_of(one, [batch]), np.zeros(blurred.size - one.positions.size)
    expected = differences(lambda step: loss(step)[1], at)
    np.testing.assert_allclose(loss.curvature(at), expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("core", ["network", "sin2", "mackey-glass"])
def test_the_jacobian_of_a_faulty_device_in_closed_loop_matches_finite_differences(core):
    one, rng = design(core, "levels"), np.random.default_rng(4)
    wiring = Wiring(one, PARTS, (np.zeros(3), np.ones(3)), free_after=WASHOUT)
    parameters, (lanes,) = wiring.parameters, Windows.filling_lanes(data(steps=100), 100)
    sample = sampled_devices(one.core, parameters, FAULTY, 0.01, rng)[0][0]

    def outputs(along):
        wired = wiring.wired(parameters.values + along @ ways, sample)
        return wired.run(lanes, 0).values[wired.circuit.depth :, wired.misses, 1]

    ways = rng.normal(size=(3, len(parameters.values))) * parameters.free
    expected, wired = (
        differences(outputs, np.zeros(3), 1e-7),
        wiring.wired(parameters.values, sample),
    )
    *_, found = wired.circuit.jacobians(wired.run(lanes, 0), wired.misses, parameters.free, 2)
    np.testing.assert_allclose(
        np.moveaxis(found @ ways[:, parameters.free].T, 2, 0), expected, atol=1e-5
    )


def test_the_curvature_follows_a_drift_that_changes_within_a_window():
    one, (batch,) = design(), data(1, 130)
    drift = Hardware(drift=1e-9)
    batch.targets = real_outputs(one, batch, False)
    exact, drifting = (loss_of(one, [batch], hardware=own) for own in (EXACT, drift))
    at = np.zeros(exact.size)
    np.testing.assert_allclose(drifting.curvature(at), exact.curvature(at), atol=1e-6)
