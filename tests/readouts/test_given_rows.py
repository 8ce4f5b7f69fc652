import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evorc import Batch, DelayNetwork, InputError
from evorc.readouts import features
from evorc.readouts.ridge import fit_ridge
from evorc.reservoirs.noisy import Noisy


def test_rows_in_single_precision_are_fitted_like_any_others(rng):
    x = rng.normal(3, 1, (200, 20)).astype(np.float32)
    y = x @ rng.normal(size=(20, 2)).astype(np.float32) + 1
    exact = np.linalg.lstsq(np.c_[x, np.ones(len(x))], y.astype(float))[0]
    readout = fit_ridge([(x, y)], 0.0)
    assert_allclose(np.vstack([readout.weights, readout.bias]), exact, atol=1e-9)


@pytest.mark.parametrize("scored", [np.ones((2, 9), int), np.ones((9, 2), bool), [True] * 9])
def test_a_mask_that_would_pick_other_rows_is_refused(scored):
    with pytest.raises(InputError, match=r"True or False in shape \(2, 9\)"):
        Batch(np.zeros((2, 9, 1)), np.zeros((2, 9, 1)), scored=scored)


@pytest.mark.parametrize("washout", [0, 3, 17, 29])
def test_blocks_hold_the_scored_rows_of_one_noisy_run(rng, monkeypatch, washout):
    monkeypatch.setattr(features, "BLOCK_BYTES", 8 * 2 * 4 * 5)  # five steps
    inner = DelayNetwork(weights=rng.random((4, 4)) / 4, input_weights=rng.random((4, 1)), delays=2)
    noisy, u = Noisy(inner=inner, state_noise=0.1, readout_noise=0.1), rng.random((2, 30, 1))
    batch, whole = Batch(u, u, washout, rng.random((2, 30)) < 0.7), noisy.run(u)
    seen = np.zeros((2, 30), int)
    for block in features.blocks(noisy, [batch], features.TRAINING):
        rows = block.sequence, washout + block.step
        assert_array_equal(block.states, whole[rows])
        assert_array_equal(block.targets, u[rows])
        seen[rows] += 1
    assert_array_equal(seen, batch.mask())
