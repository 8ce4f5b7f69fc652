"""Sequences to train on and to be scored on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from evorc.arrays import Array, Indices, finite
from evorc.data.one_hot import OneHot
from evorc.data.scaler import Scaler
from evorc.errors import InputError
from evorc.wording import counted

_PER_STEP = ("inputs", "targets", "scored", "feedback", "regimes", "starts")


@dataclass
class Batch:
    """Sequences of one length: `inputs` and `targets` are (sequences, steps, channels).

    The first `washout` steps only warm the reservoir up. (steps,) and (steps, channels) are
    taken as one sequence.
    """

    inputs: Array
    targets: Array | OneHot
    washout: int = 0
    scored: NDArray[np.bool_] | None = None  # (sequences, steps): leaves out padding and gaps
    feedback: Array | None = None  # what trained feedback channels should carry
    regimes: Indices | None = None  # (sequences, steps): the switching signal
    #: (sequences, 2): if they are pieces of recordings, the number of that and the first scored row
    origins: Indices | None = None
    starts: NDArray[np.bool_] | None = None  # (sequences, steps): where forecasts begin

    def __post_init__(self) -> None:
        self.inputs = _as_3d("inputs", self.inputs)
        if not isinstance(self.targets, OneHot):
            self.targets = _as_3d("targets", self.targets)
        if self.inputs.shape[:2] != self.targets.shape[:2]:
            raise InputError(
                f"A batch's inputs {self.inputs.shape} and targets {self.targets.shape} must have "
                "the same sequences and steps."
            )
        if not 0 <= self.washout < self.steps:
            raise InputError(
                f"A washout of {self.washout} leaves none of {counted(self.steps, 'step')}."
            )
        if self.scored is not None:
            self.scored = np.asarray(self.scored)
            # Zeros and ones would be taken for the numbers of rows.
            if self.scored.dtype != bool or self.scored.shape != self.inputs.shape[:2]:
                raise InputError(
                    f"A batch's scored must hold True or False in shape {self.inputs.shape[:2]}, "
                    f"not {self.scored.dtype} in shape {self.scored.shape}."
                )

    @property
    def steps(self) -> int:
        return self.inputs.shape[1]

    def mask(self) -> NDArray[np.bool_]:
        """The (sequence, step) pairs that count."""
        mask = np.ones(self.inputs.shape[:2], bool) if self.scored is None else self.scored.copy()
        mask[:, : self.washout] = False
        return mask

    def part(self, index: Any, **changes: Any) -> Self:
        """The batch with `index` applied to its sequence and step axes."""
        arrays = {name: getattr(self, name) for name in _PER_STEP}
        cut: dict[str, Any] = {
            name: array.part(index) if isinstance(array, OneHot) else array[index]
            for name, array in arrays.items()
            if array is not None
        }
        if self.origins is not None:
            cut["origins"] = self.origins[index[0] if isinstance(index, tuple) else index]
        return replace(self, **(cut | changes))


Split = Sequence[Batch]


def each_sequence(split: Split) -> Iterator[Batch]:
    """Batches of one sequence, without their padding, for methods that learn step by step."""
    for batch in split:
        for k, mask in enumerate(batch.mask()):
            if mask.any():
                yield batch.part(np.s_[k : k + 1, : np.flatnonzero(mask)[-1] + 1])


def scored_count(split: Split) -> int:
    return sum(int(batch.mask().sum()) for batch in split)


def scored_rows(split: Split, name: str) -> Array:
    """The rows that count of one of the batches' arrays."""
    return np.concatenate([getattr(batch, name)[batch.mask()] for batch in split])


def scored_targets(split: Split) -> Array | OneHot:
    """`scored_rows` of the targets, with classes left as their numbers."""
    classes = [(one.targets, one.mask()) for one in split if isinstance(one.targets, OneHot)]
    if not classes:
        return scored_rows(split, "targets")
    return OneHot(np.concatenate([own.codes[mask] for own, mask in classes]), classes[0][0].classes)


def target_moments(split: Split) -> tuple[Array, Array]:
    """Each target's mean and deviation. That of a constant one is exactly 0."""
    targets = scored_targets(split)
    if isinstance(targets, OneHot):
        share = targets.shares()
        return share, np.sqrt(share * (1 - share))
    return targets.mean(axis=0), np.where(np.ptp(targets, axis=0) > 0, targets.std(axis=0), 0)


@dataclass
class Dataset:
    """One evaluation's data. `forcing`, if any, trains feedback before the outputs are."""

    train: Split
    score: Split
    forcing: Split = ()
    #: What gives the targets their units back. By default they are in the data's own.
    units: Scaler | None = None
    #: For each output, the input that holds its latest known value, if there are such.
    follows: list[int] | None = None
    #: How many steps after those values the outputs lie; they are ordered by this first.
    ahead: Sequence[int] = (1,)
    #: Of the recordings that the batches' `origins` count.
    names: Sequence[str] = ()
    #: Of a forecast: its steps; how many of the first inputs are known for them; and for each
    #: recording (rows, outputs), the seasonal naive forecast's mean error before that row.
    horizon: int = 1
    known: int = 0
    naive: Sequence[Array] = ()

    def __post_init__(self) -> None:
        self.train, self.score, self.forcing = (
            (split,) if isinstance(split, Batch) else tuple(split)
            for split in (self.train, self.score, self.forcing)
        )


class Need(NamedTuple):
    """Which of its datasets a task with fixed data is asked for."""

    #: What is scored. With "all", every row is trained on.
    part: Literal["validation", "test", "all"] = "validation"
    #: Which block of the data validates, if they take turns.
    fold: int = 0
    #: Whether the validation part is trained on too, when the test part is scored.
    refit: bool = False
    #: Rows wanted before the first that counts, if that is more than the washout.
    lead: int = 0
    #: Whether closed loops start from many origins, as intervals need.
    dense: bool = False
    #: Whether the validation part is trained on too, and nothing is left to be scored.
    leave_one_out: bool = False


def _as_3d(name: str, value: Array) -> Array:
    array = finite(f"A batch's {name}", value)
    if not 1 <= array.ndim <= 3:
        raise InputError(f"A batch's {name} must be (sequences, steps, channels).")
    return array if array.ndim == 3 else array.reshape(1, len(array), -1)
