"""From a nearly optimal point to an exact one, by solving on the limits that bind.

With F the variables between their bounds and A the binding rows:

    [diag(quadratic_F)  A_Fᵀ] [x_F]   [-linear_F            ]
    [A_F                0   ] [y  ] = [bound - A_rest·x_rest]
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dcuc.programs.program import Point, Program

_EXACT = 1e-8
# Makes the matrix regular where ties or redundant limits leave it singular. Refinement then finds
# the solution nearest to the start, so the shift leaves no error behind.
_SHIFT = 1e-9


def polished(program: Program, point: Point, guesses: int = 8) -> Point | None:
    """The optimum, if a few guesses at the binding limits, starting from `point`, find it."""
    for _ in range(guesses):
        try:
            point = _on_active_set(program, point)
        except RuntimeError:
            return None
        # Rounding grows with the numbers in a row, such as an island's whole load.
        if program.error(point) <= _EXACT + 1e-14 * np.abs(program.bound).max():
            y = np.where(program.is_equality, point.y, np.maximum(point.y, 0))
            return Point(np.clip(point.x, program.lower, program.upper), y)
        if not np.abs(np.r_[point.x, point.y]).max() < 1e12:
            return None
    return None


def _on_active_set(program: Program, point: Point) -> Point:
    pushed = point.x - program.reduced_cost(point)
    free = (pushed > program.lower) & (pushed < program.upper)
    x = np.where(free, point.x, np.clip(pushed, program.lower, program.upper))
    binding = program.is_equality | (point.y > program.slack(point.x))
    y = np.where(binding, point.y, 0.0)
    rows = program.matrix[np.flatnonzero(binding)]
    border = rows[:, np.flatnonzero(free)]
    curvature, count = program.quadratic[free], int(free.sum())
    diagonal = sparse.diags_array(np.r_[curvature + _SHIFT, np.full(rows.shape[0], -_SHIFT)])
    factors = splu((sparse.block_array([[None, border.T], [border, None]]) + diagonal).tocsc())
    for _ in range(6):
        stationarity = program.linear[free] + curvature * x[free] + border.T @ y[binding]
        residual = np.r_[-stationarity, program.bound[binding] - rows @ x]
        if np.abs(residual).max() < 1e-11:
            break
        step = factors.solve(residual)
        x[free] += step[:count]
        y[binding] += step[count:]
    return Point(x, y)
