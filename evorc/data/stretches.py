"""Pack stretches of recorded sequences into batches."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from evorc.data.batches import Batch
from evorc.data.one_hot import OneHot

_LANES = 4
_SEQUENCES_PER_BATCH = 64
_SHORTEST_WASHOUT_TO_CUT = 100


@dataclass(frozen=True)
class Stretch:
    """Rows `start` to `stop` of a sequence are scored; those before them may warm up."""

    arrays: dict[str, Any]  # the per-step fields of a Batch, without the sequence axis
    start: int
    stop: int
    recording: int = 0


def cut(stretch: Stretch, washout: int) -> list[Stretch]:
    """A long stretch as overlapping pieces, one for each vector lane."""
    if washout < _SHORTEST_WASHOUT_TO_CUT or stretch.stop - stretch.start < 2 * _LANES * washout:
        return [stretch]
    edges = np.linspace(stretch.start, stretch.stop, _LANES + 1).astype(int).tolist()
    return [replace(stretch, start=edges[k], stop=edges[k + 1]) for k in range(_LANES)]


def without_gaps(stretch: Stretch) -> list[Stretch]:
    scored = stretch.arrays["scored"][stretch.start : stretch.stop]
    edges = stretch.start + np.flatnonzero(np.diff(np.r_[0, scored, 0]))
    return [
        replace(stretch, start=start, stop=stop) for start, stop in edges.reshape(-1, 2).tolist()
    ]


def windows(stretches: list[Stretch], length: int, count: int) -> list[Stretch]:
    """Up to `count` stretches of `length` rows, evenly spread, overlapping by half at most."""
    possible = [
        replace(stretch, start=start, stop=start + length)
        for stretch in stretches
        for start in range(stretch.start, stretch.stop - length + 1, max(1, length // 2))
    ]
    chosen = np.linspace(0, len(possible) - 1, min(count, len(possible))).round().astype(int)
    return [possible[k] for k in chosen]


def spread(stretches: list[Stretch], length: int, count: int) -> list[Stretch]:
    """Like `windows`, but they overlap as much as it takes, and every stretch has its share."""
    fitting = [stretch for stretch in stretches if stretch.stop - stretch.start >= length]
    each = -(-count // len(fitting))
    return [
        replace(stretch, start=start, stop=start + length)
        for stretch in fitting
        for start in np.unique(np.linspace(stretch.start, stretch.stop - length, each).astype(int))
    ]


def staggered(stretches: list[Stretch], length: int, count: int) -> list[Stretch]:
    """About `count` that start all along the stretches, and last `length` rows or to their end."""
    each = -(-count // len(stretches))
    return [
        replace(one, start=int(start), stop=min(int(start) + length, one.stop))
        for one in stretches
        for start in np.unique(np.linspace(one.start, one.stop, each, endpoint=False).astype(int))
    ]


def tiles(stretches: list[Stretch], length: int, count: int) -> list[Stretch]:
    """Each stretch in up to `count` even pieces, of `length` rows or more if it has as many."""
    return [
        replace(one, start=int(start), stop=int(stop))
        for one in stretches
        for start, stop in pairwise(
            np.linspace(
                one.start, one.stop, 1 + min(max((one.stop - one.start) // length, 1), count)
            )
        )
    ]


def pack(stretches: list[Stretch], washout: int) -> list[Batch]:
    """Batches of similar length, each stretch with `washout` rows before it."""
    groups: list[list[Stretch]] = []
    for stretch in sorted(stretches, key=lambda one: one.start - one.stop):
        longest = groups[-1][0] if groups else stretch
        similar = 2 * (stretch.stop - stretch.start) >= longest.stop - longest.start
        if groups and similar and len(groups[-1]) < _SEQUENCES_PER_BATCH:
            groups[-1].append(stretch)
        else:
            groups.append([stretch])
    return [_batch(group, washout) for group in groups]


def _batch(group: list[Stretch], washout: int) -> Batch:
    steps = washout + group[0].stop - group[0].start

    def stacked(name: str) -> Any:
        own = [stretch.arrays[name] for stretch in group]
        parts = [one.codes if isinstance(one, OneHot) else one for one in own]
        whole = np.zeros((len(group), steps, *parts[0].shape[1:]), parts[0].dtype)
        for into, part, stretch in zip(whole, parts, group, strict=True):
            # Before its start, a sequence is taken to have stood still.
            rows = part[np.maximum(np.arange(stretch.start - washout, stretch.stop), 0)]
            into[: len(rows)] = rows
        return OneHot(whole, own[0].classes) if isinstance(own[0], OneHot) else whole

    arrays = {name: stacked(name) for name in group[0].arrays}
    arrays["origins"] = np.array([(stretch.recording, stretch.start) for stretch in group])
    if arrays["scored"].all():
        del arrays["scored"]
    return Batch(washout=washout, **arrays)
