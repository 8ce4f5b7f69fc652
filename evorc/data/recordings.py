"""Read the sequences of a table, each with a row for every step in time."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.tables.numbers import printable
from evorc.data.tables.padding import drop_padding
from evorc.data.tables.stamps import find_time
from evorc.data.tables.table import Table
from evorc.data.tables.timeline import Timeline, merged, read_timeline, steps_of
from evorc.errors import InputError, remedy


@dataclass
class Recording:
    """One sequence in the file's own units. NaN marks a gap."""

    source: str
    name: str | None  # its id in the sequence column
    rows: Indices  # where its rows are in the source, in time order
    steps: Indices  # the step of each; rows may be merged, and a hole has none
    lines: Any  # of each step
    values: Array  # (steps, numeric columns)
    labels: dict[str, Any]  # by role: "class" and "regime"
    missing: str | float  # how to fill its gaps
    timeline: Timeline | None = None
    loaded: Any = None  # `rows`, as the timeline numbers them
    file_name: str | None = None  # as the user knows it
    numbered: bool = False  # its name is only its position in the source, and no identity

    def __str__(self) -> str:
        return self.source if self.name is None else f'{self.source}, sequence "{self.name}"'

    @property
    def identity(self) -> str | None:
        """Its id. A mere position is none."""
        return None if self.numbered else self.name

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

    def times(self) -> Array:
        """Those of its rows that have one."""
        return self.timeline.times[self._stamped()] if self.timeline else np.empty(0)

    def time_before(self, step: int) -> tuple[float | None, float | None]:
        """That of its last row before this step, and its offset from UTC if the stamp has one."""
        rows = self._stamped(step)
        if not (self.timeline and len(rows)):
            return None, None
        return float(self.timeline.times[rows[-1]]), self.timeline.offsets_of(rows[-1])

    def stamps_after(self, count: int) -> list[str]:
        """Those of the steps to come; none if it has no stamps with a step."""
        line, (last, offset) = self.timeline, self.time_before(len(self.values))
        if not (line and line.spacing) or last is None:
            return []
        return line.spacing.following(last, count, offset, line.zone)

    def stamps_from(self, step: int, count: int) -> list[str]:
        """Likewise from this step on. A step that has a row keeps its time, even after a hole."""
        line, (last, offset) = self.timeline, self.time_before(max(step, 1))
        if not (line and line.spacing) or last is None:
            return []
        wanted, stamped = step + np.arange(count), self.steps[~np.isnan(line.times[self.loaded])]
        latest = np.searchsorted(stamped, wanted, side="right") - 1
        rows = self._stamped()[latest]
        ticks = line.spacing.ticks(line.times[rows], line.offsets_of(rows))
        ticks = ticks + line.spacing.step * (wanted - stamped[latest])
        return line.spacing.written(ticks, last, offset, line.zone)

    def measured(self, targets: list[int]) -> int:
        """Its steps up to the last that has a value of one of these columns."""
        return (
            int(np.flatnonzero(~np.isnan(self.values[:, targets]).all(axis=1)).max(initial=-1)) + 1
        )

    def until(self, step: int) -> "Recording":
        kept = self.steps < step
        by_row = {name: getattr(self, name)[kept] for name in ("rows", "steps", "loaded")}
        labels = {role: own[:step] for role, own in self.labels.items()}
        return replace(
            self, lines=self.lines[:step], values=self.values[:step], labels=labels, **by_row
        )

    def steps_after(self, time: float | None, offset: float | None) -> int | None:
        """The steps from an earlier piece's `time_before` to its first row, if both have stamps."""
        line, rows = self.timeline, self._stamped()
        if time is None or not (line and line.spacing and len(rows)):
            return None
        first = rows[0]
        return line.spacing.steps_between(time, offset, line.times[first], line.offsets_of(first))

    def _stamped(self, before: float = np.inf) -> Any:
        """Its rows that have a time, as the timeline numbers them."""
        if not self.timeline:
            return []
        return self.loaded[(self.steps < before) & ~np.isnan(self.timeline.times[self.loaded])]


def recordings(
    table: Table,
    numeric: list[int],
    labelled: dict[str, int],
    sequence: int | None,
    may_be_empty: Collection[int] = (),
    padded: Collection[int] = (),
) -> list[Recording]:
    """The table's sequences, in order of first appearance. Their rows may be interleaved.

    Rows at their ends in which all the columns `padded` are empty are no part of them.
    """
    used = [*numeric, *labelled.values(), *([] if sequence is None else [sequence])]
    time = find_time(table, used)
    table.load([*used, *(time.columns if time else ())])
    if padded:
        drop_padding(table, padded, sequence)
    names: dict[str | None, int] = {None: 0}
    member = np.zeros(len(table.lines), np.int64)
    if sequence is not None:
        names = {}
        member = np.array([names.setdefault(name, len(names)) for name in table.labels(sequence)])
    timeline = read_timeline(table, time, member)
    if timeline and timeline.spacing:
        table.habits["spacing"] = timeline.spacing.stored()
    values = np.column_stack([table.numbers(column, column in may_be_empty) for column in numeric])
    labels = {role: np.array(table.labels(column)) for role, column in labelled.items()}
    places = np.arange(len(values))[:: -1 if table.options.newest_first else 1]
    if timeline is None and sequence is None:  # nothing to sort, so a long file is not copied
        steps = places[table.direction]
        own = table.lines, values, labels, table.options.missing
        return [Recording(table.source, None, places, steps, *own, loaded=steps)]
    groups = np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member))[:-1])
    found = []
    for name, rows in zip(names, groups, strict=True):
        rows, steps = steps_of(table, timeline, rows) if timeline else (rows, np.arange(len(rows)))
        latest = rows[np.cumsum(np.bincount(steps)) - 1]
        found.append(
            Recording(
                table.source,
                name,
                places[rows],
                steps,
                table.lines[latest],
                merged(values[rows], steps, table.options.merge),
                {role: array[latest] for role, array in labels.items()},
                table.options.missing,
                timeline,
                rows,
                numbered=table.numbered and sequence == len(table.names) - 1,
            )
        )
    return found


def refuse_gaps(found: list[Recording], names: list[str], targets: list[int]) -> None:
    """For columns that may be empty in the future, after the last value of the `targets`."""
    for one in found:
        gaps = np.argwhere(np.isnan(one.values[: one.measured(targets)]))
        if len(gaps) and one.missing == "refuse":
            step, column = gaps[0]
            raise InputError(
                f'{one.source}, line {one.lines[step]}: "{printable(names[column])}" is empty, '
                "which only the rows after the last true value may be. Fill it in, or "
                f'{remedy(missing="previous")} (or "interpolate").'
            )
