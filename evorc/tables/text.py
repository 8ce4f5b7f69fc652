"""Delimited text: CSV, TSV and columns parted by white space."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from evorc import limits
from evorc.errors import InputError
from evorc.files import read_text
from evorc.tables.layout import Layout, Row, find_layout, head_of, is_comment, make_table
from evorc.tables.numbers import is_missing, is_number
from evorc.tables.options import ReadOptions
from evorc.tables.table import Table

_CHUNK = 1 << 16
_ONE_COLUMN = "\x1f"  # a delimiter that text does not have


class _Reading(NamedTuple):
    delimiter: str
    head: list[Row]
    layout: Layout
    numbers: float  # the share of the data's cells that are numbers


def read_delimited(path: Path, wanted: Sequence[str], options: ReadOptions, setting: str) -> Table:
    text, guessed = read_text(path, limits.FILE_BYTES, options.encoding)
    if text.isspace() or not text:
        raise InputError(f"{path} is empty. Save the data again.")
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    if declared:
        text = text[declared.end() - 1 :]

    def attempt(delimiter: str) -> _Reading:
        head = head_of(_rows(text, delimiter, path), options)
        if not head:
            raise InputError(f"{path} has no rows of data. Check the file.")
        layout = find_layout(head, wanted, options)
        rows = [cells for line, cells in head if line > layout.after and not is_comment(cells)]
        cells = [cell for row in rows for cell in row[: limits.COLUMNS] if not is_missing(cell)]
        return _Reading(delimiter, head, layout, sum(map(is_number, cells)) / max(1, len(cells)))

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
        reading = _best(readings, path, options, setting)
    return make_table(
        str(path),
        lambda: _rows(text, reading.delimiter, path),
        reading.head,
        reading.layout,
        options,
        setting,
        guessed_encoding=guessed,
        semicolons=reading.delimiter == ";",
    )


def _best(readings: list[_Reading], path: Path, options: ReadOptions, setting: str) -> _Reading:
    def merit(reading: _Reading) -> tuple[bool, bool, bool, bool, float]:
        layout = reading.layout
        body = [cells for _, cells in reading.head[len(reading.head) // 2 :]]
        fitting = sum(
            len(cells) >= layout.width and not "".join(cells[layout.width :]).strip()
            for cells in body
        )
        splits = len(body[-1]) > 1 or layout.width > 1 or reading.delimiter == _ONE_COLUMN
        sound = splits and 2 * fitting > len(body) and reading.numbers > 0
        # Tabs, semicolons and bars are never part of a number, so a regular one is the delimiter.
        return (
            layout.named,
            sound,
            sound and reading.delimiter in "\t;|",
            bool(layout.names),
            reading.numbers,
        )

    best = max(readings, key=merit)
    comma = next((one for one in readings if one.delimiter == ","), None)
    whole = [one for one in readings if one.delimiter in (" ", _ONE_COLUMN) and one.numbers == 1]
    unclear = comma and comma.numbers == 1 and comma.layout.width > 1 and not comma.layout.names
    if comma and unclear and whole and not best.layout.named:
        if options.decimal:
            return comma if options.decimal == "." else max(whole, key=merit)
        line, cells = comma.head[-1]
        raise InputError(
            f'{path}, line {line}: "{",".join(cells)[:60]}" may be two columns or one number. Set '
            f'{setting.format("delimiter")} = "," or {setting.format("decimal")} = ",".'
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


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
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
            if "".join(cells).strip():
                yield previous + 1, cells
            previous = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {previous + 1}: {error}. Correct that line.") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell's later lines look like rows, and not like a note's second line."""
    later = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(
        any(map(is_number, line.split(delimiter)))
        for line in later
        if line.count(delimiter) >= len(cells) - 1
    )
