"""HiGHS: its dual simplex, kept warm from one LP to the next, and its branch and cut."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Floats
from cases.clock import Clock, seconds_left
from dcuc.solving.program import NoOptimum, PrimalDual, Program, Start

_Status = highspy.HighsModelStatus
# Presolve would discard the basis, and small shift factors are not noise.
_WARM: dict[str, Any] = {"presolve": "off", "small_matrix_value": 1e-12}
_TOLERANCES = "primal_feasibility_tolerance", "dual_feasibility_tolerance"
SIMPLEX = _WARM | dict.fromkeys(_TOLERANCES, 1e-8)
SIMPLEX |= {"simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
EXACTING = _WARM | dict.fromkeys(_TOLERANCES, 1e-9)
RELAXATION: dict[str, Any] = {"small_matrix_value": 1e-11, "primal_feasibility_tolerance": 1e-8}
# These searches cost more time than they save on commitment problems, and one core is enough.
BRANCHING: dict[str, Any] = {
    "small_matrix_value": 1e-11,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "parallel": "off",
}
_SUB_MIPS = [f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost")]
SMALL: dict[str, Any] = dict.fromkeys([*_SUB_MIPS, "mip_allow_restart"], False)
SMALL |= {"mip_pscost_minreliable": 0}
"""For a few dozen binaries, plain branching is quickest."""
GLANCE: dict[str, Any] = SMALL | {"mip_max_nodes": 1, "mip_heuristic_run_rens": True}
"""A good solution and no proof, after an amount of work that no clock decides."""


@dataclass(frozen=True)
class Found:
    """The solutions found, the best last, and a bound that is infinite if there can be none."""

    solutions: list[Floats] = field(default_factory=list)
    bound: float = -math.inf


class Highs:
    """A program that begins with the rows of the one before starts from that one's basis."""

    def __init__(self, options: dict[str, Any] = SIMPLEX) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        self._set(**options)
        self._matrix: csr_array | None = None
        self._sides = np.zeros((2, 0))

    def solve(self, program: Program, clock: Clock | None = None) -> PrimalDual:
        """As a linear program. Raises `NoOptimum`, or `OutOfTime` for the command's clock."""
        highs = self._load(program)
        left = min(seconds_left(), clock.left if clock else math.inf)
        self._set(time_limit=highs.getRunTime() + left)  # it counts the earlier runs too
        highs.run()
        if (status := highs.getModelStatus()) != _Status.kOptimal:
            seconds_left()
            reason = f"HiGHS: {highs.modelStatusToString(status)}"
            raise NoOptimum(reason, _is_infeasible(status, program))
        solution = highs.getSolution()
        return PrimalDual(np.array(solution.col_value), -np.array(solution.row_dual))

    def search(
        self,
        program: Program,
        clock: Clock,
        gap: float,
        start: Start | None,
        enough: Callable[[float, float], bool],
    ) -> Found:
        """Branch and cut, until `gap`, the deadline, or `enough(best objective, bound)`."""
        highs, every = self._load(program), np.arange(len(program.linear), dtype=np.int32)
        highs.changeColsIntegrality(len(every), every, program.is_integer.astype(np.uint8))
        highs.changeObjectiveOffset(program.offset)
        self._set(mip_rel_gap=gap, time_limit=clock.left)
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
        if _is_infeasible(status, program):
            return Found([], math.inf)
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            found = [*found[:-1], np.array(highs.getSolution().col_value)]
        sound = status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt)
        bound = info.mip_dual_bound if sound and math.isfinite(info.mip_dual_bound) else -math.inf
        return Found(found, bound)

    def _load(self, program: Program) -> highspy.Highs:
        highs, matrix, count = self._highs, program.matrix, len(program.linear)
        sides = np.array([np.where(program.is_equality, program.bound, -np.inf), program.bound])
        columns, known = np.arange(count, dtype=np.int32), 0
        if self._matrix is not None and _begins_with(matrix, self._matrix):
            known = self._sides.shape[1]
            highs.changeColsBounds(count, columns, program.lower, program.upper)
            for row in np.flatnonzero((sides[:, :known] != self._sides).any(axis=0)).tolist():
                highs.changeRowBounds(row, *sides[:, row])
        else:
            highs.clearModel()
            highs.addVars(count, program.lower, program.upper)
        highs.changeColsCost(count, columns, program.linear)
        if new := len(program.bound) - known:
            first = matrix.indptr[known]
            starts, indices = matrix.indptr[known:] - first, matrix.indices[first:]
            entries = len(indices), starts.astype(np.int32), indices.astype(np.int32)
            highs.addRows(new, sides[0, known:], sides[1, known:], *entries, matrix.data[first:])
        self._matrix, self._sides = matrix, sides
        return highs

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def _begins_with(matrix: csr_array, top: csr_array) -> bool:
    parts = ((getattr(matrix, a), getattr(top, a)) for a in ("indptr", "indices", "data"))
    return matrix.shape[1] == top.shape[1] and all(np.array_equal(a[: len(b)], b) for a, b in parts)


def _is_infeasible(status: Any, program: Program) -> bool:
    """Presolve may leave open whether a program is unbounded instead; its bounds can settle it."""
    if status != _Status.kUnboundedOrInfeasible:
        return bool(status == _Status.kInfeasible)
    cheapest = np.where(program.linear > 0, program.lower, program.upper)
    return bool(np.isfinite(cheapest[program.linear != 0]).all())
