"""Handing a Pyomo model to HiGHS, which keeps it between solves, or to another solver."""

import logging
from dataclasses import dataclass
from typing import Any

from cases.errors import InputError

RELATIVE_GAP = 1e-8


@dataclass(frozen=True)
class Solver:
    name: str = "highs"
    time_limit: float | None = None  # seconds, for each solve

    def session(self) -> "HighsSession | OtherSession":
        return HighsSession(self) if self.name == "highs" else OtherSession(self)


class HighsSession:
    def __init__(self, solver: Solver) -> None:
        from pyomo.contrib.solver.solvers.highs import Highs

        self._highs = Highs()
        config = self._highs.config
        config.solver_options["output_flag"] = False
        config.load_solutions = config.raise_exception_on_nonoptimal_result = False
        config.rel_gap, config.abs_gap, config.time_limit = RELATIVE_GAP, 1e-9, solver.time_limit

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

        # Pyomo logs a traceback for a name that it does not know.
        logger = logging.getLogger("pyomo.opt")
        was_disabled, logger.disabled = logger.disabled, True
        try:
            self._solver = SolverFactory(solver.name)
        finally:
            logger.disabled = was_disabled
        if not self._solver.available(exception_flag=False):
            raise InputError(f'solver "{solver.name}": Pyomo finds no such solver on this machine')
        self._limit = {"timelimit": solver.time_limit} if solver.time_limit else {}

    def solve(self, model: Any) -> str:
        results = self._solver.solve(model, load_solutions=False, **self._limit)
        ending = str(results.solver.termination_condition)
        if ending in ("infeasible", "infeasibleOrUnbounded"):
            return "infeasible"
        if not len(results.solution):
            return "failed"
        model.solutions.load_from(results)
        return "optimal" if ending == "optimal" else "feasible"
