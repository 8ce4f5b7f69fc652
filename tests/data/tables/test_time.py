"""Time stamps in any spelling: their order, repeats and holes, and the remedy for each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import advised, steps_of

from evorc import InputError
from evorc.data.tables import dates
from evorc.data.tables.spacing import find_spacing

DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%y", "%-m/%-d/%y"]
DAYS += ["%d-%b-%Y", "%b %-d, %Y", "%A, %-d %B %Y", "%Y%m%d", "%d%b%Y", "%Y年%m月%d日"]
CLOCKS = [" %H:%M", " %H:%M:%S", " %-I:%M %p", "T%H:%M:%S+01:00", " %H:%M:%S.%f", " %H.%M.%S"]
MONTHS = ["%Y-%m", "%b %Y", "%m/%Y", "%YM%m", "%Y%m", "%B-%y", "%d/%m/%Y", "%Y-%m-%d"]


def random_stamps(rng):
    start = pd.Timestamp("1990-01-01") + pd.Timedelta(days=int(rng.integers(10_000)))
    frequency = str(rng.choice(["15min", "h", "D", "B", "W", "MS", "ME", "QS"]))
    pattern = str(rng.choice(MONTHS if frequency in ("MS", "ME", "QS") else DAYS))
    if frequency in ("15min", "h"):
        pattern += str(rng.choice(CLOCKS))
    count = {"15min": 1400, "h": 400}.get(frequency, 60)
    return pd.date_range(start, periods=count, freq=frequency), pattern


def following_advice(file, **options):
    """The values, once nothing is refused or warned of, and the settings that it took."""
    for _ in range(4):
        try:
            (values,), messages = steps_of(file, **options)
        except InputError as refusal:
            messages = [refusal]
        if not messages:
            return values, options
        options = options | {key: value for one in messages for key, value in advised(one).items()}
    raise AssertionError(messages)


@pytest.mark.parametrize("seed", range(120))
def test_any_spelling_and_order_gives_the_series_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    stamps, pattern = random_stamps(rng)
    values = rng.normal(size=len(stamps))
    frame = pd.DataFrame({"Date": stamps.strftime(pattern), "y": values})
    order = ["forwards", "backwards", "shuffled", "repeated", "holed"][seed % 5]
    expected = values.copy()
    if order == "backwards":
        frame = frame[::-1]
    elif order == "shuffled":
        frame = frame.sample(frac=1, random_state=seed)
    elif order == "repeated":
        frame = pd.concat(
            [frame[:30], frame[25:].assign(y=values[25:] + 2 * (frame.index[25:] < 30))]
        )
        expected[25:30] += 1
    elif order == "holed":
        frame, expected[[7, 20, 21]] = frame.drop([7, 20, 21]), np.nan
    frame.to_csv(tmp_path / "d.csv", sep=str(rng.choice([",", ";", "\t"])), index=False)
    found, settings = following_advice(tmp_path / "d.csv")
    assert_allclose(found, expected, atol=1e-12)
    assert bool(settings) == (order != "forwards")


@pytest.mark.parametrize(
    "columns",
    [
        lambda t: {"Date": t.strftime("%d/%m/%Y"), "Time": t.strftime("%H.%M.%S")},
        lambda t: {"date": (t - pd.Timestamp("1899-12-30")).days, "hour": t.hour},
        lambda t: {"dteday": t.strftime("%Y-%m-%d"), "hr": t.hour},
        lambda t: {"year": t.year, "month": t.month, "day": t.day, "hour": t.hour},
        lambda t: {"YY": t.year, "MM": t.month, "DD": t.day, "hh": t.hour, "mm": t.minute},
        lambda t: {"timestamp": t.as_unit("s").astype("int64")},
        lambda t: {"time_ms": t.as_unit("ms").astype("int64")},
        lambda t: {"Time (s)": np.arange(len(t)) / 50},
        lambda t: {"clock": t.strftime("%H:%M")},
        lambda t: {"when": t.strftime("%a %b %d %H:%M:%S %Y")},
        lambda t: {"when": t.tz_localize("UTC").tz_convert("Europe/Berlin")},
    ],
)
def test_time_is_found_in_one_column_or_several(columns):
    frame = pd.DataFrame(columns(pd.date_range("2023-03-20", periods=400, freq="h")))
    frame["y"] = np.sin(np.arange(400))
    assert steps_of(frame)[1] == []
    with pytest.raises(InputError, match="run backwards"):
        steps_of(frame[::-1])
    assert "1 hole" in steps_of(frame.drop([50, 51]))[1][0]


def test_an_index_of_dates_counts_and_columns_can_be_named(tmp_path):
    y = pd.Series(np.sin(np.arange(40.0)), pd.period_range("2001-01", periods=40, freq="M"))
    assert_array_equal(steps_of(y[::-1], (1,), sort=True)[0][0], y)
    np.savetxt(tmp_path / "d.txt", np.c_[y.index.year, y.index.month, y][::-1], "%d %d %.17g")
    assert_array_equal(steps_of(tmp_path / "d.txt", (3,), time=[1, 2], sort=True)[0][0], y)
    with pytest.raises(InputError, match=r"needs time stamps.*task\.time"):
        steps_of(tmp_path / "d.txt", (3,), sort=True)


def test_day_and_month_are_asked_for_only_where_it_matters():
    days = ["01/02/2020", "02/01/2020", "03/03/2020", "04/01/2020", "09/05/2020"]
    data = {"date": days, "y": [1.0, 2, 3, 4, 5]}
    with pytest.raises(InputError, match=r'task\.date_order = "dmy", or set .* = "mdy"'):
        steps_of(data, sort=True)
    assert steps_of(data, sort=True, date_order="dmy")[0][0].tolist() == [2, 4, 1, 3, 5]
    assert steps_of(data, sort=True, date_order="mdy")[0][0].tolist() == [1, 2, 3, 4, 5]
    monthly = pd.date_range("2020", periods=30, freq="MS").strftime("%d/%m/%Y")
    assert steps_of({"date": monthly, "y": np.sin(np.arange(30))})[1] == []


def test_what_only_resembles_time_is_left_alone(rng):
    y = rng.normal(size=240)
    for name, values in {
        "month": np.arange(240) % 12 + 1,
        "time": rng.exponential(size=240),
        "year": 2000 + np.arange(240) // 12,
        "T": np.linspace(30, 5, 240),
        "date": ["2024-05-01"] * 240,
    }.items():
        (found,), warnings = steps_of({name: values, "y": y})
        assert (found == y).all()
        assert warnings == []


def test_series_that_share_a_file_are_split_by_their_id(rng):
    frame = pd.DataFrame({"week": np.arange(120) // 3, "n": rng.integers(9, size=120)})
    frame = frame.assign(shop=list("ABC") * 40, y=np.arange(120.0))
    for rows in (frame, frame.sort_values("shop", kind="stable")):
        with pytest.raises(InputError, match='3 series, one for each "shop"') as refusal:
            steps_of(rows)
        found, warnings = steps_of(rows, **advised(refusal.value))
        assert_array_equal(found, np.arange(120).reshape(40, 3).T)
        assert warnings == []
    assert_array_equal(steps_of(frame, merge="sum")[0][0], 9 * np.arange(40) + 3)


def test_uneven_rows_go_onto_a_grid_of_a_given_step():
    times = pd.Timestamp("2024") + pd.to_timedelta([0, 20, 50, 70, 200, 230], "min")
    data = {"time": times, "y": [1.0, 2, 6, 5, 7, 8]}
    options = {"grid": "1h", "missing": "previous"}
    with pytest.raises(InputError, match=r"task\.merge"):
        steps_of(data, **options)
    for how, first, last in (("mean", 3, 7.5), ("first", 1, 7), ("last", 6, 8)):
        assert_array_equal(steps_of(data, merge=how, **options)[0][0], [first, 5, np.nan, last])


def test_the_end_of_summer_time_is_no_disorder():
    local = pd.date_range("2023-10-28", periods=200, freq="15min", tz="Europe/Berlin")
    (found,), (warning,) = steps_of({"time": local.tz_localize(None), "y": np.arange(200.0)})
    assert_array_equal(found, np.arange(200))
    assert "4 time stamps repeat" in warning


def test_years_of_two_digits_may_span_1969():
    stamps = pd.date_range("1960", periods=240, freq="MS").strftime("%d-%b-%y")
    assert steps_of({"date": stamps, "y": np.sin(np.arange(240))})[1] == []


@pytest.mark.parametrize("frequency", ["min", "D", "B", "W", "MS", "ME", "QE", "YS"])
def test_stamps_go_on_as_pandas_would(frequency):
    stamps = pd.date_range("2019-11-27", periods=45, freq=frequency)
    times = dates.microseconds(stamps[:30].to_numpy())
    spacing = find_spacing(times, np.ones(29, bool), "date")
    assert (pd.to_datetime(spacing.following(times[-1], 15)) == stamps[30:]).all()
