"""A mixed-integer program as sparse arrays, which can be copied and extended cheaply.

minimise cost·z    subject to    row_low ≤ matrix·z ≤ row_high,   low ≤ z ≤ high
"""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints


class Milp:
    def __init__(self, model: Any) -> None:
        """Compile a Pyomo model whose objective has no constant term."""
        from pyomo.environ import Var
        from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

        form = LinearStandardFormCompiler().write(model)  # every row reads A·z ≤ rhs
        self.columns: dict[str, Ints] = {}
        """By the name of a variable: its columns, in the order of its index."""
        variables: list[Any] = []
        for group in model.component_objects(Var):
            self.columns[group.name] = len(variables) + np.arange(len(group))
            variables += group.values()
        position = {id(variable): k for k, variable in enumerate(variables)}
        place = np.array([position[id(variable)] for variable in form.columns])
        low, high = np.array([variable.bounds for variable in variables], dtype=float).T
        self.low: Floats = np.where(np.isnan(low), -np.inf, low)
        self.high: Floats = np.where(np.isnan(high), np.inf, high)
        self.is_integer: Bools = np.array([variable.is_binary() for variable in variables])
        self.cost: Floats = np.zeros(len(variables))
        self.cost[place] = form.c.toarray()[0]
        entries, shape = form.A.tocoo(), (len(form.rows), len(variables))
        matrix = sparse.csr_array((entries.data, (entries.row, place[entries.col])), shape)
        # An equality comes as two rows, of which one will do.
        kept = np.flatnonzero([side > 0 or not row.equality for row, side in form.rows])
        rows = [form.rows[k].constraint for k in kept]
        self.matrix = matrix[kept]
        self.row_high: Floats = np.array(form.rhs, dtype=float)[kept]
        self.row_low: Floats = np.where([row.equality for row in rows], self.row_high, -np.inf)
        names = np.array([row.parent_component().local_name for row in rows])
        self.rows: dict[str, Ints] = {name: np.flatnonzero(names == name) for name in set(names)}

    def copy(self) -> Any:
        twin = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(twin, name, value.copy())
        return twin

    def add_columns(self, count: int, low: Any, high: Any, is_integer: bool = False) -> Ints:
        new = len(self.cost) + np.arange(count)
        self.cost = np.r_[self.cost, np.zeros(count)]
        self.low = np.r_[self.low, np.broadcast_to(low, count)]
        self.high = np.r_[self.high, np.broadcast_to(high, count)]
        self.is_integer = np.r_[self.is_integer, np.full(count, is_integer)]
        old = self.matrix
        shape = old.shape[0], len(self.cost)
        self.matrix = sparse.csr_array((old.data, old.indices, old.indptr), shape)
        return new

    def add_rows(self, *terms: tuple[Any, Ints], low: Any = -np.inf, high: Any = np.inf) -> Ints:
        """low ≤ Σ weights·z[columns] ≤ high, over the (weights, columns) of each term.

        Weights are a (row, column) matrix, or one number for each row, which has its own column.
        """
        parts = []
        for weights, columns in terms:
            if np.ndim(weights) < 2:
                weights = sparse.diags_array(weights * np.ones(len(columns)))
            entries = sparse.coo_array(weights)
            shape = entries.shape[0], len(self.cost)
            places = entries.row, columns.ravel()[entries.col]
            parts.append(sparse.csr_array((entries.data, places), shape))
        new = sum(parts[1:], parts[0])
        count, first = new.shape[0], len(self.row_low)
        self.matrix = sparse.vstack([self.matrix, new], format="csr")
        self.row_low = np.r_[self.row_low, np.broadcast_to(low, count)]
        self.row_high = np.r_[self.row_high, np.broadcast_to(high, count)]
        return first + np.arange(count)

    def add_slack(self, rows: Ints, sign: float) -> Ints:
        """A column for each of `rows` that eases it, at a cost of 1."""
        columns = self.add_columns(len(rows), 0, np.inf)
        self.cost[columns] = 1
        entries = np.full(len(rows), sign), (rows, columns)
        self.matrix = self.matrix + sparse.csr_array(entries, self.matrix.shape)
        return columns
