import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cases import InputError
from cases.study.feeder.devices import Device
from cases.study.feeder.reading import read_feeder
from cases.study.inputs import Inputs
from tests.opf.feeder.random_feeders import phase_power

LINES = "from,to,phases\n1,2,abc\n2,3,ab\n3,4,\n"
DEVICES = "name,bus,phases,kw,kind,profile\nx,4,a,10,reducible,p\n"
TARIFF = "base,up,lower_kw,upper_kw,period,phase\n0.1,0,1,2,,\n"
TABLES = {"lines": LINES, "devices": DEVICES, "profiles": "p\n1\n2\n3\n4\n", "tariff": TARIFF}


def read(**changes):
    options = {name: changes.pop(name) for name in list(changes) if name not in TABLES}
    tables = {name: pd.read_csv(io.StringIO(text)) for name, text in (TABLES | changes).items()}
    return read_feeder(Inputs("test", None, tables, options))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lines": LINES + "4,1,a\n"}, r"line 4-1 closes a loop on phase a \(lines 1-2, 2-3, 3-4"),
        ({"lines": LINES + "2,1,c\n"}, "line 2-1 closes a loop on phase c"),
        ({"lines": LINES + "4,4,a\n"}, "loop from a bus to itself"),
        ({"lines": LINES + "8,9,a\n"}, "line 8-9 is disconnected"),
        ({"lines": LINES + "4,5,c\n"}, "line 4-5 has phase c, but .* bus 4 has only ab"),
        ({"lines": LINES + "4,5,d\n"}, '"d" is not one of a, b, c'),
        ({"devices": DEVICES + "y,9,a,1,fixed,\n"}, '"y" is disconnected: no line joins bus 9'),
        ({"devices": DEVICES + "y,4,bc,1,fixed,\n"}, '"y" is on phase c, but .* 4 has only ab'),
        ({"devices": DEVICES + "x,4,a,1,fixed,\n"}, '"x" is listed twice'),
        ({"devices": DEVICES + "y,4,a,1,reducable,\n"}, 'did you mean "reducible"'),
        ({"devices": DEVICES + "y,4,a,1,fixed,q\n"}, '"q" is unknown'),
        ({"devices": DEVICES + "y,4,a,-1,renewable,\n"}, "-1 is negative"),
        ({"devices": "name,bus,phases,kw,efficiency\nx,4,a,1,83\n"}, "give it as a fraction"),
        ({"profiles": "p\n1\n-1\n"}, 'is negative, but "x" is reducible'),
        ({"period_hours": 1.5}, "1.5 h is no whole number of intervals of 1 h"),
        ({"period_hours": 3}, "4 intervals of 1 h are no whole number of periods of 3 h"),
        ({"profiles": "time,p\n00:00,1\n00:30,1\n", "step_hours": 1}, "times are 0.5 h apart"),
        ({"substation": "9"}, 'no line ends at bus "9"'),
        ({"tariff": TARIFF + "0.2,0,1,2,,\n"}, "an earlier row already prices"),
        ({"tariff": TARIFF + "0.2,0,1,2,5,\n"}, "beyond the horizon's 4 periods"),
        ({"tariff": TARIFF + "0.2,0,3,2,1,\n"}, "is above upper_kw"),
        ({"tariff": TARIFF + "0.2,1,1,,1,\n"}, "a reserve price without a band"),
        ({"tariff": "base,phase\n1,a\n"}, "no row for period 1, phase b"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


def test_the_more_specific_tariff_row_wins():
    rows = "4,0,1,2,2,b\n3,0,1,2,2,\n2,0,1,2,,b\n"
    base = read(tariff=TARIFF + rows).study.tariffs[0].base
    assert base[:3].tolist() == [[0.1, 2, 0.1], [3, 4, 3], [0.1, 2, 0.1]]


def test_the_substation_may_be_any_bus():
    feeder = read(lines="from,to\n4,2\n2,1\n", substation="1").study.feeder
    assert (feeder.carried @ [10.0])[feeder.network.phase == 0].tolist() == [10, 10, 10]
    assert feeder.network.direction[3:].tolist() == [-1] * 6


def test_the_default_profile_is_for_devices_that_name_none():
    reading = read(devices=DEVICES + "y,4,a,2,fixed,\n", profiles="p,default,idle\n1,3,0\n")
    assert reading.study.baseline_kw.tolist() == [[10], [6]]
    assert any("idle" in note for note in reading.inputs.notes)


def test_a_rounded_step_is_made_exact():
    assert read(step_hours=0.0833, profiles="p\n" + "1\n" * 12).study.metering.step_hours == 1 / 12


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(["ab", "bc", "ca"]), st.floats(-300, 300))
def test_a_delta_device_splits_as_its_phasors_do(phases, kvar):
    device = Device("d", "1", phases, 100, kvar=kvar, connection="delta")
    expected = [phase_power(device).get(x, 0) for x in "abc"]
    np.testing.assert_allclose(device.shares, expected, atol=1e-12)
