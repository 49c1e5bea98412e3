"""`clear --price-ranges` in DC, against the objective's slopes to either side."""

from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from analysis import check, clear
from tests.dcuc.random_markets import case_of, offer, random_case


def at_a_step(**more):
    """The cheap unit just covers the load, so any price from 10 to 50 clears the market."""
    case = case_of([0, 95], [(1, 0, 95, offer(10)), (1, 0, 100, offer(50))], [(1, 2, 0.1, 0)])
    return clear(case, model="dc", profile=pd.DataFrame({"scale": [1, 0.5]}), **more)


def test_a_price_at_a_step_reaches_from_one_offer_to_the_next():
    result = at_a_step(price_ranges=True)
    assert result.buses["lmp_low"].tolist() == approx([10] * 4)
    assert result.buses["lmp_high"].tolist() == approx([50, 50, 10, 10])
    assert check(result)


def test_check_rejects_prices_that_are_all_called_unique():
    result = at_a_step()
    tables = result.tables | {"buses": result.buses.assign(unique_p=True)}
    assert "unique where they are said to be" in str(check(replace(result, tables=tables)))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_range_ends_at_the_slopes_for_less_and_more_load(seed):
    case = random_case(np.random.default_rng(seed), True, ("flat", "stepped"))
    free = clear(case, model="dc")
    assume(free.solved)
    case["gen"][:, 8] = np.maximum(free.generators["p_mw"], 1)  # so that prices have room
    case["gen"][-1, 8] += 50
    result = clear(case, model="dc", price_ranges=True)
    assert check(result), str(check(result))
    for column, mw in (("lmp_low", -1e-3), ("lmp_high", 1e-3)):
        moved = case | {"bus": case["bus"].copy()}
        moved["bus"][1, 2] += mw
        slope = (clear(moved, model="dc").objective - result.objective) / mw
        assert result.buses[column][1] == approx(np.nan_to_num(slope, nan=mw * np.inf), abs=1e-3)
