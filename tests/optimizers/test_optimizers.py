import numpy as np
import pytest
from numpy.testing import assert_array_equal

from evorc.optimizers import OPTIMIZERS
from evorc.optimizers.base import Search
from evorc.spaces.space import Space

SPACE = Space.from_tables(
    {
        "x": {"shape": [2], "range": [-1.0, 1.0], "start": [0.8, 0.8]},
        "n": {"range": [0.0, 9.0], "scale": "integer", "start": 1},
        "word": {"choices": ["a", "b", "c"], "start": "a"},
    }
)


def make(name, space=SPACE, **settings):
    search = Search(
        optimizer=name, population=12, objectives=["delay"] * (name == "nsga2"), **settings
    )
    return OPTIMIZERS[name](space, search, np.random.SeedSequence(0))


def losses(optimizer, genotypes):
    rows = []
    for x, y, n, word in map(SPACE.values, genotypes):
        loss = x**2 + y**2 + abs(n - 6) / 10 + (word != "c") / 5
        rows.append([np.inf] * 2 if x < -0.7 else [loss, abs(y - 0.5)])
    return np.array(rows)[:, : 1 + len(optimizer.search.objectives)]


def drive(optimizer, generations):
    log = []
    for _ in range(generations):
        genotypes = optimizer.ask()
        log.append((genotypes, losses(optimizer, genotypes)))
        optimizer.tell(*log[-1])
    return log


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_replay_continues_exactly_and_touches_nothing_global(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cma_signals.in").write_text("{'maxstd': 1e-9}")
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    log, resumed = drive(make(name), 7), make(name)
    for generation in log[:4]:
        resumed.replay(*generation)
    for (expected, _), (found, _) in zip(log[4:], drive(resumed, 3), strict=True):
        assert_array_equal(found, expected)
    assert not np.array_equal(log[0][0], log[4][0])
    assert log[-1][0][:, 0].std() > 1e-4
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(("name", "bound"), [("cma", 1e-3), ("tpe", 0.05), ("nsga2", 0.2)])
def test_the_optimum_is_found_past_failures(name, bound):
    assert min(found[:, 0].min() for _, found in drive(make(name), 40)) < bound


def test_integer_genes_keep_moving_when_the_step_size_has_shrunk():
    late = np.vstack([genotypes for genotypes, _ in drive(make("cma"), 150)[-30:]])
    x, _, n, _ = zip(*map(SPACE.values, late), strict=True)
    assert np.std(x) < 1e-3
    assert 0.02 < np.mean(np.array(n) != 6) < 0.5


def test_stagnation_restarts_with_a_larger_population():
    optimizer, sizes = make("cma", restarts=2, patience=3), []
    for _ in range(14):
        sizes.append(len(genotypes := optimizer.ask()))
        optimizer.tell(genotypes, np.ones((len(genotypes), 1)))
    assert sizes == [12] * 4 + [24] * 4 + [48] * 6


def test_one_gene_is_enough():
    optimizer = make("cma", Space.from_tables({"x": {"range": [0.0, 1.0], "start": 0.9}}))
    for _ in range(40):
        optimizer.tell(genotypes := optimizer.ask(), abs(genotypes - 0.3))
    assert optimizer.state()["mean"] == pytest.approx([0.3], abs=1e-3)
