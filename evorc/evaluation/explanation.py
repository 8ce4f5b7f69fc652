"""What a study's task needs, and what a trained reservoir lacks of it, term by term."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array
from evorc.capacity.expansion import QUICK, Expansion, expansion_of, mean_expansion
from evorc.capacity.information import InformationCapacity, capacity_of, mean_capacity
from evorc.capacity.response import of_split
from evorc.capacity.terms import DEGREE, MaxLag, check_term_count
from evorc.data.batches import Split, scored_count
from evorc.data.growth import shrunk
from evorc.errors import Diverged, InputError
from evorc.families.base import Problem
from evorc.models.model import Model
from evorc.modes.outputs import driven
from evorc.readouts.features import SCORING, TRAINING, TrainingRows
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.resources import require_states
from evorc.study.seeds import Draw, Purpose
from evorc.tasks.generated import GeneratedTask

_LOGGED_DEGREE = 2
_DATA = Draw(Purpose.CAPACITY, 2)


class Explanation(NamedTuple):
    """Of one reservoir, or the mean of several. None where it was not measured."""

    budget: Expansion
    predicted_nmse: float | None
    capacity: InformationCapacity | None


@dataclass(frozen=True)
class Explainer:
    """Works on validation data, so that what it shows may guide the next study."""

    degree: int = DEGREE
    max_lag: MaxLag = None
    steps: int | None = None  # default: twice capacity.steps
    predicts: bool = True  # whether an explanation has its `predicted_nmse`

    def task(self, study: Study) -> Expansion:
        if study.unexpandable:
            raise InputError(f"The task has no expansion, because {study.unexpandable}.")
        targets = of_split(self._problem(study).data.score, study.probed_channel)
        return expansion_of(targets, None, self.degree, self.max_lag, study.capacity.max_lag)

    def reservoir(
        self, study: Study, params: Params, draw: Draw, task: Expansion, with_capacity: bool
    ) -> Explanation:
        problem, channel = self._problem(study), study.probed_channel
        train, scored = problem.data.train, problem.data.score
        model = study.fit(params, draw, problem)
        extent = (self.degree, self.max_lag, study.capacity.max_lag)
        targets, predicted, capacity = of_split(scored, channel), None, None
        budget = expansion_of(targets, _outputs(model, scored), *extent)
        if problem.mode.closed_loop:
            # Its states would be those under true outputs, which a free run does not have.
            return Explanation(budget, None, None)
        if with_capacity:
            states = _states(model, scored, SCORING)
            capacity = capacity_of(targets._replace(values=states), *extent)
        # With other inputs, the readout has more to go by than the expansion knows of.
        if self.predicts and problem.inputs == 1:
            train = self._cut(study, problem, train)
            states = _states(model, train, TRAINING)
            with suppress(InputError):  # too few rows for the nodes
                predicted = task.unreached(of_split(train, channel)._replace(values=states))
        return Explanation(budget, predicted, capacity)

    def check_probe(self, study: Study) -> None:
        """Refuse what `probed` would for any reservoir. In a worker, that is only a failed draw."""
        self._steps(study)
        check_term_count(self.degree, self.max_lag, powers=self.degree)

    def budget(self, study: Study, model: Model) -> Expansion:
        """The terms of the error of a model that is trained already."""
        scored = self._problem(study).data.score
        targets, outputs = of_split(scored, study.probed_channel), _outputs(model, scored)
        return expansion_of(targets, outputs, self.degree, self.max_lag, study.capacity.max_lag)

    def probed(
        self, study: Study, params: Params, draw: Draw, input_range: tuple[float, float] | None
    ) -> InformationCapacity:
        """The capacity under uniform input, by default over the task's range."""
        probe = replace(study.probe, steps=self._steps(study))
        if input_range:
            probe = replace(probe, low=input_range[0], high=input_range[1])
        reservoir, rng = study.reservoir(params, draw), draw.probe_rng(study.seed)
        return probe.information(reservoir, rng, self.degree, self.max_lag)

    def _steps(self, study: Study) -> int:
        steps = self.steps or max(2 * study.capacity.steps, 10 * study.family.nodes)
        require_states(study, steps)
        return steps

    def _problem(self, study: Study) -> Problem:
        """The same data for every reservoir. A task that draws its own gives more of it."""
        task = study.task
        if isinstance(task, GeneratedTask):
            steps = max(self._steps(study), task.validation)
            study = replace(study, task=task.model_copy(update={"validation": steps}))
        problem = study.problem(_DATA)
        if problem.mode.closed_loop:
            return problem
        scored = self._cut(study, problem, problem.data.score)
        return replace(problem, data=replace(problem.data, score=scored))

    def _cut(self, study: Study, problem: Problem, split: Split) -> Split:
        """All the states of a long recording might not fit in memory."""
        share = self._steps(study) / scored_count(split)
        return shrunk(replace(problem.data, score=split), share, False, True).score


def mean_explanation(several: Sequence[Explanation]) -> Explanation:
    predicted = [one.predicted_nmse for one in several if one.predicted_nmse is not None]
    capacities = [one.capacity for one in several if one.capacity]
    return Explanation(
        mean_expansion([one.budget for one in several]),
        float(np.mean(predicted)) if predicted else None,
        mean_capacity(capacities) if capacities else None,
    )


def logged_budget(study: Study, params: Params, draw: Draw) -> dict[str, Any] | None:
    """A quick budget of the very evaluation that the search made with `draw`."""
    problem = study.problem(draw)
    targets = of_split(problem.data.score, study.probed_channel)
    try:
        outputs = _outputs(study.fit(params, draw, problem), problem.data.score)
        budget = expansion_of(targets, outputs, _LOGGED_DEGREE, None, study.capacity.max_lag, QUICK)
    except (InputError, Diverged):  # such as a fold with a constant target
        return None
    terms = [(list(term), share) for term, share in budget.shares.items()]
    return {"terms": terms, "weak": budget.weak, "offset": budget.offset, "rest": budget.rest}


def _outputs(model: Model, split: Split) -> Array:
    """For the scored rows, sequence by sequence."""
    if model.mode.closed_loop:
        runs = model.run(split)
        return _finite(runs.prediction[~np.isnan(runs.target[..., 0])])
    parts = [(outputs, block.sequence) for outputs, block in driven(model.members, split)]
    outputs, sequence = map(np.concatenate, zip(*parts, strict=True))
    return _finite(outputs[np.argsort(sequence, kind="stable")])


def _states(model: Model, split: Split, phase: int) -> Array:
    rows = TrainingRows(model.reservoir, split, phase)
    return np.vstack([sequence.states for sequence in rows.by_sequence()])


def _finite(outputs: Array) -> Array:
    if not np.isfinite(outputs**2).all():
        raise Diverged("the outputs overflowed")
    return outputs
