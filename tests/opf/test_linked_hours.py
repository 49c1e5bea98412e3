"""Linked hours solved by hours, and on several cores, give the plain answer."""

import os
import select
import signal
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
import qdldl
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case9
from pypower.idx_brch import RATE_A
from scipy.sparse import coo_array, csc_matrix

from analysis import check, clear
from benchmarks.day import day_tables, pglib
from cases import load_study
from opf.ac.clearing import Chain, clear_ac
from opf.ac.model import AcMarket
from opf.solving import attempts, cores, ipopt, linked_kkt, partial_inverse
from opf.solving.monitoring import Monitored
from opf.solving.stack import Stack
from tests import networks
from tests.networks import branch, bus, gen, polynomial, random_study
from tests.opf.test_methods import assert_same_market

STORES = pd.DataFrame({"bus": [5, 9], "power_mw": 10, "energy_mwh": 20, "initial_mwh": [5, None]})
RAMPS = pd.DataFrame({"gen": [1, 2, 3], "ramp_up_mw_per_h": 9.0, "ramp_down_mw_per_h": 12.0})
BIDS = pd.DataFrame({"bus": [5, 7], "price": 60, "slope": 0.1, "lpf": 0.1})


@pytest.fixture
def by_hours(monkeypatch):
    for name in ("_LARGE", "_VERY_LARGE"):
        monkeypatch.setattr(linked_kkt, name, 0)


@pytest.mark.parametrize("nodes", [1, 7, 999])
@pytest.mark.parametrize("shift", [50.0, 0.0])
def test_the_schur_complement_solves_the_dense_system(nodes, shift, monkeypatch):
    """With ramps, budgets, and stores with and without a cycle; with no `shift`, at a saddle."""
    monkeypatch.setattr(partial_inverse, "_BLOCK_NODES", nodes)
    monkeypatch.setattr(linked_kkt, "_MOST_DENSE", 10 * nodes)
    profile, rng = pd.DataFrame({"scale": [0.8, 1, 0.9, 0.7]}), np.random.default_rng(0)
    study = load_study("case14", profile=profile, storage=STORES, units=RAMPS, shifting_bids=BIDS)
    stack = Stack(AcMarket(study).problem)
    x, kkt = stack.problem.starts["smooth"].ravel(), linked_kkt.LinkedKkt(stack)
    at, n, m = stack.evaluate(x), len(x), len(stack.is_equality)
    y = rng.normal(size=m) / 10
    hessian, linear = at.hessian(y, 1.0), kkt.linearise(stack, x, y)
    diagonal = np.r_[shift + rng.uniform(0.1, 1, n), -rng.uniform(0.01, 0.5, m)]
    kkt.factor(diagonal)

    h = coo_array((hessian, stack.hessian_places), (n, n)).toarray()
    j = coo_array((at.jacobian, stack.jacobian_places), (m, n)).toarray()
    dense = np.block([[h + np.triu(h, 1).T, j.T], [j, np.zeros((m, m))]])
    dense += np.diag(diagonal + kkt.floor)
    rhs = rng.normal(size=n + m)
    np.testing.assert_allclose(kkt.solve(rhs), np.linalg.solve(dense, rhs), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(linear.reduced, at.gradient + y @ j, atol=1e-9)
    np.testing.assert_allclose(linear.excess, at.excess, atol=1e-12)
    assert kkt.is_minimum() == ((np.linalg.eigvalsh(dense) > 0).sum() == n)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), nodes=st.integers(1, 40))
def test_a_partial_inverse_is_part_of_the_dense_one(seed, nodes):
    """The thinnest of these matrices fall into pieces, and have a forest for elimination tree."""
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.normal(size=(60, 60)) * (rng.random((60, 60)) < rng.uniform(0.005, 0.1)), 1)
    upper += np.diag(rng.choice([-20.0, 20.0], 60))
    lower, pivots, order = qdldl.Solver(csc_matrix(upper), upper=True).factors()
    wanted = rng.permutation(60)[: rng.integers(1, 30)]
    chosen = rng.random(len(wanted)) < 0.7
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partial_inverse, "_BLOCK_NODES", nodes)
        found = partial_inverse.PartialInverse(lower, order, wanted).of(lower.data, pivots, chosen)
    dense = np.linalg.inv(upper + np.triu(upper, 1).T)
    np.testing.assert_allclose(found, dense[np.ix_(wanted[chosen], wanted[chosen])], atol=1e-14)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_by_hours_agrees_with_the_stacked_problem(seed):
    study = random_study(seed)
    plain = clear(**study, method="stacked")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linked_kkt, "_LARGE", 0), patch.setattr(linked_kkt, "_VERY_LARGE", 0)
        fast = clear(**study)
    assert_same_market(fast, plain)
    assert check(fast) and not fast.summary["solver"]["fell_back_to_stacked"]


@pytest.mark.parametrize(
    ("bid", "is_apart"),
    [
        ({"price": 100, "slope": 0.2}, True),
        ({"price": 30, "slope": 0.2}, True),  # some energy goes unserved, at a price of zero
        ({"price": 100, "slope": 1.0, "max_mw": 9}, True),
        ({"price": 100, "slope": 0.0}, False),
    ],
)
def test_budgets_met_by_their_prices_give_ipopts_optimum(bid, is_apart, monkeypatch):
    case = pglib("118_ieee")
    tables = day_tables(case, True)
    tables = {
        "profile": tables["profile"][3:10],
        "shifting_bids": tables["shifting_bids"].assign(**bid),
    }
    plain = clear(case, **tables, method="stacked")
    monkeypatch.setattr(linked_kkt, "_LARGE", 0)
    fast = clear(case, **tables)
    assert_same_market(fast, plain)
    np.testing.assert_allclose(fast.bids["mu_energy"], plain.bids["mu_energy"], atol=1e-3)
    assert check(fast) and is_apart != bool(fast.summary["solver"]["hours_joined"])


def linked_study(ramp_mw=30):
    case = pglib("118_ieee")
    tables = day_tables(case, True)
    ramps = pd.DataFrame(
        {"gen": range(1, 55), "ramp_up_mw_per_h": ramp_mw, "ramp_down_mw_per_h": ramp_mw}
    )
    return load_study(case, **tables | {"profile": tables["profile"][3:10]}, units=ramps)


def test_tight_ramps_are_followed_to_ipopts_optimum(monkeypatch):
    plain = clear(linked_study(), method="stacked")
    monkeypatch.setattr(linked_kkt, "_LARGE", 0)
    monkeypatch.setattr(linked_kkt, "_MANY_LINKED", 0)
    fast = clear(linked_study())
    assert_same_market(fast, plain)
    assert fast.generators["mu_ramp_up"].max() > 1 and not fast.summary["solver"]["retries"]


def test_a_join_that_stops_at_a_limit_left_out_ends_at_ipopts_optimum(monkeypatch):
    """Alone, each hour empties the store, which unloads the line that charging it then fills."""
    case, strays, verdicts = case9(), Monitored.strays, []
    case["branch"][2, RATE_A] = 50
    study = {
        "profile": pd.DataFrame({"scale": [0.4, 0.45, 0.5, 0.55, 0.9, 0.95, 1, 1.05]}),
        "storage": pd.DataFrame({"bus": [5], "power_mw": 60, "energy_mwh": 240, "initial_mwh": 0}),
    }
    plain = clear(case, **study, method="stacked")
    monkeypatch.setattr(Monitored, "strays", lambda *a: verdicts.append(strays(*a)) or verdicts[-1])
    fast = clear(case, **study)
    assert_same_market(fast, plain)
    assert any(verdicts) and fast.branches["shadow_price"].max() > 1
    assert check(fast) and not fast.summary["solver"]["retries"]


@pytest.mark.parametrize("forks", [True, False])
@pytest.mark.parametrize("ramp_mw", [30, 3000])
def test_the_answer_does_not_depend_on_the_cores(forks, ramp_mw, by_hours, monkeypatch):
    monkeypatch.setattr(attempts, "_PARALLEL_VARIABLES", 0)
    monkeypatch.setattr(cores, "_may_fork", lambda: forks and hasattr(os, "fork"))
    one, three = (clear_ac(linked_study(ramp_mw), chain=Chain(count)) for count in (1, 3))
    pd.testing.assert_frame_equal(one.buses, three.buses, check_exact=True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_the_tasks_of_a_fork_that_dies_are_done_again(monkeypatch):
    monkeypatch.setattr(cores, "_may_fork", lambda: True)
    own, died = os.getpid(), cores.shared_zeros(1)

    def square(k):
        if os.getpid() != own:
            died[0] = 1
            os._exit(1)
        while not died[0]:
            os.sched_yield()
        return k * k

    assert cores.on_cores(square, range(5), 2, threading.Event()) == [0, 1, 4, 9, 16]


needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@needs_fork
def test_a_busy_fork_ends_with_a_parent_that_is_killed(monkeypatch):
    monkeypatch.setattr(cores, "_may_fork", lambda: True)
    heard, said = os.pipe()

    def work(_):
        os.write(said, b".")
        time.sleep(30)

    if not (parent := os.fork()):
        try:
            cores.on_cores(work, range(2), 2)
        finally:
            os._exit(0)
    os.close(said)
    with os.fdopen(heard, "rb", buffering=0) as pipe:
        assert pipe.read(1) + pipe.read(1) == b".."
        os.kill(parent, signal.SIGKILL), os.waitpid(parent, 0)
        assert select.select([pipe], [], [], 20)[0] and not pipe.read(1)  # no writer is left


@needs_fork
def test_the_forks_of_a_team_end_once_it_is_dropped(monkeypatch):
    monkeypatch.setattr(cores, "_may_fork", lambda: True)
    with cores.using_cores(2):
        _, fork = cores.Team([os, os]).call("getpid", [(), ()])
        with pytest.raises(ProcessLookupError):
            os.kill(fork, 0)


@needs_fork
@pytest.mark.parametrize("method", ["follow", "ipopt"])
def test_a_join_outlives_a_fork_that_dies_at_once(method, by_hours, monkeypatch):
    study = {"profile": pd.DataFrame({"scale": [0.8, 1]}), "storage": STORES}
    plain, own, died = clear("case9", **study), os.getpid(), cores.shared_zeros(1)
    linearise = linked_kkt._Hour.linearise

    def fatal(hour):
        if os.getpid() != own and not died[0]:
            died[0] = 1
            os._exit(1)
        return linearise(hour)

    monkeypatch.setattr(cores, "_may_fork", lambda: True)
    monkeypatch.setattr(attempts, "_PARALLEL_VARIABLES", 0)
    monkeypatch.setattr(linked_kkt._Hour, "linearise", fatal)
    assert_same_market(clear_ac(load_study("case9", **study, method=method), chain=Chain(2)), plain)
    assert died[0]


def test_a_neighbour_with_other_weights_leads_to_the_own_optimum(by_hours):
    chain, profile = Chain(), pd.DataFrame({"scale": [0.5, 1]})
    for share in (0.95, 0.9):
        study = load_study("case9", profile=profile, storage=STORES.assign(charge_efficiency=share))
        fast = clear_ac(study, chain=chain)
    assert_same_market(fast, clear(study, method="stacked"))
    assert not fast.summary["solver"]["fell_back_to_stacked"]


def ramp(up_mw, **more):
    return {
        "units": pd.DataFrame(
            {"gen": [1], "ramp_up_mw_per_h": up_mw, "ramp_down_mw_per_h": 30, **more}
        )
    }


IDLE_BID = pd.DataFrame({"bus": [2], "price": 20, "slope": 1.0, "energy_mwh": 20})
KEEN_BID = IDLE_BID.assign(price=100, slope=0.5, max_mw=10)
WATER = pd.DataFrame({"name": ["water"], "element": "gen", "id": 1, "max": 400, "per": "horizon"})


@pytest.mark.parametrize(
    ("load_mw", "links", "cost", "loose_hours"),
    [
        ([30, 40, 40], ramp(10), 0, [1, 2]),
        ([60, 30, 60, 30, 30, 60, 50, 40], ramp(20), 0, [1, 2]),
        ([50, 40, 40, 60, 40, 70, 70, 50], ramp(10) | {"constraints": WATER}, 0, [5]),
        ([70, 60], {"shifting_bids": IDLE_BID}, 0.05, [2]),
        ([40, 50, 60], ramp(20, initial_mw=40) | {"shifting_bids": KEEN_BID}, 0.05, [2, 3]),
    ],
)
def test_a_limit_that_is_just_met_leaves_the_price_open(
    load_mw, links, cost, loose_hours, by_hours
):
    """A unit at about 10 gives up to 60 MW, and one at 30 the rest. In the `loose_hours`, one more
    MW costs more than one less saves."""
    costs = [polynomial(cost, 10, 0), polynomial(0, 30, 0)]
    mpc = networks.case([bus(1, 3), bus(2, 1, 50)], [gen(1, 60), gen(1, 40)], [branch(1, 2)], costs)
    buses = clear(mpc, profile=pd.DataFrame({"mw": load_mw}), **links).buses
    assert sorted(set(buses.query("not unique_p")["hour"])) == loose_hours


@needs_fork
def test_a_fork_does_not_inherit_ipopts_lock_from_another_thread(monkeypatch):
    monkeypatch.setattr(cores, "_may_fork", lambda: True)
    lock, own, was_held = ipopt._ONE_AT_A_TIME, os.getpid(), cores.shared_zeros(2)

    def look(_):
        if os.getpid() != own:
            was_held[:] = lock.locked(), 1
        while not was_held[1]:
            os.sched_yield()

    lock.acquire()
    threading.Timer(0.1, lock.release).start()
    cores.on_cores(look, range(2), 2)
    assert was_held.tolist() == [0, 1]
