"""The scheduler over a pool that only pretends, so that large clusters can be tried."""

import numpy as np
import pytest

from evorc.executors.pool import Event, Runner, Shipment
from evorc.executors.rounds import Cargo, Lost, Policy
from evorc.executors.scheduler import Scheduler


class Pool:
    """Workers square their jobs and answer in a random order. The dead answer only when asked."""

    def __init__(self, workers, seed=0):
        self.events = [Event("ready", worker) for worker in range(workers)]
        self.dead, self.batches, self.rng = set(), [], np.random.default_rng(seed)

    def awaited(self):
        return ""

    def takes_ahead(self, worker):
        return False

    def send(self, worker, jobs):
        self.batches.append((worker, list(jobs)))
        if worker in self.dead or "poison" in jobs:
            self.events.append(Event("died", worker, "gone"))
            self.events += [Event("ready", object())] * (worker not in self.dead)
        else:
            self.events.append(Event("done", worker, [job**2 for job in jobs]))

    def poll(self, seconds):
        if all(event.kind == "ready" for event in self.events):
            events, self.events = self.events, []
            return events
        return [self.events.pop(self.rng.integers(len(self.events)))]


def scheduler(pool):
    return Scheduler(pool, Policy(retries=2), lambda: None, lambda text: None)


def test_125_jobs_reach_125_workers_and_short_ones_are_batched():
    wide, narrow = Pool(125), Pool(2)
    for pool in (wide, narrow):
        assert list(scheduler(pool).map(range(125))) == [job**2 for job in range(125)]
    assert len({worker for worker, _ in wide.batches}) == 125
    assert len(narrow.batches) < 60


@pytest.mark.parametrize("seed", range(20))
def test_a_dead_node_full_of_idle_workers_uses_up_no_retries(seed):
    pool = Pool(100, seed)
    running = scheduler(pool)
    list(running.map([1]))
    pool.dead = set(range(36, 100))
    for _ in range(3):
        assert list(running.map(range(5))) == [0, 1, 4, 9, 16]


@pytest.mark.parametrize("seed", range(20))
def test_only_the_job_that_kills_workers_is_given_up(seed):
    jobs = [*range(40), "poison", *range(40)]
    results = list(scheduler(Pool(3, seed)).map(jobs))
    assert results == [Lost("gone") if job == "poison" else job**2 for job in jobs]


class RunningPool(Pool):
    """Its workers are real runners, in this process."""

    def __init__(self, workers, seed):
        super().__init__(workers, seed)
        self.runners = [Runner(Shipment.of(Power(0), {})) for _ in range(workers)]

    def send(self, worker, jobs):
        self.batches.append((worker, list(jobs)))
        self.events.append(Event("done", worker, self.runners[worker].run(jobs)))


class Power:
    def __init__(self, exponent):
        self.exponent = exponent

    def __call__(self, job):
        return job**self.exponent

    def warm_up(self):
        pass


@pytest.mark.parametrize("seed", range(5))
def test_rounds_of_several_works_share_the_workers_and_each_is_shipped_once(seed):
    pool = RunningPool(4, seed)
    running = scheduler(pool)
    for exponents in ((1, 2, 3), (4,)):
        cargos = [Cargo(Power(k), Shipment.of(Power(k), {}), Policy()) for k in exponents]
        rounds = [running.submit(range(30), cargo) for cargo in cargos * 2]
        while not all(one.done for one in rounds):
            running.advance()
        for one in rounds:
            assert one.results == {k: k**one.cargo.work.exponent for k in range(30)}
            running.forget(one.cargo)
    shipped = [(worker, jobs[0].key) for worker, jobs in pool.batches if jobs[0].shipment]
    assert len(shipped) == len(set(shipped))
    assert [len(runner._others) for runner in pool.runners] == [1] * 4


class TimedPool(Pool):
    """Every job takes `seconds` on its clock."""

    def __init__(self, workers, seconds):
        super().__init__(workers)
        self.seconds, self.now, self.ends = seconds, 0.0, {}

    def send(self, worker, jobs):
        self.batches.append(jobs[1:])
        self.ends[worker] = self.now + self.seconds * len(jobs[1:]), jobs[1:]

    def poll(self, seconds):
        if self.events:
            return super().poll(seconds)
        worker = min(self.ends, key=self.ends.get)
        self.now, jobs = self.ends.pop(worker)
        return [Event("done", worker, jobs)]


@pytest.mark.parametrize(
    ("workers", "seconds", "calls"), [(18, 0.012, 18), (20, 0.012, 20), (20, 0.002, 9), (20, 1, 41)]
)
def test_beside_another_run_a_round_takes_one_call_for_each_worker(workers, seconds, calls):
    """Fewer if the driver could not keep up, and more if the jobs are long."""
    pool = TimedPool(workers, seconds)
    running = Scheduler(pool, Policy(), lambda: None, lambda text: None, lambda: pool.now)
    cargos = [Cargo(Power(1), Shipment(b"", {}), Policy()) for _ in range(2)]
    for _ in range(8):  # by the last turn it knows how long the jobs take
        pool.batches.clear()
        rounds = [running.submit([k] * 41, cargo) for k, cargo in enumerate(cargos)]
        while not all(one.done for one in rounds):
            running.advance()
    assert sum(batch[0] == 0 for batch in pool.batches) == pytest.approx(calls, abs=1)


class QueueingPool(Pool):
    """Each worker does its batches in order, when it is polled. A job of 13 kills it."""

    def __init__(self, workers, seed):
        super().__init__(workers, seed)
        self.queues, self.deepest = {worker: [] for worker in range(workers)}, 0

    def takes_ahead(self, worker):
        return True

    def send(self, worker, jobs):
        self.queues[worker].append(jobs[1:])
        self.deepest = max(self.deepest, len(self.queues[worker]))

    def poll(self, seconds):
        if self.events:
            return super().poll(seconds)
        worker = self.rng.choice([worker for worker, queue in self.queues.items() if queue])
        jobs = self.queues[worker].pop(0)
        if 13 not in jobs:
            return [Event("done", worker, [job**2 for job in jobs])]
        self.queues[new := max(self.queues) + 1] = []
        del self.queues[worker]
        return [Event("died", worker, "gone"), Event("ready", new)]


def finish(pool, policies, jobs):
    running = scheduler(pool)
    cargos = [Cargo(Power(2), Shipment(b"", {}), policy) for policy in policies]
    for own in jobs:
        rounds = [running.submit(own, cargo) for cargo in cargos]
        while not all(one.done for one in rounds):
            running.advance()
    return [[one.results[k] for k in range(len(own))] for one in rounds]


@pytest.mark.parametrize("seed", range(20))
def test_a_batch_sent_ahead_is_not_blamed_for_the_death_of_its_worker(seed):
    pool = QueueingPool(4, seed)
    results = finish(pool, [Policy(retries=0)] * 2, [range(13)] * 3 + [range(20)])
    assert pool.deepest == 2
    assert results == [[Lost("gone") if k == 13 else k**2 for k in range(20)]] * 2


@pytest.mark.parametrize("policies", [[Policy()], [Policy(timeout=60)] * 2])
def test_nothing_is_sent_ahead_for_a_lone_run_or_under_a_time_limit(policies):
    pool = QueueingPool(4, 0)
    finish(pool, policies, [range(13)] * 4)
    assert pool.deepest == 1


def test_one_worker_is_enough():
    assert list(scheduler(Pool(1)).map(range(9))) == [job**2 for job in range(9)]
