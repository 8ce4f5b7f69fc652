"""Intervals hold their level at every lead, or say that they cannot."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support import small

import evorc
from evorc.exports.model import model_of
from evorc.models.intervals import Intervals

pytestmark = pytest.mark.filterwarnings("error")
STEPS = np.arange(1, 101.0)
ERRORS = {
    "chaos": lambda rng, runs: rng.normal(size=(runs, 1)) * np.exp(STEPS / 20),
    "a random walk": lambda rng, runs: rng.normal(size=(runs, 100)).cumsum(axis=1),
    "noise": lambda rng, runs: rng.normal(size=(runs, 100)),
    "a late loss": lambda rng, runs: (
        rng.normal(size=(runs, 100)) * np.where(rng.uniform(70, 110, (runs, 1)) < STEPS, 50, 1)
    ),
}


@pytest.mark.parametrize("level", [0.8, 0.9])
@pytest.mark.parametrize("kind", ERRORS)
def test_each_lead_holds_its_level(rng, kind, level):
    new, held = np.abs(ERRORS[kind](rng, 2000)), []
    for _ in range(40):
        intervals = Intervals.calibrated([np.abs(ERRORS[kind](rng, 40))[..., None]])
        held.append((new <= intervals.half_width(level, STEPS)[:, 0]).mean(axis=0))
    by_lead = np.mean(held, axis=0)
    assert by_lead.min() > level - 0.025
    assert by_lead.mean() < level + 0.055


def test_too_few_errors_are_said(rng):
    intervals = Intervals.calibrated([rng.random((12, 1, 1))])
    intervals.half_width(0.92, np.ones(1))
    with pytest.warns(UserWarning, match="99% interval: it needs 99. With 12, .* only 92%"):
        intervals.half_width(0.99, np.ones(1))
    intervals = Intervals.calibrated([rng.random((30, 10, 1)), rng.random((3, 20, 1))])
    intervals.half_width(0.9, STEPS[:10])
    with pytest.warns(UserWarning, match="from step 11 on: it needs 9. With 3,"):
        intervals.half_width(0.9, STEPS[:20])
    with pytest.warns(UserWarning, match="Export it again"):
        dataclasses.replace(intervals, counts=None).half_width(0.9, STEPS[:5])


def test_a_simulation_has_errors_from_many_starts(rng):
    def plant(steps):
        u, y = rng.uniform(-1, 1, steps), np.zeros(steps)
        for t in range(1, steps):
            y[t] = 0.9 * y[t - 1] + 0.3 * u[t] + rng.normal(0, 0.03)
        return pd.DataFrame({"u": u, "y": y})

    task = {"kind": "series", "mode": "simulate", "target": "y", "inputs": "u", "washout": 30}
    tables = small(task=task | {"file": plant(3000), "folds": 4}) | {"model": {"refit": True}}
    study = evorc.load_study(tables)
    model, new = model_of(study, study.space.start(), 1), plant(4000)
    model.columns.extent = []  # of which new data may pass the ends
    held = []
    for first in range(0, 4000, 80):
        true = new[first : first + 80]
        low, high = model.interval(true.assign(y=true.y[:40]))
        held.append((low[:, 0] <= true.y) & (true.y <= high[:, 0]))
    held = np.array(held)
    assert 0.85 < held[:, 30:41].mean() < 0.97  # one step ahead
    assert 0.85 < held[:, 60:].mean() < 0.97
