"""Which of a table's columns a series task uses, and for what."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

from evorc.data.tables.names import as_count, as_position
from evorc.data.tables.numbers import number, printable
from evorc.data.tables.options import Column, listed
from evorc.data.tables.stamps import find_time
from evorc.data.tables.table import Table
from evorc.data.tables.wide import VALUE, by_rows, step_columns
from evorc.errors import InputError

if TYPE_CHECKING:
    from evorc.modes.base import Mode

_FEWEST_STEPS_IN_A_ROW = 8


class NamedColumns(NamedTuple):
    """The columns as the study names them."""

    target: Any
    inputs: Any
    feedback: Any
    sequence: Column | None
    regime: Column | None

    @property
    def columns(self) -> list[Column]:
        return [column for columns in self for column in listed(columns)]


class Roles(NamedTuple):
    """Column names, by what they are for."""

    inputs: list[str]
    targets: list[str]
    feedback: list[str]
    labels: dict[str, str]
    sequence: str | None

    @property
    def numeric(self) -> list[str]:
        return list(dict.fromkeys(self.inputs + self.targets + self.feedback))

    def positions(self, names: list[str]) -> list[int]:
        return [self.numeric.index(name) for name in names]


def with_steps_in_rows(
    table: Table, asked: NamedColumns, mode: "Mode", sure: bool
) -> tuple[Table, NamedColumns]:
    """A table of one series to a row as one of steps, with the columns to ask of that.

    Unless `sure`, only if its columns look like the steps of a series.
    """
    if table.sequence_column:
        return table, asked
    targets = [table.find(column) for column in listed(asked.target) if column != VALUE]
    if mode.classifies and not targets:
        targets = [table.find(table.label_column)] if table.label_column else _label_first(table)
    beside = [*targets, *map(table.find, listed(asked.sequence))]
    steps = step_columns(table, listed(asked.inputs), beside)
    stems = {re.sub(r"[\d.]+", "", table.names[k]) for k in steps}
    if not sure and (len(steps) < _FEWEST_STEPS_IN_A_ROW or len(stems) > 1):
        return table, asked
    names = [table.names[k] for k in targets]
    long = by_rows(table, steps, targets)
    long.habits["rows"] = {
        "beside": [table.names[k] for k in beside],
        "inputs": listed(asked.inputs),
        "width": len(table.names),
    }
    # The label keeps its name, and "column 1" would else be taken as a position.
    long.names[1 : 1 + len(names)] = names = [name.replace("column ", "label ") for name in names]
    return long, NamedColumns(
        names or (None if mode.classifies else VALUE), VALUE, None, None, None
    )


def find_roles(table: Table, asked: NamedColumns, mode: "Mode") -> Roles:
    """Column names for every role, with the defaults filled in."""

    def names(columns: Any) -> list[str]:
        found = [(k, column) for column in listed(columns) for k in table.find_all(column)]
        if len(dict(found)) < len(found):
            raise InputError(f"{table.source}: {columns} names a column twice. Keep one.")
        return [_name_of(table, k, column) for k, column in found]

    sequence, regime = names(asked.sequence or table.sequence_column), names(asked.regime)
    targets, inputs = names(asked.target), names(asked.inputs)
    if not targets and table.label_column and (mode.classifies or table.sequence_column):
        targets = names(table.label_column)
        inputs = inputs or (names(VALUE) if table.sequence_column else [])
    taken = sequence + regime + targets + inputs
    free = {k: n for k in table.numeric_columns() if (n := _name_of(table, k, k + 1)) not in taken}
    time = find_time(table) if len(free) > 1 else None
    others = [name for k, name in free.items() if not (time and k in time.columns)]
    labels = {"regime": regime[0]} if regime else {}
    named = Roles(inputs, targets, names(asked.feedback), labels, next(iter(sequence), None))
    return mode.roles(named, others, table)


def _name_of(table: Table, column: int, asked: Column) -> str:
    own = table.names[column]
    if as_position(asked) is None and (as_count(asked) is None or asked == own):
        # A name as the user typed it also fits a file in another code page.
        return str(asked) if table.guessed_encoding and not own.isascii() else own
    usable = table.names.count(own) == 1 and printable(own) == own
    return own if usable else f"column {column + 1}"


def _label_first(table: Table) -> list[int]:
    """The UCR archive puts the class before the series."""
    first = table.examples(0)
    discrete = all((number(cell, ".") or 0) % 1 == 0 for cell in first)
    return [0] if discrete and 2 * len(set(first)) <= len(first) else []
