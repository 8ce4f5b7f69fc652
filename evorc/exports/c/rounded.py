"""A model that rounds as its C does, so that no compiler is needed to judge a precision.

Reservoirs and linear readouts repeat C's arithmetic in its order. Taps, pooling and windows stay
in float64, with their constants and their results rounded, and so does a forecast's readout.
"""

from typing import Any

import numpy as np

from evorc.arrays import Array, Indices
from evorc.exports.c.layouts import EdgeList, Grid
from evorc.exports.c.program import with_members
from evorc.jit import inlined, kernel
from evorc.models.model import Model
from evorc.readouts.base import LinearReadout, Readout
from evorc.readouts.steps import StepReadout
from evorc.readouts.trained import Trained
from evorc.reservoirs.base import Reservoir, Stream, Wrapper
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.node_kernel import ASYMMETRIC, MACKEY_GLASS, NONLINEARITIES, SIN2, TANH
from evorc.reservoirs.state_feedback import StateFeedbackNetwork

Real = type[np.floating]


def rounded_model(model: Model, real: Real) -> Model:
    members = [Trained(*(rounded(part, real) for part in member)) for member in model.members]
    return with_members(model, members)


def rounded(part: Any, real: Real) -> Any:
    """A reservoir without noise, a readout, or any argument of one."""
    if type(part) in _CORES:
        return _CORES[type(part)](part, real)
    if isinstance(part, LinearReadout):
        return _Linear(part, real)
    if isinstance(part, Wrapper | Readout):
        arguments = {name: rounded(value, real) for name, value in part.arguments().items()}
        return _Steps(real, **arguments) if type(part) is StepReadout else type(part)(**arguments)
    if isinstance(part, list):
        return [rounded(item, real) for item in part]
    if isinstance(part, np.ndarray) and part.dtype.kind == "f":
        return _as(real, np.clip(part, -np.finfo(real).max, np.finfo(real).max)).astype(float)
    return part


def _as(real: Real, values: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.array(values, real, order="C")


class _Linear(Readout):
    def __init__(self, readout: LinearReadout, real: Real) -> None:
        self.outputs, self._real = readout.outputs, real
        self._weights, self._bias = _as(real, readout.weights.T), _as(real, readout.bias)

    def predict(self, states: Array, u: Array | None = None) -> Array:
        rows = _as(self._real, states).reshape(-1, states.shape[-1])
        outputs = _products(rows, self._weights, self._bias)
        return outputs.reshape(*states.shape[:-1], self.outputs)


class _Steps(StepReadout):
    def __init__(self, real: Real, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._real = real

    def forecast(self, states: Array, known: Array) -> Array:
        outputs = super().forecast(_as(self._real, states).astype(float), known)
        return _as(self._real, outputs).astype(float)


class _Core(Reservoir):
    """`advance` takes one sequence's ring, in which `steps` have passed, through the rows u."""

    ring: int

    def __init__(self, exact: Any, real: Real) -> None:
        self.nodes, self.inputs, self.real = exact.nodes, exact.inputs, real
        self.exact, self.divergence = exact, exact.divergence

    def start(self, sequences: int = 1) -> Stream:
        return _CoreStream(self, sequences)

    def advance(self, past: Array, steps: int, u: Array, out: Array) -> None:
        raise NotImplementedError

    def _in_precision(self, tables: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(_as(self.real if one.dtype.kind == "f" else int, one) for one in tables)  # type: ignore[arg-type]


class _CoreStream(Stream):
    reservoir: _Core

    def __init__(self, core: _Core, sequences: int) -> None:
        super().__init__(core, sequences)
        self._past: Any = np.zeros((sequences, core.ring), core.real)

    def _memory(self) -> list[Array]:
        return [self.state, self._past]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        core = self.reservoir
        feedback = _Linear(LinearReadout(weights=weights, bias=bias), core.real)
        states: Any = np.empty((*u.shape[:2], core.nodes), core.real)
        length = 1 if len(bias) else max(u.shape[1], 1)
        for t in range(0, u.shape[1], length):
            piece = u[:, t : t + length]
            if len(bias):
                fed = feedback.predict(self.state[:, None]) * (self.steps + t > 0)
                piece = np.dstack([piece, fed])
            for k, own in enumerate(_as(core.real, piece)):
                core.advance(self._past[k], self.steps + t, own, states[k, t : t + length])
            self.state[...] = states[:, t + length - 1]
        out[...] = states[:, skip:]


class _Network(_Core):
    def __init__(self, exact: DelayNetwork, real: Real) -> None:
        super().__init__(exact, real)
        edges = EdgeList.of(exact)
        self.ring, self._edges = edges.starts[-1], self._in_precision(edges)

    def advance(self, past: Array, steps: int, u: Array, out: Array) -> None:
        _run_network(*self._edges, past, -steps % self.ring, u, out)


class _Node(_Core):
    def __init__(self, exact: DelayNode, real: Real) -> None:
        super().__init__(exact, real)
        grid = Grid.of(exact)
        self.ring, self._grid, self._points = grid.size, self._in_precision(grid), grid.width.sum()

    def advance(self, past: Array, steps: int, u: Array, out: Array) -> None:
        kind = NONLINEARITIES.index(self.exact.nonlinearity)
        ends = _run_node(*self._grid, kind, past, -steps * self._points % self.ring, u)
        out[...] = ends[:, self.exact.read]


class _Dense(_Core):
    """In place of a ring, it keeps the states and then the recent inputs."""

    def __init__(self, exact: StateFeedbackNetwork, real: Real) -> None:
        super().__init__(exact, real)
        weights = np.dstack([exact.matrices, exact.input_weights])
        self.ring = weights.shape[2]
        self._tables = self._in_precision((weights, exact.bias, exact.offset))

    def advance(self, past: Array, steps: int, u: Array, out: Array) -> None:
        (weights, bias, offset), switched = self._tables, self.exact.switched
        for t, row in enumerate(u):
            regime, recent = int(row[0]) if switched else 0, past[self.nodes : -len(offset)]
            past[self.nodes :] = np.concatenate([row[int(switched) :] - offset, recent])
            z = _as(self.real, _products(past[None], weights[regime], bias[regime])[0])
            out[t] = past[: self.nodes] = np.tanh(z) if self.exact.activation == "tanh" else z


_CORES: dict[type, Any] = {DelayNetwork: _Network, DelayNode: _Node, StateFeedbackNetwork: _Dense}


# numba widens float32 beside any Python number, so the kernels make theirs in the arrays' type.


@inlined
def _dot(a: Array, b: Array) -> Any:
    total = a.dtype.type(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def _at(past: Array, place: int) -> Any:
    return past[place if place < len(past) else place - len(past)]


@kernel
def _products(rows: Array, weights: Array, bias: Array) -> Array:
    out = np.empty((len(rows), len(bias)))
    for t in range(len(rows)):
        for m in range(len(bias)):
            out[t, m] = _dot(weights[m], rows[t]) + bias[m]
    return out


@kernel
def _run_network(
    starts: Indices,
    first: Indices,
    place: Indices,
    weight: Array,
    bias: Array,
    leak: Array,
    kind: Indices,
    past: Array,
    head: int,
    u: Array,
    out: Array,
) -> None:
    nodes, size, one = len(bias), len(past), past.dtype.type(1)
    for t in range(len(u)):
        for m in range(u.shape[1]):
            past[(head + starts[nodes + m]) % size] = u[t, m]
        for i in range(nodes):
            z = bias[i]
            for e in range(first[i], first[i + 1]):
                z += weight[e] * _at(past, head + place[e])
            z = np.tanh(z) if kind[i] == 0 else one / (one + np.exp(-z)) if kind[i] == 1 else z
            out[t, i] = (one - leak[i]) * _at(past, head + starts[i]) + leak[i] * z
        head = (head + size - 1) % size
        for i in range(nodes):
            past[(head + starts[i]) % size] = out[t, i]


@inlined
def _response(
    z: Any, past: Array, head: int, offset: Indices, strength: Array, kind: int, shape: Array
) -> Any:
    real = past.dtype.type
    for k in range(len(offset)):
        z += strength[k] * _at(past, head + offset[k])
    if kind == ASYMMETRIC:
        z = np.expm1(-z if not z < -40 else real(40))
        return real(-2.5) * z / (z + real(3))
    if kind == SIN2:
        z = np.sin(z + shape[1])
        return shape[0] * z * z
    if kind == MACKEY_GLASS:
        power = z ** shape[2]
        return shape[0] * z / (real(1) + power) if power > -1 else real(np.nan)
    return np.tanh(z) if kind == TANH else z


@kernel
def _run_node(
    mask: Array,
    width: Indices,
    offset: Indices,
    strength: Array,
    shares: Array,
    shape: Array,
    kind: int,
    past: Array,
    head: int,
    u: Array,
) -> Array:
    ends = np.empty((len(u), len(width)), past.dtype)
    for t in range(len(u)):
        for i in range(len(width)):
            drive = before = _dot(mask[i], u[t])
            if shares[1]:
                before = _response(drive, past, head, offset, strength, kind, shape)
            for _ in range(width[i]):
                after = _response(drive, past, head - 1, offset, strength, kind, shape)
                point = shares[2] * after + shares[0] * past[head] + shares[1] * before
                head, before = head - 1 if head else len(past) - 1, after
                past[head] = point
            ends[t, i] = past[head]
    return ends
