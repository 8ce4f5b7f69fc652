"""Read the scores that another program wrote: a list, a row, a column or a table."""

import csv
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from evorc import limits
from evorc.data.tables.numbers import (
    decimal_marks,
    folded,
    is_missing,
    is_number,
    number,
    printable,
)
from evorc.data.tables.rows import COMMENT, trimmed
from evorc.errors import InputError
from evorc.files import read_json, read_text

_SCORE_NAMES = ("score", "scores", "fitness")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_NO_SCORE = "it holds no score. If every candidate failed, write NaN for each."
_FORMS = 'Write one score on each line, or a table with the columns "candidate" and "score".'


class Expected(NamedTuple):
    """What was asked. It settles what a file alone leaves open."""

    candidates: int
    score: str  # its name
    genes: Collection[str]  # their columns


@dataclass
class Scores:
    """In the candidates' order, with NaN for a failure."""

    values: list[float]
    generation: int | None = None  # if the file says
    warnings: list[str] = field(default_factory=list)


class _Cell(NamedTuple):
    text: str
    place: str


Rows = list[list[_Cell]]


def read_scores(path: Path, expected: Expected, decimal: str | None = None) -> Scores:
    """The caller checks how many there are."""
    if decimal not in (None, ".", ","):
        raise InputError(f'The decimal mark must be "." or ",", not "{decimal}".')
    text = read_text(path, limits.SETTINGS_BYTES)[0]
    if re.match(r"\s*(\{|\[(?!\s*[^\W\d_]+\s*\]))", text) or path.suffix.lower() == ".json":
        return _Reader(path, expected, ".").from_json(read_json(path))
    return _Reader(path, expected, decimal).from_text(text)


class _Reader:
    def __init__(self, path: Path, expected: Expected, decimal: str | None) -> None:
        self._path, self._expected, self._decimal = path, expected, decimal
        genes = set(map(folded, expected.genes))
        names = dict.fromkeys((folded(expected.score), *_SCORE_NAMES))
        self._score_names = [name for name in names if name not in genes]

    def from_json(self, content: Any) -> Scores:
        generation = None
        if isinstance(content, dict):
            if "generation" in content:
                cells = _json_cells(content["generation"], "generation")
                generation = self._generation(cells)
            lists = {key: one for key, one in content.items() if isinstance(one, list)}
            named = [key for key in lists if folded(key) in self._score_names]
            if named:
                # MATLAB writes a struct of arrays so.
                kept = [*named, *(key for key in lists if folded(key) == "candidate")]
                columns = {key: _json_cells(lists[key], key) for key in kept}
                if len(set(map(len, columns.values()))) > 1:
                    raise self._refusal(f"{' and '.join(kept)} differ in length. Correct that.")
                return Scores(self._table(columns).values, generation)
            content = lists.get("candidates")
        if not isinstance(content, list):
            raise self._refusal(
                'it holds no list of scores. Write [1.5, …] or {"scores": [1.5, …]}.'
            )
        if not (content and all(isinstance(item, dict) for item in content)):
            return Scores(self._numbers(_json_cells(content, "the list")), generation)
        keys = dict.fromkeys(key for item in content for key in item)
        found = self._table(
            {
                key: [_json_cell(one.get(key), f"{key} {k}") for k, one in enumerate(content, 1)]
                for key in keys
            },
            in_order=True,
        )
        return Scores(found.values, generation if found.generation is None else found.generation)

    def from_text(self, text: str) -> Scores:
        rows = self._rows(text)
        filled = [row for row in rows if any(cell.text for cell in row)]
        if not filled:
            raise self._refusal(_NO_SCORE)
        header = filled[0] if _is_header(filled[0]) else None
        if header:
            rows, filled = rows[rows.index(header) + 1 :], filled[1:]
        names = trimmed([cell.text for cell in header or ()])
        # Names such as scores_1, scores_2, ... stand above a row as well as above a table.
        is_table = any(folded(name) in (*self._score_names, "candidate") for name in names)
        if len(names) > 1 and (is_table or len(filled) != 1):
            return self._table(self._columns(names, filled))
        if len(filled) == 1 and len(filled[0]) > 1:
            cells = filled[0][_is_word(filled[0][0].text) :]
        elif not any(cell.text for row in filled for cell in row[1:]):
            cells = [row[0] for row in rows]
        else:
            return self._table(self._numbered(filled))
        return self._listed(cells)

    def _rows(self, text: str) -> Rows:
        numbered = enumerate(text.removesuffix("\n").split("\n"), start=1)
        lines = {k: line for k, line in numbered if not _is_comment(line)}
        delimiter = self._delimiter([line for line in lines.values() if line.strip()])
        rows = []
        for k, line in lines.items():
            try:
                cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
            except csv.Error as error:
                raise self._refusal(f"{error}. {_FORMS}", f"line {k}") from None
            if not delimiter:
                cells = list(filter(None, cells))
            rows.append([_Cell(cell.strip(), f"line {k}") for cell in cells or [""]])
        return rows

    def _delimiter(self, lines: list[str]) -> str | None:
        """None for runs of spaces."""
        bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
        for mark in "\t;":
            if any(mark in line for line in bare):
                return mark
        has_header = bool(lines) and _is_word(re.split(r"[,\s]", lines[0].strip())[0].strip('"'))
        header, body = (bare[0], bare[1:]) if has_header else ("", bare)
        if not any("," in line for line in bare) or (self._decimal == "," and "," not in header):
            return None if any(len(line.split()) > 1 for line in body) else ";"
        if "," in header or self._decimal:
            return ","
        if all(re.fullmatch(r"\s*(\S+,\d\S*\s+)+\S+,\d\S*\s*", line) for line in body):
            return None  # 0,5 0,25
        if len(body) > 1 and all(is_missing(one) or number(one, ",") is not None for one in body):
            if not has_header:
                line = next(one.strip() for one in body if "," in one)
                raise self._refusal(
                    f'"{line}" may be one number or two. If it is one, pass --decimal , or begin '
                    'the file with the line "score". If two, begin it with "candidate,score".'
                )
            return ";"
        return ","

    def _columns(self, names: list[str], rows: Rows) -> dict[str, list[_Cell]]:
        if len(set(filter(None, names))) < len(list(filter(None, names))):
            raise self._refusal("two columns have the same name. Rename one.")
        for row in rows:
            if any(cell.text for cell in row[len(names) :]):
                raise self._refusal(
                    f"there are {len(row)} cells under {len(names)} names. If the decimal mark is "
                    "a comma, separate the cells with semicolons or tabs.",
                    row[0].place,
                )
        columns = {
            name: [row[k] if k < len(row) else row[0]._replace(text="") for row in rows]
            for k, name in enumerate(names)
            if name or not k
        }
        # pandas leaves its index without a name.
        if (index := columns.pop("", None)) and "candidate" not in map(folded, columns):
            columns["candidate"] = index
        return columns

    def _numbered(self, rows: Rows) -> dict[str, list[_Cell]]:
        """Without a header, the only table is of scores that are numbered in order."""
        first = [number(row[0].text, ".") for row in rows]
        counts = any(first == list(range(start, start + len(rows))) for start in (0, 1))
        if not counts or any(cell.text for row in rows for cell in row[2:]):
            raise self._refusal(f"it has several rows and columns, but no header. {_FORMS}")
        return self._columns(["candidate", self._score_names[0]], rows)

    def _table(self, columns: dict[str, list[_Cell]], in_order: bool = False) -> Scores:
        by_name = {folded(name): cells for name, cells in columns.items()}
        known = set(map(_letters, self._expected.genes))
        genes = [name for name in by_name if _letters(name) in known]
        others = [name for name in by_name if name not in ("generation", "candidate", *genes)]
        found = [name for name in self._score_names if name in by_name] or others
        if len(found) != 1:
            raise self._refusal(
                f"{'several' if found else 'none'} of its columns could be the score "
                f"({printable(', '.join(columns))[:200]}). Have one alone that is called "
                f'"{self._score_names[0]}".'
            )
        if not any(cell.text for cell in by_name[found[0]]):
            raise self._refusal(_NO_SCORE)
        values = self._numbers(by_name[found[0]])
        if "candidate" in by_name:
            values = self._ordered(values, by_name["candidate"])
        elif not in_order and genes:
            raise self._refusal(
                'it has genes, but no column "candidate" that says whose they are. Keep that '
                "column as `evorc ask` wrote it, or give the scores alone, in order."
            )
        return Scores(values, self._generation(by_name.get("generation", [])))

    def _ordered(self, values: list[float], cells: list[_Cell]) -> list[float]:
        if len(values) != self._expected.candidates:
            return values
        places = [self._whole(cell, "candidate") for cell in cells]
        if not any(sorted(places) == list(range(k, k + len(places))) for k in (0, 1)):
            raise self._refusal(
                f"the candidates must be those from 0 to {len(places) - 1}, each once, as "
                "`evorc ask` numbered them. Correct that column."
            )
        return [value for _, value in sorted(zip(places, values, strict=True))]

    def _generation(self, cells: list[_Cell]) -> int | None:
        found = {self._whole(cell, "generation") for cell in cells}
        if len(found) > 1:
            raise self._refusal("it mixes generations. Keep the rows of the last one asked.")
        return found.pop() if found else None

    def _whole(self, cell: _Cell, what: str) -> int:
        value = number(cell.text.replace(",", "."), ".")
        if value is None or not value.is_integer():
            raise self._refusal(
                f'"{_shown(cell)}" is no {what} number. Copy it from `evorc ask`.', cell.place
            )
        return int(value)

    def _listed(self, cells: list[_Cell]) -> Scores:
        """An empty cell is a failure, unless the count shows that it only fills space."""
        count, filled = self._expected.candidates, [cell for cell in cells if cell.text]
        if len(filled) == count:
            cells = filled
        elif len(cells) > count and cells[0].text and not any(cell.text for cell in cells[count:]):
            cells = cells[:count]
        scores = Scores(self._numbers(cells))
        if len(cells) == count and not cells[-1].text:
            scores.warnings.append(
                f"{self._path} ends with an empty cell, which counts as a failure of the last "
                "candidate. Write NaN to leave no doubt."
            )
        return scores

    def _numbers(self, cells: Sequence[_Cell]) -> list[float]:
        texts = [cell.text for cell in cells]
        marks = {self._decimal} if self._decimal else decimal_marks(texts)
        doubtful = next((cell for cell in cells if "," in cell.text and is_number(cell.text)), None)
        if doubtful and len(marks) != 1:
            raise self._refusal(
                f'the comma in "{_shown(doubtful)}" may mark decimals or thousands. Pass '
                "--decimal , or --decimal . to say which is the decimal mark.",
                doubtful.place,
            )
        return [self._number(cell, "," if marks == {","} else ".") for cell in cells]

    def _number(self, cell: _Cell, decimal: str) -> float:
        if is_missing(cell.text):
            return math.nan
        value = float(cell.text) if _INFINITY.fullmatch(cell.text) else number(cell.text, decimal)
        if value is None:
            raise self._refusal(
                f'"{_shown(cell)}" is no number with the decimal mark "{decimal}". Write the '
                "score alone, or NaN for a failure.",
                cell.place,
            )
        return value

    def _refusal(self, text: str, place: str = "") -> InputError:
        return InputError(f"{', '.join(filter(None, [str(self._path), place]))}: {text}")


def _json_cells(value: Any, name: str) -> list[_Cell]:
    """A row or a column of a matrix is as good as a list."""
    items = value if isinstance(value, list) else [value]
    if len(items) == 1 and isinstance(items[0], list):
        items = items[0]
    return [_json_cell(item, f"item {k} of {name}") for k, item in enumerate(items, start=1)]


def _json_cell(item: Any, place: str) -> _Cell:
    if isinstance(item, list) and len(item) <= 1:
        item = item[0] if item else None  # MATLAB's [] is a missing value
    return _Cell("null" if item is None else str(item).strip(), place)


def _letters(name: str) -> str:
    """MATLAB writes mask[0] back as mask_0_."""
    return re.sub(r"[\W_]", "", folded(name))


def _is_comment(line: str) -> bool:
    first = re.split(r"[,;\s]", line.strip())[0]
    return line.startswith("sep=") or (bool(COMMENT.match(first)) and not is_missing(first))


def _is_word(text: str) -> bool:
    """Not a score, nor a slip in writing one."""
    return not (is_missing(text) or _INFINITY.fullmatch(text) or re.match(r"\W*\d", text))


def _is_header(row: list[_Cell]) -> bool:
    return all(_is_word(cell.text) for cell in row if cell.text)


def _shown(cell: _Cell) -> str:
    return printable(cell.text)[:40]
