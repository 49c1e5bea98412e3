"""Solving a scheme: a day ahead with lazy limits, or in real time, period after period."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from cases.arrays import Bools
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.bill import reserve_usage_kw, total_cost
from opf.feeder.problem import FeederProblem
from opf.feeder.schedule import DeviceSchedule, joined
from opf.feeder.screening import limits_that_can_bind, widened
from opf.solving.pyomo import Solver

OVERLOAD_KW = 1e-6
BILL_TOLERANCE = 1e-7  # of the objective, or of 1 if that is more


@dataclass(frozen=True, eq=False)
class Solution:
    """If the status is `infeasible`, the schedule is one with the least total overload."""

    status: str
    tariff: Tariff
    schedule: DeviceSchedule | None = None
    objective: float = np.nan
    binaries: int = 0
    rounds: int = 1
    monitored: int = 0  # conductors whose limits were in the model
    reason: str = ""  # why it failed

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "feasible")


def solve_scheme(
    study: FeederStudy, tariff: Tariff, solver: Solver | None = None, lazy: bool = True
) -> Solution:
    """The cheapest schedule. It is reported as solved only if its bill is the objective."""
    solver = solver or Solver()
    if study.real_time:
        solution = _real_time(study, tariff, solver)
    else:
        limited = np.isfinite(study.feeder.network.limit_kw)
        solution = _horizon(study, tariff, solver, limited & (not lazy))
    if not solution.solved or solution.schedule is None:
        return solution
    billed = total_cost(solution.schedule, tariff)
    if solution.status == "feasible":  # a solver that stops early may leave slack in the usages
        return replace(solution, objective=billed)
    if not abs(billed - solution.objective) <= BILL_TOLERANCE * max(abs(billed), 1):
        reason = f"the objective is {solution.objective!r}, but the schedule's bill is {billed!r}"
        return Solution("failed", tariff, reason=reason)
    return solution


def _real_time(study: FeederStudy, tariff: Tariff, solver: Solver) -> Solution:
    previous_kw = tariff.previous_kw
    parts, schedules = [], []
    for period in range(len(tariff.base)):
        now, prices = study.during(period, previous_kw), tariff.during(period, previous_kw)
        part = _horizon(now, prices, solver, limits_that_can_bind(now))
        if part.schedule is None:
            return replace(part, tariff=tariff, reason=f"in period {period + 1}, {part.reason}")
        previous_kw = reserve_usage_kw(now, prices, part.schedule.draw_kw)[:, 0]
        parts.append(part)
        schedules.append(part.schedule)
    return Solution(
        max((part.status for part in parts), key=["optimal", "feasible", "infeasible"].index),
        tariff,
        joined(study, schedules),
        objective=sum(part.objective for part in parts),
        binaries=sum(part.binaries for part in parts),
        rounds=sum(part.rounds for part in parts),
        monitored=max(part.monitored for part in parts),
    )


def _horizon(study: FeederStudy, tariff: Tariff, solver: Solver, monitored: Bools) -> Solution:
    """Solve, sweep for overloads, monitor those conductors too, and repeat until there are none."""
    elastic, rounds = False, 0
    while True:
        rounds += 1
        with PauseGC():  # a large model is many objects and no garbage
            problem = FeederProblem(study, None if elastic else tariff, monitored)
            status, objective = _optimise(problem, solver)
        if status == "infeasible" and monitored.any() and not elastic:
            elastic = True
            continue
        if status in ("infeasible", "failed"):
            return Solution("failed", tariff, reason="the solver stopped without a schedule")
        schedule = problem.flexibility.schedule()
        overloaded = schedule.overload_kw.max(axis=1) > OVERLOAD_KW
        if (overloaded & ~monitored).any():
            monitored = widened(monitored, schedule, overloaded, rounds)
        elif overloaded.any() != elastic or (elastic and status != "optimal"):
            return Solution("failed", tariff, reason="the solver could not settle the line limits")
        elif elastic:
            return Solution("infeasible", tariff, schedule, rounds=rounds)
        else:
            size = len(problem.binaries), rounds, int(monitored.sum())
            return Solution(status, tariff, schedule, objective, *size)


def _optimise(problem: FeederProblem, solver: Solver) -> tuple[str, float]:
    session = solver.session()
    status = session.solve(problem.model)
    if status in ("infeasible", "failed"):
        return status, np.nan
    if problem.binaries:
        # A binary that is off by the solver's tolerance lets usage be padded by M times that.
        problem.fix_binaries()
        session.solve(problem.model)
    objective = float(pyo.value(problem.cost))
    if any((kw.value or 0) > 0 for _, kw in problem.flexibility.free):
        problem.prefer_staying(objective)
        session.solve(problem.model)
    return status, objective
