"""Reservoirs as scikit-learn estimators. All but the classifier take rows as steps in time."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401  (new in 1.6)
except ImportError as error:
    raise ImportError(
        'evorc.estimators needs scikit-learn 1.6 or later: pip install "scikit-learn>=1.6"',
        name="sklearn",
    ) from error

from evorc.estimators.classifier import ReservoirClassifier
from evorc.estimators.regressor import ReservoirRegressor
from evorc.estimators.sequential import EXPECTED_FAILED_CHECKS
from evorc.estimators.transformer import ReservoirTransformer

__all__ = [
    "EXPECTED_FAILED_CHECKS",
    "ReservoirClassifier",
    "ReservoirRegressor",
    "ReservoirTransformer",
]
