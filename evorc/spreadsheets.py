"""CSV in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

#: A heading, and an array or a Series.
NamedColumn = tuple[str, Any]

_ROWS_AT_ONCE = 1 << 14
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def spreadsheet_text(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula, marked so that it stays text."""
    if (
        not isinstance(cell, str)
        or not _FORMULA.match(cell)
        or re.fullmatch(r"[+-]\d+(\.\d+)?", cell)
    ):
        return cell
    return f"'{cell}"


def csv_text(frame: Any, header: bool = True) -> str:
    """A DataFrame as CSV, with every number exact."""
    safe = frame.rename(columns=spreadsheet_text)
    for k, kind in enumerate(safe.dtypes):
        if kind.kind not in "biuf":
            safe.isetitem(k, safe.iloc[:, k].map(spreadsheet_text))
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def columns_as_csv(table: Iterable[NamedColumn]) -> str:
    """What `csv_text` gives for numbers and text, without the wait for pandas."""
    names, columns = zip(*table, strict=True)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, names))
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        parts = [_cells(column[first : first + _ROWS_AT_ONCE]) for column in columns]
        writer.writerows(zip(*parts, strict=True))
    return text.getvalue()


def _cells(column: Any) -> list[Any]:
    cells = [value if value == value else None for value in column.tolist()]  # NaN is empty
    return cells if column.dtype.kind in "biuf" else [*map(spreadsheet_text, cells)]
