"""The case's cost curves and the offers: for P, and for Q where `gencost` has a second half.

A polynomial enters the objective as it is. A piecewise-linear curve is a variable `cost` with

    slope·P + intercept ≤ cost        for each of its segments
"""

import numpy as np

from cases.arrays import Floats
from cases.study.costs import Costs
from opf.ac.dispatch import AcDispatch
from opf.model import Market, Outcome, Point, Variables
from opf.model.terms import OBJECTIVE, Linear


class GenerationCost:
    def __init__(self, market: Market, dispatch: AcDispatch) -> None:
        self.generators, self.dispatch = market.study.generators, dispatch
        _add_curves(market, self.generators.costs, dispatch.p, self.generators.p_max_mw)
        if self.generators.q_costs is not None:
            no_output = np.zeros(self.generators.p_max_mw.shape)
            _add_curves(market, self.generators.q_costs, dispatch.q, no_output)

    def report(self, point: Point, outcome: Outcome) -> None:
        costs, q_costs = self.generators.costs, self.generators.q_costs
        p_mw, q_mvar = self.dispatch.p.at(point.x), self.dispatch.q.at(point.x)
        outcome.add("generators", "cost_p", costs.value(p_mw))
        outcome.add("generators", "cost_q", q_costs.value(q_mvar) if q_costs else 0 * q_mvar)


def _add_curves(market: Market, costs: Costs, output: Variables, start_mw: Floats) -> None:
    model = market.model
    model.curve(output, costs.coefficients)
    on = market.dispatch.on
    if len(on.item):
        model.cost("no-load cost saved", (on - 1) * costs.coefficients[:, :, 0])
    units, owner = np.unique(costs.segment_unit, return_inverse=True)
    if not len(units):
        return
    start = costs.value(np.nan_to_num(start_mw, posinf=0))[:, units]
    cost = model.variables(market.units("", units, "money"), -np.inf, np.inf, start)
    model.add(Linear(np.full(len(units), OBJECTIVE), cost.columns, np.ones(start.shape)))
    below = output[costs.segment_unit] * costs.slope - cost[owner]
    label = market.units("", costs.segment_unit, "money")
    model.at_most(label, below + on[costs.segment_unit] * costs.intercept, 0, scale=model.money)
