"""Periods from numbers, clock times and dates."""

import pandas as pd
import pytest

from cases.errors import InputError
from cases.formats.sheets import read_sheet


def timeline(source=None, **columns):
    source = pd.DataFrame(columns) if source is None else source
    return read_sheet(source, "profile", optional=("hour", "time", "scale")).timeline()


@pytest.mark.parametrize(
    ("hours", "first"),
    [([2, 1, 3], 1), ([1, 0, 2], 0), (["02:00", "1:00", "03:00"], 1), (["H2", "H1", "H3"], 1)],
)
def test_numbered_periods(hours, first):
    found = timeline(hour=hours)
    assert (found.order.tolist(), found.first, found.step_hours) == ([1, 0, 2], first, None)


def test_row_order_without_an_index():
    assert timeline(scale=[3, 1]).order.tolist() == [0, 1]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d-%b-%Y %H:%M:%S",
        "%A, %B %d, %Y %I:%M%p",
    ],
)
def test_spellings_of_dates(spelling):
    times = pd.date_range("2024-02-01 22:00", periods=30, freq="30min")
    found = timeline(time=times.strftime(spelling)[::-1])
    assert found.times == tuple(time.isoformat() for time in times)
    assert (found.order.tolist(), found.step_hours) == (list(range(30))[::-1], 0.5)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_when_the_clocks_change(day, hours):
    times = pd.date_range(day, f"{day} 23:00", freq="h", tz="Europe/Berlin")
    for found in (
        timeline(pd.DataFrame({"scale": 1}, index=times)),
        timeline(time=times.strftime("%d.%m.%Y %H:%M %Z")),
        timeline(time=times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ")),
    ):
        assert (found.order.tolist(), found.step_hours) == (list(range(hours)), 1)
        assert timeline(time=found.times).times == found.times
    with pytest.raises(InputError, match="if the clocks change here"):
        timeline(time=times.tz_localize(None))


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (["23:30", "00:00", "00:30"], 0.5),
        (["11 PM", "12 AM", "1 AM"], 1),
        (["01/02/2024 23:00", "01/02/2024 24:00"], 1),
        (["2024-01-31", "2024-02-01"], 24),
    ],
)
def test_times_read_back_the_same(times, step):
    found = timeline(time=times)
    for each in (found, timeline(time=found.times)):
        assert (each.order.tolist(), each.step_hours) == (list(range(len(times))), step)
        assert each.times == found.times


def test_times_in_a_workbook(tmp_path):
    times = pd.date_range("2024-02-01", periods=50, freq="20min")
    pd.DataFrame({"scale": 1}, index=times).to_excel(tmp_path / "profile.xlsx")
    assert timeline(tmp_path / "profile.xlsx").times == tuple(t.isoformat() for t in times)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"hour": [1, 2, 2]}, "row 3.*2 appears twice"),
        ({"hour": [1, 2, 4]}, "3 is missing"),
        ({"hour": [5, 6]}, "start at 5"),
        ({"hour": [1, 1.5]}, "not a whole number"),
        ({"time": ["01/02/2024", "02/02/2024"]}, "day or the month first"),
        ({"time": ["13/01/2024", "01/14/2024"]}, "some dates put the day first"),
        ({"time": ["2024-02-30 00:00"]}, "not a date in the calendar"),
        ({"time": ["2024-01-01 00:00Z", "2024-01-01 01:00"]}, "has no time zone"),
        ({"time": ["2024-01-01 00:00 IST"]}, "unknown time zone"),
        ({"time": [45365.5]}, "45365.5 is not a time"),
        ({"time": ["noon"]}, "is not a time"),
        ({"hour": [1, 2], "time": ["02:00", "01:00"]}, "another order"),
    ],
)
def test_messages(columns, cause):
    with pytest.raises(InputError, match=cause):
        timeline(**columns)
