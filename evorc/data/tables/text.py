"""Delimited text: CSV, TSV and columns parted by white space."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from evorc import limits
from evorc.data.tables.body import make_table
from evorc.data.tables.header import find_header
from evorc.data.tables.numbers import is_missing, is_number
from evorc.data.tables.options import Request
from evorc.data.tables.rows import Header, Row, head_of, is_comment
from evorc.data.tables.table import Table
from evorc.errors import InputError, remedy

_CHUNK = 1 << 16
_ONE_COLUMN = "\x1f"  # a delimiter that text does not have


class _Reading(NamedTuple):
    delimiter: str
    head: list[Row]
    header: Header
    numbers: float  # the share of the data's cells that are numbers


def read_delimited(source: str, text: str, request: Request, guessed_encoding: bool) -> Table:
    options = request.options
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    if declared:
        text = text[declared.end() - 1 :]

    rows_by = partial(_padded_rows if options.layout == "rows" else _rows, text, source)

    def attempt(delimiter: str) -> _Reading:
        head = head_of(rows_by(delimiter), options)
        if not head:
            raise InputError(f"{source} is empty. Save the data again.")
        header = find_header(head, request, delimiter)
        rows = [cells for line, cells in head if line > header.after and not is_comment(cells)]
        cells = [cell for row in rows for cell in row[: limits.COLUMNS] if not is_missing(cell)]
        numbers = sum(is_number(request.bare(cell)) for cell in cells)
        return _Reading(delimiter, head, header, numbers / max(1, len(cells)))

    given = options.delimiter or (declared and declared[1])
    if given:
        reading = attempt(given)
    else:
        start = text[: 16 * _CHUNK]
        marks = [mark for mark in "\t;|, " if mark in start or (mark == " " and "\t" in start)]
        readings, errors = [], []
        for mark in (*marks, _ONE_COLUMN):
            try:
                readings.append(attempt(mark))
            except InputError as error:  # quotes only make sense with the right delimiter
                errors.append(error)
        if errors and not any(one.numbers for one in readings):
            raise errors[0]
        reading = _best(readings, source, request)
    return make_table(
        source,
        partial(rows_by, reading.delimiter),
        reading.head,
        reading.header,
        request,
        guessed_encoding=guessed_encoding,
        delimiter=reading.delimiter,
        most_rows=text.count("\n"),
    )


def _best(readings: list[_Reading], source: str, request: Request) -> _Reading:
    def merit(reading: _Reading) -> tuple[bool, bool, bool, bool, float]:
        header = reading.header
        body = [cells for _, cells in reading.head[len(reading.head) // 2 :]]
        splits = len(body[-1]) > 1 or header.width > 1 or reading.delimiter == _ONE_COLUMN
        sound = splits and 2 * sum(map(header.fits, body)) > len(body) and reading.numbers > 0
        # Tabs, semicolons and bars are never part of a number, so a regular one is the delimiter.
        return (
            header.named and (request.format_1 or reading.numbers > 0),
            sound,
            sound and reading.delimiter in "\t;|",
            bool(header.names),
            reading.numbers,
        )

    best = max(readings, key=merit)
    comma = next((one for one in readings if one.delimiter == ","), None)
    whole = [one for one in readings if one.delimiter in (" ", _ONE_COLUMN) and one.numbers == 1]
    unclear = comma and comma.numbers == 1 and comma.header.width > 1 and not comma.header.names
    if comma and unclear and whole and not best.header.named:
        if decimal := request.options.decimal:
            return comma if decimal == "." else max(whole, key=merit)
        if request.habits.get("delimiter") == ",":
            return comma
        line, cells = comma.head[-1]
        raise InputError(
            f'{source}, line {line}: "{",".join(cells)[:60]}" may be two columns or one number. '
            f"For two, {remedy(delimiter=',')}; for one, {remedy(decimal=',')}."
        )
    return best


def _lines(text: str) -> Iterator[str]:
    """A piece at a time, because a list of all lines is several times the text's size."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def _padded_rows(text: str, source: str, delimiter: str) -> Iterator[Row]:
    """Series that lie in rows may differ in length."""
    rows = partial(_rows, text, source, delimiter)
    width = max((len(cells) for _, cells in rows() if not is_comment(cells or [""])), default=0)
    return ((line, cells + [""] * (width - len(cells))) for line, cells in rows())


def _rows(text: str, source: str, delimiter: str) -> Iterator[Row]:
    if delimiter != " " and '"' not in text and f"{delimiter} " not in text:
        return enumerate((line.split(delimiter) for line in _lines(text)), start=1)
    return _quoted_rows(text, source, delimiter)


def _quoted_rows(text: str, source: str, delimiter: str) -> Iterator[Row]:
    def prepared(line: str) -> str:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        if line[:2] in ("# ", "% ", "//"):
            return line.replace('"', "")  # a stray quote would swallow the lines after it
        # A lone "" is how a writer marks a gap in a file of one column.
        return "nan" if line == '""' else line + "\n"

    reader = csv.reader(map(prepared, _lines(text)), delimiter=delimiter, skipinitialspace=True)
    previous = 0
    try:
        for cells in reader:
            if reader.line_num - previous > 1 and _swallows_rows(cells, delimiter):
                raise csv.Error("a quote opens here and takes in the rows below")
            yield previous + 1, cells
            previous = reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {previous + 1}: {error}. Correct that line.") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell's later lines look like rows, and not like a note's second line."""
    later = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(
        any(map(is_number, line.split(delimiter)))
        for line in later
        if line.count(delimiter) >= len(cells) - 1
    )
