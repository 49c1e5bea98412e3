"""Quadratic programs in a row, each much like the one before.

Most variables rest at the same bound from one to the next. So each program is first solved with
those held there, and any whose reduced cost then has the wrong sign is set free.
"""

import numpy as np

from cases.arrays import Bools, Floats
from dcuc.solving.clarabel import solve_interior
from dcuc.solving.dense import solve_dense
from dcuc.solving.highs import Highs
from dcuc.solving.program import NoOptimum, PrimalDual, Program
from opf.model.tolerances import BROKEN_MW

# With fewer entries than this, a program is solved whole in no more time.
_SMALL = 5000
_WRONG_SIGN = 1e-8


class Sifting:
    def __init__(self, reduced_cost: Floats | None = None) -> None:
        """`reduced_cost` is a guess at the first optimum's."""
        self._reduced_cost = reduced_cost

    def solve(self, program: Program) -> PrimalDual:
        is_large = program.matrix.nnz > _SMALL
        point = solve_dense(program) if is_large else None
        if point is None and is_large and self._reduced_cost is not None:
            point = _sifted(program, self._reduced_cost)
        point = point or solve_interior(program)
        self._reduced_cost = program.reduced_cost(point)
        return point


class RowSifting:
    """A solver for programs whose first rows are alike, and mostly slack. Those that are `idle`
    are left out until a solution breaks them."""

    def __init__(self, solver: Sifting | Highs, idle: Bools) -> None:
        self.solver, self.idle = solver, idle

    def solve(self, program: Program) -> PrimalDual:
        while self.idle.any():
            kept = np.setdiff1d(np.arange(len(program.bound)), np.flatnonzero(self.idle))
            found = self.solver.solve(program.with_rows(kept))
            slack = program.slack(found.x)[: len(self.idle)]
            if not (self.idle & (slack < -BROKEN_MW)).any():
                y = np.zeros(len(program.bound))
                y[kept] = found.y
                return PrimalDual(found.x, y)
            self.idle = self.idle & (slack > 0)
        return self.solver.solve(program)


def _sifted(program: Program, reduced_cost: Floats) -> PrimalDual | None:
    """None if too little is free to meet the rows."""
    at_lower = reduced_cost > 0
    x = np.where(at_lower, program.lower, program.upper)
    movable = program.lower < program.upper
    free = ~np.isfinite(x) | (movable & _nearest(reduced_cost, movable, len(program.bound)))
    while 2 * free.sum() < movable.sum():
        try:
            inner = solve_interior(program.restricted(free, x))
        except NoOptimum:
            free |= movable & _nearest(reduced_cost, movable, 2 * int(free.sum()))
            continue
        x[free] = inner.x
        reduced_cost = program.reduced_cost(PrimalDual(x, inner.y))
        wrong = movable & ~free & (np.where(at_lower, -1, 1) * reduced_cost > _WRONG_SIGN)
        if not wrong.any():
            return PrimalDual(x, inner.y)
        free |= wrong
    return None


def _nearest(reduced_cost: Floats, movable: Bools, more: int) -> Bools:
    """The marginal variables, and `more` of those that are nearest to being so."""
    distance = np.sort(np.abs(reduced_cost[movable]))
    count = int(np.searchsorted(distance, 1e-6)) + 2 * more
    return np.abs(reduced_cost) <= distance[min(count, len(distance) - 1)]
