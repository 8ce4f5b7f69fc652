"""Read the scores that another program wrote: a list, a row, a column or a table."""

import csv
import math
import re
from collections.abc import Callable, Sequence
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
from evorc.errors import InputError, blaming
from evorc.files import read_json, read_text
from evorc.lab.matching import Cell, CellColumns, Evidence, genes_named
from evorc.settings import plain
from evorc.spaces.space import Params, Space
from evorc.wording import counted

_SCORE_NAMES = ("score", "scores", "fitness")
_KEYS = ("generation", "candidate")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_NO_SCORE = "it holds no score. If every candidate failed, write NaN for each."
_FORMS = 'Write one score on each line, or a table with the columns "candidate" and "score".'


class Expected(NamedTuple):
    """What was asked. It settles what a file alone leaves open."""

    candidates: list[Params]
    score: str  # its name
    space: Space
    #: Raises unless a generation that the scores name is the one that waits.
    check_generation: Callable[[int], None]


@dataclass
class Scores:
    """In the candidates' order, with NaN for a failure."""

    values: list[float]
    generation: int | None = None  # if the file says
    warnings: list[str] = field(default_factory=list)


CellRows = list[list[Cell]]


def read_scores(path: Path, expected: Expected, decimal: str | None = None) -> Scores:
    """The caller checks how many there are."""
    if decimal not in (None, ".", ","):
        raise InputError(f'The decimal mark must be "." or ",", not "{decimal}".')
    text = read_text(path, limits.SETTINGS_BYTES)[0]
    if re.match(r"\s*(\{|\[(?!\s*[^\W\d_]+\s*\]))", text) or path.suffix.lower() == ".json":
        return _Reader(str(path), expected, ".").from_json(read_json(path))
    return _Reader(str(path), expected, decimal).from_text(text)


def scores_of_frame(frame: Any, expected: Expected) -> Scores:
    """A Series or a DataFrame, read as a file's table is. Its index counts where it has a name."""
    reader = _Reader("scores", expected, ".")
    if frame.ndim == 1 or frame.shape[1] == 1:
        frame = (frame.to_frame() if frame.ndim == 1 else frame).set_axis(
            [reader.score_names[0]], axis=1
        )
    levels = {str(name): name for name in frame.index.names if name not in frame.columns}
    genes = genes_named(list(levels), expected.space)
    telling = [levels[name] for name in levels if name in genes or folded(name) in _KEYS]
    frame = frame.reset_index(telling) if telling else frame
    rows = [
        [_json_cell(plain(item), f"row {k}") for item in row]
        for k, row in enumerate(frame.itertuples(index=False), start=1)
    ]
    shuffled = frame.index.dtype.kind in "iuf" and not frame.index.is_monotonic_increasing
    return reader.from_table(reader.columns(list(map(str, frame.columns)), rows), shuffled)


class _Reader:
    def __init__(self, source: str, expected: Expected, decimal: str | None) -> None:
        self._source, self._expected, self._decimal = source, expected, decimal
        self._count = len(expected.candidates)
        genes = set(map(folded, expected.space.genes))
        names = dict.fromkeys((folded(expected.score), *_SCORE_NAMES))
        self.score_names = [name for name in names if name not in genes]

    def from_json(self, content: Any) -> Scores:
        generation, table = None, {}
        if isinstance(content, dict):
            if "generation" in content:
                generation = self._generation(_json_cells(content["generation"], "generation"))
            table = self._json_lists(content)
            content = content.get("candidates")
        if isinstance(content, list) and content and all(isinstance(one, dict) for one in content):
            keys = dict.fromkeys(key for item in content for key in item)
            table = {
                key: _json_cells([one.get(key) for one in content], "the list") for key in keys
            } | table
        if len(set(map(len, table.values()))) > 1:
            raise self._refusal(f"{' and '.join(table)} differ in length. Correct that.")
        if not table and not isinstance(content, list):
            raise self._refusal(
                'it holds no list of scores. Write [1.5, …] or {"scores": [1.5, …]}.'
            )
        scores = (
            self.from_table(table)
            if table
            else Scores(self._numbers(_json_cells(content, "the list")))
        )
        scores.generation = scores.generation if generation is None else generation
        return scores

    def _json_lists(self, content: dict[str, Any]) -> CellColumns:
        """MATLAB writes a struct of arrays so. A fixed gene may stand there once for all."""
        lists = {
            key: _json_cells(one, key) for key, one in content.items() if isinstance(one, list)
        }
        if not any(folded(key) in self.score_names for key in lists):
            return {}
        space = self._expected.space
        fixed = {name for name, gene in space.genes.items() if gene.fixed is not None}
        skipped = {key for key, name in genes_named(list(lists), space).items() if name in fixed}
        return {
            key: cells
            for key, cells in lists.items()
            if folded(key) in (*self.score_names, "candidate")
            or (len(cells) == self._count and key not in skipped)
        }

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
        is_table = any(folded(name) in (*self.score_names, "candidate") for name in names)
        if (len(names) > 1 and (is_table or len(filled) != 1)) or self._only_identify(names):
            return self.from_table(self.columns(names, filled))
        if len(filled) == 1 and len(filled[0]) > 1:
            cells = _by_heading(names, filled[0][_is_word(filled[0][0].text) :])
        elif not any(cell.text for row in filled for cell in row[1:]):
            cells = [row[0] for row in rows]
        else:
            return self.from_table(self._numbered(filled))
        return self._listed(cells)

    def _only_identify(self, names: list[str]) -> bool:
        """Whether a header shows that what stands below it is no score."""
        genes = genes_named(names, self._expected.space)
        return bool(names) and all(
            folded(name) in _KEYS or (name in genes and folded(name) not in _SCORE_NAMES)
            for name in names
        )

    def _rows(self, text: str) -> CellRows:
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
            rows.append([Cell(cell.strip(), f"line {k}") for cell in cells or [""]])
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

    def columns(self, names: list[str], rows: CellRows) -> CellColumns:
        if len(set(filter(None, names))) < len(list(filter(None, names))):
            raise self._refusal("two columns have the same name. Rename one.")
        for row in rows:
            if any(cell.text for cell in row[len(names) :]):
                raise self._refusal(
                    f"there are {counted(len(row), 'cell')} under {counted(len(names), 'name')}. "
                    "If the decimal mark is a comma, separate the cells with semicolons or tabs.",
                    row[0].place,
                )
        return {
            name: [row[k] if k < len(row) else row[0]._replace(text="") for row in rows]
            for k, name in enumerate(names)
            if name or not k  # pandas leaves its index without a name
        }

    def _numbered(self, rows: CellRows) -> CellColumns:
        """Without a header, the only table is of scores that are numbered in order."""
        first = [number(row[0].text, ".") for row in rows]
        counts = any(first == list(range(start, start + len(rows))) for start in (0, 1))
        if not counts or any(cell.text for row in rows for cell in row[2:]):
            raise self._refusal(f"it has several rows and columns, but no header. {_FORMS}")
        return self.columns(["candidate", self.score_names[0]], rows)

    def from_table(self, table: CellColumns, shuffled: bool = False) -> Scores:
        """`shuffled` if it is a DataFrame whose index is out of order."""
        known = (*_KEYS, *self.score_names)
        named = {folded(name): name for name in table if folded(name) in known}
        if len(named) < sum(folded(name) in known for name in table):
            raise self._refusal("two columns have the same name. Rename one.")
        rest = [name for name in table if name and name not in named.values()]
        genes = genes_named(rest, self._expected.space)
        others = [name for name in rest if name not in genes]
        found = [named[name] for name in self.score_names if name in named] or others
        if len(found) != 1:
            raise self._refusal(
                f"{'several' if found else 'none'} of its columns could be the score "
                f"({printable(', '.join(table))[:200]}). Have one alone that is called "
                f'"{self.score_names[0]}".'
            )
        if not any(cell.text for cell in table[found[0]]):
            raise self._refusal(_NO_SCORE)
        values = self._numbers(table[found[0]])
        generation = self._generation(table[named["generation"]]) if "generation" in named else None
        if len(values) != self._count:
            return Scores(values, generation)
        space, candidates = self._expected.space, self._expected.candidates
        evidence = Evidence({name: table[name] for name in genes}, space, candidates)
        if "candidate" in named:
            owners = self._owners(table[named["candidate"]])
        elif evidence.identifies:
            # An index may have been made anew after sorting, so the genes come first.
            with blaming(self._source):
                return Scores(evidence.ordered(values), generation)
        elif shuffled:
            raise self._refusal(
                "its index is out of order, so nothing was changed. If that numbers the "
                "candidates, tell scores.sort_index(). If the rows are in the order of `ask`, "
                "tell scores.reset_index(drop=True)."
            )
        elif "" in table:
            owners = self._owners(table[""])
        else:
            owners = self._in_order({name: table[name] for name in others if name != found[0]})
        if contradiction := evidence.contradiction(owners):
            raise self._refusal(
                f"{contradiction} Nothing was changed. If these are other candidates, measure "
                'those that `ask` gives now. If the column "candidate" is wrong, remove it; if the '
                "genes' columns hold something else, remove those."
            )
        return Scores([value for _, value in sorted(zip(owners, values, strict=True))], generation)

    def _owners(self, cells: list[Cell]) -> list[int]:
        owners = _as_places([self._whole(cell, "candidate") for cell in cells])
        if owners is None:
            raise self._refusal(
                f"the candidates must be those from 0 to {len(cells) - 1}, each once, as "
                "`evorc ask` numbered them. Correct that column."
            )
        return owners

    def _in_order(self, others: CellColumns) -> list[int]:
        """Nothing says whose the rows are, so their order does, unless a column belies it."""
        order = list(range(self._count))
        for name, cells in others.items():
            if _as_places([number(cell.text, ".") for cell in cells]) not in (None, order):
                raise self._refusal(
                    f'"{name}" numbers the rows in another order. If those are the candidates\' '
                    'numbers, call it "candidate". If the rows are in the order of `ask`, '
                    "remove it."
                )
        return order

    def _generation(self, cells: list[Cell]) -> int | None:
        found = {self._whole(cell, "generation") for cell in cells}
        if len(found) > 1:
            raise self._refusal("it mixes generations. Keep the rows of the last one asked.")
        for generation in found:
            self._expected.check_generation(generation)
        return found.pop() if found else None

    def _whole(self, cell: Cell, what: str) -> int:
        value = number(cell.text.replace(",", "."), ".")
        if value is None or not value.is_integer():
            raise self._refusal(
                f'"{cell.shown}" is no {what} number. Copy it from `evorc ask`.', cell.place
            )
        return int(value)

    def _listed(self, cells: list[Cell]) -> Scores:
        """An empty cell is a failure, unless the count shows that it only fills space."""
        count, filled = self._count, [cell for cell in cells if cell.text]
        if len(filled) == count:
            cells = filled
        elif len(cells) > count and cells[0].text and not any(cell.text for cell in cells[count:]):
            cells = cells[:count]
        scores = Scores(self._numbers(cells))
        if len(cells) == count and not cells[-1].text:
            scores.warnings.append(
                f"{self._source} ends with an empty cell, which counts as a failure of the last "
                "candidate. Write NaN to leave no doubt."
            )
        return scores

    def _numbers(self, cells: Sequence[Cell]) -> list[float]:
        texts = [cell.text for cell in cells]
        marks = {self._decimal} if self._decimal else decimal_marks(texts)
        doubtful = next((cell for cell in cells if "," in cell.text and is_number(cell.text)), None)
        if doubtful and len(marks) != 1:
            raise self._refusal(
                f'the comma in "{doubtful.shown}" may mark decimals or thousands. Pass '
                "--decimal , or --decimal . to say which is the decimal mark.",
                doubtful.place,
            )
        return [self._number(cell, "," if marks == {","} else ".") for cell in cells]

    def _number(self, cell: Cell, decimal: str) -> float:
        if is_missing(cell.text):
            return math.nan
        value = float(cell.text) if _INFINITY.fullmatch(cell.text) else number(cell.text, decimal)
        if value is None:
            raise self._refusal(
                f'"{cell.shown}" is no number with the decimal mark "{decimal}". Write the '
                "score alone, or NaN for a failure.",
                cell.place,
            )
        return value

    def _refusal(self, text: str, place: str = "") -> InputError:
        return InputError(f"{', '.join(filter(None, [self._source, place]))}: {text}")


def _as_places(numbers: Sequence[float | None]) -> list[int] | None:
    """From 0, if the numbers count from 0 or from 1 in any order."""
    for first in (0, 1):
        if set(numbers) == set(range(first, first + len(numbers))):
            return [int(one or 0) - first for one in numbers]
    return None


def _by_heading(names: list[str], cells: list[Cell]) -> list[Cell]:
    """A row of scores under names such as s1, s10, s2, ... goes by those numbers."""
    numbers = [re.findall(r"\d{1,9}", name) for name in names]
    places = _as_places([int(found[-1]) if found else None for found in numbers])
    if not places or len(cells) < len(places):
        return cells
    return [cells[places.index(k)] for k in range(len(places))] + cells[len(places) :]


def _json_cells(value: Any, name: str) -> list[Cell]:
    """A row or a column of a matrix is as good as a list."""
    items = value if isinstance(value, list) else [value]
    if len(items) == 1 and isinstance(items[0], list):
        items = items[0]
    return [_json_cell(item, f"item {k} of {name}") for k, item in enumerate(items, start=1)]


def _json_cell(item: Any, place: str) -> Cell:
    if isinstance(item, list) and len(item) <= 1:
        item = item[0] if item else None  # MATLAB's [] is a missing value
    return Cell("null" if item is None else str(item).strip(), place)


def _is_comment(line: str) -> bool:
    first = re.split(r"[,;\s]", line.strip())[0]
    return line.startswith("sep=") or (bool(COMMENT.match(first)) and not is_missing(first))


def _is_word(text: str) -> bool:
    """Not a score, nor a slip in writing one."""
    return not (is_missing(text) or _INFINITY.fullmatch(text) or re.match(r"\W*\d", text))


def _is_header(row: list[Cell]) -> bool:
    return all(_is_word(cell.text) for cell in row if cell.text)
