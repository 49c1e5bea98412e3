"""Clarabel's interior-point method, with the answer polished on its active set."""

import clarabel
import numpy as np
from scipy import sparse

from dcuc.programs.polish import polished, walked
from dcuc.programs.program import NoOptimum, Point, Program


def solve_interior(program: Program) -> Point:
    free = program.lower < program.upper
    x = program.lower.copy()
    free[0] |= not free.any()  # Clarabel needs a variable
    try:
        inner = _clarabel(program.restricted(free, x), 1e-12)
    except NoOptimum as reason:
        if reason.is_infeasible:
            raise
        inner = _clarabel(program.restricted(free, x), 1e-8)
    x[free] = inner.x
    point = Point(np.clip(x, program.lower, program.upper), inner.y)
    return polished(program, point) or walked(program, point) or point


def _clarabel(program: Program, tolerance: float) -> Point:
    equal = program.is_equality
    order = np.argsort(~equal, kind="stable")
    low, high = (np.flatnonzero(np.isfinite(side)) for side in (program.lower, program.upper))
    identity = sparse.eye_array(len(program.linear), format="csr")
    matrix = sparse.vstack([program.matrix[order], -identity[low], identity[high]], format="csc")
    bound = np.r_[program.bound[order], -program.lower[low], program.upper[high]]
    equalities = int(equal.sum())
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bound) - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.tol_feas = max(tolerance, 1e-10)
    # In units of 100 MW, where quantities and prices are of like size.
    unit = 100.0
    hessian = sparse.diags_array(unit * program.quadratic, format="csc")
    solver = clarabel.DefaultSolver(hessian, program.linear, matrix, bound / unit, cones, settings)
    solution = solver.solve()
    y = np.empty(len(order))
    y[order] = solution.z[: len(order)]
    point = Point(unit * np.array(solution.x), y)
    if str(solution.status) in ("Solved", "AlmostSolved"):
        return point
    if "Infeasible" not in str(solution.status) and (rescued := polished(program, point)):
        return rescued
    raise NoOptimum(f"Clarabel: {solution.status}", str(solution.status) == "PrimalInfeasible")
