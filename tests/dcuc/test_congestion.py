"""The decomposition against its paper, and against clearing the market again."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import analysis
from analysis.congestion.tables import explain_dc
from benchmarks.day import pglib
from cases.study import load_study
from dcuc.congestion import PARTS
from dcuc.market import clear_dc
from tests.dcuc.random_markets import case_of, offer, random_market

# Γ of line 5 and its five parts, from an independent implementation of the paper's model.
SPLITS = {
    0.0: [22.7824, -5.1683, 26.6613, 1.2894, 0, 0],
    0.25: [22.7824, -7.1120, 26.6613, 1.2894, 1.9436, 0],
    0.5: [21.9141, -8.9391, 23.5609, 1.3235, 1.0013, 4.9676],
    0.75: [10.3615, -84.5189, -1.0934, -1.4100, 65.1309, 32.2529],
}
# Sadr and Rajabi Mashhadi's Tables 2 and 3: units 1, 2, 3 and 5, then the three bids.
COEFFICIENTS = {
    0.0: [0.0117, -0.9768, 2.1030, -1.1262, 0.0271, 0.0421, -0.0345],
    0.25: [0.0117, -0.9768, 2.1030, -1.1262, 0.0271, 0.0421, -0.0345],
    0.5: [0.0120, -1.0026, 1.9996, -1.1389, 0.1419, 0.0400, -0.0341],
    0.75: [-0.0128, 1.0682, np.nan, -1.7116, 2.0338, 0.5019, -1.3904],
}


@pytest.mark.parametrize("ratio", SPLITS)
def test_the_papers_tables(ratio):
    result = analysis.explain("pjm5-congestion", ratio=ratio)
    (line,) = result.congestion.to_dict("records")
    assert line["branch"] == 5
    assert [line[name] for name in ("multiplier", *PARTS)] == pytest.approx(SPLITS[ratio], abs=1e-4)
    found, printed = result.contributions["coefficient"].drop(3), np.array(COEFFICIENTS[ratio])
    assert np.nanmax(np.abs(found - printed)) < 1e-4
    assert assert_coefficients_hold(load_study(result), result, most=16) > 10


def test_no_congestion_when_all_demand_bids():
    result = analysis.explain("pjm5-congestion", ratio=1)
    assert result.congestion.empty
    assert result.generators["p_mw"].tolist() == pytest.approx([56.48, 0, 0, 0, 326.06], abs=0.01)


def changed(array, place, by):
    array = np.array(array, float)
    array[place] += by
    return array


def moved(study, result, row, by):
    """The study with one row's datum changed; None for a kink, which one hour cannot move."""
    hour, item, generators, bids = row.datum_hour - 1, row.id - 1, study.generators, study.bids
    if row.kind == "energy":
        energy = changed(bids.energy_mwh, item, by)
        cap = np.where(np.arange(len(bids)) == item, np.inf, bids.max_mw)
        return replace(study, bids=replace(bids, energy_mwh=energy, max_mw=cap))
    if row.part == "marginal_bids":
        return replace(study, bids=replace(bids, price=changed(bids.price, (hour, item), by)))
    if row.kind == "bid" and np.isclose(row.datum, bids.max_mw[hour, item]):
        return replace(study, bids=replace(bids, max_mw=changed(bids.max_mw, (hour, item), by)))
    if row.kind == "ramp up" and hour == 0:
        initial = changed(study.units.initial_mw, item, by)
        return replace(study, units=replace(study.units, initial_mw=initial)) if by < 0 else None
    if row.kind != "gen":
        return None
    unit = int(np.searchsorted(generators.rows, item))
    if row.part == "marginal_offers":
        costs = changed(generators.costs.coefficients, (hour, unit, 1), by)
        new = {"costs": replace(generators.costs, coefficients=costs)}
    else:
        limits = {name: getattr(generators, name) for name in ("p_min_mw", "p_max_mw")}
        held = [name for name, mw in limits.items() if np.isclose(mw[hour, unit], row.datum)]
        new = {name: changed(limits[name], (hour, unit), by) for name in held}
    return replace(study, generators=replace(generators, **new)) if new else None


def assert_coefficients_hold(study, result, most):
    """Clear again with a datum near each end of its range. Returns how many were tried."""
    lines = result.congestion.set_index(["hour", "branch"])
    data = list(result.contributions.groupby(["datum_hour", "kind", "id", "bus"]))
    data.sort(key=lambda each: -each[1]["coefficient"].abs().max())
    rest = np.random.default_rng(0).permutation(np.arange(most // 2, max(len(data), most // 2)))
    tried = 0
    for k in [*range(min(most // 2, len(data))), *rest[: most // 2]]:
        rows = data[k][1]
        rows = rows[rows["valid_from"] < rows["valid_to"]]
        for row in rows.head(1).itertuples():
            for end in (row.valid_from, row.valid_to):
                by = 0.98 * np.clip(end - row.datum, -500, 500)
                if abs(by) < 1e-4 or not (other := moved(study, result, row, by)):
                    continue
                again = explain_dc(other).congestion.set_index(["hour", "branch"])
                at = pd.MultiIndex.from_frame(rows[["hour", "branch"]])
                change = again["multiplier"][at] - lines["multiplier"][at]
                assert change.to_numpy() == pytest.approx(
                    by * rows["coefficient"].to_numpy(), abs=1e-5
                )
                tried += 1
    return tried


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.booleans())
def test_random_markets(seed, round_numbers):
    case, tables = random_market(seed, round_numbers)
    result = analysis.explain(case, **tables)
    assume(result.status != "infeasible")
    verdict = analysis.check(result)
    assert verdict, str(verdict)
    assert_coefficients_hold(load_study(result), result, most=8)


@pytest.mark.parametrize("name", ["118_ieee__api", "1354_pegase__api"])
def test_pglibs_congested_cases(name):
    result = analysis.explain(pglib(name))
    assert len(result.congestion) > 5
    assert analysis.check(result)
    assert assert_coefficients_hold(load_study(result), result, most=24) > 30


def test_ranges_end_where_the_coefficient_stops_holding():
    result = analysis.explain("pjm5-congestion")
    study, before = load_study(result), result.congestion["multiplier"][0]
    for row in result.contributions.itertuples():
        for by in (1.05 * (end - row.datum) for end in (row.valid_from, row.valid_to) if end):
            after = clear_dc(moved(study, result, row, by)).branches["shadow_price"][4]
            assert abs(after - before - by * row.coefficient) > 1e-5


def test_a_ramp_carries_congestion_into_another_hour():
    units = [(1, 0, 200, offer(10, 0.1)), (2, 0, 200, offer(30, 0.2))]
    case = case_of([100, 100], units, [(1, 2, 0.1, 40)])
    tables = {"profile": pd.DataFrame({"scale": [0.5, 1.0]})}

    def explained(ramp):
        return analysis.explain(
            case, units=pd.DataFrame({"gen": [2], "ramp_up_mw_per_h": ramp}), **tables
        )

    result = explained(30)
    (row,) = result.contributions.query("kind == 'ramp up'").itertuples()
    assert (row.hour, row.datum_hour, row.datum, row.valid_to) == (2, 2, 30, pytest.approx(50))
    change = explained(31).congestion["multiplier"] - result.congestion["multiplier"]
    assert change.tolist() == pytest.approx([row.coefficient])


def test_the_reference_bus_changes_nothing():
    case, tables = random_market(7)
    first = analysis.explain(case, **tables)
    case["bus"][[0, 2], 1] = 1, 3
    second = analysis.explain(case, reference_bus=2, **tables)
    assert len(first.congestion)
    for name in ("congestion", "contributions"):
        pd.testing.assert_frame_equal(first.tables[name], second.tables[name], atol=1e-7)


def test_parallel_circuits_count_as_one():
    units = [(1, 0, 200, offer(10)), (2, 0, 200, offer(30))]
    result = analysis.explain(case_of([0, 100], units, [(1, 2, 0.1, 30), (2, 1, 0.1, 30)]))
    line = result.congestion[["circuits", "multiplier", "flow_mw", "unique"]].to_numpy().tolist()
    assert line == [["1 + 2", pytest.approx(20), pytest.approx(60), True]]
    assert result.branches["shadow_price"].tolist() == pytest.approx([20, 20])
    assert "Branch 1, 2: parallel circuits" in result.summary["notes"][0]


def test_tied_offers_share_equally():
    units = [(1, 0, 50, offer(10)), (1, 0, 90, offer(10)), (2, 0, 200, offer(30))]
    result = analysis.explain(case_of([0, 100], units, [(1, 2, 0.1, 60)]))
    rows = result.contributions
    assert rows["coefficient"].tolist() == pytest.approx([-0.5, -0.5, 1])
    assert (rows["valid_from"] == rows["valid_to"]).tolist() == [True, True, False]


@pytest.mark.parametrize("slope", [0, 0.01])
def test_lines_in_series_have_a_range_of_multipliers(slope):
    units = [(1, 0, 200, offer(10, slope)), (3, 0, 200, offer(30, slope))]
    result = analysis.explain(case_of([0, 0, 100], units, [(1, 2, 0.1, 50), (2, 3, 0.1, 50)]))
    lines = result.congestion
    assert not lines["unique"].any()
    assert lines[["multiplier_min", "multiplier_max"]].to_numpy().ravel() == pytest.approx(
        [0, 20] * 2
    )
    assert lines["multiplier"].sum() == pytest.approx(20)
    assert result.buses["unique_p"].tolist() == [True, False, True]
    assert analysis.check(result)
