"""Numbers as people write them."""

import re
import unicodedata

MISSING = frozenset(
    {"", "na", "n/a", "nan", "-nan", "null", "none", "nil", "?", "-", "--", ".", "<na>", "missing"}
)
_SPREADSHEET_ERROR = re.compile(r"#(n/?a|nv|div/0|value|ref|num|name|null|wert|#+)[!?]?")
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|\d+)([{decimal}]\d*)?|[{decimal}]\d+)"
        r"([eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans(",dD", ".ee", ". '’"),
}
_SIGN = r"(?:[A-Z]{0,2}\$|[£¥¢\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CNY|INR)"
_DIGITS = r"[\d.,](?:[\d.,'’\s]*\d)?"
_WITH_UNIT = re.compile(
    rf"(?P<sign>[-+\u2212]?)\s*(?P<unit>{_SIGN})\s*(?P<digits>[-\u2212]?{_DIGITS})"
    rf"|(?P<amount>[-+\u2212]?{_DIGITS})\s*(?P<after>{_SIGN}|%)"
)


def without_unit(cell: str) -> tuple[str, str]:
    """An amount of money or a percentage as its number and its sign; anything else as it is."""
    text = cell.strip()
    owed = text[:1] == "(" and text[-1:] == ")"  # as accountants write a negative amount
    match = _WITH_UNIT.fullmatch(text[1:-1] if owed else text)
    if not match:
        return cell, ""
    amount = match["amount"] or match["sign"] + match["digits"]
    return "-" * owed + amount, match["unit"] or match["after"]


def number(cell: str, decimal: str) -> float | None:
    """The cell's value if `decimal` is the decimal mark, or None."""
    text = cell.strip()
    if not text.isascii():
        text = re.sub("[\u00a0\u202f\u2009]", " ", text.replace("\u2212", "-"))
    return float(text.translate(_PLAIN[decimal])) if _FORMS[decimal].fullmatch(text) else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_amount(cell: str) -> bool:
    """Whether it is a number, with or without a currency or percent sign."""
    return is_number(cell) or is_number(without_unit(cell)[0])


def is_missing(cell: str) -> bool:
    text = cell.strip().lower()
    return text in MISSING or bool(_SPREADSHEET_ERROR.fullmatch(text))


def decimal_marks(cells: list[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for cell in cells:
        readable = [mark for mark in ".," if number(cell, mark) is not None]
        if len(readable) == 1:
            marks.update(readable)
    return marks


def folded(name: str) -> str:
    """A name without the differences that nobody means: case, spacing and accent encoding."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)
