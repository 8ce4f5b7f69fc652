import numpy as np
import pytest
from numpy.testing import assert_allclose

from evorc import Diverged, InputError
from evorc.readouts.polynomial import ForwardRegression
from evorc.readouts.ridge import GRID, fit_ridge
from evorc.readouts.rls import RecursiveLeastSquares


def by_least_squares(x, y, penalty):
    """The documented objective, as one stacked problem."""
    rows = np.vstack([x - x.mean(0), np.diag(np.sqrt(penalty * len(x)) * x.std(0))])
    weights = np.linalg.lstsq(
        rows, np.vstack([y - y.mean(0), np.zeros((x.shape[1], y.shape[1]))]), rcond=1e-16
    )[0]
    return (x - x.mean(0)) @ weights + y.mean(0)


@pytest.mark.parametrize("penalty", [1.0, 1e-4, 1e-11, 1e-16, 1e-22])
@pytest.mark.parametrize("decades", [1, 10])
def test_ridge_matches_its_objective_even_on_collinear_states(rng, penalty, decades):
    hidden = rng.normal(size=(1500, 20))
    x = hidden * np.logspace(0, -decades, 20) @ np.linalg.qr(rng.normal(size=(20, 20)))[0] + 3
    y = hidden @ rng.normal(size=(20, 2)) + 7
    blocks = [(x[k : k + 700], y[k : k + 700]) for k in range(0, 1500, 700)]
    assert_allclose(
        fit_ridge(blocks, penalty).predict(x), by_least_squares(x, y, penalty), atol=2e-4
    )


def test_the_normal_equations_alone_would_lose_a_weak_direction(rng):
    a, b = rng.normal(size=(2, 500, 1))
    x = np.hstack([a, a + 1e-10 * b])
    assert np.abs(fit_ridge([(x, b)], 0).predict(x) - b).max() < 1e-4


def test_constant_and_repeated_states_do_no_harm(rng):
    a = rng.normal(size=(200, 1))
    x = np.hstack([a, a, np.full((200, 1), 0.3), np.zeros((200, 1))])
    for penalty in (0, GRID):
        assert_allclose(fit_ridge([(x, 2 * a + 1)], penalty).predict(x), 2 * a + 1, atol=1e-6)


def test_the_grid_picks_what_generalised_cross_validation_picks(rng):
    x = rng.normal(size=(60, 40))
    y = x[:, :1] + rng.normal(size=(60, 1))
    values = np.linalg.svd((x - x.mean(0)) / x.std(0) / np.sqrt(60), compute_uv=False) ** 2

    def criterion(penalty):
        error = ((by_least_squares(x, y, penalty) - y) ** 2).sum()
        return error / (59 - (values / (values + penalty)).sum()) ** 2

    grid = [1e-6, 0.01, 0.1, 0.3, 1.0, 3.0, 100.0]
    best = min(grid, key=criterion)
    assert grid[0] < best < grid[-1]
    assert_allclose(fit_ridge([(x, y)], grid).predict(x), by_least_squares(x, y, best), atol=1e-10)


def test_huge_states_are_divergence(rng):
    with pytest.raises(Diverged):
        fit_ridge([(1e20 * rng.random((50, 2)), rng.random((50, 1)))], 1e-3)


@pytest.mark.parametrize("alpha", [1e-8, 10.0])
def test_recursive_least_squares_reaches_the_ridge_solution(rng, alpha):
    x, y = rng.normal(size=(400, 8)), rng.normal(size=(400, 2))
    fitted = RecursiveLeastSquares(alpha=alpha).fit([(x[:99], y[:99]), (x[99:], y[99:])], {})
    ones = np.column_stack([x, np.ones(400)])
    exact = np.linalg.solve(ones.T @ ones + alpha * np.eye(9), ones.T @ y)
    assert_allclose(np.vstack([fitted.weights, fitted.bias]), exact, atol=1e-10)


def test_forward_regression_recovers_a_sparse_polynomial(rng):
    x = rng.uniform(-1, 1, (600, 7))
    y = 0.5 + 2 * x[:, 1] - 3 * x[:, 0] * x[:, 4] + 9 * x[:, 2] * x[:, 5] * x[:, 6]
    fitted = ForwardRegression().fit([(x, y[:, None])], {})  # it must raise the order by itself
    found = dict(zip(map(tuple, fitted.terms.tolist()), fitted.linear.weights[:, 0], strict=True))
    assert found == pytest.approx({(-1, -1, 1): 2, (-1, 0, 4): -3, (2, 5, 6): 9})
    assert fitted.linear.bias == pytest.approx([0.5])


def test_forward_regression_stops_before_it_fits_noise(rng):
    x = rng.uniform(-1, 1, (300, 12))
    y = x[:, :1] * x[:, 1:2] + rng.normal(0, 0.05, (300, 1))
    assert len(ForwardRegression().fit([(x, y)], {}).terms) < 10


def test_a_huge_expansion_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"32,801,516 terms.*GiB.*Lower readout.order"):
        ForwardRegression(max_order=5).memory(80, 2000)


@pytest.mark.parametrize("shapes", [((9, 3), (8, 1)), ((9, 40), (9, 1)), ((9, 3), (9, 2))])
def test_ridge_refuses_a_block_unlike_the_first(rng, shapes):
    rows = [(rng.random((99, 3)), rng.random((99, 1))), tuple(map(rng.random, shapes))]
    with pytest.raises(InputError, match="must have the shapes"):
        fit_ridge(rows, 1e-3)
