"""The Newton system of an interior-point method, ordered once and then only refactored.

[H + Σ    Jᵀ] [dx]   [r_x]
[J       -D ] [dy] = [r_y]
"""

from copy import copy
from typing import NamedTuple

import numpy as np
import qdldl
from scipy.sparse import csc_array, csc_matrix

from cases.arrays import Bools, Floats, Ints
from opf.solving.partial_inverse import PartialInverse
from opf.solving.stack import Evaluation, Stack

# LDLᵀ without pivoting needs both diagonal blocks away from zero, and the more so where the
# Jacobian is large: (least value, share of the row's or column's squared norm). The floors bend
# the steps a little, and leave the point that they lead to where it is.
_PRIMAL_FLOOR, DUAL_FLOOR = (1e-6, 1e-11), (1e-8, 1e-13)


class Linearised(NamedTuple):
    objective: float
    excess: Floats
    """Each row's value less its bound."""
    reduced: Floats
    """The gradient of the objective and the priced rows."""


class Kkt:
    """Serves every `Stack` with the same pattern."""

    def __init__(self, stack: Stack) -> None:
        n, m = len(stack.x_lower), len(stack.is_equality)
        self.variables = n
        h_rows, h_columns = stack.hessian_places
        j_rows, j_columns = stack.jacobian_places
        h_ends = np.cumsum(np.bincount(h_columns, minlength=n))
        j_ends = np.cumsum(np.bincount(j_rows, minlength=m))
        self._transposed = csc_array((np.zeros(len(j_rows)), j_columns, np.r_[0, j_ends]), (n, m))

        # In the upper triangle, column n + i is row i of J, and then its diagonal entry.
        ends = np.r_[h_ends, len(h_rows) + j_ends + np.arange(1, m + 1)]
        self._diagonal = ends - 1
        self._hessian_size = len(h_rows)
        self._jacobian_at = len(h_rows) + np.arange(len(j_rows)) + j_rows
        indices = np.empty(ends[-1], dtype=np.int64)
        indices[: len(h_rows)] = h_rows
        indices[self._jacobian_at] = j_columns
        indices[self._diagonal] = np.arange(n + m)
        self._matrix = csc_matrix((np.zeros(ends[-1]), indices, np.r_[0, ends]), (n + m, n + m))
        squares = stack.evaluate(stack.problem.starts["smooth"].ravel()).jacobian ** 2
        self.floor = np.r_[
            _PRIMAL_FLOOR[0] + _PRIMAL_FLOOR[1] * np.bincount(j_columns, squares, n),
            -DUAL_FLOOR[0] - DUAL_FLOOR[1] * np.bincount(j_rows, squares, m),
        ]
        self._solver: qdldl.Solver | None = None
        self._last: tuple[Floats, Floats, Evaluation] | None = None
        self._inverses: dict[bytes, PartialInverse] = {}  # twins share them

    def twin(self) -> "Kkt":
        """The same pattern, with room for numbers of its own."""
        other = copy(self)
        other._matrix, other._transposed = copy(self._matrix), copy(self._transposed)
        other._matrix.data, other.floor = self._matrix.data.copy(), self.floor.copy()
        other._solver = other._last = None
        return other

    def linearise(self, stack: Stack, x: Floats, y: Floats) -> Linearised:
        """An `x` is evaluated once, so it must not be changed in place."""
        at = self._last[2] if self._last and self._last[0] is x else stack.evaluate(x)
        self._last = x, y, at
        self._transposed.data = at.jacobian
        return Linearised(at.objective, at.excess, at.gradient + self._transposed @ y)

    def factor(self, diagonal: Floats, is_curved: bool = True) -> None:
        """Where it was last linearised. `diagonal` is Σ, then -D."""
        assert self._last is not None
        _, y, at = self._last
        data = self._matrix.data
        data[: self._hessian_size] = at.hessian(y, 1.0) if is_curved else 0
        data[self._jacobian_at] = at.jacobian
        data[self._diagonal[self.variables :]] = 0
        data[self._diagonal] += diagonal + self.floor
        if self._solver is None:
            try:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            except RuntimeError:  # a pivot cancelled to zero
                if self.floor.min() < -1e6:
                    raise FloatingPointError("the Newton system is singular") from None
                self.floor *= 10
                self.factor(diagonal, is_curved)
        else:
            self._solver.update(self._matrix, upper=True)

    def solve(self, rhs: Floats) -> Floats:
        assert self._solver is not None
        return self._solver.solve(rhs)

    def inverse_at(self, wanted: Ints, chosen: Bools) -> tuple[Floats, int]:
        """The inverse at the `chosen` ones of these variables, and the count of positive pivots."""
        assert self._solver is not None
        lower, pivots, order = self._solver.factors()
        if not pivots.all():
            raise FloatingPointError("the Newton system is singular")
        if not chosen.any():
            return np.zeros((0, 0)), int((pivots > 0).sum())
        if (key := wanted.tobytes()) not in self._inverses:
            self._inverses[key] = PartialInverse(lower, order, wanted)
        return self._inverses[key].of(lower.data, pivots, chosen), int((pivots > 0).sum())

    def is_minimum(self) -> bool:
        """Whether the Hessian is positive on the constraints' null space, by Sylvester's law."""
        assert self._solver is not None
        pivots = self._solver.factors()[1]
        return bool((pivots > 0).sum() == self.variables and pivots.all())
