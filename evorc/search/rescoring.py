"""Score a logged candidate again: the only way to tell that a format-1 run's study changed."""

import math
import warnings

from evorc.evaluation.jobs import Score, aggregate
from evorc.evaluation.steps import Step, Steps
from evorc.runs.directory import RunDirectory
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose

_TOLERANCE = 1e-3  # leaves room for another CPU's rounding


def check_scores(study: Study, directory: RunDirectory) -> Steps[None]:
    """Warn, and no more, since a chaotic reservoir also scores differently on another CPU."""
    for record in directory.log():
        if record.best is None or record.best_candidate is None:
            continue
        params = study.space.params(record.candidates[record.best_candidate].genes)
        draws = [Draw(Purpose.SEARCH, record.generation, k) for k in range(study.search.repeats)]
        outcomes = yield Step([Score(params, draw) for draw in draws])
        if any(outcome.lost for outcome in outcomes):
            return
        now = aggregate(outcomes, study.search.aggregate, study.fitness.maximize)
        if now is None or not math.isclose(now, record.best, rel_tol=_TOLERANCE, abs_tol=1e-9):
            result = "fails" if now is None else f"scores {now:.6g}"
            warnings.warn(
                f"{directory.path}: the best candidate of generation {record.generation} scored "
                f"{record.best:.6g}, and now {result}. So new scores may not compare with the log. "
                "If run.json was edited, undo that; or else start a new run.",
                stacklevel=2,
            )
        return
