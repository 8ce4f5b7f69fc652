"""Find the header, and the line at which the data begins."""

import re
from itertools import pairwise

from evorc.data.tables import header_format_1
from evorc.data.tables.names import as_count, as_position, same_name
from evorc.data.tables.numbers import is_amount, is_missing
from evorc.data.tables.options import Request
from evorc.data.tables.rows import COMMENT, Header, Row, body_of, is_comment, trimmed
from evorc.wording import counted

_MOST_HEADER_ROWS = 4
_WIDTH = re.compile(r"\d+[sdn]")  # of a column, and its type, below the names in an RDB file
_UNIT = re.compile(r"[\[(].*[\])]|[-=_ ]*")


def find_header(head: list[Row], request: Request, delimiter: str | None = None) -> Header:
    if request.format_1:
        return header_format_1.find_header(head, request)
    return _Finder(head, request, spaced=delimiter == " ").header()


class _Finder:
    """`spaced` tables are parted by white space, where a name can fall apart or be left out."""

    def __init__(self, head: list[Row], request: Request, spaced: bool) -> None:
        self.head, self.request, self.spaced = head, request, spaced
        self.body, self.width = body_of(head)
        self.body = [cells for cells in self.body if len(cells) == self.width]
        self.used = max((len(trimmed(cells)) for cells in self.body), default=0)
        self.numeric = [
            k
            for k in range(self.used)
            if 2 * sum(map(is_amount, self.below(k))) > len(self.below(k))
        ]
        self.wanted = [
            str(column)
            for column in request.columns
            if as_position(column) is None or (isinstance(column, int) and column > self.width)
        ]

    def below(self, column: int) -> list[str]:
        return [cells[column].strip() for cells in self.body[:50] if not is_missing(cells[column])]

    def header(self) -> Header:
        given = self.request.options.header
        if given:
            line = self.head[0][0] if given is True else given
            index = next((k for k, row in enumerate(self.head) if row[0] == line), None)
            return Header([], line, 0) if index is None else self.headed(index)
        named = self.named_header() if self.wanted and given is None else None
        if named is not None:
            return self.headed(named)
        first = self.first_data()
        if not first:
            return Header(None, 0, self.width)
        index = self.best_header(first - 1) if given is None else None
        if index is None and first < len(self.head):
            return Header(None, self.head[first - 1][0], self.width)
        return self.headed(first - 1 if index is None else index)._replace(named=False)

    def first_data(self) -> int:
        """Lines such as "Rate,50" look like data, but a header parts them from it."""
        rows = [cells for _, cells in self.head]
        data = [k for k, cells in enumerate(rows) if self.is_data(cells)]
        first = next((k for k in data if not self.has_words(rows[k])), min(data, default=len(rows)))
        while first and (first - 1 in data or self.is_gap(rows[first - 1])):
            first -= 1
        return first

    def named_header(self) -> int | None:
        """The last row above the data that has the wanted names."""
        found = None
        for index, (_, cells) in enumerate(self.head):
            data = self.is_data(cells)
            # Lines such as "Delta_X,1,1" may still lie between a preamble's units and the header.
            sure = data and not self.has_words(cells)
            if sure and found is not None and self.fits(self.names(found)):
                break
            if self.has_wanted(self.names(index)) and (not data or self.heads_numbers(index)):
                found = index
        if found is None:
            # Names may be made of several rows, as "Close AAPL".
            starts = (k for k, row in enumerate(self.head[:30]) if not self.is_data(row[1]))
            return next((k for k in starts if self.headed(k).named), None)
        return found

    def best_header(self, last: int) -> int | None:
        """Of the rows just above the data, the lowest that has a different name for each column."""
        fitting = []
        for index in range(last, max(last - _MOST_HEADER_ROWS, -1), -1):
            cells, names = self.head[index][1], self.names(index)
            names_here = [names[k] for k in self.numeric if k < len(names)]
            if index < last and not self.continues_header(self.head[index + 1][1], True):
                break
            if self.fits(names) and not (len(names) > self.width == 1 or self.is_data(cells)):
                units = any(map(_UNIT.fullmatch, names_here)) or all(map(_WIDTH.fullmatch, names))
                if len(set(names_here)) == len(names_here) and not units:
                    return index
                fitting.append(index)
        return fitting[-1] if fitting else None

    def headed(self, index: int) -> Header:
        """The header that starts at that row of the head."""
        (line, own), names = self.head[index], self.names(index)
        lower: list[list[str]] = []
        for number, cells in self.head[index + 1 : index + _MOST_HEADER_ROWS]:
            if not self.continues_header(cells, bool(lower)):
                break
            line, lower = number, [*lower, [cell.strip() for cell in cells]]
        if len(names) == self.used - 1 and not is_comment(own) and self.has_row_names():
            names = ["", *names]
        both = [*names, *(names := _joined(names, lower))]
        fault = None
        if not self.fits(names) and self.spaced:
            fault = (
                f"line {self.head[index][0]} has {counted(len(names), 'name')}, but the rows below "
                f"have {self.width} fields, so it is unclear which is which. Give each column as "
                "its position, counted from 1, or correct the names."
            )
        optional = max(len(names) - self.width, 0) if self.width else 0
        return Header(names, line, len(names), self.has_wanted(both), optional, fault)

    def names(self, index: int) -> list[str]:
        """numpy.savetxt writes its header as a comment, and a spreadsheet may head a count "#"."""
        cells = self.head[index][1]
        names = [cell.strip() for cell in trimmed(cells)]
        if is_comment(cells) and (mark := COMMENT.match(names[0])):
            bare = names[0][mark.end() :]
            holds_place = not self.spaced and len(names) <= self.width
            names = [bare] * bool(bare or holds_place) + names[1:]
        return names

    def has_wanted(self, names: list[str]) -> bool:
        return all(any(same_name(name, one) for name in names) for one in self.wanted)

    def fits(self, names: list[str]) -> bool:
        return self.used <= len(names) and not (self.spaced and len(names) > self.width > 0)

    def is_data(self, cells: list[str]) -> bool:
        if is_comment(cells) or len(cells) < self.width:
            return False
        numbers = [is_amount(cells[k]) for k in self.numeric]
        if len(trimmed(cells)) > self.width:
            # Only a row that is numeric throughout is taken for one with a remark at its end.
            return bool(numbers) and all(numbers) and self.width > 1
        return any(numbers or map(is_amount, cells))

    def is_gap(self, cells: list[str]) -> bool:
        """Whether it is a row of data without a value, though perhaps with its date."""
        if all(map(is_missing, cells)):
            return True
        if len(cells) != self.width or is_comment(cells) or not self.numeric:
            return False
        return all(
            is_missing(cell) if k in self.numeric else self.is_like_below(cell, k)
            for k, cell in enumerate(cells[: self.used])
        )

    def is_like_below(self, cell: str, column: int) -> bool:
        shapes = {re.sub(r"\d+", "0", other) for other in self.below(column)}
        return is_missing(cell) or re.sub(r"\d+", "0", cell.strip()) in shapes

    def continues_header(self, cells: list[str], after_another: bool) -> bool:
        """Whether it is a row of units or the like, with no number where the data has them."""
        own = [cells[k] for k in self.numeric if k < len(cells)]
        if is_comment(cells) or not self.numeric or any(map(is_amount, own)) or self.is_gap(cells):
            return False
        codes = self.request.options.missing_codes
        worded = [cell for cell in own if not is_missing(cell) and cell.strip() not in str(codes)]
        # A row with its date or id, and words for its values, is data with a fault.
        dated = any(
            re.search(r"\d", cell) and self.is_like_below(cell, k)
            for k, cell in enumerate(cells[: self.used])
        )
        return not dated and (bool(worded) or after_another or self.has_words(cells))

    def heads_numbers(self, index: int) -> bool:
        """Whether a row with numbers in it is a header, as one of years or wavelengths is."""
        cells = self.head[index][1]
        if any(self.is_data(above) and len(above) == len(cells) for _, above in self.head[:index]):
            # Below a line such as "Rows,4", a header still has words over the data's numbers.
            return self.has_words(cells)
        own = [cells[k].strip() for k in self.numeric]
        whole = [int(cell) for cell in own if re.fullmatch(r"[0-9]{1,9}", cell)]
        steps = {b - a for a, b in pairwise(whole)}
        counting = len(whole) == len(own) and (
            steps == {1} or (len(steps) == 1 and min(steps) > 0 and len(own) > 2)
        )
        below_whole = all(cell.isdigit() for k in self.numeric for cell in self.below(k))
        positional = all((as_count(one) or self.width + 1) <= self.width for one in self.wanted)
        if positional:
            return self.has_words(cells) or (counting and not below_whole and whole[0] < 2)
        distinct = len(set(whole)) == len(own) and not below_whole
        return self.has_words(cells) or counting or (distinct and whole == sorted(whole))

    def has_words(self, cells: list[str]) -> bool:
        """Whether it has text where the data has numbers, or no date where the data has them."""
        return any(
            not (is_amount(cell) or is_missing(cell))
            if k in self.numeric
            else not re.search(r"\d", cell)
            and not is_missing(cell)
            and all(re.search(r"\d", other) for other in self.below(k))
            for k, cell in enumerate(cells[: self.used])
        )

    def has_row_names(self) -> bool:
        """R writes no name above its first column, which counts the rows or names them."""
        first = self.below(0)
        counts = all(cell.isdigit() for cell in first) and {
            int(b) - int(a) for a, b in pairwise(first)
        } == {1}
        return counts or (0 not in self.numeric and len(self.numeric) == self.used - 1)


def _joined(names: list[str], lower: list[list[str]]) -> list[str]:
    """Names that repeat or are blank get the words below them. pandas puts its index's last."""
    joined = list(names)
    for cells in lower:
        if len(trimmed(cells)) == 1 < len(names):
            joined[0] = cells[0]
            continue
        joined = [
            f"{name} {cells[k]}".strip()
            if k < len(cells) and (not name or joined.count(name) > 1)
            else name
            for k, name in enumerate(joined)
        ]
    return joined
