"""A class for each sequence: that of the largest output, from pooled states or else averaged."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.batches import Split
from evorc.data.recordings import Recording
from evorc.data.stretches import Stretch
from evorc.errors import InputError, remedy
from evorc.modes.base import EarlyEnd, Mode
from evorc.modes.label import Label
from evorc.modes.outputs import Outputs, driven, origins_of, pooled
from evorc.readouts.trained import Trained
from evorc.reservoirs.pooled import Pooled

if TYPE_CHECKING:
    from evorc.tasks.series import Series


class Vote:
    """Each sequence's outputs, summed over the steps that count."""

    def __init__(self, sequences: int, classes: int) -> None:
        self.totals, self.counts = np.zeros((sequences, classes)), np.zeros(sequences)

    def add(self, outputs: Array, sequence: Indices | int = 0) -> None:
        """The rows of a `sequence` lie together."""
        numbers, first = np.unique(np.broadcast_to(sequence, len(outputs)), return_index=True)
        self.totals[numbers] += np.add.reduceat(outputs, first)
        self.counts[numbers] += np.diff(first, append=len(outputs))

    def standing(self, last: Array) -> Array:
        """A sequence that ends within the washout has only its `last` output to go by."""
        return self.totals / np.maximum(self.counts[:, None], 1) if self.totals.any() else last


class Classify(Label):
    name = "classify"
    whole_sequences = True

    def resolved(self, task: "Series", recordings: list[Recording]) -> Mode:
        mixed = sum((one.labels["class"] != one.labels["class"][0]).any() for one in recordings)
        # One odd label is likelier a slip, and one long sequence a lack of ids.
        detected = "step" if mixed > max(1, len(recordings) / 10) else "sequence"
        return Label() if (task.labels or detected) == "step" else self

    def split_by(self, sequences: int) -> str:
        return "sequence"

    def stratum(self, recording: Recording) -> str:
        labels = recording.labels["class"]
        if (labels == labels[0]).all():
            return str(labels[0])
        row = int((labels != labels[0]).argmax())
        advice = f"If each step has its own class, {remedy(labels='step')}."
        if recording.name is None:
            advice = (
                f"To name the column of sequence ids, {remedy(sequence=...)}.\n{advice}\nIf each "
                f"row is a whole series, {remedy(layout='rows')}, and as inputs name all its "
                "steps or none."
            )
        raise InputError(
            f'{recording}, line {recording.lines[row]}: the class changes from "{labels[0]}" to '
            f'"{labels[row]}" within a sequence. {advice}'
        )

    def training(self, stretches: list[Stretch], washout: int) -> list[Stretch]:
        return stretches

    def run(self, members: Sequence[Trained], split: Split, end: EarlyEnd | None = None) -> Outputs:
        if isinstance(members[0].reservoir, Pooled):
            return pooled(members, split)
        origins = origins_of(split)
        given, true = (Vote(len(origins), members[0].readout.outputs) for _ in range(2))
        for outputs, block in driven(members, split):
            given.add(outputs, block.sequence)
            true.add(block.targets, block.sequence)
        met = given.counts > 0
        prediction, target = (vote.totals[met] / vote.counts[met, None] for vote in (given, true))
        return Outputs(prediction, target, *origins[met].T)
