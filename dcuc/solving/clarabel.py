"""Clarabel's interior-point method, with the answer polished on its active set."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from cases.arrays import Floats
from cases.clock import seconds_left
from dcuc.solving.polish import polished, walked
from dcuc.solving.program import NoOptimum, PrimalDual, Program


def run_clarabel(
    hessian: sparse.csc_array,
    linear: Floats,
    matrix: sparse.csc_array,
    bound: Floats,
    equalities: int,
    **options: float,
) -> Any:
    """Minimise linear·x + x·hessian·x/2 with matrix·x ≤ bound; the first rows are equal."""
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bound) - equalities)]
    settings = clarabel.DefaultSettings()
    usual = {"verbose": False, "max_threads": 1, "time_limit": seconds_left()}
    for name, value in (usual | options).items():
        setattr(settings, name, value)
    solution = clarabel.DefaultSolver(hessian, linear, matrix, bound, cones, settings).solve()
    seconds_left()
    return solution


def solve_interior(program: Program) -> PrimalDual:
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
    point = PrimalDual(np.clip(x, program.lower, program.upper), inner.y)
    return polished(program, point) or walked(program, point) or point


def _clarabel(program: Program, tolerance: float) -> PrimalDual:
    equal = program.is_equality
    order = np.argsort(~equal, kind="stable")
    low, high = (np.flatnonzero(np.isfinite(side)) for side in (program.lower, program.upper))
    identity = sparse.eye_array(len(program.linear), format="csr")
    matrix = sparse.vstack([program.matrix[order], -identity[low], identity[high]], format="csc")
    bound = np.r_[program.bound[order], -program.lower[low], program.upper[high]]
    options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel"), tolerance)
    options["tol_feas"] = max(tolerance, 1e-10)
    # In units of 100 MW, where quantities and prices are of like size.
    unit = 100.0
    hessian = sparse.diags_array(unit * program.quadratic, format="csc")
    solution = run_clarabel(
        hessian, program.linear, matrix, bound / unit, int(equal.sum()), **options
    )
    y = np.empty(len(order))
    y[order] = solution.z[: len(order)]
    point = PrimalDual(unit * np.array(solution.x), y)
    if str(solution.status) in ("Solved", "AlmostSolved"):
        return point
    if "Infeasible" not in str(solution.status) and (rescued := polished(program, point)):
        return rescued
    raise NoOptimum(f"Clarabel: {solution.status}", str(solution.status) == "PrimalInfeasible")
