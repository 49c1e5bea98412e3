"""`commit` against the paper's 4-bus study and PYPOWER, with its failures and its check."""

import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pypower.api import case9, case30, ppoption, rundcopf
from typer.testing import CliRunner

from analysis import check, clear, commit
from analysis.cli import app
from cases import load_result
from cases.errors import InputError
from cases.study import load_study

approx, frame = pytest.approx, pd.DataFrame
WIND4 = "wind4-commit"


def wind4_case():
    return {k: np.array(v) if np.ndim(v) else v for k, v in load_study(WIND4).case.as_mpc().items()}


def on_case(case, **more):
    return commit(case, **{**load_study(WIND4).inputs.tables, **more})


@pytest.fixture(scope="module")
def shifted():
    return commit(WIND4, shift_penalty=20, nonnegative=True, price_ranges=True)


def test_plain_commitment_gives_the_papers_tables_iv_to_vi():
    result = commit(WIND4)
    assert result.status == "optimal" and result.objective == approx(6090)
    assert list(result.generators["p_mw"]) == approx([160, 0, 70, 280, 60, 80])
    assert list(result.buses["lmp_p"]) == approx([0, 12, 0, -12, 10, 12, 10, 8])
    assert list(result.branches["p_from_mw"]) == approx(
        [40, 30, 10, -10, -20, 45, 35, 15, -10, -25]
    )
    assert result.branches["shadow_price"][3] == approx(48)
    # Both thermal units are marginal, so each loses its start-up and no-load costs.
    assert list(result.profits["make_whole"]) == approx([110, 100, 0])
    assert list(result.profits["profit"]) == approx([-110, -100, 800])


@pytest.mark.parametrize("method", ["prices-first", "kkt"])
def test_penalties_give_table_x_less_its_slip(method):
    result = commit(WIND4, shift_penalty="0,10,20,85", nonnegative=True, method=method)
    assert list(result.penalties["objective"]) == approx([5990, 6090, 6190, 6840])
    assert list(result.penalties["shifted_mwh"][1:]) == approx([10, 10, 10])
    assert 10 - 1e-6 <= result.penalties["shifted_mwh"][0] <= 50 + 1e-6
    assert (result.penalties["min_lmp"] >= -1e-9).all() and check(result)


def test_price_ranges_and_the_three_models(shifted):
    first = shifted.buses.query("hour == 1")
    assert list(first["lmp_low"]) == approx([6, 12, 6, 0], abs=1e-9)
    assert list(first["lmp_high"]) == approx([12] * 4)
    assert list(first["unique_p"]) == [False, True, False, False]
    assert list(shifted.shifts["shift_mw"]) == approx([10, -10])
    assert list(shifted.models["objective"]) == approx([6090, 6090, 6190])
    assert list(shifted.models["wind_mwh"]) == approx([150, 150, 160])
    assert shifted.models["sensitivity_index"].iloc[-1] == approx(1)


def test_a_non_negative_price_is_preferred_unasked():
    edge = frame({"hour": [1, 2], "2": [200, 320], "3": [40, 90]})
    result = commit(WIND4, profile=edge, price_ranges=True)
    assert result.summary["min_lmp"] >= -1e-9
    assert result.buses["lmp_low"][3] == approx(-12)
    # Hour 1 is on the same edge, while hour 2 has to be negative.
    mixed = commit(WIND4, profile=frame({"hour": [1, 2], "2": [200, 200], "3": [40, 30]}))
    assert mixed.buses["lmp_p"][:4].min() >= -1e-9 and mixed.buses["lmp_p"][7] == approx(-12)


def test_prices_are_per_mwh_at_any_step():
    result = commit(WIND4, step_hours=0.5, shift_penalty=20, nonnegative=True)
    # In half an hour G2 no longer earns its start, so G1 makes 160 and then 330 MW.
    assert result.objective == approx(50 + (2 * 30 + 12 * (160 + 330)) / 2 + 20 * 5)
    assert result.summary["shifted_mwh"] == approx(5)
    assert list(commit(WIND4, step_hours=0.25).buses["lmp_p"][:4]) == approx([0, 12, 0, -12])


def test_minimum_times_are_in_hours():
    units = frame({"gen": [1, 2], "initial_h": [-1, 0.5], "min_up_h": [0, 1]})
    loads = frame({"hour": [1, 2], "2": [200, 200], "3": [30, 30]})
    result = commit(WIND4, units=units, profile=loads, step_hours=0.25)
    assert list(result.generators.query("gen == 2")["on"]) == [1, 1]
    result = commit(WIND4, units=units, profile=loads, step_hours=0.5)
    assert list(result.generators.query("gen == 2")["on"]) == [1, 0]


def test_network_features_are_priced_as_pypower_prices_them():
    case = case30()
    case["gencost"][:, 4] = 0
    case["branch"][[10, 11], 8], case["branch"][14, 9], case["bus"][4, 4] = 0.95, 3, 2
    case["gen"] = np.vstack([case["gen"], case["gen"][0]])
    case["gen"][-1, [0, 1, 3, 4, 8, 9]] = 8, 0, 0, 0, 0, -15
    case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0, 9, 0]])
    result, peer = commit(case, gap=0), rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert result.objective == approx(peer["f"], rel=1e-6)
    assert list(result.buses["lmp_p"]) == approx(peer["bus"][:, 13], abs=1e-4)
    assert result.branches["shadow_price"].max() > 0.1


def test_islands_dc_lines_and_hourly_offers_agree_with_the_dc_market():
    case = case9()
    case["branch"][[2, 7], 10] = 0
    case["gen"][:, 9], case["gencost"][:, 1:3] = 0, 0
    case["dcline"] = np.array([[4, 7, 1, 0, 0, 0, 0, 1, 1, -40, 40, 0, 0, 0, 0, 1, 0.02]])
    offers = frame({"gen": [1, 1, 2, 3], "hour": [1, 2, None, None], "a": 0, "b": [5, 40, 20, 25]})
    tables = {"offers": offers, "profile": frame({"scale": [0.8, 0.9]})}
    market = clear(case, model="dc", **tables)
    for nonnegative in (False, True):
        result = commit(case, gap=0, nonnegative=nonnegative, **tables)
        assert result.objective == approx(market.objective)
        assert list(result.buses["lmp_p"]) == approx(list(market.buses["lmp_p"]))


def test_the_error_of_polynomial_pieces_is_reported_and_shrinks():
    must = frame({"gen": [1, 2, 3], "must_run": True})
    exact = rundcopf(case9(), ppoption(VERBOSE=0, OUT_ALL=0))["f"]
    coarse, fine = (commit("case9", units=must, segments=n, gap=0) for n in (4, 40))
    assert 0 < fine.objective - exact < (coarse.objective - exact) / 20
    p, cost = coarse.generators["p_mw"], case9()["gencost"][:, 4:]
    true = sum(np.polyval(row, mw) for row, mw in zip(cost, p))
    assert coarse.summary["approximation_error"] == approx(coarse.objective - true)


def test_a_unit_without_a_limit():
    case = wind4_case()
    case["gen"][0, 8] = np.inf
    assert on_case(case).objective == approx(6090)


def narrow_case():
    case = wind4_case()
    case["branch"][[2, 4], 5] = 5
    case["gen"][1, 8] = 50
    return case


@pytest.mark.parametrize(
    ("run", "cause", "hours"),
    [
        (lambda: commit(WIND4, load_scale=1.5), "capacity", {2}),
        (lambda: commit(WIND4, reserves=frame({"spinning_mw": [200]})), "reserve", {2}),
        (lambda: on_case(narrow_case()), "line", {2}),
        (lambda: commit(WIND4, nonnegative=True), "price", {1}),
    ],
)
def test_an_impossible_study_names_the_hours_and_the_cause(run, cause, hours):
    result = run()
    assert result.status == "infeasible" and cause in result.summary["message"]
    assert set(result.diagnosis["cause"]) == {cause} and set(result.diagnosis["hour"]) == hours


def test_shifting_can_rescue_a_study_that_plain_commitment_cannot(tmp_path):
    peak = frame({"hour": [1, 2], "2": [200, 420], "3": [30, 170]})
    result = commit(WIND4, profile=peak, shift_penalty=50, out=tmp_path / "out")
    assert list(result.models["status"]) == ["infeasible", "optimal"] and check(tmp_path / "out")


@pytest.mark.parametrize(
    ("given", "says"),
    [
        ({"reserves": frame({"spinning_mw": [-1, 2]})}, "must not be negative"),
        ({"reserves": frame({"spinning_mw": [1, 2, 3]})}, "3 rows for a study of 2"),
        ({"shiftable_loads": frame({"bus": [9], "up_mw": 1, "down_mw": 1})}, "not a bus"),
        ({"units": frame({"gen": [1], "initial_h": -2, "initial_mw": 90})}, "it is off"),
        (
            {"units": frame({"gen": [1], "initial_h": -1, "min_down_h": 3, "must_run": 1})},
            "must run",
        ),
        ({"method": "fast"}, "--method"),
        ({"solver": "no-such-solver"}, "no solver"),
    ],
)
def test_bad_input_is_named(given, says):
    with pytest.raises(InputError, match=says):
        commit(WIND4, **given)


def test_shifting_needs_its_table_and_costs_must_be_convex():
    with pytest.raises(InputError, match="no shiftable_loads"):
        commit("case9", shift_penalty=5)
    case = case9()
    case["gencost"][1, 4] = -0.001
    with pytest.raises(InputError, match="gen 2 is not convex"):
        commit(case)


def test_another_solver_gives_the_same_answer():
    result = commit(WIND4, shift_penalty=20, nonnegative=True, solver="appsi_highs")
    assert result.status == "optimal" and result.objective == approx(6190)


def test_ctrl_c_keeps_the_best_certified_schedule(monkeypatch):
    from dcuc.commitment import sequence as models

    def guess_then_interrupt(*arguments, guess=models.guess_prices):
        guess(*arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(models, "guess_prices", guess_then_interrupt)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    result = commit(WIND4, shift_penalty=85, nonnegative=True)
    assert result.status == "feasible" and result.summary["interrupted"] and check(result)
    assert result.summary["gap"] == approx(1 - 6090 / result.objective)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_no_time_is_not_mistaken_for_no_solution():
    result = commit(WIND4, time_limit=1e-6)
    assert result.status == "failed" and "--time-limit" in result.summary["message"]


def test_ac_check_finds_like_prices_and_infeasible_hours():
    result = commit(WIND4, ac_check=True)
    assert list(result.ac_buses["lmp_ac"]) == approx([0, 12, 0, -12, 10, 12, 10, 8], abs=0.01)
    case = wind4_case()
    case["bus"][2, 3], case["gen"][[0, 2], 3] = 120, 10  # only G2, off in hour 1, has the MVAr
    case["gen"][1, 3] = 200
    result = on_case(case, ac_check=True)
    assert result.summary["ac_check"]["infeasible_hours"] == [1]
    assert set(result.ac_diagnosis["hour"]) == {1} and result.status == "optimal"


@pytest.mark.parametrize(
    ("table", "column", "row", "change"),
    [
        ("buses", "lmp_p", 3, 0.05),
        ("buses", "lmp_p", 7, -0.05),
        ("generators", "p_mw", 0, 0.1),
        ("generators", "on", 0, -1),
        ("generators", "cost_p", 0, 1),
        ("branches", "mu_to", 8, 1),
        ("shifts", "shift_mw", 0, 1),
        ("reserves", "spinning_mw", 0, 1),
        ("profits", "make_whole", 0, 1),
    ],
)
def test_check_rejects_an_altered_table(shifted, table, column, row, change):
    altered = shifted.tables[table].copy()
    altered.loc[row, column] += change
    assert not check(replace(shifted, tables=shifted.tables | {table: altered}))


def test_check_rejects_clipped_prices():
    result = commit(WIND4)
    buses = result.buses.assign(lmp_p=result.buses["lmp_p"].clip(lower=0))
    verdict = check(replace(result, tables=result.tables | {"buses": buses}))
    assert "shadow prices explain the prices" in str(verdict)


def test_the_command_writes_a_folder_that_checks_and_runs_again(tmp_path):
    out = tmp_path / "out"
    flags = ["--shift-penalty", "10,20", "--nonnegative", "--price-ranges", "--ac-check"]
    done = CliRunner().invoke(app, ["commit", WIND4, *flags, "--out", str(out)])
    assert done.exit_code == 0 and "6,190.00" in done.output
    assert (out / "report.html").read_text().count("<img") == len(load_result(out).plot()) > 6
    assert check(out) and commit(out).objective == approx(6190)
    assert CliRunner().invoke(app, ["commit", WIND4, "--nonnegative"]).exit_code == 1


def test_the_bundled_day_is_within_independent_bounds():
    result = commit("rts-gmlc")
    assert result.status == "optimal" and 1522345 <= result.objective <= 1523554 * 1.001
    assert result.summary["bound"] <= 1523554
    assert set(result.buses.query("lmp_p < -1e-6")["hour"]) == {8, 9}


def test_a_unit_out_of_service_is_not_reported_as_wind(tmp_path):
    mpc = case9()
    mpc["gen"][2, 7] = 0
    commit(mpc, out=tmp_path / "day")
    report = (tmp_path / "day" / "report.html").read_text()
    assert "Units that run: 2 of 2" in report
    assert "Wind and sun" not in report


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("profits", "revenue"),
        ("profits", "cost"),
        ("settlement", "real"),
        ("models", "consumer_payment"),
        ("models", "wind_mwh"),
    ],
)
def test_check_finds_an_altered_account(shifted, table, column):
    altered = shifted.tables[table].copy()
    altered.loc[len(altered) - 1, column] += 0.1
    assert check(shifted)
    assert not check(replace(shifted, tables={**shifted.tables, table: altered}))
