"""Start an hour again from a neighbour's optimum, where that suggests a cheaper one.

Along one branch of local optima, the cost changes between two hours by about what the multipliers
at either end predict. An hour that is dearer than both predictions lies on another branch. Hours
are neighbours in the order of their loads.
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats, Ints
from cases.results.result import Progress
from opf.model import Point, Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import row_excess
from opf.solving.fallback import Fallbacks
from opf.solving.infeasibility import least_violation
from opf.solving.monitoring import Monitored
from opf.solving.paces import WARM

# Shares of an hour's cost: an excess that is worth a restart, and a difference that is no rounding.
_SUSPECT, _DISTINCT = 2e-4, 1e-6
# An hour that has only a share of a budget is solved roughly, as a start for joining the hours.
_ROUGH = 1e-2


@dataclass(frozen=True)
class OtherOptimum:
    """One that was met and not kept."""

    hour: int
    excess: float
    """Of its objective over that of the hour's kept optimum, at the time."""
    y: Floats


def restart_dear_hours(
    problem: Problem, attempts: list[Attempt], order: Ints, job: Job, progress: Progress
) -> list[OtherOptimum]:
    """`attempts` has each hour's optimum alone, and is left with the lowest that was found."""
    hours, met = _Hours(problem, attempts), list[OtherOptimum]()
    pairs = [*zip(order[:-1].tolist(), order[1:].tolist())]
    waiting = [*pairs, *((b, a) for a, b in reversed(pairs))]
    is_rough = any(each.budget_share < 1 for each in attempts) and problem.coupling.active.any()
    suspect, distinct = (_ROUGH, _ROUGH) if is_rough else (_SUSPECT, _DISTINCT)
    beside, solver = list(waiting), None
    while waiting and not job.stop.is_set():
        source, hour = waiting.pop(0)
        if hours.excess(source, hour) <= suspect * (size := max(abs(hours.cost[hour]), 1.0)):
            continue
        progress("Starting dear hours again", 0, 0)
        solver = solver or Fallbacks(Monitored(problem), job, least_violation)
        if (found := _from(solver, attempts[hour], hours.point(source))) is None:
            continue
        saving = hours.cost[hour] - hours.values(hour, found)[0]
        if abs(saving) > distinct * size:
            dearer = hours.point(hour) if saving > 0 else found
            met.append(OtherOptimum(hour, abs(saving), dearer.y[0]))
        if saving > distinct * size:
            attempts[hour].point, hours.cost[hour] = found, hours.cost[hour] - saving
            waiting += [pair for pair in beside if pair[0] == hour and pair not in waiting]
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


class _Hours:
    def __init__(self, problem: Problem, attempts: list[Attempt]) -> None:
        self._attempts = attempts
        # Only the rows that have a price somewhere count, and they are few.
        priced = np.any([self.point(hour).y[0] != 0 for hour in range(len(attempts))], axis=0)
        self._problem = problem.monitoring(priced | problem.is_equality)
        self.cost = [self.values(hour, self.point(hour))[0] for hour in range(len(attempts))]

    def point(self, hour: int) -> Point:
        point = self._attempts[hour].point
        assert point is not None
        return point

    def values(self, hour: int, point: Point) -> tuple[float, float]:
        """This hour's objective and Lagrangian, at any hour's point."""
        part = self._problem.during(np.array([hour]), self._attempts[hour].budget_share)
        terms = [value for term in part.terms for value in term.at(point.x).values]
        values = part.pattern.values(terms)[0]
        rows, objective = values[:-1], float(values[-1])
        beyond = np.nan_to_num([part.x_lower - point.x, point.x - part.x_upper], neginf=0)
        pressed = np.vdot(beyond, [point.z_lower, point.z_upper])
        return objective, objective + point.y[0, part.rows] @ (
            rows - part.bound[0, part.rows]
        ) + pressed

    def excess(self, source: int, hour: int) -> float:
        """Of the hour's cost, over the higher of the two predictions from the source's."""
        ahead = self.cost[hour] - self.values(hour, self.point(source))[1]
        if ahead <= 0:
            return ahead
        return min(ahead, self.values(source, self.point(hour))[1] - self.cost[source])
