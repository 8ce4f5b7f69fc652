"""Every way to the ridge solution, against Gram-Schmidt in extended precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evorc import InputError
from evorc.readouts import ridge
from evorc.readouts.ridge import GRID, fit_ridge
from evorc.readouts.tiles import Tiles, gram

ROWS, NODES = 1500, 24


def exact_fit(x, y, penalty):
    """The fitted targets: their projection on the columns of the stacked problem."""
    x, y = x.astype(np.longdouble), y.astype(np.longdouble)
    columns = np.vstack([x - x.mean(0), np.diag(np.sqrt(penalty * len(x)) * x.std(0))]).T
    basis = np.empty((0, columns.shape[1]), np.longdouble)
    for column in columns[np.ptp(x, axis=0) > 0]:
        for _ in range(3):
            column = column - (basis @ column) @ basis
        basis = np.vstack([basis, column / np.sqrt(column @ column)])
    basis = basis[:, : len(x)]
    return (basis.T @ (basis @ (y - y.mean(0))) + y.mean(0)).astype(float)


def collinear(rng, decades):
    """States whose every direction, however weak, carries as much of the targets."""
    hidden = rng.normal(size=(ROWS, NODES))
    mixed = (
        hidden * np.logspace(0, -decades, NODES) @ np.linalg.qr(rng.normal(size=(NODES, NODES)))[0]
    )
    units = 10.0 ** rng.uniform(-6, 6, NODES)
    return (mixed + rng.normal(size=NODES)) * units, hidden @ rng.normal(size=(NODES, 2)) / 5


def unsampled(x):
    tiles = Tiles([(x, np.arange(len(x), dtype=float)[:, None])])
    sampled = next(tiles.sample())[:, tiles.size - 1] + tiles.origin[-1]
    return np.setdiff1d(np.arange(len(x)), np.rint(sampled))


def with_rare_rows(kind, x, y, rng):
    """Changed in rows that the sample does not hold."""
    x, y, rare = x.copy(), y.copy(), rng.choice(unsampled(x), 3, replace=False)
    spread = x.std(0)
    if kind == "new directions":
        x[rare] += spread * rng.normal(size=(3, NODES))
    elif kind == "outliers":
        x[rare] += 1e5 * spread * rng.normal(size=(3, NODES))
    elif kind == "silent states":
        x[:, :3] = 0.5
        x[rare, np.arange(3)] = 1.0
    elif kind == "faint states":
        x[:, :3] *= 1e-10 / spread[:3]
        x[rare, np.arange(3)] = 1.0
    y[rare] += 1
    return x, y


@pytest.fixture
def factorisations(monkeypatch):
    """Gets an entry whenever a fit falls back on QR."""
    calls, by_qr = [], ridge._by_qr
    monkeypatch.setattr(ridge, "_by_qr", lambda *given: calls.append(1) or by_qr(*given))
    return calls


@pytest.mark.parametrize("penalty", [1e-11, 1e-14, 1e-17, 1e-20])
@pytest.mark.parametrize("decades", [3, 7, 12])
def test_collinear_states_are_fitted_exactly_without_qr(rng, factorisations, penalty, decades):
    x, y = collinear(rng, decades)
    assert_allclose(fit_ridge([(x, y)], penalty).predict(x), exact_fit(x, y, penalty), atol=2e-5)
    assert not factorisations


@pytest.mark.parametrize("penalty", [1e-14, 1e-19])
@pytest.mark.parametrize("kind", ["new directions", "outliers", "silent states", "faint states"])
def test_rows_that_the_sample_misses_cost_no_accuracy(rng, kind, penalty):
    x, y = with_rare_rows(kind, *collinear(rng, 10), rng)
    assert_allclose(fit_ridge([(x, y)], penalty).predict(x), exact_fit(x, y, penalty), atol=1e-4)


def test_a_later_block_unlike_the_first_falls_back_on_qr(rng, factorisations):
    x, y = collinear(rng, 10)
    x[1000:] += x.std(0) * np.outer(rng.normal(size=500), rng.normal(size=NODES))
    fitted = fit_ridge([(x[:1000], y[:1000]), (x[1000:], y[1000:])], 1e-18)
    assert_allclose(fitted.predict(x), exact_fit(x, y, 1e-18), atol=2e-5)
    assert factorisations


def test_each_state_keeps_its_own_penalty_through_deflation(rng, factorisations):
    x, y = collinear(rng, 12)
    x[:, 5] = 3.0
    each = rng.choice([1e-16, 1e-16, 1e-16, 1e-5, 10.0], NODES)
    assert_allclose(fit_ridge([(x, y)], 0.0, each).predict(x), exact_fit(x, y, each), atol=2e-5)
    assert not factorisations


def test_the_grid_chooses_alike_by_deflation_and_by_qr(rng, monkeypatch, factorisations):
    x, y = collinear(rng, 6)
    y += rng.normal(size=y.shape)
    deflated = fit_ridge([(x, y)], GRID)
    assert not factorisations
    monkeypatch.setattr(ridge, "_by_gram", lambda *_: None)
    assert_allclose(deflated.predict(x), fit_ridge([(x, y)], GRID).predict(x), atol=1e-5)


@pytest.mark.parametrize("rows", [1, 2, 10, 150])
def test_few_rows_in_small_and_empty_blocks_that_share_their_memory(rng, rows):
    x, y = (whole[:rows] for whole in collinear(rng, 8))

    class Reused:
        def __iter__(self):
            room = np.empty((7, NODES))
            for first in range(-7, rows, 7):
                own = slice(max(first, 0), first + 7)
                room[: len(x[own])] = x[own]
                yield room[: len(x[own])], y[own]

    assert_allclose(fit_ridge(Reused(), 1e-15).predict(x), exact_fit(x, y, 1e-15), atol=2e-5)


def test_no_rows_are_refused():
    with pytest.raises(InputError, match="no rows"):
        fit_ridge([(np.empty((0, 3)), np.empty((0, 1)))], 1e-3)


@pytest.mark.parametrize("decades", [2, 6, 12])
def test_one_decomposition_serves_every_penalty(rng, decades):
    x, y = collinear(rng, decades)
    path = ridge.RidgePath([(x, y)])
    for penalty in (1e-16, 1e-8, 1.0):
        assert_allclose(path.best_of(penalty).predict(x), exact_fit(x, y, penalty), atol=2e-5)


@pytest.mark.parametrize("decades", [0, 6])
def test_constant_states_do_not_sway_the_choice_of_a_penalty(rng, decades):
    x, y = (whole[:60] for whole in collinear(rng, decades))
    y, wider = y + rng.normal(0, 0.1, y.shape), np.c_[np.ones((60, 20)), x, np.zeros((60, 20))]
    found, expected = (fit_ridge([(one, y)], GRID).predict(one) for one in (wider, x))
    assert_allclose(found, expected, atol=1e-6)


def test_states_that_only_rare_rows_tell_apart_need_no_qr(rng, factorisations):
    x, y = collinear(rng, 1)
    x[:, 1] = x[:, 0]
    x[unsampled(x)[:3], 1] *= 2
    assert_allclose(fit_ridge([(x, y)], 0).predict(x), exact_fit(x, y, 0), atol=1e-8)
    assert not factorisations


@pytest.mark.parametrize("nodes", [1, 6, 7, 14, 61, 130, 398, 399])
def test_the_gram_matrix_is_that_of_the_rows_at_any_width(rng, nodes):
    x, y = rng.normal(size=(1001, nodes)), rng.normal(size=(1001, 1))
    tiles = Tiles([(x, y)])
    rows = np.c_[np.ones(len(x)), np.c_[x, y] - tiles.origin]
    assert_allclose(gram(tiles, tiles.size, tiles.size), np.triu(rows.T @ rows), atol=1e-10)


@pytest.mark.parametrize("nodes", [1, 6, 7, 8, 15, 16, 23, 24, 50])
def test_many_targets_are_summed_with_the_states_and_themselves(rng, nodes):
    x, y = rng.normal(size=(200, nodes)), rng.normal(size=(200, 45))
    tiles = Tiles([(x, y)])
    rows = np.c_[np.ones(len(x)), np.c_[x, y] - tiles.origin]
    found, exact = gram(tiles, tiles.size, 1 + nodes), np.triu(rows.T @ rows)
    assert_allclose(found[: 1 + nodes], exact[: 1 + nodes], atol=1e-10)
    assert_allclose(found.diagonal(), exact.diagonal())


@pytest.mark.parametrize("free", [2, 8, 20])
def test_some_states_may_go_without_a_penalty(rng, factorisations, free):
    x, y = collinear(rng, 9)
    each = np.where(np.arange(NODES) < free, 0.0, 1e-17)
    assert_allclose(fit_ridge([(x, y)], 0.0, each).predict(x), exact_fit(x, y, each), atol=2e-5)
    assert free > 2 or not factorisations
