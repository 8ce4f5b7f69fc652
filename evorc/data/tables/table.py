"""Named columns, whatever they were read from, and their conversion to numbers or labels."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from evorc import limits
from evorc.allowance import memory_limit, require_bytes
from evorc.arrays import Array
from evorc.data.tables.gaps import find_code
from evorc.data.tables.names import as_count, as_position, same_name
from evorc.data.tables.numbers import (
    decimal_marks,
    is_missing,
    is_number,
    number,
    printable,
    without_unit,
)
from evorc.data.tables.options import Column, ReadOptions, Request, listed
from evorc.data.tables.packed import PackedCells, in_blocks
from evorc.errors import InputError, either, remedy, suggestion
from evorc.wording import counted

Texts = list[str] | PackedCells
#: Text as the file has it, or an array of numbers.
Cells = Texts | Array
# At the peak of loading a study, for each row and for each cell.
_ROW_BYTES, _NUMBER_BYTES, _TEXT_BYTES = 64, 64, 240
_FEW_CELLS = 1_000_000


@dataclass
class Table:
    """`fetch(columns)` reads those columns, and the line that each row came from."""

    source: str
    names: list[str]
    fetch: Callable[[Sequence[int]], tuple[list[Cells], Any]]
    request: Request
    sample: list[list[str]] = field(default_factory=list)  # some rows, as text
    has_lines: bool = True  # as text has, and arrays have not
    guessed_encoding: bool = False
    delimiter: str | None = None
    sequence_column: str | None = None  # set if the source itself has a sequence axis
    label_column: str | None = None  # set if the source itself says which column is the class
    has_classes: bool = False  # that column is sure to hold classes, and not numbers
    numbered: bool = False  # the sequence column only counts the sequences, and names none
    zones: dict[str, Any] = field(default_factory=dict)  # of the columns that know theirs
    most_rows: int = 0  # known before they are read, if they may be too many
    lines: Any = None
    #: Doubts about the data, for the user.
    warnings: list[str] = field(default_factory=list)
    #: What was detected, for a model to remember as `Request.habits`.
    habits: dict[str, Any] = field(default_factory=dict)
    _cells: dict[int, Cells] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.names) > limits.COLUMNS and self.options.layout != "rows":
            raise InputError(
                f"{self.source} has {len(self.names):,} columns; the limit is {limits.COLUMNS:,}. "
                f"If each row is a series, transpose it, or {remedy(layout='rows')}."
            )

    @property
    def options(self) -> ReadOptions:
        return self.request.options

    @property
    def row_word(self) -> str:
        return "line" if self.has_lines else "row"

    @property
    def direction(self) -> slice:
        """Puts the file's rows in the order of time."""
        return slice(None, None, -1 if self.options.newest_first else 1)

    def has(self, column: Column) -> bool:
        return (as_position(column) or np.inf) <= len(self.names) or any(
            same_name(name, str(column)) for name in self.names
        )

    def find(self, column: Column, exactly: bool = False) -> int:
        """A column's index. Unless `exactly`, "4" is the fourth where no column is called so."""
        position = as_position(column) or (None if exactly else as_count(column))
        if isinstance(column, int) and column > len(self.names):
            column = str(column)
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
                f'Write "column {column}" for the one, or '
                f'"column {self.names.index(str(column)) + 1}" for the other.'
            )
        if found or (position and position <= len(self.names)):
            return found[0] if found else (position or 1) - 1
        hint = suggestion(str(column), map(printable, self.names))
        if self.names[:1] == ["column 1"] and self.has_lines:
            hint += f" No header was found; to give its line, {remedy(header=...)}."
        if "," in str(column):
            hint += " Give several columns as a list, or repeat the option."
        if self.guessed_encoding:
            hint += f" The file is not UTF-8; if names look wrong, {remedy(encoding=...)}."
        raise InputError(f'{self.source} has no column "{column}". {hint}')

    def find_all(self, column: Column) -> list[int]:
        """Like `find`, but the key of an array names all its channels."""
        channels = [
            k
            for k, name in enumerate(self.names)
            if re.search(r"\[\d+]$", name) and same_name(name.rpartition("[")[0], column)
        ]
        return channels if channels and not self.has(column) else [self.find(column)]

    def examples(self, column: int) -> list[str]:
        """Some of a column's first cells, without its gaps."""
        cells = (row[column].strip() for row in self.sample if column < len(row))
        return [cell for cell in cells if not is_missing(cell)]

    def numeric_columns(self) -> list[int]:
        def has_numbers(k: int) -> bool:
            cells = self.examples(k)
            return 5 * sum(is_number(self.request.bare(cell)) for cell in cells) > len(cells)

        return [k for k in range(len(self.names)) if has_numbers(k)]

    def load(self, columns: Sequence[int]) -> None:
        """Read these columns in one pass, in place of any that were loaded."""
        wanted = sorted(set(columns))
        self._require_room(wanted)
        cells, lines = self.fetch(wanted)
        if not len(lines):
            raise InputError(f"{self.source} has no rows of data. Check the file.")
        self.lines = lines[self.direction]
        if self.options.newest_first:
            cells = [one.reversed() if isinstance(one, PackedCells) else one[::-1] for one in cells]
        self._cells = dict(zip(wanted, cells, strict=True))

    def _require_room(self, columns: list[int]) -> None:
        if self.most_rows * len(columns) < _FEW_CELLS:
            return
        worded = len(set(columns) - set(self.numeric_columns()))
        each = _ROW_BYTES + _NUMBER_BYTES * (len(columns) - worded) + _TEXT_BYTES * worded
        fitting = memory_limit() // each
        require_bytes(
            self.most_rows * each,
            f"the {self.most_rows:,} rows of {self.source}",
            f"Use its first {round(fitting * 0.9, 2 - len(str(fitting))):,.0f} rows or fewer.",
        )

    def keep(self, rows: Any) -> None:
        """Of the loaded rows, only these, in their order."""
        kept = np.bincount(rows, minlength=len(self.lines)) > 0
        self.lines = np.asarray(self.lines)[kept]
        self._cells = {
            k: cells[kept] if isinstance(cells, np.ndarray) else PackedCells(compress(cells, kept))
            for k, cells in self._cells.items()
        }

    def texts(self, column: int) -> list[str]:
        cells = self._cells[column]
        if isinstance(cells, np.ndarray):
            return [as_label(repr(one)) for one in cells.tolist()]
        return list(cells)

    def place(self, row: int, column: int) -> str:
        name = printable(self.names[column])
        return f'{self.source}, {self.row_word} {self.lines[row]}, column "{name}"'

    def numbers(self, column: int, may_be_empty: bool = False) -> Array:
        """A loaded column's values. NaN marks a gap, if the options say how to fill gaps."""
        cells, values = self._cells[column], self.parsed(column)
        for code in listed(self.options.missing_codes):
            if not isinstance(code, str):
                # Single precision holds -999.99 only nearly.
                values = np.where(np.isclose(values, code, 3e-7, 0), np.nan, values)
        may_be_empty = may_be_empty or self.options.missing != "refuse"
        bad = np.isinf(values) if may_be_empty else ~np.isfinite(values)
        if bad.any():
            row = int(bad.argmax())
            cell = str(cells[row])
            fault = "marks a gap" if is_number(cell) else "is not a number"
            advice = f'Fill it in, or {remedy(missing="previous")} (or "interpolate").'
            if bad[0 if self.options.newest_first else -1] and not is_number(cell):
                advice = (
                    f"{advice} If the empty rows at the end are the future, only a forecast takes "
                    "them, in all columns but those that are known in advance: see "
                    f"""{either("`evorc init --horizon STEPS --known COLUMN`", "task.known")}."""
                )
            if np.isinf(values[row]):
                fault, advice = "is not a number", "Correct it, or empty the cell."
            shown = printable(cell.strip())
            raise InputError(f'{self.place(row, column)}: "{shown}" {fault}. {advice}')
        self._refuse_total(values, column)
        self._notice_code(values, column)
        return values

    def parsed(self, column: int) -> Array:
        """A loaded column's values, with NaN for its blanks."""
        cells = self._cells[column]
        if isinstance(cells, np.ndarray):
            return cells
        words = {code for code in listed(self.options.missing_codes) if isinstance(code, str)}
        if words:
            cells = PackedCells("" if cell.strip() in words else cell for cell in cells)
        if any(self.request.bare(cell) != cell for cell in self.examples(column)):
            cells = PackedCells(self._without_units(cells, column))
        mark = self.options.decimal or self._decimal_mark(cells, column)
        values, first = np.empty(len(self.lines)), 0
        for block in in_blocks(cells):
            values[first : first + len(block)] = self._converted(block, first, column, mark)
            first += len(block)
        return values

    def _converted(self, cells: list[str], first: int, column: int, mark: str) -> Array:
        if mark == "." and "_" not in "".join(cells):
            with suppress(ValueError):
                return np.array(cells, float)
        values = np.array([number(cell, mark) for cell in cells], float)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if not is_missing(cells[row]):
                raise self._not_a_number(first + row, column, cells[row], mark)
        return values

    def labels(self, column: int) -> list[str]:
        """A loaded column as text. Whole numbers read the same from every kind of file."""
        texts = self.texts(column)
        clean = {text: as_label(text) for text in dict.fromkeys(texts)}
        for text, label in clean.items():
            if label in ("", "nan", "NaN"):
                raise InputError(f"{self.place(texts.index(text), column)} is empty. Fill it in.")
            if self.guessed_encoding and not label.isascii():
                raise InputError(
                    f"{self.place(texts.index(text), column)}: the file is not UTF-8, so "
                    f'"{printable(label)}" may be misread. To name its encoding, '
                    f"{remedy(encoding='cp1252')} or whichever it is."
                )
        return [clean[text] for text in texts]

    def skipping(self, line: int) -> str:
        return f"{remedy(skip=[*(self.options.skip or ()), int(line)])} to leave the line out"

    def totals_error(self, line: int, sign: str) -> InputError:
        return InputError(
            f"{self.source}, line {line} {sign}. Either {self.skipping(line)}, or "
            f"{remedy(skip=[])} to keep it."
        )

    def _not_a_number(self, row: int, column: int, cell: str, mark: str) -> InputError:
        shown = printable(cell.strip()[:60])
        advice = "Correct it" + f", or {self.skipping(self.lines[row])}" * self.has_lines + "."
        if column not in (numeric := self.numeric_columns()):
            names = ", ".join(printable(self.names[k]) for k in numeric[:20]) or "none"
            advice = f"This column holds text. The numeric ones are: {names}."
        elif is_number(cell):
            advice = f'This column has "{mark}" as its decimal mark. Use one mark throughout.'
        elif re.fullmatch(r"[\w*]+", shown):
            advice += f" If it marks a gap, {self._declaring(shown)}."
        return InputError(f'{self.place(row, column)}: "{shown}" is not a number. {advice}')

    def _without_units(self, cells: Texts, column: int) -> Iterator[str]:
        first = ""
        for row, (amount, unit) in enumerate(map(without_unit, cells)):
            first = first or unit
            if unit and unit != first:
                raise InputError(
                    f"{self.place(row, column)}: this value is in {unit}, and those before it in "
                    f"{first}. Convert them to one unit."
                )
            yield amount

    def _decimal_mark(self, cells: Texts, column: int) -> str:
        """The column's own evidence decides, then the other columns', then the training data's."""
        unclear = None
        for row, cell in enumerate(cells):
            if "," in cell or "." in cell:
                if marks := decimal_marks([cell]):
                    return self._remember_mark(column, marks.pop())
                unclear = row if unclear is None and is_number(cell) else unclear
        if unclear is None:
            return "."
        numeric = self.numeric_columns()
        marks = decimal_marks(
            [self.request.bare(cell) for k in numeric for cell in self.examples(k)]
        )
        trained, name = self.request.habits.get("decimal", {}), self.names[column]
        usual = {trained[name]} if name in trained else set(trained.values())
        # Commas between the fields speak against a decimal comma, so then the user decides.
        if not marks and usual == {","} and self.delimiter == "," and len(self.names) > 1:
            usual = {".", ","}
        marks = marks or usual
        if not marks and "." in cells[unclear] and self.delimiter != ";":
            marks = {"."}
        if len(marks) == 1:
            return self._remember_mark(column, marks.pop())
        raise InputError(
            f'{self.place(unclear, column)}: in "{cells[unclear].strip()}" the mark may be decimal '
            f"or may group thousands. Either {remedy(decimal='.')}, or {remedy(decimal=',')}."
        )

    def _remember_mark(self, column: int, mark: str) -> str:
        self.habits.setdefault("decimal", {})[self.names[column]] = mark
        return mark

    def _notice_code(self, values: Array, column: int) -> None:
        if self.options.missing_codes == [] or self.request.format_1:
            return
        code = find_code(values)
        if code is None:
            return
        declared, shown = listed(self.options.missing_codes), f"{code.value:.7g}"
        message = (
            f'{self.source}, column "{printable(self.names[column])}": {shown} stands in '
            f"{counted(code.rows, 'row')}, apart from all other values. If it marks a gap, "
            f"{self._declaring(json.loads(shown))}."
        )
        if not declared:
            message += f" If it was measured, {remedy(missing_codes=[])}."
        if code.usual and not declared:
            raise InputError(message)
        self.warnings.append(message)

    def _declaring(self, code: float | str) -> str:
        """The settings that make `code` a gap."""
        filling = {"missing": "previous"} if self.options.missing == "refuse" else {}
        return remedy(missing_codes=[*listed(self.options.missing_codes), code], **filling)

    def _refuse_total(self, values: Array, column: int) -> None:
        if self.options.skip is not None or not self.has_lines or len(values) < 4:
            return
        last = 0 if self.options.newest_first else len(values) - 1
        rest = np.delete(values, last)
        if (
            np.count_nonzero(rest) > 2
            and np.isclose(values[last], rest.sum(), 1e-9, 0)
            and abs(values[last]) > np.abs(rest).max()
        ):
            name = printable(self.names[column])
            raise self.totals_error(self.lines[last], f'is the sum of the rows above in "{name}"')


def as_label(text: str) -> str:
    return re.sub(r"^(-?\d+)\.0+$", r"\1", unicodedata.normalize("NFC", text.strip()))
