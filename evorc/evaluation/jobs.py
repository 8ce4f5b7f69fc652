"""What a worker does. Each job's result is a pure function of the study and the job."""

import contextlib
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evorc.arrays import keep_freed_memory
from evorc.capacity.basis import compile_kernels
from evorc.capacity.expansion import Expansion
from evorc.capacity.linear import memory_capacity
from evorc.data.batches import Dataset, scored_count
from evorc.errors import InputError
from evorc.evaluation.explanation import Explainer, logged_budget
from evorc.evaluation.nesting import compile_nested_fits
from evorc.evaluation.outcomes import Job, Outcome, aggregate as aggregate
from evorc.evaluation.shared_data import shared_problem
from evorc.executors.rounds import Lost
from evorc.models.intervals import INTERVAL_LEVEL, Intervals, error_sizes
from evorc.models.model import Model
from evorc.models.scoring import by_name, classified, judged, refuse_runaway
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.rig import drivable
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose
from evorc.tasks.metrics import HORIZON, LEAVE_ONE_OUT, VALID_TIME

_MOST_NODES_FOR_A_SPECTRUM = 1000
_NEAR_THE_CEILING = 0.9
_WARM_UP_STEPS = 200
#: Faults of a candidate, not of the code.
_NUMERIC = (ArithmeticError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Score:
    """Draw a reservoir, or `members` of them, train the readout and score it."""

    params: Params
    draw: Draw
    data: Draw | None = None  # default: the reservoir's own draw
    members: int = 1
    intervals: Intervals | None = None  # to see how much of the held-out data they cover

    def run(self, study: Study) -> Outcome:
        problem = shared_problem(study, self.data or self.draw)
        model = study.fit(self.params, self.draw, problem, self.members)
        outcome = assessed(study, model, problem.data, self.draw, self.intervals)
        reservoir = model.reservoir
        outcome.values["costs"] = reservoir.costs()
        if self.draw.purpose == Purpose.HELD_OUT:
            inner = reservoir.unwrapped
            outcome.values.setdefault("finding", study.family.describe(inner))
            if isinstance(inner, DelayNetwork) and inner.nodes <= _MOST_NODES_FOR_A_SPECTRUM:
                outcome.values["spectral_radius"] = inner.spectral_radius
        return outcome


@dataclass(frozen=True)
class Errors:
    """The sizes of a model's errors on validation data, for intervals."""

    params: Params
    draw: Draw
    data: Draw | None = None
    members: int = 1

    def run(self, study: Study) -> Outcome:
        problem = study.problem(self.data or self.draw, dense=True)
        model = study.fit(self.params, self.draw, problem, self.members)
        sizes = error_sizes(model.unseen(problem.data), problem.data)
        return Outcome(values={"errors": sizes})


def assessed(
    study: Study, model: Model, data: Dataset, draw: Draw, intervals: Intervals | None = None
) -> Outcome:
    """A score by the task's metric and in detail if it is held out, or else as the search ranks."""
    final = draw.purpose == Purpose.HELD_OUT
    metric = study.metric if final or draw.purpose == Purpose.SWEEP else study.fitness
    values: dict[str, Any] = {}
    if metric == LEAVE_ONE_OUT and draw.purpose == Purpose.EXPORT:
        scores = judged(model.unseen(data), data, study.validation_metric)
        return Outcome(float(scores.mean()), {"outputs": scores.tolist()})
    if final and model.mode.classifies:
        scores, counts = classified(model.members, model.mode, data, metric)
        return Outcome(float(scores.mean()), {"outputs": scores.tolist(), "confusion": counts})
    if not final or (metric == HORIZON and not data.units):
        scores = model.score(data, metric)
        return Outcome(float(scores.sum()) / scores.size, {"outputs": scores.tolist()})
    outputs = model.run(data.score)
    refuse_runaway(outputs, data, metric)
    scores = judged(outputs, data, metric)
    if sequences := by_name(outputs, data, metric):
        values["sequences"] = sequences
    if metric.name == VALID_TIME.name:
        perfect = judged(outputs._replace(prediction=outputs.target), data, metric)
        if scores.mean() > _NEAR_THE_CEILING * perfect.mean():
            values["finding"] = (
                f"came near {perfect.mean():.4g}, where the runs end, so the model may last "
                "longer than its score says; raise task.horizon"
            )
    if intervals:
        values["coverage"] = intervals.coverage(INTERVAL_LEVEL, error_sizes(outputs, data))
    return Outcome(float(scores.mean()), values | {"outputs": scores.tolist()})


@dataclass(frozen=True)
class Measure:
    """Capacities of a drawn reservoir: any of "memory", "nonlinear", "ranks" and "error-budget"."""

    params: Params
    draw: Draw
    measures: tuple[str, ...]
    input_range: tuple[float, float] | None = None  # default: the task's

    def run(self, study: Study) -> Outcome:
        blueprint, probe = (
            study.blueprint(self.params, shared_problem(study, self.draw)),
            study.probe,
        )
        reservoir = blueprint.device(self.draw.reservoir_rng(study.seed))[0].reservoir
        if self.input_range:
            probe = replace(probe, low=self.input_range[0], high=self.input_range[1])
        values: dict[str, Any] = {}
        if "memory" in self.measures:
            values["mc"] = probe.memory(reservoir, self.draw.probe_rng(study.seed)).tolist()
        if "nonlinear" in self.measures:
            values |= probe.nonlinear(reservoir, self.draw.probe_rng(study.seed)).totals()
        if "ranks" in self.measures:
            rng = self.draw.probe_rng(study.seed)
            values |= probe.ranks(reservoir, rng, study.capacity.shared_steps)
        if "error-budget" in self.measures:
            values["error_budget"] = logged_budget(study, self.params, self.draw)
        return Outcome(values=values)


@dataclass(frozen=True)
class Explain:
    """A drawn reservoir's capacity by term, and its error budget if the `task` has an expansion."""

    params: Params
    draw: Draw
    explainer: Explainer
    task: Expansion | None
    input_range: tuple[float, float] | None = None  # default: the task's own input

    def run(self, study: Study) -> Outcome:
        drawn, explanation = (study, self.params, self.draw), None
        if self.task:
            explanation = self.explainer.reservoir(*drawn, self.task, not self.input_range)
        capacity = explanation and explanation.capacity
        capacity = capacity or self.explainer.probed(*drawn, self.input_range)
        return Outcome(values={"capacity": capacity, "explanation": explanation})


@dataclass(frozen=True)
class Under:
    """A job under other settings, such as more noise."""

    settings: dict[str, Any]
    job: Job

    def run(self, study: Study) -> Outcome:
        return self.job.run(study.with_settings(self.settings))


@dataclass(frozen=True)
class Trial:
    """One call to a rig, to see that it answers, and in the right shape."""

    def run(self, study: Study) -> Outcome:
        params, problem = study.as_family_sees(study.space.start(), Draw(Purpose.BUILD))
        rng = Draw(Purpose.BUILD).reservoir_rng(study.seed)
        with contextlib.suppress(*_NUMERIC):
            drawn = study.family_for(params).build(params, problem, rng).reservoir
            drivable(drawn).run(problem.data.train[0].inputs)
        return Outcome()


class Evaluator:
    """The executors' `Work` for one study."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def __call__(self, job: Job) -> Outcome:
        started = time.perf_counter()
        try:
            with np.errstate(all="ignore"):
                outcome = job.run(self.study)
        except (*_NUMERIC, InputError) as error:
            outcome = Outcome(failure=str(error))
        except MemoryError:
            outcome = Outcome(failure="the worker ran out of memory", lost=True)
        except Exception as error:  # users' own code may raise anything
            outcome = Outcome(failure=f"{type(error).__name__}: {error}")
        outcome.seconds = time.perf_counter() - started
        return outcome

    def warm_up(self) -> None:
        """Compile or load the kernels on a little data. A fault in users' code shows here.

        A rig is left alone.
        """
        keep_freed_memory()
        _warm_up_deflation()
        study, sample = self.study, self.study.sample
        if study.search.timeout:  # which would end each worker that began to compile them
            compile_nested_fits()
        if study.rig:
            _warm_up_readout(study)
            return
        splits = (sample.data.train, sample.data.score, sample.data.forcing)
        train, scored, forcing = (
            [b.part(np.s_[:, : b.washout + _WARM_UP_STEPS]) for b in split] for split in splits
        )
        scored = scored if scored_count(scored) else train
        short = replace(sample.data, train=train, score=scored, forcing=forcing)
        with np.errstate(all="ignore"), contextlib.suppress(*_NUMERIC, InputError):
            model = study.fit(study.space.start(), Draw(Purpose.BUILD), replace(sample, data=short))
            model.score(short, study.fitness)
            reservoir = model.reservoir
            reservoir.run(np.zeros((4, 1, reservoir.inputs)))  # the probe's lanes
        if "error-budget" in study.capacity.extra:
            compile_kernels()


def _warm_up_deflation() -> None:
    """A search's start point may need none of the kernels for collinear states."""
    u, *others = np.random.default_rng(0).random((3, _WARM_UP_STEPS))
    memory_capacity(u, (u + 1e-5 * np.array(others)).T, max_lag=1)


def _warm_up_readout(study: Study) -> None:
    states = np.random.default_rng(0).random((_WARM_UP_STEPS, 3))
    with contextlib.suppress(*_NUMERIC, InputError):
        study.trainer.fit([(states, states[:, :1] ** 2)], study.space.start()).predict(
            states, states
        )


def as_outcome(result: Outcome | Lost) -> Outcome:
    return Outcome(failure=result.reason, lost=True) if isinstance(result, Lost) else result
