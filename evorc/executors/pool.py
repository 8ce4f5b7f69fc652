"""The small protocol between the scheduler and a set of workers."""

import importlib
import sys
import tempfile
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import cloudpickle
from threadpoolctl import threadpool_limits

from evorc.systems import BLAS_THREADS

#: Set before a worker starts, so that no library makes threads that it will never use.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", *BLAS_THREADS), "1")


class Work(Protocol):
    """A pure function of a job, which every worker receives once."""

    def __call__(self, job: Any) -> Any: ...

    def warm_up(self) -> None: ...


class Event(NamedTuple):
    """`detail` is a batch's results when "done", and else the reason.

    A worker has "left" if the pool gave it back, which it does only to one without a batch.
    """

    kind: Literal["ready", "done", "died", "refused", "left"]
    worker: Hashable
    detail: Any = None


class Outlook(NamedTuple):
    """The work that one driver of a campaign has left."""

    campaign: str
    seconds: float  # for a single worker
    at: float  # when that was so, by the host's monotonic clock


class Pool(Protocol):
    """Workers that do one batch at a time, in order. The pool replaces those that die."""

    def want(self, workers: int) -> None:
        """Hear how many workers the work can use from now on."""

    def expect(self, outlook: Outlook | None) -> None:
        """Hear how much work is left, or that this is not known."""

    def takes_ahead(self, worker: Any) -> bool:
        """Whether this busy worker should be sent its next batch already."""

    def awaited(self) -> str:
        """What it is waiting for while it has no worker, as a phrase; empty if for nothing."""

    def send(self, worker: Any, jobs: Sequence[Any]) -> None: ...

    def poll(self, seconds: float) -> list[Event]: ...

    def kill(self, worker: Any) -> None:
        """End a worker, with no further event from it."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Shipment:
    """The work and the users' modules that it needs. Workers share no files with the driver."""

    pickled: bytes
    modules: dict[str, bytes]

    @classmethod
    def of(cls, work: Work, modules: dict[str, bytes]) -> "Shipment":
        return cls(cloudpickle.dumps(work), modules)


class Switch(NamedTuple):
    """Goes before a batch of other work than the first. The shipment comes only once."""

    key: int
    shipment: Shipment | None
    #: The keys of the work that is not finished. A worker forgets the rest.
    live: frozenset[int]


class Runner:
    """The worker's side."""

    def __init__(self, shipment: Shipment) -> None:
        self._first, self._others = _unpacked(shipment), dict[int, Work]()

    def run(self, jobs: Sequence[Any]) -> list[Any]:
        work = self._first
        if jobs and isinstance(switch := jobs[0], Switch):
            self._others = {key: one for key, one in self._others.items() if key in switch.live}
            if switch.shipment is not None:
                self._others[switch.key] = _unpacked(switch.shipment)
            work, jobs = self._others[switch.key], jobs[1:]
        return [work(job) for job in jobs]


def _unpacked(shipment: Shipment) -> Work:
    # The files go at once, since a worker may be killed at any later time.
    with tempfile.TemporaryDirectory(prefix="evorc-") as folder:
        for name, source in shipment.modules.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(source)
        sys.path.insert(0, folder)
        for name in shipment.modules:
            module = name.removesuffix(".py").removesuffix("/__init__")
            importlib.import_module(module.replace("/", "."))
        sys.path.remove(folder)
    work: Work = cloudpickle.loads(shipment.pickled)
    work.warm_up()
    threadpool_limits(1)
    return work
