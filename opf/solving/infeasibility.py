"""Whether a problem is infeasible: solve its elastic form, and see what had to give way."""

from dataclasses import replace

import numpy as np

from opf.model import Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.elastic import Elastic, Violation
from opf.solving.fallback import Fallbacks
from opf.solving.following import COLD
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
