"""The Gram matrix of taps and their products, for a fraction of the work of summing its rows.

Most terms are another one delayed. The sum of two such terms' products is that of the undelayed
two, but for the few rows at which a scored stretch begins and ends. So only the products with the
remaining terms, the heads, are summed over the data: 36 of the 665 of 35 lags to degree 2.
"""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from evorc.arrays import Array, Indices, scratch
from evorc.data.batches import Dataset, Split, scored_count, scored_rows, target_moments
from evorc.evaluation.lagged_terms import Scales, Tap, Terms
from evorc.jit import bare_kernel, kernel
from evorc.reservoirs.monomials import Monomials
from evorc.reservoirs.simd import REGISTER, fma, gather, load, pieces, store
from evorc.reservoirs.tapped import depth_of, tap_values

_RUN = 512  # rows that are summed at a time
_ACROSS = 4 if REGISTER == 8 else 2  # the terms that meet four heads in the registers
_MOST_GROWTH = 100  # of rounding errors, through cancellation
_USUAL_SPREADS = 1e-9, 1e9
_FEWEST_TERMS, _LEAST_DELAYED = 32, 0.4  # and share of them, for any gain
_LINE_VALUES = 1 << 20


class Sums(NamedTuple):
    scales: Scales
    correlations: Array  # in its lower triangle

    def of(self, columns: Indices) -> "Sums":
        if len(columns) == len(self.correlations) and (np.diff(columns) > 0).all():
            return self
        some = self.correlations[np.ix_(columns, columns)]
        return Sums(self.scales.of(columns), np.where(columns[:, None] > columns, some, some.T))


class _Plan(NamedTuple):
    """The columns are a constant, the terms and the targets."""

    factors: Indices  # the taps of each head that is no target, filled up with -1
    heads: Indices
    earlier: Indices  # for each column, the one that it is a delayed copy of, or -1
    head: Indices  # and the number of the head that this leads to
    delay: Indices  # behind that
    #: Adding an offset to a tap adds a multiple of one column to another: rows (to, from, tap).
    shifts: Indices


def lagged_sums(terms: Terms, data: Dataset) -> Sums | None:
    """None if the rows themselves would be quicker, or more accurate."""
    if terms.balanced or not _is_mostly_delayed(terms):
        return None
    taps, fed, change = terms.taps, len(terms.fed), terms.change
    outputs, count = data.train[0].targets.shape[2], scored_count(data.train)
    # Room for a head that is delayed, and for the rows just past a stretch.
    margin = 2 * depth_of(taps) + terms.spacing
    ends = sum(np.diff(one.mask(), prepend=False, append=False).sum() for one in data.train)
    if ends * (4 * terms.spacing + margin / 4) >= count:
        return None
    centre, spread = _alike_for_all_lags(data.train, taps)
    if not (spread > _USUAL_SPREADS[0] * (1 + abs(centre))).all():
        return None
    level = target_moments(data.train)[0]
    if data.follows:
        level = level - change * scored_rows(data.train, "inputs").mean(axis=0)[data.follows]
    plan = _plan(tuple(terms.places), terms.products, terms.spacing, outputs)
    lines = _lines(data, margin, change, level)
    gram, sizes = _gram(plan, lines, taps, 1 / spread, centre, terms.spacing)
    # The penalty is on products of taps that are each centred on its own mean.
    offsets = -gram[0, 1 : 1 + fed] / count
    if fed:
        _shift(gram, plan.shifts, offsets)
        _shift(sizes[:, None], plan.shifts, abs(offsets))
    means = gram[0, 1:] / count
    centred = blas.dsyr(-count, np.r_[0, means], lower=True, a=gram.T, overwrite_a=True)[1:, 1:]
    squares = np.diag(centred)
    largest = max(spread.max(), np.sqrt(squares.max() / count))
    if not ((_MOST_GROWTH * squares > sizes[1:] ** 2).all() and largest < _USUAL_SPREADS[1]):
        return None
    means[-outputs:] += level
    offset = -centre / spread
    offset[:fed] += offsets
    norms = np.sqrt(squares)
    centred /= norms
    centred /= norms[:, None]
    return Sums(Scales(count, means, norms, 1 / spread, offset), centred)


def _is_mostly_delayed(terms: Terms) -> bool:
    count = terms.products.nodes + len(terms.shown)
    later, degree = int((terms.fed[:, 1] > 0).sum()), terms.products.degrees.max(initial=1)
    delayed = math.comb(later + degree, degree) + len(terms.shown)
    return count >= _FEWEST_TERMS and delayed >= _LEAST_DELAYED * count


@lru_cache(64)
def _plan(taps: tuple[Tap, ...], products: Monomials, spacing: int, outputs: int) -> _Plan:
    terms = [(), *products.terms, *((k,) for k in range(products.inputs, len(taps)))]
    tap_at, column_of = ({one: k for k, one in enumerate(own)} for own in (taps, terms))
    sooner = [
        tap_at.get((channel, lag - spacing, base - spacing * (base >= 0)), -1)
        for channel, lag, base in taps
    ]
    earlier = np.full(len(terms) + outputs, -1)
    earlier[1 : len(terms)] = [
        column_of.get(tuple([sooner[k] for k in term]), -1) for term in terms[1:]
    ]
    earlier[earlier > np.arange(len(earlier))] = -1
    heads = np.flatnonzero(earlier < 0)
    head, delay = np.cumsum(earlier < 0) - 1, np.zeros_like(earlier)
    for column in np.flatnonzero(earlier >= 0).tolist():
        head[column], delay[column] = head[earlier[column]], delay[earlier[column]] + spacing
    degree = max(map(len, terms))
    factors = [terms[k] + (-1,) * (degree - len(terms[k])) for k in heads[:-outputs].tolist()]
    return _Plan(np.array(factors), heads, earlier, head, delay, _shifts(products))


@lru_cache(64)
def _shifts(products: Monomials) -> Indices:
    """Pascal's triangle for one tap after another: each pass goes from high powers to low ones."""
    column_of = {term: k for k, term in enumerate([(), *products.terms])}
    steps = sorted(
        (tap, k - term.index(tap), -column, column_of[term[:k] + term[k + 1 :]])
        for term, column in column_of.items()
        for k, tap in enumerate(term)
    )
    return np.array([(-to, source, tap) for tap, _, to, source in steps], np.int64).reshape(-1, 3)


class _Line(NamedTuple):
    """Pieces of sequences end to end, each after a margin. Time is the last axis."""

    inputs: Array
    targets: Array
    mask: Array
    margin: int


def _lines(data: Dataset, margin: int, change: float, level: Array) -> Iterator[_Line]:
    for batch in data.train:
        (sequences, _, channels), mask = batch.inputs.shape, batch.mask()
        length = max(_RUN, _LINE_VALUES // (sequences * (channels + len(level))))
        for first in range(batch.washout, batch.steps, length):
            window = np.s_[:, first : first + length]
            u = batch.inputs[window]
            targets = np.asarray(batch.targets[window]) - level
            targets -= change * u[..., data.follows] if data.follows else 0
            # Before its first step, the input stood still.
            before = batch.inputs[:, np.maximum(np.arange(first - margin, first), 0)]
            yield _Line(
                _joined(u, margin, before),
                _joined(targets, margin),
                _joined(mask[window][..., None].astype(float), margin)[0],
                margin,
            )


def _joined(values: Array, margin: int, before: Array | None = None) -> Array:
    sequences, steps, channels = values.shape
    line = np.zeros((channels, sequences * (margin + steps) + margin + _RUN))
    for k, row in enumerate(line):
        own = row[: -margin - _RUN].reshape(sequences, -1)
        own[:, :margin], own[:, margin:] = 0 if before is None else before[..., k], values[..., k]
    return line


def _alike_for_all_lags(split: Split, taps: Indices) -> tuple[Array, Array]:
    """For each tap, the mean and the deviation that it would have at a lag of 0."""
    kinds = [(channel, 0, max(base - lag, -1)) for channel, lag, base in taps.tolist()]
    moments = {}
    for kind in set(kinds):
        own = [tap_values(one.inputs, np.array([kind]))[..., 0][one.mask()] for one in split]
        moments[kind] = (values := np.concatenate(own)).mean(), values.std()
    centre, spread = np.array([moments[kind] for kind in kinds]).T
    return centre.copy(), spread


def _gram(
    plan: _Plan, lines: Iterable[_Line], taps: Indices, gain: Array, centre: Array, spacing: int
) -> tuple[Array, Array]:
    """And for each column, a bound on the norm of what was added up for it."""
    heads, size, reach = len(plan.heads), len(plan.head), int(plan.delay.max())
    own = len(plan.factors)
    series, scored = np.empty((heads, reach + _RUN)), scratch("heads", (heads + 3, _RUN))
    starts = plan.head * series.shape[1] + reach - plan.delay
    # The heads come first. Of the rest, those that read the same memory follow each other.
    order = np.lexsort((starts, plan.earlier >= 0))
    places = np.r_[starts[order], [0] * _ACROSS].astype(np.uint32)
    with_heads, at_edges = np.zeros((heads + 3, len(places))), np.zeros(size)
    gram, edges = np.zeros((size, size)), list[tuple[Array, float]]()

    def add_edges() -> None:
        rows, signs = map(np.array, zip(*edges, strict=True))
        blas.dgemm(1.0, rows.T * signs, rows, 1.0, gram.T, overwrite_c=True)
        at_edges[:] += (rows**2).sum(axis=0) * (plan.earlier >= 0)
        edges.clear()

    scored[heads:] = 0
    for inputs, targets, mask, margin in lines:
        changes = mask - np.roll(mask, spacing)
        for first in range(margin, len(mask) - _RUN, _RUN):
            run = slice(first, first + _RUN)
            _multiply(inputs, first - reach, taps, gain, centre, plan.factors, series)
            series[own:] = targets[:, first - reach : run.stop]
            np.multiply(series[:, reach:], mask[run], out=scored[:heads])
            _add_products(scored, series, places, with_heads)
            if len(edges) > _RUN:
                add_edges()
            edges += [
                (series.take(starts + t), changes[first + t]) for t in changes[run].nonzero()[0]
            ]
    if edges:
        add_edges()
    _complete(gram, with_heads[:, np.argsort(order)], plan.earlier, plan.head)
    squares = np.diag(gram)[plan.heads] + np.bincount(plan.head, at_edges)
    return gram, np.sqrt(squares)[plan.head]


@bare_kernel
def _multiply(
    line: Array, first: int, taps: Indices, gain: Array, centre: Array, factors: Indices, out: Array
) -> None:
    for head in range(len(factors)):
        product = out[head]
        product[:] = 1
        for k in factors[head]:
            if k < 0:
                break
            channel, lag, base = taps[k]
            now, before = line[channel, first - lag :], line[channel, first - max(base, 0) :]
            share, middle, scale = 1.0 * (base >= 0), centre[k], gain[k]
            for t in range(len(product)):
                product[t] *= (now[t] - share * before[t] - middle) * scale


@kernel
def _add_products(heads: Array, series: Array, places: Indices, total: Array) -> None:
    """Of each head with the runs of `series` that begin at its own place and the later ones."""
    one, zeros = pieces(1, REGISTER), pieces(_ACROSS, REGISTER)
    lanes = np.empty((4, _ACROSS, REGISTER))
    for i in range(0, len(heads) - 3, 4):
        for j in range(i, len(places) - _ACROSS, _ACROSS):
            a = b = c = d = zeros
            for t in range(0, _RUN, REGISTER):
                others, at = gather(series, t, places, j, 1, zeros), i * _RUN + t
                a = fma(others, load(heads, at, one), a)
                b = fma(others, load(heads, at + _RUN, one), b)
                c = fma(others, load(heads, at + 2 * _RUN, one), c)
                d = fma(others, load(heads, at + 3 * _RUN, one), d)
            for k, block in enumerate((a, b, c, d)):
                store(lanes, k * _ACROSS * REGISTER, block)
            for k in range(4):
                for m in range(_ACROSS):
                    value = 0.0
                    for lane in range(REGISTER):
                        value += lanes[k, m, lane]
                    total[i + k, j + m] += value


@bare_kernel
def _complete(gram: Array, with_heads: Array, earlier: Indices, head: Indices) -> None:
    """`gram` comes with what each sum differs by from that of the two earlier columns."""
    for i in range(len(gram)):
        for j in range(len(gram)):
            if earlier[i] < 0 and (earlier[j] >= 0 or i <= j):
                gram[i, j] = with_heads[head[i], j]
            elif earlier[j] < 0:
                gram[i, j] = with_heads[head[j], i]
            else:
                gram[i, j] += gram[earlier[i], earlier[j]]


@bare_kernel
def _shift(matrix: Array, shifts: Indices, offsets: Array) -> None:
    """Its rows, and its columns too if it has several."""
    for k in range(len(shifts)):
        to, source, offset = matrix[shifts[k, 0]], matrix[shifts[k, 1]], offsets[shifts[k, 2]]
        for j in range(len(to)):
            to[j] += offset * source[j]
    for row in matrix[: len(matrix) * (matrix.shape[1] > 1)]:
        for k in range(len(shifts)):
            row[shifts[k, 0]] += offsets[shifts[k, 2]] * row[shifts[k, 1]]
