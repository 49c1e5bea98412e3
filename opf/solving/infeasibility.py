"""Whether a problem is infeasible: solve its elastic form, and see what had to give way."""

from dataclasses import replace

import numpy as np

from cases.arrays import Ints
from opf.model import Point, Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.elastic import Elastic, Violation
from opf.solving.fallback import Fallbacks
from opf.solving.monitoring import Monitored
from opf.solving.paces import COLD, WARM, Pace

_FROM_COLD = COLD[0][0]._replace(settles=True), COLD[0][1]
# Steps times variables. Beyond this, one more hour's diagnosis is not worth the wait.
_MOST_WORK = 1e6


def least_violation(problem: Problem, job: Job, quickly: bool) -> Violation | None:
    """None if it was not found. `quickly` may leave limits out, which can only make it smaller."""
    elastic, hours = Elastic(problem), np.arange(problem.hours)
    solver = Fallbacks(Monitored(elastic.problem), replace(job, follow=True), None)
    if quickly:
        point = solver.follow(elastic.problem, [_FROM_COLD], Attempt(hours), exactly=False)
    else:
        point = solver.solve(hours, None).point
    return None if point is None else elastic.violation(point)


def infeasible_hours(problem: Problem, suspects: Ints, job: Job) -> list[Attempt]:
    """Those of these hours that fail even on their own, up to the first that does not, or as
    many as take a few seconds."""
    elastic = Elastic(problem.uncoupled().during(suspects))
    solver, start = Fallbacks(Monitored(elastic.problem), replace(job, follow=True), None), None
    found = []
    for k, hour in enumerate(suspects):
        attempt = Attempt(np.array([k]))
        part = elastic.problem.during(attempt.hours)
        tries: list[tuple[Pace, Point | str]] = (
            [(WARM[1]._replace(settles=True), start)] if start else []
        )
        start = solver.follow(part, [*tries, _FROM_COLD], attempt, exactly=False)
        if start is None or not (violation := elastic.violation(start)).is_real:
            break
        found.append(replace(attempt, hours=np.array([hour]), violation=violation))
        if sum(each.iterations for each in found) * elastic.problem.variables > _MOST_WORK:
            break
    return found
