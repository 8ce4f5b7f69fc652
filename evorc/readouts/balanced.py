"""Training in which each class counts alike, however rare it is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evorc.arrays import Array
from evorc.readouts.features import Block, Features

_MOST_GROWTH = 4


@dataclass(frozen=True)
class Balanced(Features):
    """The rows of rarer classes, repeated. So any readout can be trained on them."""

    rows: Features
    shares: Array  # of each class

    def blocks(self) -> Iterator[Block]:
        level = min(self.shares.max(), _MOST_GROWTH / len(self.shares))
        each = np.maximum(level / np.where(self.shares > 0, self.shares, 1), 1)
        for block in self.rows.blocks():
            classes = block.targets.argmax(axis=1)
            order = np.argsort(classes, kind="stable")
            # Fractions of a repeat are carried on to the next row of the class.
            due = np.cumsum(each[classes[order]]).round().astype(int)
            repeated = np.sort(np.repeat(order, np.diff(due, prepend=0)))
            for first in range(0, len(repeated), max(len(classes), 1)):
                yield block.where(repeated[first : first + len(classes)])
