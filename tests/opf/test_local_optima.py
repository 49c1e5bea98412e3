"""Hours that are started again from their neighbours, and what the summary says of the solver."""

import pandas as pd
import pytest
from pytest import approx

from analysis import check, clear
from opf.solving.fallback import Fallbacks
from tests.networks import polynomial, two_buses


@pytest.mark.parametrize("method", ["follow", "ipopt"])
def test_a_dear_hour_takes_its_neighbours_optimum(method):
    """One unit costs 40·P - 0.1·P², and the other 30·P. At 95 MW either alone is a local optimum:
    the first for 2897.5 at a price of 21, and the second for 2850 at 30."""
    case = two_buses(costs=[polynomial(-0.1, 40, 0), polynomial(30, 0)])
    case["gen"][:, 8] = 250, 155
    result = clear(case, profile=pd.DataFrame({"mw": [20, 30, 40, 95, 235]}), method=method)
    cost = result.generators.groupby("hour")["cost_p"].sum()
    assert cost.tolist() == approx([600, 900, 1200, 2850, 3877.5], abs=1e-2)
    if method == "follow":
        met = result.summary["solver"]["other_optima"]
        assert met["hours"] == [4] and met["largest_cost_difference"] == approx(47.5, abs=1e-2)
        assert met["largest_price_difference"] == approx(9, abs=1e-3)
        assert "Several local optima were met in hour 4" in " ".join(result.summary["notes"])
    assert check(result)


def test_a_confirmation_that_fails_is_recorded(monkeypatch):
    solver = clear("ieee30-prds").summary["solver"]
    assert solver["hours_unconfirmed"] == [] and "other_optima" not in solver
    monkeypatch.setattr(Fallbacks, "_finish", lambda *_: None)
    result = clear("case9")
    assert result.summary["solver"]["hours_unconfirmed"] == [1] and check(result)
