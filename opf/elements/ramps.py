"""Ramp limits, from `initial_mw` into the first hour where that is given, and from hour to hour.

    P_t - P_(t-1) ≤ ramp_up·Δt        P_(t-1) - P_t ≤ ramp_down·Δt

Each multiplier stands in the later hour t.
"""

import numpy as np

from opf.elements.dispatch import Dispatch
from opf.elements.market import Market, Outcome
from opf.nlp.builder import Label
from opf.nlp.problem import Point


class Ramps:
    def __init__(self, market: Market, dispatch: Dispatch) -> None:
        self.market = market
        study, model, units = market.study, market.model, market.study.units
        self.sides = {}
        for side, sign, rate in (
            ("up", 1, units.ramp_up_mw_per_h),
            ("down", -1, units.ramp_down_mw_per_h),
        ):
            upper_mw = np.tile(rate * study.step_hours, (study.periods, 1))
            upper_mw[0] += sign * units.initial_mw
            hour, unit = np.nonzero(~np.isnan(upper_mw))
            label = Label(f"ramp {side}", "gen", market.generator_numbers[unit], "MW", market.mva)
            links = model.links(label, upper_mw[hour, unit] / market.mva)
            model.link(links, hour, dispatch.p[unit], sign)
            later = hour > 0
            model.link(links[later], hour[later] - 1, dispatch.p[unit[later]], -sign)
            if len(links):
                self.sides[f"mu_ramp_{side}"] = hour, unit, links

    def report(self, point: Point, outcome: Outcome) -> None:
        for column, (hour, unit, links) in self.sides.items():
            price = np.zeros(self.market.study.generators.p_max_mw.shape)
            price[hour, unit] = self.market.price * point.y_links[links]
            outcome.add("generators", column, price)
