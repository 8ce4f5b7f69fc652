"""How a champion's held-out score changes on worse hardware."""

from collections import Counter
from typing import Any

import numpy as np

from evorc import limits
from evorc.errors import InputError
from evorc.evaluation.jobs import Outcome, Score, Under
from evorc.evaluation.steps import Steps, grouped
from evorc.families.hardware import Hardware
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.imperfections import check_hardware
from evorc.study.seeds import Draw, Purpose

DRAWS = 5
AS_STUDIED = "as studied"
LEVELS: dict[str, tuple[float, ...]] = {
    "snr_db": (80.0, 60.0, 40.0, 20.0),
    "bits": (16, 12, 8, 4),
    "drift": (0.0002, 0.001, 0.005, 0.02),
}


def robustness(study: Study, params: Params, draws: int = DRAWS) -> Steps[list[dict[str, Any]]]:
    """A row for the study as it is, and for each level of each imperfection that it can have.

    Every row has the same single reservoirs and data, and readouts of its own.
    """
    limits.check_draws(draws)
    cases = [
        (key, one) for key, levels in LEVELS.items() if _can_have(study, key) for one in levels
    ]
    jobs = [Score(params, Draw(Purpose.HELD_OUT, 0, k)) for k in range(draws)]
    own, *others = yield from grouped(
        [jobs, *([Under({f"reservoir.{key}": one}, job) for job in jobs] for key, one in cases)]
    )
    rows = (_row(*case, outcomes) for case, outcomes in zip(cases, others, strict=True))
    return [_row(AS_STUDIED, None, own), *rows]


def _can_have(study: Study, key: str) -> bool:
    try:
        varied = study.with_settings({f"reservoir.{key}": LEVELS[key][0]})
        check_hardware(varied)
    except InputError:
        return False
    # A user's family may mean something else by that name.
    return getattr(Hardware.of(varied.family), key) == LEVELS[key][0]


def _row(setting: str, value: float | None, outcomes: list[Outcome]) -> dict[str, Any]:
    scores = [outcome.score for outcome in outcomes if outcome.score is not None]
    failures = Counter(filter(None, (outcome.failure for outcome in outcomes)))
    summaries: dict[str, Any] = {"mean": np.mean, "median": np.median, "min": min, "max": max}
    return (
        {"setting": setting, "value": value}
        | {name: float(of(scores)) if scores else None for name, of in summaries.items()}
        | {"n": len(scores), "failed": failures.total()}
        | {"failure": failures.most_common(1)[0][0] if failures else None}
    )
