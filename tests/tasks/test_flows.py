"""The chaotic flows, and the metrics for free runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import evorc
from evorc.tasks import flows, metrics


def lorenz96(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


@pytest.mark.parametrize(
    ("task", "slope"),
    [
        (flows.Lorenz63(), lambda x, y, z: [10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3]),
        (flows.Rossler(), lambda x, y, z: [-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)]),
        (flows.Lorenz96(), lambda *x: lorenz96(np.array(x))),
    ],
)
def test_trajectories_follow_their_equations(task, slope, rng):
    found, times = task.trajectory(40, rng), task.interval * np.arange(40)
    exact = solve_ivp(
        lambda t, x: slope(*x), times[[0, -1]], found[0], "DOP853", times, rtol=1e-11, atol=1e-11
    )
    assert_allclose(found, exact.y.T, atol=1e-4)


def test_lyapunov_exponents_are_the_published_ones():
    lorenz = flows.largest_exponent(flows.LORENZ_63, (8.0, 8.0, 20.0), 2.0**-7)
    assert lorenz == pytest.approx(flows.Lorenz63().lyapunov_exponent(), rel=0.02)
    assert flows.Rossler().lyapunov_exponent() == pytest.approx(0.0714, rel=0.05)
    assert flows.Lorenz96(sites=40).lyapunov_exponent() == pytest.approx(1.68, rel=0.05)


def test_noise_is_on_what_is_observed_and_not_on_what_is_scored():
    task = flows.Lorenz63(train=2000, horizon=500, noise=0.1, observed=[3, 1])
    data = task.data(np.random.default_rng(0), False)
    (scored,) = data.score
    noise = scored.inputs[:, 1:] - scored.targets[:, :-1]
    assert_allclose(noise.std(axis=(0, 1)) / scored.targets.std(axis=(0, 1)), 0.1, rtol=0.15)
    assert task.columns(data).inputs == ["z", "x"]
    assert scored.targets[..., 0].min() > 0
    assert sum(batch.mask().sum() for batch in data.train) == 2000 - 100 - 1


def test_valid_time_counts_lyapunov_times_up_to_the_threshold():
    angle = np.linspace(0, 8 * np.pi, 400, endpoint=False)
    target = np.tile(3 * np.c_[np.cos(angle), np.sin(angle)], (2, 1, 1))
    prediction = target + 0.01 * np.arange(400)[:, None] * np.array([[[0.6, 0.8]], [[1.2, 1.6]]])
    metric = flows.Lorenz63(threshold=0.401).fitted_metric(metrics.VALID_TIME)
    # The errors grow by 0.01 and 0.02 a step, and end the runs at 0.401 × 3.
    assert metric.function(prediction, target) == pytest.approx((121 + 61) / 2 * 0.90642 / 64)
    prediction[0, 10] = np.nan
    assert metrics.valid_steps(prediction, target, 0.401).tolist() == [10, 61]


def test_metrics_in_the_datas_units():
    prediction, target = np.array([[1.0], [0], [-2], [5]]), np.array([[3.0], [0], [2], [5]])
    assert metrics.rmse(prediction, target) == pytest.approx(np.sqrt(5))
    assert metrics.mae(prediction, target) == 1.5
    assert metrics.smape(prediction, target) == 200 * (0.5 + 1) / 4


def test_the_bundled_lorenz_study_starts_well_past_its_baselines_linear_model():
    small = {"reservoir.nodes": 100, "task.train": 2000, "task.horizon": 900, "task.sequences": 2}
    result = evorc.evaluate(evorc.load_study("lorenz63-ddn", small), draws=2)
    assert result["mean"] > 5 > 1 > result["baseline"]["mean"]
    assert result["baselines"]["NVAR"]["mean"] > 5
