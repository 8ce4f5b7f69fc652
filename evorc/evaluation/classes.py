"""What a classifier's outputs say of each class: confusion, recall and probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evorc.evaluation.jobs import Outcome
from evorc.evaluation.steps import Step, Steps
from evorc.models.probabilities import Calibration
from evorc.models.scoring import with_recalls
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.seeds import Draw

_MOST_VALUES = 1 << 20


@dataclass(frozen=True)
class Guesses:
    """A classifier's outputs for cases that it was not trained on, and their classes."""

    params: Params
    draw: Draw
    data: Draw | None = None

    def run(self, study: Study) -> Outcome:
        problem = study.problem(self.data or self.draw)
        model = study.fit(self.params, self.draw, problem, study.model.ensemble)
        outputs, targets, *_ = model.unseen(problem.data)
        some = np.s_[:: 1 + outputs.size // _MOST_VALUES]
        return Outcome(values={"outputs": outputs[some], "classes": targets[some].argmax(axis=1)})


def calibration_of(study: Study, jobs: Sequence[Guesses]) -> Steps[Calibration | None]:
    found = [one.values for one in (yield Step(list(jobs))) if one.failure is None]
    if not found:
        return None
    outputs, classes = (np.concatenate([one[key] for one in found]) for key in found[0])
    return Calibration.fitted(outputs, classes, study.model.balanced)


def by_class(study: Study, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """For a held-out result. A row of the confusion matrix is a true class, as a mean of draws."""
    matrices = [one.values["confusion"] for one in outcomes if "confusion" in one.values]
    if not matrices:
        return {}
    found = with_recalls(np.mean(matrices, axis=0), study.columns.outputs)
    return found | {"balanced": study.model.balanced}
