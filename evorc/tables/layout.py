"""Find the header and the data among rows of text cells."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from evorc.errors import InputError
from evorc.tables.numbers import is_missing, is_number
from evorc.tables.options import ReadOptions
from evorc.tables.table import Cells, Table, same_name

#: A line number and its cells. Empty rows are already gone.
Row = tuple[int, list[str]]
SAMPLE_ROWS = 300

_COMMENT = re.compile(r"\s*(#|//|%|```)\s*")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum(me|a)?|gesamt|somme|mean|average|mittelwert", re.I)
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")


class Layout(NamedTuple):
    names: list[str] | None
    after: int  # the data lies below this line
    width: int
    named: bool = False  # the header has the names that were asked for


def head_of(rows: Iterator[Row], options: ReadOptions) -> list[Row]:
    skip = set(options.skip or ())
    return list(islice((row for row in rows if row[0] not in skip), SAMPLE_ROWS))


def find_layout(head: list[Row], wanted: Sequence[str], options: ReadOptions) -> Layout:
    body = [cells for _, cells in head[len(head) // 2 :] if not is_comment(cells)]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else 0
    if options.header is not None and options.header is not False:
        line = head[0][0] if options.header is True else options.header
        names = next((_names(cells, width) for number, cells in head if number == line), [])
        return Layout(names, line, len(names), all(_has(names, name) for name in wanted))
    if wanted and options.header is None:
        layouts = []
        for line, cells in head:
            names = _names(cells, width)
            if all(_has(names, name) for name in wanted):
                layouts.append(Layout(names, line, len(names), True))
            elif (
                layouts
                and _is_data(cells, width)
                and len(layouts[-1].names or ()) >= len(_trimmed(cells))
            ):
                break
        if layouts:
            return layouts[-1]
    first = next((k for k, (_, cells) in enumerate(head) if _is_data(cells, width)), len(head))
    while first and all(map(is_missing, head[first - 1][1])):
        first -= 1
    if not first:
        return Layout(None, 0, width)
    line, cells = head[first - 1]
    names = _names(cells, width)
    used = max((len(_trimmed(cells)) for cells in body), default=0)
    if (options.header is None and used <= len(names) <= max(width, 1)) or first == len(head):
        return Layout(names, line, len(names))
    return Layout(None, line, width)


def make_table(
    source: str,
    rows: Callable[[], Iterator[Row]],
    head: list[Row],
    layout: Layout,
    options: ReadOptions,
    setting: str,
    **traits: Any,
) -> Table:
    """`rows()` reads the whole source again."""
    skip = set(options.skip or ())

    def data() -> Iterator[Row]:
        for line, cells in rows():
            if line <= layout.after or line in skip or _is_remark(cells, layout.width):
                continue
            if len(cells) != layout.width and (
                len(cells) < layout.width or "".join(cells[layout.width :]).strip()
            ):
                raise InputError(
                    f"{source}, line {line}: {len(_trimmed(cells))} fields, but the table has "
                    f"{layout.width}. Correct the line, leave it out with {table.how('skip')}, or "
                    f"set {table.how('delimiter')}."
                )
            yield line, cells

    def fetch(columns: Sequence[int]) -> tuple[list[Cells], Any]:
        kept: list[Any] = [[] for _ in columns]
        pairs, lines, last = list(zip(kept, columns, strict=True)), [], deque[list[str]](maxlen=2)
        for line, cells in data():
            lines.append(line)
            last.append(cells)
            for column, k in pairs:
                column.append(cells[k])
        if options.skip is None and len(last) == 2:
            _refuse_summary(table, lines[-1], *last)
        return kept, np.array(lines)

    names = [
        name or f"column {k + 1}" for k, name in enumerate(layout.names or [""] * layout.width)
    ]
    sample = [
        cells for line, cells in head if line > layout.after and not _is_remark(cells, layout.width)
    ]
    if not names or not sample:
        raise InputError(f"{source} has no rows of numbers below a header. Check the file.")
    table = Table(source, names, fetch, options, setting, sample, **traits)
    _refuse_unclear_start(table, head, layout)
    refuse_wrong_order(table)
    return table


def is_comment(cells: list[str]) -> bool:
    """A spreadsheet's #N/A is a gap, and "#7,0.5" is a row with an id."""
    first = cells[0].lstrip()
    if first[:1] not in ("#", "/", "%", "`") or not _COMMENT.match(first) or is_missing(first):
        return False
    return not (re.fullmatch(r"#\w+", first) and len(cells) > 1 and is_number(cells[-1]))


def _is_remark(cells: list[str], width: int) -> bool:
    """Among the data, "#2 pump,0.5" is a row if it has a row's width."""
    return is_comment(cells) and not (len(cells) == width and any(map(is_number, cells[1:])))


def _trimmed(cells: list[str]) -> list[str]:
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return cells[:count]


def _names(cells: list[str], width: int) -> list[str]:
    """A header's names. numpy.savetxt writes its header as a comment."""
    names = [cell.strip() for cell in _trimmed(cells)]
    if names and (mark := _COMMENT.match(names[0])):
        bare = names[0][mark.end() :]
        if bare or len(names) > width:
            names = [bare] * bool(bare) + names[1:]
    return names


def _has(names: list[str], wanted: str) -> bool:
    return any(same_name(name, wanted) for name in names)


def _is_data(cells: list[str], width: int) -> bool:
    if is_comment(cells) or len(cells) < width or len(_trimmed(cells)) > width:
        return False
    return any(map(is_number, cells))


def _refuse_unclear_start(table: Table, head: list[Row], layout: Layout) -> None:
    if layout.named or table.options.header is not None:
        return
    remedy = f"Set {table.how('header')} to the header's line, or to false."
    first, rest = table.sample[0], table.sample[1:]
    numeric = table.numeric_columns()
    counting = [str(k) for k in range(len(first))]
    # pandas writes 0, 1, 2 above columns that have no names.
    numbered = [cell.strip() for cell in first] in (counting, ["", *counting[:-1]])
    whole = all(row[-1].strip().lstrip("-").isdigit() for row in rest)
    worded = any(
        not (is_number(first[k]) or is_missing(first[k])) for k in numeric if k < len(first)
    )
    if layout.names is None and ((numbered and (len(first) > 2 or not whole)) or worded):
        line = next(line for line, cells in head if cells is first)
        raise InputError(f"{table.source}, line {line} may be a header or may be data. {remedy}")
    for line, cells in head:
        if line <= layout.after and all(map(is_number, _trimmed(cells))):
            raise InputError(
                f"{table.source}, line {line} has {len(cells)} number(s), but the rows below have "
                f"{layout.width}. Correct it, or leave it out with {table.how('skip')}."
            )


def _refuse_summary(table: Table, line: int, before: list[str], last: list[str]) -> None:
    for above, cell in zip(before, last, strict=False):
        if _SUMMARY.fullmatch(cell.strip(" :")) and not _SUMMARY.fullmatch(above.strip(" :")):
            raise InputError(
                f'{table.source}, line {line} looks like a totals row ("{cell.strip()}"). Set '
                f"{table.how('skip')} = [{line}] to leave it out, or = [] to keep it."
            )


def refuse_wrong_order(table: Table) -> None:
    """Dates that start with the year show which way time runs."""
    newest_first = table.options.newest_first
    for k, name in enumerate(table.names if newest_first is not False else ()):
        dates = [row[k].strip() for row in table.sample if k < len(row)]
        dated = len(set(dates)) > 2 and all(map(_ISO_DATE.match, dates))
        if dated and dates == sorted(dates, reverse=not newest_first):
            way = "forwards" if newest_first else "backwards"
            raise InputError(
                f'{table.source}: the dates in "{name}" run {way}. '
                f"Set {table.how('newest_first')} = true to read from the bottom up, or else false."
            )
