"""A certified minimum from Ipopt, which by itself does not tell a saddle from a minimum."""

from typing import Any

from cases.arrays import Floats
from opf.model import Point, Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import residuals
from opf.solving.following import Iterate
from opf.solving.linked_kkt import newton_system
from opf.solving.stack import Stack

Options = dict[str, Any]
_SADDLES = 3
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


def warm_start(push: float, barrier: float, iterations: int) -> Options:
    pushes = {f"warm_start_{name}": push for name in _PUSHES}
    return {**pushes, "mu_init": barrier, "max_iter": iterations}


NEARBY = warm_start(1e-3, 1e-2, 150)


def stationary_point(
    name: str, part: Problem, start: Floats | Point, options: Options, attempt: Attempt, job: Job
) -> Iterate | None:
    """None, with the reason in `attempt`, unless the certificate holds where Ipopt ends."""
    from opf.solving.ipopt import run_ipopt

    if job.stop.is_set():
        return None
    stack = Stack(part)
    run = run_ipopt(stack, start, {**options, **job.ipopt_options}, job.stop)
    attempt.iterations += run.iterations
    if residuals(part, run.point).hold:
        attempt.by_ipopt = True
        return Iterate(stack, newton_system(stack), run.point)
    attempt.failures.append(f"Ipopt, {name}: {run.message}")
    return None


def off_saddles(found: Iterate, attempt: Attempt, job: Job) -> Point:
    """Perturb a saddle and solve again, for as long as that lowers the objective."""
    point, part = found.examined(), found.stack.problem
    for _ in range(_SADDLES):
        if found.is_minimum:
            break
        other = stationary_point("off a saddle", part, found.perturbed(), NEARBY, attempt, job)
        gain = found.at.objective - other.at.objective if other else 0
        if other is None or gain < 1e-9 * (1 + abs(found.at.objective)):
            break
        found, point = other, other.examined()
    return point
