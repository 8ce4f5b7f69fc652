"""A whole model as a header and its source: the members, and what a stream does around them."""

from collections import Counter
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from evorc.exports.c.parts import emit, without_noise
from evorc.exports.c.writer import Writer
from evorc.models.model import Model
from evorc.readouts.steps import StepReadout
from evorc.readouts.trained import Trained
from evorc.reservoirs.base import Wrapper
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.tapped import Tapped
from evorc.reservoirs.windowed import Windowed
from evorc.version import __version__


class RowFlow(NamedTuple):
    """How rows pass through a model, from the traits of its mode."""

    #: How many of the last inputs come a row late, and how many of the first may never be NaN.
    late: int
    needed: int
    #: Whether a member's own outputs stand in for the last inputs, where those are NaN.
    feeds_back: bool
    #: The rows of the future that a readout gives at once.
    horizon: int
    #: Whether a sequence's class is that of its mean output.
    votes: bool

    @classmethod
    def of(cls, model: Model) -> "RowFlow":
        mode, inputs, outputs = model.mode, len(model.inputs), len(model.outputs)
        late = mode.late(inputs, outputs, model.columns.known)
        feeds_back = (mode.closed_loop or model.columns.generates) and not mode.windowed
        horizon = getattr(model.readout, "horizon", 0)
        votes = mode.whole_sequences and not model.pools
        return cls(late, inputs - max(late, outputs * feeds_back), feeds_back, horizon, votes)


class Program(NamedTuple):
    header: str
    source: str
    #: As in `Writer`.
    costs: Counter[str]


def with_members(model: Model, members: list[Trained]) -> Model:
    changed = copy(model)
    changed.members, (changed.reservoir, changed.readout) = members, members[0]
    return changed


def quiet(model: Model) -> Model:
    """The model that C computes. This refuses a reservoir that has no emitter."""
    members = [one._replace(reservoir=without_noise(one.reservoir)) for one in model.members]
    return with_members(model, [_without_idle_neurons(one) for one in members])


def _without_idle_neurons(member: Trained) -> Trained:
    """A forecast may give its neurons no weight. One without connections then stands for them."""
    window, readout = member
    if not (isinstance(window, Windowed) and type(readout) is StepReadout):
        return member
    first = readout.weights.shape[2] - window.inner.nodes
    if readout.weights[..., first:].any():
        return member
    idle = DelayNetwork(weights=[[0.0]], input_weights=np.zeros((1, window.inner.inputs)))
    arguments = readout.arguments()
    arguments["weights"] = readout.weights[..., : first + 1]
    return Trained(window.replace(inner=idle), StepReadout(**arguments))


def program(model: Model, name: str, precision: str) -> Program:
    writer, flow, columns = Writer(name, precision), RowFlow.of(model), model.columns
    members, stacks, states = [], [0], [0]
    for member in quiet(model).members:
        before = writer.costs["state"]
        members.append(_member(writer, member, flow))
        stacks.append(writer.costs.pop("stack"))
        states.append(writer.costs["state"] - before)
    # Members take turns on the stack, and to look ahead each puts a copy of its state there.
    writer.costs["stack"] = max(stacks) + max(states) * bool(flow.horizon)
    writer.costs["state"] += sum(states) * bool(columns.settling)
    values: dict[str, Any] = {
        "ensemble": writer.part("ensemble", members=members, flow=flow, outputs=len(model.outputs)),
        "model": model,
        "columns": columns,
        "flow": flow,
        "inputs": len(model.inputs),
        "outputs": len(model.outputs),
        "calibration": model.calibration,
        "parts": writer.parts,
        "most_steps": 2**31 - 1,  # which any long holds
        "version": __version__,
    }
    source = writer.filled("model.c", name, scaling=_scaling(writer, model), **values)
    header = writer.filled(
        "model.h",
        name,
        state=writer.filled("state.c", name, **values),
        costs=writer.costs,
        precision=precision,
        noisy=any(without_noise(one.reservoir) is not one.reservoir for one in model.members),
        settling=_settling(model),
        **values,
    )
    return Program(header, source, writer.costs)


def _member(writer: Writer, member: Trained, flow: RowFlow) -> str:
    reservoir, bounds = member.reservoir, None
    if flow.feeds_back and isinstance(reservoir, Tapped) and reservoir.bounds is not None:
        bounds = writer.limits(reservoir.bounds)
    names = {"reservoir": emit(writer, reservoir), "readout": emit(writer, member.readout)}
    return writer.part("member", 0, 0, it=member, flow=flow, bounds=bounds, **names)


def _scaling(writer: Writer, model: Model) -> dict[str, Any]:
    columns, scaling = model.columns, {}
    scalers = columns.scalers(np.ones((2, len(model.inputs))) if columns.follows else None)
    for end, names, scaler in zip(
        ("input", "output"), (model.inputs, model.outputs), scalers, strict=True
    ):
        scaling[f"{end}_offset"] = np.full(len(names), scaler.offset, float)
        scaling[f"{end}_scale"] = np.full(len(names), scaler.scale, float)
        scaling[f"{end}_logged"] = np.isin(np.arange(len(names)), scaler.logged)
    stops = scalers[1].stops
    stops = np.outer([-np.inf, np.inf], np.ones(len(model.outputs))) if stops is None else stops
    return scaling | {"stops": writer.limits(stops), "follows": np.array(columns.follows, int)}


def _settling(model: Model) -> int:
    """The steps that a model takes before its first."""
    part, steps = model.reservoir, model.columns.settling
    while isinstance(part, Wrapper):
        steps += part.settling if isinstance(part, Tapped) else 0
        part = part.inner
    return steps
