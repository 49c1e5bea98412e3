"""A lower bound on the AC market's objective, hour by hour.

The coupling rows are priced at given multipliers and then left out. By weak duality the hours'
bounds still add up to a valid one, and the AC solution's multipliers lose little of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from cases.arrays import Floats, Ints
from cases.clock import seconds_left
from cases.results.result import Progress
from cases.study import Study
from opf.ac.relaxation.conic import conic_program
from opf.ac.relaxation.dual_bound import DualBound, dual_bound
from opf.ac.relaxation.model import RelaxedMarket


@dataclass(frozen=True)
class Bound:
    objective: float
    """No dispatch costs less. Minus infinity if nothing could be proved."""
    inexact_hours: Ints
    """From 0: those in which the solver fell short of the relaxation's own optimum."""


def lower_bound(
    study: Study, kind: str, y_coupling: Floats, p_mw: Floats, progress: Progress
) -> Bound:
    """`y_coupling` and `p_mw` are the AC solution's. Raises `OutOfTime`."""
    hours, weaker, found = _Hours(study, kind, y_coupling, p_mw), None, []
    for hour in range(study.periods):
        progress(f"Bounding by the {kind.upper()} relaxation", hour, study.periods)
        found.append(hours.bound(hour))
        if kind == "sdp" and not found[-1].is_accurate:
            weaker = weaker or _Hours(study, "soc", y_coupling, p_mw)
            found[-1] = DualBound(max(found[-1].value, weaker.bound(hour).value), False)
    total = hours.market.model.money * (sum(each.value for each in found) + hours.constant)
    switching = study.commitment.switching_cost(study.generators).sum() if study.commitment else 0
    inexact = np.flatnonzero([not each.is_accurate for each in found])
    return Bound(float(study.step_hours * total + switching), inexact)


class _Hours:
    def __init__(self, study: Study, kind: str, y_coupling: Floats, p_mw: Floats) -> None:
        market = self.market = RelaxedMarket(study, kind)
        problem = self._problem = market.model.problem()
        coupling, shape = problem.coupling, problem.x_lower.shape
        y = np.where(coupling.is_equality, y_coupling, np.maximum(y_coupling, 0))
        self._charge, self._near = np.zeros(shape), np.zeros(shape)
        np.add.at(self._charge, (coupling.hour, coupling.column), coupling.weight * y[coupling.row])
        self._near[:] = problem.starts["smooth"]
        self._near[:, market.dispatch.p.columns] = p_mw / market.model.mva
        self._known = np.outer([-np.inf, np.inf], np.ones(problem.variables))
        for block, low, high in market.grid.products.implied:
            self._known[:, block.columns] = low, high
        self.constant = -float(y @ coupling.bound)

    def bound(self, hour: int) -> DualBound:
        seconds_left()
        program = conic_program(self._problem, hour, self.market.grid.cones)
        cost = program.cost.copy()
        cost[:, 1] += self._charge[hour]
        return dual_bound(replace(program, cost=cost), self._near[hour], self._known)
