"""How a user's word for a column is matched with a file's."""

import re

from evorc.data.tables.numbers import folded
from evorc.data.tables.options import Column

_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "cp936", "cp949", "cp950")


def as_count(column: Column) -> int | None:
    """The number that a name such as "4" spells."""
    return int(column) if re.fullmatch(r"[1-9][0-9]{0,8}", str(column)) else None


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
