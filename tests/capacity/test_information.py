import itertools
import math

import numpy as np
import pytest
from numpy.polynomial.legendre import Legendre
from numpy.testing import assert_allclose
from scipy.signal import lfilter, max_len_seq

import evorc
from evorc.capacity import terms
from evorc.capacity.basis import Basis, Polynomials
from evorc.capacity.response import of_arrays
from evorc.tasks import DelayedXor, Equalization, MackeyGlass, Narma

INPUTS = {
    "uniform": lambda rng, steps: rng.uniform(2, 5, steps),
    "normal": lambda rng, steps: rng.normal(size=steps),
    "bits": lambda rng, steps: 1.0 * (rng.random(steps) < 0.5),
    "rare bits": lambda rng, steps: 1.0 * (rng.random(steps) < 0.05),
}


def past(u, *lags):
    return np.column_stack([np.roll(u, lag) for lag in lags])


def legendre(degree, u):
    return math.sqrt(2 * degree + 1) * Legendre.basis(degree)(u)


@pytest.mark.parametrize("powers", [1, 2, 4])
def test_every_term_is_listed_once(powers):
    max_lags = (6, 0, 4, 3)
    expected = [
        term
        for degree, longest in enumerate(max_lags, start=1)
        for term in itertools.combinations_with_replacement(range(longest + 1), degree)
        if max(map(term.count, term)) <= powers
    ]
    assert terms.as_terms(terms.all_terms(max_lags, powers)) == expected
    budget = sum(len(term) == 3 for term in expected)
    assert terms.reach(3, None, powers, 50, budget)[2] == 4


@pytest.mark.parametrize("max_lags", [(0,), (9, 4, 6), (40, 3)])
def test_sums_and_fits_are_those_of_the_terms_written_out(rng, max_lags):
    u, signals = rng.random((3, 500)), rng.normal(size=(3, 500, 2))
    response = of_arrays(u, signals, "states").rows(rng.random(1500) < 0.7)
    polynomials, rows = Polynomials(u.ravel(), 3), terms.all_terms(max_lags, 3)
    basis, table = Basis(response, polynomials, max(max_lags)), polynomials(u.ravel())
    places, values = basis.response.places, basis.response.values
    written = [
        np.prod([table[term.count(lag), places - lag] for lag in set(term)], axis=0)
        for term in terms.as_terms(rows)
    ]
    expected = written @ values
    fits = basis.rough_fits(rows, basis.spread(values))
    assert_allclose(np.sqrt(fits), np.linalg.norm(expected, axis=1), atol=1e-3)
    covariance = basis.covariance(rows, basis.covariance(rows[: len(rows) // 2]))
    assert_allclose(covariance, np.cov(written, bias=True) * len(places), atol=1e-9)
    assert_allclose(basis.sums(rows, basis.spread(values[:, 0])), expected[:, 0], atol=1e-10)
    assert_allclose(basis.rough_sums(rows, basis.spread(values[:, 0])), expected[:, 0], atol=1e-3)
    for some in (rng.integers(len(rows), size=count) for count in (0, 9, len(rows))):
        sums = basis.sums(rows[some], basis.spread(values[:, 1]))
        assert_allclose(sums, expected[some, 1], atol=1e-10)


def test_polynomials_are_legendre_for_uniform_input_and_end_with_the_levels():
    u = np.linspace(-1, 1, 20001)
    assert_allclose(Polynomials(u, 6)(u), [legendre(k, u) for k in range(7)], atol=0.01)
    assert Polynomials(np.tile([0.0, 1, 7], 50), 6).powers == 2


@pytest.mark.parametrize("kind", INPUTS)
def test_a_delay_line_and_a_product_have_exactly_their_terms(rng, kind):
    u = INPUTS[kind](rng, 3000)
    product = past(u - u.mean(), 3, 9).prod(axis=1)
    states = np.column_stack([past(u, 0, 1, 7), product, rng.normal(size=(3000, 4))])
    found = evorc.information_capacity(u, states @ rng.normal(size=(8, 8)), 4, [20, 12, 9, 5])
    assert found.capacities == pytest.approx(dict.fromkeys([(0,), (1,), (7,), (3, 9)], 1), abs=0.01)
    assert found.by_degree == pytest.approx([3, 1, 0, 0], abs=0.01)
    row = found.terms.set_index("term").loc["u[t-3] u[t-9]"]
    assert (row.degree, row.lag, row.window) == (2, 3, 6)


def test_high_degrees_and_partial_capacities_match_closed_forms(rng):
    u = rng.uniform(-1, 1, 20_000)
    seventh = legendre(4, u) * legendre(3, np.roll(u, 2))
    noisy = legendre(1, np.roll(u, 4)) + rng.normal(size=len(u))
    # u³ = (3 P1 + 2 P3) / 5, with powers in the ratio 21 : 4.
    found = evorc.information_capacity(u, np.c_[seventh, noisy, np.roll(u, 1) ** 3], 7, 4)
    expected = {(0, 0, 0, 0, 2, 2, 2): 1, (4,): 0.5, (1,): 0.84, (1, 1, 1): 0.16}
    assert found.capacities == pytest.approx(expected, abs=0.02)
    leaky = evorc.information_capacity(u, lfilter([1], [1, -0.8], u), 1, 12).capacities
    assert_allclose([leaky[lag,] for lag in range(10)], 0.36 * 0.64 ** np.arange(10), atol=0.015)


@pytest.mark.parametrize("seed", range(16))
def test_the_total_never_exceeds_the_rank(seed):
    rng = np.random.default_rng(seed)
    steps, nodes = rng.choice([130, 400, 2000]), rng.integers(1, 9)
    u = list(INPUTS.values())[seed % 4](rng, steps)
    states = np.tanh(past(u - u.mean(), *range(4)) @ rng.normal(size=(4, nodes)) * rng.random())
    states += rng.choice([0, 1e-9, 0.1]) * rng.normal(size=states.shape)
    collinear = np.column_stack([states, states @ rng.normal(size=(nodes, 5)), np.ones(steps)])
    found = evorc.information_capacity(u, collinear, 5, 4)
    assert 0 < found.total <= found.rank <= nodes


@pytest.mark.parametrize("kind", INPUTS)
def test_chance_gives_nothing(rng, kind):
    u = INPUTS[kind](rng, 1500)
    unrelated = lfilter([1], [1, -0.9], rng.standard_t(3, (1500, 20)), axis=0)
    assert evorc.information_capacity(u, unrelated, 3, 12).terms.empty
    # Its size follows the input, but no term tells its sign.
    expansion = evorc.task_expansion(u, rng.normal(size=1500) * (u - u.mean()) ** 2, 3, 12)
    assert not expansion.shares
    assert expansion.rest == pytest.approx(1)


def test_dependent_input_is_refused(rng):
    u = rng.uniform(-1, 1, 4000)
    logistic = [0.3]
    for _ in u[1:]:
        logistic.append(4 * logistic[-1] * (1 - logistic[-1]))
    dependent = {
        r"u\[t\] correlates with u\[t-1\]": u[:2000].repeat(2),
        r"with P2\(u\[t-1\]\)": np.array(logistic),
        r"with u\[t-\d+\] u\[t-\d+\]": max_len_seq(15, length=4000)[0],
        "repeats itself after 3,000": np.r_[u[:3000], u[:1500]],
        "constant": 0 * u,
        "correlates": MackeyGlass().sequence(4000, rng)[0],
        r"u\[t-3\]": Equalization().sequence(10_000, rng)[0],
    }
    for evidence, inputs in dependent.items():
        for measure in (evorc.information_capacity, evorc.task_expansion):
            with pytest.raises(evorc.InputError, match=f"not independent.*{evidence}"):
                measure(inputs, rng.random(len(inputs)))


def test_unusable_arguments_are_refused(rng):
    u, states = rng.random(300), rng.random((300, 2))
    for message, arguments in {
        "degree must be": (u, states, 0),
        "one for each of the 3": (u, states, 3, [5, 5]),
        "Leave max_lag out": (u, states, 9, 100),
        "lower max_lag": (u, states, 1, 280),
        "washout must be": (u, states, 1, 5, 300),
        "too few to measure 90 nodes": (u, rng.random((300, 90))),
        "column axis": (u, states[1:]),
    }.items():
        with pytest.raises(evorc.InputError, match=message):
            evorc.information_capacity(*arguments)


def test_the_delayed_xor_is_one_term(rng):
    task = DelayedXor(delay=5, lag=2)
    u, y = task.sequence(1000, rng)
    assert all(y[t] == (u[t - 2] != u[t - 7]) for t in range(7, 1000))
    assert evorc.task_expansion(u, y, 4, 10).shares == pytest.approx({(2, 7): 1})
    with pytest.raises(evorc.InputError, match=r"Set task\.washout = 300"):
        evorc.load_study({"reservoir": {"kind": "esn"}, "task": {"kind": task.kind, "delay": 300}})


def test_narma_is_nearly_all_of_degree_1_and_2(rng):
    batch = Narma().batch(8000, rng)
    found = evorc.task_expansion(batch.inputs, batch.targets, 2, 40, washout=400)
    assert 0.98 < sum(found.by_degree) < 0.997
    assert found.total == pytest.approx(1)
    assert found.terms.query("degree == 2").term.iloc[0] == "u[t] u[t-9]"


def test_the_budget_names_what_a_prediction_lacks(rng):
    u = rng.uniform(-1, 1, (2, 5000))
    a, b, c = (legendre(1, np.roll(u, lag, axis=1)) for lag in (0, 3, 8))
    target = 3 * a + 2 * b * c + legendre(2, u) + rng.normal(size=u.shape)
    prediction = 3 * a + b * c + 0.5
    budget = evorc.error_budget(u, target, prediction, 3, 10)
    assert budget.shares == pytest.approx({(3, 8): 1 / 15, (0, 0): 1 / 15}, rel=0.1)
    assert (budget.offset, budget.rest) == pytest.approx((0.25 / 15, 1 / 15), rel=0.15)
    nmse = np.mean((target - prediction)[:, 10:] ** 2) / target[:, 10:].var()
    assert budget.total == pytest.approx(nmse)


def test_terms_that_are_too_weak_alone_count_together(rng):
    u = rng.uniform(-1, 1, 4000)
    lagged = past(legendre(1, u), *range(40))
    diffuse = ((lagged @ np.triu(rng.choice([-1, 1], (40, 40)), 1)) * lagged).sum(axis=1)
    found = evorc.task_expansion(u, diffuse / math.sqrt(780) + rng.normal(size=4000), 2, 39)
    assert sum(found.shares.values()) < 0.05
    assert found.by_degree == pytest.approx([0, 0.5], abs=0.08)


def test_the_predicted_error_counts_combinations_and_not_terms(rng):
    u, other = rng.uniform(0, 1, (2, 5000))
    task = evorc.task_expansion(u, past(u, 0, 4).sum(axis=1), 2, 6)
    # Each of these states has a capacity of 0.5 for both terms.
    assert task.predicted_nmse(other, past(other, 0, 4) @ [1, 1]) == pytest.approx(0, abs=1e-6)
    assert task.predicted_nmse(other, past(other, 0, 4) @ [1, -1]) == pytest.approx(1, abs=0.01)
    assert task.predicted_nmse(other, other) == pytest.approx(0.5, abs=0.03)
    with pytest.raises(evorc.InputError, match="input like the task's"):
        task.predicted_nmse(2 * other - 1, other)
