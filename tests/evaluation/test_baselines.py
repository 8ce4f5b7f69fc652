from dataclasses import replace

import numpy as np

import evorc
from evorc.evaluation.baselines import Baseline, candidates
from evorc.evaluation.held_out import _tuned_baselines
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.steps import complete
from evorc.study.seeds import Draw, Purpose


def test_tuning_penalties_together_chooses_what_scoring_each_alone_does():
    task = {"kind": "mackey-glass", "metric": "nrmse", "sequences": 2, "washout": 100}
    study = evorc.load_study(
        {"reservoir": {"kind": "esn"}, "task": task | {"train": 120, "validation": 100}}
    )
    evaluate = Evaluator(study)

    def loss(model):
        scores = [evaluate(Baseline(model, Draw(Purpose.FINAL, 0, k))).score for k in range(3)]
        return np.inf if None in scores else np.mean(scores)

    losses = {model: loss(model) for model in candidates(study) if model.kind == "NVAR"}
    best = min(losses, key=losses.get)
    assert len({losses[replace(best, penalty=one)] for one in (None, 1e-8, 1e-4)}) == 3
    assert best in complete(_tuned_baselines(study), lambda jobs: map(evaluate, jobs))


def test_the_nvar_reaches_the_product_that_narma30_needs():
    study = evorc.load_study("narma30-ddn")
    widest = max((one for one in candidates(study) if one.kind == "NVAR"), key=lambda one: one.lags)
    assert Baseline(widest, Draw(Purpose.FINAL)).run(study).score < 0.15  # linear has 0.38
