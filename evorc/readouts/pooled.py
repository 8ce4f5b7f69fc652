"""Fit and run a readout of whole sequences, which sees one row of pooled features for each."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from evorc.arrays import Array
from evorc.data.batches import Batch, Split, scored_count
from evorc.errors import Diverged
from evorc.readouts.features import TRAINING, blocks
from evorc.readouts.left_out import fit_left_out
from evorc.readouts.trained import Trained
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.pooled import THRESHOLDS, Pooled

_SAMPLED_SEQUENCES = 16
#: Of the states' size. It keeps a threshold off a level that states rest at, and rounding crosses.
_CLEARANCE = 1e-6


def fit_pooled(
    reservoir: Reservoir,
    train: Split,
    rng: Generator,
    penalties: float | Sequence[float] | None = None,
    balanced: bool = False,
) -> Trained:
    thresholds = _drawn_states(reservoir, _sample(train) if reservoir.stepwise else train, rng)
    thresholds += _CLEARANCE * np.abs(thresholds).max()
    pooled = Pooled(inner=reservoir, thresholds=thresholds, washout=train[0].washout)
    features = np.vstack([features_of(pooled, one, k, TRAINING) for k, one in enumerate(train)])
    targets = targets_of(train)
    importance = 1 / (targets @ targets.sum(axis=0)) if balanced else None
    return Trained(pooled, fit_left_out(features, targets, penalties, importance))


def features_of(pooled: Pooled, batch: Batch, number: int, phase: int) -> Array:
    """A row for each sequence. `number` and `phase` are those of `warmed_up`."""
    stream = pooled.start(len(batch.inputs))
    stream.reseed(3 * number + phase)
    stream.expect(batch.inputs)
    stream.ends[:] = batch.steps - batch.mask()[:, ::-1].argmax(axis=1)
    features = stream.drive(batch.inputs, skip=batch.steps - 1)[:, 0]
    if not np.isfinite(features).all():
        raise Diverged(pooled.divergence)
    return features


def targets_of(split: Split) -> Array:
    return np.vstack([batch.targets[:, batch.washout] for batch in split])


def _sample(split: Split) -> Split:
    """Sequences from all over it, since files are often sorted by class."""
    ends = np.cumsum([len(batch.inputs) for batch in split])
    chosen = np.unique(np.linspace(0, ends[-1] - 1, _SAMPLED_SEQUENCES).astype(int))
    owner = np.searchsorted(ends, chosen, side="right")
    return [split[k].part(chosen[owner == k] - ends[k]) for k in np.unique(owner)]


def _drawn_states(reservoir: Reservoir, split: Split, rng: Generator) -> Array:
    """For each node, its states at some random steps."""
    rows = (rng.random((THRESHOLDS, reservoir.nodes)) * scored_count(split)).astype(int)
    drawn = np.empty(rows.shape)
    for block in blocks(reservoir, split, TRAINING):
        here = (rows >= 0) & (rows < len(block.states))
        drawn[here] = block.states[rows[here], np.nonzero(here)[1]]
        rows -= len(block.states)
    return drawn
