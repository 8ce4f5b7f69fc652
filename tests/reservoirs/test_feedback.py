import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import run, small

import evorc
from evorc.evaluation.jobs import Evaluator, Score
from evorc.families.kalman import Filter, Noise
from evorc.readouts import rls
from evorc.reservoirs.state_feedback import StateFeedbackNetwork
from evorc.study.seeds import Draw, Purpose

CHOSEN = np.array([3, 0])
SHORT_CUES = {"task.forcing": 15000, "task.train": 6000, "task.validation": 4000}


def outcome(study, overrides=None, params=None):
    loaded = evorc.load_study(study, overrides or {})
    return Evaluator(loaded)(Score(loaded.space.complete(params), Draw(Purpose.SEARCH)))


def transition(joint, matrix, weights, u):
    """The filter's model for 5 nodes, 3 channels and the CHOSEN neurons, on a plain vector."""
    weights, gain = weights.copy(), np.zeros((3, 5))
    weights[CHOSEN], gain.T[CHOSEN] = joint[5:].reshape(2, 2, 3)
    x = np.tanh((matrix - weights @ gain) @ joint[:5] + weights @ u)
    return np.r_[x, joint[5:]], weights, gain


def finite_differences(joint, *fixed):
    steps = 1e-6 * np.eye(len(joint))
    ends = [transition(joint + h, *fixed)[0] - transition(joint - h, *fixed)[0] for h in steps]
    return np.column_stack(ends) / 2e-6


def test_the_filter_matches_a_textbook_one(rng):
    matrix, weights = rng.normal(0, 0.3, (5, 5)), rng.normal(0, 0.3, (5, 3))
    u, y = rng.normal(size=(60, 3)), rng.normal(0, 0.3, (60, 1))
    estimate = Filter(matrix, weights, CHOSEN, True, Noise(1e-3, 1e-6, 0.1, 0.01))
    estimate.learn(u, y, np.ones(60, bool))

    joint, h = np.r_[np.zeros(5), weights[CHOSEN].ravel(), np.zeros(6)], np.arange(17) < 5
    covariance = np.diag(np.where(h, 0.1, 0.01))
    for row, target in zip(u, y[:, 0], strict=True):
        jacobian = finite_differences(joint, matrix, weights, row)
        joint = transition(joint, matrix, weights, row)[0]
        covariance = jacobian @ covariance @ jacobian.T + np.diag(np.where(h, 1e-3, 1e-6))
        gain = covariance @ h / (h @ covariance @ h + 0.1)
        joint = joint + gain * (target - h @ joint)
        covariance = covariance - np.outer(gain, h @ covariance)
    _, trained, feedback = transition(joint, matrix, weights, u[0])
    assert_allclose(estimate.input_weights, trained, atol=1e-7)
    assert_allclose(estimate.gain, feedback, atol=1e-7)
    assert_allclose(estimate.covariance, covariance, atol=1e-7)


def test_the_covariance_stays_positive_definite_with_almost_no_noise(rng):
    u = rng.normal(size=(3000, 2))
    noise = Noise(1e-10, 1e-14, 1e-4, 1e-2)
    estimate = Filter(
        rng.normal(0, 0.1, (8, 8)), rng.normal(size=(8, 2)), np.arange(8), False, noise
    )
    estimate.learn(u, u[:, :1] + 0.3 * np.roll(u[:, 1:], 1), np.ones(3000, bool))
    assert (estimate.covariance == estimate.covariance.T).all()
    assert np.linalg.eigvalsh(estimate.covariance)[0] > 0


def test_force_matches_the_equation(rng):
    matrix, feedback = rng.normal(0, 0.3, (6, 6)), rng.normal(0, 0.2, (6, 1))
    drive, y = rng.normal(size=(80, 6)), rng.normal(size=(80, 1))
    root, weights = rls.start(6, 1, 2.0)
    rls.learn_in_loop(root, weights, matrix, feedback, True, drive, y, np.ones(80, bool))
    p, w, x = np.eye(7) / 2, np.zeros(7), np.r_[np.zeros(6), 1]
    for t in range(80):
        x = np.r_[np.tanh(matrix @ x[:6] + drive[t] + feedback[:, 0] * (w @ x)), 1]
        p -= np.outer(p @ x, p @ x) / (1 + x @ p @ x)
        w -= (w @ x - y[t, 0]) * p @ x
    assert_allclose(weights[0], w, atol=1e-12)


def test_a_switched_network_keeps_one_state_across_regimes(rng):
    a, b = rng.normal(0, 0.3, (2, 4, 4)), rng.normal(size=(2, 4, 2))
    network = StateFeedbackNetwork(
        matrices=a, input_weights=b, offset=0.5, lags=1, activation="tanh", switched=True
    )
    regimes, u = rng.integers(2, size=40), rng.random(40)
    x, before = np.zeros(4), 0
    for r, value, state in zip(
        regimes, u - 0.5, network.run(np.column_stack([regimes, u])), strict=True
    ):
        x, before = np.tanh(a[r] @ x + b[r] @ [value, before]), value
        assert_allclose(state, x, atol=1e-13)
    with pytest.raises(evorc.InputError, match="regime"):
        network.run([[2, 0.1]])


def test_the_certificate_accepts_a_stable_set_that_does_not_shrink_lengths(rng):
    basis = rng.normal(size=(6, 6))
    turns = [0.97 * np.linalg.qr(rng.normal(size=(6, 6)))[0] for _ in range(3)]
    matrices = basis @ turns @ np.linalg.inv(basis)
    assert np.linalg.norm(matrices[0], 2) > 2
    found = evorc.certify(matrices)
    assert found.certified
    p = found.lyapunov
    assert all(np.linalg.eigvalsh(p - a.T @ p @ a)[0] > 0 for a in matrices)
    # Its Lyapunov function is far from diagonal, so nothing is claimed for tanh.
    assert not evorc.certify(matrices, "tanh").certified
    scales = np.diag(np.logspace(0, 2, 6))
    diagonal = evorc.certify(scales @ turns @ np.linalg.inv(scales), "tanh").lyapunov
    assert np.count_nonzero(diagonal) == 6


@pytest.mark.parametrize("activation", ["linear", "tanh"])
def test_the_certificate_rejects_a_pair_that_is_unstable_only_when_switched(activation):
    a = np.array([[0.5, 1.2], [0, 0.5]])
    assert np.abs(np.linalg.eigvals(a @ a.T)).max() > 1
    assert evorc.certify([a], activation).certified
    assert "not certified" in evorc.certify([a, a.T], activation).reason


@pytest.mark.parametrize(
    ("study", "published"), [("aforce-linear", 0.049), ("aforce-nonlinear", 0.039)]
)
def test_start_values_beat_the_thesis(study, published):
    assert outcome(study).score < published


def test_redux_trains_only_the_chosen_neurons():
    def built(**settings):
        study = evorc.load_study(small({"kind": "aforce-redux"} | settings, {"kind": "system"}))
        return study.build({"trained_nodes": 3} if not settings else None)

    trained, drawn = built(), built(trained_feedback=False)
    assert (trained.input_weights != drawn.input_weights)[0].any(axis=1).sum() == 3
    assert (trained.matrices != drawn.matrices)[0].any(axis=0).sum() == 3


def test_an_unstable_loop_fails_with_its_reason():
    assert (
        "closed loop is unstable"
        in outcome(
            "aforce-linear", params={"radius": 1.1, "prior": 1e-30, "parameter_noise": 1e-30}
        ).failure
    )
    assert "filter diverged" in outcome("aforce-linear", params={"radius": 3.0}).failure


def test_switching_needs_its_signal_and_reports_its_certificate():
    with pytest.raises(evorc.InputError, match="no switching signal"):
        evorc.load_study(small({"kind": "switching"}))
    result = evorc.evaluate("switching-regimes", draws=2)
    assert result["mean"] < 0.05 < result["baseline"]["mean"]
    assert sum(result["findings"].values()) == 2


def test_trained_feedback_is_what_remembers_the_cue():
    assert min(outcome("fdcr-concurrent", SHORT_CUES).values["outputs"]) > 0.95
    without = outcome("fdcr-concurrent", SHORT_CUES | {"reservoir.trained_feedback": False})
    assert max(without.values["outputs"][:2]) < 0.5 < without.values["outputs"][2]


def test_the_hold_test_reports_where_the_cue_was_lost():
    study = evorc.load_study("fdcr-hold", SHORT_CUES)
    held = evorc.hold_test(study, steps=20_500)
    assert held["lost_at"] is None
    strict = evorc.hold_test(study, steps=20_500, margin=0.999 * held["largest_deviation"])
    assert 0 < strict["lost_at"] <= 20_500
    assert (
        evorc.hold_test(study, steps=strict["lost_at"] - 1, margin=strict["margin"])["lost_at"]
        is None
    )
    without = evorc.load_study("fdcr-hold", SHORT_CUES | {"reservoir.trained_feedback": False})
    assert evorc.hold_test(without, steps=10)["lost_at"] == 0


def test_each_output_is_logged(tmp_path):
    task = {"kind": "cues", "forcing": 2000, "train": 1500, "validation": 1500}
    table = run(
        small({"kind": "fdcr", "nodes": 20}, task, generations=1), tmp_path
    ).candidates.dropna(subset="fitness")
    outputs = table[["score[cued linear]", "score[cued nonlinear]", "score[uncued]"]]
    assert len(table)
    assert_allclose(outputs.mean(axis=1), table.fitness)
