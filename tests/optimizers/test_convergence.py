"""CMA-ES at the end of its search, and replayed on another CPU."""

import json

import numpy as np
import pytest
from support import cli, log_of, resume, run, small

from evorc.optimizers.base import Search
from evorc.optimizers.cma_es import CmaEs
from evorc.spaces.space import Space

REAL = {"range": [0.0, 1.0], "start": 0.8}
WHOLE = {"range": [0.0, 9.0], "scale": "integer", "start": 1}
SPACES = {
    "one": {"x": REAL},
    "mixed": {"x": REAL | {"shape": [3], "start": [0.8] * 3}, "n": WHOLE},
    "discrete": {"n": WHOLE | {"shape": [2], "start": [1, 1]}},
    "wide": {"x": REAL | {"shape": [30], "start": [0.8] * 30}},
}


def make(space, seed=0, **search):
    search = Search(population=12, **search)
    return CmaEs(Space.from_tables(SPACES[space]), search, np.random.SeedSequence(seed))


def optimum(optimizer):
    return [3 if slot.gene.levels else 0.33 for slot in optimizer.space.slots]


def step(optimizer):
    genotypes = optimizer.ask()
    values = np.array([optimizer.space.values(genotype) for genotype in genotypes])
    losses = ((values - optimum(optimizer)) ** 2).sum(axis=1, keepdims=True)
    optimizer.tell(genotypes, losses)
    return genotypes, losses, optimizer.state()


def to_the_end(optimizer):
    log = []
    while not optimizer.finished():
        log.append(step(optimizer))
        assert len(log) < 2000
    return log


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("space", ["one", "mixed", "discrete"])
def test_a_noise_free_search_ends_at_the_optimum(space, seed):
    optimizer = make(space, seed)
    state = to_the_end(optimizer)[-1][2]
    assert state["stop"].startswith("converged")
    values = optimizer.space.values(np.array(state["mean"]))
    assert values == pytest.approx(optimum(optimizer), abs=1e-6)


def test_convergence_uses_up_the_restarts_and_replays_exactly():
    log = to_the_end(make("one", restarts=2, patience=10_000))
    assert [len(genotypes) for genotypes, _, state in log if "stop" in state] == [12, 24, 48]
    again = make("one", restarts=2, patience=10_000)
    for generation in log:
        assert again.replay(*generation)
        assert again.state() == generation[2]
    assert again.finished()


@pytest.mark.parametrize("space", ["mixed", "discrete"])
def test_a_log_that_runs_past_convergence_replays_whole_and_is_finished(space):
    first, again = make(space), make(space)
    log = to_the_end(first) + [step(first) for _ in range(30 * (space == "mixed"))]
    if space == "discrete":  # format 1 logged this breakdown as null
        log[-1][2].update(step_size=None, sigma=None)
    for genotypes, losses, state in log:
        state.pop("stop", None)
        assert again.replay(genotypes, losses, state)
    assert again.finished().startswith("converged")


def test_other_eigenvectors_do_not_disturb_a_replay():
    def flipped(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return values, -vectors

    first, moved = make("wide"), make("wide")
    moved._strategy.sm.eigenmethod = flipped
    for _ in range(80):
        assert moved.replay(*step(first))
    assert moved._strategy.stds == pytest.approx(first._strategy.stds, rel=1e-9)
    assert not np.allclose(moved.ask(), first.ask(), rtol=1e-6)


@pytest.mark.parametrize("sigma", [0.14, 1e-6])
def test_a_replay_that_cannot_match_says_so_and_takes_the_logged_state(sigma):
    first, other = make("mixed"), make("mixed", sigma=sigma)
    assert False in [other.replay(*step(first)) for _ in range(15)]
    assert other.state()["step_size"] == pytest.approx(first.state()["step_size"], rel=0.01)
    assert other.state()["mean"] == pytest.approx(first.state()["mean"])
    mean = np.array(to_the_end(other)[-1][2]["mean"])
    assert other.space.values(mean) == pytest.approx(optimum(other), abs=1e-6)


def test_a_converged_run_has_a_champion_and_is_not_extended(tmp_path):
    study = small(generations=2000, repeats=1, sigma=1e-9) | {"capacity": {"enabled": False}}
    done = run(study, tmp_path)
    status, log = done.status(), log_of(tmp_path)
    assert (status["state"], status["reason"][:9]) == ("finished", "converged")
    assert done.held_out["n"] == 20
    extended = resume(tmp_path, generations=3000)
    assert (log_of(tmp_path), extended.champion) == (log, done.champion)
    assert extended.status()["reason"] == status["reason"]


def test_a_run_goes_on_with_another_blas_kernel(tmp_path):
    study = small(generations=25, repeats=1) | {"capacity": {"enabled": False}}
    before = run(study, tmp_path).generations.step_size.iloc[-1]
    other_cpu = {"OPENBLAS_CORETYPE": "Nehalem"}
    errors = cli("resume", tmp_path, "--generations", 26, "--workers", 1, env=other_cpu)[1]
    assert "does not match" not in errors
    assert log_of(tmp_path)[-1][-2]["step_size"] == pytest.approx(before, rel=0.1)


def test_a_mismatch_is_warned_of_and_logged(tmp_path):
    run(small(generations=2), tmp_path)
    file = tmp_path / "generations" / "000001.json"
    record = json.loads(file.read_text())
    record["optimizer"]["step_size"] /= 10
    file.write_text(json.dumps(record))
    with pytest.warns(UserWarning, match="does not match.*first in generation 1"):
        last = resume(tmp_path, generations=3).generations.iloc[-1]
    assert "does not match" in last.notes
    assert last.step_size == pytest.approx(record["optimizer"]["step_size"], rel=0.3)
