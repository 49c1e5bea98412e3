"""A problem as a solver sees it: all hours end to end, then the coupling rows, in flat vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cases.arrays import Floats, Ints
from opf.model import Point, Problem
from opf.model.terms import Term

# Hours are evaluated together up to this many variables, while the arrays fit the cache.
_BATCH_VARIABLES = 12_000


def batches(count: int, variables: int) -> list[slice]:
    """Of `count` hours, with so many variables each."""
    size = max(1, _BATCH_VARIABLES // variables)
    return [slice(first, first + size) for first in range(0, count, size)]


@dataclass(frozen=True)
class Evaluation:
    objective: float
    gradient: Floats
    excess: Floats
    """Each row's value less its bound."""
    jacobian: Floats
    hessian: Callable[[Floats, float], Floats]
    """Of the Lagrangian, given the rows' multipliers and the objective's weight."""


class Stack:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.x_lower, self.x_upper = problem.x_lower.ravel(), problem.x_upper.ravel()
        coupling, hours = problem.coupling, problem.hours
        self._coupling_rows, self._coupling_columns, self._coupling_weights = coupling.entries(
            problem.variables
        )
        self._coupling_bound = coupling.bound[coupling.active]
        self._bound = problem.bound[:, problem.rows]
        hourly = np.tile(problem.is_equality[problem.rows], hours)
        self.is_equality = np.append(hourly, coupling.is_equality[coupling.active])
        parts = batches(hours, problem.variables)
        self._batches: list[tuple[slice, tuple[Term, ...]]] = [
            (part, tuple(t.during(part) for t in problem.terms) if parts[1:] else problem.terms)
            for part in parts
        ]

    @cached_property
    def jacobian_places(self) -> tuple[Ints, Ints]:
        """(rows, columns), in row order."""
        problem = self.problem
        rows = self._tiled(problem.pattern.jacobian_rows, len(problem.rows))
        columns = self._tiled(problem.pattern.jacobian_columns, problem.variables)
        return np.append(rows, self._bound.size + self._coupling_rows), np.append(
            columns, self._coupling_columns
        )

    @cached_property
    def hessian_places(self) -> tuple[Ints, Ints]:
        """(rows, columns) of the upper triangle, in column order."""
        pattern, step = self.problem.pattern, self.problem.variables
        return self._tiled(pattern.hessian_rows, step), self._tiled(pattern.hessian_columns, step)

    def evaluate(self, x: Floats) -> Evaluation:
        problem, pattern = self.problem, self.problem.pattern
        hours, entries = problem.hours, len(pattern.jacobian_rows)
        hourly_x = x.reshape(hours, -1)
        values = np.empty((hours, len(problem.rows) + 1))
        gradient = np.empty(hourly_x.shape)
        jacobian = np.empty(hours * entries + len(self._coupling_weights))
        hourly_jacobian = jacobian[: hours * entries].reshape(hours, entries)
        jacobian[hours * entries :] = self._coupling_weights
        curvatures = []
        for part, terms in self._batches:
            found = [term.at(hourly_x[part]) for term in terms]
            values[part] = pattern.values([v for each in found for v in each.values])
            first = pattern.jacobian([d for each in found for d in each.jacobian()])
            hourly_jacobian[part], gradient[part] = first[:, :entries], first[:, entries:]
            curvatures.append((part, [each.hessian for each in found]))

        def hessian(y: Floats, objective_weight: float) -> Floats:
            weights = np.zeros((hours, len(problem.monitored) + 1))
            weights[:, problem.rows] = y[: self._bound.size].reshape(hours, -1)
            weights[:, -1] = objective_weight
            second = np.empty((hours, len(pattern.hessian_rows)))
            for part, functions in curvatures:
                second[part] = pattern.hessian(
                    [d for each in functions for d in each(weights[part])]
                )
            return second.ravel()

        excess = (values[:, :-1] - self._bound).ravel()
        if len(self._coupling_bound):
            coupled = np.bincount(
                self._coupling_rows,
                self._coupling_weights * x[self._coupling_columns],
                len(self._coupling_bound),
            )
            excess = np.append(excess, coupled - self._coupling_bound)
        return Evaluation(float(values[:, -1].sum()), gradient.ravel(), excess, jacobian, hessian)

    def row_excess(self, x: Floats) -> Floats:
        """(hour, row) value less bound, from (hour, variable). It skips all derivatives."""
        values = [
            self.problem.pattern.values([v for term in terms for v in term.at(x[part]).values])
            for part, terms in self._batches
        ]
        return np.concatenate(values)[:, :-1] - self._bound

    def multipliers(self, point: Point) -> Floats:
        return np.append(
            point.y[:, self.problem.rows], point.y_coupling[self.problem.coupling.active]
        )

    def point(self, x: Floats, y: Floats, z_lower: Floats, z_upper: Floats) -> Point:
        """Flat vectors as a `Point`. What the problem leaves out has a multiplier of zero."""
        problem = self.problem
        point = problem.blank_point(x.reshape(problem.hours, -1))
        point.y[:, problem.rows] = self.by_hour(y)
        point.y_coupling[problem.coupling.active] = y[self._bound.size :]
        point.z_lower.flat[:], point.z_upper.flat[:] = z_lower, z_upper
        return point

    def by_hour(self, row_values: np.ndarray) -> np.ndarray:
        """The (hour, monitored row) part of a vector over the rows and coupling."""
        return row_values[: self._bound.size].reshape(self._bound.shape)

    def _tiled(self, places: Ints, step: int) -> Ints:
        return (places + step * np.arange(self.problem.hours)[:, None]).ravel()
