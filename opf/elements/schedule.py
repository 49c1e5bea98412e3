"""A given schedule. The study's limits and costs follow it, which leaves its starts and stops."""

import numpy as np

from opf.model import Market, Outcome, Point


class GivenSchedule:
    def __init__(self, market: Market) -> None:
        self.study = market.study

    def report(self, point: Point, outcome: Outcome) -> None:
        if (given := self.study.commitment) is None:
            return
        columns, cost = outcome.columns["generators"], given.switching_cost(self.study.generators)
        for name in ("mu_pmin", "mu_pmax", "mu_qmin", "mu_qmax"):
            if name in columns:  # a unit that is off has no limits to price
                columns[name] = columns[name] * given.on
        columns.update(on=given.on.astype(np.int64), switching_cost=cost)
        outcome.parts["switching_cost"] = float(cost.sum())
