"""The case's cost curves and the offers: for P, and for Q where `gencost` has a second half.

A polynomial enters the objective as it is. A piecewise-linear curve is a variable `cost` with

    slope·P + intercept ≤ cost        for each of its segments
"""

import numpy as np

from cases.arrays import Floats, Ints
from cases.study.costs import Costs
from opf.elements.dispatch import Dispatch
from opf.elements.market import Market, Outcome
from opf.nlp.builder import Label
from opf.nlp.problem import Point
from opf.nlp.terms import OBJECTIVE


class GenerationCost:
    def __init__(self, market: Market, dispatch: Dispatch) -> None:
        self.generators, self.dispatch = market.study.generators, dispatch
        _add_curves(market, self.generators.costs, dispatch.p, self.generators.p_max_mw)
        if self.generators.q_costs is not None:
            no_output = np.zeros(self.generators.p_max_mw.shape)
            _add_curves(market, self.generators.q_costs, dispatch.q, no_output)

    def report(self, point: Point, outcome: Outcome) -> None:
        q_costs, q_mvar = self.generators.q_costs, self.dispatch.q_mvar(point)
        outcome.add("generators", "cost_p", self.generators.costs.value(self.dispatch.p_mw(point)))
        outcome.add("generators", "cost_q", q_costs.value(q_mvar) if q_costs else 0 * q_mvar)


def _add_curves(market: Market, costs: Costs, output: Ints, start_mw: Floats) -> None:
    model = market.model
    model.cost(output, market.per_unit_curve(costs.coefficients))
    units, owner = np.unique(costs.segment_unit, return_inverse=True)
    start = costs.value(np.nan_to_num(start_mw, posinf=0))[:, units] / market.money
    cost = model.variables(len(units), -np.inf, np.inf, start)
    model.linear(OBJECTIVE, cost, 1)
    label = Label("", "gen", market.generator_numbers[costs.segment_unit])
    rows = model.limits(label, -costs.intercept / market.money)
    model.linear(rows, output[costs.segment_unit], costs.slope / market.price)
    model.linear(rows, cost[owner], -1)
