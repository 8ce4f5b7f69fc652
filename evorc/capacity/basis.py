"""The values of terms along an input.

Polynomials that are orthonormal for the input's distribution make the terms orthonormal too, if
the input is independent from step to step. For uniform input they are Legendre's.
"""

from collections.abc import Iterator

import numpy as np

from evorc.arrays import Array, Indices
from evorc.capacity.response import Response
from evorc.capacity.terms import NO_LAG
from evorc.errors import InputError
from evorc.jit import summing_kernel

#: The share of a level that a rough result must reach. Single precision is far less off.
ROUGHLY = 0.98
_BLOCK_VALUES = 1 << 20
_CACHED_STEPS = 1024
_SHAPE_VALUES, _BLOCK_IN_LAGS = 1 << 19, 4
_FEWEST_ROWS = 50
_EXHAUSTED = 1e-6
_ALIKE = 0.05  # in deviations


class Polynomials:
    """Orthonormal over `sample`, up to `degree`. With k distinct values they end at k - 1."""

    def __init__(self, sample: Array, degree: int) -> None:
        if not np.ptp(sample) > 0:
            raise InputError("The input is constant. Drive with independent random values.")
        self._mean, self._spread, self._count = sample.mean(), sample.std(), len(sample)
        self._steps: list[tuple[Array, float]] = []
        x, known = (sample - self._mean) / self._spread, np.ones((1, len(sample)))
        # Arnoldi's process, since powers of x soon become collinear.
        for _ in range(degree):
            raised = x * known[-1]
            overlap = known @ raised / len(x)
            rest = raised - overlap @ known
            size = float(np.sqrt(np.mean(rest**2)))
            if size < _EXHAUSTED:
                break
            self._steps.append((overlap, size))
            known = np.vstack([known, rest / size])
        self.powers = len(self._steps)

    def __call__(self, u: Array) -> Array:
        """(powers + 1, steps)."""
        x, table = (u - self._mean) / self._spread, np.ones((self.powers + 1, len(u)))
        for power, (overlap, size) in enumerate(self._steps, start=1):
            table[power] = (x * table[power - 1] - overlap @ table[:power]) / size
        return table

    def require_same_distribution(self, u: Array) -> None:
        mean, spread = u.mean(), u.std()
        slack = _ALIKE + 6 / np.sqrt(min(len(u), self._count))
        if max(abs(mean - self._mean), abs(spread - self._spread)) > slack * self._spread:
            raise InputError(
                f"The input has mean {mean:.3g} and deviation {spread:.3g}, but the task's has "
                f"{self._mean:.3g} and {self._spread:.3g}. Drive with input like the task's."
            )


class Basis:
    """Terms, given as rows of lags, over those rows of a response that have `max_lag` of past.

    A term's factors are shifted views of one table. So that they stay contiguous, arrays here run
    over the steps that precede rows too, and are 0 there.
    """

    def __init__(self, response: Response, polynomials: Polynomials, max_lag: int) -> None:
        self.response = response.rows(response.history >= max_lag)
        places = self.response.places
        self.count, self._max_lag = len(places), max_lag
        if self.count < _FEWEST_ROWS:
            raise InputError(
                f"Only {self.count} steps have a past of {max_lag} steps, and {_FEWEST_ROWS} are "
                "needed. Give more steps, or lower max_lag."
            )
        self._rows = np.r_[0, np.minimum(np.diff(places), max_lag + 1).cumsum()]
        steps = np.arange(-max_lag, self._rows[-1] + 1)
        next_row = np.searchsorted(self._rows, steps)
        self._table = polynomials(response.inputs[(places - self._rows)[next_row] + steps])
        self.mask = self.spread(np.ones(self.count))
        self._largest: tuple[Indices, _Tiles] | None = None

    def spread(self, values: Array) -> Array:
        """A value for each row, as one for each step."""
        steps = np.zeros((self._rows[-1] + 1, *values.shape[1:]))
        steps[self._rows] = values
        return steps

    def gathered(self, steps: Array) -> Array:
        return steps[self._rows]

    def sums(self, terms: Indices, signal: Array, squared: bool = False) -> Array:
        """Σ term × signal for each term, or Σ (term × signal)²."""
        table, signal = (self._table**2, signal**2) if squared else (self._table, signal)
        return self._tiles(terms).sums(table, np.ascontiguousarray(signal))

    def rough_sums(self, terms: Indices, signal: Array, squared: bool = False) -> Array:
        """`sums` in single precision, which takes half the time."""
        size, power = np.abs(signal).max() or 1.0, 1 + squared
        table, scaled = ((one**power).astype(np.float32) for one in (self._table, signal / size))
        return size**power * self._tiles(terms).sums(table, scaled)

    def batches(self, terms: Indices) -> Iterator[Array]:
        """The values (some terms, steps). Each batch overwrites the last."""
        offsets, size = self._offsets(terms), max(16, _BLOCK_VALUES // len(self.mask))
        out = np.empty((min(size, len(terms)), len(self.mask)))
        for first in range(0, len(terms), size):
            own = offsets[first : first + size]
            yield _products(self._table.ravel(), own, self.mask, out[: len(own)])

    def rough_fits(self, terms: Indices, signals: Array) -> Array:
        """For each term, Σ (Σ term × signal)² over (steps, signals), in single precision.

        Terms of one shape differ only by a shift in time, so one correlation gives them all. It
        is worked out by Fourier transforms of blocks of steps.
        """
        from scipy.fft import irfft, rfft  # which no search should wait for

        fits, absent = np.empty(len(terms)), terms == NO_LAG
        shifts = np.where(absent, self._max_lag, terms).min(axis=1)
        shifted, degrees = np.where(absent, NO_LAG, terms - shifts[:, None]), (~absent).sum(axis=1)
        for places in (np.flatnonzero(degrees == degree) for degree in np.unique(degrees)):
            reach = int(terms[places].max())
            size = 1 << (_BLOCK_IN_LAGS * reach + 1).bit_length()
            table, parts = self._in_blocks(signals, reach, size)
            spectra = np.conjugate(rfft(parts, size, axis=1).swapaxes(0, 1), order="C")
            shapes, shape_of = _numbered(shifted[places])
            blocks, powers = table.shape[2], _powers(shapes)
            offsets = np.where(powers, powers * table[0].size + (reach - shapes) * blocks, 0)
            count = max(4, _SHAPE_VALUES // (size * max(blocks, signals.shape[1])))
            ones = np.ones(size * blocks, np.float32)
            out = np.empty((count, len(ones)), np.float32)
            for first in range(0, len(shapes), count):
                own = offsets[first : first + count]
                values = _products(table.ravel(), own, ones, out[: len(own)])
                transformed = rfft(values.reshape(-1, size, blocks), axis=1)
                sums = irfft(transformed.swapaxes(0, 1) @ spectra, size, axis=0)
                shape = shape_of - first
                here = (shape >= 0) & (shape < count)
                found = sums[reach - shifts[places[here]], shape[here]]
                fits[places[here]] = (found**2).sum(axis=1)
        return fits

    def _in_blocks(self, signals: Array, reach: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The table as (powers, steps, blocks), where each block has 2 * `reach` steps of past;
        and the signals as (blocks, steps, signals)."""
        length = size - reach
        extra = -len(signals) % length
        padded = np.pad(signals.astype(np.float32), ((0, extra), (0, 0)))
        parts = padded.reshape(-1, length, signals.shape[1])
        table = np.pad(self._table[:, self._max_lag - reach :], ((0, 0), (reach, extra)))
        steps = np.add.outer(np.arange(size + reach), length * np.arange(len(parts)))
        return np.ascontiguousarray(table[:, steps], np.float32), parts

    def combined(self, terms: Indices, weights: Array) -> Array:
        """Σ weight × term."""
        total, first = np.zeros(len(self.mask)), 0
        for values in self.batches(terms):
            total += weights[first : (first := first + len(values))] @ values
        return total

    def covariance(self, terms: Indices, known: Array | None = None) -> Array:
        """The terms' centred sums of products. Those among the first ones may be `known`."""
        offsets, old = self._offsets(terms), 0 if known is None else len(known)
        across, among = np.zeros((len(terms) - old, old)), np.zeros((len(terms) - old,) * 2)
        size = max(1024, _BLOCK_VALUES // max(len(terms), 1))
        room = np.empty(len(terms) * min(size, len(self.mask)))
        for first in range(0, len(self.mask), size):
            mask = self.mask[first : first + size]
            out = room[: len(terms) * len(mask)].reshape(len(terms), len(mask))
            _products(self._table.ravel(), offsets + first, mask, out)
            across += out[old:] @ out[:old].T
            among += out[old:] @ out[old:].T
        sums = self.sums(terms, self.mask)
        rows = np.hstack([across, among]) - np.outer(sums[old:], sums / self.count)
        return rows if known is None else np.block([[known, rows[:, :old].T], [rows]])

    def _tiles(self, terms: Indices) -> "_Tiles":
        """Those of the most terms so far are kept, since a search comes back to them."""
        if self._largest and np.array_equal(terms, self._largest[0]):
            return self._largest[1]
        tiles = _Tiles(self._offsets(terms))
        if not self._largest or len(terms) > len(self._largest[0]):
            self._largest = terms, tiles
        return tiles

    def _offsets(self, terms: Indices) -> Indices:
        """Where each factor starts in the flat table."""
        powers = _powers(terms)
        return np.where(powers, powers * self._table.shape[1] + self._max_lag - terms, 0)


def _powers(terms: Indices) -> Indices:
    """Of equal lags the last has their power, and the others 0."""
    powers = (terms != NO_LAG).astype(np.int64)
    for k in range(1, terms.shape[1]):
        repeated = terms[:, k] == terms[:, k - 1]
        powers[:, k] += repeated * powers[:, k - 1]
        powers[:, k - 1] *= ~repeated
    return powers


def compile_kernels() -> None:
    one, offsets = np.ones(1), np.zeros((1, 1), np.int64)
    _products(one, offsets, one, np.empty((1, 1)))
    for own in (one, one.astype(np.float32)):
        _Tiles(offsets).sums(own, own)


@summing_kernel
def _products(table: Array, offsets: Indices, mask: Array, out: Array) -> Array:
    for k in range(len(offsets)):
        row = out[k]
        for t in range(len(mask)):
            row[t] = mask[t]
        for offset in offsets[k]:
            if offset:
                factor = table[offset:]
                for t in range(len(mask)):
                    row[t] *= factor[t]
    return out


def _numbered(rows: Indices) -> tuple[Indices, Indices]:
    """The distinct rows, ordered by their last columns first, and each row's place among them."""
    places, span = np.zeros(len(rows), np.int64), rows.max(initial=0) - rows.min(initial=0) + 1
    for column in rows.T[::-1]:
        places = np.unique(places * span + column, return_inverse=True)[1]
    distinct = np.zeros((places.max(initial=-1) + 1, rows.shape[1]), np.int64)
    distinct[places] = rows
    return distinct, places


class _Tiles:
    """Terms in a grid, by their last factor and by the others, which is cut into tiles of 4 by 4.

    Loads bound the speed, and a tile needs only 8 for its 16 products.
    """

    def __init__(self, offsets: Indices) -> None:
        (heads, row), (lasts, column) = _numbered(offsets[:, :-1]), _numbered(offsets[:, -1:])
        self._heads, self._lasts = np.pad(heads, ((0, 3), (0, 0))), np.pad(lasts.ravel(), (0, 3))
        self._corners, tile = _numbered(np.column_stack([column // 4 * 4, row // 4 * 4]))
        self._places = 16 * tile + 4 * (column % 4) + row % 4

    def sums(self, table: np.ndarray, signal: np.ndarray) -> Array:
        sums = _sums(table.ravel(), self._heads, self._lasts, self._corners, signal)
        return sums.ravel()[self._places]


@summing_kernel
def _sums(table: Array, heads: Indices, lasts: Indices, corners: Indices, signal: Array) -> Array:
    sums, shared = np.zeros((len(corners), 16)), np.zeros((4, _CACHED_STEPS), table.dtype)
    p, q, r, s, zero = shared[0], shared[1], shared[2], shared[3], shared[0, 0]
    for first in range(0, len(signal), _CACHED_STEPS):
        steps, part = min(_CACHED_STEPS, len(signal) - first), signal[first:]
        for tile in range(len(corners)):
            column, row = corners[tile, 0], corners[tile, 1]
            for k in range(4 if tile == 0 or row != corners[tile - 1, 1] else 0):
                head = shared[k]
                for t in range(steps):
                    head[t] = part[t]
                for offset in heads[row + k]:
                    if offset:
                        factor = table[offset + first :]
                        for t in range(steps):
                            head[t] *= factor[t]
            a, b = table[lasts[column] + first :], table[lasts[column + 1] + first :]
            c, d = table[lasts[column + 2] + first :], table[lasts[column + 3] + first :]
            ap = aq = ar = as_ = bp = bq = br = bs = cp = cq = cr = cs = dp = dq = dr = ds = zero
            for t in range(steps):
                w, x, y, z = p[t], q[t], r[t], s[t]
                ap, aq, ar, as_ = ap + a[t] * w, aq + a[t] * x, ar + a[t] * y, as_ + a[t] * z
                bp, bq, br, bs = bp + b[t] * w, bq + b[t] * x, br + b[t] * y, bs + b[t] * z
                cp, cq, cr, cs = cp + c[t] * w, cq + c[t] * x, cr + c[t] * y, cs + c[t] * z
                dp, dq, dr, ds = dp + d[t] * w, dq + d[t] * x, dr + d[t] * y, ds + d[t] * z
            found = (ap, aq, ar, as_, bp, bq, br, bs, cp, cq, cr, cs, dp, dq, dr, ds)
            for k in range(16):
                sums[tile, k] += found[k]
    return sums
