"""Ray workers: as many actors as the work can use, within this driver's share of the cluster.

An actor that has no CPU yet is the pending demand that an autoscaler acts on. Unlike a request to
the autoscaler itself, it adds to other drivers' demand, and ends with its driver.
"""

import math
import pickle
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import ray

from evorc.executors.pool import ONE_THREAD, Event, Outlook, Shipment
from evorc.executors.ray_census import Board, Node, described, live_nodes
from evorc.executors.ray_shares import Claim, Sharing
from evorc.executors.ray_worker import actor_class
from evorc.version import __version__
from evorc.wording import counted

_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_BETWEEN_REPORTS = 10.0
_IDLE_SECONDS = 60.0
_REQUESTS_PER_LOOK = 128  # so that drivers that start together see each other before all is taken


@dataclass
class _Worker:
    actor: Any
    reserved: int  # bytes
    state: Literal["queued", "starting", "idle", "busy"] = "queued"
    node: str = ""
    calls: list[Any] = field(default_factory=list)  # its batches, in order


class RayPool:
    """`most` caps the workers, and each needs `memory` bytes. `notify` hears of the nodes."""

    def __init__(
        self,
        shipment: Shipment,
        most: int | None,
        memory: int = 0,
        notify: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._shipment, self._class = ray.put(pickle.dumps(shipment)), actor_class()
        self._most, self._memory, self._notify = most, memory, notify
        self._board, self._sharing = Board(), Sharing()
        self._nodes: dict[str, Node] = {}
        self._others: list[Claim] = []
        self._workers: dict[int, _Worker] = {}
        self._refused: list[Any] = []
        # Calls, and their workers. Arrivals can be many and slow, so most polls leave them out.
        self._arrivals: dict[Any, int] = {}
        self._batches: dict[Any, int] = {}
        self._idle_since: dict[int, float] = {}
        self._leaving: set[int] = set()
        self._wanted, self._asked, self._reserved = 1, 0, 0
        self._outlook: Outlook | None = None
        self._used: int | None = None  # set while the work leaves workers idle
        self._looked = self._reported = -math.inf
        self._report = ""

    def want(self, workers: int) -> None:
        self._wanted = workers

    def expect(self, outlook: Outlook | None) -> None:
        self._outlook = outlook

    def takes_ahead(self, worker: int) -> bool:
        return worker not in self._leaving

    def awaited(self) -> str:
        cpus = sum(node.cpus for node in self._nodes.values())
        if any(worker.state == "starting" for worker in self._workers.values()):
            return "a worker to load the study"
        if not cpus:
            return (
                "a node with CPUs: the cluster has none. Add one, unless an autoscaler meets the "
                f"request for {len(self._workers)}"
            )
        if not self._fitting():
            largest = max(node.memory for node in self._nodes.values() if node.cpus)
            return (
                f"a node with {self._memory / 2**30:,.1f} GiB for a worker: the largest offers "
                f"{largest / 2**30:,.1f} GiB. Add a larger one, or lower reservoir.nodes"
            )
        if holders := [claim.held for claim in self._others if claim.held]:
            return (
                "a CPU: "
                f"{counted(len(holders), 'other evorc driver holds', 'other evorc drivers hold')} "
                f"{sum(holders)} of the cluster's {cpus}. Add nodes, or let one of them finish"
            )
        return (
            f"one of the cluster's {counted(cpus, 'CPU')}. `ray status` shows whether other jobs "
            "use them"
        )

    def send(self, worker: int, jobs: Sequence[Any]) -> None:
        own = self._workers[worker]
        own.state = "busy"
        own.calls.append(own.actor.run.remote(pickle.dumps(jobs)))
        self._batches[own.calls[-1]] = worker
        self._idle_since.pop(worker, None)
        if not self._idle_since:
            self._used = None

    def poll(self, seconds: float) -> list[Event]:
        events = self._collect(self._batches or self._arrivals, seconds)
        if time.monotonic() - self._looked >= _SECONDS_BETWEEN_LOOKS:
            events += self._collect(self._arrivals, 0)
            self._look()
            self._looked = time.monotonic()
        for worker in self._leaving & self._idle_since.keys():
            self.kill(worker)
            events.append(Event("left", worker))
        return events

    def kill(self, worker: int) -> None:
        gone = self._workers.pop(worker)
        ray.kill(gone.actor)
        if self._idle_since.pop(worker, None) is None:
            calls = self._batches if gone.state == "busy" else self._arrivals
            for call in [call for call, owner in calls.items() if owner == worker]:
                del calls[call]

    def close(self) -> None:
        for actor in (*self._refused, *(worker.actor for worker in self._workers.values())):
            ray.kill(actor)
        self._board.leave()

    def _collect(self, calls: dict[Any, int], seconds: float) -> list[Event]:
        if not calls:
            time.sleep(seconds)
            return []
        waiting = list(calls)
        ready = ray.wait(waiting, timeout=seconds)[0]
        if ready and len(waiting) > 2:
            ready = ray.wait(waiting, num_returns=len(waiting), timeout=0)[0]
        events = []
        for call in ready:
            # A worker's earlier batch is done too, and its death takes both calls away.
            while call in calls:
                earlier = self._workers[calls[call]].calls
                first = earlier.pop(0) if earlier else call
                events.append(self._answered(calls.pop(first), first))
        return [event for event in events if event]

    def _answered(self, number: int, call: Any) -> Event | None:
        worker = self._workers[number]
        try:
            value = ray.get(call)
        except ray.exceptions.RayError as error:
            self.kill(number)
            cause = (
                repr(error.cause)
                if isinstance(error, ray.exceptions.RayTaskError)
                else type(error).__name__
            )
            return Event("died", number, f"Ray worker {number} ended with {cause}")
        if worker.state == "queued":
            self._start(number, value)
            return None
        if worker.state == "starting" and value is not None:
            # It stays, so that its CPU is not tried again.
            self._refused.append(self._workers.pop(number).actor)
            return Event("refused", number, value)
        busy = worker.state == "busy"
        event = Event("done", number, pickle.loads(value)) if busy else Event("ready", number)
        if not worker.calls:
            worker.state, self._idle_since[number] = "idle", time.monotonic()
        return event

    def _start(self, number: int, node: str) -> None:
        worker = self._workers[number]
        if node not in self._nodes:
            self._count_nodes()
        if worker.reserved < self._reserved:
            self.kill(number)
            return
        worker.state, worker.node = "starting", node
        self._arrivals[worker.actor.start.remote(__version__, ONE_THREAD, self._shipment)] = number

    def _count_nodes(self) -> None:
        self._nodes = live_nodes()
        # An autoscaler ignores demand for memory that its node types do not declare. So it is
        # reserved only once a node has too little for one of some driver's workers on each CPU.
        largest = max([self._memory, *(claim.memory for claim in self._others)])
        if any(node.fitting(largest) < node.cpus for node in self._nodes.values()):
            self._reserved = self._memory

    def _fitting(self) -> int:
        room = sum(node.fitting(self._memory) for node in self._nodes.values())
        return max(0, room - len(self._refused))

    def _look(self) -> None:
        """Bring the workers into line with the work, the nodes and the other drivers."""
        self._count_nodes()
        now = time.monotonic()
        report = described(self._nodes.values(), self._memory)
        if report != self._report and now - self._reported >= _SECONDS_BETWEEN_REPORTS:
            self._report, self._reported = report, now
            self._notify(report)

        held = sum(worker.state != "queued" for worker in self._workers.values())
        unused = {k for k, since in self._idle_since.items() if now - since > _IDLE_SECONDS}
        if unused:
            self._used = max(1, held - len(unused))
        # Refused workers are made up for, but not without end: every new node might be refused.
        allowed = max(0, (self._most or 2 * self._wanted) - len(self._refused))
        wanted = min(self._wanted, self._used or self._wanted, allowed)
        claim = Claim(wanted, self._fitting(), held, self._memory, *(self._outlook or ()))
        claims, own = self._board.exchange(claim)
        self._others = claims[:own] + claims[own + 1 :]
        limit = self._sharing.limit(claims, own, sum(node.cpus for node in self._nodes.values()))

        self._shrink(self._sharing.kept(held, limit), unused)
        for _ in range(min(limit - len(self._workers), _REQUESTS_PER_LOOK)):
            self._asked += 1
            actor = self._class.options(memory=self._reserved or None).remote()
            self._workers[self._asked] = _Worker(actor, self._reserved)
            self._arrivals[actor.node.remote()] = self._asked

    def _shrink(self, keep: int, unused: set[int]) -> None:
        """Choose who leaves. Those that the scheduler knows of go in `poll`, between batches."""
        self._leaving = {k for k, one in self._workers.items() if one.reserved < self._reserved}
        if (surplus := len(self._workers) - len(self._leaving) - keep) > 0:
            crowd = Counter(worker.node for worker in self._workers.values())

            def worth(number: int) -> tuple[Any, ...]:
                # Emptying whole nodes lets an autoscaler take them away.
                state, node = self._workers[number].state, self._workers[number].node
                progress = ("queued", "starting", "idle", "busy").index(state)
                return progress, number not in unused, crowd[node], node, -number

            self._leaving.update(sorted(self._workers.keys() - self._leaving, key=worth)[:surplus])
        for number in self._leaving:
            if self._workers[number].state in ("queued", "starting"):
                self.kill(number)
