"""Take many runs to their ends on one pool of workers."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from evorc.campaigns.directory import opened_member
from evorc.campaigns.shared_baselines import SharedBaselines
from evorc.campaigns.work_left import seconds_left
from evorc.errors import InputError, Stopped
from evorc.evaluation.jobs import Evaluator, Job, Outcome, as_outcome
from evorc.evaluation.steps import Step, Steps
from evorc.evaluation.workers import Compute, policy_of, working
from evorc.executors.pool import Outlook, Shipment
from evorc.executors.rounds import Cargo, Executor, Round
from evorc.runs.directory import RunDirectory
from evorc.runs.lock import InUse
from evorc.runs.records import Ending, State
from evorc.runs.stored_study import open_study
from evorc.runs.verdict import refined_score
from evorc.search.driver import in_charge, version_changes
from evorc.search.stages import DrivenRun
from evorc.study.definition import Study
from evorc.study.resources import worker_bytes
from evorc.wording import counted

#: Jobs under way for each worker, beyond the widest run's, past which no further run begins.
_JOBS_PER_WORKER = 4
_SECONDS_BETWEEN_LINES = 30
_SECONDS_BETWEEN_OUTLOOKS = 0.5


class Waiting(NamedTuple):
    path: Path
    width: int  # the workers that it can keep busy


class _Strand:
    """Steps, and the round of jobs that they wait for."""

    def __init__(self, steps: Steps[None], submit: Callable[[Sequence[Job]], Round]) -> None:
        self._steps, self._submit = steps, submit
        self._step, self._round = Step([]), Round([], None)
        self._started = False

    def go_on(self) -> None:
        """Do whatever the results so far allow. Raises `StopIteration` at the end."""
        step, own = self._step, self._round
        if step.on_first and 0 in own.results:
            self._step = step._replace(on_first=None)
            try:
                step.on_first(as_outcome(own.results[0]))
            except Exception as error:
                self._steps.throw(error)
        if own.done:
            outcomes: list[Outcome] = [as_outcome(own.results[k]) for k in range(len(own.jobs))]
            self._step = self._steps.send(outcomes) if self._started else next(self._steps)
            self._started, self._round = True, self._submit(self._step.jobs)

    def stop(self, cause: BaseException) -> None:
        with contextlib.suppress(Stopped, StopIteration, KeyboardInterrupt):
            self._steps.throw(cause) if self._started else self._steps.close()


class _Active:
    """A run under way: its stages, and beside them its baselines."""

    def __init__(
        self, waiting: Waiting, total: int | None, executor: Executor, baselines: Path | None
    ) -> None:
        self.path, self.width, self._executor = *waiting, executor
        self.directory = opened_member(self.path)
        self.cargo: Cargo | None = None
        self.run: DrivenRun | None = None
        self._stages = _Strand(self._life(total, baselines), self._submit)
        self._baselines: _Strand | None = None

    def go_on(self) -> None:
        """Raises `StopIteration` at the run's end."""
        self._stages.go_on()
        if self._baselines:
            try:
                self._baselines.go_on()
            except StopIteration:
                self._baselines = None

    def stop(self, cause: BaseException) -> None:
        """Have it record why it ends, and let go of its locks."""
        self._stages.stop(cause)

    def _submit(self, jobs: Sequence[Job]) -> Round:
        own = self._executor.submit(jobs, self.cargo)
        self._executor.dispatch()
        return own

    def _life(self, total: int | None, baselines: Path | None) -> Steps[None]:
        with in_charge(self.directory, None, total, shown=False) as run:
            self.run, study, evaluator = run, run.study, Evaluator(run.study)
            self.cargo = Cargo(evaluator, Shipment.of(evaluator, study.modules()), policy_of(study))
            run.sharing = shared = SharedBaselines(baselines, study, self.directory)
            try:
                with contextlib.closing(shared.in_advance()) as beside:
                    self._baselines = _Strand(beside, self._submit)
                    yield from run.steps()
            except (Stopped, OSError):
                raise
            except Exception as error:
                total, why = run.state.generations, _failure(error)
                run.directory.write_state(
                    State(generations=total, ending=Ending.FAILED, reason=why)
                )
                raise


class Team:
    """One driver's share of a campaign.

    Only as many runs are open as it takes to keep the workers busy, so memory does not grow with
    those that wait or are finished. A run that fails is left behind. The runs share their
    baselines through the folder `baselines`.
    """

    def __init__(
        self,
        runs: Sequence[Waiting],
        total: int | None,
        say: Callable[[str], None],
        baselines: Path | None = None,
    ) -> None:
        self._baselines = baselines
        self._waiting, self._total, self._say = deque(runs), total, say
        self._active: list[_Active] = []
        self._warned: set[str] = set()
        self._count, self._ended = len(runs), 0

    def drive(self, compute: Compute) -> None:
        """With workers of its own."""
        first = None
        while self._waiting and first is None:
            try:
                first = open_study(opened_member(self._waiting[0].path))
            except InputError as error:
                self._end(self._waiting.popleft().path, error)
        if first is not None:
            # Any worker may get any run.
            largest = max(_distinct_studies(self._waiting), key=_demands, default=first)
            with working(largest, compute, self._say) as executor:
                self.run_on(executor)

    def run_on(self, executor: Executor, clock: Callable[[], float] = time.monotonic) -> None:
        said = estimated = clock()
        self._declare(executor)
        try:
            while self._waiting or self._active:
                if self._waiting and self._has_room(executor.workers):
                    self._admit(self._waiting.popleft(), executor)
                else:
                    executor.advance()
                for run in list(self._active):
                    self._attend(run, executor)
                if self._active and clock() - estimated > _SECONDS_BETWEEN_OUTLOOKS:
                    estimated = clock()
                    executor.expect(self._outlook(estimated))
                if self._active and clock() - said > _SECONDS_BETWEEN_LINES:
                    said = clock()
                    self._say(self._line())
        except BaseException as error:
            stop = error if isinstance(error, Stopped | KeyboardInterrupt) else Stopped(repr(error))
            for run in self._active:
                run.stop(stop)
            raise

    def _has_room(self, workers: int) -> bool:
        widths = [run.width for run in self._active]
        return not widths or sum(widths) - max(widths) < _JOBS_PER_WORKER * workers

    def _admit(self, waiting: Waiting, executor: Executor) -> None:
        try:
            self._active.append(_Active(waiting, self._total, executor, self._baselines))
        except InputError as error:
            self._end(waiting.path, error)
            return
        for warning in set(version_changes(self._active[-1].directory)) - self._warned:
            self._warned.add(warning)
            self._say(f"Warning: {waiting.path.name}: {warning}")

    def _attend(self, run: _Active, executor: Executor) -> None:
        try:
            run.go_on()
        except (Stopped, OSError):
            self._active.remove(run)
            raise
        except Exception as error:  # users' own code may raise anything
            self._active.remove(run)
            if run.cargo:
                executor.forget(run.cargo)
            self._declare(executor)
            self._end(run.path, None if isinstance(error, StopIteration) else error)

    def _declare(self, executor: Executor) -> None:
        executor.want(sum(run.width for runs in (self._active, self._waiting) for run in runs))

    def _outlook(self, now: float) -> Outlook | None:
        seconds = seconds_left([one.run for one in self._active if one.run], len(self._waiting))
        campaign = str(self._active[0].path.resolve().parent)
        return Outlook(campaign, seconds, now) if seconds else None

    def _end(self, path: Path, error: Exception | None) -> None:
        self._ended += 1
        if isinstance(error, InUse):
            outcome = "another process is at work on it"
        else:
            outcome = _failure(error) if error else _result(RunDirectory(path))
        self._say(f"run {self._ended}/{self._count}, {path.name}: {outcome}")

    def _line(self) -> str:
        done = [len(run.directory.logged()) for run in self._active]
        return (
            f"{self._ended}/{counted(self._count, 'run')} ended; {len(done)} under way, at "
            "generation " + " to ".join(map(str, sorted({min(done), max(done)})))
        )


def _distinct_studies(runs: Iterable[Waiting]) -> Iterator[Study]:
    """One of those that differ only by their seed."""
    seen = set()
    for run in runs:
        with contextlib.suppress(Exception):  # a run that fails is named when its turn comes
            directory = opened_member(run.path)
            kind = repr((directory.manifest.study | {"seed": 0}, directory.manifest.space))
            if kind not in seen:
                seen.add(kind)
                yield open_study(directory)


def _demands(study: Study) -> tuple[bool, int]:
    """A rig counts first, since it allows only one worker."""
    return study.needs_lone_worker, worker_bytes(study)


def shares_a_rig(runs: Iterable[Waiting]) -> bool:
    return any(study.needs_lone_worker for study in _distinct_studies(runs))


def _failure(error: Exception) -> str:
    return f"failed: {error if isinstance(error, InputError) else repr(error)}"


def _result(directory: RunDirectory) -> str:
    chosen = directory.champion()
    if not (chosen and chosen.held_out and chosen.held_out["n"]):
        return f"failed: nothing could be scored ({directory.state().reason})"
    text = f"held-out {chosen.held_out['metric']} {chosen.held_out['mean']:.4g}"
    refined = refined_score(chosen.held_out)
    return text if refined is None else f"{text}, and refined {refined:.4g}"
