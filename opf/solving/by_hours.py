"""Solve the hours apart, then join those that a coupling row really binds.

1. Each hour gets an even share of every budget and no other coupling row. The middle hour is
   solved from cold, and the rest follow from it in chains, in order of load. An hour that seems
   dear is started again from its neighbours.
2. Where `Pricing` suits, the budgets are met through their prices, and the hours stay apart.
3. Otherwise the hours that draw on a binding budget, or that a broken row touches, are joined.

The chains depend on the problem alone, so the answer does not depend on the number of cores.
"""

import itertools
import os
from dataclasses import dataclass, field, replace

import numpy as np

from cases.arrays import Ints
from cases.results.result import Progress
from opf.model import Point, Problem
from opf.model.terms import NONE
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import TOLERANCE, Residuals, residuals
from opf.solving.cores import on_cores, shared_zeros
from opf.solving.fallback import Fallbacks
from opf.solving.infeasibility import least_violation
from opf.solving.joining import Join, drawing_hours
from opf.solving.monitoring import Monitored
from opf.solving.neighbours import OtherOptimum, restart_dear_hours
from opf.solving.pricing import Pricing
from opf.solving.stack import Stack

_LARGE_VARIABLES = 1500  # from here, a chain's start costs little beside its hours
_ENDED, _INFEASIBLE = 1, 2
_SLOW_TO_FAIL_VARIABLES = 2500  # from here, one infeasible hour ends the solve
_BINDING_PRICE = 1e-8  # the barrier leaves less on a budget that is not used up
_WIDER = 2  # times the margins: new limits move the optimum further than a new hour does
_CHAIN_HOURS, _MOST_CHAINS = 6, 16


@dataclass
class HorizonSolve:
    point: Point | None = None
    attempts: list[Attempt] = field(default_factory=list)
    join: Join | None = None
    residuals: Residuals | None = None
    """Of the whole problem, at `point`."""
    fell_back: bool = False
    """Whether the hours apart gave no certified answer, and the stacked problem was tried."""
    other_optima: list[OtherOptimum] = field(default_factory=list)

    @property
    def joined(self) -> Ints:
        return self.join.hours if self.join else NONE

    @property
    def infeasible(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if attempt.violation is not None]


def solve_stacked(problem: Problem, job: Job, progress: Progress) -> HorizonSolve:
    """The reference: one Ipopt problem with every hour and row."""
    progress("Solving all hours together", 0, 0)
    attempt = Fallbacks(Monitored(problem), job, least_violation).solve_plainly()
    found = residuals(problem, attempt.point) if attempt.point else None
    return HorizonSolve(
        attempt.point, [attempt], Join(attempt.hours, problem.coupling.active), found
    )


def solve_by_hours(
    problem: Problem,
    job: Job,
    progress: Progress,
    neighbour: HorizonSolve | None = None,
    relaxed: Point | None = None,
) -> HorizonSolve:
    """`neighbour` solved a problem that differs from this one only in its numbers. `relaxed` is
    the optimum without some of the rows, and stays so in the hours in which it keeps them."""
    solution = HorizonSolve()
    if neighbour is not None and job.follow:
        solution = _from_neighbour(problem, job, progress, neighbour)
    if solution.point is None:
        solution = _from_apart(problem, job, progress, relaxed)
    if solution.point is not None:
        solution.residuals = residuals(problem, solution.point)
        if solution.residuals.hold:
            return solution
    elif solution.infeasible or problem.hours == 1 or job.stop.is_set():
        return solution
    last = solve_stacked(problem, job, progress)
    return replace(last, attempts=solution.attempts + last.attempts, fell_back=True)


def _from_neighbour(
    problem: Problem, job: Job, progress: Progress, other: HorizonSolve
) -> HorizonSolve:
    """Where the neighbour had its hours joined, go straight to the joined problem."""
    if other.point is None or other.join is None or other.join.monitored is None:
        return HorizonSolve()
    start, every = other.point, np.arange(problem.hours)
    shapes = problem.x_lower.shape, problem.bound.shape, problem.coupling.bound.shape
    if (start.x.shape, start.y.shape, start.y_coupling.shape) != shapes:
        return HorizonSolve()
    point, monitored = start.during(every), other.join.monitored
    join = Join(every, other.join.enforced, monitored if len(other.joined) == len(every) else None)
    solved = join.solve(problem, point, job, progress)
    return HorizonSolve(point, join.attempts, join) if solved else HorizonSolve()


def _apart(
    problem: Problem, job: Job, progress: Progress, relaxed: Point | None
) -> tuple[list[Attempt], Pricing | None]:
    """Each hour has an even share of every budget or, with a `Pricing`, pays the first's prices."""
    separate = problem.coupled_by(problem.coupling.is_budget)
    share = 1 / problem.hours if problem.coupling.is_budget.any() else 1.0
    state, own_process = shared_zeros(problem.hours), os.getpid()
    near, is_kept = None, np.zeros(problem.hours, dtype=bool)
    if relaxed:
        excess = Stack(separate).row_excess(relaxed.x)
        near = excess.max(axis=0) > -_WIDER * problem.margin
        is_kept = excess.max(axis=1) < TOLERANCE.feasibility

    def solve(solver: Fallbacks, hour: int, start: Point | None) -> Attempt:
        hours = np.array([hour])
        if relaxed and (start is None or is_kept[hour]):
            start = relaxed.during(hours)
        attempt = solver.solve(hours, start, share)
        if attempt.point is None and share < 1:
            attempt = solver.solve(hours, start)  # the hour may need more than its share
        state[hour] = _INFEASIBLE if attempt.violation else _ENDED
        if os.getpid() == own_process:
            progress("Solving hours", int(np.count_nonzero(state)), problem.hours)
        return attempt

    progress("Solving hours", 0, problem.hours)
    first, chains = _chains(problem)
    monitored = Monitored(separate, near)
    origin = solve(Fallbacks(monitored, job, least_violation), first, None)
    if pricing := Pricing.if_suited(problem, origin):
        monitored, share = Monitored(pricing.problem, monitored.rows), 1.0

    def follow(chain: Ints) -> list[Attempt]:
        solver, start = Fallbacks(monitored.twin(), job, least_violation), origin.point
        attempts = []
        for hour in chain:
            is_lost = _INFEASIBLE in state and problem.variables > _SLOW_TO_FAIL_VARIABLES
            if is_lost or job.stop.is_set():
                break
            attempts.append(solve(solver, int(hour), start))
            start = attempts[-1].point or start
        return attempts

    followed = on_cores(follow, chains, job.cores_for(problem), job.stop)
    attempts = sorted([origin, *itertools.chain(*followed)], key=lambda each: each.hours[0])
    return attempts, pricing


def _by_load(problem: Problem) -> Ints:
    """The hours, from the highest net load to the lowest."""
    room = np.where(np.isfinite(problem.x_upper), problem.x_upper, 0).sum(axis=1)
    return np.argsort(problem.bound[:, problem.is_equality].sum(axis=1) + room, kind="stable")


def _chains(problem: Problem) -> tuple[int, list[Ints]]:
    """The middle hour by net load, and runs of hours that each lead away from it.

    The outer runs take longest, so they come first.
    """
    order = _by_load(problem)
    middle, rank = len(order) // 2, np.argsort(order)
    pieces = 1
    if problem.variables >= _LARGE_VARIABLES:
        pieces = int(np.clip(middle // _CHAIN_HOURS, 1, _MOST_CHAINS // 2))
    sides = (order[:middle][::-1], order[middle + 1 :])
    chains = [chain for side in sides for chain in np.array_split(side, pieces) if len(chain)]
    return int(order[middle]), sorted(chains, key=lambda chain: -abs(rank[chain].mean() - middle))


def _from_apart(
    problem: Problem, job: Job, progress: Progress, relaxed: Point | None
) -> HorizonSolve:
    attempts, pricing = _apart(problem, job, progress, relaxed)
    if sum(attempt.solved for attempt in attempts) < problem.hours:
        return HorizonSolve(attempts=attempts)
    separate = pricing.problem if pricing else problem.coupled_by(problem.coupling.is_budget)
    others = restart_dear_hours(separate, attempts, _by_load(problem), job, progress)
    point, prices = problem.blank_point(np.zeros(problem.x_lower.shape)), []
    for attempt in attempts:
        assert attempt.point is not None
        point.put(attempt.hours, attempt.point)
        prices.append(attempt.point.y_coupling)
        attempt.point = None  # the whole point holds it now
    hours = NONE
    if pricing:
        progress("Balancing the budgets", 0, 0)
        if pricing.balance(point, job, attempts):
            return HorizonSolve(point, attempts, other_optima=others)
        hours = np.arange(problem.hours)
    elif problem.hours == 1 or np.max(prices, initial=0) > _BINDING_PRICE:
        point.y_coupling[:] = np.mean(prices, axis=0)
        hours = drawing_hours(problem, point) if problem.hours > 1 else NONE
    join = Join(hours, problem.coupling.is_budget)
    solved = join.solve(problem, point, job, progress)
    return HorizonSolve(
        point if solved else None, attempts + join.attempts, join, other_optima=others
    )
