"""Read new data as a model's training data was read."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from evorc.data.columns import Columns
from evorc.data.recordings import Recording, recordings, refuse_gaps
from evorc.data.tables.names import as_position, same_name
from evorc.data.tables.options import ReadOptions, Request, listed
from evorc.data.tables.reader import open_table
from evorc.data.tables.stamps import find_time
from evorc.data.tables.table import Table, as_label
from evorc.data.tables.wide import by_rows, step_columns
from evorc.errors import advising_without_study, remedy
from evorc.modes.base import Mode
from evorc.settings import parse, plain

_NEED_TIME = ("sort", "merge", "grid")


@advising_without_study()
def read_for(
    columns: Columns, mode: Mode, switches: bool, data: Any, given: dict[str, Any]
) -> list[Recording]:
    """The sequences in `data`. Reading options that the study set hold unless `given`."""
    given = plain(given)
    ids = given.pop("sequence", None)
    in_rows = {"layout": "rows"} if "rows" in columns.habits else {}
    options = parse(ReadOptions, in_rows | columns.reading | given, "options")
    wanted = columns.inputs + [columns.regime_column or "regime"] * switches
    # A simulation's own outputs may be empty, or absent; and a forecast's future is empty.
    filled = len(wanted) - mode.late(len(wanted), len(columns.outputs), columns.known)
    needed = wanted if mode.windowed else wanted[:filled]
    table = open_table(data, Request(needed, options, columns.habits))
    if options.layout == "rows" and not table.sequence_column and len(table.names) > 1:
        table, ids = _steps_in_rows(table, columns, ids)
    _drop_time_settings(table, given)

    time = find_time(table)
    stamps = time.columns if time and time.sure else []
    own = [k for k in range(len(table.names) - bool(table.sequence_column)) if k not in stamps]
    unnamed = all(table.names[k] == f"column {k + 1}" for k in own)
    in_order = unnamed and len(own) in (len(needed), len(wanted))
    in_order = in_order and not set(wanted) <= set(table.names)
    there = [name for name in wanted if name in needed or table.has(name)]
    found = own if in_order else [table.find(name, exactly=True) for name in there]
    ids = ids or table.sequence_column
    if not (ids or in_order) and columns.sequence_column:
        if any(same_name(name, columns.sequence_column) for name in table.names):
            ids = columns.sequence_column
        elif not unnamed:
            table.warnings.append(
                f'{table.source} has no column "{columns.sequence_column}", so it is taken as '
                f"one sequence. If another column holds the ids, {remedy(sequence=...)}."
            )
    regimes = {"regime": found[-1]} if switches else {}
    numeric, sequence = found[: len(columns.inputs)], table.find(ids) if ids else None
    padded = numeric if mode.whole_sequences else []
    read = recordings(table, numeric, regimes, sequence, found[filled:], padded)
    if mode.windowed:
        refuse_gaps(read, wanted, columns.target_inputs)
    present = range(len(numeric)) if in_order else [wanted.index(name) for name in there]
    for recording in read if len(numeric) < len(columns.inputs) else ():
        values = np.full((len(recording.values), len(wanted)), np.nan)
        values[:, present], recording.values = recording.values, values
    if isinstance(data, str | Path) and len(read) == 1:
        read[0].file_name = Path(data).name
    for warning in table.warnings:
        warnings.warn(warning, stacklevel=5)
    return read


def _drop_time_settings(table: Table, given: dict[str, Any]) -> None:
    """The study's settings about time stamps do not hold for data without them."""

    def drop(*names: str) -> None:
        table.request = table.request.changed(**{key: None for key in names if key not in given})

    named = listed(table.options.time or None)
    if named and not (all(map(table.has, named)) and len(table.names) > len(named)):
        drop("time")
    if find_time(table) is None:
        drop(*_NEED_TIME)


def _steps_in_rows(table: Table, columns: Columns, ids: Any) -> tuple[Table, Any]:
    """New rows may come with the label and the id that the training rows had, or without."""
    trained = columns.habits.get("rows", {"beside": [], "inputs": [], "width": 0})

    def is_there(name: str) -> bool:
        if not as_position(name) or not table.has(name):
            return table.has(name)
        labels = {as_label(cell) for cell in table.examples(table.find(name))}
        return len(table.names) == trained["width"] or labels <= set(columns.outputs)

    if all(table.has(name) for name in columns.inputs):
        return table, ids
    name, numeric = trained.get("ids", (None, False))
    beside = [table.find(one) for one in trained["beside"] if one != name and is_there(one)]
    # Without a header, a column of numbers holds ids only if they were numbers in training too.
    if not ids and name and table.has(name):
        values = as_position(name) and table.find(name) in table.numeric_columns() and not numeric
        ids = None if values else name
    own = table.find(ids) if ids else None
    named = table.names[0] != "column 1"
    steps = step_columns(table, trained["inputs"] * named, beside + listed(own))
    return by_rows(table, steps, [], own), None
