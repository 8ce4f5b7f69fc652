"""Where runs of format 1 took the header to be. They resume on their data as it was read then.

These rules have faults: a data row that holds a wanted name becomes the header, and a comment
mark can count as a name. They must stay as they are.
"""

from evorc.data.tables.names import as_position, same_name
from evorc.data.tables.numbers import is_missing, is_number
from evorc.data.tables.options import Request
from evorc.data.tables.rows import COMMENT, Header, Row, body_of, is_comment, trimmed


def find_header(head: list[Row], request: Request) -> Header:
    wanted = [column for column in request.columns if as_position(column) is None]
    (body, width), header = body_of(head), request.options.header

    def is_data(cells: list[str]) -> bool:
        fits = len(trimmed(cells)) <= width <= len(cells)
        return fits and not is_comment(cells) and any(map(is_number, cells))

    def has_wanted(names: list[str]) -> bool:
        return all(any(same_name(name, one) for name in names) for one in wanted)

    if header:
        line = head[0][0] if header is True else header
        names = next((_names(cells, width) for number, cells in head if number == line), [])
        return Header(names, line, len(names), has_wanted(names))
    found = None
    for line, cells in head if wanted and header is None else ():
        if has_wanted(names := _names(cells, width)):
            found = Header(names, line, len(names), True)
        elif found and is_data(cells) and found.width >= len(trimmed(cells)):
            break
    if found:
        return found
    first = next((k for k, (_, cells) in enumerate(head) if is_data(cells)), len(head))
    while first and all(map(is_missing, head[first - 1][1])):
        first -= 1
    if not first:
        return Header(None, 0, width)
    line, names = head[first - 1][0], _names(head[first - 1][1], width)
    used = max((len(trimmed(cells)) for cells in body), default=0)
    if (header is None and used <= len(names) <= max(width, 1)) or first == len(head):
        return Header(names, line, len(names))
    return Header(None, line, width)


def _names(cells: list[str], width: int) -> list[str]:
    names = [cell.strip() for cell in trimmed(cells)]
    if names and (mark := COMMENT.match(names[0])):
        bare = names[0][mark.end() :]
        if bare or len(names) > width:
            names = [bare] * bool(bare) + names[1:]
    return names
