"""Products of the present inputs. Behind taps, they make a polynomial autoregression (NVAR)."""

from itertools import chain, combinations_with_replacement

import numpy as np

from evorc.arrays import Array, Indices
from evorc.jit import kernel
from evorc.reservoirs.base import Reservoir, Stream
from evorc.reservoirs.tap_kernel import Loop, after_step, before_step


class Monomials(Reservoir):
    """Every product of 1 to `degree` inputs. It has no memory, and no loop of its own."""

    def __init__(self, inputs: int, degree: int) -> None:
        self.terms = terms = [
            term
            for order in range(1, degree + 1)
            for term in combinations_with_replacement(range(inputs), order)
        ]
        self.place = place = {term: k for k, term in enumerate(terms)}
        #: Each term is an earlier one, or else 1, times an input.
        factors = [(place.get(term[:-1], -1), term[-1]) for term in terms]
        self.factors = np.array(factors, np.int64).reshape(-1, 2)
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
        _expand(self.reservoir.factors, u, skip, out)

    def run_within(self, loop: Loop) -> None:
        _run_within(loop, self.reservoir.factors)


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
