"""What single precision costs a model on validation data, and readouts that suit it better."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array
from evorc.data.batches import Batch, Dataset, Split, scored_count
from evorc.data.scaler import Scaler
from evorc.errors import Diverged
from evorc.exports.c.program import with_members
from evorc.exports.c.rounded import rounded, rounded_model
from evorc.models.model import Model
from evorc.models.scoring import judged, refuse_runaway
from evorc.modes.outputs import Outputs
from evorc.readouts.base import LinearReadout, Readout, SwitchedReadout
from evorc.readouts.features import TRAINING, blocks
from evorc.readouts.polynomial import PolynomialReadout, monomials
from evorc.readouts.pooled import features_of
from evorc.readouts.ridge import RidgePath
from evorc.readouts.trained import Trained
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.pooled import Pooled
from evorc.reservoirs.tapped import Tapped
from evorc.tasks.metrics import Metric

#: The variances of noise, as shares of a state's mean square, that a readout is trained to bear.
#: One rounding is about 1e-15, and a reservoir or a closed loop can amplify it.
_NOISES = (1e-16, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
_WORTH_RETRAINING = 1.01
#: Added to error rates before they are compared, as either may be 0.
_RATE_SLACK = 0.02
#: Outputs that differ by less, in deviations of the targets, will do for a device.
HARMLESS_GAP = 1e-3
#: The same for a class's score. Sequences that were trained on stay right under far more than
#: this, and new ones do not.
_HARMLESS_TO_A_CLASS = 0.2
_MOST_VALUES = 10_000_000


class Check(NamedTuple):
    """Validation scores. A model that fails has NaN."""

    model: Model
    metric: Metric
    double: float
    #: With the readouts as they were, and as they are in `model`.
    as_trained: float
    single: float
    #: How many times worse `single` is than `double`.
    loss: float
    #: The largest RMS difference of an output, in deviations of its targets.
    gap: float = np.inf
    #: The output whose RMS error grows most, and by how many times. A correlation would hide
    #: that, and so would a mean over outputs.
    worst: str = ""
    growth: float = 1.0

    @property
    def factor(self) -> float:
        return max(self.loss, self.growth)


def checked(model: Model, data: Dataset, metric: Metric) -> Check:
    """For a model without noise. Its readouts are trained again if that helps."""
    narrow = replace(
        data, train=_read(model, data, data.train), score=_read(model, data, data.score)
    )
    double, exact = _scored(model, data, metric, exactly=True)

    def check(candidate: Model) -> Check:
        score, outputs = _scored(rounded_model(candidate, np.float32), narrow, metric)
        loss = _loss(score, double, metric, _RATE_SLACK * model.mode.classifies)
        found = Check(candidate, metric, double, score, score, loss)
        if exact is None or outputs is None:
            return found
        harmless = _HARMLESS_TO_A_CLASS if model.mode.classifies else HARMLESS_GAP
        gap, growths = _by_output(outputs, exact, harmless)
        if model.mode.autonomous:  # in chaos, the errors of two free runs differ by chance
            return found._replace(gap=gap)
        worst = model.outputs[int(growths.argmax())]
        return found._replace(gap=gap, worst=worst, growth=float(growths.max()))

    best = plain = check(model)
    if plain.factor > _WORTH_RETRAINING and not model.mode.windowed:
        try:
            each = [_retrained(member, data, narrow) for member in model.members]
        except Diverged:  # of the reservoir itself, which no readout mends
            return plain
        others = (check(with_members(model, list(members))) for members in zip(*each, strict=True))
        best = min([plain, *others], key=lambda one: one.factor)
    return best._replace(as_trained=plain.single)


def _by_output(single: Outputs, double: Outputs, harmless: float) -> tuple[float, Array]:
    """The largest gap, and the growth of each output's error beyond a harmless one."""

    def size(values: Array) -> Array:
        return np.sqrt(np.nanmean(values.reshape(-1, values.shape[-1]) ** 2, axis=0))

    spread = np.nanstd(double.target.reshape(-1, double.target.shape[-1]), axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        now, before = (
            (one.prediction - one.target) / np.where(spread > 0, spread, 1)
            for one in (single, double)
        )
        return float(size(now - before).max()), size(now) / (size(before) + harmless)


def _loss(single: float, double: float, metric: Metric, slack: float) -> float:
    worse, better = (double, single) if metric.maximize else (single, double)
    if np.isnan(single):
        return np.inf
    if not worse > better:
        return 1.0
    return (worse + slack) / (better + slack) if better + slack > 0 else np.inf


def _scored(
    model: Model, data: Dataset, metric: Metric, exactly: bool = False
) -> tuple[float, Any]:
    """The score, and the outputs, but for classes of each step, which could fill the memory."""
    try:
        with np.errstate(all="ignore"):
            if model.mode.classifies and not model.mode.whole_sequences:
                return float(model.score(data, metric).mean()), None
            outputs = model.run(data.score)
            if data.units and not exactly:
                places = outputs.recording.reshape(-1, *[1] * (outputs.target.ndim - 2))
                given = _through_single(outputs.prediction, data.units.of_recordings(places))
                outputs = outputs._replace(prediction=given)
            if model.mode.closed_loop:
                refuse_runaway(outputs, data, metric)
            return float(judged(outputs, data, metric).mean()), outputs
    except Diverged:
        return np.nan, None


def _through_single(scaled: Array, units: Scaler) -> Array:
    """A large offset leaves few of a float's digits for what varies."""
    with np.errstate(all="ignore"):
        values = (scaled * units.scale + units.offset).astype(np.float32)
        offset, scale = units.offset.astype(np.float32), units.scale.astype(np.float32)
        return ((values - offset) / scale).astype(float)


def _read(model: Model, data: Dataset, split: Split) -> Split:
    """With the inputs as C has them, after they came to it as floats in the data's units."""
    columns = model.columns

    def read(batch: Batch) -> Batch:
        inputs = batch.inputs.astype(np.float32).astype(float)
        own: Any = np.s_[..., int(model.switches) :]
        units = columns.scalers()[0]
        if columns.follows and data.units and batch.origins is not None:
            own, units = np.s_[..., columns.follows], data.units.of_recordings(batch.origins[:, :1])
        inputs[own] = np.nan_to_num(_through_single(batch.inputs[own], units))
        return replace(batch, inputs=inputs)

    return [read(batch) for batch in split]


def _retrained(member: Trained, data: Dataset, narrow: Dataset) -> list[Trained]:
    """For each noise, with a readout that gives its float64 outputs from single-precision states.

    Those outputs, unlike the targets, keep what refinement or balancing has put into a readout.
    """
    reservoir, readout = member
    wanted = np.vstack([readout.predict(*rows) for rows in _sample(reservoir, data.train)])
    rows = _sample(rounded(reservoir, np.float32), narrow.train)
    states, u = map(np.vstack, zip(*rows, strict=True))
    # The weights of the targets' latest values stay, or a model of changes would lose its level.
    kept = len(data.follows or ()) * isinstance(reservoir, Tapped)
    return [Trained(reservoir, one) for one in _fits(readout, states, u, wanted, kept)]


def _sample(reservoir: Reservoir, train: Split) -> Iterator[tuple[Array, Array]]:
    """States and inputs, at the same rows for any reservoir of this size."""
    if isinstance(reservoir, Pooled):
        for number, batch in enumerate(train):
            yield features_of(reservoir, batch, number, TRAINING), batch.inputs[:, 0]
        return
    share = max(_MOST_VALUES / reservoir.nodes, 4 * reservoir.nodes) / scored_count(train)
    rng = np.random.default_rng(0)
    for block in blocks(reservoir, train, TRAINING):
        rows = rng.random(len(block.states)) < share
        yield block.states[rows], block.inputs[rows]


def _fits(readout: Readout, states: Array, u: Array, wanted: Array, kept: int) -> list[Any]:
    if isinstance(readout, PolynomialReadout):
        linears = _fits(readout.linear, monomials(states, readout.terms).T, u, wanted, 0)
        return [PolynomialReadout(terms=readout.terms, linear=one) for one in linears]
    if isinstance(readout, SwitchedReadout):
        each = [
            _fits(part, states[own], u[own], wanted[own], 0)
            for regime, part in enumerate(readout.parts)
            for own in [u[:, 0] == regime]
        ]
        return [SwitchedReadout(parts=list(parts)) for parts in zip(*each, strict=True)]
    assert isinstance(readout, LinearReadout)
    if len(states) < 2:
        return [readout] * len(_NOISES)
    x, latest = np.hsplit(states.astype(np.float32).astype(float), [states.shape[1] - kept])
    fixed, variance = readout.weights[x.shape[1] :], x.var(axis=0)
    # Rounding grows with a state's size, however little that state varies.
    each = 1 + x.mean(axis=0) ** 2 / np.where(variance > 0, variance, np.inf)
    path = RidgePath([(np.ascontiguousarray(x), wanted - latest @ fixed)], each)
    fits = [path.best_of(noise) for noise in _NOISES]
    return [LinearReadout(weights=np.vstack([one.weights, fixed]), bias=one.bias) for one in fits]
