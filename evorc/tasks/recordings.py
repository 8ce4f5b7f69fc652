"""Read the sequences that a series task names."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evorc.arrays import Array, Indices
from evorc.errors import InputError
from evorc.tables.table import Table


@dataclass
class Recording:
    """One sequence in the file's own units. NaN marks a gap."""

    source: str
    name: str | None  # its id in the sequence column
    rows: Indices  # where its steps are in the source
    lines: Any
    values: Array  # (steps, numeric columns)
    labels: dict[str, Any]  # by role: "class" and "regime"
    missing: str | float  # how to fill its gaps

    def __str__(self) -> str:
        return self.source if self.name is None else f'{self.source}, sequence "{self.name}"'

    def codes(self, role: str, known: list[str]) -> Indices:
        """Each step's label as its index in `known`."""
        unique, first, inverse = np.unique(
            self.labels[role], return_index=True, return_inverse=True
        )
        for label, row in zip(unique.tolist(), first, strict=True):
            if label not in known:
                raise InputError(
                    f'{self.source}, line {self.lines[row]}: the {role} "{label}" does not occur '
                    f"in the training data, which has {', '.join(known[:20])}. Correct it, or "
                    "train on data that has it."
                )
        return np.array([known.index(label) for label in unique.tolist()])[inverse]


def recordings(
    table: Table, numeric: list[int], labelled: dict[str, int], sequence: int | None
) -> list[Recording]:
    """The table's sequences, in order of first appearance. Their rows may be interleaved."""
    table.load([*numeric, *labelled.values(), *([] if sequence is None else [sequence])])
    values = np.column_stack([table.numbers(column) for column in numeric])
    labels = {role: np.array(table.labels(column)) for role, column in labelled.items()}
    places = np.arange(len(values))[:: -1 if table.options.newest_first else 1]
    groups: dict[str | None, Any] = {None: np.arange(len(values))}
    if sequence is not None:
        groups = {}
        for row, name in enumerate(table.labels(sequence)):
            groups.setdefault(name, []).append(row)
    return [
        Recording(
            table.source,
            name,
            places[rows],
            table.lines[rows],
            values[rows],
            {role: array[rows] for role, array in labels.items()},
            table.options.missing,
        )
        for name, rows in groups.items()
    ]
