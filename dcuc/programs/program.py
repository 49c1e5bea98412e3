"""A convex program with a separable objective, and its optimality conditions.

    minimise    linear·x + quadratic·x²/2
    subject to  matrix·x ≤ bound  (= where `is_equality`),   lower ≤ x ≤ upper

A row's multiplier y is what the objective falls by when its bound rises by one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats

TOUCHING = 1e-6
"""A limit with less slack than this is met."""


class NoOptimum(Exception):
    """The solver's reason for stopping without an optimum."""

    def __init__(self, reason: str, is_infeasible: bool = False) -> None:
        super().__init__(reason)
        self.is_infeasible = is_infeasible


@dataclass(frozen=True)
class Point:
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Program:
    linear: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats
    matrix: csr_array
    bound: Floats
    is_equality: Bools

    def reduced_cost(self, point: Point) -> Floats:
        """At an optimum: positive at a lower bound, negative at an upper one, else zero."""
        return self.linear + self.quadratic * point.x + self.matrix.T @ point.y

    def slack(self, x: Floats) -> Floats:
        return self.bound - self.matrix @ x

    def error(self, point: Point) -> float:
        """How far `point` is from optimal: zero exactly where the KKT conditions hold."""
        x, slack = point.x, self.slack(point.x)
        columns = x - np.clip(x - self.reduced_cost(point), self.lower, self.upper)
        rows = np.where(self.is_equality, slack, np.minimum(slack, point.y))
        return float(np.nan_to_num(np.abs(np.r_[columns, rows]).max(), nan=np.inf))

    def restricted(self, columns: Bools, x: Floats) -> "Program":
        """The program in `columns` alone, with the others held at `x`."""
        return Program(
            self.linear[columns],
            self.quadratic[columns],
            self.lower[columns],
            self.upper[columns],
            self.matrix[:, np.flatnonzero(columns)],
            self.slack(np.where(columns, 0.0, x)),
            self.is_equality,
        )
