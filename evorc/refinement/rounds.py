"""Refinement goes in rounds, between which it is validated and can be stored."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from evorc.data.batches import scored_rows, target_moments
from evorc.errors import Diverged
from evorc.refinement.descent import FIRST_DAMPING, lbfgs, levenberg_marquardt
from evorc.refinement.design import Design
from evorc.refinement.loss import Goal, Loss

_ROUNDS, _FEWEST_STEPS = 16, 10
#: The share of the rounds in which delays move. The rest mend what rounding them has cost.
_RELAXED = 0.4
_SHORTEST_RUN = 10
_READOUT_STEPS = 10
#: The share of a detector's noise that counts while the fit is polished.
_POLISHING_NOISE = 0.03
#: Jolts of the inputs: how many, their levels, the steps at each, and their size in the data's.
_JOLTS, _LEVELS, _HELD, _JOLT_SIZE = 32, 8, 5, 5.0
#: After this many steps at least, a jolt may change an output by this share of its deviation.
_RECOVERY, _REMEMBERED = 300, 0.3


class RoundPlan(NamedTuple):
    steps: int
    #: How far delays are relaxed, from 1 to 0 for not at all.
    blur: float = 0.0
    #: Whether it fits the data closer, at the cost of more of the detector's noise.
    polishes: bool = False


def schedule(steps: int, moves_delays: bool) -> list[RoundPlan]:
    count = min(max(steps // _FEWEST_STEPS, 1), _ROUNDS)
    relaxed = int(_RELAXED * count) * moves_delays
    blurs = [min(1.5 * (1 - k / relaxed), 1.0) if k < relaxed else 0.0 for k in range(count)]
    ends = [steps * k // count for k in range(count + 1)]
    return [RoundPlan(ends[k + 1] - ends[k], blurs[k], 2 * k >= count > 3) for k in range(count)]


def refined(
    design: Design, goal: Goal, one: RoundPlan, rng: Generator, damping: float = FIRST_DAMPING
) -> tuple[Design, float]:
    """The design after one round, with whole delays, and the damping to go on with."""
    goal = _within_reach(design, goal, rng)
    polishes = one.polishes and goal.hardware.has_detector and goal.horizon is None
    weight = _POLISHING_NOISE if polishes else 1.0
    loss = Loss(design, replace(goal, noise_weight=weight), rng, one.blur)
    # The slope in a delay jumps from step to step, which misleads a second-order method.
    if loss.is_small and not one.blur:
        step, _, damping = levenberg_marquardt(loss, one.steps, damping)
    else:
        step = lbfgs(loss, one.steps).step
    after = loss.design(step)
    if (one.blur or polishes) and not goal.closes_loop(after):
        after = with_best_readout(after, goal, rng)
    # A second attractor may catch one sequence in a hundred, and none of those that validate.
    if goal.horizon is None and not _forgets(after, goal, rng) and _forgets(design, goal, rng):
        return design, damping
    return after, damping


def _forgets(design: Design, goal: Goal, rng: Generator) -> bool:
    """Whether its outputs come out the same, however hard it is jolted before the washout."""
    batch, rows = goal.train[0], scored_rows(goal.train, "inputs")
    if not batch.washout:  # so nothing is meant to be forgotten
        return True
    levels = rows[rng.integers(len(rows), size=(_JOLTS, _LEVELS))] - rows.mean(axis=0)
    jolts = (_JOLT_SIZE * levels + rows.mean(axis=0)).repeat(_HELD, axis=1)
    after = np.resize(batch.inputs[0], (max(batch.washout, _RECOVERY), rows.shape[1]))
    u = np.hstack([jolts, np.broadcast_to(after, (_JOLTS, *after.shape))])
    try:
        outputs = design.readout.predict(design.reservoir.start(_JOLTS).drive(u, u.shape[1] - 1))
    except Diverged:
        return False
    spread = target_moments(goal.train)[1]
    return bool((np.ptp(outputs, axis=0) <= _REMEMBERED * np.where(spread > 0, spread, 1)).all())


def with_best_readout(design: Design, goal: Goal, rng: Generator) -> Design:
    """For the reservoir as it is, however it may drift."""
    goal = replace(goal, parts=(), hardware=replace(goal.hardware, tolerance=0.0))
    loss = Loss(design, _within_reach(design, goal, rng), rng)
    if not loss.size:
        return loss.design(np.zeros(0))
    return loss.design(levenberg_marquardt(loss, _READOUT_STEPS, FIRST_DAMPING).step)


def _within_reach(design: Design, goal: Goal, rng: Generator) -> Goal:
    """With free runs that end before the design has lost track: after that, slopes are noise."""
    while goal.closes_loop(design) and goal.horizon and goal.horizon >= 2 * _SHORTEST_RUN:
        try:
            loss = Loss(design, replace(goal, parts=()), rng)
            if loss(np.zeros(loss.size))[0] < goal.lost_at**2:
                break
        except Diverged:
            pass
        goal = replace(goal, horizon=goal.horizon // 2)
    return goal
