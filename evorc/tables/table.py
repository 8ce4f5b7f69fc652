"""Named columns, whatever they were read from, and their conversion to numbers or labels."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evorc import limits
from evorc.arrays import Array
from evorc.errors import InputError, suggestion
from evorc.tables.numbers import decimal_marks, folded, is_missing, is_number, number
from evorc.tables.options import Column, ReadOptions

#: Text as the file has it, or an array of numbers.
Cells = list[str] | Array
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "cp936", "cp949", "cp950")


@dataclass
class Table:
    """`fetch(columns)` reads those columns, and the line that each row came from."""

    source: str
    names: list[str]
    fetch: Callable[[Sequence[int]], tuple[list[Cells], Any]]
    options: ReadOptions
    setting: str  # how messages spell a setting: "task.{}" or "--set {}"
    sample: list[list[str]] = field(default_factory=list)  # some rows, as text
    row_word: str = "line"
    guessed_encoding: bool = False
    semicolons: bool = False  # then the locale may group thousands with points
    sequence_column: str | None = None  # set if the source itself has a sequence axis
    lines: Any = None
    _cells: dict[int, Cells] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.names) > limits.COLUMNS:
            raise InputError(
                f"{self.source} has {len(self.names):,} columns; the limit is {limits.COLUMNS:,}. "
                "Time must run down the rows, so transpose it or leave columns out."
            )

    def how(self, name: str) -> str:
        """A reading option, as the user would type it."""
        return self.setting.format(name)

    def find(self, column: Column) -> int:
        position = as_position(column)
        exact = [k for k, name in enumerate(self.names) if name == column]
        found = exact or [k for k, name in enumerate(self.names) if same_name(name, column)]
        if len(found) > 1:
            places = " and ".join(str(k + 1) for k in found)
            raise InputError(
                f'{self.source}: columns {places} are all called "{column}". '
                "Rename one, or give its position as a number."
            )
        if (
            isinstance(column, int)
            and str(column) in self.names[: column - 1] + self.names[column:]
        ):
            raise InputError(
                f'{self.source}: {column} may be a position, or the column called "{column}". '
                f'Write "column {column}" or "{column}".'
            )
        if found or (position and position <= len(self.names)):
            return found[0] if found else (position or 1) - 1
        hint = suggestion(str(column), map(printable, self.names))
        if self.names[:1] == ["column 1"] and self.row_word == "line":
            hint += f" No header was found; if there is one, give its line as {self.how('header')}."
        if "," in str(column):
            hint += " Give several columns as a list, or repeat the option."
        if self.guessed_encoding:
            hint += f" The file is not UTF-8; if names look wrong, set {self.how('encoding')}."
        raise InputError(f'{self.source} has no column "{column}". {hint}')

    def numeric_columns(self) -> list[int]:
        def has_numbers(k: int) -> bool:
            cells = [row[k] for row in self.sample if k < len(row) and not is_missing(row[k])]
            return 5 * sum(map(is_number, cells)) > len(cells)

        return [k for k in range(len(self.names)) if has_numbers(k)]

    def load(self, columns: Sequence[int]) -> None:
        """Read these columns in one pass."""
        wanted = sorted(set(columns))
        cells, lines = self.fetch(wanted)
        if not len(lines):
            raise InputError(f"{self.source} has no rows of data. Check the file.")
        order = slice(None, None, -1 if self.options.newest_first else 1)
        self.lines = lines[order]
        self._cells = {k: column[order] for k, column in zip(wanted, cells, strict=True)}

    def place(self, row: int, column: int) -> str:
        name = printable(self.names[column])
        return f'{self.source}, {self.row_word} {self.lines[row]}, column "{name}"'

    def numbers(self, column: int) -> Array:
        """A loaded column's values. NaN marks a gap, if the options say how to fill gaps."""
        cells = self._cells[column]
        values = cells if isinstance(cells, np.ndarray) else self._parsed(cells, column)
        bad = np.isinf(values) if self.options.missing != "refuse" else ~np.isfinite(values)
        if bad.any():
            row = int(bad.argmax())
            remedy = f'Fill it in, or set {self.how("missing")} = "previous" or "interpolate".'
            if np.isinf(values[row]):
                remedy = "Correct it, or empty the cell."
            shown = printable(str(cells[row]).strip())
            raise InputError(f'{self.place(row, column)}: "{shown}" is not a number. {remedy}')
        self._refuse_total(values, column)
        return values

    def labels(self, column: int) -> list[str]:
        """A loaded column as text. Whole numbers read the same from every kind of file."""
        cells = self._cells[column]
        texts = cells if isinstance(cells, list) else [repr(cell) for cell in cells.tolist()]
        clean = {text: _label(text) for text in dict.fromkeys(texts)}
        for text, label in clean.items():
            if label in ("", "nan", "NaN"):
                raise InputError(f"{self.place(texts.index(text), column)} is empty. Fill it in.")
            if self.guessed_encoding and not label.isascii():
                raise InputError(
                    f"{self.place(texts.index(text), column)}: the file is not UTF-8, so "
                    f'"{printable(label)}" may be misread. Set {self.how("encoding")} = "cp1252" '
                    "or whichever it is."
                )
        return [clean[text] for text in texts]

    def _parsed(self, cells: list[str], column: int) -> Array:
        mark = self.options.decimal or self._decimal_mark(cells, column)
        if mark == "." and "_" not in "".join(cells):
            try:
                return np.array(cells, float)
            except ValueError:
                pass
        values = np.array([number(cell, mark) for cell in cells], float)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if not is_missing(cells[row]):
                remedy = f"Correct it, or leave its line out with {self.how('skip')}."
                if column not in (numeric := self.numeric_columns()):
                    names = ", ".join(printable(self.names[k]) for k in numeric[:20]) or "none"
                    remedy = f"This column holds text. The numeric ones are: {names}."
                elif is_number(cells[row]):
                    remedy = (
                        f'This column has "{mark}" as its decimal mark. Use one mark throughout.'
                    )
                shown = printable(cells[row].strip()[:60])
                raise InputError(f'{self.place(row, column)}: "{shown}" is not a number. {remedy}')
        return values

    def _decimal_mark(self, cells: list[str], column: int) -> str:
        """The column's own evidence decides, and then the other columns'."""
        unclear = None
        for row, cell in enumerate(cells):
            if "," in cell or "." in cell:
                if marks := decimal_marks([cell]):
                    return marks.pop()
                unclear = row if unclear is None and is_number(cell) else unclear
        if unclear is None:
            return "."
        numeric = self.numeric_columns()
        marks = decimal_marks([row[k] for row in self.sample for k in numeric if k < len(row)])
        if len(marks) == 1:
            return marks.pop()
        if "." in cells[unclear] and not (marks or self.semicolons):
            return "."
        raise InputError(
            f'{self.place(unclear, column)}: in "{cells[unclear].strip()}" the mark may be decimal '
            f'or may group thousands. Set {self.how("decimal")} = "." or ",".'
        )

    def _refuse_total(self, values: Array, column: int) -> None:
        if self.options.skip is not None or self.row_word != "line" or len(values) < 4:
            return
        last = 0 if self.options.newest_first else len(values) - 1
        rest = np.delete(values, last)
        if (
            np.count_nonzero(rest) > 2
            and np.isclose(values[last], rest.sum(), 1e-9, 0)
            and abs(values[last]) > np.abs(rest).max()
        ):
            raise InputError(
                f"{self.place(last, column)} is the sum of the rows above it. Set "
                f"{self.how('skip')} = [{self.lines[last]}] to leave it out, or = [] to keep it."
            )


def fill_gaps(values: Array, how: str | float, place: str, before: Array) -> Array:
    """(steps, columns) without NaN, using the row `before` them, if any, but none after them."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    if len(before):
        return fill_gaps(np.vstack([before, values]), how, place, before[:0])[1:]
    if not isinstance(how, str):
        return np.where(gaps, how, values)
    filled, steps = values.copy(), np.arange(len(values))
    for column in np.flatnonzero(gaps.any(axis=0)):
        known = np.flatnonzero(~gaps[:, column])
        if not len(known):
            raise InputError(f"{place} has a column with no value to fill its gaps from. Add some.")
        if how == "interpolate":
            filled[:, column] = np.interp(steps, known, values[known, column])
        else:
            last = np.maximum(np.searchsorted(known, steps, side="right") - 1, 0)
            filled[:, column] = values[known[last], column]
    return filled


def as_position(column: Column) -> int | None:
    """Files without a header call their columns "column 1", "column 2" and so on."""
    if isinstance(column, int):
        return column
    match = re.fullmatch(r"column ([1-9]\d{0,8})", column)
    return int(match[1]) if match else None


def same_name(name: str, wanted: Column) -> bool:
    """Whether a header cell means `wanted`, in whichever Windows code page it was saved."""
    if isinstance(wanted, int):
        return False
    if folded(name) == folded(wanted):
        return True
    if name.isascii() or wanted.isascii():
        return False
    try:
        raw = name.encode("cp1252", errors="surrogateescape")
    except UnicodeEncodeError:
        return False
    return any(folded(raw.decode(page, errors="replace")) == folded(wanted) for page in _CODE_PAGES)


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)


def _label(text: str) -> str:
    return re.sub(r"^(-?\d+)\.0+$", r"\1", unicodedata.normalize("NFC", text.strip()))
