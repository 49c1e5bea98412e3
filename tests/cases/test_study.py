"""From a user's case and tables to a study."""

import copy
import shutil

import numpy as np
import pandas as pd
import pypower
import pytest
from pypower.api import savecase

from analysis import example
from cases import InputError, load_study
from cases.formats.matlab import write_m, write_mat
from tests.networks import nine_buses, piecewise, polynomial, two_buses

TWO_HOURS = pd.DataFrame({"scale": [0.5, 1]})


def table(**columns):
    return pd.DataFrame(
        {name: np.atleast_1d(v) if name in ("bus", "gen") else v for name, v in columns.items()}
    )


def test_every_form_of_a_case_gives_the_same_study(tmp_path):
    write_m(nine_buses(), tmp_path / "a.m")
    write_mat(nine_buses(), tmp_path / "b.mat")
    savecase(str(tmp_path / "c.py"), nine_buses())
    shutil.copy(f"{pypower.__path__[0]}/case9.py", tmp_path / "case.py")
    for source in ("case9", tmp_path, *tmp_path.glob("?.*")):
        case = load_study(source).case
        for name in ("bus", "gen", "branch", "gencost"):
            np.testing.assert_array_equal(getattr(case, name), nine_buses()[name])


def test_the_arguments_are_not_changed():
    mpc, bids = nine_buses(), table(bus=5, price=40, slope=0.1, lpf=0.1)
    before = copy.deepcopy((mpc, bids))
    load_study(mpc, shifting_bids=bids, profile=TWO_HOURS, lpf=0.3)
    np.testing.assert_equal(mpc, before[0])
    pd.testing.assert_frame_equal(bids, before[1])


def test_a_bus_column_gives_mw_at_the_cases_power_factor():
    study = load_study(nine_buses(), profile=pd.DataFrame({"scale": [0.5], "5": [30], "4": [8]}))
    assert study.fixed_mw[0, 3:7].tolist() == [8, 30, 0, 50]
    assert study.fixed_mvar[0, 3:7].tolist() == pytest.approx([0, 10, 0, 17.5])


def test_a_share_leaves_the_load_and_an_energy_comes_on_top():
    bids = table(
        bus=[5, 7],
        price=40,
        min_price=[22, np.nan],
        slope=[np.nan, 1],
        lpf=[0.2, np.nan],
        energy_mwh=[np.nan, 6],
    )
    study = load_study(nine_buses(), profile=TWO_HOURS, shifting_bids=bids, step_hours=0.5)
    assert study.bids.energy_mwh.tolist() == pytest.approx([0.2 * 135 * 0.5, 6])
    assert study.bids.slope[0].tolist() == pytest.approx([18 / 27, 1])
    assert study.fixed_mw[:, [4, 6]].ravel().tolist() == pytest.approx([36, 50, 72, 100])
    assert study.fixed_mvar[1, 4] == pytest.approx(24)


def test_rows_of_one_bus_are_one_bid_and_a_blank_hour_fills_the_rest():
    bids = table(bus=[5, 5, 7], hour=[np.nan, 2, 1], price=[40, 50, 60], slope=0.1, lpf=0.1)
    study = load_study(nine_buses(), profile=TWO_HOURS, shifting_bids=bids)
    assert study.bids.price.tolist() == [[40, 60], [50, 0]]
    assert study.bids.max_mw[:, 1].tolist() == [5, 0]
    np.testing.assert_array_equal(load_study(study).bids.price, study.bids.price)


def test_hours_from_zero_in_every_table():
    profile = TWO_HOURS.assign(hour=[0, 1])
    offers = table(gen=1, a=0, b=7, hour=0)
    costs = load_study(nine_buses(), profile=profile, offers=offers).generators.costs
    assert costs.coefficients[:, 0, 1].tolist() == [7, 5]
    with pytest.raises(InputError, match="could count from 0 or from 1"):
        load_study(nine_buses(), profile=profile, offers=offers.assign(hour=1))


def test_offers_can_stand_in_for_gencost():
    mpc = two_buses()
    del mpc["gencost"]
    with pytest.raises(InputError, match=r"no costs\. Add mpc\.gencost"):
        load_study(mpc)
    costs = load_study(mpc, offers=table(gen=[1, 2], a=1, b=2)).generators.costs
    assert costs.value(np.array([[1.0, 2.0]])).tolist() == [[3, 8]]


@pytest.mark.parametrize(
    ("matrix", "place", "value", "message"),
    [
        ("bus", (1, 0), 1, r"bus row 2 \(bus 1\): this bus number is used twice"),
        ("bus", (4, 2), np.nan, "bus row 5, column PD: nan"),
        ("bus", (4, 12), 1.2, "VMIN is above VMAX"),
        ("gen", (1, 0), 44, "gen row 2: the case has no bus 44"),
        ("gen", (1, 9), 999, "gen row 2: PMIN is above PMAX"),
        ("gen", (slice(None), 7), 0, "no generator is in service"),
        ("branch", (0, 3), 0, r"branch row 1 \(bus 1 to 4\): it has no impedance"),
        ("branch", ([1, 2], 10), 0, "the load at bus 5 has no supply"),
        ("gencost", (2, 3), 9, "gen 3: the row has fewer numbers than NCOST"),
    ],
)
def test_a_bad_case_is_named(matrix, place, value, message):
    mpc = nine_buses()
    mpc[matrix][place] = value
    with pytest.raises(InputError, match=message):
        load_study(mpc)


def test_a_curve_that_is_not_convex_names_its_unit():
    costs = [polynomial(1, 0), piecewise((0, 0), (50, 1000), (100, 1500))]
    with pytest.raises(
        InputError, match="gen 2: the cost is not convex: its slope falls from 20 to 10"
    ):
        load_study(two_buses(costs=costs))


def test_nothing_in_a_case_is_silently_ignored():
    with pytest.raises(InputError, match=r'user constraints and costs \("A"\)'):
        load_study(nine_buses() | {"A": np.ones((1, 24))})
    assert "reserves" in load_study(nine_buses() | {"reserves": {"req": 5}}).notes[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"profile": pd.DataFrame({"77": [1]})}, "the case has no bus 77"),
        ({"profile": pd.DataFrame({"scale": [-1]})}, "must not be negative"),
        ({"availability": pd.DataFrame({"1": [1, 2]})}, "2 rows for a study of 1 periods"),
        ({"offers": table(gen=4, a=0, b=1)}, "is not a gen row, 1 to 3"),
        ({"offers": table(gen=[1, 1], a=0, b=1)}, "is listed twice"),
        ({"offers": table(gen=1, a=0, b=1, hour=2)}, "outside the study's hours"),
        ({"units": table(gen=1, ramp_up=1)}, "ramp_up_mw_per_h"),
        ({"shifting_bids": table(bus=5, price=1, lpf=0.1)}, 'give "slope" or "min_price"'),
        ({"shifting_bids": table(bus=[5, 5], price=1, slope=0, lpf=0.6)}, "take 1.2 of its load"),
        ({"lpf": 0.1}, "no shifting_bids table"),
        ({"step_hours": 0}, "--step-hours: 0 must be above 0"),
        ({"shifting_bid": "x.csv"}, 'did you mean "shifting_bids"'),
    ],
)
def test_a_bad_table_or_setting_is_named(given, message):
    with pytest.raises(InputError, match=message):
        load_study(nine_buses(), **given)


@pytest.fixture
def folder(tmp_path):
    example("ieee30-prds", tmp_path / "study")
    return tmp_path / "study"


def test_a_misspelt_file_does_not_pass_for_a_missing_table(folder):
    (folder / "shifting_bids.csv").rename(folder / "shifting-bid.csv")
    with pytest.raises(InputError, match=r'did you mean "shifting_bids\.csv"'):
        load_study(folder)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_study_toml_as_people_save_it_and_flags_win(folder, encoding):
    (folder / "study.toml").write_bytes("Step-Hours = 0.5\r\nlpf = '0.1' # ½\r\n".encode(encoding))
    assert load_study(folder).inputs.settings == {"step_hours": 0.5, "lpf": 0.1}
    assert load_study(folder, lpf=0.3).bids.share.max() == 0.3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("reactive_costs = 1", 'did you mean "reactive_cost"'),
        ("reactive_cost = 0,1", "line 1"),
        ("reactive_cost = '0,1'", "is not a number"),
        ("circle = 'no'", "true or false"),
        ("step_hours = nan", "not a finite number"),
        ("lpf = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_a_bad_study_toml_is_named(folder, text, message):
    (folder / "study.toml").write_text(text)
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        load_study(folder)


def test_the_times_of_another_table_must_agree_with_the_step():
    wind = pd.DataFrame({"time": ["00:00", "00:15"], "1": [50, 60]})
    with pytest.raises(InputError, match=r"0\.25 h apart, but the study's periods last 1 h"):
        load_study(two_buses(), profile=TWO_HOURS, availability=wind)
    study = load_study(two_buses(), profile=TWO_HOURS, availability=wind, step_hours=0.25)
    assert study.generators.p_max_mw[:, 0].tolist() == [50, 60]
