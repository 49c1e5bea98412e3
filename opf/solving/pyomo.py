"""Handing a Pyomo model to HiGHS, which keeps it between solves, or to any solver Pyomo knows."""

import logging
import math
import re
import time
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
_LONGEST_SECONDS = 2_000_000  # GLPK counts milliseconds in 32 bits
# Of the gap that is wanted, the share to ask for. The rest absorbs the rounding of printed values.
_GAP_SHARE = 0.99
# Pyomo's bound for these two may be the objective itself, a rounded figure, or missing. Each has
# its last bound in its log, to within this much: (pattern, absolute error, relative error).
_LOGGED_BOUND = {
    "cbc": (r"^Lower bound:\s+(-?\d+\.\d+)$", 1e-3, 0.0),
    "glpk": (r"^\+.* >= +(-?\d\.\d+e[-+]\d+)", 0.0, 1e-9),
}
# Pyomo's names for the endings after which a solution, if there is one, meets every constraint.
_CUT_SHORT = (
    *("feasible", "maxTimeLimit", "maxIterations", "maxEvaluations"),
    *("userInterrupt", "resourceInterrupt", "other"),
)


class SolverError(InputError):
    """The solver that was asked for crashed, has no licence, or does not take such a model."""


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

        from opf.solving.cbc import Cbc

        self._name, self._gap = solver.name, _GAP_SHARE * solver.gap
        with _without_logging(), self._plain_errors():
            self._solver = Cbc() if solver.name == "cbc" else SolverFactory(solver.name)
            if not self._solver.available(exception_flag=False):
                raise InputError(f'--solver: Pyomo finds no solver "{solver.name}" on this machine')
        self._family = next((family for family in _OPTIONS if family in solver.name), "")
        limit = solver.time_limit
        self._seconds = None if limit is None else math.ceil(min(max(limit, 1), _LONGEST_SECONDS))
        self.bound = -math.inf
        """The last solve's lower bound on the objective, as far as it is proved."""

    def solve(self, model: Any) -> str:
        """As `HighsSession.solve`. Raises `SolverError`."""
        from pyomo.core import Objective, value

        self.bound, started = -math.inf, time.perf_counter()
        with _without_logging(), self._plain_errors():
            results = self._solver.solve(model, load_solutions=False, **self._arguments())
            ending = self._ending(results)
            # What the time limit cuts off may be taken for infeasible, so it proves nothing.
            in_time = time.perf_counter() - started < (self._seconds or math.inf)
            if ending == "infeasible":
                return "infeasible" if in_time else "failed"
            if ending == "optimal" and self._family == "cbc" and not in_time:
                ending = "maxTimeLimit"
            self.bound = self._stated_bound(results) if ending != "error" else -math.inf
            if ending not in ("optimal", *_CUT_SHORT) or not len(results.solution):
                return "failed"
            model.solutions.load_from(results)
        if ending != "optimal":
            return "feasible"
        if self._family:
            cost = value(next(model.component_data_objects(Objective, active=True)))
            self.bound = max(self.bound, cost - self._gap * abs(cost))
        return "optimal"

    def _arguments(self) -> dict[str, Any]:
        if not self._family:
            return {"timelimit": self._seconds} if self._seconds else {}
        gap, limit = _OPTIONS[self._family]
        # CBC divides by the bound where that is the larger in size, and others by the objective.
        options: dict[str, Any] = {gap: self._gap / (1 + self._gap)}
        if self._seconds:
            options[limit] = self._seconds
        if self._family == "cbc":
            options["timeMode"] = "elapsed"
        return {"options": options}

    @property
    def _log(self) -> str:
        """Pyomo keeps it for the solvers that it runs as programs, and has no public way to it."""
        log = getattr(getattr(self, "_solver", None), "_log", None)
        return log if isinstance(log, str) else ""

    def _ending(self, results: Any) -> str:
        """Pyomo's name for it, mended where Pyomo misreads GLPK."""
        ending = str(results.solver.termination_condition)
        if "RELATIVE MIP GAP TOLERANCE REACHED" in self._log:
            return "optimal"
        # Every variable is bounded, so a problem that may be unbounded is infeasible.
        if ending == "infeasibleOrUnbounded" or "HAS NO PRIMAL FEASIBLE SOLUTION" in self._log:
            return "infeasible"
        return ending

    def _stated_bound(self, results: Any) -> float:
        if self._family in _LOGGED_BOUND:
            pattern, absolute, relative = _LOGGED_BOUND[self._family]
            logged = [float(text) for text in re.findall(pattern, self._log, re.MULTILINE)]
            return logged[-1] - absolute - relative * abs(logged[-1]) if logged else -math.inf
        bound = results.problem[0].lower_bound
        return bound if isinstance(bound, int | float) and math.isfinite(bound) else -math.inf

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # each solver's interface has exceptions of its own
            said = " ".join(str(error).split()) or type(error).__name__
            if last_lines := [line.strip() for line in self._log.splitlines() if line.strip()][-2:]:
                said += f'. Its log ends with "{" ".join(last_lines)}"'
            raise SolverError(f"--solver {self._name} failed: {said}") from None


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
