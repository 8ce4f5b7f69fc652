"""Whether an input is independent from step to step, without which terms are not orthogonal."""

import numpy as np

from evorc.arrays import Array
from evorc.capacity.basis import Basis, Polynomials
from evorc.capacity.response import Response, of_split
from evorc.capacity.terms import LONGEST_LAG, NO_LAG, all_terms, as_terms, label
from evorc.data.batches import Dataset
from evorc.errors import InputError
from evorc.tasks.base import Task
from evorc.wording import counted

_FEWEST_TASK_ROWS, _MOST_ROWS = 100, 50_000
#: In standard errors. Of some 10,000 tests, chance passes this once in 100,000 inputs.
_SIGNIFICANT = 6.1
_SIGNIFICANT_AT_LAG_1 = 4.5  # the likeliest place, where short data must show it too
_PRODUCT_LAG = 64
_REPEATED, _SURELY_REPEATED = 0.2, 8.0


def dependence(response: Response) -> str | None:
    """Evidence that the input depends on its own past, if there is any.

    The input and its square are tested against earlier values, squares and products of two, and
    the whole against shifted copies of itself. Ranks stand for values, so outliers do not decide.
    """
    if not np.ptp(response.present()) > 0:
        return "it is constant"
    _, level, counts = np.unique(response.inputs, return_inverse=True, return_counts=True)
    ranked = response._replace(inputs=(counts.cumsum() - counts / 2)[level])
    return _predictable(ranked.rows(np.s_[:_MOST_ROWS])) or _repeating(ranked.present())


def require_independence(response: Response) -> None:
    if evidence := dependence(response):
        raise InputError(
            f"The input is not independent from step to step: {evidence}. Its terms are then not "
            "orthogonal, and their shares mean nothing. Drive with a new random value in each step."
        )


def task_obstacle(task: Task, data: Dataset, channel: int) -> str | None:
    """Why a task's target has no expansion in that input, if it has none."""
    if task.resolved_mode.classifies:
        return "its targets are classes"
    if task.resolved_mode.whole_sequences:
        return "its targets belong to whole sequences"
    train, scored = (of_split(split, channel) for split in (data.train, data.score))
    rows = min(len(train.places), len(scored.places))
    evidence = task.input_dependence
    if not evidence and len(train.places) >= _FEWEST_TASK_ROWS:
        evidence = dependence(train)
    if not evidence and rows < _FEWEST_TASK_ROWS:
        return (
            f"it trains or validates on only {counted(rows, 'step')}, and {_FEWEST_TASK_ROWS} are "
            "needed"
        )
    evidence = evidence or dependence(scored)
    return evidence and f"its input is not independent from step to step: {evidence}"


def _predictable(response: Response) -> str | None:
    longest = response.longest_lag(LONGEST_LAG)
    if not longest:
        return None
    if not np.ptp(response.present()) > 0:
        return "it rests at one value for long"
    polynomials = Polynomials(response.present(), 2)
    basis = Basis(response, polynomials, longest)
    terms = all_terms((longest, min(longest, _PRODUCT_LAG)), polynomials.powers)
    past = terms[(terms != 0).all(axis=1)]
    for power, present in enumerate(polynomials(basis.response.present())[1:], start=1):
        signal = basis.spread(present)
        sums = basis.sums(past, signal)
        # Of rare events, either variance alone can be far too small.
        variance = np.maximum(basis.sums(past, signal, squared=True), basis.count)
        errors = np.abs(sums) / np.sqrt(variance)
        found = errors > _SIGNIFICANT
        found[0] = errors[0] > _SIGNIFICANT_AT_LAG_1
        if found.any():
            linear = found & (past[:, 0] == NO_LAG)
            simplest = linear if linear.any() else found
            worst = int(np.argmax(errors * simplest))
            r = np.clip(sums[worst] / basis.count, -1, 1)
            earlier = label(as_terms(past)[worst])
            return f"{label((0,) * power)} correlates with {earlier} (r = {r:.2f})"
    return None


def _repeating(u: Array) -> str | None:
    """As a periodic input does, or one that is played again in each sequence."""
    x = u - u.mean()
    power = np.abs(np.fft.rfft(x, 2 * len(x))) ** 2
    r = np.fft.irfft(power)[1 : len(x)] / (x @ x)
    # Rare events coincide by chance more often than a normal variable would.
    floor = max(
        _REPEATED, _SURELY_REPEATED / np.sqrt(len(x)), _SURELY_REPEATED * max(x**2) / (x @ x)
    )
    if np.abs(r).max(initial=0) > floor:
        return f"it repeats itself after {counted(np.abs(r).argmax() + 1, 'step')}"
    return None
