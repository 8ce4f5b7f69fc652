"""Tables that hold a whole series in each row, turned into ones with a row for each step."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evorc.arrays import Array
from evorc.data.tables.dates import looks_like_date, read_dates
from evorc.data.tables.numbers import printable
from evorc.data.tables.options import Column, Request, listed
from evorc.data.tables.table import Cells, Table
from evorc.errors import InputError, remedy

VALUE, SEQUENCE = "value", "sequence"
_SAMPLE_ROWS = 50


def step_columns(table: Table, named: Sequence[Column], beside: list[int]) -> list[int]:
    """The `named` columns, or else all that hold numbers and are not `beside` the series."""
    numeric = table.numeric_columns()
    # The first rows may all be shorter than the longest, and show nothing of its last steps.
    return [k for column in named for k in table.find_all(column)] or [
        k
        for k in range(len(table.names))
        if k not in beside and (k in numeric or not table.examples(k))
    ]


def by_rows(table: Table, steps: list[int], beside: list[int], ids: int | None = None) -> Table:
    """The columns `steps` of each row are a series, and those `beside` hold for all of it."""
    if len(steps) < 2:
        raise InputError(
            f"{table.source}: a series in a row needs two numeric columns or more, and there are "
            f"{len(steps)}. As inputs, name all the steps or none."
        )
    steps = _in_order(table, steps[table.direction])
    table.request = table.request.changed(newest_first=None, sort=None)
    table.load([*steps, *beside, *listed(ids)])
    values = np.column_stack([table.parsed(k) for k in steps])
    long = long_table(
        table.source,
        [row[:, None] for row in values],
        {table.names[k]: table.labels(k) for k in beside},
        table.lines,
        table.request,
        None,
        table.has_lines,
        None if ids is None else table.labels(ids),
    )
    long.habits, long.warnings = table.habits, table.warnings + long.warnings
    return long


def _in_order(table: Table, steps: list[int]) -> list[int]:
    """Names such as dates, or V1, V2, ..., place the columns in time as stamps place rows."""
    names, options = [table.names[k] for k in steps], table.options
    parts = [re.split(r"(\d+(?:\.\d+)?)", name) for name in names]
    if dated := all(map(looks_like_date, names)):
        times = min(read_dates(names).values(), key=lambda one: (np.diff(one) < 0).sum())
    elif all(len(one) == 3 and one[::2] == parts[0][::2] for one in parts):
        times = np.array([one[1] for one in parts], float)
    else:
        return steps
    if options.sort:
        return [steps[k] for k in np.argsort(times, kind="stable")]
    back = np.flatnonzero(np.diff(times) < 0)
    if len(back) and options.sort is None and options.newest_first is None:
        fault = (
            f'{table.source}: the column "{printable(names[back[0] + 1])}" comes after '
            f'"{printable(names[back[0]])}". To sort the steps by their names, '
            f"{remedy(sort=True)}; to keep their order, {remedy(sort=False)}."
        )
        # Lags count down, and the weeks of a season start again at new year.
        if (dated or 1 < len(back) < len(steps) - 1) and not table.request.format_2:
            raise InputError(fault)
        table.warnings.append(fault)
    return steps


def long_table(
    source: str,
    series: Sequence[Array],
    beside: Mapping[str, Sequence[str]],
    lines: Any,
    request: Request,
    label: str | None,
    has_lines: bool = True,
    ids: Sequence[str] | None = None,
) -> Table:
    """Each series is (steps, channels). Blanks at its ends only pad it to the others' length."""
    cut = []
    for line, one in zip(lines, series, strict=True):
        known = np.flatnonzero(~np.isnan(one).all(axis=1))
        if not len(known) or one.shape[1] != series[0].shape[1]:
            raise InputError(
                f"{source}, {'line' if has_lines else 'row'} {line} has no values, or another "
                "count of channels than the first. Correct or remove it."
            )
        cut.append(one[known[0] : known[-1] + 1])
    if not cut:
        raise InputError(f"{source} has no rows of data. Check the file.")
    values, lengths = np.vstack(cut), list(map(len, cut))
    width = values.shape[1]
    channels = [VALUE] if width == 1 else [f"{VALUE}[{k + 1}]" for k in range(width)]
    doubts = []
    if ids and len(set(ids)) < len(ids):
        twice = printable(Counter(ids).most_common(1)[0][0])
        doubts.append(
            f'{source}: several series have the id "{twice}", so all are numbered instead. Give '
            "each its own id."
        )
        ids = None
    texts = [*beside.values(), ids or [str(k) for k in range(len(cut))]]

    def fetch(wanted: Sequence[int]) -> tuple[list[Cells], Any]:
        cells = [
            values[:, k] if k < width else np.repeat(np.array(texts[k - width], object), lengths)
            for k in wanted
        ]
        as_lists = [one.tolist() if one.dtype == object else one for one in cells]
        return as_lists, np.repeat(lines, lengths)

    sample = [["0"] * width + list(row) for row in zip(*texts, strict=True)][:_SAMPLE_ROWS]
    return Table(
        source,
        [*channels, *beside, SEQUENCE],
        fetch,
        request.changed(time=False, skip=[]),
        sample,
        has_lines,
        sequence_column=SEQUENCE,
        label_column=label if label in beside else None,
        numbered=not ids,
        warnings=doubts,
    )
