"""What the index of a DataFrame says about its rows' places in time."""

from typing import Any

import pandas as pd


def index_of(X: Any) -> Any:
    """None unless it has an index that can place the rows."""
    if not isinstance(X, pd.DataFrame):
        return None
    timed = isinstance(X.index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    return X.index if timed or pd.api.types.is_integer_dtype(X.index) else None


def step_of(index: Any) -> Any:
    """None unless it rises in even steps, which may be months or business days."""
    if index is None or len(index) < 3 or not _rises(index):
        return None
    if isinstance(index, pd.DatetimeIndex):
        step = index.freq or pd.infer_freq(index)
        return step and pd.tseries.frequencies.to_offset(step)
    steps = (index[1:] - index[:-1]).unique()
    return steps[0] if len(steps) == 1 else None


def fault_of(index: Any, trained: Any = None) -> str | None:
    """Why these rows are no even steps in time, of the size that the `trained` index has."""
    if index is None or len(index) < 2:
        return None
    if not _rises(index):
        return "does not rise. Sort the rows, and split with shuffle=False or TimeSeriesSplit"
    step = step_of(trained) if is_like(index, trained) else None
    if step is None:
        uneven = len(index) > 2 and step_of(index) is None
        return "has holes or uneven steps. Give a row for each step" if uneven else None
    if isinstance(index, pd.DatetimeIndex):
        expected = pd.date_range(index[0], periods=len(index), freq=step)[1:]
    else:
        expected = index[:-1] + step
    if not (wrong := index[1:] != expected).any():
        return None
    row = wrong.argmax()
    return (
        f"goes from {index[row]} to {index[row + 1]}, where the training rows' step leads to "
        f"{expected[row]}. Give a row for each such step"
    )


def is_like(index: Any, other: Any) -> bool:
    """Whether both count in the same terms: numbers, dates, durations or one kind of period."""
    if index is None or other is None:
        return False
    if isinstance(index, pd.PeriodIndex) or isinstance(other, pd.PeriodIndex):
        return bool(index.dtype == other.dtype)
    return bool(index.dtype.kind.replace("u", "i") == other.dtype.kind.replace("u", "i"))


def _rises(index: Any) -> bool:
    return bool(index.is_monotonic_increasing and index.is_unique)
