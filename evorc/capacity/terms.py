"""Terms: products of polynomials of past inputs, named by their lags.

A lag that stands p times has the polynomial of degree p, so (0, 0, 9) is P2(u[t]) P1(u[t-9]).
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from evorc import limits
from evorc.arrays import Indices
from evorc.errors import InputError
from evorc.wording import counted

if TYPE_CHECKING:
    import pandas as pd

Term = tuple[int, ...]
#: One lag for all degrees, one for each, or None for what is quick.
MaxLag = int | Sequence[int] | None
DEGREE, LONGEST_LAG = 3, 100
#: The probability that chance alone lifts any of a measurement's terms over its threshold.
FALSE_ALARM = 1e-3
NO_LAG = -1
BUDGET_COLUMNS = {"term": "str", "degree": "Int64", "lag": "Int64", "window": "Int64"}
BUDGET_COLUMNS |= {"nmse": "float64"}
_COLUMNS = {"term": "str", "degree": "int64", "lag": "int64", "window": "int64"}


def label(term: Term) -> str:
    factors = []
    for lag, power in Counter(term).items():
        value = f"u[t-{lag}]" if lag else "u[t]"
        factors.append(f"P{power}({value})" if power > 1 else value)
    return " ".join(factors)


def described(values: Mapping[Term, float], name: str) -> list[dict[str, Any]]:
    """A row for each term, the largest first. Its window is the span of its lags."""
    return [
        {"term": label(term), "degree": len(term), "lag": term[0], "window": term[-1] - term[0]}
        | {name: value}
        for term, value in sorted(values.items(), key=lambda pair: (-pair[1], pair[0]))
    ]


def frame(values: Mapping[Term, float], name: str) -> "pd.DataFrame":
    import pandas as pd

    types = _COLUMNS | {name: "float64"}
    return pd.DataFrame(described(values, name), columns=list(types)).astype(types)


def budget_rows(
    shares: Mapping[Term, float], weak: Sequence[float], offset: float, rest: float
) -> list[dict[str, Any]]:
    """The terms, and then what else there is, so that the rows add up to the NMSE."""
    rows = described(shares, "nmse")
    rows += [
        {"term": f"weak terms of degree {degree}", "degree": degree, "nmse": share}
        for degree, share in enumerate(weak, start=1)
    ]
    return [*rows, {"term": "offset", "nmse": offset}, {"term": "rest", "nmse": rest}]


def by_degree(values: Mapping[Term, float], degree: int) -> list[float]:
    """The sums for degree 1, 2, ..."""
    sums = [0.0] * degree
    for term, value in values.items():
        sums[len(term) - 1] += value
    return sums


def averaged(several: Sequence[Mapping[Term, float]]) -> dict[Term, float]:
    """A term that one of them lacks is 0 there."""
    means: dict[Term, float] = {}
    for values in several:
        for term, value in values.items():
            means[term] = means.get(term, 0.0) + value / len(several)
    return means


def check_extent(degree: int, max_lag: MaxLag) -> tuple[int, ...] | None:
    """The longest lag of each degree, if `max_lag` gives them."""
    if not (isinstance(degree, Integral) and 1 <= degree <= limits.DEGREE):
        raise InputError(f"degree must be a whole number from 1 to {limits.DEGREE}, not {degree}.")
    if max_lag is None:
        return None
    given = list(max_lag) if isinstance(max_lag, Iterable) else [max_lag]
    whole = all(isinstance(lag, Integral) and 0 <= lag <= limits.DELAY for lag in given)
    if not whole or len(given) not in (1, degree):
        raise InputError(
            f"max_lag must be a whole number from 0 to {limits.DELAY}, or one for each of the "
            f"{counted(degree, 'degree')}, not {max_lag}."
        )
    return tuple(map(int, given)) * (degree // len(given))


def reach(degree: int, max_lag: MaxLag, powers: int, longest: int, budget: int) -> tuple[int, ...]:
    """The longest lag of each degree: as given, or up to `longest` with `budget` terms at most.

    `powers` is the highest degree of a single factor.
    """
    given = check_extent(degree, max_lag)
    if given is None:
        return tuple(
            max(lag for lag in range(longest + 1) if _count(own, lag, powers) <= budget)
            for own in range(1, degree + 1)
        )
    check_term_count(degree, max_lag, powers)
    return given


def check_term_count(degree: int, max_lag: MaxLag, powers: int) -> None:
    lags = check_extent(degree, max_lag) or ()
    count = sum(_count(own, lag, powers) for own, lag in enumerate(lags, start=1))
    if count * degree > limits.FACTORS:
        raise InputError(
            f"degree {degree} with max_lag {max_lag} makes more than the "
            f"{limits.FACTORS // degree:,} terms that can be measured. Leave max_lag out, or give "
            "one for each degree, with shorter ones for the higher degrees."
        )


@lru_cache(maxsize=4)
def all_terms(max_lags: tuple[int, ...], powers: int) -> Indices:
    """(terms, highest degree), by degree and then by lags. NO_LAG leads the shorter terms."""
    parts = []
    for degree, longest in enumerate(max_lags, start=1):
        terms = np.full((1, len(max_lags) + powers - degree), NO_LAG)
        for left in reversed(range(degree)):
            latest = terms[:, -1]
            first = np.maximum(latest + (terms[:, -powers] == latest), 0)
            # The factors that are still to come need lags too.
            counts = np.maximum(longest - left // powers + 1 - first, 0)
            steps = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
            terms = np.column_stack([terms.repeat(counts, axis=0), first.repeat(counts) + steps])
        parts.append(terms[:, powers:])
    every = np.vstack(parts)
    every.flags.writeable = False
    return every


def as_terms(rows: Indices) -> list[Term]:
    return [tuple(lag for lag in row if lag != NO_LAG) for row in rows.tolist()]


def as_rows(terms: Sequence[Term], degree: int) -> Indices:
    padded = [(NO_LAG,) * (degree - len(term)) + term for term in terms]
    return np.array(padded, np.int64).reshape(-1, degree)


def _count(degree: int, max_lag: int, powers: int) -> int:
    """By inclusion and exclusion of the lags that stand more than `powers` times."""
    return sum(
        (-1) ** over
        * math.comb(max_lag + 1, over)
        * math.comb(degree - over * (powers + 1) + max_lag, max_lag)
        for over in range(degree // (powers + 1) + 1)
    )
