"""Refine the champion: several starts go round by round, and validation data picks among them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

from evorc.errors import AllFailed, InputError, blaming, command, option
from evorc.evaluation.held_out import refined_held_out
from evorc.evaluation.jobs import Outcome, Score, aggregate
from evorc.evaluation.refining import (
    Begin,
    Build,
    Descend,
    Member,
    Refit,
    Validate,
    final_draws,
    is_behind,
)
from evorc.evaluation.steps import Step, Steps, grouped
from evorc.models.intervals import Intervals
from evorc.models.model import Model
from evorc.refinement.record import RefinementRecord, Start
from evorc.refinement.rounds import RoundPlan, schedule
from evorc.refinement.starts import kinds
from evorc.runs.directory import Damaged, RunDirectory
from evorc.runs.records import Champion, Refined, RefinedStart, State
from evorc.runs.stored_study import metric_record, open_study
from evorc.spaces.space import Params
from evorc.study.definition import EXPORT_DRAWS, Study
from evorc.study.seeds import Draw, Purpose
from evorc.wording import counted

#: A start ends after this many rounds without a better score, or if it is this factor behind.
_PATIENCE, _BEHIND = 4, 2.0
_ROUNDS_OF_GRACE = 2
#: The share by which an error must fall. The best of many starts and rounds is partly luck.
_LEAST_GAIN = 0.05
_REFIT_SHARE, _FEWEST_TO_REFIT = 1 / 8, 40


def beginnings(study: Study, params: Params) -> list[Begin]:
    each = kinds(study.refine, study.family, study.model, study.sample)
    return [
        Begin(params, kind, number, f"{kind}, draw {number % study.refine.starts + 1}")
        for number, kind in enumerate(each)
    ]


def rounds_of(study: Study, start: Start) -> list[RoundPlan]:
    moves_delays = "delays" in study.refine.parts and start.designs[0].positions is not None
    return schedule(study.refine.steps_or_usual, moves_delays)


def refit_steps(study: Study) -> int:
    """A generated task has no more data to give."""
    steps = study.refine.steps_or_usual
    wanted = study.model.refit and not study.task.random
    return min(max(round(_REFIT_SHARE * steps), _FEWEST_TO_REFIT), steps) * wanted


def descend(
    study: Study,
    params: Params,
    record: RefinementRecord,
    on_round: Callable[[RefinementRecord], None],
) -> Steps[None]:
    """Take the rounds that `record` lacks."""
    if not record.starts:
        jobs = beginnings(study, params)
        outcomes = yield Step(jobs)
        record.starts = [
            _after(Start(job.origin), one) for job, one in zip(jobs, outcomes, strict=True)
        ]
    while going := [k for k, one in enumerate(record.starts) if _goes_on(study, record, one)]:
        starts = record.starts
        outcomes = yield Step([Descend(starts[k], k, _next_round(study, starts[k])) for k in going])
        for k, outcome in zip(going, outcomes, strict=True):
            starts[k] = _after(starts[k], outcome)
        record.rounds += 1
        on_round(record)


def conclude(
    study: Study, params: Params, record: RefinementRecord
) -> Steps[tuple[Refined, Model | None]]:
    """Make the best starts a model. It is returned if it beats the evolved one."""
    metric = metric_record(study)
    ranked = sorted(
        (one for one in record.starts if one.peak and one.fitness is not None),
        key=lambda one: metric.loss(one.fitness),
    )
    sizes = range(1, min(study.model.ensemble, len(ranked)) + 1, 2)
    evolved = yield from _evolved_fitness(study, params)
    outcomes = yield Step([Validate(ranked[:size]) for size in sizes])
    result = Refined(starts=[_described(one) for one in record.starts], evolved_fitness=evolved)
    failures = Counter(one.failure for one in record.starts if one.failure)
    result.notes = [f"{counted(count, 'start')} failed: {why}." for why, count in failures.items()]
    scored = [pair for pair in zip(sizes, outcomes, strict=True) if pair[1].score is not None]
    if not scored:
        if outcomes:
            why = outcomes[0].failure or "its outputs ran away"
            result.notes.append(f"The best start failed its last validation: {why}.")
        return result, None
    size, best = min(scored, key=lambda pair: metric.loss(pair[1].score))
    result.members, result.fitness = [one.origin for one in ranked[:size]], best.score
    intervals = Intervals.calibrated(best.values["errors"])
    members = [(one.best[0], one.penalty) for one in ranked[:size]]
    record.members, failure = yield from _refitted(study, members, "test", evolved)
    if failure:
        result.notes.append(f"A member's refit for the test was dropped: {failure}.")
    record.intervals = asdict(intervals)
    loss = metric.loss(best.score)
    margin = max(study.search.margin or 0, _LEAST_GAIN * (not metric.maximize))
    if not loss + margin * abs(loss) < metric.loss(evolved):
        return result, None
    model, failure = yield from exportable(study, params, record, result)
    result.chosen = True
    if failure:
        result.notes.append(f"A member's refit for export was dropped: {failure}.")
    return result, model


def exportable(
    study: Study, params: Params, record: RefinementRecord, result: Refined
) -> Steps[tuple[Model, str | None]]:
    """The refined model as it is exported, and why a member's refit was dropped, if one was."""
    members, failure = yield from _refitted(study, record.members, "all", result.evolved_fitness)
    intervals = Intervals(**record.intervals) if record.intervals else None
    (outcome,) = yield Step([Build(members, params, result.fitness, intervals)])
    if outcome.failure:
        raise AllFailed(f"The refined model could not be built: {outcome.failure}.")
    model = outcome.values["model"]
    if failure:
        model.about["refit"] = False
    return model, failure


def tested(
    study: Study, champion: Champion, directory: RunDirectory, draws: int
) -> Steps[dict[str, Any]]:
    """What stands beside the evolved reservoir's held-out result, if the champion was refined."""
    if (refined := champion.refined) is None:
        return {}
    record = kept_record(directory, champion)
    intervals = Intervals(**record.intervals) if record.intervals else None
    result = yield from refined_held_out(study, record.members, intervals, draws)
    members = [one for name in refined.members for one in refined.starts if one.origin == name]
    result |= {"validation": refined.fitness, "evolved_validation": refined.evolved_fitness}
    result |= {"chosen": refined.chosen, "ensemble": len(members), "notes": refined.notes}
    if members:
        best = members[0]
        result |= {"origin": best.origin, "nodes": round(best.costs["nodes"]), "steps": best.steps}
    return {"refined": result}


def kept_record(directory: RunDirectory, champion: Champion) -> RefinementRecord:
    record = directory.refinement(champion)
    if champion.refined and champion.refined.members and not record.members:
        raise Damaged(
            f"{directory.path} has lost its refined model. {command('resume')} makes it again."
        )
    return record


def ask_for_refinement(directories: Sequence[RunDirectory]) -> None:
    """Have the next driver refine these runs, unless one of them cannot be."""
    waiting = [directory for directory in directories if not directory.refines]
    for directory in waiting:
        without = f"Leave {option('refine')} out."
        if directory.manifest.told:
            raise InputError(
                f"{directory.path} has scores that were measured elsewhere, so evorc has no "
                f"model of it to refine. {without}"
            )
        study = open_study(directory)
        with blaming(str(directory.path)):
            study.refine.check(study.family, study.model, study.sample, study.task, without)
    for directory in waiting:
        with directory.locked():
            state, champion = directory.state(), directory.champion()
            directory.write_state(State(generations=state.generations))
            directory.write_refinement(
                directory.refinement(champion)
                if champion and state.finished
                else RefinementRecord()
            )


def _after(start: Start, outcome: Outcome) -> Start:
    return outcome.values.get("start") or replace(start, failure=outcome.failure)


def _next_round(study: Study, start: Start) -> RoundPlan:
    """Polishing goes on only if its first round improved the score."""
    rounds, loss = rounds_of(study, start), metric_record(study).loss
    coming = rounds[len(start.curve) - 1]
    first = sum(not one.polishes for one in rounds)
    trial = [loss(score) for _, score in start.curve[first : first + 2]]
    return coming._replace(polishes=False) if len(trial) == 2 and trial[1] >= trial[0] else coming


def _goes_on(study: Study, record: RefinementRecord, start: Start) -> bool:
    if start.failure or len(start.curve) <= record.rounds:
        return False
    rounds = rounds_of(study, start)
    # While delays are relaxed, the score with whole ones says little.
    judged = record.rounds - sum(one.blur > 0 for one in rounds)
    if record.rounds == len(rounds) or judged < _ROUNDS_OF_GRACE:
        return record.rounds < len(rounds)
    if min(judged, record.rounds - start.peak) >= _PATIENCE:
        return False
    # A chaotic or unstable start may not have come back within range yet.
    scores = [one.fitness for one in record.starts if one.fitness is not None]
    own = start.fitness
    return own is None or not any(is_behind(study, own, other, _BEHIND) for other in scores)


def _evolved_fitness(study: Study, params: Params) -> Steps[float | None]:
    """Of the model that would be exported without refinement, on the same validation data."""
    draws = [Draw(Purpose.EXPORT, 0, k) for k in range(EXPORT_DRAWS if study.model.is_plain else 1)]
    results = yield from grouped(
        [
            [Score(params, draw, data, study.model.ensemble) for _, data in final_draws(study)]
            for draw in draws
        ]
    )
    scores = [aggregate(one, study.final_aggregate, study.fitness.maximize) for one in results]
    return min(scores, key=metric_record(study).loss)


def _refitted(
    study: Study, members: list[Member], part: str, evolved: float | None
) -> Steps[tuple[list[Member], str | None]]:
    """One that fails on the larger data stays as it was, and then there is a reason."""
    if not (steps := refit_steps(study)):
        return members, None
    outcomes = yield Step([Refit(member, part, steps, evolved) for member in members])
    members = [one.values.get("member", old) for one, old in zip(outcomes, members, strict=True)]
    return members, next((one.failure for one in outcomes if one.failure), None)


def _described(start: Start) -> RefinedStart:
    costs: dict[str, Any] = start.best[0].reservoir.costs() if start.best else {}
    return RefinedStart(
        origin=start.origin,
        costs=costs,
        curve=start.curve,
        steps=start.curve[start.peak][0] if start.curve else 0,
        fitness=start.fitness,
        failure=start.failure,
    )
