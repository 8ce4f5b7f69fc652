"""Pooled features and their readout, against slow transcriptions."""

from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evorc
from evorc.data.batches import Batch
from evorc.data.one_hot import OneHot
from evorc.families.time_delay import TimeDelayNetwork
from evorc.readouts.balanced import Balanced
from evorc.readouts.features import TrainingRows
from evorc.readouts.left_out import fit_left_out
from evorc.readouts.pooled import features_of
from evorc.reservoirs import pooled
from evorc.reservoirs.pooled import Pooled

GENES = {"reach": 40, "zero_sum": 1, "smoothing": 0, "input_scale": 0.5}
GENES |= {"weight_scale": 0.3, "bias_scale": 0}


def literal_features(states, thresholds):
    steps, nodes = states.shape
    groups, columns = 8 * -(-nodes // 64), []
    for i, x in enumerate(states.T):
        rivals = states[:, i % groups :: groups]
        stretches = [len(list(run)) for above, run in groupby(x > thresholds[2, i]) if above]
        columns.append(
            [
                *((x > level).mean() for level in thresholds[:, i]),
                *(x.max(), x.min(), max(stretches, default=0) / steps, len(stretches) / steps),
                np.sqrt(np.mean(np.maximum(x, 0) * (x == rivals.max(axis=1)))),
                np.sqrt(np.mean(x == rivals.min(axis=1))),
            ]
        )
    return np.array(columns).T.ravel()


@pytest.mark.parametrize(("nodes", "washout"), [(1, 0), (21, 0), (72, 5)])
def test_features_are_those_of_all_the_states_whatever_the_pieces(rng, monkeypatch, nodes, washout):
    monkeypatch.setattr(pooled, "_STATES_AT_ONCE", 21 * nodes)
    network = TimeDelayNetwork(nodes=nodes).draw(GENES, 3, rng)
    u, lengths = rng.normal(size=(3, 60, 3)), [60, 41, 6]
    own = Pooled(inner=network, thresholds=rng.normal(0, 0.2, (3, nodes)), washout=washout)
    batch = Batch(u, u, washout, np.arange(60) < np.c_[lengths])
    for features, one, length in zip(features_of(own, batch, 0, 0), u, lengths, strict=True):
        states = network.run(one[:length])[washout:]
        assert_allclose(features, literal_features(states, own.thresholds), rtol=1e-12)
        first, second = own.start(), own.start()
        first.drive(one[None, :4], skip=4)
        second.restore(first.snapshot())
        assert_array_equal(second.drive(one[None, 4:length])[0, -1], features)


def test_states_that_overflow_are_no_features():
    network = evorc.DelayNetwork(weights=[[-1e30]], input_weights=[[1.0]], activation="linear")
    own, u = Pooled(inner=network, thresholds=0.0), np.ones((1, 40, 1))
    with pytest.raises(evorc.Diverged):
        features_of(own, Batch(u, u), 0, 0)


def test_each_neuron_has_evenly_spaced_taps_within_the_reach(rng):
    network = TimeDelayNetwork(nodes=256).draw(GENES | {"weight_scale": 0, "reach": 80}, 5, rng)
    kicks = np.zeros((5, 120, 5))
    kicks[:, 0] = 1e-6 * np.eye(5)
    responses, spacings = network.run(kicks).transpose(2, 0, 1), set()
    for own in responses:
        lags = np.flatnonzero(own.any(axis=0))
        assert_array_equal(lags, lags[1] * np.arange(len(lags)))
        assert 3 <= len(lags) <= 9 and own.any(axis=1).sum() <= 2
        assert_allclose([*own.sum(axis=1), np.linalg.norm(own)], [0] * 5 + [5e-7], atol=1e-15)
        spacings.add(lags[1])
    assert spacings == set(range(1, 11))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("cases", "width"), [(12, 40), (30, 5), (12, 11)])
def test_left_out_outputs_are_those_of_fits_without_each_case(rng, cases, width, weighted):
    x, y = rng.normal(3, 2, (cases, width)), rng.normal(size=(cases, 2))
    y += x[:, :2]
    x[1] = x[0] if weighted else x[1]
    share = rng.uniform(1, 5, cases) if weighted else np.ones(cases)
    share /= share.sum()
    variance = np.average((x - share @ x) ** 2, axis=0, weights=share)
    rows = np.c_[x, np.ones(cases)]

    def fitted(weights, penalty):
        normal = rows.T * weights @ rows + penalty * np.diag([*variance, 0])
        return rows @ np.linalg.solve(normal, rows.T * weights @ y)

    def left_out(penalty):
        return np.array([fitted(share * (np.arange(cases) != k), penalty)[k] for k in range(cases)])

    penalties = [1e-5, 1e-2, 1.0, 100.0]
    best = min(penalties, key=lambda one: share @ ((left_out(one) - y) ** 2).sum(axis=1))
    for given, expected in ((penalties, best), (1e-5, 1e-5)):
        constant = np.full((cases, 1), 0.1)
        readout = fit_left_out(np.hstack([x, constant]), y, given, share if weighted else None)
        assert_allclose(readout.left_out, left_out(expected), atol=1e-6)
        assert_allclose(
            readout.predict(np.hstack([x, 2 * constant])), fitted(share, expected), atol=1e-6
        )


def test_balanced_rows_have_each_class_as_often(rng):
    classes = OneHot(rng.choice(3, (2, 300), p=[0.85, 0.1, 0.05]), 3)
    batch = Batch(rng.normal(size=(2, 300, 1)), classes)
    rows = TrainingRows(TimeDelayNetwork(nodes=2).draw(GENES, 1, rng), [batch])
    states, targets = map(np.vstack, zip(*Balanced(rows, classes.shares()), strict=True))
    assert_allclose(targets.sum(axis=0), 600 * classes.shares().max(), atol=1)
    assert len(np.unique(np.c_[states, targets], axis=0)) == 600
