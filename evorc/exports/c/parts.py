"""One emitter for each kind of reservoir and readout. It adds its part, and gives that one's name.

A reservoir is a type PART and `PART_step(PART *s, u, x)`, which writes the states for the inputs
u. A state of zeros is at rest. A readout is `PART(x, u, y)`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from evorc.errors import InputError, option
from evorc.exports.c.layouts import EdgeList, Grid, line_starts
from evorc.exports.c.writer import Writer
from evorc.readouts.base import LinearReadout, Readout, SwitchedReadout
from evorc.readouts.left_out import LeftOutReadout
from evorc.readouts.polynomial import PolynomialReadout
from evorc.readouts.steps import StepReadout, other_taps
from evorc.reservoirs.base import Reservoir, Wrapper
from evorc.reservoirs.closed_loop import ClosedLoop
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.noisy import Noisy
from evorc.reservoirs.pooled import FEATURES, Pooled, rival_groups
from evorc.reservoirs.state_feedback import StateFeedbackNetwork
from evorc.reservoirs.tapped import Tapped
from evorc.reservoirs.window_kernel import LARGEST_FED, OF_MAIN, OF_STEP
from evorc.reservoirs.windowed import Windowed


def emit(writer: Writer, part: Reservoir | Readout) -> str:
    return _emitter(part)(writer, part)


def without_noise(reservoir: Reservoir) -> Reservoir:
    """And without a detector's rounding. The same object if it has neither."""
    if type(reservoir) is Noisy:
        return without_noise(reservoir.inner)
    _emitter(reservoir)
    if isinstance(reservoir, Wrapper):
        inner = without_noise(reservoir.inner)
        return reservoir if inner is reservoir.inner else reservoir.replace(inner=inner)
    if isinstance(reservoir, DelayNode) and (
        reservoir.state_noise or reservoir.readout_noise.any() or reservoir.bits
    ):
        return reservoir.replace(state_noise=0.0, readout_noise=0.0, bits=None)
    return reservoir


def no_c_for(what: str) -> InputError:
    return InputError(
        f"{what} cannot be written as C, which covers evorc's own reservoirs and readouts. "
        f"Export it with {option('model')}, and run it in Python."
    )


def _emitter(part: Reservoir | Readout) -> Callable[[Writer, Any], str]:
    # By the exact type, since a subclass may compute anything.
    if type(part) not in _EMITTERS:
        own = part.unwrapped if isinstance(part, Reservoir) else part
        raise no_c_for(type(part if type(own) in _EMITTERS else own).__name__)
    return _EMITTERS[type(part)]


def _network(writer: Writer, network: DelayNetwork) -> str:
    edges, leaks = EdgeList.of(network), bool((network.leak < 1).any())
    return writer.part(
        "network",
        products=len(edges.weight) + 2 * network.nodes * leaks,
        calls=int((edges.kind < 2).sum()),
        it=network,
        edges=edges,
        leaks=leaks,
        kinds=sorted(set(edges.kind.tolist())),
    )


def _node(writer: Writer, node: DelayNode) -> str:
    grid = Grid.of(node)
    responses = grid.width.sum() + len(grid.width) * bool(grid.shares[1])
    return writer.part(
        "node",
        products=grid.mask.size + responses * len(grid.offset) + 3 * grid.width.sum(),
        calls=responses * (node.nonlinearity != "linear"),
        it=node,
        grid=grid,
    )


def _state_feedback(writer: Writer, network: StateFeedbackNetwork) -> str:
    products = network.matrices[0].size + network.input_weights[0].size
    return writer.part(
        "dense", products, network.nodes * (network.activation == "tanh"), it=network
    )


def _tapped(writer: Writer, tapped: Tapped) -> str:
    channel, lag, base = np.vstack([tapped.fed, tapped.shown]).T
    lengths = np.ones(tapped.inputs, int)
    np.maximum.at(lengths, channel, np.maximum(lag, base) + 1)
    starts = line_starts(lengths)
    return writer.part(
        "taps",
        products=len(tapped.fed),
        it=tapped,
        inner=emit(writer, tapped.inner),
        starts=starts,
        places=starts[channel] + lag,
        bases=np.where(base < 0, starts[-1], starts[channel] + base) if (base >= 0).any() else None,
    )


def _closed_loop(writer: Writer, loop: ClosedLoop) -> str:
    return writer.part("loop", loop.weights.size, it=loop, inner=emit(writer, loop.inner))


def _pooled(writer: Writer, pooled: Pooled) -> str:
    nodes, inner = pooled.inner.nodes, emit(writer, pooled.inner)
    groups = rival_groups(nodes)
    return writer.part("pool", FEATURES * nodes, 2 * nodes, it=pooled, inner=inner, groups=groups)


def _windowed(writer: Writer, windowed: Windowed) -> str:
    window = windowed.window
    return writer.part(
        "window",
        products=window.shown + 4 * len(window.fed_channels),
        it=windowed,
        inner=emit(writer, windowed.inner),
        window=window,
        rows=max(window.length, int(window.changes.sum(axis=1).max())) + 1,
        periods=np.array([1, *window.seasons]),
        largest=LARGEST_FED,
        of_main=OF_MAIN,
        of_step=OF_STEP,
    )


def _linear(writer: Writer, readout: LinearReadout) -> str:
    return writer.part("readout", readout.weights.size, it=readout)


def _polynomial(writer: Writer, readout: PolynomialReadout) -> str:
    linear = emit(writer, readout.linear)
    return writer.part("polynomial", (readout.terms >= 0).sum(), it=readout, linear=linear)


def _switched(writer: Writer, readout: SwitchedReadout) -> str:
    before = writer.costs["products"]
    regimes = [emit(writer, part) for part in readout.parts]
    # A step uses one of them.
    writer.costs["products"] = before + (writer.costs["products"] - before) // len(regimes)
    return writer.part("switch", regimes=regimes)


def _steps(writer: Writer, readout: StepReadout) -> str:
    window = readout.window
    effects = 6 * readout.outputs * window.known * (window.length + window.span + 1)
    return writer.part(
        "steps",
        products=readout.weights[:, 0].size + readout.gated[:, 0].size + effects,
        it=readout,
        window=window,
        others=other_taps(window, readout.horizon),
    )


_EMITTERS: dict[type, Callable[[Writer, Any], str]] = {
    DelayNetwork: _network,
    DelayNode: _node,
    StateFeedbackNetwork: _state_feedback,
    Tapped: _tapped,
    ClosedLoop: _closed_loop,
    Pooled: _pooled,
    Windowed: _windowed,
    LinearReadout: _linear,
    LeftOutReadout: _linear,
    PolynomialReadout: _polynomial,
    SwitchedReadout: _switched,
    StepReadout: _steps,
}
