import math
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from evorc.analysis.comparison.ranks import outlying
from evorc.analysis.comparison.statistics import difference, holm, interval, ranked


def by_seed(values, first=0):
    return dict(enumerate(values, first))


def assert_same(found, expected):
    assert (found.t, found.df, found.p, found.low, found.high) == pytest.approx(
        (expected.statistic, expected.df, expected.pvalue, *expected.confidence_interval())
    )


def test_shared_seeds_are_paired_by_seed_and_not_by_position(rng):
    a, b = rng.normal(size=(2, 7))
    found = difference(by_seed(a), dict(reversed(by_seed(b[:6]).items())))
    assert (found.test, found.runs, found.mean) == ("paired t", 6, a[:6].mean())
    assert_same(found, stats.ttest_rel(a[:6], b[:6]))


@pytest.mark.parametrize("first", [5, 100])
def test_mostly_other_seeds_get_welchs_test(rng, first):
    a, b = rng.normal(0, 1, 8), rng.normal(1, 3, 11)
    found = difference(by_seed(a), by_seed(b, first))
    assert found.test == "Welch t"
    assert_same(found, stats.ttest_ind(a, b, equal_var=False))


def test_closed_forms():
    # Both deviations are 1, and Hedges' factor for 4 degrees of freedom is 0.8.
    assert difference(by_seed([3, 4, 5]), by_seed([3, 1, 2])).hedges_g == pytest.approx(1.6)
    half = 4.302653 / math.sqrt(3)
    assert interval([1, 2, 3]) == pytest.approx((2 - half, 2 + half))
    assert holm([0.04, math.nan, 0.01, 0.03, 0.005]) == pytest.approx(
        [0.06, math.nan, 0.03, 0.06, 0.02], nan_ok=True
    )
    assert holm([0.7, 0.6]).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("a", "b"), [([1, 1.01], [5, 5.02]), ([0.1 + 0.2, 0.3, 0.3], [0.2] * 3), ([0] * 5, [0] * 5)]
)
def test_no_test_is_made_of_two_runs_or_of_no_spread(a, b):
    found = difference(by_seed(a), by_seed(b))
    assert found.test == "none"
    assert np.isnan([found.p, found.low, found.hedges_g]).all()


@pytest.mark.parametrize("shared", [True, False])
def test_equal_methods_are_told_apart_in_one_report_of_twenty(rng, shared):
    pairs = [(0, 3), (1, 4), (2, 5), (0, 1), (1, 2), (3, 4), (4, 5)]
    p = []
    for _ in range(1000):
        scores = rng.normal(size=(6, 5)) + shared * 3 * rng.normal(size=5)
        groups = [by_seed(row, 0 if shared else 5 * k) for k, row in enumerate(scores)]
        p.append([difference(groups[a], groups[b]).p for a, b in pairs])
    assert 0.035 < np.mean(np.array(p) < 0.05) < 0.06
    assert 0.02 < np.mean([holm(report).min() < 0.05 for report in p]) < 0.065


def ranks_of(values):
    return [sum(other < one for other in values) + (values.count(one) + 1) / 2 for one in values]


def two_sided(seen, possible):
    tails = sum(one <= seen for one in possible), sum(one >= seen for one in possible)
    return min(1, 2 * min(tails) / len(possible))


@pytest.mark.parametrize("levels", [4, 10**6], ids=["ties", "no ties"])
@pytest.mark.parametrize("count", [5, 7, 9])
def test_paired_ranks_match_every_choice_of_signs(rng, count, levels):
    a, b = rng.integers(levels, size=(2, count)) + np.array([[levels // 3], [0]])
    gaps = [gap for gap in (a - b).tolist() if gap]
    ranks = np.array(ranks_of([abs(gap) for gap in gaps]))
    possible = [ranks @ signs for signs in product((-1, 1), repeat=len(gaps))]
    # As tenths, equal gaps differ by rounding.
    found = ranked(by_seed(a * 0.1), by_seed(b * 0.1)).test
    assert found.name == "Wilcoxon signed-rank"
    assert found.p == pytest.approx(two_sided(ranks @ np.sign(gaps), possible))
    assert found.biserial == pytest.approx(ranks @ np.sign(gaps) / max(possible))
    assert found.floor == 2 / 2**count


@pytest.mark.parametrize("levels", [4, 10**6], ids=["ties", "no ties"])
@pytest.mark.parametrize("counts", [(3, 3), (4, 7), (6, 5)])
def test_unpaired_ranks_match_every_division_of_the_runs(rng, counts, levels):
    a, b = rng.integers(levels, size=counts[0]) + levels // 3, rng.integers(levels, size=counts[1])
    ranks = ranks_of([*a, *b])
    possible = list(map(sum, combinations(ranks, len(a))))
    found = ranked(by_seed(a), by_seed(b, 100)).test
    assert found.name == "Mann-Whitney U"
    assert found.p == pytest.approx(two_sided(sum(ranks[: len(a)]), possible))
    assert found.biserial == pytest.approx(np.sign(a[:, None] - b).mean())
    assert found.floor == 2 / len(possible)


def test_outliers_are_found_though_they_hide_each_other():
    usual = [0.10, 0.12, 0.11, 0.13, 0.09]
    for wild in ([], [0.9], [0.9, 0.95], [-3, 40]):
        values = np.array(usual + wild)
        assert values[outlying(values, 3)].tolist() == wild
    assert not outlying(np.array([0.1, 0.1001, 9]), 3).any()


@pytest.mark.parametrize("count", [4, 6, 10, 20])
def test_normal_scores_seldom_have_outliers(rng, count):
    assert np.mean([outlying(one, 3).any() for one in rng.normal(size=(500, count))]) < 0.04
