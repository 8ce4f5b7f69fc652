"""Refinement goes in rounds, between which it is validated and can be stored."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from evorc.errors import Diverged
from evorc.refinement.descent import FIRST_DAMPING, lbfgs, levenberg_marquardt
from evorc.refinement.design import Design
from evorc.refinement.loss import Goal, Loss

_ROUNDS, _FEWEST_STEPS = 16, 10
#: The share of the rounds in which delays move. The rest mend what rounding them has cost.
_RELAXED = 0.4
_SHORTEST_RUN = 10
_READOUT_STEPS = 10


class RoundPlan(NamedTuple):
    steps: int
    #: How far delays are relaxed, from 1 to 0 for not at all.
    blur: float = 0.0


def schedule(steps: int, moves_delays: bool) -> list[RoundPlan]:
    count = min(max(steps // _FEWEST_STEPS, 1), _ROUNDS)
    relaxed = int(_RELAXED * count) * moves_delays
    blurs = [min(1.5 * (1 - k / relaxed), 1.0) if k < relaxed else 0.0 for k in range(count)]
    ends = [steps * k // count for k in range(count + 1)]
    return [RoundPlan(ends[k + 1] - ends[k], blurs[k]) for k in range(count)]


def refined(
    design: Design, goal: Goal, one: RoundPlan, rng: Generator, damping: float = FIRST_DAMPING
) -> tuple[Design, float]:
    """The design after one round, with whole delays, and the damping to go on with."""
    goal = _within_reach(design, goal, rng)
    loss = Loss(design, goal, rng, one.blur)
    # The slope in a delay jumps from step to step, which misleads a second-order method.
    if loss.is_small and not one.blur:
        step, _, damping = levenberg_marquardt(loss, one.steps, damping)
    else:
        step = lbfgs(loss, one.steps).step
    design = loss.design(step)
    if one.blur and not goal.closes_loop(design):
        design = with_best_readout(design, goal, rng)
    return design, damping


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
