import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from designs import PARTS, WASHOUT, data, design
from scipy.signal import lfilter

from evorc.data.batches import Batch, Dataset
from evorc.families.hardware import Hardware
from evorc.models.scoring import score
from evorc.modes import MODES
from evorc.readouts.base import LinearReadout
from evorc.refinement import loss as losses
from evorc.refinement.design import Design
from evorc.refinement.devices import device
from evorc.refinement.loss import Goal, Loss
from evorc.refinement.rounds import RoundPlan, refined, schedule, with_best_readout
from evorc.refinement.windows import Windows
from evorc.reservoirs.network import DelayNetwork
from evorc.tasks.metrics import METRICS

NETWORK = {
    "inputs": {"input_weights", "bias"},
    "weights": {"weights", "leak"},
    "delays": {"delays", "input_delays"},
}
NODE = {"inputs": {"mask", "input_gain", "phase"}, "weights": {"feedback", "gain"}}


def taught(one, steps=300):
    """Data on which the design is exact, driven and in closed loop."""
    u = np.random.default_rng(0).normal(0, 0.6, (3, steps, 1))
    weights, bias = one.readout.weights, one.readout.bias
    y = one.readout.predict(one.reservoir.start(3).loop(u, weights, bias))
    return [Batch(np.dstack([u, np.hstack([0 * y[:, :1], y[:, :-1]])]), y, WASHOUT)]


def value(one, goal):
    loss = Loss(one, goal, np.random.default_rng(5))
    return loss(np.zeros(loss.size))[0]


def nmse(one, goal, mode="predict", devices=1):
    """On the training rows, of the real reservoir on the real hardware."""
    rows = Dataset(goal.train, goal.train)
    each = [device(one, goal, np.random.default_rng(k)) for k in range(devices)]
    return np.mean([score([built], MODES[mode], rows, METRICS["nmse"]) for built in each])


@pytest.mark.parametrize(
    ("core", "part", "names"),
    [("network", *pair) for pair in NETWORK.items()] + [("sin2", *pair) for pair in NODE.items()],
)
def test_only_the_named_part_changes(core, part, names, rng):
    before, goal = design(core), Goal(data(), [part], Hardware())
    after, _ = refined(before, goal, RoundPlan(25, blur=float(part == "delays")), rng)
    old, new = before.core.arguments(), after.core.arguments()
    assert {name for name in old if not np.array_equal(old[name], new[name])} == names
    assert part == "delays" or value(after, goal) < 0.97 * value(before, goal)


def test_a_neuron_moves_to_the_lag_that_is_needed_and_stays_in_the_plane(rng):
    u = lfilter([0.05], [1, -1.8, 0.81], rng.normal(size=(2, 300, 1)), axis=1)
    goal = Goal([Batch(u, np.roll(u, 6, axis=1), WASHOUT)], ["delays"], Hardware())
    network = DelayNetwork(weights=[[0]], input_weights=[[1]], input_delays=2, activation="linear")
    readout = LinearReadout(weights=np.ones((1, 1)), bias=np.zeros(1))
    moved = Design(network, readout, np.array([[0.28, 0.28], [0.05, 0.05]]), 10)
    for one in schedule(100, True)[:4]:
        moved, _ = refined(moved, goal, one, rng)
    assert moved.core.input_delays.item() == 6 and nmse(moved, goal) < 1e-12
    assert int(10 * np.linalg.norm(np.diff(moved.positions, axis=0)) / np.sqrt(2)) == 6
    assert moved.positions.min() >= 0 and moved.positions.max() <= 1
    assert not moved.core.weights.any()


@pytest.mark.parametrize(
    ("core", "horizon", "hardware"),
    [
        ("network", None, Hardware(snr_db=10)),
        ("network", None, Hardware(bits=5)),
        ("network", None, Hardware(state_noise=0.2)),
        ("network", None, Hardware(drift=0.05, exact_delays=True)),
        ("map", None, Hardware(snr_db=10, state_noise=0.1)),
        ("network", 1000, Hardware(snr_db=10, state_noise=0.05)),
    ],
)
def test_the_loss_foresees_the_error_on_real_hardware(core, horizon, hardware, rng):
    goal = Goal(taught(design(core), 700), PARTS, hardware, horizon)
    one, mode = with_best_readout(design(core), goal, rng), "simulate" if horizon else "predict"
    real = nmse(one, goal, mode, devices=60 if hardware.drift else 2)
    assert real > 1e-3
    assert value(one, goal) == pytest.approx(real, rel=0.4 if hardware.drift else 0.15)


@pytest.mark.parametrize("fault", ["drift", "tolerance"])
def test_refining_for_a_fault_helps_on_new_devices(fault, rng):
    exact = Goal(taught(design(), 200), ("inputs", "weights"), Hardware())
    goal = replace(exact, hardware=Hardware(**{fault: 0.1}, exact_delays=True))
    blind = aware = design()
    for _ in range(3):
        aware, _ = refined(aware, goal, RoundPlan(4), rng)
    assert nmse(aware, goal, devices=12) < 0.9 * nmse(
        with_best_readout(blind, goal, rng), goal, devices=12
    )


def test_polishing_fits_closer_and_ends_on_the_readout_for_the_real_noise(rng):
    exact = Goal(taught(design(), 200), ("inputs", "weights"), Hardware())
    goal = replace(exact, hardware=Hardware(snr_db=20))
    plain, polished = (
        refined(design(), goal, RoundPlan(8, polishes=one), rng)[0] for one in (False, True)
    )
    assert value(polished, exact) < value(plain, exact)
    best = with_best_readout(polished, goal, rng).readout.weights
    np.testing.assert_allclose(polished.readout.weights, best, rtol=1e-6)


@pytest.mark.parametrize(
    ("before", "washout", "undone"), [(0.5, 9, True), (0.5, 0, False), (2.5, 9, False)]
)
def test_a_round_that_makes_a_second_attractor_is_undone(before, washout, undone, rng, monkeypatch):
    """x = tanh(w x + u) latches if w > 1, and these inputs are too weak to show that."""
    u = rng.normal(0.05, 0.2, (1, 100, 1))
    readout = LinearReadout(weights=np.ones((1, 1)), bias=np.zeros(1))
    start, latching = (
        Design(DelayNetwork(weights=[[w]], input_weights=[[1]]), readout) for w in (before, 2.6)
    )
    monkeypatch.setattr(Loss, "design", lambda *_: latching)
    after, _ = refined(start, Goal([Batch(u, u, washout)], PARTS, Hardware()), RoundPlan(1), rng)
    assert after is (start if undone else latching)


def test_windows_hold_each_row_once_after_its_own_past():
    rows = np.arange(9000.0).reshape(3, 3000, 1)
    scored = np.random.default_rng(0).random((3, 3000)) < 0.8
    scored[1, 40:] = False
    batch, seen = Batch(rows, rows, WASHOUT, scored), []
    for lanes in Windows.filling_lanes([batch], 250):
        assert len(lanes.inputs) <= WASHOUT + 250 and not lanes.counts[:WASHOUT].any()
        assert (np.diff(lanes.inputs[: WASHOUT + 1], axis=0) == 1).all()
        seen += lanes.targets[:, 0][lanes.counts > 0].tolist()
    assert sorted(seen) == rows[batch.mask()].ravel().tolist()


def test_memory_does_not_grow_with_the_length_of_the_data(monkeypatch, rng):
    monkeypatch.setattr(losses, "WINDOW_BYTES", 1 << 18)
    peaks = []
    for steps in (4000, 4000, 16000):
        loss = Loss(design(), Goal(data(1, steps), PARTS, Hardware()), rng)
        tracemalloc.start()
        loss(np.zeros(loss.size)), loss.curvature(np.zeros(loss.size))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("steps", [1, 9, 25, 400, 1001])
def test_a_schedule_takes_every_step_and_ends_on_whole_delays(steps):
    rounds = schedule(steps, True)
    assert sum(one.steps for one in rounds) == steps
    assert not rounds[-1].blur
