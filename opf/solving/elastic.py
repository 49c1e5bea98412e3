"""The elastic problem: let the rows give way at a cost, and minimise that cost.

Its optimum is zero where the problem is feasible. Otherwise its slacks say where the problem
fails, and its multipliers say which limits are in the way.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cases.arrays import Floats
from opf.model import Point, Problem
from opf.model.problem import Coupling
from opf.model.terms import OBJECTIVE, Linear, Term

# An equality gives way first, so that a shortage shows as power that is missing at a bus.
_EQUALITY_COST, _LIMIT_COST = 1.0, 10.0
_TRACE = 1e-6  # of the linear costs is kept, to hold down variables that nothing else bounds
NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class Violation:
    point: Point
    """The original variables, with the elastic problem's multipliers."""
    rows: Floats
    """(hour, row) value less bound, where it had to give way."""
    coupling: Floats

    @property
    def is_real(self) -> bool:
        return bool(np.abs(np.append(self.rows, self.coupling)).max() > NEGLIGIBLE)


class Elastic:
    def __init__(self, original: Problem) -> None:
        self._original = original
        hours, first = original.hours, original.variables
        above = np.flatnonzero(original.monitored & ~original.is_firm)
        below = np.flatnonzero(original.is_equality & ~original.is_firm)
        self._rows = np.r_[above, below]
        self._sign = np.repeat([-1.0, 1.0], [len(above), len(below)])
        coupling, slots = self._with_slacks(original.coupling, first + len(self._rows))

        count = len(self._rows) + slots
        columns = first + np.arange(count)
        cost = np.full(count, _LIMIT_COST)
        cost[: len(self._rows)][original.is_equality[self._rows]] = _EQUALITY_COST
        slacks = Linear(
            np.r_[self._rows, np.full(count, OBJECTIVE)],
            np.r_[columns[: len(self._rows)], columns],
            np.tile(np.r_[self._sign, cost], (hours, 1)),
        )

        def widened(hourly: Floats, value: float) -> Floats:
            return np.hstack([hourly, np.full((hours, count), value)])

        kept = (_without_cost(term) for term in original.terms)
        self.problem = replace(
            original,
            terms=(slacks, *(term for term in kept if len(term.rows))),
            x_lower=widened(original.x_lower, 0),
            x_upper=widened(original.x_upper, np.inf),
            starts={name: widened(start, 0.01) for name, start in original.starts.items()},
            coupling=coupling,
            _shared={},
        )

    def violation(self, point: Point) -> Violation:
        original, n = self._original, self._original.variables
        rows = np.zeros(point.y.shape)
        slacks, pressed = (part[:, n : n + len(self._rows)] for part in (point.x, point.z_lower))
        np.add.at(rows.T, self._rows, (-self._sign * slacks * (slacks > pressed)).T)
        own = replace(
            point, x=point.x[:, :n], z_lower=point.z_lower[:, :n], z_upper=point.z_upper[:, :n]
        )
        coupling = original.coupling
        if not coupling.active.any():
            return Violation(own, rows, 0 * coupling.bound)
        broken = coupling.active & (coupling.violation(own.x) > 0)
        return Violation(own, rows, broken * coupling.excess(own.x))

    @staticmethod
    def _with_slacks(coupling: Coupling, first: int) -> tuple[Coupling, int]:
        """Each active row takes its slacks from its last hour. Returns how many an hour needs."""
        above, below = map(
            np.flatnonzero, (coupling.active, coupling.active & coupling.is_equality)
        )
        rows = np.r_[above, below]
        hour = coupling.last_hours()[rows]
        slot = pd.Series(hour).groupby(hour).cumcount().to_numpy()
        widened = replace(
            coupling,
            row=np.r_[coupling.row, rows],
            hour=np.r_[coupling.hour, hour],
            column=np.r_[coupling.column, first + slot],
            weight=np.r_[coupling.weight, np.repeat([-1.0, 1.0], [len(above), len(below)])],
        )
        return widened, int(slot.max(initial=-1)) + 1


def _without_cost(term: Term) -> Term:
    if isinstance(term, Linear):
        return replace(term, weight=term.weight * np.where(term.rows == OBJECTIVE, _TRACE, 1))
    return term.only(term.rows != OBJECTIVE)
