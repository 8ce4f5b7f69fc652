"""Linear, quadratic, cubic and cross memory capacities (Ortín & Pesquera 2019)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evorc.arrays import Array
from evorc.capacity.linear import lagged_rows, training_rows
from evorc.errors import InputError

QUALITY = 0.9


@dataclass(frozen=True)
class Capacities:
    """Profiles by lag; `cross[k, k']` is filled for k < k'."""

    linear: Array
    quadratic: Array
    cubic: Array
    cross: Array

    def totals(self) -> dict[str, float]:
        """LMC, QMC, CMC, XMC, their sum, and LMC up to the first lag below 0.9."""
        profiles = {"lmc": self.linear, "qmc": self.quadratic, "cmc": self.cubic, "xmc": self.cross}
        sums = {name: float(profile.sum()) for name, profile in profiles.items()}
        good = np.cumprod(self.linear >= QUALITY)
        return sums | {"total": sum(sums.values()), "quality": float(self.linear @ good)}


def nonlinear_capacities(
    inputs: ArrayLike,
    states: ArrayLike,
    max_lag: int = 100,
    washout: int = 0,
    input_range: tuple[float, float] = (-1.0, 1.0),
) -> Capacities:
    """C = 1 - MSE / mean(target²) for Legendre polynomials and products of past inputs.

    `inputs` must be independent and uniform over `input_range`; shapes are as for
    `memory_capacity`. One factorisation serves every target, each scored on rows not fitted.
    """
    past, rows = lagged_rows(inputs, states, "states", max_lag, washout)
    low, high = input_range
    past = (2 * past - (low + high)) / (high - low)
    split = training_rows(rows)
    if np.abs(past).max() > 1.001 or past.min() > -0.8 or past.max() < 0.8:
        raise InputError(
            f"inputs span [{np.min(inputs):g}, {np.max(inputs):g}], but the targets are orthogonal "
            f"only for input uniform over input_range = {input_range}. Set input_range."
        )

    centred = rows - rows[:split].mean(axis=0)
    spread = centred[:split].std(axis=0)
    alive = spread > 1e-14 * np.abs(rows).max(axis=0)
    design = np.column_stack([np.ones(len(rows)), centred[:, alive] / spread[alive]])
    left, values, right = np.linalg.svd(design[:split], full_matrices=False)
    kept = values > 1e-13 * values[0]
    fitted, scored = left[:, kept].T.copy(), design[split:] @ (right[kept].T / values[kept])
    # An unrelated target scores about -rank/split, give or take this deviation.
    deviation = 2 * np.sqrt(len(fitted) / (split * len(scored)))
    chance = max(0.0, 5 * deviation - len(fitted) / split)

    def capacity(targets: Array) -> Array:
        error = targets[:, split:] - (targets[:, :split] @ fitted.T) @ scored.T
        result = 1 - (error**2).sum(axis=1) / (targets[:, split:] ** 2).sum(axis=1)
        return np.where(result > chance, result, 0.0)

    u = np.ascontiguousarray(past.T)
    cross = np.zeros((len(u), len(u)))
    for k in range(max_lag):
        cross[k, k + 1 :] = capacity(u[k] * u[k + 1 :])
    square = u * u
    return Capacities(
        capacity(u), capacity(1.5 * square - 0.5), capacity(u * (2.5 * square - 1.5)), cross
    )
