"""Products of the present inputs. Behind taps, they make a polynomial autoregression (NVAR)."""

from itertools import chain, combinations_with_replacement

import numpy as np

from evorc.arrays import Array, Indices
from evorc.jit import kernel
from evorc.reservoirs.base import Reservoir, Stream
from evorc.reservoirs.simd import fma, load, pieces, store
from evorc.reservoirs.tap_kernel import Loop, after_step, before_step

_STEPS = 32


class Monomials(Reservoir):
    """Every product of 1 to `degree` inputs. It has no memory, and no loop of its own."""

    def __init__(self, inputs: int, degree: int) -> None:
        self.terms = terms = [
            term
            for order in range(1, degree + 1)
            for term in combinations_with_replacement(range(inputs), order)
        ]
        place = {term: k for k, term in enumerate(terms)}
        # Each term is an earlier one, or else 1, times an input.
        factors = [(place.get(term[:-1], -1), term[-1]) for term in terms]
        self._factors = np.array(factors, np.int64).reshape(-1, 2)
        self.inputs, self.nodes = inputs, len(terms)
        #: For each state, how many factors it has, and which of the inputs are among them.
        self.degrees = np.array([len(term) for term in terms], np.int64)
        self.contains = np.zeros((self.nodes, inputs), bool)
        self.contains[np.arange(self.nodes).repeat(self.degrees), [*chain(*terms)]] = True

    def start(self, sequences: int = 1) -> Stream:
        return _MonomialStream(self, sequences)


class _MonomialStream(Stream):
    reservoir: Monomials

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        _expand(self.reservoir._factors, u, skip, out)

    def run_within(self, loop: Loop) -> None:
        _run_within(loop, self.reservoir._factors)


class WeightedMonomials(Reservoir):
    """`monomials` @ `weights`, which is far quicker than writing all the products out."""

    def __init__(self, monomials: Monomials, weights: Array) -> None:
        self.inputs, self.nodes = monomials.inputs, weights.shape[1]
        self._factors, self._weights = monomials._factors, np.ascontiguousarray(weights)

    def start(self, sequences: int = 1) -> Stream:
        return _WeightedStream(self, sequences)


class _WeightedStream(Stream):
    reservoir: WeightedMonomials

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        _sum(self.reservoir._factors, self.reservoir._weights, u, skip, out)


@kernel
def _expand(factors: Indices, u: Array, skip: int, out: Array) -> None:
    for k in range(len(u)):
        for t in range(out.shape[1]):
            for i in range(len(factors)):
                earlier = out[k, t, factors[i, 0]] if factors[i, 0] >= 0 else 1.0
                out[k, t, i] = earlier * u[k, skip + t, factors[i, 1]]


@kernel
def _run_within(loop: Loop, factors: Indices) -> None:
    for t in range(loop.out.shape[1]):
        before_step(loop, t)
        _expand(factors, loop.drive, np.int64(0), loop.states)
        after_step(loop, t)


@kernel
def _sum(factors: Indices, weights: Array, u: Array, skip: int, out: Array) -> None:
    """Successive steps lie in the lanes, and no more than those are ever held."""
    run, inputs = pieces(1, _STEPS), u.shape[2]
    values, terms = np.zeros((inputs, _STEPS)), np.ones((1 + len(factors), _STEPS))
    sums = np.empty(_STEPS)
    for k in range(len(u)):
        for first in range(0, out.shape[1], _STEPS):
            count = min(_STEPS, out.shape[1] - first)
            for t in range(count):
                for i in range(inputs):
                    values[i, t] = u[k, skip + first + t, i]
            for i in range(len(factors)):
                earlier = load(terms, (factors[i, 0] + 1) * _STEPS, run)
                store(terms, (i + 1) * _STEPS, earlier * load(values, factors[i, 1] * _STEPS, run))
            for p in range(weights.shape[1]):
                total = run
                for i in range(len(factors)):
                    total = fma(load(terms, (i + 1) * _STEPS, run), weights[i, p], total)
                store(sums, 0, total)
                for t in range(count):
                    out[k, first + t, p] = sums[t]
