"""What a series shows at a glance: seasons, a trend, and swings that grow with its level."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evorc.arrays import Array

_LONGEST_SEASON = 400
_BLOCKS = 6
_ROWS_AT_ONCE = 1 << 18  # a transform takes some 100 bytes a row


def autocorrelation(series: Sequence[Array], most: int) -> Array:
    """For lags 0 to `most`, pooled over the sequences, each standardised."""
    total = np.zeros(most + 1)
    for values in series:
        if len(values) > 2 and values.std() > 0:
            standard = (values - values.mean()) / values.std()
            for first in range(0, len(values), _ROWS_AT_ONCE):
                # The products that lie wholly past this piece count with the next one.
                end = first + _ROWS_AT_ONCE
                total += _products(standard[first : end + most], most)
                total -= _products(standard[end : end + most], most)
    return total / (total[0] or 1)


def _products(values: Array, most: int) -> Array:
    spectrum = np.fft.rfft(values, len(values) + most + 1)
    return np.fft.irfft(np.abs(spectrum) ** 2, len(values) + most + 1)[: most + 1]


def seasons(series: Sequence[Array], likely: Sequence[int] = ()) -> list[int]:
    """Up to two periods at which the changes repeat. Those that the calendar makes `likely` need
    less evidence."""
    changes = [np.diff(values) for values in series]
    rows = sum(map(len, changes))
    most = min(_LONGEST_SEASON, int(np.median([len(one) for one in changes])) // 3)
    if most < 3:
        return []
    r, chance = autocorrelation(changes, most + 1), 1 / np.sqrt(rows)
    # A long season costs as many rows of washout, so it has to show.
    found = [lag for lag in likely if 1 < lag <= most and (lag <= 24 or r[lag] > 2 * chance)]
    # Smooth changes give higher peaks by chance (Bartlett's formula).
    least = np.maximum(2 * chance * np.sqrt(2 * np.cumsum(r**2) - 1), max(3.5 * chance, 0.15))
    peaks = [
        lag for lag in range(3, most + 1) if max(r[lag - 1], least[lag - 1]) < r[lag] >= r[lag + 1]
    ]
    if found or not peaks:
        return found[:2]
    # A season's multiples are peaks too, and chance may make one of them the highest.
    first = next(lag for lag in peaks if r[lag] > 0.75 * r[peaks].max())
    return [first, *[lag for lag in peaks if r[lag] == r[peaks].max() > 1.1 * r[first]]][:2]


def distinct_seasons(series: Sequence[Array], periods: list[int]) -> list[int]:
    """Without a second that is a multiple of the first, and only repeats because that does.

    A year that adds to the week is more alike than half a year, if its cycle is smooth, or than the
    weeks beside it, if it has holidays. Their mean cancels a wandering level's growing spread.
    """
    if len(periods) < 2 or periods[1] % periods[0]:
        return periods
    short, long = periods
    if not (series := [one for one in series if len(one) > 2 * long]):
        return periods
    lags = (long, short * (long // short // 2), long - short, long + short)
    # Variances, since a steady trend must not count against the longer lag.
    spreads = np.array([[np.var(one[lag:] - one[:-lag]) for lag in lags] for one in series])
    whole, half, before, after = np.log(spreads.clip(1e-300)).mean(axis=0)
    gain = max(half, (before + after) / 2) - whole
    return periods if gain > 4 / np.sqrt(sum(map(len, series))) else [short]


def longer_season(series: Sequence[Array], season: int) -> list[int]:
    """A multiple of it that repeats clearly better than its neighbours, as a week of days does."""
    most = min(_LONGEST_SEASON, int(np.median([len(one) for one in series])) // 3) // season
    long = [one for one in series if len(one) > 2 * season * (most + 1)]
    lags = season * np.arange(1, most + 2)
    sizes = np.array([[np.abs(one[lag:] - one[:-lag]).mean() for lag in lags] for one in long])
    if most < 3 or not len(long) or not len(sizes := sizes[sizes.min(axis=1) > 0]):
        return []
    mean, rows = np.log(sizes).mean(axis=0), sum(map(len, long))
    gains = np.minimum(mean[1:-2], mean[3:]) - mean[2:-1]
    clear = np.flatnonzero(gains > max(0.03, 3 * np.sqrt(season / rows) / 2))
    return lags[2 + clear[:1]].tolist()


def naive_errors(values: Array, measured: Any, season: int, least: int) -> Array:
    """For each row, the mean absolute change over a season before it, or before the row `least`.

    Where a series has no such change, that over one step stands in; and NaN if it never moved.
    """

    def before_each_row(lag: int) -> Array:
        counts, sizes = np.zeros(len(values) + 1), np.zeros((len(values) + 1, values.shape[1]))
        counts[lag + 1 :] = measured[lag:] & measured[:-lag]
        sizes[lag + 1 :] = np.abs(values[lag:] - values[:-lag]) * counts[lag + 1 :, None]
        means = sizes.cumsum(axis=0) / np.maximum(counts.cumsum(), 1)[:, None]
        return means[np.maximum(np.arange(len(values)), least)]

    seasonal, single = before_each_row(season), before_each_row(1)
    return np.where(seasonal > 1e-9 * single, seasonal, np.where(single > 0, single, np.nan))


def is_smooth(series: Sequence[Array]) -> bool:
    """Whether it is sampled so finely that each change is nearly the last one again."""
    return bool(autocorrelation([np.diff(values) for values in series], 1)[1] > 0.7)


def has_trend(series: Sequence[Array]) -> bool:
    """Whether the level wanders so far that later values may lie outside the earlier ones.

    Doing without the level costs a rough series little, so a hint is enough. A smooth one is taken
    for a dynamical system, whose level is part of its state, unless it moves one way throughout.
    """
    long = [values for values in series if len(values) >= 3 * _BLOCKS and values.var() > 0]
    if not long:
        return False
    means = np.array([[one.mean() for one in np.array_split(values, _BLOCKS)] for values in long])
    share = np.median(means.var(axis=1) / [values.var() for values in long])
    one_way = np.median(np.abs(np.sign(np.diff(means)).sum(axis=1))) == _BLOCKS - 1
    return bool(share > 0.3 and one_way) if is_smooth(series) else bool(share > 0.1)


def swings_grow(series: Sequence[Array]) -> bool:
    """Whether the changes are more even in the logarithm, by the likelihood of Box and Cox."""
    if not all(len(values) > 1 and values.min() > 0 for values in series):
        return False
    gain = 0.0
    for values in series:
        plain, logs = np.diff(values), np.diff(np.log(values))
        # Absolute changes, so that a few jumps do not decide.
        sizes = [np.abs(one - np.median(one)).mean() for one in (plain, logs)]
        if min(sizes) > 0:
            gain += len(logs) * np.log(sizes[0] / sizes[1]) - np.log(values[1:]).sum()
    return gain > max(1.0, 0.005 * sum(map(len, series)))


def nears_zero(series: Sequence[Array]) -> bool:
    """Whether a positive series has fallen so far that half that fall again would pass zero."""
    return any((3 * values < np.maximum.accumulate(values)).any() for values in series)


def sizes_differ(series: Sequence[Array]) -> bool:
    spreads = np.array([values.std() for values in series if values.std() > 0])
    if len(spreads) < 2:
        return False
    apart = np.std([values.mean() for values in series]) > np.median(spreads)
    return bool(apart or spreads.max() > 2 * spreads.min())


def integrates(inputs: Array, output: Array) -> bool:
    """Whether `output` sums `inputs` (steps, channels) up, as a position does a speed.

    The sum has to explain it well, and better than any sum that forgets within the record does.
    """
    from scipy.signal import lfilter

    steps, centred = np.arange(len(output)), inputs - inputs.mean(axis=0)

    def unexplained(memory: float) -> float:
        keep = np.exp(-1 / memory)
        sums = lfilter([1.0], [1.0, -keep], centred, axis=0)
        terms = np.column_stack([sums, keep**steps, np.ones(len(steps))])
        terms /= np.abs(terms).max(axis=0).clip(1e-300)
        return float(np.var(output - terms @ np.linalg.lstsq(terms, output)[0]))

    forgetting = min(map(unexplained, np.geomspace(1, max(len(output) / 4, 1), 20)))
    return unexplained(100.0 * len(output)) < min(forgetting, 0.2 * float(np.var(output)))


def replays(series: Sequence[Array]) -> bool:
    """Whether each of the last sequences ends on a motion that the data holds once more.

    That motion is its last quarter, and may lie earlier in it or in any other sequence.
    """
    from scipy.signal import fftconvolve

    def holds(stretch: Array, motion: Array) -> bool:
        if len(stretch) < len(motion):
            return False
        stretch, motion = stretch - motion.mean(), motion - motion.mean()
        squares = fftconvolve(stretch**2, np.ones(len(motion)), "valid") + motion @ motion
        distances = squares - 2 * fftconvolve(stretch, motion[::-1], "valid")
        return bool(distances.min() < 0.05 * (motion @ motion))

    def is_replayed(number: int) -> bool:
        # Changes, since the level may drift; and over many steps, or noise would hide them.
        lag, quarter = len(series[number]) // 100 + 1, len(series[number]) // 4
        changes = [values[lag:] - values[:-lag] for values in series]
        changes[number], motion = np.split(changes[number], [-quarter])
        varies = quarter >= 10 and motion.std() > 1e-6 * np.abs(motion).max()
        return varies and any(holds(stretch, motion) for stretch in changes)

    return all(map(is_replayed, range(len(series))[-3:]))
