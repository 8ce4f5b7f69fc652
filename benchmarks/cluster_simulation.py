"""A SIMULATION of runs of narma30-ddn on 10 workers each. Usage: cluster_simulation.py [RUNS=100]

The drivers are real: their scheduler, loops, optimisers, writing of logs and sharing of the cluster
all run, and the time that they take is measured. The workers are not. Each call costs what a call
to a private Ray costs here, and each evaluation what one did in a recorded run, on all the data.
"""

import gc
import heapq
import itertools
import sys
import tempfile
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from measuring import header, row

import numpy as np

import evorc
from evorc.campaigns.driving import Team, Waiting
from evorc.campaigns.processes import driver_count
from evorc.evaluation.jobs import Evaluator, Measure, Outcome, Score
from evorc.executors.launch import launch
from evorc.executors.pool import Event, Outlook, Switch
from evorc.executors.ray_shares import Claim, Sharing
from evorc.executors.rounds import Policy
from evorc.executors.scheduler import Scheduler
from evorc.runs.stored_study import create_run
from evorc.search.driver import width
from evorc.study.seeds import Draw, Purpose

STUDY, WORKERS_PER_RUN, HEAD_CORES = "narma30-ddn", 10, 64
FULL_SIZE = {"search.growth": []}
START_SECONDS = 10  # for a worker to come up


class Echo:
    def __call__(self, job: Any) -> Outcome:
        return Outcome(0.5, {"outputs": [0.5], "costs": {"nodes": 100, "delay": 9}})

    def warm_up(self) -> None:
        pass


def ray_call(job: Score, calls: int = 2000) -> tuple[float, float]:
    """The driver's CPU seconds for a call, and the seconds until it returns."""
    # A time limit makes each job a call of its own.
    with launch(Echo(), {}, Policy(timeout=60), 1, "local", lambda: None, lambda text: None) as ray:
        ray.want(1)
        list(ray.map([job] * 50))
        cpu, wall = time.process_time(), time.perf_counter()
        list(ray.map([job] * calls))
        return (time.process_time() - cpu) / calls, (time.perf_counter() - wall) / calls


class Cluster:
    """The drivers take turns on this machine, for one simulated second each."""

    def __init__(self, cpus: int) -> None:
        self.cpus, self.pools = cpus, list[SimulatedPool]()
        self.early_share = 0.0  # of the workers' time that was busy until the first driver ended
        self.line, self.turn = deque[SimulatedPool](), threading.Condition()

    def wait_for_turn(self, pool: "SimulatedPool") -> None:
        with self.turn:
            self.turn.wait_for(lambda: self.line[0] is pool)
        # A real driver is a process, whose collector sees neither imports nor other drivers' runs.
        gc.freeze()

    def end_turn(self, for_good: bool = False) -> None:
        with self.turn:
            pool = self.line.popleft()
            if for_good and not self.early_share:
                busy = sum(one.busy for one in self.pools)
                self.early_share = busy / self.cpus / (pool.clock() - START_SECONDS)
            self.pools.remove(pool) if for_good else self.line.append(pool)
            self.turn.notify_all()


class SimulatedPool:
    """Its clock runs with the real one while the driver works, and jumps while that waits."""

    def __init__(self, cluster: Cluster, recorded: dict[str, Any], seed: int) -> None:
        self.cluster, self.recorded, self.rng = cluster, recorded, np.random.default_rng(seed)
        self.busy = self.waited = self.ahead = self.next_look = 0.0
        self.order, self.sharing = itertools.count(), Sharing()
        self.events: list[tuple[float, int, Event]] = []
        self.batches: dict[int, int] = {}  # that each worker has, once it is ready
        self.free_at: dict[int, float] = {}
        self.leaving: set[int] = set()
        self.outlook: Outlook | None = None
        self.wanted = self.held = self.limit = 0
        self.paces: dict[int, Any] = {}
        cluster.pools.append(self)
        cluster.line.append(self)

    def clock(self) -> float:
        return time.perf_counter() + self.ahead

    def send(self, worker: int, jobs: list[Any]) -> None:
        began, (switch, *jobs) = time.perf_counter(), jobs
        assert isinstance(switch, Switch)
        self.batches[worker] += 1
        # Each run keeps to the times of one recorded generation, so the runs differ in pace.
        pace = self.paces.setdefault(switch.key, self.rng.choice(self.recorded["scores"]))
        outcomes = [self.outcome(job, pace) for job in jobs]
        seconds = sum(outcome.seconds for outcome in outcomes)
        self.busy += seconds
        self.ahead += self.recorded["call"] - (time.perf_counter() - began)
        seconds += self.recorded["unpacking"] * bool(switch.shipment)
        # The whole round trip is charged to the worker, even if the batch came ahead of time.
        begins = max(self.clock(), self.free_at.get(worker, 0.0))
        self.free_at[worker] = ends = begins + seconds + self.recorded["latency"]
        heapq.heappush(self.events, (ends, next(self.order), Event("done", worker, outcomes)))

    def outcome(self, job: Any, pace: Any) -> Outcome:
        if isinstance(job, Measure):
            known = self.recorded["capacity"]
            return Outcome(values=dict(known.values), seconds=known.seconds)
        if not isinstance(job, Score):  # a baseline, which is really fitted once
            known, key = self.recorded["baselines"], replace(job, draw=None)
            if key not in known:
                known[key] = self.recorded["evaluator"](job)
            return known[key]
        outcome = Echo()(job)
        outcome.score, outcome.seconds = self.rng.random(), float(self.rng.choice(pace))
        return outcome

    def poll(self, seconds: float) -> list[Event]:
        if self.clock() >= self.next_look:
            self.look()
        wait = min(max(self.events[0][0] - self.clock(), 0), seconds) if self.events else seconds
        self.ahead, self.waited = self.ahead + wait, self.waited + wait
        events = []
        now = self.clock()
        while self.events and self.events[0][0] <= now:
            events.append(event := heapq.heappop(self.events)[2])
            self.batches[event.worker] = self.batches.get(event.worker, 1) - 1
        for worker in [one for one in self.leaving if not self.batches[one]]:
            events.append(Event("left", worker))
            self.leaving.remove(worker)
            del self.batches[worker]
            self.held -= 1
        return events

    def look(self) -> None:
        """Let the others catch up, and take free CPUs up to this driver's share."""
        now, cluster = self.clock(), self.cluster
        cluster.end_turn()
        cluster.wait_for_turn(self)
        claims = [
            Claim(one.wanted, cluster.cpus, one.held, 0, *(one.outlook or ()))
            for one in cluster.pools
        ]
        self.limit = self.sharing.limit(claims, cluster.pools.index(self), cluster.cpus)
        surplus = self.held - self.sharing.kept(self.held, self.limit)
        self.leaving = set(list(self.batches)[: max(0, surplus)])
        free = cluster.cpus - sum(claim.held for claim in claims)
        # Ray serves the drivers' queued requests in turn.
        for _ in range(min(self.limit - self.held, -(-free // len(claims)))):
            worker, self.held = next(self.order), self.held + 1
            heapq.heappush(self.events, (now + START_SECONDS, worker, Event("ready", worker)))
        self.ahead, self.next_look = now - time.perf_counter(), self.next_look + 1

    def want(self, workers: int) -> None:
        self.wanted = workers

    def expect(self, outlook: Outlook | None) -> None:
        self.outlook = outlook

    def takes_ahead(self, worker: int) -> bool:
        return worker not in self.leaving

    def awaited(self) -> str:
        return ""


def record(folder: Path) -> dict[str, Any]:
    brief = {"search.generations": 12, "search.finalists": 1, "search.finalist_repeats": 1}
    brief |= FULL_SIZE
    run = evorc.run_study(STUDY, folder / "recorded", overrides=brief, workers=1, progress=False)
    params, evaluator = run.champion, Evaluator(run.study)
    started = time.perf_counter()
    evaluator.warm_up()
    unpacking = time.perf_counter() - started
    call, latency = ray_call(Score(params, Draw(Purpose.SEARCH)))
    return {
        "scores": run.evaluations.seconds.to_numpy().reshape(12, -1),
        "capacity": evaluator(Measure(params, Draw(Purpose.SEARCH), ("memory",))),
        "evaluator": evaluator,
        "baselines": {},
        "unpacking": unpacking,
        "call": call,
        "latency": latency,
    }


def drive(pool: Any, runs: list[Waiting]) -> tuple[float, float, float]:
    """The busy seconds of one driver's workers, its own, and when it ended."""
    pool.cluster.wait_for_turn(pool)
    pool.ahead = -time.perf_counter()
    try:
        scheduler = Scheduler(pool, Policy(), lambda: None, lambda text: None, pool.clock)
        team = Team(runs, None, lambda text: None, runs[0].path.parent / "baselines")
        team.run_on(scheduler, pool.clock)
        return pool.busy, pool.clock() - pool.waited, pool.clock()
    finally:
        pool.cluster.end_turn(for_good=True)


def simulate(recorded: dict[str, Any], runs: int, drivers: int, overrides: dict[str, Any]) -> None:
    cluster = Cluster(runs * WORKERS_PER_RUN)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(drivers) as threads:
        waiting = []
        for k in range(runs):
            study = evorc.load_study(STUDY, FULL_SIZE | overrides | {"seed": k})
            waiting.append(Waiting(create_run(study, Path(folder, str(k))).path, width(study)))
        pools = [SimulatedPool(cluster, recorded, k) for k in range(drivers)]
        shares = [waiting[k::drivers] for k in range(drivers)]
        busy, driving, ended = np.transpose(list(threads.map(drive, pools, shares)))
        assert all(evorc.load_run(one.path).held_out for one in waiting)
    # The campaign lasts as long as its slowest driver.
    whole, work = ended.max(), busy.sum() / cluster.cpus
    shares = work / (whole - START_SECONDS), work / whole, cluster.early_share
    percent = (float(100 * one) for one in (np.mean(driving / ended), *shares))
    row(drivers, study.search.generations, f"{ended.min():.0f} to {whole:.0f}", *percent)


def main(folder: Path, runs: int) -> None:
    recorded, workers = record(folder), runs * WORKERS_PER_RUN
    header("Measured here", "ms")
    row("An evaluation", 1e3 * float(recorded["scores"].mean()))
    paces = 1e3 * recorded["scores"].mean(axis=1)
    row("The same, in the fastest and the slowest run", f"{paces.min():.3g} and {paces.max():.3g}")
    row("The driver's CPU time for a Ray call", 1e3 * recorded["call"])
    row("A Ray call's round trip", 1e3 * recorded["latency"])
    title = f"Drivers for {runs} runs on {workers:,} simulated workers"
    busy = "Workers busy %", "with their start", "until the first driver ends"
    header(title, "Generations", "Drivers end after, s", "Drivers busy %", *busy)
    simulate(recorded, runs, 1, {"search.generations": 10})
    simulate(recorded, runs, driver_count(workers, runs, HEAD_CORES), {})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), int(sys.argv[1]) if len(sys.argv) > 1 else 100)
