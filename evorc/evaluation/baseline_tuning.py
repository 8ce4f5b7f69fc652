"""Choose each baseline's setting on validation data, by the measure that chose the champion."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any, TypeVar

from evorc.data.batches import Dataset
from evorc.evaluation.baseline_settings import Axis, BaselineSettings
from evorc.evaluation.baselines import Nested, Regression, Simple
from evorc.evaluation.forecast_baselines import READOUT_GENES, ForecastSettings, Neuronless
from evorc.evaluation.jobs import Outcome, aggregate
from evorc.evaluation.steps import Sharing, Step, Steps, unshared
from evorc.modes.base import BaselineKind
from evorc.plugins import is_plugin
from evorc.study.definition import BUILT_IN, Study
from evorc.study.seeds import Draw, Purpose
from evorc.tasks.metrics import LEAVE_ONE_OUT

_REPEATS = 3
_MOST_PASSES = 4
#: The shares of its score that a baseline must gain to move, and to get another pass over the axes.
_WORTH_A_MOVE, _WORTH_A_PASS = 0.005, 0.03
_TOO_FAR_BEHIND = 0.2
_USUAL_STEPS = 100  # the settings that are tried along the axes
_USUAL_FOR_FORECASTS = 30

_S = TypeVar("_S", bound=Simple)


def validation_draws(study: Study) -> list[Draw]:
    repeats = _REPEATS if study.task.random else study.task.fold_count()
    if study.fitness == LEAVE_ONE_OUT:  # every fold would be the same cases again
        repeats = 1
    return [Draw(Purpose.FINAL, 0, k) for k in range(repeats)]


def _first_draws(study: Study) -> int:
    # Fresh draws of a task are alike, but the folds of recorded data may not be.
    return 1 if study.task.random else math.ceil(study.task.fold_count() / 2)


def usual_fits(study: Study) -> int:
    """About how many models the tuning scores. That depends on what it finds."""
    if study.mode.windowed:
        return _USUAL_FOR_FORECASTS * len(validation_draws(study))
    settings = BaselineSettings(study)
    grid = list(settings.coarse())
    some = [one for one in grid if isinstance(one, Regression) and one.degree > 1][:1]
    far = sum(len([*settings.far_shapes(one), *settings.delays(one)]) for one in some)
    later = (far + _USUAL_STEPS) * _first_draws(study) * (not study.model.pooling)
    return len(grid) * len(validation_draws(study)) + later


def baseline_inputs(study: Study) -> dict[str, Any] | None:
    """All that they take from a study. None if they run users' code, which may read anything."""
    metrics = [study.task.metric, study.search.rank_by or ""]
    if type(study.task) not in BUILT_IN or any(map(is_plugin, metrics)):
        return None
    genes = (*READOUT_GENES, "ridge") if study.mode.windowed else ()
    return {
        "task": study.task.model_dump(mode="json"),
        "data": study.seed if study.task.random else study.task.digest(),
        "model": study.model.model_dump(mode="json", exclude={"taps", "ensemble"}),
        "ranking": [study.fitness.name, study.final_aggregate],
        "most_terms": BaselineSettings(study).most_terms,
        "genes": [
            [study.space.start()[name], *(one.item() for one in study.space.extremes(name))]
            for name in genes
        ],
    }


def tuned_baselines(study: Study, sharing: Sharing = unshared) -> Steps[list[Simple]]:
    """The best of a coarse grid for each kind, which then moves along one axis after another."""
    if study.mode.windowed:
        return (yield from _for_forecasts(study, sharing))
    settings, contest = BaselineSettings(study), _Contest(study)
    yield from contest.score(list(settings.coarse()))
    leaders = contest.leaders()
    yield from contest.challenge(leaders, settings.far_shapes)
    delayed = yield from contest.challenge(leaders, settings.delays, defended=False)
    yield from contest.challenge(delayed, settings.higher_degrees)
    # The grid's best gets a pass even if it has been overtaken, as it may have further to go.
    leaders = list(dict.fromkeys([*leaders, *contest.leaders()]))
    # A fixed penalty fits several times faster than one that is cross-validated.
    leaders = yield from contest.challenge(leaders, settings.penalties, defended=False)
    for _ in range(_MOST_PASSES):
        before = leaders
        for axis in settings.axes():
            leaders = yield from contest.challenge(leaders, axis)
        best = {one.kind: one for one in contest.leaders()}
        leaders = [
            new
            for new, old in zip(leaders, before, strict=True)
            if contest.beats(new, old, _WORTH_A_PASS)
            and not contest.beats(best[new.kind], new, _TOO_FAR_BEHIND)
        ]
    return contest.best()


def tuned_readout(study: Study, sharing: Sharing = unshared) -> Steps[Neuronless]:
    """A forecast's readout without neurons. One gene moves after another."""

    def genes(settings: ForecastSettings) -> Steps[dict[str, float]]:
        best, contest = settings.start, _Contest(study)
        yield from contest.score([best])
        for name in READOUT_GENES:
            (best,) = yield from contest.challenge([best], settings.along(name))
        return dict(best.genes)

    if "readout" not in study.tuned:
        settings = ForecastSettings(study)
        found = yield from sharing("readout", genes(settings))
        study.tuned["readout"] = settings.start.having(**found)
    return study.tuned["readout"]


def _for_forecasts(study: Study, sharing: Sharing) -> Steps[list[Simple]]:
    settings, contest = ForecastSettings(study), _Contest(study)
    readout = yield from tuned_readout(study, sharing)
    naive = [one for one in settings.coarse() if one != settings.start]
    yield from contest.score([*naive, readout, *settings.with_products(readout)])
    return contest.best()


class _Contest:
    """The validation scores so far."""

    def __init__(self, study: Study) -> None:
        self._study, self._draws = study, validation_draws(study)
        self._first = _first_draws(study)
        self._outcomes: dict[Simple, list[Outcome]] = {}
        self._losses: dict[tuple[Simple, int], float] = {}

    def best(self) -> list[Simple]:
        """Of each kind, among those that have met every draw. The earlier wins a tie."""
        best: dict[BaselineKind, Simple] = {}
        for model, outcomes in self._outcomes.items():
            whole = len(outcomes) == len(self._draws)
            if whole and self.beats(model, best.setdefault(model.kind, model), 0):
                best[model.kind] = model
        return list(best.values())

    def leaders(self) -> list[Regression]:
        return [one for one in self.best() if isinstance(one, Regression)]

    def beats(self, model: Simple, rival: Simple, by: float, draws: int | None = None) -> bool:
        """`by` is a share of its score."""
        loss = self._loss(model, draws)
        return self._loss(rival, draws) - loss > by * abs(loss)

    def challenge(self, leaders: list[_S], axis: Axis, defended: bool = True) -> Steps[list[_S]]:
        """Each leader, or what beats it along `axis`. Only the most promising meet every draw."""
        rivals = [list(axis(leader)) for leader in leaders]
        yield from self.score([one for own in rivals for one in own], self._first)
        for leader, own in zip(leaders, rivals, strict=True):
            promoted = 2 + len(own) // 32
            if defended and self._loss(leader) < math.inf:
                own[:] = [one for one in own if self.beats(one, leader, _WORTH_A_MOVE, self._first)]
            own[:] = self._in_order(own, self._first)[:promoted]
        yield from self.score([one for own in rivals for one in own])
        return [
            self._in_order([leader] * defended + own or [leader])[0]
            for leader, own in zip(leaders, rivals, strict=True)
        ]

    def _in_order(self, models: list[_S], draws: int | None = None) -> list[_S]:
        # Rounding must not pick a tiny penalty, which is slower and no better.
        return sorted(models, key=lambda one: float(f"{self._loss(one, draws):.4g}"))

    def _loss(self, model: Simple, draws: int | None = None) -> float:
        maximize, outcomes = self._study.fitness.maximize, self._outcomes[model][:draws]
        if (key := (model, len(outcomes))) not in self._losses:
            fitness = aggregate(outcomes, self._study.final_aggregate, maximize)
            self._losses[key] = math.inf if fitness is None else -fitness if maximize else fitness
        return self._losses[key]

    def score(self, models: Sequence[Simple], draws: int | None = None) -> Steps[None]:
        """On those of the first `draws` that they have not met."""
        due: dict[int, list[Simple]] = {}
        for model in dict.fromkeys(models):
            for k in range(len(self._outcomes.setdefault(model, [])), draws or len(self._draws)):
                due.setdefault(k, []).append(model)
        data = self._study.sample.data
        nests = {own: _nests(own, data) for own in set(map(tuple, due.values()))}
        # Draw by draw, so that a worker makes each one's data once.
        jobs = [Nested(one, self._draws[k]) for k in sorted(due) for one in nests[tuple(due[k])]]
        found = yield from _outcomes(jobs)
        for k in sorted(due):
            for model in due[k]:
                self._outcomes[model].append(found[model, self._draws[k]])


def _nests(models: Sequence[Simple], data: Dataset) -> list[tuple[Simple, ...]]:
    """Each goes with the smallest of those that have its terms and are within no other."""
    shapes: dict[Simple, list[Simple]] = {}
    for model in models:
        shapes.setdefault(model.shape, []).append(model)
    terms = {shape: shape.design(data) for shape in shapes}
    nests: dict[Simple, list[Simple]] = {}
    for shape in sorted(shapes, key=lambda one: -len(terms[one] or ())):
        own = terms[shape]
        around = (one for one in reversed(nests) if own and (its := terms[one]) and its.hold(own))
        # What the least penalty needs serves the others too.
        least_first = sorted(shapes[shape], key=lambda one: one.penalty or 0)
        nests.setdefault(next(around, shape), []).extend(least_first)
    return [tuple(one) for one in nests.values()]


def _outcomes(jobs: list[Nested]) -> Steps[dict[tuple[Simple, Draw], Outcome]]:
    """If a job is lost, as to a time limit, each of its shapes gets one of its own."""
    found, again = {}, []
    for job, result in zip(jobs, (yield Step(jobs)) if jobs else (), strict=True):
        shapes = [tuple(own) for _, own in groupby(job.models, lambda model: model.shape)]
        if result.failure is not None and len(shapes) > 1:
            again += [Nested(own, job.draw) for own in shapes]
        for k, model in enumerate(job.models):
            found[model, job.draw] = result.values["outcomes"][k] if result.values else result
    return found | (yield from _outcomes(again)) if again else found
