"""Class probabilities from a classifier's outputs."""

from dataclasses import dataclass

import numpy as np

from evorc.arrays import Array, Indices, finite


@dataclass(frozen=True)
class Calibration:
    """softmax(sharpness × outputs + offsets)."""

    sharpness: float
    offsets: Array

    @classmethod
    def fitted(cls, outputs: Array, classes: Indices, with_offsets: bool) -> "Calibration":
        """By maximum likelihood, on outputs for cases that were not trained on.

        Offsets give back to each class the share that balanced training took from it.
        """
        from scipy.optimize import minimize
        from scipy.special import log_softmax

        cases, count = outputs.shape
        # One case's worth of doubt, or a flawless sample would promise certainty.
        doubt = 1 / (cases + 2)
        wanted = np.where(classes[:, None] == np.arange(count), 1 - doubt, doubt / (count - 1))

        def loss(values: Array) -> tuple[float, Array]:
            logs = log_softmax(values[0] * outputs + values[1:], axis=1)
            excess = (np.exp(logs) - wanted) / cases
            slope = np.r_[(excess * outputs).sum(), excess.sum(axis=0)]
            return -(wanted * logs).sum() / cases, slope

        bounds = [(1e-3, None), *[(None, None) if with_offsets else (0, 0)] * count]
        start = np.r_[1.0, np.zeros(count)]
        found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x
        return cls(float(found[0]), found[1:])

    def probabilities(self, outputs: Array) -> Array:
        logits = self.sharpness * outputs + self.offsets
        odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)

    def check(self, classes: int) -> None:
        finite("sharpness", self.sharpness, ())
        finite("offsets", self.offsets, (classes,))
