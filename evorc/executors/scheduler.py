"""Hand jobs to whichever worker is free, and see that each gets an answer."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from evorc.errors import Stopped
from evorc.executors.pool import Event, Pool

_BATCH_SECONDS = 0.25
_POLL_SECONDS = 0.1
_FAILED_STARTS = 5


class Lost(NamedTuple):
    """Stands in for the result of a job that used up its retries."""

    reason: str


@dataclass(frozen=True)
class Policy:
    retries: int = 3
    timeout: float | None = None
    worker_wait: float = 300.0


@dataclass
class _Round:
    """The state of one `map`."""

    waiting: deque[int]
    results: dict[int, Any] = field(default_factory=dict)
    losses: Counter[int] = field(default_factory=Counter)
    alone: set[int] = field(default_factory=lambda: {0})


class Scheduler:
    """`check_stop` may raise to end a `map`; `notify` gets a sentence for each mishap."""

    def __init__(
        self,
        pool: Pool,
        policy: Policy,
        check_stop: Callable[[], None],
        notify: Callable[[str], None],
    ) -> None:
        self._pool, self._policy = pool, policy
        self._check_stop, self._notify = check_stop, notify
        self._idle: list[Hashable] = []
        # Each busy worker's batch and its start. An empty batch may outlast a `map`.
        self._running: dict[Hashable, tuple[list[int], float]] = {}
        self._job_seconds = _BATCH_SECONDS
        self._had_workers = False
        self._deserted_since: float | None = None
        self._failed_starts = 0

    def map(self, jobs: Sequence[Any]) -> Iterator[Any]:
        """Results in the order of the jobs. The first job goes alone, so that it returns soon."""
        state = _Round(deque(range(len(jobs))))
        for index in range(len(jobs)):
            while index not in state.results:
                self._dispatch(jobs, state)
                events = self._pool.poll(_POLL_SECONDS)
                self._check_stop()
                # Deaths last, so that every worker that is free is known when they are handled.
                for event in sorted(events, key=lambda event: event.kind == "died"):
                    self._handle(event, state)
                self._end_overdue(state)
                self._require_workers()
                self._dispatch(jobs, state)
            yield state.results.pop(index)

    def _dispatch(self, jobs: Sequence[Any], state: _Round) -> None:
        while self._idle and state.waiting:
            workers = len(self._idle) + len(self._running)
            # Batches shrink towards the end, so that the workers finish together.
            size = min(len(state.waiting) / (2 * workers), _BATCH_SECONDS / self._job_seconds)
            batch = [state.waiting.popleft()]
            while (
                len(batch) < math.ceil(size)
                and self._policy.timeout is None
                and state.alone.isdisjoint((batch[0], state.waiting[0]))
            ):
                batch.append(state.waiting.popleft())
            worker = self._idle.pop()
            self._running[worker] = batch, time.monotonic()
            self._pool.send(worker, [jobs[index] for index in batch])

    def _handle(self, event: Event, state: _Round) -> None:
        if event.kind == "ready":
            self._idle.append(event.worker)
            self._had_workers, self._failed_starts = True, 0
        elif event.kind == "done":
            batch, started = self._running.pop(event.worker)
            state.results.update(zip(batch, event.detail, strict=True))
            if batch:
                self._job_seconds = max(1e-6, (time.monotonic() - started) / len(batch))
            self._idle.append(event.worker)
        elif event.worker in self._running:
            self._lose(event.worker, event.detail, state)
        elif event.worker in self._idle:
            self._idle.remove(event.worker)
            self._notify(f"An idle worker was lost: {event.detail}.")
        else:
            self._failed_starts += 1
            hopeless = event.kind == "refused" or self._failed_starts >= _FAILED_STARTS
            if hopeless and not (self._had_workers or self._idle or self._running):
                raise Stopped(f"No worker could start: {event.detail}.")
            self._notify(f"A worker could not start: {event.detail}.")

    def _lose(self, worker: Hashable, reason: str, state: _Round) -> None:
        batch, _ = self._running.pop(worker)
        if not batch:
            self._notify(f"An idle worker was lost: {reason}.")
            return
        # Idle workers may have died with this one. An empty batch finds out, where real work
        # would use up its retries on them.
        while self._idle:
            self._running[idle := self._idle.pop()] = [], time.monotonic()
            self._pool.send(idle, [])
        # Any job of a batch may be the cause, so a loss counts only for a job that ran alone.
        state.losses[batch[0]] += len(batch) == 1
        state.alone.update(batch)
        if state.losses[batch[0]] > self._policy.retries:
            state.results[batch[0]] = Lost(reason)
            self._notify(
                f"Gave up on an evaluation after {self._policy.retries} retries: {reason}."
            )
        else:
            state.waiting.extendleft(reversed(batch))
            self._notify(f"Retrying {len(batch)} lost evaluation(s): {reason}.")

    def _end_overdue(self, state: _Round) -> None:
        limit = self._policy.timeout
        for worker, (_, started) in list(self._running.items()):
            if limit is not None and time.monotonic() - started > limit:
                self._pool.kill(worker)
                self._lose(worker, f"it passed the time limit of {limit:g} s", state)

    def _require_workers(self) -> None:
        wait = self._policy.worker_wait
        if self._idle or self._running:
            self._deserted_since = None
        elif self._deserted_since is None:
            self._deserted_since = time.monotonic()
            if self._had_workers:
                self._notify(f"No worker is left. Waiting up to {wait:g} s for one.")
        elif time.monotonic() - self._deserted_since > max(wait, 120 * (not self._had_workers)):
            raise Stopped("No worker came in time (search.worker_wait).")
