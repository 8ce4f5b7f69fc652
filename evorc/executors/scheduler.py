"""Hand jobs to whichever worker is free, and see that each gets an answer."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import NamedTuple

from evorc.errors import Stopped
from evorc.executors.pool import Event, Outlook, Pool, Switch
from evorc.executors.rounds import Cargo, Executor, Lost, Policy, Round
from evorc.wording import counted

_BATCH_SECONDS = 0.25
_AHEAD_SECONDS = 0.03  # about the longest that a driver is away, in an optimiser
_CALL_SECONDS = 0.0005  # of a driver's time, over Ray
_POLL_SECONDS = 0.1
_FAILED_STARTS = 5
_UNPACKING_SECONDS = 120  # beyond a time limit, for a worker that gets new cargo
_FIRST_WORKER_SECONDS = 120
_QUIET_SECONDS = 5


class _Batch(NamedTuple):
    """Without a round, it only finds out whether its worker lives."""

    round: Round | None
    places: list[int]
    started: float
    unpacking: bool = False


def _least_batch(own: Round, others: int, workers: int, seconds: float) -> float:
    """Where other runs' jobs fill a round's end, few calls beat an even finish."""
    # One batch for each worker ends a round soon, so that its run is back from its optimiser
    # before the others' jobs are done.
    unserved = workers - own.batches
    one_each = len(own.waiting) / unserved if unserved > 0 and others >= workers else 1
    driver_keeps_up = workers * _CALL_SECONDS / seconds
    return min(max(one_each, driver_keeps_up, others / workers / 2), len(own.jobs) // 4)


class Scheduler(Executor):
    """`check_stop` may raise to end the work; `notify` gets a sentence for each mishap."""

    def __init__(
        self,
        pool: Pool,
        policy: Policy,
        check_stop: Callable[[], None],
        notify: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__()
        self._pool, self._policy, self._clock = pool, policy, clock
        self._check_stop, self._notify = check_stop, notify
        self._idle: list[Hashable] = []
        self._running: dict[Hashable, _Batch] = {}
        # A worker that has its next batch at hand waits neither for the network nor for a driver
        # that is busy with an optimiser.
        self._next: dict[Hashable, tuple[Round, list[int]]] = {}
        self._due: dict[Hashable, float] = {}  # when those that could get one should be free
        self._holders: dict[Cargo, set[Hashable]] = defaultdict(set)
        self._job_seconds: dict[Cargo | None, dict[type, float]] = {}
        self._had_workers = False
        self._deserted_since: float | None = None
        self._awaited = ""
        self._failed_starts = 0

    @property
    def workers(self) -> int:
        return len(self._idle) + len(self._running)

    def want(self, workers: int) -> None:
        self._pool.want(workers)

    def expect(self, outlook: Outlook | None) -> None:
        self._pool.expect(outlook)

    def advance(self) -> None:
        self.dispatch()
        events = self._pool.poll(_POLL_SECONDS)
        self._check_stop()
        # Deaths last, so that every worker that is free is known when they are handled.
        for event in sorted(events, key=lambda event: event.kind == "died"):
            self._handle(event)
        self._end_overdue()
        self._require_workers()
        self._rounds = [one for one in self._rounds if not one.done]
        self.dispatch()

    def forget(self, cargo: Cargo) -> None:
        super().forget(cargo)
        self._holders.pop(cargo, None)
        self._job_seconds.pop(cargo, None)

    def dispatch(self) -> None:
        waiting = sum(len(one.waiting) for one in self._rounds)
        under_way, shared = sum(len(one.jobs) for one in self._rounds), len(self._holders) > 1
        workers = self.workers  # now, since one that is being given a batch is not counted
        for own in self._rounds:
            while own.waiting and (worker := self._taker(own, shared)) is not None:
                # Batches shrink towards the end, so that the workers finish together.
                seconds = self._seconds(own, own.waiting[0])
                others = under_way - len(own.jobs)
                least = _least_batch(own, others, workers, seconds) if shared else 1
                size = min(max(waiting / (2 * workers), least), _BATCH_SECONDS / seconds)
                places = [own.waiting.popleft()]
                while (
                    len(places) < math.ceil(size)
                    and own.waiting
                    and self._policy_of(own).timeout is None
                    and own.alone.isdisjoint((places[0], own.waiting[0]))
                ):
                    places.append(own.waiting.popleft())
                waiting, own.batches = waiting - len(places), own.batches + 1
                self._send(worker, own, places)

    def _taker(self, own: Round, shared: bool) -> Hashable | None:
        """Who gets its next batch. A lone run waits for its last job, so it gives none ahead."""
        if self._idle:
            return self._idle.pop()
        if not (shared and own.cargo and self._is_brief(own, own.waiting[0])):
            return None
        holders, soon = self._holders[own.cargo], self._clock() + _AHEAD_SECONDS
        fitting = [one for one, due in self._due.items() if due < soon and one in holders]
        return min(filter(self._pool.takes_ahead, fitting), key=self._due.__getitem__, default=None)

    def _seconds(self, own: Round, place: int) -> float:
        return self._job_seconds.get(own.cargo, {}).get(type(own.jobs[place]), _BATCH_SECONDS)

    def _is_brief(self, own: Round, place: int) -> bool:
        """And neither timed nor under suspicion, for which a job needs its worker to itself."""
        watched = own.losses or self._policy_of(own).timeout is not None
        return not watched and self._seconds(own, place) < _BATCH_SECONDS

    def _policy_of(self, own: Round) -> Policy:
        return own.cargo.policy if own.cargo else self._policy

    def _send(self, worker: Hashable, own: Round, places: list[int]) -> None:
        jobs, cargo, new = [own.jobs[index] for index in places], own.cargo, False
        if cargo:
            new = worker not in self._holders[cargo]
            self._holders[cargo].add(worker)
            live = frozenset(one.key for one in self._holders)
            jobs.insert(0, Switch(cargo.key, cargo.shipment if new else None, live))
        if self._due.pop(worker, None) is None:
            self._begin(worker, own, places, new)
        else:
            self._next[worker] = own, places
        self._pool.send(worker, jobs)

    def _begin(self, worker: Hashable, own: Round, places: list[int], unpacking: bool) -> None:
        self._running[worker] = _Batch(own, places, now := self._clock(), unpacking)
        if not unpacking and self._is_brief(own, places[0]):
            self._due[worker] = now + len(places) * self._seconds(own, places[0])

    def _handle(self, event: Event) -> None:
        if event.kind == "ready":
            self._idle.append(event.worker)
            self._had_workers, self._failed_starts = True, 0
        elif event.kind == "done":
            own, places, started, unpacking = self._running.pop(event.worker)
            self._due.pop(event.worker, None)
            if own is not None:
                own.results.update(zip(places, event.detail, strict=True))
                if not unpacking and (own.cargo is None or own.cargo in self._holders):
                    self._note_time(own, places[0], (self._clock() - started) / len(places))
            if following := self._next.pop(event.worker, None):
                self._begin(event.worker, *following, unpacking=False)
            else:
                self._idle.append(event.worker)
        elif event.worker in self._running:
            self._lose(event.worker, event.detail)
        elif event.worker in self._idle:
            self._idle.remove(event.worker)
            if event.kind != "left":
                self._notify(f"An idle worker was lost: {event.detail}.")
        else:
            self._failed_starts += 1
            hopeless = event.kind == "refused" or self._failed_starts >= _FAILED_STARTS
            if hopeless and not (self._had_workers or self.workers):
                raise Stopped(f"No worker could start: {event.detail}.")
            self._notify(f"A worker could not start: {event.detail}.")

    def _note_time(self, own: Round, place: int, seconds: float) -> None:
        """Smoothed, since a batch seems short if the driver heard late of the one before it."""
        known, kind = self._job_seconds.setdefault(own.cargo, {}), type(own.jobs[place])
        known[kind] = max(1e-6, (known.get(kind, seconds) + seconds) / 2)

    def _lose(self, worker: Hashable, reason: str) -> None:
        (own, places, *_), following = self._running.pop(worker), self._next.pop(worker, None)
        self._due.pop(worker, None)
        if own is None:
            self._notify(f"An idle worker was lost: {reason}.")
            return
        # Idle workers may have died with this one. An empty batch finds out, where real work
        # would use up its retries on them.
        while self._idle:
            self._running[idle := self._idle.pop()] = _Batch(None, [], self._clock())
            self._pool.send(idle, [])
        # Any job that it had may be the cause, so a loss counts only for one that it had alone.
        if following:
            self._retry(*following, False, reason)
        self._retry(own, places, len(places) == 1 and not following, reason)

    def _retry(self, own: Round, places: list[int], counts: bool, reason: str) -> None:
        own.losses[places[0]] += counts
        own.alone.update(places)
        if own.losses[places[0]] > (retries := self._policy_of(own).retries):
            own.results[places[0]] = Lost(reason)
            self._notify(
                f"Gave up on an evaluation after {counted(retries, 'retry', 'retries')}: {reason}."
            )
        else:
            own.waiting.extendleft(reversed(places))
            self._notify(f"Retrying {counted(len(places), 'lost evaluation')}: {reason}.")

    def _end_overdue(self) -> None:
        now = self._clock()
        for worker, (own, places, started, unpacking) in list(self._running.items()):
            # The limit is on one evaluation, and some jobs are the work of hundreds.
            if own and getattr(own.jobs[places[0]], "untimed", False):
                continue
            limit = (self._policy_of(own) if own else self._policy).timeout
            if limit is not None and now - started > limit + unpacking * _UNPACKING_SECONDS:
                self._pool.kill(worker)
                self._lose(worker, f"it passed the time limit of {limit:g} s")

    def _require_workers(self) -> None:
        wait = max(self._policy.worker_wait, _FIRST_WORKER_SECONDS * (not self._had_workers))
        if self.workers:
            self._deserted_since, self._awaited = None, ""
        elif self._deserted_since is None:
            self._deserted_since = self._clock()
            if self._had_workers:
                self._notify(f"No worker is left. Waiting up to {wait:g} s for one.")
        elif (waited := self._clock() - self._deserted_since) > wait:
            awaited = self._pool.awaited()
            cause = f" The wait was for {awaited}." if awaited else ""
            raise Stopped(f"No worker came in time (search.worker_wait).{cause}")
        elif waited > _QUIET_SECONDS and (awaited := self._pool.awaited()) not in (
            "",
            self._awaited,
        ):
            self._awaited = awaited
            self._notify(f"Waiting up to {wait:g} s for {awaited}.")
