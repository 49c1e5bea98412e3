"""`--bound`, against PGLib-OPF's published gaps and against dispatches that are known to exist."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from analysis import check, clear, compare
from benchmarks.bounds import baselines
from benchmarks.day import pglib
from cases.results.result import no_progress
from cases.study import load_study
from opf.ac.relaxation import dual_bound
from opf.ac.relaxation.bounding import lower_bound
from tests.analysis.altered_studies import everything, triangle
from tests.networks import nine_buses, piecewise, polynomial, random_study, two_buses
from tests.opf.storage_studies import random_storage, with_reserve_market


@pytest.mark.parametrize("name", ["5_pjm", "14_ieee__sad", "30_ieee__api", "89_pegase"])
def test_the_soc_gap_is_pglibs(name):
    result = clear(pglib(name), bound="soc")
    assert 100 * result.summary["gap"] == approx(baselines()[name][2], abs=0.02)
    assert not result.summary["relaxation"]["is_global"] and check(result)


def test_the_sdp_proves_an_optimum_global_where_the_soc_leaves_19_percent(tmp_path):
    result = clear(pglib("30_ieee"), bound="sdp", out=tmp_path / "out")
    assert result.summary["bound"] == approx(8208.5, rel=3e-5)
    assert "proved global" in result.summary["notes"][0]
    assert "global optimum" in (tmp_path / "out" / "report.html").read_text()
    raised = result.summary | {"bound": result.objective + 1}
    assert not check(replace(result, summary=raised))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_linked_hours_are_bounded_closely_from_below(seed):
    rng, tables = np.random.default_rng(seed), random_study(seed)
    case = tables.pop("study")
    tables = with_reserve_market(rng, case, tables) if seed % 2 else tables
    result = clear(case, **tables, storage=random_storage(rng, [4, 5, 9]), bound="sdp")
    if result.solved:  # a bound above the objective would have left no gap
        assert 0 <= result.summary["gap"] < 5e-3


@pytest.mark.parametrize("flow_limit", ["S", "P", "I"])
@pytest.mark.parametrize("overload_price", [None, 8])
def test_every_element_and_kind_of_limit(flow_limit, overload_price):
    given = everything(circle=True, reactive_cost=0.1, switch_shunts=True)
    given["study"]["flow_limit"] = flow_limit
    result = clear(**given | {"overload_price": overload_price}, bound="sdp")
    assert 0 <= result.summary["gap"] < (0.03 if flow_limit == "I" and overload_price else 2e-3)


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (piecewise((0, 0), (60, 600), (200, 6200)), 600 + 40 * 30),
        (polynomial(0.001, 0, 0, 0), 1000),
        (polynomial(-0.01, 10, 0), 800),  # by its chord; the optimum is 900
    ],
)
def test_costs_that_are_no_convex_quadratics(cost, least):
    case = two_buses(costs=[cost, polynomial(30, 0)])
    case["gen"][:, 3:5] = np.inf, -np.inf
    result = clear(case, bound="soc")
    assert least - 0.01 <= result.summary["bound"] <= result.objective


@pytest.mark.parametrize("kind", ["soc", "sdp"])
def test_a_solver_that_is_stopped_early_still_gives_a_true_bound(kind, monkeypatch):
    study, found = load_study(nine_buses()), []
    for iterations in (1, 3, 6, 50):
        monkeypatch.setitem(dual_bound._OPTIONS, "max_iter", iterations)
        found.append(lower_bound(study, kind, np.zeros(0), study.generators.p_min_mw, no_progress))
    assert max(each.objective for each in found) == approx(5296.6862, abs=0.05)  # PYPOWER's optimum
    assert all(-np.inf < each.objective <= 5296.6863 for each in found)
    assert len(found[0].inexact_hours) and not len(found[-1].inexact_hours)


def test_with_commit_it_bounds_the_schedule_alone():
    given = triangle(
        units=pd.DataFrame({"gen": [2], "initial_h": -1, "must_run": 1}), load_scale=0.7
    )
    given["study"]["gencost"][1, 1] = 70
    result = compare(**given, commit=True, bound="sdp")
    assert result.summary["ac"]["parts"]["switching_cost"] == 70
    assert result.summary["ac"]["relaxation"]["is_global"] and check(result)
    assert "On this schedule" in " ".join(result.summary["notes"])


def test_dc_notes_that_it_has_no_use_for_a_bound():
    assert "bound" in clear("case9", model="dc", bound="soc").summary["notes"][0]
