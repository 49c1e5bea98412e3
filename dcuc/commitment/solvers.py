"""Handing a program to HiGHS, or to any other solver that Pyomo knows."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np

from cases.arrays import Floats, Ints
from cases.errors import InputError
from dcuc.commitment.clock import Clock
from dcuc.commitment.milp import Milp

Start = tuple[Ints, Floats]
_Status = highspy.HighsModelStatus
# Every column is bounded or defined by bounded ones, so "or unbounded" means infeasible.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
# These searches cost more time than they save on commitment problems, and one core is enough.
_MIP_OPTIONS: dict[str, Any] = {
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "parallel": "off",
}
# Pyomo has no common name for the relative gap.
_GAP_OPTION = {"gurobi": "MIPGap", "cplex": "mipgap", "highs": "mip_rel_gap", "cbc": "ratioGap"}
_GAP_OPTION |= {"glpk": "mipgap", "scip": "limits/gap"}


@dataclass(frozen=True)
class Run:
    """The solutions found, the best last, and a bound that is infinite if there can be none."""

    solutions: list[Floats] = field(default_factory=list)
    bound: float = -math.inf
    finished: bool = False


class Session:
    """One HiGHS instance for a program that only grows, so that each LP starts from the last."""

    def __init__(self, milp: Milp, strict: bool = False) -> None:
        self._milp, self._highs = milp, highspy.Highs()
        self._highs.silent()
        self._set(small_matrix_value=1e-11, mip_feasibility_tolerance=1e-8 if strict else 1e-6)

    def relaxation(self, clock: Clock, fixed: Start | None = None) -> Run:
        """The LP, with the `fixed` columns held at their values."""
        highs, milp = self._highs, self._milp
        low, high = milp.low.copy(), milp.high.copy()
        if fixed is not None:
            low[fixed[0]] = high[fixed[0]] = fixed[1]
        self._load(low, high)
        # An LP's time limit counts the instance's earlier runs too.
        self._set(time_limit=highs.getRunTime() + clock.left, primal_feasibility_tolerance=1e-8)
        highs.run()
        if highs.getModelStatus() != _Status.kOptimal:
            infeasible = highs.getModelStatus() in _INFEASIBLE
            return Run([], math.inf if infeasible else -math.inf, infeasible)
        return Run([np.array(highs.getSolution().col_value)], highs.getObjectiveValue(), True)

    def search(
        self, clock: Clock, gap: float, start: Start | None, enough: Callable[[float, float], bool]
    ) -> Run:
        """Branch and cut, until `gap`, the deadline, or `enough(best objective, bound)`."""
        highs, milp = self._highs, self._milp
        self._load(milp.low, milp.high)
        every = np.arange(len(milp.cost), dtype=np.int32)
        highs.changeColsIntegrality(len(every), every, milp.is_integer.astype(np.uint8))
        self._set(mip_rel_gap=gap, time_limit=clock.left, **_MIP_OPTIONS)
        if start is not None:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        found: list[Floats] = []

        def keep(event: Any) -> None:
            found.append(np.array(event.data_out.mip_solution))

        def poll(event: Any) -> None:
            state = event.data_out
            event.interrupt(not clock.left or enough(state.mip_primal_bound, state.mip_dual_bound))

        highs.cbMipImprovingSolution.subscribe(keep)
        highs.cbMipInterrupt.subscribe(poll)
        highs.run()
        highs.cbMipImprovingSolution.clear()
        highs.cbMipInterrupt.clear()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in _INFEASIBLE:
            return Run([], math.inf, True)
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            found = [*found[:-1], np.array(highs.getSolution().col_value)]
        sound = status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt)
        bound = info.mip_dual_bound if sound and math.isfinite(info.mip_dual_bound) else -math.inf
        return Run(found, bound, status == _Status.kOptimal)

    def _load(self, low: Floats, high: Floats) -> None:
        highs, milp = self._highs, self._milp
        if highs.getNumCol() != len(low):
            highs.clearModel()
            highs.addVars(len(low), low, high)
        every, known = np.arange(len(low), dtype=np.int32), highs.getNumRow()
        highs.changeColsBounds(len(every), every, low, high)
        highs.changeColsCost(len(every), every, milp.cost)
        if known < len(milp.row_low):
            new, sides = milp.matrix[known:], (milp.row_low[known:], milp.row_high[known:])
            starts, indices = new.indptr.astype(np.int32), new.indices.astype(np.int32)
            highs.addRows(new.shape[0], *sides, new.nnz, starts, indices, new.data)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


class OtherSession:
    """The same program for another solver. It gets no start, and is heard from only at the end."""

    def __init__(self, milp: Milp, name: str) -> None:
        self._milp, self._name, self._solver = milp, name, pyomo_solver(name)

    def search(self, clock: Clock, gap: float) -> Run:
        model = self._model()
        options = {key: gap for name, key in _GAP_OPTION.items() if name in self._name}
        limit = {"timelimit": math.ceil(clock.left)} if math.isfinite(clock.left) else {}
        results = self._solver.solve(model, load_solutions=False, options=options, **limit)
        ending = str(results.solver.termination_condition)
        if ending in ("infeasible", "infeasibleOrUnbounded"):
            return Run([], math.inf, True)
        if not len(results.solution):
            return Run()
        model.solutions.load_from(results)
        idle = np.clip(0, self._milp.low, self._milp.high)
        z = np.array([idle[k] if v.value is None else v.value for k, v in model.z.items()])
        bound = results.problem[0].lower_bound
        known = isinstance(bound, int | float) and math.isfinite(bound)
        return Run([z], bound if known else -math.inf, ending == "optimal")

    def _model(self) -> Any:
        from pyomo import environ as pyo

        milp, model = self._milp, pyo.ConcreteModel()
        model.z = pyo.Var(
            range(len(milp.cost)),
            domain=lambda _, k: pyo.Integers if milp.is_integer[k] else pyo.Reals,
            bounds=lambda _, k: (milp.low[k], milp.high[k]),
        )
        model.cost = pyo.Objective(expr=sum(c * model.z[k] for k, c in enumerate(milp.cost) if c))
        model.rows, rows = pyo.ConstraintList(), milp.matrix.tolil()
        for low, columns, weights, high in zip(milp.row_low, rows.rows, rows.data, milp.row_high):
            total = sum(a * model.z[k] for k, a in zip(columns or [0], weights or [0.0]))
            if math.isfinite(low) or math.isfinite(high):
                model.rows.add((low, total, high))
        return model


def pyomo_solver(name: str) -> Any:
    from pyomo.environ import SolverFactory

    # Pyomo logs a traceback for a name that it does not know.
    logger = logging.getLogger("pyomo.opt")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        solver = SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    finally:
        logger.setLevel(level)
    raise InputError(f'--solver: Pyomo finds no solver "{name}" on this machine')
