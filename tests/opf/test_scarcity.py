"""`--voll` and `--overload-price`: against a plain LP, finite differences and hand calculation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case30
from pypower.makePTDF import makePTDF
from pytest import approx
from scipy.optimize import linprog

from analysis import check, clear, explain
from analysis.report import page_of
from tests.dcuc.random_markets import case_of, offer, random_case, random_market


def plain_lp(case, voll, price):
    """Output, shed load, dumped power and overloads, on PYPOWER's shift factors."""
    bus, branch, gen = case["bus"].copy(), case["branch"].copy(), case["gen"]
    bus[:, 0], branch[:, :2] = bus[:, 0] - 1, branch[:, :2] - 1
    factors, load, eye = makePTDF(100, bus, branch, 0), bus[:, 2], np.eye(len(bus))
    feeds = np.c_[eye[:, gen[:, 0].astype(int) - 1], eye, -eye, np.zeros(factors.T.shape)]
    over = np.c_[np.zeros((len(branch), feeds.shape[1] - len(branch))), np.eye(len(branch))]
    rows = np.r_[factors @ feeds - over, -factors @ feeds - over]
    room = np.r_[branch[:, 5] + factors @ load, branch[:, 5] - factors @ load]
    cost = np.r_[case["gencost"][:, 5], np.full(2 * len(bus), voll), np.full(len(branch), price)]
    bounds = [*gen[:, [9, 8]], *((0, mw) for mw in load), *[(0, None)] * sum(factors.shape)]
    return linprog(cost, rows, room, feeds.sum(axis=0)[None], [load.sum()], bounds).fun


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.floats(30, 90), st.floats(2, 40), st.sampled_from([0.05, 1, 2.2]))
def test_dc_matches_a_plain_lp(seed, voll, price, scale):
    case = random_case(np.random.default_rng(seed), True, ("flat",))
    case["bus"][:, 2] *= scale
    result = explain(case, voll=voll, overload_price=price)
    assert result.objective == approx(plain_lp(case, voll, price), rel=1e-8)
    assert check(result)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("flags", [{}, {"model": "dc"}, {"model": "dc", "losses": True}])
def test_beside_every_other_table(seed, flags):
    case, tables = random_market(seed)
    assert check(clear(case, **tables, **flags, load_scale=1.6, voll=55, overload_price=6))


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_scarce_prices_are_finite_differences(model):
    flags = {"model": model, "voll": 300, "overload_price": 20}
    case = case30()
    case["bus"][:, 2:4] *= 1.85
    result = clear(case, **flags)
    assert result.summary["shed_mwh"] > 1 and result.summary["overload_mvah"] > 1 and check(result)
    assert page_of(result).finding.startswith(f"{result.summary['shed_mwh']:.6g} MWh of load is")

    def slope(table, row, column):
        ends = []
        for step in (0.01, -0.01):
            moved = case | {table: case[table].copy()}
            moved[table][row, column] += step
            ends.append(clear(moved, **flags).objective)
        return (ends[0] - ends[1]) / 0.02

    worst = result.branches["overload_mva"].idxmax()
    assert slope("branch", worst, 5) == approx(-20, abs=1e-2)
    assert result.branches["shadow_price"][worst] == approx(20)
    assert slope("bus", 5, 2) == approx(result.buses["lmp_p"][5], abs=1e-2)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_surplus_is_dumped_and_is_nobodys_load(model):
    case = case_of([0, 30], [(1, 50, 100, offer(10))], [(1, 2, 0.1, 0)])
    case["branch"][:, 2] = 0
    assert "--commit" in clear(case, model=model).summary["message"]
    result = clear(case, model=model, voll=100)
    assert result.buses["shed_mw"].tolist() == approx([-20, 0], abs=1e-5)
    assert result.buses["lmp_p"].tolist() == approx([-100, -100])
    assert result.objective == approx(500 + 2000) and check(result)
    assert result.summary["settlement"]["consumer_payment"] == approx(-3000)


def test_an_overload_stops_at_the_angle_limit():
    units = [(1, 0, 200, offer(10)), (2, 0, 200, offer(50))]
    case = case_of([0, 150], units, [(1, 2, 0.2, 20), (1, 2, 0.1, 40)])
    case["branch"][:, 12] = np.degrees(0.06)
    result = explain(case, overload_price=15)
    assert result.branches["overload_mva"].tolist() == approx([10, 20])
    assert result.objective == approx(900 + 60 * 50 + 30 * 15) and check(result)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize(
    ("scale", "said"), [(3, "--voll"), (4200, "head the column mw"), (1.5, "--overload-price")]
)
def test_the_verdict_names_the_remedy(model, scale, said):
    result = clear("case30", model=model, profile=pd.DataFrame({"scale": [scale]}))
    assert result.status == "infeasible" and said in result.summary["message"]


@pytest.mark.parametrize("column", ["shed_mw", "overload_mva"])
def test_check_sees_an_altered_amount(column):
    result = clear("case30", load_scale=1.85, voll=300, overload_price=20)
    table = result.buses if column == "shed_mw" else result.branches
    table.loc[table[column].idxmin(), column] += 1
    assert not check(result)
