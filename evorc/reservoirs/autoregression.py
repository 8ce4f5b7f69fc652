"""A fitted polynomial of taps, run without ever writing its terms out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from evorc import limits
from evorc.arrays import Array, Indices, scratch, whole
from evorc.jit import bare_kernel, inlined
from evorc.reservoirs.base import Reservoir, Stream
from evorc.reservoirs.monomials import Monomials
from evorc.reservoirs.simd import as_written, fma, item, load, pieces, pointer, spread, store
from evorc.reservoirs.tapped import depth_of

_LANES, _AT_ONCE = 8, 4  # steps or sequences, and the terms that are summed side by side
_LINE_VALUES = 1 << 18


class _Polynomial(NamedTuple):
    """Its terms are the taps and then the products."""

    taps: Indices
    gain: Array
    offset: Array
    factors: Indices  # for each product, two earlier terms
    weights: Array  # (outputs, terms)
    bias: Array


class Autoregression(Reservoir):
    """The states are each output's polynomial, and then the latest inputs that they `follow`.

    The `products` are of the first `taps`, each as gain * tap + offset, and the `weights` are on
    those products and then on the other taps. Otherwise it behaves as `Tapped` does.
    """

    def __init__(
        self,
        *,
        inputs: int,
        taps: Indices,
        gain: Array,
        offset: Array,
        products: Monomials,
        weights: Array,
        bias: Array,
        follows: Sequence[int],
        bounds: Array | None,
        relative: bool,
    ) -> None:
        taps = whole("taps", taps, taps.shape, -1, max(limits.DELAY, inputs))
        self.inputs, self.outputs, self.nodes = inputs, len(bias), len(bias) + len(follows)
        self.follows, self.relative, self.depth = np.array(follows, int), relative, depth_of(taps)
        self.bounds = np.outer([-np.inf, np.inf], np.ones(len(bias))) if bounds is None else bounds
        fed, factors = products.inputs, products.factors[products.inputs :]
        linear, higher, shown = np.vsplit(weights, [fed, products.nodes])
        padding = np.zeros((-len(weights) % _AT_ONCE, len(bias)))
        by_output = np.vstack([linear, shown, higher, padding]).T.copy()
        factors = factors + len(shown) * (factors >= fed)
        self._polynomial = _Polynomial(taps, gain, offset, factors, by_output, bias)

    def start(self, sequences: int = 1) -> Stream:
        return _AutoregressionStream(self, sequences)

    def within_bounds(self, outputs: Array, states: Array) -> Array:
        origin = states[..., self.outputs :] if self.relative else 0.0
        return np.clip(outputs, origin + self.bounds[0], origin + self.bounds[1])


class _AutoregressionStream(Stream):
    reservoir: Autoregression

    def __init__(self, reservoir: Autoregression, sequences: int) -> None:
        super().__init__(reservoir, sequences)
        self._recent = np.zeros((sequences, reservoir.inputs, reservoir.depth))

    def _memory(self) -> list[Array]:
        return [self.state, self._recent]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        states = np.empty((*u.shape[:2], self.reservoir.nodes)) if skip else out
        # At t = 0 there is nothing to feed back.
        driven = u[:, : int(not self.steps)] if len(bias) else u
        if len(bias):
            driven = np.dstack([driven, np.zeros((*driven.shape[:2], len(bias)))])
        if not self.steps and driven.shape[1]:
            self._recent[...] = driven[:, 0, :, None]
        length = max(_LANES, _LINE_VALUES // (self.sequences * self.reservoir.inputs))
        for first in range(0, driven.shape[1], length):
            self._drive(driven[:, first : first + length], first, states)
        if driven.shape[1] < u.shape[1]:
            self._close(u, weights, bias, driven.shape[1], states)
        if skip:
            out[...] = states[:, skip:]

    def _drive(self, u: Array, first: int, out: Array) -> None:
        own, steps = self.reservoir, u.shape[1]
        line = np.zeros((len(u), own.inputs, own.depth + steps + _LANES))
        line[..., : own.depth], line[..., own.depth : -_LANES] = self._recent, u.swapaxes(1, 2)
        _drive(own._polynomial, line, own.depth, self._room(), first, out)
        out[:, first : first + steps, own.outputs :] = u[..., own.follows]
        self.state[...] = out[:, first + steps - 1]
        self._recent[...] = line[..., steps:-_LANES]

    def _close(self, u: Array, weights: Array, bias: Array, first: int, out: Array) -> None:
        own = self.reservoir
        assert len(bias) == own.outputs == len(own.follows)  # the kernel checks no bounds
        ring = scratch("ring", (own.inputs, 2 * own.depth + 2, _LANES))
        feedback = weights, bias, own.bounds, own.relative, own.follows
        _close(
            own._polynomial, feedback, u, first, ring, self._room(), self._recent, self.state, out
        )

    def _room(self) -> Array:
        outputs, terms = self.reservoir._polynomial.weights.shape
        room = scratch("terms", (terms + outputs + _AT_ONCE, _LANES))
        room[terms - _AT_ONCE : terms] = 0  # the padding
        return room


@bare_kernel
def _evaluate(
    polynomial: _Polynomial, line: Array, now: int, step: int, channel: int, room: Array
) -> None:
    """For the lanes at `line.flat[now]`, given the strides. The outputs follow the terms."""
    as_written()
    (taps, gain, offset, factors, weights, bias), terms = polynomial, pointer(room)
    lanes, several, count = pieces(1, _LANES), pieces(_AT_ONCE, _LANES), weights.shape[1]
    for i in range(len(taps)):
        at, base = now + item(taps, 3 * i) * channel, item(taps, 3 * i + 2)
        tap = load(line, at - item(taps, 3 * i + 1) * step, lanes)
        if base >= 0:
            tap = tap - load(line, at - base * step, lanes)
        store(terms, i * _LANES, fma(tap, item(gain, i), item(offset, i)))
    for i in range(len(factors)):
        one = load(terms, item(factors, 2 * i) * _LANES, lanes)
        other = load(terms, item(factors, 2 * i + 1) * _LANES, lanes)
        store(terms, (len(taps) + i) * _LANES, one * other)
    for p in range(len(bias)):
        sums, at = several, (count + p) * _LANES
        for i in range(0, count, _AT_ONCE):
            own = spread(weights, p * count + i, 1, several)
            sums = fma(own, load(terms, i * _LANES, several), sums)
        store(terms, at, sums)
        total = lanes
        for k in range(_AT_ONCE):
            total = total + load(terms, at + k * _LANES, lanes)
        store(terms, at, total + bias[p])


@bare_kernel
def _drive(
    polynomial: _Polynomial, line: Array, depth: int, room: Array, first: int, out: Array
) -> None:
    """Successive steps lie in the lanes."""
    as_written()
    (outputs, terms), steps = polynomial.weights.shape, line.shape[2] - depth - _LANES
    for k in range(len(line)):
        for t in range(0, steps, _LANES):
            now = k * line.shape[1] * line.shape[2] + depth + t
            _evaluate(polynomial, line, now, np.int64(1), line.shape[2], room)
            for lane in range(min(_LANES, steps - t)):
                for p in range(outputs):
                    out[k, first + t + lane, p] = room[terms + p, lane]


@bare_kernel
def _close(
    polynomial: _Polynomial,
    feedback: Any,
    u: Array,
    first: int,
    ring: Array,
    room: Array,
    recent: Array,
    state: Array,
    out: Array,
) -> None:
    """Sequences lie in the lanes. The `ring` holds their past twice, so that no tap wraps round."""
    as_written()
    (outputs, terms), depth, given = polynomial.weights.shape, recent.shape[2], u.shape[2]
    follows, size = feedback[4], depth + 1
    for group in range(0, len(u), _LANES):
        count, now = min(_LANES, len(u) - group), depth - 1
        for channel in range(len(ring)):
            for t in range(depth):
                for lane in range(_LANES):
                    value = recent[group + lane, channel, t] if lane < count else 0.0
                    ring[channel, t, lane] = ring[channel, size + t, lane] = value
            for lane in range(count, _LANES):
                ring[channel, depth, lane] = ring[channel, size + depth, lane] = 0.0
        for t in range(first, u.shape[1]):
            now = now + 1 if now < depth else 0
            for lane in range(count):
                k = group + lane
                for channel in range(len(ring)):
                    m = channel - given
                    value = u[k, t, channel] if m < 0 else _fed_back(feedback, state, k, m)
                    ring[channel, now, lane] = ring[channel, size + now, lane] = value
            _evaluate(
                polynomial, ring, (size + now) * _LANES, ring.shape[2], 2 * size * _LANES, room
            )
            for lane in range(count):
                k = group + lane
                for p in range(outputs):
                    state[k, p] = out[k, t, p] = room[terms + p, lane]
                for p in range(len(follows)):
                    state[k, outputs + p] = out[k, t, outputs + p] = ring[follows[p], now, lane]
        for channel in range(len(ring)):
            for t in range(depth):
                for lane in range(count):
                    recent[group + lane, channel, t] = ring[channel, now + 2 + t, lane]


@inlined
def _fed_back(feedback: Any, state: Array, k: int, m: int) -> float:
    weights, bias, bounds, relative, _ = feedback
    value = bias[m]
    for i in range(len(weights)):
        value += weights[i, m] * state[k, i]
    origin = state[k, len(bias) + m] if relative else 0.0
    low, high = origin + bounds[0, m], origin + bounds[1, m]
    return low if value < low else high if value > high else value
