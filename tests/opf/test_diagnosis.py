"""A study with no solution says where, and why."""

import pandas as pd
import pytest

from analysis import clear
from tests.networks import nine_buses, two_buses


@pytest.mark.parametrize("method", ["follow", "ipopt", "stacked"])
def test_an_overloaded_hour_is_named_with_its_shortfall(method):
    result = clear(two_buses(), profile=pd.DataFrame({"scale": [1, 4.5, 1]}), method=method)
    assert result.status == "infeasible"
    assert "in hour 2: 50 MW cannot be served" in result.summary["message"]
    assert "PMAX of gen" in result.summary["message"]
    assert result.diagnosis.amount.sum() == pytest.approx(50, abs=1e-3)


def test_a_bottleneck_is_named():
    mpc = two_buses(300, rate=50)
    message = clear(mpc).summary["message"]
    assert "cannot be served at bus 2" in message
    assert "RATE_A of branch 1" in message


def test_too_little_load_is_named():
    mpc = two_buses(10)
    mpc["gen"][0, 9] = 40
    message = clear(mpc).summary["message"]
    assert "30 MW has nowhere to go" in message
    assert "PMIN of gen" in message


def test_an_hour_may_need_more_than_its_share_of_a_bid():
    mpc = two_buses()
    mpc["gen"][0, 9] = 40
    bids = pd.DataFrame({"bus": [2], "price": 50, "slope": 0.1, "energy_mwh": 36})
    result = clear(mpc, profile=pd.DataFrame({"scale": [0.1, 1, 1]}), shifting_bids=bids)
    assert result.bids.p_mw.tolist() == pytest.approx([30, 3, 3], abs=1e-4)
    twice = clear(mpc, profile=pd.DataFrame({"scale": [0.1, 0.1, 1]}), shifting_bids=bids)
    assert twice.status == "infeasible"
    assert "energy of bid 1" in twice.summary["message"]


def test_ramps_that_cannot_follow_the_load_are_named():
    units = pd.DataFrame({"gen": [1, 2], "ramp_up_mw_per_h": 10})
    result = clear(two_buses(), profile=pd.DataFrame({"scale": [1, 1, 2]}), units=units)
    assert result.status == "infeasible"
    assert "ramp up of gen" in result.summary["message"]


def test_a_unit_that_cannot_ramp_down_to_what_is_available():
    units = pd.DataFrame({"gen": [1], "initial_mw": 150, "ramp_down_mw_per_h": 10})
    result = clear(two_buses(), availability=pd.DataFrame({"1": [100]}), units=units)
    assert "the ramp down of gen 1 is exceeded by 40 MW" in result.summary["message"]


def test_the_circle_is_blamed_and_smax_offered():
    mpc = nine_buses()
    mpc["gen"][2, [8, 9, 4]] = 90, 90, 20
    result = clear(mpc, circle=True)
    assert result.status == "infeasible"
    assert "capability circle of gen 3" in result.summary["message"]
    assert "smax_mva" in result.summary["message"]
