"""What a pandas index says about its rows' places in time. It counts as a file's stamps do."""

from typing import Any

import numpy as np
import pandas as pd

from evorc.data.tables import dates
from evorc.data.tables.numeric import plain_times
from evorc.data.tables.options import Request
from evorc.data.tables.stamps import Stamps
from evorc.data.tables.timeline import Timeline, examined


def index_of(data: Any) -> Any:
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


class Timing:
    """An index, read as the `trained` one was. Its `line` is None if it does not tell the time."""

    def __init__(self, index: Any, trained: "Timing | None" = None) -> None:
        self.index, self._usual = index, trained and trained.line and trained.line.spacing
        self.line: Timeline | None = None
        self._date_order: str | None = None
        if stamps := _stamps(index):
            request = Request(habits={"spacing": self._usual.stored()} if self._usual else {})
            one = np.zeros(len(index), np.int64)
            known = trained and trained._date_order
            lines = {
                order: examined(request, times, one, stamps.kind, stamps.offsets)
                for order, times in stamps.readings.items()
                if order == known or known not in stamps.readings
            }
            self._date_order, line = min(lines.items(), key=lambda pair: pair[1].faults)
            self.line = line if 2 * len(line.order) > len(index) else None

    @property
    def fault(self) -> str | None:
        """Why these rows are no even steps in time, of the size that the trained ones have."""
        if not (line := self.line):
            return None
        if len(line.early) or len(line.repeats):
            return "does not rise. Sort the rows, and split with shuffle=False or TimeSeriesSplit"
        if line.faults:
            row = line.order[np.r_[line.holes, line.crowded].min()]
            return (
                f"has holes or uneven steps: it goes from {self.index[row - 1]} to "
                f"{self.index[row]}, and its step is {line.spacing}. Give a row for each step"
            )
        if self._usual and line.spacing and line.spacing.differs_from(self._usual):
            return (
                f"has a step of {line.spacing}, and the training rows one of {self._usual}. Give "
                "rows with that step"
            )
        return None

    def follows(self, trained: "Timing") -> bool:
        """Unless it says otherwise. A hole is allowed if the trained rows have one as long."""
        own, before = self.line, trained.line
        if not (own and before and before.spacing) or len(before.early):
            return True
        last, first, spacing = before.order[-1], own.order[0], before.spacing
        ticks = spacing.ticks(before.times[before.order], before.offsets_of(before.order))
        # Its own spacing is the trained one, as another zone shows it.
        steps = (own.spacing or spacing).steps_between(
            before.times[last], before.offsets_of(last), own.times[first], own.offsets_of(first)
        )
        later = own.times[first] > before.times[last]
        return bool(later and steps <= round(np.diff(ticks).max() / spacing.step))


def _stamps(index: Any) -> Stamps | None:
    if index is None or not len(index):
        return None
    if isinstance(index, pd.MultiIndex):  # such as (id, time)
        levels = (_stamps(index.get_level_values(k)) for k in range(index.nlevels))
        return next((one for one in levels if one and one.kind == "date"), None)
    index = plain_times(index)
    if pd.api.types.is_any_real_numeric_dtype(index):
        return Stamps({None: index.to_numpy(float, na_value=np.nan)}, "number")
    if isinstance(index, pd.DatetimeIndex):
        local = dates.microseconds(index.tz_localize(None).to_numpy())
        times = dates.microseconds(index.tz_convert(None).to_numpy()) if index.tz else local
        return Stamps({None: times}, "date", local - times if index.tz else None)
    if not dates.looks_like_date(str(index[0])):
        return None
    cells = list(map(str, index))
    return Stamps(dates.read_dates(cells), "date", dates.read_offsets(cells))
