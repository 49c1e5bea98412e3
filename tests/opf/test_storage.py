"""Stores in every command: against PyPSA, MOST, brute force and finite differences."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize

from analysis import check, clear, commit, compare, explain
from analysis.clearing import directions
from benchmarks.storage import most_study, seeded_study
from cases import InputError, load_result, load_study
from tests.dcuc.random_markets import case_of, offer, random_market
from tests.networks import random_study
from tests.opf.storage_studies import random_storage

seeded = settings(derandomize=True, deadline=None, max_examples=12)
seeds = st.integers(0, 10**6)
# The cost and the mean price of each seeded study, from `python -m benchmarks.storage`.
PYPSA = [
    (51448.56378, 23.925268),
    (37960.95098, 29.191742),
    (75110.57385, 35.442967),
    (37530.57303, 31.414635),
    (122982.08669, 39.708279),
    (48909.53740, 36.143824),
    (81242.45874, 39.813792),
    (51541.29576, 38.939864),
    (70771.56451, 35.219506),
    (48948.46596, 46.774797),
    (84817.88310, 32.847813),
    (24990.89125, 25.969641),
    (55462.27123, 24.474737),
    (38542.50090, 30.801400),
    (107929.94149, 41.378349),
    (28462.55590, 26.945544),
    (47161.35827, 28.636564),
    (28244.90124, 32.595541),
    (116267.86597, 38.613926),
    (33545.16931, 26.282465),
]


def store(**columns):
    return pd.DataFrame({"bus": [2], "power_mw": 20.0, "energy_mwh": 30.0, **columns})


def day(*mw):
    return pd.DataFrame({"mw": mw})


def cheap_and_dear(cheap=None, least_mw=0):
    """100 MW at 10 per MWh, and more at 30."""
    units = [(1, least_mw, 100, cheap or offer(10)), (2, 0, 200, offer(30))]
    case = case_of([0, 100], units, [(1, 2, 0.1, 0)])
    case["branch"][:, 2] = 0
    return case


def lossy(**columns):
    return store(charge_efficiency=0.9, discharge_efficiency=0.8, **columns)


@pytest.mark.parametrize("seed", range(20))
def test_as_pypsa(seed):
    result = clear(**seeded_study(seed))
    assert result.buses["unique_p"].all()
    assert (result.objective, result.buses["lmp_p"].mean()) == approx(PYPSA[seed], rel=1e-7)


@pytest.mark.parametrize(
    ("efficiency", "commits", "objective", "prices"),
    [
        (1.0, False, 122619.52, [50, 55, 55, 55, 55, 50, 30, 25, 25, 25, 25, 30]),
        (0.9, True, 121443.616667, [50, 55, 55, 55, 55, 50, 55, 30, 30, 30, 30, 55]),
    ],
)
def test_as_mosts_storage_example(efficiency, commits, objective, prices):
    result = clear(**most_study(efficiency, commits)[0])
    assert result.status == "optimal" and result.objective == approx(objective, rel=1e-10)
    assert result.buses.query("bus == 3")["lmp_p"].tolist() == approx(prices)
    assert check(result)


@pytest.mark.parametrize("run", ["ac", "dc", "--commit", "commit", "explain"])
def test_a_cycle_by_hand(run, tmp_path):
    """Half an hour at 20 MW stores 9 MWh, which gives back 14.4 MW for half an hour."""
    command = {"commit": commit, "explain": explain}.get(run, clear)
    options = {"dc": {"model": "dc"}, "--commit": {"model": "dc", "commit": True}}.get(run, {})
    tables = {"profile": day(50, 150), "storage": lossy(cost=2, initial_mwh=0), "step_hours": 0.5}
    command(cheap_and_dear(), **tables, **options, out=tmp_path / "out")
    result = load_result(tmp_path / "out")
    found = result.storage[["charge_mw", "discharge_mw", "energy_mwh", "energy_value"]]
    assert found.to_numpy() == approx(np.array([[20, 0, 9, 22.4], [0, 14.4, 0, 22.4]]), abs=1e-5)
    assert result.objective == approx((700 + 1000 + 30 * 35.6 + 2 * 14.4) / 2)
    assert result.summary["parts"]["storage_cost"] == approx(14.4)
    assert result.summary["settlement"]["storage_revenue"] == approx(216 - 100)
    assert result.storage_profits["profit"].tolist() == approx([116 - 14.4])
    assert result.settlement["total"].sum() == approx(0, abs=1e-6)
    assert result.as_ppc(2)["bus"][1, 2] == approx(150 - 14.4)
    assert "Storage" in (tmp_path / "out" / "report.html").read_text() and check(result)


def test_compare_has_the_stores_of_both_models():
    result = compare(cheap_and_dear(), profile=day(50, 150), storage=lossy())
    assert result.ac_storage["discharge_mw"].tolist() == approx([0, 14.4], abs=1e-5)
    assert result.dc_storage["discharge_mw"].tolist() == approx([0, 14.4]) and check(result)


def test_the_ac_check_keeps_the_stores_schedule():
    case = cheap_and_dear()
    case["gen"][1, 8] = 40  # without the store, the second hour could not be served
    result = commit(case, profile=day(50, 150), storage=lossy(), ac_check=True)
    assert result.ac_hours["status"].tolist() == ["optimal"] * 2


def test_a_store_gives_reactive_power_where_nothing_else_can():
    case = cheap_and_dear()
    case["gen"][1, 3:5], case["bus"][1, 3], case["branch"][0, 2] = 0, 40, 0.02
    plain, helped = (clear(case, storage=store(max_mvar=q)) for q in (0, 15))
    assert helped.storage["q_mvar"][0] == approx(15) and helped.objective < plain.objective
    paid = helped.settlement.query("party == 'storage'")["reactive"].item()
    assert paid == approx(15 * helped.buses["lmp_q"][1]) and check(helped)


@seeded
@given(seeds)
def test_in_ac_the_default_and_stacked_agree(seed):
    study = random_study(seed) | {"storage": random_storage(np.random.default_rng(seed), [4, 5, 9])}
    ours, stacked = clear(**study), clear(**study, method="stacked")
    assert ours.solved == stacked.solved
    assume(ours.solved)
    assert ours.objective == approx(stacked.objective, rel=1e-7, abs=1e-4)
    unique = ours.buses["unique_p"]
    assert ours.buses["lmp_p"][unique].tolist() == approx(stacked.buses["lmp_p"][unique], abs=5e-3)
    assert check(ours), str(check(ours))


@seeded
@given(seeds, st.sampled_from(["ac", "dc"]))
def test_the_energy_value_is_the_slope_in_the_initial_level(seed, model):
    stores = random_storage(np.random.default_rng(seed), [4, 5, 9])
    stores.loc[0, ["initial_mwh", "final_mwh"]] = stores["energy_mwh"][0] * np.array([0.6, 0.3])

    def solved(more_mwh):
        moved = stores.assign(initial_mwh=stores["initial_mwh"] + more_mwh * (stores.index == 0))
        return clear(**random_study(seed), storage=moved, model=model)

    less, result, more = map(solved, (-0.01, 0, 0.01))
    assume(less.solved and more.solved)
    above, below = -np.diff([less.objective, result.objective, more.objective]) / 0.01
    assert below - 2e-3 <= result.storage["energy_value"][0] <= above + 2e-3


@seeded
@given(seeds, st.sampled_from([clear, explain, commit]))
def test_seeded_dc_markets_pass_their_check(seed, command):
    case, tables = random_market(seed, seed % 3 == 0)
    stores = random_storage(np.random.default_rng(seed), case["bus"][:, 0])
    result = command(case, **tables, storage=stores, model="dc")
    assume(result.solved)
    assert check(result), str(check(result))


def test_explain_counts_a_stores_data_among_the_causes():
    """The store is marginal behind the line, so its initial energy lowers the line's price."""
    units = [(1, 0, 200, offer(10)), (2, 0, 200, offer(20, 0.5))]
    case = case_of([0, 100], units, [(1, 2, 0.1, 50)])
    result = explain(case, profile=day(100, 100), storage=store(initial_mwh=10, final_mwh=0))
    own = result.contributions.query("hour == 1 and kind == 'initial level'")
    assert own[["bus", "datum", "coefficient"]].to_numpy() == approx(np.array([[2, 10, -0.25]]))


def best_of_all_directions(price, slope, loads, stores):
    """One unit serves everything, at the marginal cost price + slope·P."""
    one, best = stores.iloc[0], np.inf
    for ways in itertools.product((-1, 1), repeat=len(loads)):
        ways = np.array(ways)
        gain = np.where(ways < 0, one["charge_efficiency"], -1 / one["discharge_efficiency"])

        def cost(mw, ways=ways):
            p = loads - ways * mw
            return (price * p + slope * p**2 / 2).sum()

        def room(mw, gain=gain):
            level = one["initial_mwh"] + np.cumsum(gain * mw)
            return np.r_[level, one["energy_mwh"] - level, level[-1] - one["initial_mwh"]]

        bounds, limits = [(0, one["power_mw"])] * len(loads), {"type": "ineq", "fun": room}
        found = minimize(cost, 0.0 * ways, bounds=bounds, constraints=limits, tol=1e-11)
        best = min(best, found.fun if room(found.x).min() > -1e-6 else np.inf)
    return best


@seeded
@given(seeds, st.sampled_from(["dc", "ac", "explain"]))
def test_at_negative_prices_the_directions_are_those_of_brute_force(seed, run):
    rng = np.random.default_rng(seed)
    loads, slope = rng.uniform(30, 70, 4), rng.choice([0, 0.2])
    case, stores = cheap_and_dear(offer(-25, slope)), lossy(initial_mwh=rng.uniform(20, 30))
    command, options = (explain, {}) if run == "explain" else (clear, {"model": run})
    result = command(case, profile=day(*loads), storage=stores, **options)
    assert result.status == "optimal" and "still proved best" in " ".join(result.summary["notes"])
    assert result.objective == approx(best_of_all_directions(-25, slope, loads, stores), rel=2e-6)
    assert not (result.storage["charge_mw"] * result.storage["discharge_mw"]).any()
    assert check(result), str(check(result))


@pytest.mark.parametrize("run", [{}, {"commit": True, "model": "dc"}])
def test_commitment_chooses_the_directions_too(run):
    loads, stores = np.array([40.0, 50, 60, 45]), lossy(initial_mwh=28)
    command = clear if run else commit
    result = command(cheap_and_dear(offer(-25)), profile=day(*loads), storage=stores, gap=0, **run)
    assert result.objective == approx(best_of_all_directions(-25, 0, loads, stores), rel=1e-7)
    assert result.status == "optimal" and check(result)


def test_without_a_proof_the_result_is_feasible_with_a_true_bound(monkeypatch):
    monkeypatch.setattr(directions, "_MOST_CLEARINGS", 0)
    loads, stores = np.full(4, 50.0), lossy(initial_mwh=30)
    result = clear(cheap_and_dear(offer(-25, 0.4)), profile=day(*loads), storage=stores, model="dc")
    assert result.status == "feasible" and "not proved best" in result.summary["notes"][0]
    best = best_of_all_directions(-25, 0.4, loads, stores)
    assert result.summary["bound"] <= best <= result.objective + 1e-6
    assert result.storage_profits["forgone"][0] > 0 and check(result)


def test_a_surplus_that_only_burning_would_take_has_no_solution():
    tables = {"profile": day(78, 78), "storage": lossy(initial_mwh=30), "model": "dc"}
    result = clear(cheap_and_dear(least_mw=80), **tables)
    assert result.status == "infeasible" and "only if storage 1" in result.summary["message"]
    # --commit first counts on the burning, and then has the cheap unit on in one hour only.
    result = clear(cheap_and_dear(least_mw=80), **tables, commit=True)
    assert result.objective == approx((78 - 14.4) * 30 + (78 + 20) * 10)
    assert result.status == "optimal" and check(result)


@pytest.mark.parametrize("run", ["ac", "dc", "commit"])
def test_a_final_level_that_the_market_cannot_give_is_named(run):
    command, options = (commit, {}) if run == "commit" else (clear, {"model": run})
    stores = store(initial_mwh=0, final_mwh=25)
    result = command(cheap_and_dear(), profile=day(295, 295), storage=stores, **options)
    assert result.status == "infeasible"
    assert ("capacity" if run == "commit" else "final_mwh") in result.summary["message"]


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_store_that_must_charge_throughout_to_end_full(model):
    stores = store(power_mw=15, initial_mwh=0, final_mwh=30)
    result = clear(cheap_and_dear(), profile=day(50, 150), storage=stores, model=model)
    assert result.storage["charge_mw"].tolist() == approx([15, 15]) and check(result)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            "initial_mwh,final_mwh\n2,9,30,,\n2,1,30,5,9",
            'row 3, column "final_mwh": 9 cannot be.* 7 MWh',
        ),
        ("charge_efficiency\n2,20,30,90", 'row 2, column "charge_efficiency": 90 is above 1'),
        ("discharge_efficiency\n2,20,30,90%", 'row 2, column "discharge_efficiency".*fraction'),
        ("discharge_efficiency\n2,20,30,0", "row 2.*must be positive"),
        ("initial_mwh\n2,20,30,31", 'row 2, column "initial_mwh": 31 is above the store'),
        ("final_mwh\n2,20,30,31", 'row 2, column "final_mwh": 31 is above the store'),
        ("min_mwh\n2,20,30,31", 'row 2, column "min_mwh": 31 must be below'),
        ("min_mwh,initial_mwh\n2,20,30,5,4", "row 2.*is below min_mwh"),
        ("cost\n2,20,30,-1", "row 2.*must not be negative"),
        ("cost\n7,20,30,1", "row 2.*is not a bus"),
    ],
)
def test_a_bad_store_is_refused_by_its_row(columns, message, tmp_path):
    (path := tmp_path / "storage.csv").write_text(f"bus,power_mw,energy_mwh,{columns}\n")
    with pytest.raises(InputError, match=f"storage.csv, {message}"):
        load_study(cheap_and_dear(), profile=day(50, 150), storage=path)


def altered(result, table, **columns):
    return replace(result, tables=result.tables | {table: result.tables[table].assign(**columns)})


def test_check_rejects_what_is_wrong_with_a_store():
    tables = {"profile": day(50, 150), "storage": lossy(), "model": "dc"}
    result = clear(cheap_and_dear(), **tables)
    stored = result.storage
    for wrong, name in (
        (altered(result, "storage", energy_mwh=stored["energy_mwh"] + [1, 0]), "storage balance"),
        (altered(result, "storage", energy_value=40.0), "prices agree with storage"),
        (altered(result, "storage", charge_mw=[20, 1], discharge_mw=[0, 15.4]), "at once"),
        (altered(result, "storage_profits", profit=1.0), "profits follow"),
    ):
        assert name in str(check(wrong))
    # A smaller store's schedule is feasible for this one, but leaves money on the table.
    smaller = clear(cheap_and_dear(), **tables | {"storage": lossy(power_mw=10)})
    assert "no store could earn more" in str(check(replace(smaller, inputs=result.inputs)))
