"""The `compare` command, against PYPOWER's two OPFs."""

import numpy as np
import pandas as pd
import pypower.api as pypower
import pytest
from pypower.idx_brch import MU_SF, MU_ST
from pypower.idx_bus import LAM_P, PD
from pypower.idx_gen import PG
from typer.testing import CliRunner

import analysis
from analysis.cli import app
from cases.results.result import load_result
from tests.networks import polynomial, two_buses

QUIET = pypower.ppoption(VERBOSE=0, OUT_ALL=0)


def test_the_tables_are_the_difference_of_pypowers_results():
    ac, dc = (run(pypower.case30(), QUIET) for run in (pypower.runopf, pypower.rundcopf))
    result = analysis.compare("case30")
    prices, difference = result.prices, ac["bus"][:, LAM_P] - dc["bus"][:, LAM_P]
    assert prices["difference"].to_numpy() == pytest.approx(difference, abs=2e-3)
    parts = prices.filter(like="difference_").sum(axis=1)
    assert parts.to_numpy() == pytest.approx(prices["difference"].to_numpy(), abs=1e-6)
    moved = ac["gen"][:, PG] - dc["gen"][:, PG]
    assert result.dispatch["difference"].to_numpy() == pytest.approx(moved, abs=0.02)
    paid = difference * ac["bus"][:, PD]
    assert result.payments["difference"].to_numpy() == pytest.approx(paid, abs=0.05)
    congested = np.flatnonzero(ac["branch"][:, [MU_SF, MU_ST]].sum(axis=1) > 1e-3) + 1
    assert result.congested_lines["branch"].tolist() == congested.tolist()
    assert set(result.congested_lines["congested_in"]) == {"ac"}


def test_losses_remove_most_of_an_uncongested_networks_error(tmp_path):
    out = str(tmp_path / "both")
    run = CliRunner().invoke(app, ["compare", "case14", "--losses", "--out", out])
    assert run.exit_code == 0
    assert "Marginal losses remove" in run.output
    assert load_result(out).summary["price_error"]["share_removed_by_losses"] > 0.8
    assert analysis.check(out)


def test_the_check_rejects_a_changed_number():
    result = analysis.compare("pjm5-congestion")
    assert len(result.cleared_bids) == 3
    assert analysis.check(result)
    result.prices.loc[1, "difference_loss"] += 0.01
    assert "prices.csv" in str(analysis.check(result))


def test_a_market_without_a_solution_says_which_model_failed():
    result = analysis.compare("case9", load_scale=5)
    assert result.status == "infeasible"
    assert "solution in DC" in result.summary["message"]


@pytest.mark.parametrize("command", [analysis.clear, analysis.compare, analysis.explain])
def test_columns_of_units_that_a_market_does_not_read_get_a_note(command):
    units = pd.DataFrame({"gen": [1], "smax_mva": 10, "min_up_h": 3, "must_run": False})
    assert command("case9", units=units).summary["notes"] == [
        "Columns of units that only commit uses: min_up_h.",
        "The column smax_mva of units applies only in AC, with --circle.",
    ]


def test_negative_prices_get_a_note_in_the_models_that_have_losses():
    mpc = two_buses(costs=[polynomial(-5, 0), polynomial(30, 0)])
    mpc["branch"][0, 2] = 0.05
    for losses, models in ((False, ["AC"]), (True, ["DC", "AC"])):
        notes = analysis.compare(mpc, losses=losses).summary["notes"]
        assert [note[:2] for note in notes if "losses earn money" in note] == models
