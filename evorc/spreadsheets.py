"""CSV in which users' text stays text."""

import re
from typing import Any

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
