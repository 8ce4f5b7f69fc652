"""Two ways down a loss. Each starts at a step of zero, and returns the step that it ends at."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from evorc.arrays import Array
from evorc.errors import Diverged
from evorc.refinement.loss import Loss

FIRST_DAMPING = 1.0
_DAMPINGS = (1e-9, 1e18)
_MEMORY = 50
#: Steps are measured in a unit that should at first lower the logarithm of the loss by this.
_FIRST_GAIN = 0.3
_TINY = 1e-300


class Descent(NamedTuple):
    step: Array
    value: float
    damping: float = FIRST_DAMPING


def lbfgs(loss: Loss, steps: int) -> Descent:
    """On the logarithm of the loss, whose scale stays the same as the error falls."""
    from scipy.optimize import Bounds, minimize

    first = loss(np.zeros(loss.size))
    best = Descent(np.zeros(loss.size), first[0])
    unit = _FIRST_GAIN / max(float(np.linalg.norm(first[1])) / (best.value + _TINY), 1.0)

    def logarithm(scaled: Array) -> tuple[float, Array]:
        nonlocal best
        try:
            value, gradient = loss(scaled * unit) if scaled.any() else first
        except Diverged:
            return np.log(best.value + _TINY) + 10, 0 * scaled  # so that the line search backs off
        if value < best.value:
            best = Descent(scaled * unit, value)
        return np.log(value + _TINY), gradient * (unit / (value + _TINY))

    options = {"maxiter": steps, "maxfun": 2 * steps + 20, "maxcor": _MEMORY, "ftol": 0, "gtol": 0}
    bounds = Bounds(*loss.bounds.T / unit)
    minimize(logarithm, best.step, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best


def levenberg_marquardt(loss: Loss, steps: int, damping: float) -> Descent:
    """SciPy's wants the whole Jacobian, which grows with the data. This takes its products.

    `damping` is relative to the loss, and follows Nielsen's rule.
    """
    at, (low, high) = np.zeros(loss.size), loss.bounds.T
    value, gradient = loss(at)
    for _ in range(steps):
        free = ~((at <= low) & (gradient > 0) | (at >= high) & (gradient < 0))
        curvature, growth = loss.curvature(at), 2.0
        while True:
            trial = at.copy()
            try:
                damped = curvature[np.ix_(free, free)] + damping * value * np.eye(free.sum())
                trial[free] -= linalg.cho_solve(linalg.cho_factor(damped), gradient[free])
                trial = trial.clip(low, high)
                reached, slope = loss(trial)
            except (Diverged, linalg.LinAlgError, ValueError):
                reached = np.inf
            if reached < value:
                break
            damping, growth = damping * growth, 2 * growth
            if damping > _DAMPINGS[1]:
                return Descent(at, value)
        move = trial - at
        expected = float(-move @ (gradient + curvature @ move / 2))
        ratio = min((value - reached) / max(expected, _TINY), 1.0)
        damping = max(damping * max(1 / 3, 1 - (2 * ratio - 1) ** 3), _DAMPINGS[0])
        at, value, gradient = trial, reached, slope
    return Descent(at, value, damping)
