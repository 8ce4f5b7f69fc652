"""Find out whether a family draws rigs, without calling one."""

from typing import NamedTuple

import numpy as np

from evorc.errors import InputError
from evorc.families.base import Family, Problem
from evorc.families.hardware import Hardware
from evorc.modes.base import Mode
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.rig import Rig, needs_whole_input
from evorc.spaces.space import Params


class RigFacts(NamedTuple):
    name: str
    nodes: int
    one_at_a_time: bool
    unsaveable: str  # why a model of it cannot be saved, if so


def rig_facts(family: Family, params: Params, problem: Problem) -> RigFacts | None:
    rng = np.random.default_rng(0)
    try:
        if type(family).draw is Family.draw:
            drawn = family.build(params, problem, rng).reservoir
        else:
            drawn = family.draw(params, problem.inputs, rng)
    except Exception:  # the warm-up shows it, or a candidate fails with it
        return None
    if not isinstance(drawn, Reservoir) or not needs_whole_input(drawn):
        return None
    try:
        drawn.arguments()
        unsaveable = ""
    except InputError as error:
        unsaveable = str(error)
    return RigFacts(type(drawn).__name__, Rig(inner=drawn).nodes, drawn.one_at_a_time, unsaveable)


def check_rig(rig: RigFacts | None, family: Family, mode: Mode) -> None:
    """Refuse what needs a reservoir that can be stepped."""
    if rig and (mode.closed_loop or mode.windowed):
        what = "feeds each output back before the next step"
        what = what if mode.closed_loop else "stops and goes on at each origin"
        raise InputError(
            f'task.mode = "{mode}" {what}, but {rig.name} '
            'offers only run(u). Choose a task with the mode "predict" or "classify", or give '
            f"{rig.name} a step(state, u)."
        )
    if rig and Hardware.of(family).reaches_inside:
        raise InputError(
            f"state_noise, tolerance and drift act inside a reservoir, but {rig.name} offers only "
            "run(u). Remove them; snr_db and bits do work."
        )
