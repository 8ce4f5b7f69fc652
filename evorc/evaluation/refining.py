"""The jobs of a refinement. Like all others, each is a pure function of the study and the job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from evorc.arrays import Array
from evorc.data.batches import Dataset, scored_count
from evorc.errors import Diverged
from evorc.evaluation.jobs import Outcome, aggregate, assessed
from evorc.evaluation.shared_data import shared_problem
from evorc.families.hardware import Hardware
from evorc.models.intervals import Intervals, error_sizes
from evorc.models.model import Model
from evorc.refinement.descent import FIRST_DAMPING
from evorc.refinement.design import Design
from evorc.refinement.devices import device
from evorc.refinement.loss import Goal
from evorc.refinement.record import Start
from evorc.refinement.rounds import RoundPlan, refined, with_best_readout
from evorc.refinement.starts import Designer, Kind
from evorc.reservoirs.tapped import Tapped
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose

#: A design, and the penalty that it is trained with.
Member = tuple[Design, float]
#: What a validation averages over: devices, if tolerance or drift makes them differ, and in a
#: round also records, if the task can draw them.
_DEVICES = 8
_CALLS_IN_CLOSED_LOOP = 3
_DATASETS_FOR_FREE_RUNS = 5
#: A refit has gone wrong if it makes the validation score worse by this factor,
#: and worse than the evolved model's.
_SPOILT = 2.0
#: The error, in deviations of the targets, at which a free run has lost track. Without inputs to
#: pull it back, a small one grows.
_LOST_IF_AUTONOMOUS, _LOST = 0.1, 1.0


def folds(study: Study) -> list[Draw]:
    """The data that starts are trained and validated on. The first has the training part."""
    return [Draw(Purpose.REFINE, 0, fold) for fold in range(study.task.fold_count())]


def final_draws(study: Study) -> list[tuple[int, Draw]]:
    """Whose designs the result is judged with, and on which data.

    A task that can draw more data does, since a fold's has chosen the starts and their steps.
    """
    if not study.task.random:
        return list(enumerate(folds(study)))
    count = _DATASETS_FOR_FREE_RUNS if study.mode.closed_loop else 1
    return [(0, Draw(Purpose.REFINE, 0, study.task.fold_count() + k)) for k in range(count)]


def goal_for(study: Study, data: Dataset, penalty: float) -> Goal:
    goal = Goal(data.train, study.refine.parts, Hardware.of(study.family), penalty=penalty)
    if not study.mode.closed_loop:
        return goal
    scored = [batch.steps - batch.washout for batch in study.sample.data.score]
    return replace(
        goal,
        horizon=max(getattr(study.task, "horizon", 0), *scored),
        lost_at=_LOST_IF_AUTONOMOUS if study.mode.autonomous else _LOST,
    )


def built(study: Study, members: Sequence[Member], data: Dataset, draw: Draw) -> Model:
    """The members on the hardware that `draw` gives them."""
    devices = [
        device(design, goal_for(study, data, penalty), draw.reservoir_rng(study.seed, k))
        for k, (design, penalty) in enumerate(members)
    ]
    return Model(devices, study.mode, study.columns)


def validated(
    study: Study, models: Mapping[Draw, Sequence[Member]], devices: int = _DEVICES
) -> float | None:
    """By the measure that chose the champion. None if a model fails."""
    hardware, outcomes = Hardware.of(study.family), []
    for fold, members in models.items():
        data = shared_problem(study, fold).data
        for k in range(devices if hardware.tolerance or hardware.drift else 1):
            try:
                model = built(study, members, data, fold._replace(generation=fold.generation + k))
                outcomes.append(assessed(study, model, data, fold))
            except Diverged:
                return None
    return aggregate(outcomes, study.final_aggregate, study.fitness.maximize)


def is_behind(study: Study, score: float, other: float, factor: float) -> bool:
    """Only positive scores have a ratio."""
    if min(score, other) <= 0:
        return False
    return score * factor < other if study.fitness.maximize else score > factor * other


@dataclass(frozen=True)
class Begin:
    """Draw start number `number`, and validate it as it is."""

    params: Params
    kind: Kind
    number: int
    origin: str
    untimed: ClassVar[bool] = True

    def run(self, study: Study) -> Outcome:
        family, designs = study.family_for(self.params), []
        penalty = scored_count(study.sample.data.train) ** -2.0
        # A detector's noise is a penalty already, and leaves the gene free to wander.
        if not self.kind.dense and not Hardware.of(family).has_detector:
            penalty = float(np.clip(self.params.get("ridge", 0), penalty, 1))
        if isinstance(given := getattr(study.trainer, "penalty", None), float):
            penalty = given
        for fold in folds(study):
            problem = shared_problem(study, fold)
            rng = Draw(Purpose.REFINE_START, 0, self.number).reservoir_rng(study.seed)
            design = Designer(family, study.model, self.params, problem).draw(self.kind, rng)
            # Only a plain draw on exact hardware comes with the right readout.
            if self.kind != Kind() or Hardware.of(family) != Hardware():
                driven = replace(goal_for(study, problem.data, penalty), horizon=None)
                design = with_best_readout(design, driven, rng)
            designs.append(design)
        start = Start(self.origin, penalty, designs, [FIRST_DAMPING] * len(designs), best=designs)
        return Outcome(values={"start": replace(start, curve=[(0, _fitness(study, start))])})


@dataclass(frozen=True)
class Descend:
    """One round for start number `number`."""

    start: Start
    number: int
    round: RoundPlan
    untimed: ClassVar[bool] = True

    def run(self, study: Study) -> Outcome:
        start, results = self.start, []
        rng = Draw(Purpose.REFINE_START, len(start.curve), self.number).reservoir_rng(study.seed)
        for fold, design, damping in zip(folds(study), start.designs, start.dampings, strict=True):
            goal = goal_for(study, shared_problem(study, fold).data, start.penalty)
            results.append(refined(design, goal, self.round, rng, damping))
        start = replace(start, designs=[one[0] for one in results])
        start = replace(start, dampings=[one[1] for one in results])
        fitness, best = _fitness(study, start), start.fitness
        sign = -1 if study.fitness.maximize else 1
        if fitness is not None and (best is None or sign * fitness < sign * best):
            start = replace(start, peak=len(start.curve), best=start.designs)
        curve = [*start.curve, (start.curve[-1][0] + self.round.steps, fitness)]
        return Outcome(values={"start": replace(start, curve=curve)})


@dataclass(frozen=True)
class Validate:
    """The median of some starts at their best: its score, and its errors for intervals."""

    starts: Sequence[Start]
    untimed: ClassVar[bool] = True

    def run(self, study: Study) -> Outcome:
        models = {
            draw: [(one.best[fold], one.penalty) for one in self.starts]
            for fold, draw in final_draws(study)
        }
        return Outcome(validated(study, models), {"errors": _errors(study, models)})


@dataclass(frozen=True)
class Refit:
    """More steps on more data: on all but the test part, or on "all"."""

    member: Member
    part: str
    steps: int
    #: The validation score of the evolved model.
    evolved: float | None
    untimed: ClassVar[bool] = True

    def run(self, study: Study) -> Outcome:
        (design, penalty), draw = self.member, folds(study)[0]
        data = study.problem(draw, part=self.part).data
        goal, rng = goal_for(study, data, penalty), draw.reservoir_rng(study.seed)
        bounded = _bounded(study, design, data)
        design, _ = refined(bounded, goal, RoundPlan(self.steps), rng)
        if design is bounded:  # the round was undone, so it has learnt nothing from this data
            return Outcome(failure="it made a second attractor")
        # Short free runs may improve while long ones run away, and nothing else would show that.
        before, after = (
            validated(study, {draw: [one]}) for one in (self.member, (design, penalty))
        )
        # New rows of another kind may fairly cost some of the score on the old ones.
        rivals = [(before, _SPOILT), (self.evolved, 1.0)]
        if after is None or all(
            score is not None and is_behind(study, after, score, by) for score, by in rivals
        ):
            return Outcome(failure="it spoilt the validation score")
        return Outcome(values={"member": (design, penalty)})


@dataclass(frozen=True)
class Build:
    """The model to export."""

    members: Sequence[Member]
    params: Params
    fitness: float | None
    intervals: Intervals | None
    untimed: ClassVar[bool] = True

    def run(self, study: Study) -> Outcome:
        draw = folds(study)[0]
        data = study.problem(draw, part="all" if study.model.refit else "validation").data
        devices = built(study, self.members, data, draw).members
        model = study.keepable(devices, self.params, data, self.fitness, self.intervals)
        model.about["refined"] = True
        places = [design.positions for design, _ in self.members]
        if any(one is not None for one in places):
            model.about["positions"] = [None if one is None else one.tolist() for one in places]
        return Outcome(values={"model": model})


@dataclass(frozen=True)
class Retrain:
    """The model to export, with readouts and intervals for the study's data, which is new to it."""

    members: Sequence[Member]
    params: Params
    untimed: ClassVar[bool] = True

    def run(self, study: Study) -> Outcome:
        models = {fold: self._trained(study, study.problem(fold).data) for fold in folds(study)}
        if (fitness := validated(study, models)) is None:
            raise Diverged("it runs away on the validation part")
        members = self._trained(study, study.problem(folds(study)[0], part="all").data)
        intervals = Intervals.calibrated(_errors(study, models))
        return Build(members, self.params, fitness, intervals).run(study)

    def _trained(self, study: Study, data: Dataset) -> list[Member]:
        members, rng = [], folds(study)[0].reservoir_rng(study.seed)
        for design, penalty in self.members:
            design, goal = _bounded(study, design, data), goal_for(study, data, penalty)
            # In closed loop the readout takes steps from the old one, which may be far off.
            for _ in range(_CALLS_IN_CLOSED_LOOP if goal.closes_loop(design) else 1):
                design = with_best_readout(design, goal, rng)
            members.append((design, penalty))
        return members


@dataclass(frozen=True)
class HeldOut:
    """Score the refined model on held-out data. Only its data and its hardware are drawn anew."""

    members: Sequence[Member]
    draw: Draw
    intervals: Intervals | None
    untimed: ClassVar[bool] = True

    def run(self, study: Study) -> Outcome:
        data = shared_problem(study, self.draw).data
        model = built(study, self.members, data, self.draw)
        return assessed(study, model, data, self.draw, self.intervals)


def _errors(study: Study, models: Mapping[Draw, Sequence[Member]]) -> list[Array]:
    errors = []
    for draw, members in models.items():
        data = study.problem(draw, dense=True).data
        errors.append(error_sizes(built(study, members, data, draw).run(data.score), data))
    return errors


def _bounded(study: Study, design: Design, data: Dataset) -> Design:
    """With the bounds on what is fed back that `data` gives."""
    if not isinstance(taps := design.reservoir, Tapped):
        return design
    return design._replace(reservoir=taps.replace(bounds=study.mode.bounds(data, taps.relative)))


def _fitness(study: Study, start: Start) -> float | None:
    if study.task.random:  # whose rare events one record may lack
        draws = [Draw(Purpose.REFINE, k) for k in range(_DEVICES)]
        return validated(study, dict.fromkeys(draws, ((start.designs[0], start.penalty),)), 1)
    designs = zip(folds(study), start.designs, strict=True)
    return validated(study, {fold: [(design, start.penalty)] for fold, design in designs})
