"""Which hours are dearer than their neighbours' optima suggest.

Along one branch of local optima, the cost changes between two hours by about what the multipliers
at either end predict. An hour that is dearer than both predictions lies on another branch. Hours
are neighbours in the order of their loads.
"""

import numpy as np

from cases.arrays import Floats, Ints
from opf.model import Point, Problem
from opf.model.terms import Term
from opf.solving.stack import batches

# Shares of an hour's cost that are worth a restart. The second is for hours that each have their
# own price of a coupling row, which blurs the predictions.
SUSPECT, ROUGH = 2e-4, 1e-2


class DearHours:
    """Each hour pays for its part in the coupling rows at `point`'s prices."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self._point, self._pull = point, problem.coupling.pull(point)
        # Only the rows that have a price somewhere count, and they are few.
        self._problem = problem.monitoring(point.y.any(axis=0) | problem.is_equality)
        self._hourly = [term for term in self._problem.terms if term.hourly]
        self._steady = [term for term in self._problem.terms if not term.hourly]
        every = np.arange(problem.hours)
        self._alike = self._weighted(self._steady, every, every)
        self.cost = self._predicted(every, every)
        """As the Lagrangian, which is close even where the point is rough."""

    def excess(self, sources: Ints, hours: Ints) -> Floats:
        """Of each hour's cost over the higher of the two predictions from its source's, as a
        share of that cost."""
        ahead = self.cost[hours] - self._predicted(hours, sources)
        back = self._predicted(sources, hours) - self.cost[sources]
        return np.minimum(ahead, back) / np.maximum(np.abs(self.cost[hours]), 1)

    def _predicted(self, hours: Ints, sources: Ints) -> Floats:
        """Each hour's Lagrangian, at its source's point."""
        problem, point = self._problem, self._point
        found = self._alike[sources] + self._weighted(self._hourly, hours, sources)
        for k, (hour, source) in enumerate(zip(hours, sources)):
            x, rows = point.x[source], problem.rows
            found[k] += self._pull[hour] @ x - point.y[source, rows] @ problem.bound[hour, rows]
            for z, beyond in (
                (point.z_lower[source], problem.x_lower[hour] - x),
                (point.z_upper[source], x - problem.x_upper[hour]),
            ):
                found[k] += z @ np.where(np.isfinite(beyond), beyond, 0)
        return found

    def _weighted(self, terms: list[Term], hours: Ints, sources: Ints) -> Floats:
        point, found = self._point, np.zeros(len(hours))
        rows = [term.sparsity().value_rows for term in terms]
        for part in batches(len(hours), self._problem.variables):
            x, y = point.x[sources[part]], point.y[sources[part]]
            weights = np.c_[y, np.ones(len(y))]
            for term, own in zip(terms, rows):
                values = np.hstack(term.during(hours[part]).at(x).values)
                found[part] += (values * weights[:, own]).sum(axis=1)
        return found


def neighbouring(order: Ints) -> tuple[Ints, Ints]:
    """(sources, hours): down the order, and up again."""
    return np.r_[order[:-1], order[:0:-1]], np.r_[order[1:], order[-2::-1]]
