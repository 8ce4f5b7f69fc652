import numpy as np
import pytest
from numpy.testing import assert_allclose

from evorc.readouts.householder import bidiagonal, triangle


@pytest.mark.parametrize(("rows", "size"), [(1, 2), (5, 21), (129, 16), (300, 33), (280, 150)])
def test_the_triangle_is_that_of_lapack_however_the_rows_come(rng, rows, size):
    wider = rng.normal(size=(rows, size + 3)) * np.logspace(-30, 30, size + 3)
    x = wider[:, :size]
    expected = np.zeros((size, size))
    expected[:rows] = np.linalg.qr(x, "r")
    norms, cut = np.linalg.norm(x, axis=0), rows // 3
    in_turn = triangle([x[cut:]], size, triangle([x[:cut]], size))
    for found in (triangle([wider[:cut], wider[cut:]], size), in_turn):
        assert not np.tril(found, -1).any()
        assert_allclose(abs(found) / norms, abs(expected) / norms, atol=1e-12)


def test_faint_directions_survive_beside_zero_and_repeated_columns(rng):
    values = np.logspace(0, -13, 20)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 20)))[0] for rows in (500, 20))
    x = left * values @ right
    found = np.linalg.svd(triangle([np.c_[0 * x, x, x]], 60), compute_uv=False)
    assert_allclose(found, np.r_[2**0.5 * values, np.zeros(40)], rtol=1e-13, atol=2e-15)


@pytest.mark.parametrize("count", [1, 2, 15, 16, 47])
def test_two_diagonals_pose_the_same_ridge_problem(rng, count):
    upper, beside = np.triu(rng.normal(size=(count, count))), rng.normal(size=(count, 3))
    upper[:, 5:7] = 0
    diagonal, above, turned = bidiagonal(upper, beside)
    narrow = np.diag(diagonal) + np.diag(above[:-1], 1)
    for penalty in (0.01, 1, 100):
        found, expected = (
            y.T @ np.linalg.solve(x @ x.T + penalty * np.eye(count), y)
            for x, y in ((narrow, turned), (upper, beside))
        )
        assert_allclose(found, expected, rtol=1e-9)
