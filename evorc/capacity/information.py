"""Information processing capacity (Dambre, Verstraeten, Schrauwen & Massar 2012)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular, svd
from scipy.special import betainccinv

from evorc.arrays import Array, Indices
from evorc.capacity import terms as naming
from evorc.capacity.basis import ROUGHLY, Basis, Polynomials
from evorc.capacity.independence import require_independence
from evorc.capacity.response import Response, of_arrays
from evorc.capacity.terms import DEGREE, FALSE_ALARM, LONGEST_LAG, MaxLag, Term
from evorc.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_TERMS_OF_A_DEGREE = 6000
_MOST_KEPT = 4000
_JITTER = 1e-10


@dataclass(frozen=True)
class InformationCapacity:
    """`capacities` holds the terms above chance, by their lags: (0, 0, 9) is P2(u[t]) u[t-9]."""

    capacities: dict[Term, float]
    #: The longest lag that was measured in degree 1, 2, ...
    max_lags: tuple[int, ...]
    #: What chance would give the luckiest term.
    threshold: float
    #: The states' independent directions, which bound the total.
    rank: float

    @property
    def total(self) -> float:
        """The sum of all the terms' capacities."""
        return float(sum(self.capacities.values()))

    @property
    def by_degree(self) -> list[float]:
        """The capacity in degree 1, 2, ..."""
        return naming.by_degree(self.capacities, len(self.max_lags))

    @property
    def terms(self) -> "pd.DataFrame":
        """term, degree, lag, window, capacity; the largest first."""
        return naming.frame(self.capacities, "capacity")

    def summary(self) -> dict[str, Any]:
        return {
            "total": self.total,
            "by_degree": self.by_degree,
            "max_lags": list(self.max_lags),
            "threshold": self.threshold,
            "rank": self.rank,
            "terms": naming.described(self.capacities, "capacity"),
        }


def information_capacity(
    inputs: ArrayLike,
    states: ArrayLike,
    degree: int = DEGREE,
    max_lag: MaxLag = None,
    washout: int = 0,
) -> InformationCapacity:
    """The share of each term, up to `degree`, that a linear readout of the states reproduces.

    `inputs` (steps,) must be independent draws from any one distribution, and `states` is
    (steps, nodes); both may have a leading sequence axis. `max_lag` is one lag or one for each
    degree. By default each degree goes as far back as 6,000 terms allow, and 100 steps at most.
    """
    response = of_arrays(inputs, states, "states", washout)
    require_independence(response)
    return capacity_of(response, degree, max_lag)


def mean_capacity(several: Sequence[InformationCapacity]) -> InformationCapacity:
    """Of draws that were measured alike."""
    return InformationCapacity(
        naming.averaged([one.capacities for one in several]),
        several[0].max_lags,
        float(np.mean([one.threshold for one in several])),
        float(np.mean([one.rank for one in several])),
    )


def capacity_of(
    response: Response, degree: int, max_lag: MaxLag, longest: int = LONGEST_LAG
) -> InformationCapacity:
    """`information_capacity`, for an input that is known to be independent."""
    naming.check_extent(degree, max_lag)
    polynomials = Polynomials(response.present(), degree)
    max_lags = naming.reach(
        degree, max_lag, polynomials.powers, response.longest_lag(longest), _TERMS_OF_A_DEGREE
    )
    basis = Basis(response, polynomials, max(max_lags))
    span = basis.spread(state_span(basis.response.values))
    rank, terms = span.shape[1], naming.all_terms(max_lags, polynomials.powers)
    if not rank:
        return InformationCapacity({}, max_lags, 0.0, 0)
    risk = FALSE_ALARM / len(terms)
    # The R² of a regression on unrelated values has a beta distribution.
    threshold = float(betainccinv(rank / 2, (basis.count - 1 - rank) / 2, risk))
    capacities, parts = _screened(basis, terms, span, threshold, risk)
    found = np.flatnonzero(capacities)
    order = np.argsort(-capacities[found].round(6), kind="stable")
    if len(order) > _MOST_KEPT:
        threshold, order = float(capacities[found[order[_MOST_KEPT]]]), order[:_MOST_KEPT]
    kept = terms[found[order]]
    values = _counted_once(basis, kept, parts[order], threshold)
    pairs = zip(naming.as_terms(kept), values.tolist(), strict=True)
    return InformationCapacity({t: value for t, value in pairs if value}, max_lags, threshold, rank)


def state_span(states: Array) -> Array:
    """Orthonormal columns that span the centred states, but for what is rounding error."""
    rows, nodes = states.shape
    if rows < 3 * nodes + 30:
        raise InputError(
            f"{rows} usable steps are too few to measure {nodes} nodes. "
            f"Give at least {3 * nodes + 30}, and better 100 for each node."
        )
    size = np.abs(states).max(axis=0)
    scaled = states / np.where(size > 0, size, 1)
    scaled -= scaled.mean(axis=0)
    spread = scaled.std(axis=0)
    scaled = scaled[:, spread > 1e-14] / spread[spread > 1e-14]
    if not scaled.size:
        return scaled
    left, values, _ = svd(scaled - scaled.mean(axis=0), full_matrices=False, lapack_driver="gesvd")
    return left[:, values > 1e-13 * values[0]]


def _screened(
    basis: Basis, terms: Indices, span: Array, threshold: float, risk: float
) -> tuple[Array, Array]:
    """Each term's R², or 0 at chance level; and the projections of those that are left."""
    sums = basis.sums(terms, basis.mask)
    sizes = basis.sums(terms, basis.mask, squared=True) - sums**2 / basis.count
    needed = np.where(sizes > _JITTER * basis.count, threshold * sizes, np.inf)
    near = np.flatnonzero(basis.rough_fits(terms, span) > ROUGHLY * needed)
    capacities, projections, first = np.zeros(len(terms)), [span[:0]], 0
    leverage, surprise = (span**2).sum(axis=1), -np.log(risk)
    inflation = np.maximum(1 - leverage, 1e-6) ** -2
    for values in basis.batches(terms[near]):
        own, parts = near[first : (first := first + len(values))], values @ span
        # Where a term's large values meet large states, chance reaches further. So each is tested
        # again, with each row's own error from a fit that leaves it out.
        fit, fitted, errors = parts @ span.T, (parts**2).sum(axis=1), values
        errors -= fit
        errors -= (sums[own] / basis.count)[:, None]  # steps that are no rows have no leverage
        errors *= errors
        usual = errors @ (inflation * leverage)
        fit *= fit
        errors *= fit
        widest = errors @ inflation / fitted
        # Laurent and Massart's bound on a weighted sum of squared normal variables.
        chance = usual + 2 * np.sqrt(surprise * usual * widest) + 2 * surprise * widest
        passed = fitted > np.maximum(chance, needed[own])
        capacities[own[passed]] = (fitted / sizes[own])[passed]
        projections.append(parts[passed])
    return capacities, np.vstack(projections)


def _counted_once(basis: Basis, terms: Indices, parts: Array, threshold: float) -> Array:
    """Capacities of the terms, each made orthogonal to those before it.

    In finite data terms overlap a little, and what they share would count twice. Without that,
    Bessel's inequality bounds the total by the rank.
    """
    if not len(terms):
        return np.empty(0)
    covariance = basis.covariance(terms)
    covariance[np.diag_indices(len(terms))] *= 1 + _JITTER
    own = solve_triangular(cholesky(covariance, lower=True), parts, lower=True)
    capacities = (own**2).sum(axis=1)
    # Directions that the terms so far leave unexplained each fit a little of a term by chance.
    idle = np.maximum(parts.shape[1] - capacities.cumsum(), 0)
    freedom = np.maximum(basis.count - 1 - np.arange(len(terms)) - idle, 1)
    unbiased = capacities - (1 - capacities) * idle / freedom
    return np.where(capacities > threshold, unbiased.clip(0, 1), 0.0)
