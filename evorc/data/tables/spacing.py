"""The step between time stamps. Months of unequal length and weekends keep it regular."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.tables.dates import DAY, HOUR, SECOND, as_datetimes, microseconds

_EVERY_DAY = "1111111"
_UNITS = {"week": 7 * DAY, "day": DAY, "hour": HOUR, "minute": 60 * SECOND, "second": SECOND}


@dataclass(frozen=True)
class Spacing:
    """`step` counts microseconds for a date or a clock, or months, or the file's own numbers."""

    kind: str  # "date", "clock", "month" or "number"
    step: float
    week: str = _EVERY_DAY  # the days that have rows, from Monday

    def __str__(self) -> str:
        if self.kind == "number":
            return f"{self.step:.6g}"
        units = {"year": 12.0, "month": 1.0} if self.kind == "month" else _UNITS
        name = next((name for name, size in units.items() if self.step % size == 0), "second")
        count = self.step / units[name]
        days = f", on {self.week.count('1')} days of the week" * (self.week != _EVERY_DAY)
        return f"{count:.6g} {name}{'s' * (count != 1)}{days}"

    def cycles(self) -> list[int]:
        """The steps in a day, a week and a year, where those are whole."""
        if self.kind == "number":
            return []
        week = self.week.count("1") * DAY
        spans = [12.0] if self.kind == "month" else [DAY, week, 52 * week]
        return [round(span / self.step) for span in spans if span % self.step == 0]

    def ticks(self, times: Array) -> Array:
        """Times on a scale on which the steps are even."""
        if self.kind == "month":
            return as_datetimes(times, "M").astype(np.int64).astype(float)
        if self.week == _EVERY_DAY:
            return times
        days = np.busday_count("1970-01-01", as_datetimes(times, "D"), weekmask=self.week)
        return days * DAY + times % DAY

    def covers(self, times: Array) -> bool:
        return self.week == _EVERY_DAY or bool(
            np.is_busday(as_datetimes(times, "D"), weekmask=self.week).all()
        )

    def slots(self, times: Array) -> Indices:
        """The step at which each of one sequence's sorted times lies."""
        steps = (self.ticks(times) - self.ticks(times[:1])) / self.step
        moves = np.diff(steps, prepend=0)
        # Move by move if possible, or a step that is a little off would add up to false holes.
        near = (np.abs(moves - np.rint(moves)) < 0.25) & ((moves == 0) | (moves > 0.5))
        slots = np.cumsum(np.rint(moves)) if near.all() else np.floor(steps + 1e-6)
        return np.minimum(slots, 2.0**62).astype(np.int64)

    def following(self, last: float, count: int) -> list[str]:
        """The next `count` stamps, as text."""
        ticks = self.ticks(np.array([last])) + self.step * np.arange(1, count + 1)
        if self.kind == "number":
            return [f"{tick:.12g}" for tick in ticks.tolist()]
        if self.kind == "month":
            ticks = _in_months(last, ticks.astype(np.int64).astype("datetime64[M]"))
        elif self.week != _EVERY_DAY:
            days = (ticks // DAY).astype(np.int64)
            dates = np.busday_offset("1970-01-01", days, "forward", weekmask=self.week)
            ticks = microseconds(dates) + ticks % DAY
        unit: Any = "us" if (ticks % SECOND).any() else "s" if (ticks % DAY).any() else "D"
        if self.kind == "clock":
            return [text[11:] for text in np.datetime_as_string(as_datetimes(ticks)).tolist()]
        return np.datetime_as_string(as_datetimes(ticks), unit).tolist()


def find_spacing(times: Array, same: Any, kind: str) -> Spacing | None:
    """The usual step of sorted times; `same` says which neighbours are of one sequence."""

    def moves(ticks: Array) -> Array:
        found = np.diff(ticks)[same]
        return found[found > 0]

    if not len(plain := moves(times)):
        return None
    step = _usual(plain)
    if kind != "date":
        return Spacing(kind, step)
    by_weeks = (plain % (7 * DAY) == 0).all() and len(plain) > 2 and step < 60 * DAY
    if step >= 28 * DAY and not by_weeks and not (len(plain) > 4 and (plain == 30 * DAY).all()):
        months = moves(Spacing("month", 1).ticks(times))
        if len(months) == len(plain):
            return Spacing("month", _usual(months))
    week = _week(times, step)
    return Spacing(kind, _usual(moves(Spacing(kind, step, week).ticks(times))), week)


def _usual(moves: Array) -> float:
    distinct, counts = np.unique(moves, return_counts=True)
    if 3 * counts.max() >= len(moves):
        return float(distinct[counts.argmax()])
    return float(np.quantile(moves, 0.5, method="lower"))


def _week(times: Array, step: float) -> str:
    days = np.unique(times // DAY).astype(np.int64)
    present = np.isin(np.arange(7), (days + 3) % 7)
    week = "".join("01"[int(day)] for day in present)
    span = days[-1] - days[0]
    weekend = week == "1111100" and span >= 5
    return week if step <= DAY and (weekend or (present.sum() >= 5 and span >= 21)) else _EVERY_DAY


def _in_months(last: float, months: Any) -> Array:
    """The same day and time in each of `months`; the end of a month stays the end."""
    day, month = as_datetimes(last, "D"), as_datetimes(last, "M")
    ends = (months + 1).astype("datetime64[D]") - 1
    at_end = (day + 1).astype("datetime64[M]") != month
    days = ends if at_end else np.minimum(months + (day - month), ends)
    return microseconds(days) + last % DAY
