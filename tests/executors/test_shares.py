"""Drivers on a cluster that only pretends, and gives free CPUs to any request."""

import numpy as np
import pytest

from evorc.executors.ray_shares import Claim, Sharing, divide


class Cluster:
    def __init__(self, cpus, seed=0, foreign=0):
        self.cpus, self.foreign, self.rng = cpus, foreign, np.random.default_rng(seed)
        self.claims, self.limits, self.judges, self.given_back = {}, {}, {}, 0

    def join(self, name, wanted, fitting=10**6):
        self.claims[name], self.judges[name] = Claim(wanted, fitting, 0, 0), Sharing()
        self.limits[name] = 0

    def settle(self, looks=60):
        for name in [name for _ in range(looks) for name in self.rng.permutation([*self.claims])]:
            claims, own = list(self.claims.values()), list(self.claims).index(name)
            self.limits[name] = self.judges[name].limit(claims, own, self.cpus)
            held = claims[own].held
            surplus = max(0, held - self.judges[name].kept(held, self.limits[name]))
            self.given_back += surplus
            self._add(name, -surplus)
            for _ in range(self.cpus - self.foreign - sum(one.held for one in claims) + surplus):
                asking = [
                    key
                    for key, one in self.claims.items()
                    if one.held < min(self.limits[key], one.fitting)
                ]
                if asking:
                    self._add(self.rng.choice(asking), 1)
        return [claim.held for claim in self.claims.values()]

    def _add(self, name, workers):
        self.claims[name] = self.claims[name]._replace(held=self.claims[name].held + workers)


def test_shares_are_proportional_after_one_for_each():
    assert divide(40, [300, 100], [300, 100]) == [30, 10]
    assert divide(3, [1000, 1, 1], [1000, 1, 1]) == [1, 1, 1]
    assert divide(2, [5, 5, 500], [5, 5, 500]) == [1, 1, 0]
    assert divide(40, [300, 100, 9], [4, 100, 0]) == [4, 36, 0]


@pytest.mark.parametrize("seed", range(5))
def test_latecomers_get_their_shares_and_then_nothing_moves(seed):
    cluster = Cluster(12, seed)
    cluster.join("a", 300)
    assert cluster.settle() == [12]
    cluster.join("b", 200)
    cluster.join("c", 100)
    assert cluster.settle() == [6, 4, 2]
    moved = cluster.given_back
    assert cluster.settle() == [6, 4, 2]
    assert cluster.given_back == moved < 12
    del cluster.claims["a"]
    assert cluster.settle() == [8, 4]


def test_demand_exceeds_the_cluster_but_not_the_work():
    cluster = Cluster(0)
    cluster.join("a", 126, fitting=0)
    cluster.settle(1)
    assert cluster.limits == {"a": 126}
    cluster.join("b", 10**6, fitting=0)
    cluster.settle(1)
    assert sum(cluster.limits.values()) == 256


def test_cpus_that_other_jobs_hold_are_not_counted():
    cluster = Cluster(20, foreign=12)
    cluster.join("a", 100)
    cluster.settle()
    cluster.join("b", 100)
    assert cluster.settle() == [4, 4]


def test_nothing_is_given_up_for_a_driver_that_fits_nowhere():
    cluster = Cluster(8)
    cluster.join("a", 100)
    cluster.join("b", 100, fitting=0)
    assert (cluster.settle(), cluster.given_back) == ([8, 0], 0)


def with_work_left(seconds, campaigns):
    """Drivers that began with equal shares of 60 CPUs, and then tell what they have left."""
    cluster = Cluster(60)
    for name in range(len(seconds)):
        cluster.join(name, 100)
    cluster.settle(10)
    for name, (work, campaign) in enumerate(zip(seconds, campaigns, strict=True)):
        cluster.claims[name] = Claim(100, 10**6, 60 // len(seconds), 0, campaign, work)
    cluster.given_back = 0
    return cluster


@pytest.mark.parametrize("seed", range(5))
def test_a_campaigns_drivers_come_to_end_together_and_then_nothing_moves(seed):
    work = np.random.default_rng(seed).uniform(1400, 2100, 3)
    cluster = with_work_left(work, "aaa")
    held = cluster.settle()
    best = min(max(work / (a, b, 60 - a - b)) for a in range(1, 59) for b in range(1, 60 - a))
    assert sum(held) == 60
    assert max(work / held) <= 1.02 * best
    assert cluster.given_back == sum(max(0, 20 - one) for one in held)


def test_far_from_its_end_a_campaign_bears_a_tenth_and_keeps_asking_for_more_nodes():
    cluster = with_work_left([33000, 30000, 27000], "aaa")
    assert (cluster.settle(), cluster.given_back) == ([20, 20, 20], 0)
    assert sum(cluster.limits.values()) == 300


def test_older_news_of_another_driver_is_brought_up_to_date():
    def limit(age):
        claims = [Claim(100, 100, 20, 0, "a", 400, 50), Claim(100, 100, 20, 0, "a", 460, 50 - age)]
        return Sharing().limit(claims, 0, 40)

    assert limit(0) == 19
    assert limit(3) > 20  # so it may ask for more, since nobody is short
    assert limit(10**6) == limit(3)


def test_no_driver_asks_beyond_its_share_while_another_is_short():
    assert Sharing().limit([Claim(100, 100, 0, 0)] * 2, 0, 40) == 20


def test_a_campaigns_slower_driver_gets_more_workers_but_none_of_anothers():
    cluster = with_work_left([3000, 1000, 10], "aab")
    assert cluster.settle() == [30, 10, 20]
    assert cluster.given_back == 10


@pytest.mark.parametrize("seconds", [[3000, 2950, 2900], [190, 50, 10], [3000, 0, 0]])
def test_no_worker_moves_for_a_small_gain_near_the_end_or_on_a_guess(seconds):
    cluster = with_work_left(seconds, "aaa")
    assert (cluster.settle(), cluster.given_back) == ([20, 20, 20], 0)
