"""Totals by system, area and zone; a peak; and some of a profile's days."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.idx_bus import BUS_AREA, BUS_TYPE, PD, QD, ZONE

import analysis
from analysis.report.span import span_of
from cases import InputError, load_result, load_study
from tests.command import gridclear
from tests.networks import nine_buses


def regions():
    """90, 100 and 125 MW at buses 5, 7 and 9. Area 2 is 7 and 9; zone 3 is 5 and 7; zone 4 is 9."""
    mpc = nine_buses()
    mpc["bus"][[6, 8], BUS_AREA] = 2
    mpc["bus"][[4, 6, 8], ZONE] = 3, 3, 4
    return mpc


def loaded(columns, mpc=None, **more):
    profile = pd.DataFrame({name: np.atleast_1d(values) for name, values in columns.items()})
    return load_study(mpc or regions(), profile=profile, **more)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"mw": 630}, [180, 200, 250]),
        ({"Area 2": 450}, [90, 200, 250]),
        ({"area_2": 450, "scale": 0.5}, [45, 200, 250]),
        ({"zone3": 95, "zone 4": 10}, [45, 50, 10]),
        ({"mw": 460, "5": 10}, [10, 200, 250]),
        ({"mw": 460, "bus 5": 10}, [10, 200, 250]),
        ({"mw": 500, "area 2": 450}, [50, 200, 250]),
        ({"area 2": 300, "zone 4": 20}, [90, 280, 20]),
        ({"area 2": 300, "zone 3": 95}, [45, 50, 250]),
        ({"mw": 400, "area 2": 300, "9": -20}, [100, 320, -20]),
    ],
)
def test_each_column_holds_as_a_total_at_the_cases_power_factors(columns, expected):
    study = loaded(columns)
    assert study.fixed_mw[0, 4::2] == pytest.approx(expected)
    assert study.fixed_mvar[0, 4::2] == pytest.approx(np.multiply(expected, [1 / 3, 0.35, 0.4]))
    np.testing.assert_array_equal(load_study(study).fixed_mvar, study.fixed_mvar)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 2**32 - 1))
def test_totals_of_any_real_load_are_met(seed):
    random, mpc = np.random.default_rng(seed), nine_buses()
    bus = mpc["bus"]
    bus[:, PD], bus[:, BUS_AREA] = random.uniform(1, 50, 9), random.permutation(9) % 3
    bus[:, ZONE] = 2 * bus[:, BUS_AREA] + random.integers(0, 2, 9)
    true = random.uniform(1, 50, (3, 9))
    covers = {"mw": bus[:, 0] > 0} | {str(n): bus[:, 0] == n for n in range(1, 10)}
    for kind, column in (("area", BUS_AREA), ("zone", ZONE)):
        covers |= {f"{kind} {n:g}": bus[:, column] == n for n in bus[:, column]}
    chosen = random.choice(list(covers), 6, replace=False).tolist()
    study = loaded({name: true @ covers[name] for name in chosen}, mpc)
    for name in chosen:
        assert study.fixed_mw @ covers[name] == pytest.approx(true @ covers[name])


def test_negative_loads_scale_along_and_isolated_ones_take_no_share():
    mpc = regions()
    mpc["bus"][6, PD] = -25
    assert loaded({"area 2": 200}, mpc).fixed_mw[0, 4::2] == pytest.approx([90, -50, 250])
    mpc["bus"][6, [PD, BUS_TYPE]] = 100, 4
    assert loaded({"area 2": 200}, mpc).fixed_mw[0].tolist().count(200) == 1


def test_a_column_that_is_covered_or_a_load_that_is_not_gets_a_note():
    (note,) = loaded({"mw": 400, "area 1": 90, "area 2": 225}).notes
    assert '"mw" is not used' in note and "85 MW" in note
    assert not loaded({"mw": 315.1, "area 1": 90, "area 2": 225}).notes
    assert "10 times the case's load of 315 MW; --peak" in loaded({"mw": 3150}).notes[0]
    assert "no column covers bus 5, so 90 MW" in loaded({"area 2": 9}).notes[0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"scale": 1, "mw": 3}, '"scale" and "mw" both'),
        ({"area 7": 1}, "no area 7; its areas are 1, 2"),
        ({"zone 1": [0, 5]}, 'row 2, column "zone 1": 5 MW cannot be shared out'),
        ({"mw": 100, "5": 150}, "100 is less than its narrower columns"),
        ({"mw": -1}, "the other sign"),
        ({"area 2": 1, "AREA_2": 1}, "appears twice"),
        ({"area 1": 1, "aera 2": 1}, 'head them like "area 1"'),
        ({"hour": [1, 2], "mw": [1, None]}, 'row 2, column "mw": has no value'),
    ],
)
def test_messages(columns, message):
    with pytest.raises(InputError, match=message):
        loaded(columns)


def test_a_peak_is_that_of_the_whole_profile_and_is_not_applied_twice():
    study = loaded({"mw": [4000, 2000, 1000]}, peak=1.2, step_hours=24, days="2:3", load_scale=2)
    for one in (study, load_study(study)):
        assert one.fixed_mw.sum(axis=1) == pytest.approx([378, 189])
    study = loaded({"5": [90, 405]}, peak=1)
    assert study.fixed_mw[:, 4::2] == pytest.approx(np.array([[45, 50, 62.5], [202.5, 50, 62.5]]))


def three_days():
    """Two periods of 12 h a day."""
    times = pd.date_range("2024-02-28", periods=6, freq="12h")
    return {
        "profile": pd.DataFrame({"time": times, "area 1": 80, "area 2": np.arange(6) * 20 + 150}),
        "availability": pd.DataFrame({"time": times, "3": np.arange(6) + 50}),
        "offers": pd.DataFrame({"gen": [1, 1, 2], "hour": [None, 4, 6], "a": 0.1, "b": [5, 9, 7]}),
        "units": pd.DataFrame({"gen": [1], "ramp_up_mw_per_h": 9, "initial_mw": 10}),
    }


@pytest.mark.parametrize("days", [2, "2:2", "2024-02-29", (2, 2)])
def test_days_cut_the_other_tables(days):
    study = load_study(regions(), **three_days(), days=days)
    assert "initial_mw is the state before" in study.notes[-1]
    for one in (study, load_study(study), load_study(study, days=days)):
        assert (one.periods, one.step_hours) == (2, 12)
        assert one.fixed_mw.sum(axis=1) == pytest.approx([270, 290])
        assert one.generators.p_max_mw[:, 2].tolist() == [52, 53]
        assert one.generators.costs.coefficients[:, :2, 1].tolist() == [[5, 1.2], [9, 1.2]]
        assert np.isnan(one.units.initial_mw).all()


def test_days_cut_the_tables_of_commit_even_when_it_reads_them_later(tmp_path):
    tables = {
        "profile": pd.DataFrame({"mw": [200, 210, 220, 230]}),
        "reserves": pd.DataFrame({"spinning_mw": [1, 2, 3, 4]}),
        "shiftable_loads": pd.DataFrame({"bus": 5, "hour": [1, 3], "up_mw": [7, 8], "down_mw": 1}),
    }
    study = load_study(regions(), **tables, step_hours=12, days=2)
    analysis.commit(study, out=tmp_path / "day", report=False)
    assert analysis.check(tmp_path / "day")
    stored = tmp_path / "day" / "study"
    assert pd.read_csv(stored / "reserves.csv")["spinning_mw"].tolist() == [3, 4]
    assert pd.read_csv(stored / "shiftable_loads.csv").to_numpy().tolist() == [[1, 5, 8, 1]]


def test_a_sweep_keeps_its_days_numbers_and_each_is_that_day_alone(tmp_path):
    bids = pd.DataFrame({"bus": [5], "price": 40, "slope": 0.1, "lpf": 0.1})
    given = {**three_days(), "shifting_bids": bids, "model": "dc", "lpf": 0.1, "peak": 1}
    batch = {"each_day": True, "out": tmp_path / "s", "report": False}
    result = analysis.sweep(regions(), **given, **batch, days="2:3")
    assert span_of(result.summary) == "4 periods of 12 h in 2 days"
    runs = result.sweep.query("lpf > 0").set_index("day")["objective"].to_dict()
    alone = {day: analysis.clear(regions(), **given, days=day).objective for day in (2, 3)}
    assert runs == pytest.approx(alone)
    assert analysis.check(tmp_path / "s")
    assert analysis.sweep(tmp_path / "s", **batch).summary["runs_resumed"] == 4


def test_a_ratio_sweep_cuts_its_tables_once(tmp_path):
    bids = pd.DataFrame({"bus": 5, "hour": [1, 3], "price": [1, 90], "slope": 0.1, "ratio": 0.1})
    given = {"profile": pd.DataFrame({"scale": [0.5, 0.6, 0.7, 0.8]}), "demand_bids": bids}
    more = {"ratio": [0.1, 0.2], "step_hours": 12, "days": 2, "report": False}
    result = analysis.explain("case9", **given, **more, out=tmp_path / "e")
    assert result.sweep["cleared_mwh"].tolist() == pytest.approx([12 * 6.3, 12 * 12.6])
    assert analysis.check(tmp_path / "e")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"days": 4}, "no day 4; it has days 1 to 3, 2024-02-28 to 2024-03-01"),
        ({"days": "3:2"}, "must be a day or first:last"),
        ({"days": 0}, "must be a day"),
        ({"days": "1:2024-03-01"}, "must be a day"),
        ({"days": 1, "availability": pd.DataFrame({"1": [1, 2, 3]})}, "3 rows for a study of 6"),
        ({"days": 1, "profile": None}, "--days: the study has no profile"),
    ],
)
def test_bad_days(given, message):
    with pytest.raises(InputError, match=message):
        load_study(regions(), **three_days() | given)


def test_the_terminal_and_the_report_count_the_periods(tmp_path):
    (tmp_path / "load.csv").write_text("DateTime,MW\n2024-01-10 00:00,41\n2024-01-10 00:30,39\n")
    flags = ("--profile", "load.csv", "--peak", "1", "--days", "1", "--model", "dc", "--out", "day")
    done = gridclear("clear", "case9", *flags, cwd=tmp_path)
    assert "case9, 2 periods of 30 min: optimal" in done.stdout
    assert "case9, 2 periods of 30 min" in (tmp_path / "day" / "report.html").read_text()
    again = analysis.clear(tmp_path / "day")
    assert again.objective == load_result(tmp_path / "day").objective


def test_reactive_load_can_have_its_own_factor():
    study = loaded({"mw": 630, "q_scale": 0.5})
    assert study.fixed_mvar[0] == pytest.approx(0.5 * regions()["bus"][:, QD])


@pytest.mark.parametrize(
    ("column", "cells"), [("Notes", [2019, None]), ("who said so", ["Ann, by phone", "see 3"])]
)
def test_remarks_get_a_note(column, cells):
    offers = pd.DataFrame({"gen": [1, 2], "a": 0, "b": 1, column: cells})
    (note,) = load_study("case9", offers=offers).notes
    assert note == f'offers: column "{column}" is not read.'


@pytest.mark.parametrize(
    ("column", "cells"),
    [("mustrun", ["on", "off"]), ("forced", ["yes", "no"]), ("cap", [1, 2]), ("cap", ["5 MW"] * 2)],
)
def test_a_near_miss_or_unknown_data_is_no_remark(column, cells):
    with pytest.raises(InputError, match=f'unknown column "{column}"'):
        load_study("case9", units=pd.DataFrame({"gen": [1, 2], column: cells}))
