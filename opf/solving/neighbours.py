"""Start an hour again from a neighbour's optimum, where that suggests a cheaper one."""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats, Ints
from cases.results.result import Progress
from opf.model import Point, Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import row_excess
from opf.solving.dear_hours import ROUGH, SUSPECT, DearHours, neighbouring
from opf.solving.fallback import Fallbacks
from opf.solving.infeasibility import least_violation
from opf.solving.monitoring import Monitored
from opf.solving.paces import WARM

_DISTINCT = 1e-6  # of an hour's cost: a difference that is no rounding


@dataclass(frozen=True)
class OtherOptimum:
    """One that was met and not kept."""

    hour: int
    excess: float
    """Of its objective over that of the hour's kept optimum, at the time."""
    y: Floats


def restart_dear_hours(
    problem: Problem,
    point: Point,
    attempts: list[Attempt],
    order: Ints,
    job: Job,
    progress: Progress,
) -> list[OtherOptimum]:
    """`point` has each hour's optimum alone, and is left with the lowest that was found."""
    is_rough = any(each.budget_share < 1 for each in attempts) and problem.coupling.active.any()
    suspect, distinct = (ROUGH, ROUGH) if is_rough else (SUSPECT, _DISTINCT)
    dear, pairs, met = DearHours(problem, point), np.c_[neighbouring(order)], list[OtherOptimum]()
    waiting, solver = pairs[dear.excess(*pairs.T) > suspect].tolist(), None
    while waiting and not job.stop.is_set():
        source, hour = pair = np.array(waiting.pop(0))
        if dear.excess(*pair[:, None])[0] <= suspect:
            continue
        progress("Starting dear hours again", 0, 0)
        solver = solver or Fallbacks(Monitored(problem), job, least_violation)
        own = np.array([hour])
        if (found := _from(solver, attempts[hour], point.during(np.array([source])))) is None:
            continue
        cost = float(dear.cost[hour])
        saving = cost - DearHours(problem.uncoupled().during(own), found).cost[0]
        if abs(saving) <= distinct * max(abs(cost), 1.0):
            continue
        dearer = point.during(own) if saving > 0 else found
        met.append(OtherOptimum(int(hour), abs(saving), dearer.y[0]))
        if saving > 0:
            point.put(own, found)
            dear = DearHours(problem, point)
            waiting += [each for each in pairs[pairs[:, 0] == hour].tolist() if each not in waiting]
    return met


def _from(solver: Fallbacks, attempt: Attempt, start: Point) -> Point | None:
    """By the warm methods alone: a cold start would only find what it found before."""
    monitored, again = solver.monitored, Attempt(attempt.hours, attempt.budget_share)
    full = monitored.whole.during(attempt.hours, attempt.budget_share)
    monitored.only(row_excess(full, start.x) > -full.margin)

    def optimum(last: Point | None) -> Point | None:
        assert last is not None
        tries = [(pace, last) for pace in WARM if solver.job.follow]
        return solver.follow(full, [*tries], again, False) or solver.near_start(full, last, again)

    found = monitored.solve(full, start, optimum)
    attempt.iterations += again.iterations
    return found
