"""Zones, opening hours, packed stamps and jitter: the steps are those that a person would count."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import advised, steps_of

from evorc import InputError
from evorc.data.recordings import recordings
from evorc.data.tables.options import ReadOptions, Request
from evorc.data.tables.reader import open_table

ZONES = ["UTC", "Europe/London", "Europe/Berlin", "America/New_York", "Asia/Kolkata", "Asia/Tokyo"]
ZONES += ["Australia/Sydney"]


def read(data, habits=None, **options):
    table = open_table(data, Request(["y"], ReadOptions(**options), habits=habits or {}))
    return recordings(table, [table.find("y")], {}, None)[0], table


def frame_of(stamps):
    return pd.DataFrame({"time": stamps, "y": np.sin(np.arange(len(stamps)))})


def open_hours(days, start="2023-01-02", zone=None, lunch=False, saturday=False):
    stamps = pd.date_range(start, periods=96 * days, freq="15min", tz=zone)
    closing = np.where(stamps.day_of_week == 5, 12 * saturday, 17) * (stamps.day_of_week < 6)
    return stamps[(stamps.hour >= 9) & (stamps.hour < closing) & ~(lunch & (stamps.hour == 12))]


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("frequency", ["h", "D", "B", "W", "MS", "ME", "QS"])
def test_stamps_go_on_by_the_local_calendar(zone, frequency):
    stamps = pd.date_range(
        "2021-03-01", periods=900 if frequency in "hDB" else 90, freq=frequency, tz=zone
    )
    known = len(stamps) // 2
    found, table = read(frame_of(stamps[:known]))
    assert table.warnings == []
    assert found.stamps_after(known) == [stamp.isoformat() for stamp in stamps[known:]]
    # Text has offsets but no zone, so the last offset goes on.
    written, table = read(frame_of(stamps[:known].astype(str)))
    assert table.warnings == []
    following = pd.Timestamp(written.stamps_after(1)[0])
    assert following.utcoffset() == stamps[known - 1].utcoffset()
    assert stamps[known] == following or stamps[known].tz_localize(None) == following.tz_localize(
        None
    )


@pytest.mark.parametrize(
    "pattern", ["%d/%m/%Y %H:%M %z", "%Y%m%dT%H%M%S%z", "%a, %d %b %Y %H:%M:%S %z"]
)
def test_an_offset_is_kept_in_any_spelling(pattern):
    stamps = pd.date_range("2024-03-20", periods=400, freq="h", tz="Europe/Berlin")
    found, table = read(frame_of(stamps[:-1].strftime(pattern)))
    assert (table.warnings, found.stamps_after(1)) == ([], [stamps[-1].isoformat()])


@pytest.mark.parametrize("seed", range(40))
def test_another_zone_changes_no_step(seed):
    rng = np.random.default_rng(seed)
    home, other = map(str, rng.choice(ZONES, 2, replace=False))
    frequency = ["h", "D", "B", "MS", "opening"][seed % 5]
    start = pd.Timestamp("2015-01-01") + pd.Timedelta(days=int(rng.integers(3000)))
    if frequency == "opening":  # within one season, since another zone does not show summer time
        stamps = open_hours(45, "2023-05-01", home)
    else:
        stamps = pd.date_range(start, periods=300, freq=frequency, tz=home)
    kept = np.delete(np.arange(len(stamps)), rng.integers(1, len(stamps) - 1, 3))
    frame = frame_of(stamps)
    expected = frame.y.where(frame.index.isin(kept))
    options = {"grid": True, "missing": "previous"}
    at_home, trained = read(frame.iloc[kept], **options)
    elsewhere = frame.assign(time=stamps.tz_convert(other).astype(str)).iloc[kept]
    for habits in (None, trained.habits):
        found, table = read(elsewhere, habits, **options)
        assert_array_equal(found.values[:, 0], expected)
        assert table.warnings == []
        assert found.timeline.spacing.cycles() == at_home.timeline.spacing.cycles()


def test_days_are_merged_by_the_local_calendar():
    stamps = pd.date_range("2023-03-20", "2023-11-05", freq="h", tz="Europe/Berlin")
    frame = frame_of(stamps)
    found, _ = read(frame, grid="1 day", merge="sum")
    assert found.values[:, 0] == pytest.approx(frame.y.groupby(stamps.date).sum().to_numpy())


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("extras", [{}, {"lunch": True}, {"saturday": True}])
def test_hours_that_never_occur_are_skipped(zone, extras):
    stamps = open_hours(120, zone=zone, **extras)
    frame = frame_of(stamps)
    found, trained = read(frame[:-300])
    assert trained.warnings == []
    assert pd.to_datetime(found.stamps_after(300)).tolist() == stamps[-300:].tolist()
    few, table = read(frame[-305:-300], trained.habits)
    assert (table.warnings, few.stamps_after(300)) == ([], found.stamps_after(300))
    assert "1 hole" in read(frame.drop([100, 101]))[1].warnings[0]


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize(
    ("days", "hours"),
    [([0, 2, 4], [0]), (range(4), [0]), (range(7), [7, 14, 21]), (range(5), [8, 17])],
)
def test_readings_on_fixed_days_or_at_fixed_hours_are_even_steps(zone, days, hours):
    stamps = pd.date_range("2024-01-01", periods=24 * 150, freq="h", tz=zone)
    stamps = stamps[stamps.day_of_week.isin(days) & stamps.hour.isin(hours)]
    found, table = read(frame_of(stamps[:-9]))
    assert (table.warnings, [*map(pd.Timestamp, found.stamps_after(9))]) == ([], [*stamps[-9:]])
    assert "1 hole" in read(frame_of(stamps.delete(20)))[1].warnings[0]


def test_a_named_step_fills_the_time_between_lone_readings():
    stamps = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
    frame = frame_of(stamps)[stamps.hour.isin([7, 14])]
    found, _ = read(frame, grid="1h", missing="previous")
    assert_array_equal(found.values[:, 0], frame.y.reindex(range(7, 24 * 29 + 15)))


@pytest.mark.parametrize("seed", range(20))
def test_rows_that_are_lost_at_random_stay_holes(seed):
    rng = np.random.default_rng(seed)
    frame = frame_of(pd.date_range("2023", periods=24 * rng.integers(3, 40), freq="h"))
    kept = rng.random(len(frame)) > rng.uniform(0.02, 0.4)
    kept[[0, -1]] = True
    found, _ = read(frame[kept], grid=True, missing="previous")
    assert_array_equal(found.values[:, 0], frame.y.where(kept))


@pytest.mark.parametrize("name", ["date", "MESS_DATUM"])
@pytest.mark.parametrize("pattern", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d%H:%M"])
def test_packed_stamps_are_dates(name, pattern):
    stamps = pd.date_range("2024-01-30", periods=100, freq="h").strftime(pattern)
    for column in [stamps] if ":" in pattern else [stamps, stamps.astype(int), stamps + ".0"]:
        found, table = read(frame_of(column).rename(columns={"time": name}))
        assert (table.warnings, found.stamps_after(1)) == ([], ["2024-02-03T04:00:00"])


def test_packed_months_are_dates_under_any_name():
    frame = frame_of(pd.date_range("2020", periods=36, freq="MS").strftime("%Y%m").astype(int))
    found, trained = read(frame := frame.rename(columns={"time": "MESS_DATUM"}))
    assert found.stamps_after(1) == ["2023-01-01"]
    assert read(frame[-1:], trained.habits)[0].stamps_after(1) == ["2023-01-01"]


def test_unix_times_that_begin_like_a_year_stay_unix_times():
    found, trained = read(frame_of(2001010100 + 3600 * np.arange(50)))
    assert found.stamps_after(1) == [pd.Timestamp(2001010100 + 3600 * 50, unit="s").isoformat()]
    alone, _ = read(frame_of([2001010100]), trained.habits)
    assert alone.stamps_after(1) == [pd.Timestamp(2001010100 + 3600, unit="s").isoformat()]


@pytest.mark.parametrize("name", ["min", "mm", "sec"])
@pytest.mark.parametrize("scale", [1, 0.1, 40])
def test_a_measurement_is_not_a_part_of_the_time(rng, name, scale):
    stamps = pd.date_range("2024", periods=300, freq="h")
    measured = scale * rng.integers(12, size=300) * (np.arange(300) > 120 * (name == "mm"))
    parts = {name: measured, "year": stamps.year, "month": stamps.month, "day": stamps.day}
    for columns in (parts, {"date": stamps.date, name: measured}):
        frame = pd.DataFrame(columns).assign(hour=stamps.hour, y=np.sin(np.arange(300)))
        found, trained = read(frame)
        assert (trained.warnings, found.stamps_after(1)) == ([], ["2024-01-13T12:00:00"])
        assert read(frame[-1:], trained.habits)[0].stamps_after(1) == found.stamps_after(1)


def test_minutes_are_still_minutes():
    stamps = pd.date_range("2024-01-01 00:50", periods=200, freq="10min")
    frame = frame_of(stamps.date).assign(hour=stamps.hour, min=stamps.minute)
    assert read(frame)[0].stamps_after(1) == ["2024-01-02T10:10:00"]
    assert read(frame[::6])[0].stamps_after(1) == ["2024-01-02T10:50:00"]


@pytest.mark.parametrize(
    "index",
    [
        lambda days: pd.Index(days.date),
        lambda days: days.strftime("%d %b %Y"),
        lambda days: days.tz_localize("Asia/Tokyo"),
        lambda days: days.strftime("%Y%m%d").astype(int),
        lambda days: days - days[0],
        lambda days: pd.period_range("2020", periods=len(days), freq="W"),
        lambda days: pd.period_range("1980", periods=len(days), freq="Y"),
        lambda days: pd.Index(0.5 * np.arange(len(days)), name="t"),
        lambda days: pd.Index(np.arange(len(days)), name="step"),
        lambda days: pd.MultiIndex.from_product([["a"], days.astype(str)], names=["id", "on"]),
    ],
)
def test_an_index_counts_as_columns_do(tmp_path, index):
    frame = pd.DataFrame({"y": np.sin(np.arange(40))}, index(pd.date_range("2023", periods=40)))
    frame[::-1].to_parquet(tmp_path / "d")
    for data in (frame[::-1], tmp_path / "d"):
        with pytest.raises(InputError, match="run backwards") as refusal:
            steps_of(data)
        assert_array_equal(steps_of(data, **advised(refusal.value))[0][0], frame.y)


@pytest.mark.parametrize("seed", range(20))
def test_each_jittered_row_goes_to_its_nearest_step(seed):
    rng = np.random.default_rng(seed)
    steps = np.arange(600)
    # A clock that is noisy, or one that runs fast and is set back now and then.
    error = rng.uniform(-0.3, 0.3, 600) if seed % 2 else -rng.uniform(0.26, 0.4) * (steps // 30)
    frame = frame_of(0.01 * (steps + error))
    kept = ~np.isin(steps, rng.integers(1, 599, 3))
    _, (warning,) = steps_of(frame[kept])
    (found,), warnings = steps_of(frame[kept], **advised(warning))
    assert_array_equal(found, frame.y.where(kept))
    assert warnings == []


def test_an_earlier_model_keeps_the_meaning_of_its_spacing_and_its_last_time():
    def trained_on(step, week="1111111"):
        return {"spacing": {"kind": "date", "step": step, "week": week}}

    # Packed hours were Unix seconds, and the days of the week were those of UTC.
    found, table = read(frame_of(2024010100 + np.arange(5, 20)), trained_on(1e6))
    assert (table.warnings, found.steps_after(2024010104e6, None)) == ([], 1)
    days = pd.date_range("2024-01-05", periods=8, freq="B", tz="Asia/Tokyo")
    found, table = read(frame_of(days[1:-1]), trained_on(86400e6, "1111001"))
    assert (table.warnings, found.steps_after(days[0].timestamp() * 1e6, None)) == ([], 1)
    assert found.stamps_after(1) == [days[-1].isoformat()]


def test_a_single_row_in_another_zone_goes_on_by_the_trained_calendar():
    days = pd.date_range("2024-01-01", periods=41, freq="B", tz="Asia/Tokyo")
    habits = read(frame_of(days))[1].habits
    found, _ = read(frame_of(days[-2:-1].tz_convert("UTC")), habits)
    assert pd.Timestamp(found.stamps_after(1)[0]) == days[-1]
