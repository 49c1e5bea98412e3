"""Each generator's output, within its limits, and the linear ties between outputs.

Q = q_per_p·P                                 a dispatchable load at constant power factor
P_to + (1 - loss_share)·P_from = -loss_mw     a DC line
"""

import numpy as np

from cases.arrays import Floats
from opf.elements.balance import PowerBalance
from opf.elements.market import Market, Outcome
from opf.nlp.builder import Label
from opf.nlp.problem import Point


class Dispatch:
    def __init__(self, market: Market, grid: PowerBalance) -> None:
        self.market = market
        generators, model, mva = market.study.generators, market.model, market.mva
        count, numbers = len(generators), market.generator_numbers
        p_min, p_max = generators.p_min_mw / mva, generators.p_max_mw / mva
        # A tied load's Q limits only repeat its P limits, and would share their multipliers.
        tied = ~np.isnan(generators.q_per_p)
        q_min = np.where(tied, -np.inf, generators.q_min_mvar / mva)
        q_max = np.where(tied, np.inf, generators.q_max_mvar / mva)
        balanced = _sharing(market.study.fixed_mw.sum(axis=1) / mva, p_min, p_max)
        self.p = model.variables(count, p_min, p_max, balanced, case=generators.p_start_mw / mva)
        self.q = model.variables(count, q_min, q_max, 0, case=generators.q_start_mvar / mva)
        model.linear(grid.p[generators.bus], self.p, -1)
        model.linear(grid.q[generators.bus], self.q, -1)
        for columns, name, unit in ((self.p, "P", "MW"), (self.q, "Q", "MVAr")):
            for item, at in (("gen", ~generators.is_terminal), ("dcline", generators.is_terminal)):
                low, high = (Label(name + m, item, numbers[at], unit, mva) for m in ("MIN", "MAX"))
                model.bound_labels.append((columns[at], low, high))

        rows = model.equalities(Label("power factor", "gen", numbers[tied], "MVAr", mva), 0)
        model.linear(rows, self.q[tied], 1)
        model.linear(rows, self.p[tied], -generators.q_per_p[tied])

        lines = generators.dc_lines
        label = Label("losses", "dcline", lines.rows + 1, "MW", mva)
        rows = model.equalities(label, -lines.loss_mw / mva)
        model.linear(rows, self.p[lines.to_terminal], 1)
        model.linear(rows, self.p[lines.from_terminal], 1 - lines.loss_share)

    def p_mw(self, point: Point) -> Floats:
        return self.market.mva * point.x[:, self.p]

    def q_mvar(self, point: Point) -> Floats:
        return self.market.mva * point.x[:, self.q]

    def report(self, point: Point, outcome: Outcome) -> None:
        price = self.market.price
        outcome.columns["generators"].update(
            p_mw=self.p_mw(point),
            q_mvar=self.q_mvar(point),
            mu_pmin=price * point.z_lower[:, self.p],
            mu_pmax=price * point.z_upper[:, self.p],
            mu_qmin=price * point.z_lower[:, self.q],
            mu_qmax=price * point.z_upper[:, self.q],
        )


def _sharing(load: Floats, p_min: Floats, p_max: Floats) -> Floats:
    """A start at which every unit runs at the same share of its range, and the load is met."""
    reach = np.abs(load)[:, None] + 1
    low = np.where(np.isfinite(p_min), p_min, np.minimum(p_max, 0))
    room = np.minimum(p_max - low, reach)
    share = (load - low.sum(axis=1)) / np.maximum(room.sum(axis=1), 1e-9)
    return low + np.clip(share, 0.05, 0.95)[:, None] * room
