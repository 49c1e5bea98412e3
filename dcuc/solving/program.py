"""A convex program with a separable objective, and its optimality conditions.

    minimise    linear·x + quadratic·x²/2
    subject to  matrix·x ≤ bound  (= where `is_equality`),   lower ≤ x ≤ upper

A row's multiplier y is what the objective falls by when its bound rises by one.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats, Ints

_ENTRIES = ("data", "indices")
Start = tuple[Ints, Floats]
"""Some columns, and a value for each."""


class NoOptimum(Exception):
    """The solver's reason for stopping without an optimum."""

    def __init__(self, reason: str, is_infeasible: bool = False) -> None:
        super().__init__(reason)
        self.is_infeasible = is_infeasible


@dataclass(frozen=True)
class PrimalDual:
    x: Floats
    y: Floats


@dataclass
class Program:
    """Adding columns or rows replaces the arrays, so only a change in place needs a `copy`."""

    linear: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats
    matrix: csr_array
    bound: Floats
    is_equality: Bools
    is_integer: Bools
    offset: float = 0.0
    """The objective's constant."""

    @staticmethod
    def of_limits(cost: Floats, lower: Any, upper: Any, matrix: Any, bound: Floats) -> "Program":
        """The linear program with the rows  matrix·x ≤ bound."""
        zero, no = np.zeros(len(cost)), np.zeros(len(bound), dtype=bool)
        rows = matrix if isinstance(matrix, csr_array) else csr_array(matrix)
        return Program(cost, zero, zero + lower, zero + upper, rows, bound, no, zero > 0)

    def copy(self) -> "Program":
        return Program(*(v if v is self.matrix else copy(v) for v in vars(self).values()))

    def reduced_cost(self, point: PrimalDual) -> Floats:
        """At an optimum: positive at a lower bound, negative at an upper one, else zero."""
        return self.linear + self.quadratic * point.x + self.matrix.T @ point.y

    def slack(self, x: Floats) -> Floats:
        return self.bound - self.matrix @ x

    def error(self, point: PrimalDual) -> float:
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
            self.is_integer[columns],
            self.offset,
        )

    def with_rows(self, rows: Ints) -> "Program":
        """The relaxation that keeps only these."""
        kept = self.matrix[rows] if len(rows) else csr_array((0, len(self.linear)))
        return replace(
            self, matrix=kept, bound=self.bound[rows], is_equality=self.is_equality[rows]
        )

    def add_columns(self, count: int, lower: Any, upper: Any, is_integer: bool = False) -> Ints:
        new = len(self.linear) + np.arange(count)
        values = {"linear": 0, "quadratic": 0, "lower": lower, "upper": upper}
        for name, value in (values | {"is_integer": is_integer}).items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(value, count)))
        old, shape = self.matrix, (len(self.bound), len(self.linear))
        self.matrix = csr_array((old.data, old.indices, old.indptr), shape)
        return new

    def append(self, rows: csr_array, bound: Any, is_equality: bool = False) -> Ints:
        """Add rows, which may be narrower than the program."""
        old, first, count = self.matrix, len(self.bound), rows.shape[0]
        data, indices = (np.concatenate([getattr(m, a) for m in (old, rows)]) for a in _ENTRIES)
        starts = np.concatenate([old.indptr, old.nnz + rows.indptr[1:]])
        self.matrix = csr_array((data, indices, starts), (first + count, len(self.linear)))
        self.bound = np.append(self.bound, np.broadcast_to(bound, count))
        self.is_equality = np.append(self.is_equality, np.full(count, is_equality))
        return first + np.arange(count)

    def add_rows(self, *terms: tuple[Any, Ints], bound: Any = 0, is_equality: bool = False) -> Ints:
        """Σ weights·x[columns] ≤ bound, over the (weights, columns) of each term.

        Weights are a (row, column) matrix, or one number for each row, which has its own column.
        """
        parts = []
        for weights, columns in terms:
            if np.ndim(weights) < 2:
                every = np.arange(len(columns))
                parts.append((weights * np.ones(len(every)), every, columns))
            else:
                entries = sparse.coo_array(weights)
                parts.append((entries.data, entries.row, columns[entries.col]))
        count = len(columns) if np.ndim(weights) < 2 else weights.shape[0]
        data, *places = map(np.concatenate, zip(*parts))
        rows = csr_array((data, tuple(places)), (count, len(self.linear)))
        rows.eliminate_zeros()
        return self.append(rows, bound, is_equality)

    def add_slacks(self, rows: Ints, sign: float, cost: Any = 1.0) -> Ints:
        """Make `rows` elastic: each gets a column of weight `sign`, at this cost."""
        columns = self.add_columns(len(rows), 0, np.inf)
        self.linear[columns] = cost
        entries = np.full(len(rows), sign), (rows, columns)
        self.matrix = self.matrix + csr_array(entries, self.matrix.shape)
        return columns
