"""Score a search's early generations on a share of the data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from evorc.data.batches import Batch, Dataset, Split, scored_count

_FEWEST_ROWS = 400
_SHORTEST_WASHOUT = 100
#: The part of an evaluation that takes as long on a share of the data as on all of it, roughly.
_FIXED_PART = 0.2


def data_share(growth: Sequence[int], generation: int) -> float:
    """The data doubles after each stage of `growth`, and is whole after the last."""
    return 0.5 ** int((np.cumsum(growth) > generation).sum())


def cost(share: float) -> float:
    """Roughly the time of an evaluation on this share of the data, over that on all of it."""
    return _FIXED_PART + (1 - _FIXED_PART) * share


def cost_of_generations(growth: Sequence[int], first: int, end: int) -> float:
    """That of the generations from `first` up to `end`, together."""
    bounds = np.clip([0, *np.cumsum(growth), end], min(first, end), end).tolist()
    return sum((stop - start) * cost(data_share(growth, start)) for start, stop in pairwise(bounds))


def shrunk(data: Dataset, share: float, closed_loop: bool, keep_washout: bool) -> Dataset:
    """The first `share` of every sequence. Free runs stay whole, since their length is scored."""

    def cut(split: Split) -> Split:
        own = max(share, _FEWEST_ROWS / max(scored_count(split), 1))
        return split if own >= 1 else [_start_of(batch, own, keep_washout) for batch in split]

    score = data.score if closed_loop else cut(data.score)
    return replace(data, train=cut(data.train), score=score, forcing=cut(data.forcing))


def _start_of(batch: Batch, share: float, keep_washout: bool) -> Batch:
    # Rows are counted, not steps, since gaps and padding may lie anywhere.
    rows = np.cumsum(batch.mask().sum(axis=0))
    end = max(int(np.searchsorted(rows, share * rows[-1])), batch.washout) + 1
    washout = batch.washout
    if not keep_washout:
        washout = min(washout, max(round(share * washout), _SHORTEST_WASHOUT))
    return batch.part(np.s_[:, batch.washout - washout : end], washout=washout)
