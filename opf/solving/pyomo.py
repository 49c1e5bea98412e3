"""Handing a Pyomo model to HiGHS, which keeps it between solves, or to any solver Pyomo knows."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from cases.errors import InputError

# Pyomo has no common names for the relative gap and the time limit. Its own `timelimit` kills some
# solvers, and their best solution with them.
_OPTIONS = {
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mipgap", "timelimit"),
    "highs": ("mip_rel_gap", "time_limit"),
    "cbc": ("ratioGap", "seconds"),
    "glpk": ("mipgap", "tmlim"),
    "scip": ("limits/gap", "limits/time"),
}


@dataclass(frozen=True)
class Solver:
    name: str = "highs"
    time_limit: float | None = None
    """Seconds, for each solve."""
    gap: float = 1e-8

    def session(self) -> "HighsSession | OtherSession":
        return HighsSession(self) if self.name == "highs" else OtherSession(self)


class HighsSession:
    def __init__(self, solver: Solver) -> None:
        from pyomo.contrib.solver.solvers.highs import Highs

        self._highs = Highs()
        config = self._highs.config
        config.solver_options["output_flag"] = False
        config.load_solutions = config.raise_exception_on_nonoptimal_result = False
        config.rel_gap, config.abs_gap, config.time_limit = solver.gap, 1e-9, solver.time_limit

    def solve(self, model: Any) -> str:
        """The status. The variables hold a solution if it is `optimal` or `feasible`."""
        results = self._highs.solve(model)
        ending = results.termination_condition.name
        # Every variable is bounded, so a problem that may be unbounded is infeasible.
        if ending in ("provenInfeasible", "infeasibleOrUnbounded"):
            return "infeasible"
        if results.solution_status.name not in ("optimal", "feasible"):
            return "failed"
        results.solution_loader.load_vars()
        return "optimal" if ending == "convergenceCriteriaSatisfied" else "feasible"


class OtherSession:
    def __init__(self, solver: Solver) -> None:
        from pyomo.environ import SolverFactory

        with _without_logging():
            self._solver, self._name = SolverFactory(solver.name), solver.name
            if not self._solver.available(exception_flag=False):
                raise InputError(f'--solver: Pyomo finds no solver "{solver.name}" on this machine')
        seconds = solver.time_limit and math.ceil(solver.time_limit)
        self._arguments: dict[str, Any] = {"timelimit": seconds} if seconds else {}
        for family, (gap, limit) in _OPTIONS.items():
            if family in solver.name:
                self._arguments = {
                    "options": {gap: solver.gap} | ({limit: seconds} if seconds else {})
                }
        self.bound = -math.inf
        """The last solve's lower bound, if the solver gave one."""

    def solve(self, model: Any) -> str:
        with _without_logging():
            results = self._solver.solve(model, load_solutions=False, **self._arguments)
            ending = str(results.solver.termination_condition)
            if ending in ("infeasible", "infeasibleOrUnbounded"):
                return "infeasible"
            if not len(results.solution):
                return "failed"
            model.solutions.load_from(results)
        bound = results.problem[0].lower_bound
        self.bound = bound if isinstance(bound, int | float) and math.isfinite(bound) else -math.inf
        return "optimal" if ending == "optimal" else "feasible"


@contextmanager
def _without_logging() -> Iterator[None]:
    """Pyomo logs a traceback for a name that it does not know, and pages for a solver's error."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
