"""Workers, signals and messages for the length of one command."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from evorc.console import say
from evorc.errors import Stopped
from evorc.evaluation.jobs import Evaluator, Job, Outcome, as_outcome
from evorc.evaluation.steps import Evaluate
from evorc.executors.launch import check_workers, launch
from evorc.executors.local import available_cores
from evorc.executors.rounds import Executor, Policy
from evorc.study import resources
from evorc.study.definition import Study
from evorc.systems import stop_signals


@dataclass(frozen=True)
class Compute:
    """Where evaluations run. `workers` defaults to every core, or with Ray to every CPU."""

    workers: int | None = None
    ray: str | None = None

    def checked(self, study: Study) -> "Compute":
        check_workers(self.workers, self.ray)
        if study.needs_lone_worker and self.workers != 1:
            return Compute(1, self.ray).checked(study)
        if self.ray not in (None, "local"):
            return self
        workers = self.workers or resources.affordable_workers(study, available_cores())
        resources.require_memory(study, workers)
        return Compute(workers, self.ray)


@contextmanager
def evaluating(
    study: Study,
    compute: Compute,
    notify: Callable[[str], None] | None = None,
    width: int | None = None,
) -> Iterator[Evaluate]:
    """Workers for `study` alone, of which it can use `width`; by default, one for each job."""
    if notify is None:
        # A cluster can keep a command waiting for minutes, which must not pass in silence.
        notify = say if compute.ray not in (None, "local") else lambda text: None
    with working(study, compute, notify) as executor:

        def evaluate(jobs: Sequence[Job]) -> Iterator[Outcome]:
            executor.want(width or len(jobs))
            return map(as_outcome, executor.map(jobs))

        yield evaluate


@contextmanager
def working(study: Study, compute: Compute, notify: Callable[[str], None]) -> Iterator[Executor]:
    """Start workers with `study`. Within the block, Ctrl-C and SIGTERM raise `Stopped`."""
    compute = compute.checked(study)
    with (
        deferred_signals() as check_stop,
        launch(
            Evaluator(study),
            study.modules(),
            policy_of(study),
            compute.workers,
            compute.ray,
            check_stop,
            notify,
            resources.worker_bytes(study),
        ) as executor,
    ):
        yield executor


def policy_of(study: Study) -> Policy:
    return Policy(study.search.retries, study.search.timeout, study.search.worker_wait)


@contextmanager
def deferred_signals() -> Iterator[Callable[[], None]]:
    """Note a signal and raise it at a safe point; a second one raises at once."""
    received: list[int] = []

    def check() -> None:
        if received:
            raise Stopped(f"Stopped by {signal.Signals(received[0]).name}.", received[0])

    def note(number: int, frame: Any) -> None:
        if received and number == signal.SIGINT:
            raise KeyboardInterrupt
        received.append(number)

    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in stop_signals() if in_main}
    try:
        yield check
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
