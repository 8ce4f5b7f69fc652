import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evorc

pytest.importorskip("sklearn")
from sklearn.utils.estimator_checks import check_estimator

from evorc.estimators import ReservoirClassifier

ONE = {"model.ensemble": 1}


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    results = check_estimator(ReservoirClassifier(nodes=8, generations=0, overrides=ONE))
    assert sum(one["status"] == "passed" for one in results) > 45


def test_channels_before_steps_are_noticed(rng):
    X, y = rng.normal(size=(8, 7, 9)), np.arange(8) % 2
    classifier = ReservoirClassifier(nodes=8, generations=0, overrides=ONE | {"task.washout": 2})
    with pytest.warns(UserWarning, match="7 steps of 9 channels"):
        classifier.fit(X, y)
    with pytest.raises(evorc.InputError, match="with the same channels"):
        classifier.fit([one[:, k:] for k, one in enumerate(X)], y)


def test_sequences_of_any_length_come_as_a_list_or_padded(rng):
    y = np.arange(72) % 12 * 10
    X = [rng.normal(label / 10, 0.05, (rng.integers(10, 20), 2)) for label in y]
    padded = np.array([np.vstack([one, np.full((25 - len(one), 2), np.nan)]) for one in X])
    fitted = ReservoirClassifier(nodes=32, generations=1, population=4, overrides=ONE)
    fitted.fit(X[:60], y[:60])
    assert fitted.held_out_["n"] and fitted.score(X[60:], y[60:]) > 0.9
    chances = fitted.predict_proba(padded[60:])
    assert_allclose(chances, fitted.predict_proba(X[60:]))
    assert_array_equal(fitted.classes_[chances.argmax(axis=1)], fitted.predict(X[60:]))
    with pytest.raises(evorc.InputError, match="fitted on 2"):
        fitted.predict(padded[..., :1])
