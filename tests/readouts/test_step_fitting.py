import numpy as np
from numpy.testing import assert_allclose

from evorc.readouts.step_fitting import _shaped_ridge


def test_the_blend_is_a_ridge_regression_on_gates_times_shapes_times_rules(rng):
    gates, said, shapes = (rng.normal(size=size) for size in ((90, 2), (90, 5), (5, 3)))
    targets, penalties = rng.normal(size=90), rng.random(30)
    of_step = [np.s_[:40], np.s_[40:40], np.s_[40:41], np.s_[41:70], np.s_[70:]]
    step = np.repeat(np.arange(5), [40, 0, 1, 29, 20])
    x = np.einsum("ng,ns,nr->ngsr", gates, shapes[step], said).reshape(90, 30)
    expected = np.linalg.solve(x.T @ x + np.diag(penalties), x.T @ targets)
    found = _shaped_ridge(gates, said, targets, shapes, of_step, penalties)
    assert_allclose(found, expected.reshape(2, 3, 5), atol=1e-9)
