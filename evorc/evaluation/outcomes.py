"""What a job is and what it gives, for code that need not be able to do one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:
    from evorc.study.definition import Study


@dataclass
class Outcome:
    """A job's result, or why there is none. `lost` blames the workers, not the candidate."""

    score: float | None = None
    values: dict[str, Any] = field(default_factory=dict)
    failure: str | None = None
    lost: bool = False
    seconds: float = 0.0


class Job(Protocol):
    def run(self, study: "Study") -> Outcome: ...


def aggregate(outcomes: Sequence[Outcome], how: str, maximize: bool) -> float | None:
    """A candidate's fitness, in the metric's units. One failed repeat fails the candidate."""
    scores = np.array([outcome.score for outcome in outcomes], float)
    if np.isnan(scores).any():
        return None
    if how == "worst":
        return float(scores.min() if maximize else scores.max())
    if how == "geometric":
        return float(np.exp(np.log(scores).mean())) if scores.min() > 0 else float(scores.min())
    return float(np.median(scores) if how == "median" else scores.mean())
