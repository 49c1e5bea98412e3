"""The fast path gives the plain path's answer, whatever happens on the way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis import check, clear
from cases import InputError
from opf.solving import fallback, following, joining
from tests.networks import branch, bus, case, gen, nine_buses, polynomial, random_study, two_buses


def assert_same_market(fast, plain):
    assert (fast.status, plain.status) == ("optimal", "optimal")
    assert fast.objective == pytest.approx(plain.objective, rel=1e-7)
    for price in ("lmp_p", "lmp_q"):
        np.testing.assert_allclose(fast.buses[price], plain.buses[price], atol=1e-3)
    np.testing.assert_allclose(fast.bids.p_mw, plain.bids.p_mw, atol=1e-2)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["follow", "follow", "ipopt"]))
def test_hours_apart_agree_with_the_stacked_problem(seed, method):
    study = random_study(seed)
    fast = clear(**study, method=method)
    assert_same_market(fast, clear(**study, method="stacked"))
    assert check(fast)
    assert not fast.summary["solver"]["fell_back_to_stacked"]


def test_only_the_hours_that_a_ramp_ties_are_joined():
    profile = pd.DataFrame({"scale": [0.7, 0.7, 0.7, 1.0, 1.0, 1.0]})
    units = pd.DataFrame({"gen": [2], "ramp_up_mw_per_h": 30.0})
    result = clear(nine_buses(), profile=profile, units=units)
    assert result.summary["solver"]["hours_joined"] == [3, 4]
    assert result.generators.query("gen == 2").p_mw.diff().max() == pytest.approx(30)


def test_ipopt_takes_over_what_cannot_be_followed(monkeypatch):
    plain = clear("ieee30-prds", method="stacked")
    monkeypatch.setattr(following.Iterate, "follow", lambda *arguments: None)
    result = clear("ieee30-prds")
    assert_same_market(result, plain)
    assert result.summary["solver"]["hours_by_ipopt"] == list(range(1, 25))


def test_a_stalled_solve_falls_back_and_says_so(monkeypatch):
    stalls = ("adaptive barrier", "smooth", {"max_iter": 1})
    monkeypatch.setattr(fallback, "COLD_STARTS", (stalls, *fallback.COLD_STARTS[1:]))
    result = clear("case9", method="stacked")
    assert result.objective == pytest.approx(5296.686206)
    assert "Maximum number of iterations" in result.summary["solver"]["retries"][0]["failed"][0]


def test_a_solve_that_never_converges_is_failed_and_not_infeasible():
    result = clear("case9", method="ipopt", ipopt={"max_iter": 2})
    assert result.status == "failed"
    assert "did not converge in hour 1" in result.summary["message"]
    assert not result.tables


def test_a_loose_ipopt_tolerance_cannot_pass_as_optimal():
    loose = dict.fromkeys(("tol", "constr_viol_tol", "compl_inf_tol", "dual_inf_tol"), 1.0)
    assert clear("case30", method="stacked", ipopt=loose).status == "failed"


@pytest.mark.parametrize("option", ["no_such=1", "max_iter=many", "linear_solver=ma57"])
def test_a_wrong_ipopt_option_is_named(option, capfd):
    with pytest.raises(InputError, match=option):
        clear("case9", ipopt=[option])
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("method", ["follow", "ipopt", "stacked"])
@pytest.mark.parametrize("scale", [[1, 1.2], [1, 1]])
def test_a_saddle_is_not_taken_for_the_optimum(method, scale):
    """At a negative price losses pay, so an even split of the bid is stationary, and the worst."""
    mpc = case(
        [bus(1, 3), bus(2, 1, 50)], [gen(1, 200)], [branch(1, 2, r=0.05)], [polynomial(-5, 0)]
    )
    bids = pd.DataFrame({"bus": [2], "price": 15, "slope": 0, "energy_mwh": 40})
    result = clear(mpc, profile=pd.DataFrame({"scale": scale}), shifting_bids=bids, method=method)
    assert sorted(result.bids.p_mw) == pytest.approx([0, 40], abs=1e-4)


DAY = pd.DataFrame({"scale": [0.7, 0.8, 0.9, 1.0, 0.9, 0.8, 0.75, 0.95, 0.8, 0.7]})
STORE = pd.DataFrame({"bus": [5], "power_mw": 20, "energy_mwh": 40})
BID = pd.DataFrame({"bus": [7], "price": 60, "slope": 0.5, "lpf": 0.1})


@pytest.mark.parametrize("steps", [15, -1])
@pytest.mark.parametrize("links", [{"storage": STORE}, {"storage": STORE, "shifting_bids": BID}])
def test_hours_joined_from_a_guess_agree_with_the_stacked_problem(links, steps, monkeypatch):
    """With no steps allowed, the guess is given up and the hours are first solved apart."""
    monkeypatch.setattr(joining, "GUESSED", joining.GUESSED._replace(patience=steps))
    monkeypatch.setattr(joining, "WARM", [joining.GUESSED])
    fast = clear(nine_buses(), profile=DAY, **links)
    assert_same_market(fast, clear(nine_buses(), profile=DAY, **links, method="stacked"))
    solver = fast.summary["solver"]
    assert check(fast) and not solver["fell_back_to_stacked"]
    assert len(solver["retries"]) == (steps < 0)


def test_an_infeasible_hour_between_the_anchors_is_named():
    """Its load is ordinary in total, but more than the lines to bus 5 can carry."""
    profile = pd.DataFrame({"5": 90.0, "7": 300 * DAY["scale"]})
    profile.loc[1] = 330, 0
    mpc = nine_buses()
    mpc["branch"][np.isin(mpc["branch"][:, :2], 5).any(axis=1), 5] = 120
    result = clear(mpc, profile=profile, storage=STORE)
    assert result.status == "infeasible" and set(result.diagnosis["hour"]) == {2}


@pytest.mark.parametrize(
    "table",
    [
        {"offers": pd.DataFrame({"gen": [2], "hour": [3], "a": 0, "b": 1.0, "c": 0})},
        {"availability": pd.DataFrame({"hour": [1, 2, 3, 4], "2": [300, 300, 60, 300]})},
        {"shifting_bids": BID.loc[[0] * 4].assign(hour=[1, 2, 3, 4], price=[60, 60, 90, 60])},
    ],
)
def test_hours_of_equal_load_that_differ_otherwise_are_each_solved(table):
    study = {"profile": pd.DataFrame({"scale": [0.9] * 4}), **table}
    fast = clear(nine_buses(), **study)
    assert_same_market(fast, clear(nine_buses(), **study, method="stacked"))
    assert not fast.summary["solver"]["fell_back_to_stacked"]
    assert fast.buses.groupby("hour")["lmp_p"].mean().round(3).nunique() == 2


def test_a_dear_hour_among_joined_hours_takes_the_cheaper_optimum():
    """One unit costs 40·P - 0.1·P², and the other 30·P. At 90 MW the first alone is a local
    optimum, for 2790 against 2700. The store is too small to matter, but joins the hours."""
    mpc = two_buses(costs=[polynomial(-0.1, 40, 0), polynomial(30, 0)])
    mpc["gen"][:, 8] = 250, 155
    profile = pd.DataFrame({"mw": [20, 25, 30, 35, 40, 90, 160, 235]})
    store = pd.DataFrame({"bus": [2], "power_mw": 0.01, "energy_mwh": 0.01})
    result = clear(mpc, profile=profile, storage=store)
    assert result.generators.query("hour == 6")["cost_p"].sum() == pytest.approx(2700, abs=1)
