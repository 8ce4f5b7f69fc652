"""Rounds of jobs, and what every executor does with them."""

import itertools
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from evorc.executors.pool import Outlook, Shipment, Work

_keys = itertools.count()
_PAUSE_SECONDS = 0.05


class Lost(NamedTuple):
    """Stands in for the result of a job that used up its retries."""

    reason: str


@dataclass(frozen=True)
class Policy:
    retries: int = 3
    timeout: float | None = None
    worker_wait: float = 300.0


@dataclass(eq=False)
class Cargo:
    """Other work than the workers began with. Each gets it along with its first job of it."""

    work: Work
    shipment: Shipment
    policy: Policy
    key: int = field(default_factory=lambda: next(_keys))


class Round:
    """Jobs that were handed in together. `results` fills up, by their places."""

    def __init__(self, jobs: Sequence[Any], cargo: Cargo | None) -> None:
        self.jobs, self.cargo = jobs, cargo
        self.results: dict[int, Any] = {}
        self.waiting = deque(range(len(jobs)))
        self.batches = 0  # sent so far
        self.losses: Counter[int] = Counter()
        #: Jobs that share no batch. The first goes alone, so that it returns soon.
        self.alone = {0}

    @property
    def done(self) -> bool:
        return len(self.results) == len(self.jobs)


class Executor:
    """Works on several rounds at once, the older first."""

    def __init__(self) -> None:
        self._rounds: list[Round] = []

    @property
    def workers(self) -> int:
        """Those that run beside the driver."""
        return 0

    def want(self, workers: int) -> None:
        """Hear how many workers the work can use from now on."""

    def expect(self, outlook: Outlook | None) -> None:
        """Hear how much work is left, or that this is not known."""

    def submit(self, jobs: Sequence[Any], cargo: Cargo | None = None) -> Round:
        self._rounds.append(Round(jobs, cargo))
        return self._rounds[-1]

    def dispatch(self) -> None:
        """Give work to the idle workers, without waiting."""

    def advance(self) -> None:
        """Wait a little for results. This raises if the work has to stop."""
        raise NotImplementedError

    def forget(self, cargo: Cargo) -> None:
        """Drop work that is finished or has failed."""
        for one in self._rounds:
            if one.cargo is cargo:
                one.waiting.clear()
        self._rounds = [one for one in self._rounds if one.cargo is not cargo]

    def map(self, jobs: Sequence[Any]) -> Iterator[Any]:
        """Results in the order of the jobs. One is `Lost` if no worker lived to give it."""
        own = self.submit(jobs)
        for index in range(len(jobs)):
            while index not in own.results:
                self.advance()
            yield own.results[index]


class Here(Executor):
    """This process alone."""

    def __init__(self, work: Work, check_stop: Callable[[], None]) -> None:
        super().__init__()
        self._work, self._check_stop = work, check_stop

    def advance(self) -> None:
        self._check_stop()
        self._rounds = [one for one in self._rounds if one.waiting]
        if not self._rounds:
            time.sleep(_PAUSE_SECONDS)
        for own in self._rounds[:1]:
            index = own.waiting.popleft()
            own.results[index] = (own.cargo.work if own.cargo else self._work)(own.jobs[index])
