"""Find the terms that one signal consists of."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtri

from evorc.arrays import Array, Indices
from evorc.capacity.basis import ROUGHLY, Basis
from evorc.capacity.terms import FALSE_ALARM, NO_LAG, Term, as_terms

_MOST_KEPT, _ROWS_FOR_A_TERM = 1000, 10
_ROUNDING = 1e-16  # as a share of the variance
_JITTER = 1e-12
#: A round that needs many terms for a small gain has reached those that only count together.
_MANY, _STALLED = 10, 0.8
_DOMINANT = 0.2
_STANDARD_ERRORS = 4


class Fit(NamedTuple):
    """The squared weights, `weak` and `rest` add up to the signal's variance."""

    weights: dict[Term, float]
    weak: Array  # by degree
    rest: float


def fit_terms(basis: Basis, terms: Indices, values: Array, rounds: int) -> Fit:
    """Large terms are noise to the small ones. So each round searches what those found leave."""
    signal, variance = basis.spread(values - values.mean()), float(values.var())
    chance = ndtri(FALSE_ALARM / len(terms) / 2) ** 2
    most = min(_MOST_KEPT, basis.count // _ROWS_FOR_A_TERM)
    kept, weights, rest = np.empty(0, np.int64), np.empty(0), signal
    rough, covariance = basis.rough_sums(terms, rest) ** 2, np.empty((0, 0))

    def noise(rest: Array) -> float:
        return max(float(rest @ rest) / (basis.count - 1 - len(kept)), _ROUNDING * variance)

    for _ in range(rounds):
        level = chance * basis.count * noise(rest)
        near = np.setdiff1d(np.flatnonzero(rough > ROUGHLY * level), kept)
        new = near[_strongest(basis, terms[near], rest, chance, level)][: most - len(kept)]
        if not len(new):
            break
        kept, before = np.r_[kept, new], rest @ rest
        covariance = basis.covariance(terms[kept], covariance)
        weights, rest = _least_squares(basis, terms[kept], covariance, signal)
        # Some only stood in for others, whose sample they happen to resemble.
        needed = weights**2 * basis.count > chance * noise(rest) / 4
        if not needed.all():
            kept, covariance = kept[needed], covariance[np.ix_(needed, needed)]
            weights, rest = _least_squares(basis, terms[kept], covariance, signal)
        rough = basis.rough_sums(terms, rest) ** 2
        if len(new) > _MANY and rest @ rest > _STALLED * before:
            break
    left = float(rest @ rest / basis.count)
    found = dict(zip(as_terms(terms[kept]), weights.tolist(), strict=True))
    found = _without_shadows(found, 2 * chance / basis.count)
    if found:
        # Terms are orthonormal only on average, so the squares are made to add up in this sample.
        scale = (max(variance - left, 0) / sum(weight**2 for weight in found.values())) ** 0.5
        found = {term: scale * weight for term, weight in found.items()}
    weak = _weak(basis, terms, kept, rough, rest)
    if weak.sum() > left:
        weak *= left / weak.sum()
    return Fit(found, weak, max(left - float(weak.sum()), 0.0))


def _strongest(basis: Basis, terms: Indices, rest: Array, chance: float, level: float) -> Indices:
    """The places of the terms that `rest` holds above chance, the strongest first."""
    strength = basis.sums(terms, rest) ** 2
    new, strength = np.flatnonzero(strength > level), strength[strength > level]
    confirmed = _confirmed(basis, terms[new], strength, rest, chance)
    return new[confirmed][np.argsort(-strength[confirmed], kind="stable")]


def _confirmed(
    basis: Basis, terms: Indices, strength: Array, rest: Array, chance: float
) -> np.ndarray:
    """Chance reaches further where a term's large values meet the signal's."""
    confirmed = strength > chance * basis.sums(terms, rest, squared=True)
    if len(terms) and not confirmed.any():
        # A term with heavy tails fails that test even where it is most of the signal.
        explained = strength / basis.sums(terms, basis.mask, squared=True)
        if len(dominant := np.flatnonzero(explained > _DOMINANT * (rest @ rest))):
            degrees = (terms[dominant] != NO_LAG).sum(axis=1)
            confirmed[dominant[np.lexsort((-explained[dominant], degrees))[0]]] = True
    return confirmed


def _least_squares(
    basis: Basis, terms: Indices, covariance: Array, signal: Array
) -> tuple[Array, Array]:
    if not len(terms):
        return np.empty(0), signal
    normal = covariance + _JITTER * basis.count * np.eye(len(terms))
    weights = cho_solve(cho_factor(normal), basis.sums(terms, signal))
    rest = signal - basis.combined(terms, weights)
    return weights, rest - basis.mask * (rest.sum() / basis.count)


def _without_shadows(weights: dict[Term, float], chance: float) -> dict[Term, float]:
    """Polynomials fit the sample and not quite its distribution, so a term leaks into those with
    one of its factors lowered. `chance` is the share of it that may do so."""
    shadows: dict[Term, float] = defaultdict(float)
    for term, weight in weights.items():
        for lag in set(term):
            first = term.index(lag)
            for lowered in range(1, term.count(lag) + 1):
                shadows[term[:first] + term[first + lowered :]] += chance * weight**2
    return {term: weight for term, weight in weights.items() if weight**2 > shadows[term]}


def _weak(basis: Basis, terms: Indices, kept: Indices, strength: Array, rest: Array) -> Array:
    """For each degree, how far its other terms' squared weights together exceed chance."""
    degrees, size = np.delete((terms != NO_LAG).sum(axis=1) - 1, kept), terms.shape[1]
    by_chance = np.delete(basis.rough_sums(terms, rest, squared=True), kept)
    excess = np.bincount(degrees, np.delete(strength, kept) - by_chance, size)
    error = np.sqrt(2 * np.bincount(degrees, by_chance**2, size))
    return np.where(excess > _STANDARD_ERRORS * error, excess / basis.count**2, 0.0)
