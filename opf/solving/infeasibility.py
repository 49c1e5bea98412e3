"""Whether a problem is infeasible: solve its elastic form, and see what had to give way."""

from dataclasses import replace

import numpy as np

from cases.arrays import Ints
from opf.model import Point, Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.elastic import Elastic, Violation
from opf.solving.fallback import Fallbacks
from opf.solving.following import COLD, WARM, Pace
from opf.solving.monitoring import Monitored


def least_violation(problem: Problem, job: Job, quickly: bool) -> Violation | None:
    """None if it was not found. `quickly` may leave limits out, which can only make it smaller."""
    elastic, hours = Elastic(problem), np.arange(problem.hours)
    solver = Fallbacks(Monitored(elastic.problem), replace(job, follow=True), None)
    if quickly:
        point = solver.follow(elastic.problem, [COLD[0]], Attempt(hours), confirm=False)
    else:
        point = solver.solve(hours, None).point
    return None if point is None else elastic.violation(point)


def infeasible_hours(problem: Problem, suspects: Ints, job: Job) -> list[Attempt]:
    """Those of these hours that fail even on their own, up to the first that does not."""
    elastic = Elastic(
        problem.coupled_by(np.zeros(len(problem.coupling.bound), dtype=bool)).during(suspects)
    )
    solver, start = Fallbacks(Monitored(elastic.problem), replace(job, follow=True), None), None
    found = []
    for k, hour in enumerate(suspects):
        attempt = Attempt(np.array([k]))
        part = elastic.problem.during(attempt.hours)
        tries: list[tuple[Pace, Point | str]] = [(WARM[1], start)] if start else []
        start = solver.follow(part, [*tries, *COLD[:2]], attempt, confirm=False)
        if start is None or not (violation := elastic.violation(start)).is_real:
            break
        found.append(replace(attempt, hours=np.array([hour]), violation=violation))
    return found
