"""Dates and times of day in the spellings that people use, as microseconds since 1970."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from evorc.arrays import Array
from evorc.data.tables.numbers import number

SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
#: How other European languages begin the names of the months.
_FOREIGN_MONTHS = {
    "jan": "ene|gen|jän",
    "feb": "fév|fev",
    "mar": "mär|mrz|mrt|maa",
    "apr": "avr|abr",
    "may": "mai|mag|mei|maj",
    "jun": "juin|giu",
    "jul": "juil|lug",
    "aug": "aoû|aou|ago",
    "sep": "set",
    "oct": "okt|ott|out",
    "dec": "dez|déc|dic",
}
_MONTH = {name: re.compile(f"{name}|{_FOREIGN_MONTHS.get(name, name)}") for name in MONTHS}
_ANY_MONTH = "|".join(pattern.pattern for pattern in _MONTH.values())
_DATE = re.compile(
    r"\d{1,4}([-/. ]|\. )\d{1,2}\1\d{1,4}|^\d{4}[-/]\d\d?$|^\d\d?[-/]\d{4}$|^\d{8}[T _]\d"
    rf"|^\d{{4}}[- :]?[QMW]\d\d?$|^Q\d[- /]\d{{4}}$|\d年|\d[-/., ]*({_ANY_MONTH})"
    rf"|\b({_ANY_MONTH})[a-z]*[-/., ']+\d",
    re.I,
)
_CLOCK = re.compile(
    r"(\d\d?)(?:([:.])(\d\d)(?:\2(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|[a-z]{3,4})?\s*(?:([+-])(\d\d):?(\d\d)?)?",
    re.I,
)
_OFFSET = re.compile(
    r"(?:\d:|T\d\d| \d\d?\.)\d\d[\d:.,]*\s*(?:[ap]\.?m\.?)?\s*"
    r"(?:[a-z]{0,4}\s*([+-])(\d\d):?(\d\d)?|z|utc|gmt)",
    re.I,
)
_COMPACT = re.compile(r"((?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))")
_PACKED = re.compile(rf"{_COMPACT.pattern}([01]\d|2[0-4]):?([0-5]\d)?([0-5]\d)?(?:\.0+)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d[\d:.]*(Z|[+-][\d:]+)?)?")
#: Patterns for a date whose parts are parted by single spaces, and the order that each assumes.
_DAY_FORMATS = {
    "%Y %m %d": None,
    "%d %m %Y": "dmy",
    "%m %d %Y": "mdy",
    "%d %m %y": "dmy",
    "%m %d %y": "mdy",
    "%y %m %d": "ymd",
    "%d %b %y": "dmy",
    "%y %b %d": "ymd",
    **dict.fromkeys(("%d %b %Y", "%b %d %Y", "%b %d %y", "%Y %b %d", "%Y%m%d", "%G w %V %u")),
    **dict.fromkeys(("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%y %b")),
}


def looks_like_date(cell: str) -> bool:
    return len(cell) < 60 and bool(_DATE.search(cell))


def looks_like_clock(cell: str) -> bool:
    match = _CLOCK.fullmatch(cell)
    return bool(match and (match[2] == ":" or match[4] or match[5]))


def is_compact(cell: str) -> bool:
    """Whether it has the form YYYYMMDD."""
    return bool(_COMPACT.fullmatch(cell))


def is_packed(cell: str) -> bool:
    """Whether it has the form YYYYMMDDHH, perhaps with minutes and seconds."""
    return bool(_PACKED.fullmatch(cell))


def is_serial_day(cell: str) -> bool:
    """Whether it may be a day as a spreadsheet counts it."""
    return bool(re.fullmatch(r"[2-5]\d{4}", cell))


def from_serial_days(days: Array) -> Array:
    return np.rint((days - 25569) * 86400) * SECOND


def read_offsets(cells: list[str]) -> Array | None:
    """How far each stamp's own clock is ahead of UTC. None if the stamps do not say."""
    if not any(map(_OFFSET.search, _examples(cells))):
        return None
    found = map(_OFFSET.search, cells)
    return np.array([_offset(*match.groups("0")) if match else 0.0 for match in found])


def read_dates(cells: list[str]) -> dict[str | None, Array]:
    """The ways to read the most of these cells, by their order of day, month and year.

    The key None is a way that assumes no order. NaN marks a cell that is no date.
    """
    examples = _examples(cells)
    if 2 * sum(map(is_packed, examples)) > len(examples):
        packed = [_PACKED.fullmatch(cell.strip()) for cell in cells]
        cells = ["{} {}:{}:{}".format(*match.groups("00")) if match else "" for match in packed]
        examples = _examples(cells)
    if examples and all(map(is_serial_day, examples)):
        days_since_1900 = each_distinct(lambda cell: number(cell, ".") or np.nan, cells)
        return {None: from_serial_days(days_since_1900)}
    if all(map(_ISO.fullmatch, examples)):
        found = _by_pandas(cells, "ISO8601")
        if not np.isnan(found).any():
            return {None: found}
    days, clocks = _split(cells, examples)
    time_of_day = read_clocks(clocks, blank=0.0) if clocks else 0.0
    codes, distinct = _factorized(days)
    words = [_day_words(day) for day in distinct]
    readings: dict[str | None, Array] = {}
    most, some = 1, words[:: max(1, len(words) // 50)]
    for pattern, order in _DAY_FORMATS.items():
        if np.isnan(_by_pandas(some, pattern)).all():
            continue
        found = _by_pandas(words, pattern)
        found = (_in_one_century(found) if "%y" in pattern else found)[codes] + time_of_day
        count = int(np.count_nonzero(~np.isnan(found)))
        if count > most:
            readings, most = {}, count
        if count == most:
            readings.setdefault(order, found)
    return readings or {None: _by_guess(cells, examples)}


def read_clocks(cells: list[str], blank: float = np.nan) -> Array:
    def since_midnight(cell: str) -> float:
        match = _CLOCK.fullmatch(cell.strip())
        if not match:
            return np.nan if cell.strip() else blank
        hour, _, minute, second, half, *zone = match.groups("0")
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half.lower() == "p")
        seconds = (hours * 60 + int(minute)) * 60 + float(second.replace(",", "."))
        return round(seconds * SECOND) - _offset(*zone)

    return each_distinct(since_midnight, cells)


def month_number(word: str) -> float:
    name = word.strip().lower()
    return next((k + 1 for k, one in enumerate(_MONTH.values()) if one.match(name)), np.nan)


def each_distinct(function: Callable[[str], float], cells: list[str]) -> Array:
    codes, distinct = _factorized(cells)
    return np.array([function(cell) for cell in distinct], float)[codes]


def from_parts(year: Array, month: Array | float, day: Array | float) -> Array:
    """NaN where the parts make no date."""
    months = (year - 1970) * 12 + month - 1
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 366)
    valid &= months == np.floor(months)
    first = np.where(valid, months, 0).astype(np.int64).astype("datetime64[M]")
    return np.where(valid, microseconds(first) + (day - 1) * DAY, np.nan)


def microseconds(stamps: Any) -> Array:
    exact = stamps.astype("datetime64[us]")
    return np.where(np.isnat(exact), np.nan, exact.astype(np.int64))


def as_datetimes(values: Any, unit: str = "us") -> Any:
    return (
        np.asarray(values).astype(np.int64).astype("datetime64[us]").astype(f"datetime64[{unit}]")
    )


def _examples(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells[:: max(1, len(cells) // 50)] if cell.strip()]


def _offset(sign: str, hours: str, minutes: str) -> float:
    return (int(hours) * 60 + int(minutes)) * (-60 if sign == "-" else 60) * SECOND


def _split(cells: list[str], examples: list[str]) -> tuple[list[str], list[str]]:
    """Days and times of day. Each has few distinct values, which makes reading them quick."""
    if any(re.search(r"\dT\d|\d_\d\d:", cell) for cell in examples):
        cells = [re.sub(r"(?<=\d)[T_](?=\d)", " ", cell) for cell in cells]
        examples = [re.sub(r"(?<=\d)[T_](?=\d)", " ", cell) for cell in examples]
    clock = re.compile(r" +(\d\d?(:\d\d|\.\d\d\.\d\d| ?[ap]m\b)|(?<=[-/.]\d\d )\d\d?$)", re.I)
    found = [(cell, match) for cell in examples if (match := clock.search(cell))]
    if not found:
        return cells, []
    if all(match.start() == cell.find(" ") for cell, match in found):
        # The common case, several times as quick as a search in each cell.
        cells = list(map(str.strip, cells))
        return [cell.partition(" ")[0] for cell in cells], [
            cell.partition(" ")[2] for cell in cells
        ]
    cuts = [match.start() if (match := clock.search(cell)) else len(cell) for cell in cells]
    days = [cell[:cut] for cell, cut in zip(cells, cuts, strict=True)]
    return days, [cell[cut:] for cell, cut in zip(cells, cuts, strict=True)]


def _day_words(day: str) -> str:
    """A date's parts, with single spaces, English months, and without weekday or "th"."""
    parts = re.findall(r"\d+|[^\W\d_]+", day.lower())
    if "q" in parts and len(parts) == 3:
        at = parts.index("q")
        year, quarter = parts[0 if at else 2], parts[min(at + 1, 2)]
        return f"{year} {3 * int(quarter) - 2}" if quarter.isdigit() else ""
    if parts[1:2] == ["w"]:
        return " ".join([*parts, "1"][:4])
    months = {k: number for k, part in enumerate(parts) if (number := month_number(part)) > 0}
    # A weekday such as "mardi" can pass for a month, but it comes first.
    last = max(months, default=None)
    return " ".join(
        part if part.isdigit() else MONTHS[int(months[k]) - 1]
        for k, part in enumerate(parts)
        if part.isdigit() or k == last
    )


def _in_one_century(found: Array) -> Array:
    """Years of two digits are read as 1969 to 2068, which would tear 1965 from 1975."""
    years = 1970 + found / (365.25 * DAY)
    if not ((years < 1975).any() and (years > 2060).any()):
        return found
    late = years > 2040
    days, months = as_datetimes(found[late], "D"), as_datetimes(found[late], "M")
    found[late] = microseconds((months - 1200) + (days - months))
    return found


def _by_guess(cells: list[str], examples: list[str]) -> Array:
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pattern = next(filter(None, map(guess_datetime_format, examples[:5])), None)
    # Without a month's name, the order of day and month would be a guess too.
    usable = pattern and ("%b" in pattern.lower() or pattern.startswith("%Y"))
    return _by_pandas(cells, pattern) if usable else np.full(len(cells), np.nan)


def _by_pandas(cells: Sequence[str], pattern: Any) -> Array:
    import pandas as pd

    texts = pd.Index(cells, dtype=object)
    found = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True, cache=False)
    return microseconds(found.tz_localize(None).to_numpy())


def _factorized(cells: list[str]) -> tuple[Any, list[str]]:
    import pandas as pd

    codes, distinct = pd.factorize(np.array(cells, object))
    return codes, distinct.tolist()
