"""Make a table of the rows below a header."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from evorc.arrays import Indices
from evorc.data.tables.numbers import is_missing, is_number
from evorc.data.tables.options import Request
from evorc.data.tables.packed import CELLS_PER_BLOCK, PackedCells
from evorc.data.tables.rows import Header, Row, is_blank, is_comment, trimmed
from evorc.data.tables.table import Cells, Table
from evorc.errors import InputError, remedy
from evorc.wording import agreeing, counted

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum(me|a)?|gesamt|somme|mean|average|mittelwert", re.I)
_DOUBTFUL_STARTS = frozenset(("", " ", "\t", "\u00a0", "#", "/", "%", "`"))


def make_table(
    source: str,
    rows: Callable[[], Iterator[Row]],
    head: list[Row],
    header: Header,
    request: Request,
    **traits: Any,
) -> Table:
    """`rows()` reads the whole source again, blank rows included."""
    if header.fault:
        raise InputError(f"{source}, {header.fault}")

    def fetch(columns: Sequence[int]) -> tuple[list[Cells], Any]:
        return _fetch(table, rows(), header, columns)

    names = [
        name or f"column {k + 1}" for k, name in enumerate(header.names or [""] * header.width)
    ]
    sample = [
        cells for line, cells in head if line > header.after and not _is_remark(cells, header)
    ]
    if not names or not sample:
        raise InputError(f"{source} has no rows of numbers below a header. Check the file.")
    table = Table(source, names, fetch, request, sample, **traits)
    _refuse_unclear_start(table, head, header)
    return table


def _fetch(
    table: Table, rows: Iterator[Row], header: Header, columns: Sequence[int]
) -> tuple[list[Cells], Any]:
    skip, after, width = set(table.options.skip or ()), header.after, header.width
    kept = [PackedCells() for _ in columns]
    block: list[list[str]] = [[] for _ in columns]
    pairs = [(column.append, k) for column, k in zip(block, columns, strict=True)]

    def pack() -> None:
        for packed, column in zip(kept, block, strict=True):
            packed.add(column)
            column.clear()

    lines = array("q")
    blanks, blank_lines = array("q"), array("q")  # the rows before each, and its line
    before: list[str] = []
    last = before
    for line, cells in rows:
        if line <= after or line in skip:
            continue
        if len(cells) != width or cells[0][:1] in _DOUBTFUL_STARTS:
            if is_blank(cells):
                # Where a row has several fields, an empty line is no row.
                if width == 1 or len(cells) >= width:
                    blanks.append(len(lines))
                    blank_lines.append(line)
                continue
            if _is_remark(cells, header):
                continue
            if not header.fits(cells):
                raise InputError(
                    f"{table.source}, line {line}: {counted(len(trimmed(cells)), 'field')}, but "
                    f"the table has {width}. Correct it, or {table.skipping(line)}; or "
                    f"{remedy(delimiter=...)}."
                )
            cells = cells + [""] * (width - len(cells))
        lines.append(line)
        before, last = last, cells
        for append, k in pairs:
            append(cells[k])
        if not len(lines) % CELLS_PER_BLOCK:
            pack()
    pack()
    if table.options.skip is None:
        _refuse_summary(table, lines[-1] if lines else 0, before, last)
    inside = (np.asarray(blanks) > 0) & (np.asarray(blanks) < len(lines))
    places, numbers = np.asarray(blanks)[inside], np.asarray(blank_lines)[inside]
    if not _are_gaps(table, places, numbers, len(lines)):
        return list(kept), np.asarray(lines)
    given = np.insert(np.ones(len(lines), bool), places, False)
    filled = [PackedCells(next(cells) if one else "" for one in given) for cells in map(iter, kept)]
    return list(filled), np.insert(lines, places, numbers)


def _are_gaps(table: Table, places: Indices, lines: Indices, rows: int) -> bool:
    """Of the blank rows among the data. In one column, an empty line is all that a gap leaves."""
    spaced_out = len(np.unique(places)) == rows - 1
    if not len(places) or spaced_out or table.request.format_1:
        return False
    if len(table.names) == 1 and table.options.missing != "refuse":
        return True
    filling = remedy(missing="previous") if len(table.names) == 1 else "write nan"
    warning = (
        f"{table.source}: {counted(len(places), 'empty row')} among the data, the first on line "
        f"{lines[0]}, {agreeing(len(places), 'was', 'were')} passed over. If they stand for "
        f"missing values, {filling}."
    )
    table.warnings += [warning] * (warning not in table.warnings)
    return False


def _is_remark(cells: list[str], header: Header) -> bool:
    """Among the data, "#2 pump,0.5" is a row if it has a row's width."""
    fits = header.width - header.optional <= len(cells) <= header.width
    return is_comment(cells) and not (fits and any(map(is_number, cells[1:])))


def _refuse_unclear_start(table: Table, head: list[Row], header: Header) -> None:
    if header.named or table.options.header is not None:
        return
    first, rest = table.sample[0], table.sample[1:]
    counting = [str(k) for k in range(len(first))]
    # pandas writes 0, 1, 2 above columns that have no names.
    numbered = [cell.strip() for cell in first] in (counting, ["", *counting[:-1]])
    whole = all(row[-1].strip().lstrip("-").isdigit() for row in rest)
    worded = any(
        not (is_number(table.request.bare(first[k])) or is_missing(first[k]))
        for k in table.numeric_columns()
        if k < len(first)
    )
    # Years or hours head series that lie in rows.
    years = not table.request.format_2 and rest and _counts(first) and not _counts(rest[0])
    if header.names is None and ((numbered and (len(first) > 2 or not whole)) or worded or years):
        line = next(line for line, cells in head if cells is first)
        raise InputError(
            f"{table.source}, line {line} may be a header or may be data. If it is a header, "
            f"{remedy(header=line)}; if not, {remedy(header=False)}."
        )
    for line, cells in head:
        if line <= header.after and all(map(is_number, trimmed(cells))):
            raise InputError(
                f"{table.source}, line {line} has {counted(len(cells), 'number')}, but the rows "
                f"below have {header.width}. Correct it, or {table.skipping(line)}."
            )


def _counts(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells[1:] if re.fullmatch(r" *[0-9]{1,9} *", cell)]
    return len(numbers) > 7 and set(np.diff(numbers)) in ({1}, {-1})


def _refuse_summary(table: Table, line: int, before: list[str], last: list[str]) -> None:
    for above, cell in zip(before, last, strict=False):
        if _SUMMARY.fullmatch(cell.strip(" :")) and not _SUMMARY.fullmatch(above.strip(" :")):
            raise table.totals_error(line, f'looks like a totals row ("{cell.strip()}")')
