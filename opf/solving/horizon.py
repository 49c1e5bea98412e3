"""Solve the hours apart, then join those that a link really ties.

1. Each hour gets an even share of every budget and no other link. The middle hour is solved from
   cold, and the rest follow from it in chains, in order of load.
2. The hours that a broken link touches, or that draw on a binding budget, are solved together,
   starting from their own optima. That repeats until no link is broken.

The chains depend on the problem alone, so the answer does not depend on the number of threads.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from cases.arrays import Bools, Ints
from cases.result import Progress
from opf.nlp.problem import Point, Problem
from opf.solving.certificate import Residuals, residuals, row_excess, touched
from opf.solving.ladder import Attempt, Job, Ladder

# Below this many variables an hour, the interpreter's lock leaves threads nothing to gain.
_THREADED_VARIABLES = 1500
_CHAIN_HOURS, _MOST_CHAINS = 6, 16


@dataclass
class Solution:
    point: Point | None = None
    attempts: list[Attempt] = field(default_factory=list)
    joined: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    residuals: Residuals | None = None
    """Of the whole problem, at `point`."""
    fell_back: bool = False
    """Whether the hours apart gave no certified answer, and the stacked problem was tried."""

    @property
    def infeasible(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if attempt.violation is not None]


def solve_stacked(problem: Problem, job: Job, progress: Progress) -> Solution:
    """The reference: one Ipopt problem with every hour, row and link."""
    progress("Solving all hours together", 0, 0)
    attempt = Ladder(problem, job).solve_plainly()
    found = residuals(problem, attempt.point) if attempt.point else None
    return Solution(attempt.point, [attempt], attempt.hours, found)


def solve_by_hours(
    problem: Problem, job: Job, progress: Progress, threads: int, start: Point | None = None
) -> Solution:
    """`start` is the optimum of a problem of the same shape, if one is at hand."""
    solution = Solution()
    if start is not None and job.follow:
        solution = _from_neighbour(problem, job, progress, start)
    if solution.point is None:
        solution.attempts = _apart(problem, job, progress, threads)
        if all(attempt.point is not None for attempt in solution.attempts):
            _join(problem, job, progress, solution)
    if solution.point is not None:
        solution.residuals = residuals(problem, solution.point)
        if solution.residuals.hold:
            return solution
    elif solution.infeasible or problem.hours == 1:
        return solution
    last = solve_stacked(problem, job, progress)
    return replace(last, attempts=solution.attempts + last.attempts, fell_back=True)


def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def _from_neighbour(problem: Problem, job: Job, progress: Progress, start: Point) -> Solution:
    """Where the neighbour had its hours joined, go straight to the joined problem."""
    solution, links = Solution(), problem.links
    same_shape = (start.x.shape, start.y.shape) == (problem.x_lower.shape, problem.bound.shape)
    if same_shape and start.y_links.shape == links.upper.shape and start.y_links.any():
        every = np.arange(problem.hours)
        priced = links.is_budget | (start.y_links > 0)
        _join_hours(problem, job, progress, solution, start.during(every), every, priced)
    return solution if solution.point else Solution()


def _apart(problem: Problem, job: Job, progress: Progress, threads: int) -> list[Attempt]:
    separate = problem.linking(problem.links.is_budget)
    attempts: dict[int, Attempt] = {}

    def solve(ladder: Ladder, hour: int, start: Point | None) -> Point | None:
        hours = np.array([hour])
        attempt = ladder.solve(hours, start, 1 / problem.hours, confirm=start is None)
        if attempt.point is None and problem.hours > 1 and separate.links.active.any():
            attempt = ladder.solve(hours, start)  # the hour may need more than its share
        attempts[hour] = attempt
        progress("Solving hours", len(attempts), problem.hours)
        return attempt.point or start

    progress("Solving hours", 0, problem.hours)
    first, chains = _chains(problem)
    pioneer = Ladder(separate, job)
    origin = solve(pioneer, first, None)

    def follow(chain: Ints) -> None:
        ladder, start = Ladder(separate, job, pioneer.watched), origin
        for hour in chain:
            start = solve(ladder, int(hour), start)

    _each(follow, chains, threads if problem.variables >= _THREADED_VARIABLES else 1, job)
    return [attempts[hour] for hour in range(problem.hours)]


def _chains(problem: Problem) -> tuple[int, list[Ints]]:
    """The middle hour by net load, and runs of hours that each lead away from it."""
    room = np.where(np.isfinite(problem.x_upper), problem.x_upper, 0).sum(axis=1)
    order = np.argsort(problem.bound[:, problem.is_equality].sum(axis=1) + room, kind="stable")
    middle = len(order) // 2
    pieces = 1
    if problem.variables >= _THREADED_VARIABLES:
        pieces = int(np.clip(middle // _CHAIN_HOURS, 1, _MOST_CHAINS // 2))
    sides = (order[:middle][::-1], order[middle + 1 :])
    chains = [chain for side in sides for chain in np.array_split(side, pieces) if len(chain)]
    return int(order[middle]), chains


def _each(work: Callable[[Ints], None], chains: list[Ints], threads: int, job: Job) -> None:
    if threads == 1:
        for chain in chains:
            work(chain)
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(work, chains))
        except BaseException:  # Ctrl-C reaches this thread alone
            job.stop.set()
            raise


def _join(problem: Problem, job: Job, progress: Progress, solution: Solution) -> None:
    point, links = problem.blank_point(np.zeros(problem.x_lower.shape)), problem.links
    prices = []
    for attempt in solution.attempts:
        assert attempt.point is not None
        point.put(attempt.hours, attempt.point)
        prices.append(attempt.point.y_links)
        attempt.point = None  # the whole point holds it now
    if problem.hours == 1 or np.max(prices, initial=0) > 1e-8:
        point.y_links[:] = np.mean(prices, axis=0)
    joins = problem.hours > 1 and point.y_links.any()
    hours = _drawing(problem, point) if joins else solution.joined
    _join_hours(problem, job, progress, solution, point, hours, links.is_budget)


def _drawing(problem: Problem, point: Point) -> Ints:
    """The hours that draw on a budget. One that leaves its free share alone would at any price."""
    links = problem.links
    drawn = point.x[links.hour, links.column] > 1e-7 / problem.hours
    return np.unique(links.hour[links.is_budget[links.row] & drawn])


def _join_hours(
    problem: Problem,
    job: Job,
    progress: Progress,
    solution: Solution,
    point: Point,
    hours: Ints,
    enforced: Bools,
) -> None:
    """Solve `hours` together, then again with each link that turns out broken, and its hours."""
    links = problem.links
    pending = len(hours) > 0
    while True:
        excess = links.excess(point.x)
        settled = enforced & (~links.is_budget | (len(hours) > 0) | (problem.hours == 1))
        if (touched(excess) & ~settled).any():
            # Links that are close to their limit come along, to save further rounds.
            enforced = (
                enforced | (excess > -0.2 * np.minimum(np.abs(links.upper), 1)) | touched(excess)
            )
            tied = links.hour[(enforced & ~links.is_budget)[links.row]]
            hours = np.unique(np.r_[hours, tied, _drawing(problem, point)])
        elif not pending:
            break
        if not len(hours):
            break
        progress(f"Joining {len(hours)} hours", 0, 0)
        start = point.during(hours)
        near = row_excess(problem.during(hours), start.x) > -problem.margin
        attempt = Ladder(problem.linking(enforced), job, near).solve(hours, start)
        solution.attempts.append(attempt)
        if attempt.point is None:
            return
        point.put(hours, attempt.point)
        point.y_links[:] = attempt.point.y_links
        attempt.point, pending = None, False
    if problem.hours > 1:
        # In the hours left apart, a budget's price only presses its variables harder on zero.
        apart = ~np.isin(links.hour, hours)
        pressure = (links.weight * point.y_links[links.row])[apart]
        np.add.at(point.z_lower, (links.hour[apart], links.column[apart]), pressure)
    solution.point, solution.joined = point, hours
