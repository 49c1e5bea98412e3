"""Derivatives, prices and price parts against finite differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case30, runpf
from scipy.sparse import coo_array

from analysis import clear
from cases import load_study
from opf.ac.model import AcMarket
from opf.solving.stack import Stack
from tests.networks import TIGHT, nine_buses, piecewise, polynomial, random_study

PARTS = ["energy", "loss", "congestion", "voltage"]


@settings(max_examples=9, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), flow_limit=st.sampled_from("SPI"))
def test_first_and_second_derivatives(seed, flow_limit):
    rng, given_study = np.random.default_rng(seed), random_study(seed)
    mpc = given_study["study"]
    mpc["branch"][:, 8:10] = rng.uniform([0.9, -20], [1.1, 20], (9, 2))
    mpc["branch"][:, 11:13] = -30, 40
    mpc["bus"][:, 4:6] = rng.uniform(-9, 9, (9, 2))
    curves = [polynomial(1e-7, 2e-4, 0.1, 5, 150, 0), piecewise((0, 0), (90, 900), (300, 6000))]
    mpc["gencost"] = np.array([*curves, polynomial(0, 0, 0, 0.1, 1, 3)])
    mpc |= {"flow_limit": flow_limit, "branch_extra": rng.uniform(0, 0.01, (9, 5))}
    study = load_study(**given_study | {"reactive_cost": 0.1, "circle": True})
    stack = Stack(AcMarket(study).problem)
    n, m = len(stack.x_lower), len(stack.is_equality)
    x, y, h = (
        stack.problem.starts["flat"].ravel() + rng.normal(0, 0.05, n),
        rng.normal(size=m),
        1e-6,
    )

    def first(x):
        at = stack.evaluate(x)
        jacobian = coo_array((at.jacobian, stack.jacobian_places), (m, n)).toarray()
        return np.r_[at.objective, at.excess], np.vstack([at.gradient, jacobian])

    upper = coo_array((stack.evaluate(x).hessian(y, 0.7), stack.hessian_places), (n, n)).toarray()
    hessian, jacobian = upper + np.triu(upper, 1).T, first(x)[1]
    for direction in rng.normal(size=(5, n)):
        ahead, behind = first(x + h * direction), first(x - h * direction)
        value, slope = ((a - b) / (2 * h) for a, b in zip(ahead, behind))
        np.testing.assert_allclose(jacobian @ direction, value, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(hessian @ direction, np.r_[0.7, y] @ slope, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("step_hours", [1, 0.5])
@pytest.mark.parametrize(("column", "price"), [(2, "lmp_p"), (3, "lmp_q")])
def test_a_price_is_the_cost_of_more_load(step_hours, column, price):
    scale = np.array([0.8, 1.0, 0.9])
    study = {
        "profile": pd.DataFrame({"scale": scale}),
        "shifting_bids": pd.DataFrame(
            {"bus": [30], "price": 5.0, "slope": 0.05, "energy_mwh": 6.0}
        ),
        "units": pd.DataFrame({"gen": [1, 2], "ramp_up_mw_per_h": 4.0}),
        "reactive_cost": 0.1,
        "step_hours": step_hours,
    }

    def cleared(more):
        mpc = case30()
        mpc["bus"][7, column] += more
        return clear(mpc, **study)

    prices = cleared(0).buses.query("bus == 8")[price]
    slope = (cleared(1e-3).objective - cleared(-1e-3).objective) / 2e-3
    assert abs(slope) > 1
    assert step_hours * prices @ scale == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("step_hours", [1, 0.25])
def test_a_shadow_price_is_the_gain_from_one_more_mva(step_hours):
    def cleared(more):
        mpc = case30()
        mpc["branch"][9, 5] += more
        return clear(mpc, step_hours=step_hours)

    gain = (cleared(-1e-3).objective - cleared(1e-3).objective) / 2e-3
    assert step_hours * cleared(0).branches.shadow_price[9] == pytest.approx(gain, rel=1e-3)


def test_the_loss_part_is_the_marginal_loss_in_pypowers_power_flow():
    result, mpc = clear(case30(), reference_bus=1), case30()
    mpc["gen"][:, 1] = result.generators.p_mw
    mpc["gen"][:, 5] = result.buses.set_index("bus").vm_pu[mpc["gen"][:, 0]]

    def slack_mw(row, more):
        changed = {**mpc, "bus": mpc["bus"].copy()}
        changed["bus"][row, 2] += more
        return runpf(changed, TIGHT | {"PF_TOL": 1e-12})[0]["gen"][0, 1]

    for row in (7, 18, 29):
        losses = (slack_mw(row, 0.01) - slack_mw(row, -0.01)) / 0.02 - 1
        assert result.buses.loss[row] == pytest.approx(result.buses.lmp_p[0] * losses, abs=1e-5)
    np.testing.assert_allclose(result.buses[PARTS].sum(axis=1), result.buses.lmp_p, atol=1e-6)
    assert result.buses.congestion.abs().max() > 0.1


def test_without_a_binding_branch_there_is_no_congestion_part():
    result = clear(nine_buses())
    assert result.branches.shadow_price.max() < 1e-6
    np.testing.assert_allclose(result.buses.congestion, 0, atol=1e-6)
    np.testing.assert_allclose(result.buses[PARTS].sum(axis=1), result.buses.lmp_p, atol=1e-6)
