"""Fit a `StepReadout` in two stages, so that little data goes far and much data is put to use.

First a few dozen weights, which all steps share, blend simple rules, such as "as in the last
season". The gates shift that blend from series to series. Then a ridge regression with weights
for each step explains what is left, from the taps and the neurons.
"""

from dataclasses import asdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_factor, cho_solve

from evorc.arrays import Array
from evorc.errors import InputError
from evorc.readouts.origins import Origins
from evorc.readouts.steps import StepReadout, effect, features
from evorc.reservoirs.windowed import SeriesWindow, WindowStates

_MOST_PAIRS = 40_000  # of an origin and a step, for the blend
_BLEND_ROUNDS, _DESCENT_STEPS = 3, 5
#: Errors below this share of the mean one count by their square.
_SMALL_ERROR = 0.25
#: Penalties, in origins' worth.
_ON_EFFECTS, _ON_BIAS = 1.0, 20.0
_ROWS_AT_ONCE = 4096


class Damping(NamedTuple):
    """The penalties. The first two are in origins' worth, so they fade as the data grows."""

    rules: float
    gates: float
    taps: float
    neurons: float


def fit_steps(window: SeriesWindow, rows: Origins, damping: Damping, median: bool) -> StepReadout:
    """For the least absolute error if `median`, else squared; in units of each series' scale."""
    outputs, fitted = rows.targets.shape[2], []
    for own in range(-outputs, 0):
        cases = _Cases.of(window, rows, own, median)
        blend, effects = _blended(window, cases, damping)
        weights, bias = _corrected(window, cases, blend, effects, damping)
        weights[:, : window.length] += blend[:, 0]
        fitted.append((weights, blend[:, 1:], bias, effects))
    weights, gated, bias, effects = map(np.array, zip(*fitted, strict=True))
    return StepReadout(
        window=asdict(window), weights=weights, gated=gated, bias=bias, effects=effects
    )


def repetition(length: int, horizon: int, season: int, times: int = 1) -> Array:
    """(steps, taps): the mean of the values at the same place in the last seasons."""
    weights, steps = np.zeros((horizon, length)), np.arange(horizon)
    for back in range(times):
        weights[steps, (-1 - steps) % season + back * season] = 1 / times
    return weights


def rules(window: SeriesWindow, horizon: int) -> Array:
    """(steps, rules, taps): levels, seasonal shapes, and how far the latest values are off."""
    length = window.length

    def mean(first: int, count: int) -> Array:
        return repetition(length + first, horizon, 1, count)[:, np.arange(length) - first]

    found = [mean(0, count) for count in sorted({1, 3, min(2 * window.span, length), length})]
    for season in window.seasons:
        for times in sorted({1, min(3, length // season), length // season}):
            found.append(repetition(length, horizon, season, times) - mean(0, times * season))
        for count in (1, 3):
            if times := min((length - count) // season, 4):
                earlier = [mean(back * season, count) for back in range(1, times + 1)]
                found.append(mean(0, count) - np.mean(earlier, axis=0))
    return np.stack(found, axis=1)


class _Cases(NamedTuple):
    """What one target is fitted to."""

    own: int
    parts: WindowStates
    known: Array
    #: (origins, steps), less the level and over the scale. NaN does not count.
    targets: Array
    #: Each origin's scale over the usual one of its series, and 0 if it has none.
    size: Array
    median: bool

    @classmethod
    def of(cls, window: SeriesWindow, rows: Origins, own: int, median: bool) -> "_Cases":
        parts, series = window.parts(rows.states), np.unique_inverse(rows.recording)[1]
        scale = parts.scale[:, own]
        if not scale.any():
            raise InputError("a target does not move before any row that trains")
        usual = (np.bincount(series, scale) / np.bincount(series))[series]
        targets = rows.targets[..., own] - parts.level[:, own, None]
        targets /= np.where(scale > 0, scale, np.nan)[:, None]
        return cls(own, parts, rows.known, targets, scale / np.where(usual > 0, usual, 1), median)

    def some(self, rows: slice | np.ndarray) -> WindowStates:
        return WindowStates._make(array[rows] for array in self.parts)

    def typical(self, errors: Array, size: Array) -> Array:
        """What squared errors are divided by, so that their sum is that of the loss."""
        if not self.median:
            return 1 / np.maximum(size, 1e-9)
        return np.maximum(errors, _SMALL_ERROR * np.average(errors, weights=size) + 1e-9)


def _blended(window: SeriesWindow, cases: _Cases, damping: Damping) -> tuple[Array, Array]:
    """Weights (steps, 1 + gates, taps), and the known inputs' effects. The two take turns."""
    (count, horizon), own, rng = cases.targets.shape, cases.own, np.random.default_rng(0)
    simple, steps = rules(window, horizon), np.arange(horizon)
    # A rule may fade within a few steps, or grow as a trend does.
    shapes = np.column_stack([np.ones(horizon), np.exp(-steps / 3), (1 + steps) / horizon])
    units = np.eye(4 * window.known).reshape(4 * window.known, window.known, 2, 2)
    cases = cases._replace(parts=cases.parts._replace(neurons=cases.parts.neurons[:, :0]))
    pairs = [_pairs(window, cases, step, simple[step], units, rng) for step in range(horizon)]
    edges = np.cumsum([0, *(len(one[0]) for one in pairs)]).tolist()
    of_step = [slice(*ends) for ends in pairwise(edges)]
    rows, said, came = map(np.concatenate, zip(*pairs, strict=True))
    del pairs
    usual_gates, size = cases.parts.gates[:, own].mean(axis=0), cases.size[rows]
    gates = np.column_stack([np.ones(len(rows)), cases.parts.gates[rows, own] - usual_gates])
    penalties = [damping.rules] + [damping.gates] * window.gates
    penalties = np.repeat(penalties, shapes.shape[1] * simple.shape[1]) / count
    errors, effects, unexplained = came[:, 0], np.zeros(len(units)), came
    for _ in range(_BLEND_ROUNDS + 2 * bool(window.known)):
        weight = size / cases.typical(np.abs(errors), size)
        if window.known:
            each = np.full(len(units), _ON_EFFECTS / count)
            effects = _ridge(unexplained[:, 1:].copy(), unexplained[:, 0], weight, each)
        without, root = np.r_[1, -effects], np.sqrt(weight / weight.sum())
        weighted = gates * root[:, None], np.tensordot(said, without, 1), root * (came @ without)
        by_gate = _shaped_ridge(*weighted, shapes, of_step, penalties)
        shares = [gates[at] @ (shape @ by_gate) for shape, at in zip(shapes, of_step, strict=True)]
        unexplained = came - np.einsum("nr,nru->nu", np.vstack(shares), said)
        errors = unexplained @ without
    by_gate[0] -= np.tensordot(usual_gates, by_gate[1:], 1)
    by_step = np.einsum("gsr,hs->hgr", by_gate, shapes)
    return by_step @ simple, effects.reshape(window.known, 2, 2)


def _pairs(
    window: SeriesWindow, cases: _Cases, step: int, simple: Array, units: Array, rng: Generator
) -> tuple[np.ndarray, ...]:
    """Some origins, with this step. For the target and then each of the `units` of effect, what
    the `simple` rules say of it, and what came."""
    rows = np.flatnonzero(~np.isnan(cases.targets[:, step]))
    rows = np.sort(rng.permutation(rows)[: _MOST_PAIRS // cases.targets.shape[1]])
    parts, known = cases.some(rows), cases.known[rows, step, None]
    both = [(parts.taps[:, cases.own], cases.targets[rows, step, None])]
    both += [effect(window, parts, cases.own, unit, known) for unit in units]
    said = np.stack([past @ simple.T for past, _ in both], axis=2)
    return rows, said, np.hstack([future for _, future in both])


def _shaped_ridge(
    gates: Array, said: Array, targets: Array, shapes: Array, of_step: list[slice], penalties: Array
) -> Array:
    """Weights (gates, shapes, rules) for the products of the three.

    A step's rows share their shapes, so those multiply its sums and not its rows.
    """
    g, s, r = sizes = gates.shape[1], shapes.shape[1], said.shape[1]
    products, wanted = np.zeros((s, s, g, r, g, r)), np.zeros(sizes)
    for shape, rows in zip(shapes, of_step, strict=True):
        terms = np.einsum("ng,nr->ngr", gates[rows], said[rows]).reshape(-1, g * r)
        sums = (terms.T @ terms).reshape(g, r, g, r)
        products += np.multiply.outer(np.outer(shape, shape), sums)
        wanted += (targets[rows] @ terms).reshape(g, 1, r) * shape[:, None]
    normal = products.transpose(2, 0, 3, 4, 1, 5).reshape(wanted.size, -1)
    return cho_solve(_factor(normal, penalties), wanted.ravel()).reshape(sizes)


def _ridge(terms: Array, targets: Array, weight: Array, penalties: Array) -> Array:
    """This overwrites `terms`."""
    root = np.sqrt(weight / weight.sum())
    terms *= root[:, None]
    return cho_solve(_factor(terms.T @ terms, penalties), terms.T @ (root * targets))


def _factor(products: Array, penalties: Array) -> tuple[Array, bool]:
    return cho_factor(products + np.diag(penalties + 1e-12 * (1 + np.diag(products))))


def _corrected(
    window: SeriesWindow, cases: _Cases, blend: Array, effects: Array, damping: Damping
) -> tuple[Array, Array]:
    """Weights (steps, features) and biases for what the `blend` leaves.

    The steps share one factorisation, with a weight for each origin. Descent along that then
    gives each error its own weight, and a missing one none. Single precision halves the cost.
    """
    (count, horizon), neurons = cases.targets.shape, cases.parts.neurons
    pieces = [np.s_[first : first + _ROWS_AT_ONCE] for first in range(0, count, _ROWS_AT_ONCE)]
    mean, spread = neurons.mean(axis=0), np.maximum(neurons.std(axis=0), 1e-6)
    terms, wanted = [], []
    for rows in pieces:
        parts = cases.some(rows)._replace(neurons=(neurons[rows] - mean) / spread)
        x, future = features(window, parts, cases.own, effects, cases.known[rows], horizon)
        said = x[:, : window.length] @ blend.reshape(-1, window.length).T
        gates = np.column_stack([np.ones(len(x)), parts.gates[:, cases.own]])
        future += np.einsum("nhg,ng->nh", said.reshape(len(x), horizon, -1), gates)
        terms.append(np.hstack([x, gates[:, :1]], dtype=np.float32))
        wanted.append((cases.targets[rows] - future).astype(np.float32))
    x, y = np.vstack(terms), np.vstack(wanted)
    counts, first_neuron = ~np.isnan(y), x.shape[1] - 1 - len(mean)
    penalties = np.repeat(
        [damping.taps, damping.neurons, _ON_BIAS / count], [first_neuron, len(mean), 1]
    )
    y = np.nan_to_num(y)
    typical = cases.typical(np.abs(y).sum(axis=1) / np.maximum(counts.sum(axis=1), 1), cases.size)
    weight = cases.size / typical / (cases.size / typical).sum()
    weighted = (x[rows] * np.sqrt(weight[rows, None]) for rows in pieces)
    factor = _factor(np.sum([one.T @ one for one in weighted], axis=0), penalties)
    limit, single = (one[:, None].astype(np.float32) for one in (0.7 * typical, weight))
    weights = np.zeros((x.shape[1], horizon))
    for _ in range(_DESCENT_STEPS):
        errors = (y - x @ weights.astype(np.float32)) * counts
        # A gain below 2 keeps the descent stable.
        pull = 1.5 * np.clip(errors, -limit, limit) if cases.median else errors
        weights += cho_solve(factor, x.T @ (pull * single) - penalties[:, None] * weights)
    weights[first_neuron:-1] /= spread[:, None]
    return weights[:-1].T.copy(), weights[-1] - mean @ weights[first_neuron:-1]
