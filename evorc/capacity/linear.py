"""Linear memory capacity, task capacity, and how well the two match."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from evorc.arrays import Array, kernel_ready
from evorc.capacity.response import aligned
from evorc.data.batches import Split, scored_targets
from evorc.data.one_hot import OneHot
from evorc.errors import InputError
from evorc.jit import bare_kernel
from evorc.readouts.ridge import NEGLIGIBLE, fit_ridge
from evorc.tasks.metrics import correlation
from evorc.wording import counted

TRAIN_SHARE = 0.75


def lagged_rows(
    inputs: ArrayLike, other: ArrayLike, name: str, max_lag: int, washout: int = 0
) -> tuple[Array, Array]:
    """Rows (u[t], ..., u[t-max_lag]) and the matching rows of `other`, over all sequences."""
    u, values = aligned(inputs, other, name)
    first = max(max_lag, washout)
    if max_lag < 0 or u.shape[-1] < first + 2:
        raise InputError(
            f"{counted(u.shape[-1], 'step is', 'steps are')} too few for max_lag {max_lag} and "
            f"washout {washout}."
        )
    windows = sliding_window_view(u, max_lag + 1, axis=-1)[..., first - max_lag :, ::-1]
    return windows.reshape(-1, max_lag + 1), values[..., first:, :].reshape(-1, values.shape[-1])


def training_rows(states: Array) -> int:
    """How many rows are fitted; the rest are scored."""
    split = int(TRAIN_SHARE * len(states))
    if split < 2 * states.shape[1] + 20:
        raise InputError(
            f"{counted(len(states), 'usable step is', 'usable steps are')} too few to measure "
            f"{counted(states.shape[1], 'node')}. Give at least {3 * states.shape[1] + 30}, and "
            "better 50 for each node."
        )
    return split


def memory_capacity(
    inputs: ArrayLike, states: ArrayLike, max_lag: int = 100, washout: int = 0
) -> Array:
    """MC_k = r(u[t-k], û_k[t])² for k = 0..max_lag; Iacob & Dambre (2024), eq. 12.

    `inputs` (steps,) must be independent draws, and `states` is (steps, nodes); both may have a
    leading sequence axis. Three quarters of the rows are fitted and the rest scored. A
    correlation within four standard errors of chance counts as 0.
    """
    past, rows = lagged_rows(inputs, states, "states", max_lag, washout)
    split = training_rows(rows)
    readout = fit_ridge([(rows[:split], past[:split])], NEGLIGIBLE)
    sums = np.zeros((5, past.shape[1]))
    _sum_up(readout.predict(rows[split:]), kernel_ready(past[split:]), sums)
    size = np.sqrt(sums[2] * sums[3])
    r = np.minimum(sums[4] / np.where(size == 0, 1, size), 1)
    return np.where(r > 4 / np.sqrt(len(rows) - split), r**2, 0.0)


@bare_kernel
def _sum_up(a: Array, b: Array, sums: Array) -> None:
    """For `correlation` without its large temporaries: two means, and the centred a², b² and ab."""
    for t in range(len(a)):
        for k in range(a.shape[1]):
            sums[0, k] += a[t, k]
            sums[1, k] += b[t, k]
    for k in range(a.shape[1]):
        sums[0, k], sums[1, k] = sums[0, k] / len(a), sums[1, k] / len(a)
    for t in range(len(a)):
        for k in range(a.shape[1]):
            x, y = a[t, k] - sums[0, k], b[t, k] - sums[1, k]
            sums[2, k] += x * x
            sums[3, k] += y * y
            sums[4, k] += x * y


def task_capacity(inputs: ArrayLike, target: ArrayLike, max_lag: int = 100) -> Array:
    """TC_k = r(u[t-k], target[t])² for k = 0..max_lag; Iacob & Dambre (2024), eq. 13.

    Both are (steps,). Several target columns are averaged.
    """
    past, rows = lagged_rows(inputs, target, "target", max_lag)
    return np.mean([correlation(past, column[:, None]) ** 2 for column in rows.T], axis=0)


def split_capacity(split: Split, channel: int, max_lag: int) -> Array:
    """`task_capacity` over the scored rows of sequences of any length, short ones included."""
    targets = scored_targets(split)
    inputs = np.concatenate([batch.inputs[..., channel].ravel() for batch in split])
    mask = np.concatenate([batch.mask().ravel() for batch in split])
    step = np.concatenate([np.nonzero(batch.mask())[1] for batch in split])
    position = np.flatnonzero(mask)
    profile = np.zeros(max_lag + 1)
    for lag in range(max_lag + 1):
        known = step >= lag
        # With few pairs, chance alone would give a large r².
        if known.sum() >= max(10, len(step) // 10):
            past = inputs[position[known] - lag, None]
            if isinstance(targets, OneHot):
                r = targets.part(known).correlation(past[:, 0])
            else:
                r = correlation(past, targets[known])
            profile[lag] = (r**2).mean()
    return profile


def coverage(memory: Array, task: Array) -> float:
    """Σ MC_k TC_k / Σ TC_k."""
    return float(memory @ task / task.sum()) if task.any() else 0.0


def cosine(memory: Array, task: Array) -> float:
    size = np.linalg.norm(memory) * np.linalg.norm(task)
    return float(memory @ task / size) if size else 0.0
