"""Solve the hours apart, then join those that a coupling row really binds.

1. A few hours are solved `Apart`. If a guess from them shows most hours to be linked, all are
   joined at once. Otherwise, or if that fails, the rest are solved apart too, and an hour that
   seems dear is started again from its neighbours.
2. Where `Pricing` suits, the budgets are met through their prices, and the hours stay apart.
3. Otherwise the hours that draw on a binding budget, or that a broken row touches, are joined.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from cases.arrays import Ints
from cases.results.result import Progress
from opf.model import Point, Problem
from opf.model.terms import NONE
from opf.solving.apart import Apart
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import Residuals, residuals, touched
from opf.solving.dear_hours import ROUGH, DearHours, neighbouring
from opf.solving.fallback import Fallbacks
from opf.solving.infeasibility import least_violation
from opf.solving.joining import Join, drawing_hours
from opf.solving.monitoring import Monitored
from opf.solving.neighbours import OtherOptimum, restart_dear_hours
from opf.solving.pricing import Pricing

_BINDING_PRICE = 1e-8  # the barrier leaves less on a budget that is not used up
_FEW_HOURS = 6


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
        solution.residuals = residuals(
            problem, solution.point, job.cores_for(problem, one_pass=True)
        )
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


def _from_apart(
    problem: Problem, job: Job, progress: Progress, relaxed: Point | None
) -> HorizonSolve:
    apart = Apart(problem, job, progress, relaxed)
    if pricing := Pricing.if_suited(problem, apart.first):
        apart.go_on_with(pricing.problem, pricing.at_first(job))
    trial = None
    links = ~problem.coupling.is_budget if pricing else problem.coupling.active
    if links.any() and job.follow and not relaxed and apart.solve_anchors():
        point = apart.guess()
        if pricing:
            point.y_coupling[problem.coupling.is_budget] = pricing.prices
        if _is_mostly_linked(problem, point, by_budgets=pricing is None):
            trial = Join(np.arange(problem.hours), problem.coupling.is_budget, is_trial=True)
            if trial.solve(problem, point, job, progress) and not _has_dear_hour(apart, point):
                apart.confirm()
                attempts = [replace(each, point=None) for each in apart.hand_over()]
                return HorizonSolve(point, attempts + trial.attempts, trial)
    given_up, trial = trial.attempts if trial else [], None
    apart.solve_rest()
    solution = _linked(apart, pricing, job, progress)
    solution.attempts += given_up
    return solution


def _linked(apart: Apart, pricing: Pricing | None, job: Job, progress: Progress) -> HorizonSolve:
    """Meet the coupling rows, from the optima of all hours apart."""
    problem, attempts = apart.whole, apart.hand_over()
    if sum(attempt.solved for attempt in attempts) < problem.hours:
        return HorizonSolve(attempts=attempts)
    point, prices = problem.blank_point(np.zeros(problem.x_lower.shape)), []
    for attempt in attempts:
        assert attempt.point is not None
        point.put(attempt.hours, attempt.point)
        prices.append(attempt.point.y_coupling)
        attempt.point = None  # the whole point holds it now
    others = restart_dear_hours(apart.problem, point, attempts, apart.by_load, job, progress)
    hours = NONE
    if pricing:
        progress("Balancing the budgets", 0, 0)
        if pricing.balance(point, job, attempts, apart.alike):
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


def _is_mostly_linked(problem: Problem, guess: Point, by_budgets: bool) -> bool:
    coupling = problem.coupling
    is_broken = touched(coupling.violation(guess.x)) & ~coupling.is_budget
    hours = np.unique(coupling.hour[is_broken[coupling.row]])
    if by_budgets and guess.y_coupling.max() > _BINDING_PRICE:
        hours = np.union1d(hours, drawing_hours(problem, guess))
    return len(hours) > max(problem.hours / 2, _FEW_HOURS)


def _has_dear_hour(apart: Apart, point: Point) -> bool:
    return bool(DearHours(apart.whole, point).excess(*neighbouring(apart.by_load)).max() > ROUGH)
