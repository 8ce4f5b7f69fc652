"""Find the columns that say when each row was measured, and read them."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.tables import dates
from evorc.data.tables.numbers import folded, is_number, number
from evorc.data.tables.options import listed
from evorc.data.tables.table import Table, as_label
from evorc.errors import InputError

#: Names of the parts of a date, from the largest.
_PARTS = {
    "year": "year|yr|yyyy|yy|jahr|ann[eé]e|año|ano",
    "quarter": "quarter|qtr",
    "month": "month|mo|mon|mm|mnth|monat|mois|mes",
    "day": "day|dy|dd|tag|jour|d[ií]a|doy",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|min|mm|mn",
    "second": "second|sec|ss",
}
_RANGES = {
    "month": (1, 12),
    "day": (1, 366),
    "hour": (0, 2400),
    "minute": (0, 59),
    "second": (0, 60),
}
_OF_DAY = {"hour": 3600, "minute": 60, "second": 1}
_TIME = re.compile(
    r"((date|unix|elapsed|decimal)[ _]?)?(time|date)([ _]?stamp)?([ _](m?s|utc|sec|min|h))?"
    r"|zeit|datum|temps|fecha|tiempo|epoch|seconds|ts|ds|x_value"
)
_COUNTER = re.compile(
    rf"(?!mm)({'|'.join(_PARTS.values())}|week|step|period|sample|frame)s?|season"
)


@dataclass(frozen=True)
class TimeColumns:
    """`parts` maps each role (date, clock, number, year, month, ...) to its column."""

    parts: dict[str, int]
    #: Whether they are time for sure. A column called "day" may as well be a day of the week.
    sure: bool = True

    @property
    def columns(self) -> list[int]:
        return list(self.parts.values())


@dataclass
class Stamps:
    """The loaded rows' times: microseconds, or the file's own numbers. NaN marks a fault."""

    #: Every way to read them, by its order of day, month and year.
    readings: dict[str | None, Array]
    kind: Literal["date", "clock", "number"]
    offsets: Array | None = None  # from UTC, if the stamps have them
    #: Columns that are only called like a part of the time, as rainfall in "mm" is.
    measured: Collection[int] = ()


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(_word(name)) or _COUNTER.fullmatch(_word(name)))


def find_time(table: Table, used: Collection[int] = ()) -> TimeColumns | None:
    """The columns of `time`, or else the likeliest ones. Those `used` hold measurements or ids."""
    chosen = table.options.time
    if chosen is False or table.request.format_1:
        return None
    if chosen is not None:
        columns = [table.find(column) for column in listed(chosen)]
        found = _among(table, columns, ())
        if len(columns) == 1 and (found is None or not found.sure):
            role = "number" if columns[0] in table.numeric_columns() else "date"
            return TimeColumns({role: columns[0]})
        if found is None or set(found.columns) != set(columns):
            # Such as year, month and day in a file without a header.
            roles = [role for role in _PARTS if role != "quarter"]
            found = TimeColumns(dict(zip(roles, columns, strict=False)))
        return TimeColumns(found.parts)
    # A few new rows cannot show which columns are time as well as the training data did.
    trained = [k for k, name in enumerate(table.names) if name in _trained_stamps(table)]
    found = _among(table, trained, used)
    if found and len(found.columns) == len(_trained_stamps(table)):
        return TimeColumns(found.parts, found.sure or "numbers_are_time" in table.request.habits)
    return _among(table, range(len(table.names)), used)


def read_stamps(table: Table, time: TimeColumns, sequence: Indices) -> Stamps:
    parts = time.parts
    if "number" in parts:
        return _from_numbers(_numbers(table, parts["number"]), table.names[parts["number"]])
    days: dict[str | None, Any] = {None: 0.0}
    if "date" in parts:
        days = dates.read_dates(table.texts(parts["date"]))
    elif "year" in parts:
        year, month = _numbers(table, parts["year"]), _months(table, parts)
        day = _numbers(table, parts["day"]) if "day" in parts else 1.0
        days = {None: dates.from_parts(year, month, day)}
    of_day: Any = dates.read_clocks(table.texts(parts["clock"])) if "clock" in parts else 0.0
    measured: list[int] = []
    named = table.options.time or table.request.time_as_format_2
    for role in filter(parts.__contains__, _OF_DAY):
        values = _numbers(table, parts[role])
        if role == "hour" and np.nanmax(values, initial=0) > 100:  # as 1330
            values = values // 100 + values % 100 / 60
        known = named or table.names[parts[role]] in _trained_stamps(table)
        if known or _refines(next(iter(days.values())) + of_day, values, sequence):
            of_day = of_day + np.rint(values * _OF_DAY[role] * dates.SECOND)
        else:
            measured.append(parts[role])
    if not {"date", "year"} & set(parts):
        return Stamps({None: _past_midnight(np.asarray(of_day))}, "clock")
    written = parts.get("clock", parts.get("date"))
    offsets = None if written is None else dates.read_offsets(table.texts(written))
    return Stamps({order: one + of_day for order, one in days.items()}, "date", offsets, measured)


def _trained_stamps(table: Table) -> list[str]:
    return list(table.request.habits.get("stamps", ()))


def _refines(times: Array, part: Array, sequence: Indices) -> bool:
    """Whether a smaller part of the time tells rows apart, or is the same in all."""
    keys = np.nan_to_num(np.column_stack([sequence, times, part]))
    keys = keys[np.lexsort(keys.T[::-1])]
    moved = np.diff(keys, axis=0) != 0
    told_apart = moved[:, 2] & ~moved[:, :2].any(axis=1)
    return bool(not np.ptp(keys[:, 2]) or told_apart.sum() > 0.01 * len(keys))


def _among(table: Table, columns: Collection[int], used: Collection[int]) -> TimeColumns | None:
    examples = {k: cells for k in columns if (cells := table.examples(k)[:100])}

    def having(test: Callable[[str], bool], pool: Collection[int]) -> list[int]:
        return [k for k in pool if 2 * sum(map(test, examples[k][:10])) > len(examples[k][:10])]

    free = [k for k in examples if k not in used]
    numeric = having(is_number, examples)
    worded = [k for k in free if k not in numeric]
    dated = having(dates.looks_like_date, worded) + having(dates.is_compact, free)
    if not (table.request.time_as_format_2 or "numbers_are_time" in table.request.habits):
        # Nearly all, since a Unix time has such digits now and then.
        dated += [k for k in free if np.mean([*map(dates.is_packed, examples[k])]) > 0.9]
    clocks = having(dates.looks_like_clock, worded)
    dated = [k for k in dated if k not in clocks]
    parts: dict[str, int] = {}
    for role, pattern in _PARTS.items():
        fitting = [*numeric, *worded] if role in ("month", "quarter") else numeric
        named = [k for k in fitting if re.fullmatch(pattern, _word(table.names[k]))]
        named = [k for k in named if k not in parts.values()]
        if not table.request.time_as_format_2:
            named = [k for k in named if k in worded or _can_be(role, examples[k])]
            named.sort(key=lambda k: _word(table.names[k]) in ("mm", "min"))
        parts |= {role: named[0]} if named else {}
    of_day = {"clock": clocks[0]} if clocks else _leading(parts, ("hour", "minute", "second"))
    if of_day and not (dated or table.request.time_as_format_2):
        called_dates = [k for k in free if re.match("dat", _word(table.names[k]))]
        dated = having(dates.is_serial_day, called_dates)
    if dated:
        # Of several, the one that moves with the rows, and then the one that is called time.
        best = max(
            dated, key=lambda k: (len(set(examples[k])), bool(_TIME.match(_word(table.names[k]))))
        )
        timed = any(":" in cell for cell in examples[best])
        one_a_day = len(set(examples[best])) == len(examples[best]) > 2
        return TimeColumns({"date": best} | ({} if timed or one_a_day else of_day))
    calendar = _leading(parts, ("year", "month", "day"))
    if len(calendar) == 1:
        calendar = max((_leading(parts, ("year", role)) for role in ("quarter", "day")), key=len)
    if len(calendar) > 1 and all(_is_year(cell) for cell in examples[calendar["year"]]):
        return TimeColumns(calendar | (of_day if "day" in calendar else {}))
    if clocks:
        return TimeColumns({"clock": clocks[0]})
    numeric = [k for k in numeric if k in free]
    named = [k for k in numeric if _TIME.fullmatch(_word(table.names[k])) or table.names[k] == "t"]
    named = named or [k for k in numeric if _COUNTER.fullmatch(_word(table.names[k]))]
    if not (named or table.request.time_as_format_2):  # YYYYMM, under any name
        named = [k for k in numeric if all(dates.is_compact(f"{one}01") for one in examples[k])]
    if not named:
        return None
    return TimeColumns({"number": max(named, key=lambda k: len(set(examples[k])))}, sure=False)


def _can_be(role: str, cells: list[str]) -> bool:
    low, high = _RANGES.get(role, (0, np.inf))
    values = np.array([number(cell.replace(",", "."), ".") for cell in cells], float)
    whole = (values % 1 == 0) | (role in ("day", "hour", "second"))
    return bool(np.mean(whole & (values >= low) & (values <= high)) > 0.9)


def _leading(parts: dict[str, int], roles: tuple[str, ...]) -> dict[str, int]:
    """The columns of these roles, up to the first role that has none."""
    count = next((k for k, role in enumerate(roles) if role not in parts), len(roles))
    return {role: parts[role] for role in roles[:count]}


def _word(name: str) -> str:
    """A name without its unit."""
    return re.sub(r"\s*[\[(/].*", "", folded(name))


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{4}", as_label(cell)))


def _numbers(table: Table, column: int) -> Array:
    try:
        return table.parsed(column)
    except InputError:  # a column that only may be time must not stop the reading
        return np.array([number(cell, ".") for cell in table.texts(column)], float)


def _months(table: Table, parts: dict[str, int]) -> Array | float:
    def read(cell: str) -> float:
        digits = re.search(r"\d+", cell)
        return float(digits[0]) if digits else dates.month_number(cell)

    if "month" in parts:
        return dates.each_distinct(read, table.texts(parts["month"]))
    if "quarter" in parts:
        return 3 * dates.each_distinct(read, table.texts(parts["quarter"])) - 2
    return 1.0


def _from_numbers(values: Array, name: str) -> Stamps:
    """Unix times and the like are dates, so that their months and weekends are known."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    if low >= 180001 and high <= 210012 and np.isin(known % 100, range(1, 13)).all():
        return Stamps({None: dates.from_parts(values // 100, values % 100, 1.0)}, "date")
    if low > 20_000 and high < 60_000 and re.match("dat", _word(name)):  # a spreadsheet's days
        return Stamps({None: dates.from_serial_days(values)}, "date")
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 * per_second < low and high < 4e9 * per_second:
            return Stamps({None: np.rint(values / per_second * dates.SECOND)}, "date")
    return Stamps({None: np.where(np.isfinite(values), values, np.nan)}, "number")


def _past_midnight(clock: Array) -> Array:
    """Times of day without a date start again each day, as minutes and seconds do each hour."""
    known = ~np.isnan(clock)
    period = dates.DAY if np.max(clock[known], initial=0) <= dates.DAY else 60 * dates.HOUR
    clock[known] = np.unwrap(clock[known], period=period)
    return clock
