"""Pools on a real Ray. Several in one process stand for several drivers."""

from contextlib import closing

import pytest
from ray_cluster import Cluster
from support import faulty, log_of, run, start, wait_for

from evorc.errors import Stopped
from evorc.executors.pool import Shipment
from evorc.executors.rounds import Cargo, Policy
from evorc.executors.scheduler import Scheduler

pytestmark = pytest.mark.isolated
GIB = 1 << 30


class Driver:
    def __init__(self, wanted, most=None, memory=0):
        from evorc.executors.ray_pool import RayPool

        class Square:  # here, so that it travels by value
            def __call__(self, job):
                return job**2

            def warm_up(self):
                pass

        self.said = []
        self.pool = RayPool(Shipment.of(Square(), {}), most, memory, self.said.append)
        self.scheduler = Scheduler(self.pool, Policy(), lambda: None, self.said.append)
        self.scheduler.want(wanted)


def settle(drivers, counts):
    """Keep them at work until they have these numbers of workers."""

    def reached():
        for driver in drivers:
            driver.scheduler.advance()
            if driver.scheduler.workers > 1:
                assert list(driver.scheduler.map(range(9))) == [k**2 for k in range(9)]
        return [driver.scheduler.workers for driver in drivers] == counts

    wait_for(reached)


def assert_two_runs_get_their_own_results(scheduler):
    """Their batches are sent ahead, so a worker has two at once."""

    class Sum:
        def __call__(self, job):
            return sum(job)

        def warm_up(self):
            pass

    cargos, ahead = [Cargo(Sum(), Shipment.of(Sum(), {}), Policy()) for _ in range(2)], False
    for turn in range(5):
        rounds = [scheduler.submit([(k, turn, one.key) for k in range(40)], one) for one in cargos]
        while not all(one.done for one in rounds):
            scheduler.advance()
            ahead = ahead or bool(scheduler._next)
        for one in rounds:
            assert one.results == dict(enumerate(map(sum, one.jobs)))
    assert ahead


def test_drivers_share_a_cluster_and_take_up_what_is_freed():
    with closing(Cluster()) as cluster, cluster.join():
        first = Driver(20)
        first.scheduler.advance()
        assert "the cluster has none" in first.pool.awaited()
        cluster.add_node(3)
        settle([first], [3])
        second = Driver(10)
        settle([first, second], [2, 1])
        first.scheduler.want(1)
        settle([first, second], [1, 2])
        assert_two_runs_get_their_own_results(second.scheduler)
        assert second.said[0] == "Ray has 2 nodes with 3 CPUs."
        assert not [line for line in first.said + second.said if "lost" in line]


@pytest.mark.cluster
def test_a_driver_in_line_says_why_and_follows_one_that_was_killed(monkeypatch):
    with closing(Cluster()) as cluster, cluster.join():
        cluster.add_node(1)
        first = Driver(5)
        settle([first], [1])
        second = Driver(5)

        def explained():
            settle([first, second], [1, 0])
            return "1 other evorc driver holds 1 of the cluster's 1" in second.said[-1]

        wait_for(explained)
        with monkeypatch.context() as patch, pytest.raises(Stopped, match="other evorc driver"):
            patch.setattr(second.scheduler, "_clock", lambda: float("inf"))
            second.scheduler.advance()
        # As after `kill -9`: its actors go, and its claim stays.
        monkeypatch.setattr(first.pool._board, "leave", lambda: None)
        first.pool.close()
        settle([second], [1])
        wait_for(lambda: second.scheduler.advance() or not second.pool._others)


@pytest.mark.cluster
def test_a_node_gets_no_more_workers_than_its_memory_holds():
    import ray

    with closing(Cluster()) as cluster, cluster.join():
        huge = Driver(1, memory=9 * GIB)
        fitting = Driver(4, memory=2 * GIB)
        settle([huge, fitting], [0, 0])  # they ask before any node is known
        cluster.add_node(4, memory=5 * GIB)
        settle([huge, fitting], [0, 2])
        report = "Ray has 2 nodes with 4 CPUs, and memory for 2 workers of 2.0 GiB."
        wait_for(lambda: settle([huge, fitting], [0, 2]) or report in fitting.said)
        assert ray.available_resources()["CPU"] == 2
        assert "9.0 GiB for a worker: the largest offers 5.0 GiB" in huge.pool.awaited()


@pytest.mark.cluster
def test_the_autoscaler_adds_what_is_wanted_and_takes_back_what_is_idle(monkeypatch):
    from evorc.executors import ray_pool
    from evorc.executors.ray_census import live_nodes

    with closing(Cluster(autoscaled=4)) as cluster, cluster.join():
        driver = Driver(100, most=2)
        settle([driver], [2])
        assert len(live_nodes()) == 1 + 2
        with monkeypatch.context() as patch:
            patch.setattr(ray_pool, "_IDLE_SECONDS", 2)
            wait_for(lambda: driver.scheduler.advance() or len(live_nodes()) == 1 + 1)
        assert driver.scheduler.workers == 1
        assert list(driver.scheduler.map([2, 3])) == [4, 9]
        settle([driver], [2])
        driver.pool.close()
        wait_for(lambda: len(live_nodes()) == 1)


@pytest.mark.cluster
def test_two_studies_finish_on_a_cluster_that_begins_without_cpus(tmp_path):
    study, outs = faulty(tmp_path, pause=0.1), [tmp_path / "a", tmp_path / "b"]
    with closing(Cluster(autoscaled=2)) as cluster:
        options = ("--ray", cluster.address)
        drivers = [start("run", study, "--out", out, *options, env=cluster.env) for out in outs]
        try:
            errors = [driver.communicate(timeout=400)[1] for driver in drivers]
        finally:
            for driver in drivers:
                driver.kill()
    assert [driver.returncode for driver in drivers] == [0, 0], errors
    assert "Ray has 1 node with 0 CPUs." in "".join(errors)
    expected = log_of(run(faulty(tmp_path), tmp_path / "local").path)
    assert [log_of(out) for out in outs] == [expected, expected]
