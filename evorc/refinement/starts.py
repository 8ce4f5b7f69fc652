"""The designs that refinement starts from: draws of the champion, and small dense networks."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from evorc.arrays import Array
from evorc.families.base import Family, Problem
from evorc.families.hardware import Hardware
from evorc.families.networks import DistanceNetwork
from evorc.models.fitting import Blueprint
from evorc.models.modelling import Modelling
from evorc.models.taps import DelayLine
from evorc.readouts.base import LinearReadout
from evorc.refinement.design import Design
from evorc.refinement.settings import Refine
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.stability import spectral_radius
from evorc.reservoirs.tapped import Tapped
from evorc.spaces.space import Params

_TAPS = (0, 1)
_LINEAR_SHARE = 3 / 8
#: The gain of an output's own past, beside that of an input.
_OWN_GAIN = 0.3
#: The share of gathered neurons that come to lie at the inputs.
_AT_THE_INPUTS = 0.25


class Kind(NamedTuple):
    """Where a start comes from. `dense` is its neurons, or 0 for a draw of the champion."""

    dense: int = 0
    hears_outputs: bool = True
    #: Whether the champion's neurons are first moved part of the way to the inputs.
    gathered: bool = False

    def __str__(self) -> str:
        if not self.dense:
            return "the champion" + " gathered near its inputs" * self.gathered
        return "a dense network" + " of the inputs alone" * (not self.hears_outputs)


def kinds(refine: Refine, family: Family, modelling: Modelling, problem: Problem) -> list[Kind]:
    """That of each start."""
    moves = "delays" in refine.parts and bool(getattr(family, "max_delay", 0))
    champions = [Kind(gathered=moves and k % 2 == 1) for k in range(refine.starts)]
    if not refine.dense:
        return champions
    # A plant that forgets its past is learnt far sooner without a loop around the network.
    mode = problem.mode
    may_be_deaf = mode.closed_loop and not mode.autonomous and not modelling.is_relative
    return champions + [
        Kind(refine.dense, hears)
        for hears in ((True, False) if may_be_deaf else (True,))
        for _ in range(refine.starts)
    ]


@dataclass(frozen=True)
class Designer:
    """Draws designs for one problem."""

    family: Family
    modelling: Modelling
    params: Params
    problem: Problem

    def draw(self, kind: Kind, rng: Generator) -> Design:
        if kind.dense:
            return self._dense(kind, rng)
        design = self._of_champion(rng)
        return _gathered(design, rng) if kind.gathered else design

    def _of_champion(self, rng: Generator) -> Design:
        exact = self.family.model_copy(update=vars(Hardware()))
        blueprint = Blueprint(exact, self.modelling, self.params, self.problem)
        before = rng.bit_generator.state
        ((reservoir, readout),) = blueprint.members([rng])
        assert isinstance(readout, LinearReadout)
        design = Design(reservoir, readout, tap_penalties=self._tap_penalties(reservoir))
        if not (isinstance(exact, DistanceNetwork) and exact.max_delay):
            return design
        rng.bit_generator.state = before  # which gives the same layout again
        params, problem = blueprint.as_family_sees
        layout = exact.layout(params, problem.inputs, rng)
        places: Array = np.vstack([layout.positions, layout.input_positions])
        # A gene may have shrunk all distances, and they are free to grow again.
        scale = exact.longest_delay(params) / exact.max_delay
        return design._replace(positions=(places - 0.5) * scale + 0.5, max_delay=exact.max_delay)

    def _tap_penalties(self, reservoir: Reservoir) -> Array | None:
        """The champion's own. Its targets' latest values, which come last, had none."""
        if not (isinstance(reservoir, Tapped) and {"ridge", "tap_ridge"} <= self.params.keys()):
            return None
        data = self.problem.data
        own = self.modelling.tap_penalties(self.params, reservoir.shown[:, 1], data.ahead)
        own[len(own) - len(data.follows or ()) :] = 0
        return own

    def _dense(self, kind: Kind, rng: Generator) -> Design:
        """Half the identity and a weak random matrix, with no delays, behind two taps."""
        data, nodes, relative = self.problem.data, kind.dense, self.modelling.is_relative
        own = data.follows or []
        lags = [_TAPS * (kind.hears_outputs or k not in own) for k in range(self.problem.inputs)]
        taps = self.modelling.taps_at(lags, own)
        heard = data if kind.hears_outputs else replace(data, follows=None)
        line = DelayLine(heard, taps, np.ones(len(taps)), taps, float(relative), relative)
        is_driven = len(set(own)) < self.problem.inputs
        gain = np.where(np.isin(taps[:, 0], own) & is_driven, _OWN_GAIN, 1.0)
        weights, linear = rng.normal(size=(nodes, nodes)), round(_LINEAR_SHARE * nodes)
        activation = getattr(self.family, "activation", "tanh").replace("evolved", "tanh")
        network = DelayNetwork(
            weights=0.4 * weights / spectral_radius(weights) + 0.5 * np.eye(nodes),
            input_weights=gain * rng.normal(0, 0.3, (nodes, len(taps))),
            bias=rng.normal(0, 0.3, nodes),
            activation=["linear"] * linear + [activation] * (nodes - linear),
        )
        tapped, outputs = line.around(network, self.problem.mode)[0], self.problem.outputs
        silent = LinearReadout(
            weights=np.zeros((nodes + len(taps), outputs)), bias=np.zeros(outputs)
        )
        readout = line.completed(silent)
        assert isinstance(readout, LinearReadout)
        return Design(tapped, readout)


def _gathered(design: Design, rng: Generator) -> Design:
    """A step finds only a lag nearby, so this offers every lag up to the champion's longest."""
    assert design.positions is not None
    neurons, inputs = np.split(design.positions, [design.core.nodes])
    centre, chance = inputs.mean(axis=0), rng.random((len(neurons), 1))
    kept = ((chance - _AT_THE_INPUTS) / (1 - _AT_THE_INPUTS)).clip(0)
    return design.moved(np.vstack([centre + kept * (neurons - centre), inputs]))
