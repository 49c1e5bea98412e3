"""`--solver` with CBC and GLPK: what each ending proves, and a solver's own errors."""

import itertools
import math
import os
import shutil
import signal
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from analysis import check, commit, feeder
from cases.study.inputs import EXAMPLES
from opf.feeder.clock import Clock
from opf.feeder.solve import solve_scheme
from opf.solving.pyomo import OtherSession, Solver, SolverError
from tests.command import gridclear
from tests.dcuc.commitment import brute_force
from tests.opf.feeder import random_feeders

PROGRAMS = {"cbc": "cbc", "glpk": "glpsol"}


@pytest.fixture(params=PROGRAMS)
def name(request):
    if not shutil.which(PROGRAMS[request.param]):
        pytest.skip(f"{PROGRAMS[request.param]} is not installed")
    return request.param


def knapsack(seed, constant):
    """A model, and its optimum by enumeration."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(10, 100, (3, 14))
    worth, room = weights.mean(axis=0) + rng.uniform(0, 20, 14), weights.sum(axis=1) / 2
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(14), domain=pyo.Binary)
    model.cost = pyo.Objective(expr=constant - sum(worth[k] * x[k] for k in x))
    model.rows = pyo.Constraint(
        range(3), rule=lambda _, i: sum(weights[i, k] * x[k] for k in x) <= room[i]
    )
    choices = np.array(list(itertools.product((0, 1), repeat=14)))
    return model, constant - (choices[(choices @ weights.T <= room).all(axis=1)] @ worth).max()


def market_split(elastic):
    """Far too hard for branch and bound. The cost is 100 and the rows' misses, if they may miss."""
    weights = np.random.default_rng(0).integers(0, 100, (7, 60)).tolist()
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(60), domain=pyo.Binary)
    miss = model.miss = pyo.Var(range(7), (1, -1), bounds=(0, 1e4 * elastic))
    model.cost = pyo.Objective(expr=100 + sum(miss.values()))
    model.rows = pyo.ConstraintList()
    for i, row in enumerate(weights):
        model.rows.add(sum(row[k] * x[k] for k in x) + miss[i, 1] - miss[i, -1] == sum(row) // 2)
    return model


@pytest.mark.parametrize("constant", [0, 700])
def test_at_the_gap_the_bound_is_true_and_proves_the_gap(name, constant):
    short_of_optimal = 0
    for seed, gap in itertools.product(range(5), (0, 0.05, 0.3)):
        model, optimum = knapsack(seed, constant)
        session = Solver(name, None, gap).session()
        assert session.solve(model) == "optimal"
        cost = pyo.value(model.cost)
        assert cost - gap * abs(cost) <= session.bound <= optimum + 1e-9
        short_of_optimal += cost > optimum + 1e-6
    assert short_of_optimal


def test_at_the_time_limit_a_solution_is_feasible_with_the_bound_reached(name):
    model, session = market_split(elastic=True), Solver(name, 1).session()
    assert session.solve(model) == "feasible"
    assert all(min(x.value, 1 - x.value) < 1e-6 for x in model.x.values())
    assert 99.99 < session.bound <= 100 < pyo.value(model.cost)


def test_at_the_time_limit_no_solution_is_neither_feasible_nor_infeasible(name):
    assert Solver(name, 1).session().solve(market_split(elastic=False)) == "failed"


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.UnitInterval])
def test_what_is_infeasible_is_called_so(name, domain):
    model, _ = knapsack(0, 0)
    model.x.domain = domain
    model.too_many = pyo.Constraint(expr=sum(model.x.values()) >= 12)
    assert Solver(name, 60).session().solve(model) == "infeasible"


@pytest.mark.parametrize("seed", range(5))
def test_commit_reaches_the_optimum_of_brute_force(name, seed):
    study = brute_force.random_study(seed)
    for nonnegative, expected in zip((False, True), brute_force.optima(study)):
        result = commit(**study, solver=name, nonnegative=nonnegative, gap=0.01)
        assert result.status == ("infeasible" if math.isinf(expected) else "optimal")
        if result.solved:
            assert result.summary["bound"] - 1e-6 <= expected <= result.objective + 1e-6
            assert result.summary["gap"] <= 0.01 and check(result)


def test_commit_meets_its_gap_on_the_papers_study(name):
    result = commit("wind4-commit", shift_penalty=20, nonnegative=True, solver=name, time_limit=99)
    assert result.status == "optimal" and result.objective == pytest.approx(6190)


@pytest.mark.parametrize("seed", range(4))
def test_a_feeder_reaches_the_optimum_of_an_independent_model(name, seed):
    study = random_feeders.random_study(seed, padding=True)
    solution = solve_scheme(study, study.tariffs[0], Clock(Solver(name, 60)))
    expected = random_feeders.reference_optimum(study)
    assert solution.status == ("infeasible" if expected is None else "optimal")
    assert expected is None or solution.objective == pytest.approx(expected, abs=1e-5)


def test_a_feeder_keeps_a_limit_that_binds_at_many_digits(name):
    example = EXAMPLES / "ieee13-feeder"
    lines, tariff = pd.read_csv(example / "lines.csv"), pd.read_csv(example / "tariff.csv")
    lines["limit_kw"] = lines["limit_kw"].replace(1750, limit_kw := 950 + 1 / 7)
    study = {"study": example, "lines": lines, "tariff": tariff.head(1)}
    result = feeder(**study, solver=name)
    assert result.status == "optimal", result.summary["message"]
    assert result.flows["kw"].max() == pytest.approx(limit_kw, rel=1e-12)
    assert result.objective == pytest.approx(feeder(**study).objective, rel=1e-7)


@pytest.mark.parametrize("ending", ["infeasible", "error"])
def test_ctrl_c_in_the_solver_proves_nothing(monkeypatch, ending):
    def interrupted(session, model):
        signal.raise_signal(signal.SIGINT)
        if ending == "error":
            raise SolverError("killed")
        return ending

    monkeypatch.setattr(OtherSession, "solve", interrupted)
    result = commit("wind4-commit", nonnegative=True, method="kkt", solver="appsi_highs")
    assert result.status == "failed" and "interrupted" in result.summary["message"]


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    ("command", "ending"),
    [
        ("feeder ieee13-feeder", "exit 1"),
        ("commit wind4-commit --nonnegative --shift-penalty 20", "exit 0"),
    ],
)
def test_a_solvers_own_error_is_one_line(tmp_path, command, ending):
    broken = tmp_path / "glpsol"
    version = 'test "$1" = --version && echo "GLPSOL 5.0" && exit'
    broken.write_text(f"#!/bin/sh\n{version}\necho out of memory\n{ending}\n")
    broken.chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = gridclear(*command.split(), "--solver", "glpk", cwd=tmp_path, env=env)
    assert done.returncode == 2 and done.stdout == ""
    assert done.stderr.startswith("error: --solver glpk failed: ")
    assert "out of memory" in done.stderr
    assert done.stderr.count("\n") == 1
