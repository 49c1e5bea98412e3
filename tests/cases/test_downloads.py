"""Load files in operators' layouts, with made-up values."""
# ruff: noqa: E501  (a layout reads best on one line)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.idx_bus import BUS_AREA

from cases import InputError, load_study
from tests.networks import nine_buses

MW = [1410, 1390.5, 1520]


def read(folder, text, case="case9", **given):
    (folder / "load.csv").write_text(text, encoding="utf-8")
    study = load_study(case, profile=folder / "load.csv", **given)
    stored = folder / f"stored{len(list(folder.iterdir()))}"
    study.inputs.write(stored)
    again = load_study(stored)
    np.testing.assert_array_equal(again.fixed_mw, study.fixed_mw)
    assert (again.step_hours, again.horizon.times) == (study.step_hours, study.horizon.times)
    pd.testing.assert_frame_equal(again.inputs.tables["profile"], study.inputs.tables["profile"])
    return study


def rows(header, pattern, *times, values=MW):
    lines = (pattern.format(*time, v=v) for *time, v in zip(*times, values))
    return "\n".join([header, *lines]) + "\n"


H0, H1 = [0, 1, 2], [1, 2, 3]
# name: (text, settings, hours in a period, the first period's start)
LAYOUTS = {
    "plain": (rows("DateTime,MW", "2023-05-17 0{}:00,{v}", H0), {}, 1, "00:00"),
    "no header": (rows("", "2023-05-17 0{}:00,{v}", H0), {}, 1, "00:00"),
    "one column": (rows("Demand", "{v}"), {}, 1, None),
    "newest first": (rows("t,load", "2023-05-17T0{}Z,{v}", H0[::-1], values=MW[::-1]).replace("Z", ""), {}, 1, "00:00"),
    "clock intervals": (rows("time,load", "0{}:00 - 0{}:00,{v}", H0, H1), {}, 1, None),
    "tight intervals": (rows("time,mw", "2023-05-17 0{}:00-0{}:00,{v}", H0, H1), {}, 1, "00:00"),
    "hour intervals": (rows("Dato;Timer;NO1", "17-05-2023;0{} - 0{};{v}", H0, H1), {}, 1, "00:00"),
    "dated intervals": (
        rows('"MTU (CET/CEST)","Forecast [MW] - BZN|AT","Actual [MW] - BZN|AT"',
             '"17.05.2023 0{}:00 - 17.05.2023 0{}:00","7","{v}"', H0, H1)
        + '"17.05.2023 03:00 - 17.05.2023 04:00","7","-"\n',
        {"profile_column": "actual"}, 1, "00:00",
    ),
    "start and end, in MWh": (
        rows("Datum von;Datum bis;Netzlast [MWh]", "17.05.2023 00:{:02};17.05.2023 00:{};{v}",
             [0, 15, 30], [15, 30, 45], values=["352,5", "347,625", "380"]),
        {}, 0.25, "00:00",
    ),
    "hour ending": (rows("Hour Ending,A,B", "05/17/2023 0{}:00,1,{v}", H1), {"profile_column": "b"}, 1, "00:00"),
    "date and hour ending": (
        rows("OperDay,HourEnding,TOTAL,DSTFlag", "05/17/2023,0{}:00,{v},N", H1), {}, 1, "00:00",
    ),
    "titles": (rows("\\Report,,\n\\For 2023,,\nDate,Hour,Demand", "2023-05-17,{},{v}", H1), {}, 1, "00:00"),
    "tagged rows": (
        rows('"C","Load"\n"C","For 05/17/2023"\n"H","Date","Hour Ending","Total Load"\n"H","Date","HE","MWh"',
             '"D","05/17/2023","0{}",{v}', H1) + '"T","3 lines"\n',
        {"profile_column": "Total Load"}, 1, "00:00",
    ),
    "settlement periods": (
        rows("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD", "17-MAY-2023,{},{v},9", H1),
        {"profile_column": "ND"}, 0.5, "00:00",
    ),
    "year, month and day": (rows("Year,Month,Day,Hour,Load", "2023,5,17,{},{v}", H0), {}, 1, "00:00"),
    "unknown words": (rows("rok,mies,dzien,nr,moc", "2023,5,17,{},{v}", H1), {"step_hours": 0.25}, 0.25, "00:00"),
    "hour and minute": (rows("Date,Hour,Minute,Load", "20230517,0,{},{v}", [0, 5, 10]), {}, 1 / 12, "00:00"),
    "serial dates": (rows("when,load", "{},{v}", [45063, 45063.041667, 45063.083333]), {}, 1, "00:00"),
    "serial date and hour": (rows("Date,HE,load", "45063,{},{v}", H1), {}, 1, "00:00"),
    "Unix time": (rows("ts,load", "{},{v}", 1684281600 + 900 * np.arange(3)), {}, 0.25, "00:00"),
    "units of 10 MW": (
        rows("2023/5/18 5:40 UPDATE\n\nDATE,TIME,実績(万kW)", "2023/5/17,{}:00,{v}", H0, values=np.divide(MW, 10)),
        {}, 1, "00:00",
    ),
    "a total below": (rows("Zeit,Last (kW)", "2023-05-17 0{}:00,{v}", H0, values=np.multiply(MW, 1000)) + "Sum,9\n", {}, 1, "00:00"),
    "UTC and local, by zone": (
        rows("begin_utc,begin_ept,zone,mw,ok",
             "5/17/2023 {0}:00:00 AM,5/17/2023 {1}:00:00 AM,X,{v},True\n5/17/2023 {0}:00:00 AM,5/17/2023 {1}:00:00 AM,Y,5,True",
             [4, 5, 6], [12, 1, 2]),
        {"profile_filter": "zone=x"}, 1, "00:00",
    ),
    "a zone's number": (
        rows("Time Stamp,Time Zone,Name,PTID,Load", "05/17/2023 00:{0:02}:00,EDT,A,61757,{v}\n05/17/2023 00:{0:02}:00,EDT,B,61758,5", [0, 5, 10]),
        {"profile_filter": {"Name": "A"}}, 1 / 12, "00:00",
    ),
    "unsorted, with other numbers": (
        rows("INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,POS,MW", "2023-05-17T0{}:00:00-00:00,2023-05-17,{},0,3.8,{v}",
             [8, 7, 9], [2, 1, 3], values=[MW[1], MW[0], MW[2]]),
        {}, 1, "07:00",
    ),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout(tmp_path, layout):
    text, given, step, start = LAYOUTS[layout]
    study = read(tmp_path, text, **given)
    assert study.fixed_mw.sum(axis=1) == pytest.approx(MW)
    assert study.step_hours == pytest.approx(step)
    first = study.horizon.times and study.horizon.times[0][:16]
    assert first == (start and f"2023-05-17T{start}")


def test_a_workbook_and_a_frame(tmp_path):
    frame = pd.DataFrame({"Day": pd.Timestamp("2023-05-17"), "HE": H1, "Load": MW, "Note": "x"})
    frame.to_excel(tmp_path / "load.xlsx", startrow=2, index=False)
    for source in (frame, tmp_path / "load.xlsx"):
        study = load_study("case9", profile=source, days="2023-05-17")
        assert study.fixed_mw.sum(axis=1) == pytest.approx(MW)


def test_thousands_beside_am_and_pm(tmp_path):
    text = rows(
        "Local Time,Demand", '05/17/2023 {}:00 AM,"{v}"', H1, values=["1,410", 990, "1,002"]
    )
    assert read(tmp_path, text).fixed_mw.sum(axis=1) == pytest.approx([1410, 990, 1002])


def test_a_row_for_each_day(tmp_path):
    header = "Date," + ",".join(f"HE{hour}" for hour in range(1, 25))
    days = [",".join(map(str, range(first, first + 24))) for first in (100, 124)]
    study = read(tmp_path, rows(header, "2023-05-{},{v}", [17, 18], values=days))
    assert study.fixed_mw.sum(axis=1) == pytest.approx(range(100, 148))


def _period(local):
    return local.groupby(local.dt.date).cumcount() + 1


SPELLINGS = {
    "start": lambda t, step: {"Zeit": t.dt.strftime("%d.%m.%Y %H:%M")},
    "end": lambda t, step: {"Time at End": (t + step).dt.strftime("%m/%d/%Y %I:%M %p")},
    "ending": lambda t, step: {
        "Ending": (t.dt.tz_localize(None) + step).astype(str)
        + np.where(t.dt.tz_localize(None).duplicated(), " DST", "")
    },
    "zoned": lambda t, step: {"stamp": t.dt.strftime("%Y-%m-%dT%H:%M%z")},
    "period": lambda t, step: {"d": t.dt.strftime("%Y%m%d"), "n": _period(t)},
    "parts": lambda t, step: {"Y": t.dt.year, "M": t.dt.month, "D": t.dt.day, "P": _period(t)},
}


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    st.sampled_from(["America/Chicago", "Europe/Paris", "Europe/Lisbon", "Australia/Adelaide"]),
    st.sampled_from(["03-09", "03-30", "04-06", "10-05", "10-26", "11-02", "02-28", "06-12"]),
    st.sampled_from([60, 30, 15]),
    st.sampled_from(list(SPELLINGS)),
    st.booleans(),
)
def test_local_days_across_a_change_of_the_clocks(zone, first, minutes, spelling, backwards):
    start, step = pd.Timestamp(f"2024-{first}"), pd.Timedelta(minutes=minutes)
    times = pd.Series(pd.date_range(start, start + pd.Timedelta(days=3), freq=step, tz=zone)[:-1])
    frame = pd.DataFrame({**SPELLINGS[spelling](times, step), "load": 400.5 + times.index})
    second = times.dt.date == (start + pd.Timedelta(days=1)).date()
    for given_days, expected in ((None, frame), (str(times[second].iloc[0].date()), frame[second])):
        study = load_study("case9", profile=frame[::-1] if backwards else frame, days=given_days)
        for one in (study, load_study(study)):
            assert one.fixed_mw.sum(axis=1) == pytest.approx(expected["load"].to_numpy())
            assert one.step_hours == minutes / 60


def test_a_year_without_29_february(tmp_path):
    times = pd.date_range("2020-02-28", periods=72, freq="h")
    text = rows("time,scale", "{},{v}", times[times.day != 29], values=np.arange(48) / 100)
    assert read(tmp_path, text).periods == 48
    assert read(tmp_path, text, days="2020-03-01").fixed_mw[0].sum() == pytest.approx(0.24 * 315)


def test_a_gap_matters_only_on_the_days_that_are_read(tmp_path):
    times = pd.date_range("2023-05-17", periods=72, freq="h")
    text = rows("when,load", "{},{v}", times, values=[*[300] * 30, "n/a", *[300] * 41])
    assert read(tmp_path, text, days=3).periods == 24
    for days in (None, 2):
        with pytest.raises(InputError, match='row 33: there is no value between "2023-05-18 05'):
            read(tmp_path, text, days=days)


def test_a_day_without_values_keeps_its_number(tmp_path):
    times = pd.date_range("2023-05-17", periods=120, freq="h")
    text = rows("when,load", "{},{v}", times, values=np.repeat(["", 200, "", 400, 500], 24))
    assert read(tmp_path, text, days=5).fixed_mw.sum(axis=1) == pytest.approx([500] * 24)


def test_a_dash_before_an_offset_is_no_interval(tmp_path):
    text = "time,scale\n2024-03-10 01:00-05:00,1\n2024-03-10 03:00-04:00,1\n"
    assert read(tmp_path, text).step_hours == 1


@pytest.mark.parametrize("hour", ["{}", "{:02}:00"])
def test_a_day_that_ends_on_hour_zero(tmp_path, hour):
    days, hours = np.repeat([17, 18], 24), np.arange(1, 49) % 24
    text = rows("date,at,load", f"2023-05-{{}},{hour},{{v}}", days, hours, values=range(100, 148))
    assert read(tmp_path, text, days=2).fixed_mw.sum(axis=1) == pytest.approx(range(124, 148))


def test_japans_unit_in_shift_jis(tmp_path):
    (tmp_path / "load.csv").write_bytes(LAYOUTS["units of 10 MW"][0].encode("cp932"))
    assert load_study("case9", profile=tmp_path / "load.csv").fixed_mw.sum(1) == pytest.approx(MW)


def test_utc_orders_the_periods_of_a_local_date(tmp_path):
    utc = pd.date_range("2024-10-26 22:00Z", periods=49, freq="h")
    dates, hours = utc.tz_convert("Europe/Paris").date, [1, 2, 3, 25, *range(4, 25), *range(1, 25)]
    text = rows("start,date,hour,load", "{},{},{},{v}", utc, dates, hours, values=range(100, 149))
    day = load_study(read(tmp_path, text), days="2024-10-27")
    assert day.fixed_mw.sum(axis=1) == pytest.approx(range(100, 125))


def test_numbered_columns_are_areas_if_they_cannot_be_buses(tmp_path):
    mpc, text = nine_buses(), "Year,Month,Day,Period,{},{}\n2020,1,1,1,45,450\n2020,1,1,2,9,45\n"
    mpc["bus"][:, BUS_AREA] = [11] * 6 + [12] * 3
    expected = np.array([[45, 200, 250], [9, 20, 25]])
    assert read(tmp_path, text.format(11, 12), mpc).fixed_mw[:, 4::2] == pytest.approx(expected)
    mpc["bus"][:, BUS_AREA] -= 10
    with pytest.raises(InputError, match="may be buses or areas"):
        read(tmp_path, text.format(1, 2), mpc)
    study = read(tmp_path, text.format(1, 2), mpc, profile_column="area")
    assert study.fixed_mw[:, 4::2] == pytest.approx(expected)


def hourly(*times, value=300):
    return rows("when,load", "2023-05-17 {},{v}", times, values=[value] * len(times))


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        (LAYOUTS["hour ending"][0], {}, 'any of "A", "B"; choose one with --profile-column'),
        (LAYOUTS["hour ending"][0], {"profile_column": "C"}, 'names no column; .*"A", "B"'),
        (LAYOUTS["dated intervals"][0], {"profile_column": "MW"}, "names several columns"),
        (LAYOUTS["UTC and local, by zone"][0], {}, '--profile-filter .* "zone" is "X", "Y"'),
        (LAYOUTS["UTC and local, by zone"][0], {"profile_filter": "zone=Z"}, 'have "X", "Y"'),
        (hourly("01:00", "02:00", "02:00", "03:00"), {}, "row 4.*appears twice"),
        (hourly("00:00", "01:00", "03:00"), {}, "no value between"),
        (hourly("00:00", "01:00", "02:00", "02:40"), {}, "0.666667 h after"),
        (hourly("00:00", "01:00", "O2:00"), {}, "row 4.*is not a time"),
        (hourly("00:00", "01:00", value=0.8), {}, "look like factors"),
        (hourly("00:00", "00:30"), {"step_hours": 1}, "0.5 h apart"),
        ("when,load\n00:00,abc\n01:00,5\n02:00,6\n", {}, 'row 2, column "load": "abc" is not'),
        ("hour,mw\n1,abc\n2,5\n3,6\n", {}, 'row 2, column "mw": "abc" is not'),
        ("when,load\n00:00,5\n01:00,\n02:00,6\n", {}, "row 3: has no value"),
        ("hour,scael\n1,0.5\n", {}, 'did you mean "scale"'),
        ("t,Day-ahead,Actual\n00:00,40,41\n01:00,41,39\n", {}, 'any of "Day-ahead", "Actual"'),
        ("when,load\n00:00,\n01:00,5\n02:00,6\n", {}, "row 2: has no value"),
        ("when,load\n0:0:,5\n01:00,5\n02:00,6\n", {}, 'row 2, column "when".*is not a time'),
        ("when,load\n00:00,5\n01:00,5\n02:006\n", {}, 'row 4, column "when".*is not a time'),
        ("0.5\n0.7\n", {}, "is the header row missing"),
        ("day,load\n01/02/2024,50\n02/02/2024,60\n", {}, "the day or the month first"),
        ("when,load\n17 mai 2023 00:00,50\n17 mai 2023 01:00,60\n", {}, "is not a time"),
    ],
)
def test_messages(tmp_path, text, given, message):
    with pytest.raises(InputError, match=f"^load.csv.*{message}"):
        read(tmp_path, text, **given)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(list(LAYOUTS)), st.data())
def test_a_damaged_download_is_read_or_refused(tmp_path_factory, layout, data):
    text, given, *_ = LAYOUTS[layout]
    at = data.draw(st.integers(0, len(text)))
    new = data.draw(st.text('0129,;:-./ "\nxH', max_size=3))
    damaged = text[:at] + new + text[at + data.draw(st.integers(0, 12)) :]
    try:
        assert np.isfinite(read(tmp_path_factory.mktemp("d"), damaged, **given).fixed_mw).all()
    except InputError as error:
        assert str(error).startswith("load.csv")
