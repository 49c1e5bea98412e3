"""`--commit`: against brute force, PYPOWER, and the market on every schedule."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analysis import check, clear, commit, compare, explain, load_run, sweep
from benchmarks.small_commitments import least_cost, small_study
from tests.dcuc.commitment import brute_force
from tests.dcuc.random_markets import case_of, random_market

pytestmark = pytest.mark.filterwarnings("ignore:::pypower", "ignore:::scipy")


@pytest.mark.parametrize(("model", "seed"), [*product(["dc"], range(4)), ("ac", 0)])
def test_the_schedule_is_the_best_of_all_that_pypower_solves(model, seed):
    study = small_study(seed)
    result = clear(**study, commit=True, model=model)
    assert result.objective == approx(least_cost(study, model), rel=1e-5)
    assert result.status == ("optimal" if model == "dc" else "feasible")
    assert check(result)


@pytest.mark.parametrize("seed", range(8))
def test_ramps_and_minimum_times_match_brute_force(seed):
    study = brute_force.random_study(seed)
    study["reserves"][["spinning_mw", "operating_mw"]] = 0
    best = brute_force.optima(study)[0]
    result = clear(**study, commit=True, model="dc")
    assert result.objective == approx(best, rel=1e-7) if best < np.inf else not result.solved
    assert not result.solved or check(result)


def test_a_unit_is_committed_for_the_last_kilowatts_of_loss():
    def with_room(most_mw):
        units = [(1, 0, most_mw, [2, 3, 0, 10, 0]), (2, 50, 600, [2, 3, 0, 40, 900])]
        mpc = case_of([0, 100], units, [(1, 2, 0.1, 0)])
        mpc["branch"][:, 2], mpc["gen"][:, 3:5] = 0.02, [[99, -99], [1, -1]]
        return clear(mpc, commit=True)

    alone = with_room(200).generators
    assert alone["on"].tolist() == [1, 0]
    short = with_room(alone["p_mw"][0] - 0.002)
    assert short.generators["on"].tolist() == [1, 1] and check(short)


def two_units(fixed=(300, 900)):
    units = [(1, 40, 120, [2, 3, 0.02, 12, fixed[0]]), (2, 30, 100, [2, 3, 0.05, 20, fixed[1]])]
    return case_of([0, 100], units, [(1, 2, 0.1, 110)])


@pytest.mark.parametrize("flags", [{"model": "dc"}, {"model": "dc", "losses": True}, {}])
@pytest.mark.parametrize("more", [{}, {"voll": 45}, {"overload_price": 15}])
def test_with_bids_no_schedule_clears_better(flags, more):
    study = {
        "study": two_units(),
        "profile": pd.DataFrame({"scale": [0.5, 1.25]}),
        "shifting_bids": pd.DataFrame({"bus": [2], "price": 60, "slope": 1.0, "lpf": 0.08}),
        **flags,
        **more,
    }
    every = [
        clear(**study, schedule=pd.DataFrame({"1": [1, 1], "2": on}))
        for on in product([0, 1], repeat=2)
    ]
    result = clear(**study, commit=True)
    assert result.objective == approx(min(r.objective for r in every if r.solved), rel=1e-6)
    assert check(result)


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("seed", [6, 7, 11])
def test_beside_every_other_table_it_beats_running_every_unit(seed, model):
    (case, tables), rng = random_market(seed), np.random.default_rng(seed)
    count = len(case["gen"])
    case["gen"][:, 9] = rng.uniform(0, 40, count) * (rng.random(count) < 0.8)
    case["gen"][1, 8:10] = 30
    if "units" in tables:
        tables["units"]["initial_mw"] = [np.nan, 60]
    tables |= {"model": model, "circle": True, "voll": 300, "schedule": pd.DataFrame({"3": [0]})}
    result = clear(case, **tables, commit=True)
    assert result.objective <= clear(case, **tables).objective + 1e-3 and check(result)


def test_a_unit_is_started_for_voltage_alone():
    case = two_units()
    case["bus"][1, 3], case["branch"][0, 3:6] = 90, (0.3, 0, 0)
    assert clear(case, commit=True, model="dc").generators["on"].tolist() == [1, 0]
    result = clear(case, commit=True)
    assert result.generators["on"].tolist() == [1, 1] and check(result)
    assert result.profits["make_whole"][1] == approx(-result.profits["profit"][1])


def test_a_schedule_table_holds_its_units_and_commit_chooses_the_rest():
    result = clear(two_units(), commit=True, schedule=pd.DataFrame({"2": [1]}), load_scale=0.6)
    assert result.generators["on"].tolist() == [0, 1] and check(result)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_load_below_every_minimum_points_to_voll(model):
    result = clear(two_units(), commit=True, load_scale=0.1, model=model)
    assert result.status == "infeasible" and "--voll" in result.summary["message"]
    assert check(clear(two_units(), commit=True, load_scale=0.1, model=model, voll=1000))


def test_compare_and_explain_commit_too():
    study = small_study(1)
    both = compare(**study, commit=True)
    assert both.ac_generators["on"].equals(both.dc_generators["on"]) and check(both)
    told = explain(**study, commit=True)
    assert told.objective == approx(least_cost(study, "dc"), rel=1e-5) and check(told)


def test_check_rejects_a_schedule_that_breaks_a_minimum_time():
    study = {"study": two_units(), "profile": pd.DataFrame({"scale": [1.5, 0.6, 1.5]})}
    result = clear(**study, commit=True, model="dc")
    assert result.generators["on"].tolist() == [1, 1, 1, 0, 1, 1]
    rules = result.inputs.with_tables(units=pd.DataFrame({"gen": [2], "min_down_h": 2}))
    assert "minimum up and down" in str(check(type(result)(result.summary, result.tables, rules)))


def test_each_day_starts_where_the_last_ended(tmp_path):
    scale = np.full(48, 0.8)
    scale[22] = 1.5
    study = {
        "study": two_units(),
        "profile": pd.DataFrame({"scale": scale}),
        "units": pd.DataFrame({"gen": [2], "min_up_h": 5, "min_down_h": 30, "initial_h": -8}),
    }
    flags = {"bus": 2, "price": 50, "slope": 1, "lpf": 0, "model": "dc", "commit": True}
    result = sweep(**study, **flags, each_day=True, out=tmp_path / "s", report=False)
    second = load_run(result, day=2).generators
    assert second["on"][second["gen"] == 2].tolist() == [1] * 3 + [0] * 21
    assert result.sweep["objective"].sum() == approx(commit(**study, segments=400).objective, 1e-6)
    assert check(tmp_path / "s")
    (tmp_path / "s" / "runs" / f"{result.sweep['run'][0]}.npz").unlink()
    again = sweep(**study, **flags, each_day=True, out=tmp_path / "s", report=False)
    assert again.summary["runs_resumed"] == 0 and again.sweep.equals(result.sweep)
