"""Solving a scheme: a day ahead with lazy limits, or in real time, period after period."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from cases.arrays import Bools
from cases.study.feeder.study import FeederStudy, Tariff
from opf.feeder.bill import reserve_usage_kw, total_cost
from opf.feeder.clock import OUT_OF_TIME, Clock
from opf.feeder.problem import Elastic, FeederProblem
from opf.feeder.schedule import DeviceSchedule, joined
from opf.feeder.screening import limits_that_can_bind, widened
from opf.feeder.voltage_limits import LinearLimits

OVERLOAD_KW = 1e-6
BILL_TOLERANCE = 1e-7  # of the objective, or of 1 if that is more


@dataclass(frozen=True, eq=False)
class Solution:
    """If the status is `infeasible`, the schedule is one with the least total excess."""

    status: str
    tariff: Tariff
    schedule: DeviceSchedule | None = None
    objective: float = np.nan
    binaries: int = 0
    rounds: int = 1
    monitored: int = 0  # conductors whose limits were in the model
    conductors: Bools | None = None  # which those were, a day ahead
    reason: str = ""  # why it failed, or why it is not proved best

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "feasible")


def solve_scheme(
    study: FeederStudy,
    tariff: Tariff,
    clock: Clock | None = None,
    monitored: Bools | None = None,
    voltages: LinearLimits | None = None,
    share: float = 1.0,
) -> Solution:
    """The cheapest schedule. It is reported as solved only if its bill is the objective.

    The limits of the conductors `monitored` are in the model from the start. A search among
    binaries stops after `share` of the time left.
    """
    clock = clock or Clock()
    if study.real_time:
        return _billed(_real_time(study, tariff, clock, voltages, share))
    limited = np.isfinite(study.feeder.network.limit_kw)
    monitored = np.zeros_like(limited) if monitored is None else monitored
    share /= 2 if (limited & ~monitored).any() else 1  # another round may be needed
    return _billed(_horizon(study, tariff, clock, monitored, voltages, share))


def _billed(solution: Solution) -> Solution:
    if not solution.solved or solution.schedule is None:
        return solution
    bill = total_cost(solution.schedule, solution.tariff)
    if solution.status == "feasible":  # a solver that stops early may leave slack in the usages
        return replace(solution, objective=bill)
    if not abs(bill - solution.objective) <= BILL_TOLERANCE * max(abs(bill), 1):
        reason = f"the objective is {solution.objective!r}, but the schedule's bill is {bill!r}"
        return Solution("failed", solution.tariff, reason=reason)
    return solution


def _real_time(
    study: FeederStudy, tariff: Tariff, clock: Clock, voltages: LinearLimits | None, share: float
) -> Solution:
    """Each period's reserve usage, and the peak so far, carry into the next one's charges."""
    previous_kw, peak_kw = tariff.previous_kw, 0.0
    parts, schedules = [], []
    for period in range(len(tariff.base)):
        now, prices = study.during(period, previous_kw), tariff.during(period, previous_kw, peak_kw)
        rows = voltages.during(period, study.metering.period_intervals) if voltages else None
        own_share = share / (len(tariff.base) - period)
        part = _horizon(now, prices, clock, limits_that_can_bind(now), rows, own_share)
        if part.schedule is None:
            return replace(part, tariff=tariff, reason=f"in period {period + 1}, {part.reason}")
        previous_kw = reserve_usage_kw(now, prices, part.schedule.draw_kw)[:, 0]
        peak_kw = max(peak_kw, float(part.schedule.draw_kw.sum(axis=0).max()))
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


def _horizon(
    study: FeederStudy,
    tariff: Tariff,
    clock: Clock,
    monitored: Bools,
    voltages: LinearLimits | None,
    share: float,
) -> Solution:
    """Solve, sweep for overloads, monitor those conductors too, and repeat until there are none."""
    elastic: Elastic | None = None
    rounds = 0
    while not clock.is_out:
        rounds += 1
        with PauseGC():  # a large model is many objects and no garbage
            problem = FeederProblem(study, tariff, monitored, elastic, voltages)
            status, objective = _optimise(problem, clock, share, prefer_staying=not voltages)
        if status == "infeasible" and monitored.any() and not elastic:
            elastic = "lines"
            continue
        if status == "infeasible" and elastic != "caps":
            elastic, monitored = "caps", np.zeros_like(monitored)
            continue
        if status in ("infeasible", "failed") or (elastic and status != "optimal"):
            break
        schedule = problem.schedule()
        overloaded = schedule.overload_kw.max(axis=1) > OVERLOAD_KW
        broken = schedule.over_cap_kw.max() > OVERLOAD_KW if elastic == "caps" else overloaded.any()
        if elastic != "caps" and (overloaded & ~monitored).any():
            monitored = widened(monitored, schedule, overloaded, rounds)
        elif broken != bool(elastic):
            return Solution("failed", tariff, reason="the solver could not settle the limits")
        elif elastic:
            return Solution("infeasible", tariff, schedule, rounds=rounds)
        else:
            size = len(problem.binaries), rounds, int(monitored.sum())
            return Solution(status, tariff, schedule, objective, *size, monitored)
    timed = clock.deadline < np.inf
    return Solution(
        "failed", tariff, reason=OUT_OF_TIME if timed else "the solver found no schedule"
    )


def _optimise(
    problem: FeederProblem, clock: Clock, share: float, prefer_staying: bool
) -> tuple[str, float]:
    session = clock.session(share if problem.binaries else 1.0)
    status = session.solve(problem.model)
    if status in ("infeasible", "failed"):
        return status, np.nan
    if problem.binaries:
        # A binary that is off by the solver's tolerance lets usage be padded by M times that.
        problem.fix_binaries()
        session.solve(problem.model)
    objective = float(pyo.value(problem.cost))
    if prefer_staying and any((kw.value or 0) > 0 for _, kw in problem.changes.free):
        problem.prefer_staying(objective)
        session.solve(problem.model)
    return status, objective
