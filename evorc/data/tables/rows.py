"""Rows of text cells, and what kind of row each is."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from evorc.data.tables.numbers import is_missing, is_number
from evorc.data.tables.options import ReadOptions

#: A line number and its cells.
Row = tuple[int, list[str]]
SAMPLE_ROWS = 300
COMMENT = re.compile(r"\s*(#|//|%|```)\s*")


class Header(NamedTuple):
    names: list[str] | None
    after: int  # the data lies below this line
    width: int
    named: bool = False  # the header has the names that were asked for
    optional: int = 0  # columns at the end that a row may leave out
    fault: str | None = None  # why the header cannot be used

    def fits(self, cells: list[str]) -> bool:
        return len(cells) >= self.width - self.optional and is_blank(cells[self.width :])


def head_of(rows: Iterator[Row], options: ReadOptions) -> list[Row]:
    """The first rows that hold anything."""
    skip = set(options.skip or ())
    kept = (row for row in rows if row[0] not in skip and not is_blank(row[1]))
    return list(islice(kept, SAMPLE_ROWS))


def body_of(head: list[Row]) -> tuple[list[list[str]], int]:
    """Rows that are nearly sure to be data, and their usual width."""
    body = [cells for _, cells in head[len(head) // 2 :] if not is_comment(cells)]
    return body, Counter(map(len, body)).most_common(1)[0][0] if body else 0


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def is_comment(cells: list[str]) -> bool:
    """A spreadsheet's #N/A is a gap, and "#7,0.5" is a row with an id."""
    first = cells[0].lstrip()
    if first[:1] not in ("#", "/", "%", "`") or not COMMENT.match(first) or is_missing(first):
        return False
    return not (re.fullmatch(r"#\w+", first) and len(cells) > 1 and is_number(cells[-1]))


def trimmed(cells: list[str]) -> list[str]:
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return cells[:count]
