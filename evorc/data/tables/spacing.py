"""The step between time stamps. Months of unequal length, weekends and nights keep it regular.

Times are instants, in UTC if the stamps name a zone. `offsets` then lead to each one's local time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import timedelta, timezone
from typing import Any

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.tables.dates import DAY, HOUR, SECOND, as_datetimes, microseconds
from evorc.wording import counted

_EVERY_DAY, _WEEK, _A_MONDAY = "1111111", 7 * DAY, 4 * DAY
_UNITS = {"week": _WEEK, "day": DAY, "hour": HOUR, "minute": 60 * SECOND, "second": SECOND}
_ROWS_FOR_A_BEAT = 21, 101  # for a clock that wanders, and for a noisy one


@dataclass(frozen=True)
class Spacing:
    """`step` counts microseconds for a date or a clock, or months, or the file's own numbers."""

    kind: str  # "date", "clock", "month" or "number"
    step: float
    week: str = _EVERY_DAY  # the days that have rows, from Monday
    #: Where some hours have none: when the rows begin and end, in turn, counted from Monday.
    hours: Sequence[float] = ()
    #: The calendar is that of each stamp's own offset if `local`, and else that of `offset`.
    local: bool = False
    offset: float = 0.0

    def __str__(self) -> str:
        if self.kind == "number":
            return f"{self.step:.6g}"
        units = {"year": 12.0, "month": 1.0} if self.kind == "month" else _UNITS
        name = next((name for name, size in units.items() if self.step % size == 0), "second")
        count = self.step / units[name]
        kept = counted(self.week.count("1"), "day")
        days = f", on {kept} of the week" * (self.week != _EVERY_DAY)
        part = f", in {self._opening()[1][-1] / HOUR:.4g} hours of the week" if self.hours else days
        return f"{count:.6g} {name}{'s' * (count != 1)}{part}"

    def stored(self) -> dict[str, Any]:
        values = {one.name: (getattr(self, one.name), one.default) for one in fields(self)}
        return {key: own for key, (own, usual) in values.items() if own != usual or key == "week"}

    @property
    def has_breaks(self) -> bool:
        return self.week != _EVERY_DAY or bool(self.hours)

    def cycles(self) -> list[int]:
        """The steps in a day, a week and a year, where those are whole."""
        if self.kind == "number":
            return []
        edges, passed = self._opening()
        day = (self._open_time(edges + DAY) - self._open_time(edges)).max()
        spans = [12.0] if self.kind == "month" else [day, passed[-1], 52 * passed[-1]]
        return [round(span / self.step) for span in spans if span % self.step == 0]

    def clock(self, times: Array, offsets: Any = None) -> Array:
        """The times on this spacing's calendar."""
        return times + (self.offset if not self.local else 0.0 if offsets is None else offsets)

    def ticks(self, times: Array, offsets: Any = None) -> Array:
        """Times on a scale on which the steps are even."""
        clock = self.clock(times, offsets)
        if self.kind == "month":
            return as_datetimes(clock, "M").astype(np.int64).astype(float)
        return self._open_time(clock) if self.has_breaks else clock

    def steps_between(self, first: float, its_offset: Any, last: float, offset: Any) -> int:
        # Summer time may have begun since, but an offset from another zone means nothing here.
        near = offset is not None and its_offset is not None and abs(its_offset - offset) <= HOUR
        ticks = self.ticks(np.r_[first, last], np.r_[its_offset, offset] if near else offset)
        return round((ticks[1] - ticks[0]) / self.step)

    def differs_from(self, other: "Spacing") -> bool:
        """Plain numbers cannot be set against dates."""
        alike = self.kind == other.kind and 0.8 < self.step / other.step < 1.25
        return not alike and (self.kind == "number") == (other.kind == "number")

    def covers(self, times: Array, offsets: Any = None) -> bool:
        """Whether none of the times lies in a break."""
        return self.kind != "date" or bool(
            (self.ticks(times + 1, offsets) > self.ticks(times, offsets)).all()
        )

    def misfit(self, times: Array, same: Any, offsets: Any) -> tuple[int, int]:
        """How many moves are far from one step, and how many differ from it at all."""
        errors = np.abs(np.diff(self.ticks(times, offsets))[same] / self.step - 1)
        return int((errors > 0.5).sum()), int((errors > 1e-9).sum())

    def slots(self, times: Array, offsets: Any = None, nearest: bool = True) -> Indices:
        """The step at which each of one sequence's sorted times lies."""
        ticks = np.maximum.accumulate(self.ticks(times, offsets))
        steps = (ticks - ticks[0]) / self.step
        moves = np.diff(steps, prepend=0)
        if ((np.abs(moves - np.rint(moves)) < 0.25) & ((moves == 0) | (moves > 0.5))).all():
            # Move by move, or a step that is a little off would add up to false holes.
            slots = np.cumsum(np.rint(moves))
        elif nearest and np.median(moves[moves > 0]) > 0.75:
            found = (_nearest(steps, rows) for rows in _ROWS_FOR_A_BEAT)
            slots = min(found, key=lambda one: (np.diff(one) != 1).sum())
        else:  # a step takes in all the rows up to the next
            slots = np.floor(steps + 1e-6)
        return np.minimum(slots - slots[0], 2.0**62).astype(np.int64)

    def following(self, last: float, count: int, offset: Any = None, zone: Any = None) -> list[str]:
        """The next `count` stamps, as text. They keep the last's `offset`, or follow a `zone`."""
        ticks = self.ticks(np.array([last]), offset) + self.step * np.arange(1, count + 1)
        return self.written(ticks, last, offset, zone)

    def written(self, ticks: Array, last: float, offset: Any, zone: Any) -> list[str]:
        """These `ticks` as stamps, in the manner of the time `last`."""
        if self.kind == "number":
            return [f"{tick:.12g}" for tick in ticks.tolist()]
        clock = self.clock(np.array(last), offset)
        if self.kind == "month":
            ticks = _in_months(float(clock), ticks.astype(np.int64).astype("datetime64[M]"))
        elif self.has_breaks:
            edges, passed = self._opening()
            weeks, rest = np.divmod(ticks, passed[-1])
            begun = np.searchsorted(passed, rest, side="right") - 1
            ticks = weeks * _WEEK + edges[begun] + rest - passed[begun]
        times = ticks - (clock - last)
        if offset is not None:
            texts = _zoned(ticks if self.local else times, self.local, offset, zone)
        else:
            unit: Any = "us" if (times % SECOND).any() else "s" if (times % DAY).any() else "D"
            texts = np.datetime_as_string(
                as_datetimes(times), unit if self.kind != "clock" else "us"
            ).tolist()
        return [text[11:] for text in texts] if self.kind == "clock" else texts

    def _opening(self) -> tuple[Array, Array]:
        """When rows begin and end in one week, and how much time with rows has passed by then."""
        days = [(k + end) * DAY for k in range(7) if self.week[k] == "1" for end in (0, 1)]
        edges = np.array(self.hours or days)
        lengths = np.diff(edges, prepend=edges[0]) * (np.arange(len(edges)) % 2)
        return edges + _A_MONDAY, np.cumsum(lengths)

    def _open_time(self, clock: Array) -> Array:
        edges, passed = self._opening()
        weeks, rest = np.divmod(clock - edges[0], _WEEK)
        return weeks * passed[-1] + np.interp(rest, edges - edges[0], passed)


def find_spacing(times: Array, same: Any, kind: str, offsets: Any = None) -> Spacing | None:
    """The usual step of sorted times; `same` says which neighbours are of one sequence."""
    plain = by_days(times, same, kind)
    if plain is None or kind != "date":
        return plain
    found = [_with_hours(plain, times, same)]
    if plain.kind == "month" or plain.step >= DAY:
        # Summer time elsewhere can move a stamp to and fro across midnight in UTC.
        found.append(replace(by_days(times + HOUR, same, kind) or plain, offset=HOUR))
    if offsets is not None and (own := by_days(times + offsets, same, kind)):
        own = replace(
            _with_hours(own, times + offsets, same), local=True, offset=float(offsets[-1])
        )
        # All else being equal, days go by the local calendar, and hours as they pass.
        by_calendar = own.kind == "month" or own.step >= DAY or own.has_breaks
        found.insert(0 if by_calendar else len(found), own)
    return min(found, key=lambda one: one.misfit(times, same, offsets))


def by_days(times: Array, same: Any, kind: str) -> Spacing | None:
    """The spacing on the calendar of `times` as they are, with only whole days as breaks."""

    def moves(ticks: Array) -> Array:
        found = np.diff(ticks)[same]
        return found[found > 0]

    if not len(plain := moves(times)):
        return None
    step = _usual(plain)
    if kind != "date":
        return Spacing(kind, step)
    by_weeks = (plain % _WEEK == 0).all() and len(plain) > 2 and step < 60 * DAY
    if step >= 28 * DAY and not by_weeks and not (len(plain) > 4 and (plain == 30 * DAY).all()):
        months = moves(Spacing("month", 1).ticks(times))
        if len(months) == len(plain):
            return Spacing("month", _usual(months))
    week = _week(times, step)
    return Spacing(kind, _usual(moves(Spacing(kind, step, week).ticks(times))), week)


def _with_hours(spacing: Spacing, clock: Array, same: Any) -> Spacing:
    """Add the breaks that come back every day, or every week, if they make the steps more even."""
    if spacing.kind == "month" or spacing.step >= _WEEK or not spacing.misfit(clock, same, None)[1]:
        return spacing
    found, open_days = [spacing], [k for k in range(7) if spacing.week[k] == "1"]
    weeks = np.ptp(spacing.ticks(clock)) / (DAY * len(open_days))
    # Readings at 7, 14 and 21 o'clock share no step but the hour.
    shared = float(np.gcd.reduce(np.r_[np.diff(clock), DAY].astype(np.int64)))
    for step in (one for one in dict.fromkeys([spacing.step, shared]) if DAY % one == 0):
        phase = clock.min() % step
        slots = np.unique(np.rint((clock - _A_MONDAY - phase) / step))
        for length, days in ((DAY, open_days), (_WEEK, [0])):
            seen, rounds = np.unique(slots % (length / step)), weeks * len(days)
            lost = max(1 - len(slots) / (len(seen) * max(rounds, 1)), 0)
            # Where many rows are lost, some times of day never occur by chance.
            if rounds >= 2 and lost**rounds * length / step < 0.01 and lost < 0.5:
                starts = np.add.outer(np.multiply(days, DAY), seen * step + phase - step / 2)
                hours = np.setxor1d(starts, starts + step).tolist()
                found.append(replace(spacing, step=step, hours=hours))
    return min(found, key=lambda one: one.misfit(clock, same, None))


def _nearest(steps: Array, rows: int) -> Array:
    """Whole steps, which follow the drift of so many `rows` around each if those keep a beat."""
    from scipy.ndimage import uniform_filter1d

    beat = uniform_filter1d(np.exp(2j * np.pi * steps), rows)
    drift = np.unwrap(np.angle(beat)) / (2 * np.pi) * (np.abs(beat).mean() > 1.8 / rows**0.5)
    return np.maximum.accumulate(np.floor(steps - drift + 0.5))


def _zoned(times: Array, local: bool, offset: float, zone: Any) -> list[str]:
    import pandas as pd

    zone = zone or timezone(timedelta(microseconds=offset))
    stamps = pd.DatetimeIndex(as_datetimes(times))
    stamps = stamps.tz_localize(
        zone if local else "UTC", np.ones(len(times), bool), "shift_forward"
    )
    return [stamp.isoformat() for stamp in stamps.tz_convert(zone)]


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
