"""A lower bound on a conic program that does not rest on the solver's accuracy.

With the constraints written as  b - A·x ∈ K,  every z in the dual cone gives

    optimum ≥ -b·z + Σ_j min over lower_j ≤ x ≤ upper_j of [polynomial_j(x) + (Aᵀz)_j·x]

So the solver only suggests z. It is moved into the cone, and the sum is worked out here. A poor z,
as from a run that ended on numerical trouble, gives a weak bound and never a wrong one.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from cases.arrays import Floats
from cases.clock import seconds_left
from opf.ac.relaxation.conic import ConicProgram, implied_box
from opf.model.tolerances import GLOBAL_GAP

# A variable with a far upper bound or none, such as an overload, must not seem to earn even by
# rounding. So the solver is told that it costs a little less; failing that, z is shrunk.
_WIDE, _MARGIN = 1e4, 1e-7
_SHRINKS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_OPTIONS = {"verbose": False, "max_threads": 1, "chordal_decomposition_enable": False}


@dataclass(frozen=True)
class DualBound:
    value: float
    is_accurate: bool
    """Whether it is as high as the relaxation allows, as far as the solver knows."""


def dual_bound(program: ConicProgram, near: Floats, known: Floats) -> DualBound:
    """`near` is a guess of x, at which a cost that is no convex quadratic is made one. `known` has
    further lower and upper bounds, which only the proof uses."""
    count, order = len(program.lower), np.argsort(~program.is_equality, kind="stable")
    blocks = [
        sparse.csr_array((-c.matrix.data, c.matrix.indices, c.matrix.indptr), (len(c), count))
        for c in program.cones
    ]
    matrix = sparse.vstack([program.matrix[order], *blocks], format="csr")
    bound = np.concatenate([program.bound[order], *(each.constant for each in program.cones)])
    box = implied_box(program, known)
    cost = _convex(program.cost, near, *box)
    cost[:, 1] -= _MARGIN * ((box[1] > _WIDE) & (box[0] > -_WIDE))
    z, objective, is_solved = _solved(program, matrix, bound, cost)
    best = max(_value(program, matrix, bound, (1 - shrink) * z, box) for shrink in _SHRINKS)
    return DualBound(best, is_solved and objective - best <= GLOBAL_GAP * max(abs(objective), 1))


def _convex(cost: Floats, near: Floats, lower: Floats, upper: Floats) -> Floats:
    """(variable, power up to 2): the chord of a concave parabola, or else Taylor's parabola."""
    near = np.clip(near, lower, upper)
    value, slope, bend = (
        polynomial.polyval(near, polynomial.polyder(cost.T, k), tensor=False) for k in range(3)
    )
    bend = np.maximum(bend, 0) / 2
    found = np.column_stack([value - near * (slope - bend * near), slope - 2 * bend * near, bend])
    k = np.flatnonzero((cost[:, 2] < 0) & ~cost[:, 3:].any(axis=1) & np.isfinite(upper - lower))
    found[k, 0] = cost[k, 0] - cost[k, 2] * lower[k] * upper[k]
    found[k, 1] = cost[k, 1] + cost[k, 2] * (lower[k] + upper[k])
    return found


def _solved(
    program: ConicProgram, matrix: sparse.csr_array, bound: Floats, cost: Floats
) -> tuple[Floats, float, bool]:
    """The multipliers, inside their cones; the solver's objective; and whether it converged."""
    lower, upper, equalities = program.lower, program.upper, int(program.is_equality.sum())
    every, is_fixed = sparse.eye_array(len(lower), format="csr"), lower == upper
    low, high = (np.flatnonzero(np.isfinite(side) & ~is_fixed) for side in (lower, upper))
    fixed = np.flatnonzero(is_fixed)
    whole = sparse.vstack([matrix, every[fixed], -every[low], every[high]], format="csc")
    cones = [
        clarabel.ZeroConeT(equalities),
        clarabel.NonnegativeConeT(len(program.bound) - equalities),
        *(cone for each in program.cones for cone in each.for_clarabel),
        clarabel.ZeroConeT(len(fixed)),
        clarabel.NonnegativeConeT(len(low) + len(high)),
    ]
    settings = clarabel.DefaultSettings()
    for name, value in (_OPTIONS | {"time_limit": seconds_left()}).items():
        setattr(settings, name, value)
    hessian = sparse.diags_array(2 * cost[:, 2], format="csc")
    sides = np.r_[bound, lower[fixed], -lower[low], upper[high]]
    solution = clarabel.DefaultSolver(hessian, cost[:, 1], whole, sides, cones, settings).solve()
    z = np.nan_to_num(np.array(solution.z)[: len(bound)], posinf=0, neginf=0)
    ends = np.cumsum([equalities, len(program.bound) - equalities, *map(len, program.cones)])
    free, signed, *conic = np.split(z, ends[:-1])
    inside = (cones.inside(own) for cones, own in zip(program.cones, conic))
    is_solved = str(solution.status) in ("Solved", "AlmostSolved")
    objective = solution.obj_val + cost[:, 0].sum()
    return np.concatenate([free, np.maximum(signed, 0), *inside]), objective, is_solved


def _value(
    program: ConicProgram,
    matrix: sparse.csr_array,
    bound: Floats,
    z: Floats,
    box: tuple[Floats, Floats],
) -> float:
    cost, rows = program.cost.copy(), len(program.bound)
    # What has no cost and no limit, such as two units' Q at one bus, must have no price at all.
    while True:
        cost[:, 1] = program.cost[:, 1] + matrix.T @ z
        least = _least(cost, *box)
        is_loose = np.isinf(least) & ~program.cost[:, 1:].any(axis=1)
        if is_loose.any():
            priced = np.flatnonzero((abs(matrix[:rows]) @ is_loose > 0) & (z[:rows] != 0))
        if not is_loose.any() or not len(priced):
            return float(least.sum() - bound @ z)
        z[priced] = 0


def _least(cost: Floats, lower: Floats, upper: Floats) -> Floats:
    """Of each polynomial between its bounds."""
    constant, slope, bend = cost[:, :3].T
    is_higher = cost[:, 3:].any(axis=1)
    x = np.where(slope > 0, lower, np.where(slope < 0, upper, np.clip(0, lower, upper)))
    x = np.where(bend > 0, np.clip(-slope / np.where(bend > 0, 2 * bend, 1), lower, upper), x)
    finite = np.where(np.isinf(x), 0, x)
    least = np.where(np.isinf(x), -np.inf, constant + finite * (slope + bend * finite))
    for k in np.flatnonzero(is_higher | (bend < 0)):
        turns = polynomial.polyroots(polynomial.polyder(cost[k])).real
        tried = np.r_[lower[k], upper[k], np.clip(turns, lower[k], upper[k])]
        least[k] = polynomial.polyval(tried, cost[k]).min() if np.isfinite(tried).all() else -np.inf
    return least
