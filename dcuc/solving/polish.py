"""From a nearly optimal point to an exact one, by solving on the limits that bind.

With F the variables between their bounds and A the binding rows:

    [diag(quadratic_F)  A_Fᵀ] [x_F]   [-linear_F            ]
    [A_F                0   ] [y  ] = [bound - A_rest·x_rest]
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cases.arrays import Bools
from cases.clock import seconds_left
from dcuc.solving.program import PrimalDual, Program

_EXACT = 1e-9
# Makes the matrix regular where equal offers or redundant limits leave it singular. Refinement then
# finds the solution nearest to the start, so the shift leaves no error behind.
_SHIFT = 1e-9


def polished(program: Program, point: PrimalDual, guesses: int = 4) -> PrimalDual | None:
    """The optimum, if a few guesses at the binding limits, starting from `point`, find it."""
    for _ in range(guesses):
        target = _on_active_set(program, *_guessed(program, point))
        if target is None or _is_exact(program, target):
            return target and _within_bounds(program, target)
        point = target
    return None


def walked(program: Program, point: PrimalDual, steps: int = 60) -> PrimalDual | None:
    """The optimum, by changing one limit at a time. Near ties defeat the bolder `polished`."""
    point, free, binding = _guessed(program, point)
    movable, equal = program.lower < program.upper, program.is_equality
    for _ in range(steps):
        target = _on_active_set(program, point, free, binding)
        if target is None or _is_exact(program, target):
            return target and _within_bounds(program, target)
        x, move = point.x, target.x - point.x
        rate = np.r_[np.abs(move), ~binding * (program.matrix @ move)]
        room = np.r_[np.where(move > 0, program.upper - x, x - program.lower), program.slack(x)]
        share = np.where(rate > _EXACT, np.maximum(room, 0) / np.maximum(rate, _EXACT), np.inf)
        limit = int(np.argmin(share))
        if share[limit] < 1:
            point = PrimalDual(
                np.clip(x + share[limit] * move, program.lower, program.upper), point.y
            )
        else:
            point = target
            inward = np.where(x - program.lower < program.upper - x, -1, 1)
            gain = inward * program.reduced_cost(point) * (movable & ~free)
            gain = np.r_[gain, -point.y * ~equal]
            limit = int(np.argmax(gain))
            if gain[limit] < _EXACT:
                continue
        flags, place = (free, limit) if limit < len(x) else (binding, limit - len(x))
        flags[place] = ~flags[place]
    return None


def _is_exact(program: Program, point: PrimalDual) -> bool:
    # Rounding grows with the numbers in a row, such as an island's whole load.
    return program.error(point) <= _EXACT + 1e-14 * np.abs(program.bound).max()


def _within_bounds(program: Program, point: PrimalDual) -> PrimalDual:
    y = np.where(program.is_equality, point.y, np.maximum(point.y, 0))
    return PrimalDual(np.clip(point.x, program.lower, program.upper), y)


def _guessed(program: Program, point: PrimalDual) -> tuple[PrimalDual, Bools, Bools]:
    """A limit binds where its multiplier exceeds its slack: the point on those, and which."""
    pushed = point.x - program.reduced_cost(point)
    free = (pushed > program.lower) & (pushed < program.upper)
    x = np.where(free, point.x, np.clip(pushed, program.lower, program.upper))
    return PrimalDual(x, point.y), free, program.is_equality | (point.y > program.slack(point.x))


def _on_active_set(
    program: Program, start: PrimalDual, free: Bools, binding: Bools
) -> PrimalDual | None:
    seconds_left()
    x, y = start.x.copy(), np.where(binding, start.y, 0.0)
    rows = program.matrix[np.flatnonzero(binding)]
    border = rows[:, np.flatnonzero(free)]
    curvature, count = program.quadratic[free], int(free.sum())
    diagonal = sparse.diags_array(np.r_[curvature + _SHIFT, np.full(rows.shape[0], -_SHIFT)])
    try:
        factors = splu((sparse.block_array([[None, border.T], [border, None]]) + diagonal).tocsc())
    except RuntimeError:
        return None
    for _ in range(6):
        stationarity = program.linear[free] + curvature * x[free] + border.T @ y[binding]
        residual = np.r_[-stationarity, program.bound[binding] - rows @ x]
        if np.abs(residual).max() < 1e-11:
            break
        step = factors.solve(residual)
        x[free] += step[:count]
        y[binding] += step[count:]
    return PrimalDual(x, y) if np.abs(np.r_[x, y]).max() < 1e15 else None
