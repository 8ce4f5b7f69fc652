"""Which of a table's columns a series task uses, and for what."""

import re
from collections import Counter
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from evorc.data.tables.dates import month_number
from evorc.data.tables.names import as_count, as_position
from evorc.data.tables.numbers import number, printable
from evorc.data.tables.options import Column, listed
from evorc.data.tables.stamps import find_time, is_time_name
from evorc.data.tables.table import Table
from evorc.data.tables.wide import VALUE, by_rows, step_columns
from evorc.errors import InputError, remedy
from evorc.wording import agreeing

if TYPE_CHECKING:
    from evorc.modes.base import Mode

ALL = "all"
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
    targets = [
        table.find(column)
        for column in listed(asked.target)
        if column != VALUE and not _means_all(table, column)
    ]
    if mode.classifies and not targets:
        targets = [table.find(table.label_column)] if table.label_column else _label_first(table)
    ids = table.find(asked.sequence) if asked.sequence else None
    beside = [*targets, *listed(ids)]
    inputs = [] if _means_all(table, asked.inputs) else listed(asked.inputs)
    steps = step_columns(table, inputs, beside)
    if not sure and (len(steps) < _FEWEST_STEPS_IN_A_ROW or len(_stems(table, steps)) > 1):
        return table, asked
    if table.request.format_2:
        ids = None
    elif not inputs:
        _refuse_years(table, [] if mode.classifies else steps)
        beside += _other_than_steps(table, steps)
    names = [table.names[k] for k in targets]
    long = by_rows(table, [k for k in steps if inputs or k not in beside], targets, ids)
    long.habits["rows"] = {
        "beside": [table.names[k] for k in beside],
        "inputs": inputs,
        "width": len(table.names),
    }
    if ids is not None:
        long.habits["rows"]["ids"] = [table.names[ids], ids in table.numeric_columns()]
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
    every_target, every_input = (_means_all(table, one) for one in (asked.target, asked.inputs))
    targets, inputs = (
        [] if every_target else names(asked.target),
        [] if every_input else names(asked.inputs),
    )
    if (
        not (targets or every_target)
        and table.label_column
        and (mode.classifies or table.sequence_column)
    ):
        if table.has_classes and not (mode.classifies or table.request.format_2):
            raise InputError(
                f"{table.source} has a class for each series. To learn those, "
                f"{remedy(mode='classify')}; to forecast the series, {remedy(target=VALUE)}."
            )
        targets = names(table.label_column)
        inputs = inputs or (names(VALUE) if table.sequence_column else [])
    taken = sequence + regime + targets + inputs
    if table.has_classes and table.label_column:
        taken.append(table.label_column)
    free = {k: n for k in table.numeric_columns() if (n := _name_of(table, k, k + 1)) not in taken}
    time = find_time(table) if len(free) > 1 or every_input else None
    others = [name for k, name in free.items() if not (time and k in time.columns)]
    if every_target:
        targets = others
    if every_input:
        inputs = list(dict.fromkeys(others + targets * (not mode.classifies)))
    if not (mode.classifies or sequence or table.options.layout or (time and time.sure)):
        _doubt_series_in_rows(table, [k for k in free if free[k] in others], bool(targets))
    labels = {"regime": regime[0]} if regime else {}
    named = Roles(inputs, targets, names(asked.feedback), labels, next(iter(sequence), None))
    return mode.roles(named, others, table)


def _means_all(table: Table, columns: Any) -> bool:
    return listed(columns) == [ALL] and not table.has(ALL)


def _stems(table: Table, columns: list[int]) -> Counter[str]:
    return Counter(_stem(table.names[k]) for k in columns)


def _stem(name: str) -> str:
    """What the names of a series' steps have in common, as "V" in V1, V2, ..."""
    return "a month" if len(name) < 10 and month_number(name) > 0 else re.sub(r"[\d.+-]+", "", name)


def _doubt_series_in_rows(table: Table, columns: list[int], has_target: bool) -> None:
    """Many columns with one name and a number may be the steps of a series, or a field."""
    if max(_stems(table, columns).values(), default=0) < _FEWEST_STEPS_IN_A_ROW:
        return
    first = table.examples(0)
    has_ids = 0 not in table.numeric_columns() and len(set(first)) == len(first) > 1
    ids = {"sequence": _name_of(table, 0, 1)} if has_ids else {}
    in_rows = f"If each row is a whole series, {remedy(layout='rows', **ids)}."
    if not has_target:
        _refuse_years(table, table.numeric_columns(), any_parts=False)
        shown = ", ".join(printable(table.names[k]) for k in columns[:3])
        in_columns = (
            f"If each row is a step in time, {remedy(target=ALL)}, or {remedy(target=...)} for "
            "one column."
        )
        wide = has_ids or len(columns) > len(first)
        advice = f"{in_rows} {in_columns}" if wide else f"{in_columns} {in_rows}"
        if table.has_lines and _label_first(table) and len(set(first)) > 1:
            advice = (
                f"If each row is a class and then a series, {remedy(mode='classify')}. {advice}"
            )
        raise InputError(
            f"{table.source} has {len(columns):,} numeric columns: {shown}, ... {advice}"
        )
    if has_ids:
        table.warnings.append(
            f"{table.source}: each row is taken for a step in time, though the columns look like "
            f"steps. If that is right, {remedy(layout='columns')}.\n{in_rows} Then name no target."
        )


def _counts_rows(table: Table, column: int) -> bool:
    cells = table.examples(column)
    whole = table.has_lines and len(cells) > 4 and all(map(str.isdecimal, cells))
    return whole and {int(b) - int(a) for a, b in pairwise(cells)} in ({1}, {-1})


def _refuse_years(table: Table, steps: list[int], any_parts: bool = True) -> None:
    """Unless `any_parts`, only years that stand beside their months."""
    for k in steps[:2]:
        years = table.examples(k) and all(
            re.fullmatch(r"(1[5-9]|2[01])\d\d", cell) for cell in table.examples(k)
        )
        named = is_time_name(table.names[k]) and _stems(table, steps)[_stem(table.names[k])] == 1
        # Means of the year or its seasons may come last.
        after = sum(other > k for other in steps)
        count, part = (4, "quarter") if after < 12 else (12, "month")
        calendar = count <= after <= count * 1.5
        if years and (named or _counts_rows(table, k)) and (calendar or any_parts):
            in_pandas = (
                f", as pandas does with `table.iloc[:, {k}:{k + 1 + count}].set_axis(['year', "
                f"*range(1, {count + 1})], axis=1).set_index('year').sort_index()"
                f".rename_axis(columns='{part}').stack().rename('value').to_csv('steps.csv')`"
            )
            apart = remedy(layout="rows", sequence=_name_of(table, k, k + 1))
            raise InputError(
                f'{table.source}: "{printable(table.names[k])}" holds years, so the rows are parts '
                f"of one series. Save it with a row for each step{in_pandas * calendar}. If each "
                f"row is a series by itself, {apart}."
            )


def _other_than_steps(table: Table, steps: list[int]) -> list[int]:
    """Numeric columns such as an id, a latitude or a total. The user is told of them."""
    stems = _stems(table, steps)
    if len(steps) < 3 or 2 * max(stems.values()) <= len(steps):
        return []
    found = [k for k in steps if stems[_stem(table.names[k])] == 1 and table.examples(k)]
    if not found and _counts_rows(table, steps[0]) and not _counts_rows(table, steps[1]):
        found = steps[:1]
    if found:
        table.warnings.append(
            f"{table.source}: {', '.join(printable(table.names[k]) for k in found[:20])} "
            f"{agreeing(len(found), 'seems', 'seem')} to be no step of the series, and "
            f"{agreeing(len(found), 'is', 'are')} left out. For ids, {remedy(sequence=...)}; to "
            f"name the steps, {remedy(inputs=...)}."
        )
    return found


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
