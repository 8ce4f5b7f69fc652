import numpy as np
from numpy.testing import assert_array_equal

import evorc
from evorc.readouts import features


def test_a_readout_can_have_each_sequences_rows_together(rng, monkeypatch):
    monkeypatch.setattr(features, "BLOCK_BYTES", 500)  # so that blocks cut across the sequences
    network = evorc.DelayNetwork(weights=0.3 * np.eye(3), input_weights=rng.normal(size=(3, 1)))
    split = [
        evorc.Batch(*rng.normal(size=(2, count, steps, 1)), 4, rng.random((count, steps)) < 0.8)
        for count, steps in ((3, 40), (2, 25))
    ]
    expected = [
        (network.run(u)[mask], targets[mask], np.flatnonzero(mask) - 4)
        for batch in split
        for u, targets, mask in zip(batch.inputs, batch.targets, batch.mask(), strict=True)
    ]
    rows = features.TrainingRows(network, split)
    assert len(list(rows)) > 5
    for block, (states, targets, steps) in zip(rows.by_sequence(), expected, strict=True):
        assert_array_equal(block.states, states)
        assert_array_equal(block.targets, targets)
        assert_array_equal(block.step, steps)
