import gc
import weakref
from dataclasses import replace

import pytest

import evorc
from evorc.evaluation import shared_data
from evorc.evaluation.jobs import Score
from evorc.evaluation.shared_data import shared_problem
from evorc.families.networks import EchoStateNetwork
from evorc.study.seeds import Draw, Purpose

TASK = {"kind": "narma", "train": 400, "validation": 200, "washout": 30}
DRAWS = [Draw(Purpose.SEARCH, generation, repeat) for generation in (0, 1) for repeat in (0, 1)]


def small(kind="esn", **more):
    return evorc.load_study({"reservoir": {"kind": kind, "nodes": 11}, "task": TASK} | more)


def scores(study, draws):
    return [Score(study.space.start(), draw).run(study).score for draw in draws]


@pytest.mark.parametrize(
    ("kind", "more"),
    [(kind, {}) for kind in ("ddn", "addn", "delay-node", "fdcr", "force", "aforce")]
    + [("esn", {"model": {"taps": True}})],
)
def test_a_score_does_not_depend_on_what_the_worker_did_before(kind, more):
    study = small(kind, **more)
    alone = [scores(replace(study), [draw])[0] for draw in DRAWS]
    assert len(set(alone)) == len(DRAWS)
    assert scores(study, DRAWS * 2) == alone * 2


def test_only_the_same_study_and_draw_share_their_data():
    study = small()
    problem = shared_problem(study, DRAWS[0])
    assert shared_problem(study, DRAWS[1]) is not problem
    assert shared_problem(replace(study, seed=2), DRAWS[0]) is not problem
    assert shared_problem(study, DRAWS[0]) is problem


def test_a_users_family_may_change_its_data():
    class Careless(EchoStateNetwork):
        def build(self, params, problem, rng):
            problem.data.train[0].targets += 1
            return super().build(params, problem, rng)

    study = replace(small(), family=Careless(nodes=11))
    first, second = scores(study, DRAWS[:1] * 2)
    assert first == second


@pytest.mark.parametrize(("limit", "value"), [("_MOST_PROBLEMS", 2), ("_MOST_BYTES", 30_000)])
def test_old_data_is_let_go(monkeypatch, limit, value):
    monkeypatch.setattr(shared_data, limit, value)
    study = small()
    held = [weakref.ref(shared_problem(study, draw)) for draw in DRAWS]
    gc.collect()
    assert [one() is not None for one in held] == [False, False, True, True]
