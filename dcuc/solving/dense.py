"""Mehrotra's interior-point method with dense algebra, for one hour with many monitored limits.

PTDF rows are full, and a sparse solver factors them some ten times slower than BLAS does. With D
the variables' curvature and barrier, and E the rows' slack over multiplier, each step solves

    (A·D⁻¹·Aᵀ + E)·dy = A·D⁻¹·r_x - r_y

A variable that stands in one row only, such as an overload, just adds to E.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from cases.arrays import Floats
from cases.clock import seconds_left
from dcuc.solving.polish import polished, walked
from dcuc.solving.program import PrimalDual, Program

_LEAST_ROWS, _LEAST_FILL, _MOST_COLUMNS = 12, 0.3, 3000
_MOST_STEPS = 80
_SHIFT = 1e-13  # keeps rows that repeat each other from making the system singular
_STIFF = 1e-5  # to eliminate a row with less give would cost too many digits
# The barrier, in money per hour, at which the binding limits are plain; and a second chance.
_BARRIERS = (1e-7, 1e-10)


def solve_dense(program: Program) -> PrimalDual | None:
    """The exact optimum. None if the program is not dense, or if this method did not find one."""
    uses = np.bincount(program.matrix.indices, minlength=len(program.linear))
    rests = (uses == 0) & (program.linear > 0) & (program.quadratic == 0)
    free = (program.lower < program.upper) & ~rests
    rows, shared = len(program.bound), uses[free & (uses > 1)]
    is_dense = 0 < len(shared) <= _MOST_COLUMNS and shared.mean() > _LEAST_FILL * rows
    if rows < _LEAST_ROWS or not is_dense or not np.isfinite(program.lower).all():
        return None
    inner = program.restricted(free, program.lower)
    try:
        with np.errstate(all="raise", under="ignore"):
            path = _Path(inner)
            for barrier in _BARRIERS:
                near = path.follow(barrier)
                if found := polished(inner, near) or walked(inner, near, 5):
                    x = program.lower.copy()
                    x[free] = found.x
                    return PrimalDual(x, found.y)
    except (FloatingPointError, linalg.LinAlgError):
        pass
    return None


class _Path:
    """Slacks `s` and multipliers `z` are of the lower bounds, the upper bounds, and the limits."""

    def __init__(self, program: Program) -> None:
        self.program, columns = program, program.matrix.tocsc()
        self.is_shared = np.diff(columns.indptr) > 1
        self.dense = columns[:, self.is_shared].toarray(order="C")
        self.lone = columns[:, ~self.is_shared].tocsr()
        self.lone_squared, self.lone_transposed = self.lone**2, self.lone.T
        self.capped = np.flatnonzero(np.isfinite(program.upper))
        self.limits = np.flatnonzero(~program.is_equality)
        self.cuts = np.cumsum([len(program.linear), len(self.capped)])
        width = program.upper - program.lower
        size = 1 + np.median(np.append(width[self.capped], 0))
        self.x = program.lower + np.minimum(width / 2, size)
        self.s = np.maximum(np.abs(self._room()), 1e-3)
        self.s[self.cuts[1] :] += size
        self.z = np.maximum(np.abs(program.linear).mean(), 1) * size / np.maximum(self.s, size)
        self.y, self.steps = np.zeros(len(program.bound)), 0

    def follow(self, barrier: float) -> PrimalDual:
        while (mean := self.s @ self.z / len(self.s)) > barrier:
            if self.steps == _MOST_STEPS:
                raise FloatingPointError
            seconds_left()
            self._step(mean)
        return PrimalDual(self.x, self.y)

    def _step(self, mean: float) -> None:
        program, s, z, k = self.program, self.s, self.z, self.cuts[1]
        self.y[self.limits] = z[self.cuts[1] :]
        unmet = self._room() - s
        imbalance = program.bound - self._product(self.x)
        gradient = program.linear + program.quadratic * self.x + self._transposed(self.y)
        low, high, of_limits = np.split(z / s, self.cuts)
        curvature, give = program.quadratic + low, np.zeros(len(self.y))
        curvature[self.capped] += high
        give[self.limits] = 1 / of_limits
        solve = self._factored(curvature, give)

        def direction(target: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            low, high, of_limits = np.split((target - z * unmet) / s, self.cuts)
            r_x, r_y = low - gradient, imbalance.copy()
            r_x[self.capped] -= high
            r_y[self.limits] = (self.y[self.limits] - of_limits) * give[self.limits]
            dy = solve(self._product(r_x / curvature) - r_y)
            dx = (r_x - self._transposed(dy)) / curvature
            # A limit that binds has too little slack for it to be found from dx.
            dz = dy[self.limits]
            ds = np.concatenate([dx, -dx[self.capped]]) + unmet[:k]
            of_bounds = (target[:k] - z[:k] * ds) / s[:k] - z[:k]
            of_limits = (target[k:] - s[k:] * dz) / z[k:] - s[k:]
            return dx, dy, np.concatenate([ds, of_limits]), np.concatenate([of_bounds, dz])

        def reach(ds: Floats, dz: Floats) -> float:
            return 1 / -min((ds / s).min(), (dz / z).min(), -1)

        *_, ds, dz = direction(np.zeros(len(s)))
        length = reach(ds, dz)
        predicted = (s + length * ds) @ (z + length * dz) / len(s)
        dx, dy, ds, dz = direction(mean * (predicted / mean) ** 3 - length * ds * dz)
        length = 0.995 * reach(ds, dz)
        self.x, self.y = self.x + length * dx, self.y + length * dy
        self.s, self.z, self.steps = s + length * ds, z + length * dz, self.steps + 1

    def _factored(self, curvature: Floats, give: Floats) -> Callable[[Floats], Floats]:
        scaled = self.dense / np.sqrt(curvature[self.is_shared])
        give = give + self.lone_squared @ (1 / curvature[~self.is_shared])
        if len(give) <= scaled.shape[1]:
            return _inverse(scaled @ scaled.T, give)
        # Most rows are then slack or paid for, and it is quicker to keep the variables instead.
        is_stiff = give < _STIFF * np.einsum("ij,ij->i", scaled, scaled) + _SHIFT
        root = np.where(is_stiff, 0, 1 / np.sqrt(give + is_stiff))
        stiff = scaled[is_stiff]
        soft = np.multiply(scaled, root[:, None], out=scaled)
        of_variables = _inverse(soft.T @ soft, np.ones(soft.shape[1]))
        through = of_variables(stiff.T)
        of_stiff = _inverse(stiff @ through, give[is_stiff])

        def solve(right: Floats) -> Floats:
            x = of_variables((root * right) @ soft)
            y_stiff = of_stiff(right[is_stiff] - stiff @ x)
            y = root * (root * right - soft @ (x + through @ y_stiff))
            y[is_stiff] = y_stiff
            return y

        return solve

    def _room(self) -> Floats:
        program, x = self.program, self.x
        slack = (program.bound - self._product(x))[self.limits]
        return np.concatenate([x - program.lower, (program.upper - x)[self.capped], slack])

    def _product(self, x: Floats) -> Floats:
        return self.dense @ x[self.is_shared] + self.lone @ x[~self.is_shared]

    def _transposed(self, y: Floats) -> Floats:
        product = np.empty(len(self.x))
        product[self.is_shared], product[~self.is_shared] = y @ self.dense, self.lone_transposed @ y
        return product


def _inverse(matrix: Floats, diagonal: Floats) -> Callable[[Floats], Floats]:
    """Of a positive semidefinite `matrix`, which is overwritten, plus this `diagonal`."""
    places = np.diag_indices(len(diagonal))
    matrix[places] = matrix[places] * (1 + _SHIFT) + diagonal + _SHIFT
    factor = linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda right: linalg.cho_solve(factor, right, check_finite=False)
