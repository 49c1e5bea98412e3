"""Bids. Each takes P, and Q at its bus's power factor, and gains price·P - slope·P²/2 an hour.

0 ≤ P ≤ max_mw
Σ_t P·Δt ≤ energy_mwh        a shifting bid; `mu_energy` is the price of one more MWh
"""

import numpy as np

from opf.elements.balance import PowerBalance
from opf.elements.market import Market, Outcome, spread
from opf.nlp.builder import Label
from opf.nlp.problem import Point


class DemandBids:
    def __init__(self, market: Market, grid: PowerBalance) -> None:
        self.market = market
        study, model = market.study, market.model
        bids = study.bids
        all_at_once_mw = bids.energy_mwh / study.step_hours
        self.capped = np.flatnonzero(np.isfinite(all_at_once_mw) & (all_at_once_mw > 0))
        # A bound that the energy cap already implies would only share the cap's multiplier.
        implied = (bids.max_mw >= all_at_once_mw) & (all_at_once_mw > 0)
        upper = np.where(implied, np.inf, bids.max_mw / market.mva)
        self.p = model.variables(len(bids), 0, upper, bids.taken_mw / market.mva)
        model.linear(grid.p[bids.bus], self.p, 1)
        model.linear(grid.q[bids.bus], self.p, bids.q_per_p)
        curve = np.stack([np.zeros(bids.price.shape), -bids.price, bids.slope / 2], axis=2)
        model.cost(self.p, market.per_unit_curve(curve))

        label = Label("energy", "bid", self.capped + 1, "MWh", market.mva * study.step_hours)
        self.caps = model.links(label, all_at_once_mw[self.capped] / market.mva, budget=True)
        model.link(self.caps, np.arange(study.periods)[:, None], self.p[self.capped], 1)

    def report(self, point: Point, outcome: Outcome) -> None:
        market, study = self.market, self.market.study
        bids = study.bids
        p_mw = market.mva * point.x[:, self.p]
        cap_price = np.tile(market.price * point.y_links[self.caps], (study.periods, 1))
        outcome.columns["bids"].update(
            p_mw=p_mw, mu_energy=spread(cap_price, self.capped, len(bids))
        )
        outcome.add("buses", "load_mw", study.at_buses(bids.bus, p_mw))
        outcome.add("buses", "load_mvar", study.at_buses(bids.bus, p_mw * bids.q_per_p))
