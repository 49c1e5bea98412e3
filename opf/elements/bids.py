"""Bids. Each takes P, and Q at its bus's power factor, and gains price·P - slope·P²/2 an hour.

0 ≤ P ≤ max_mw
Σ_t P·Δt ≤ energy_mwh        a shifting bid; `mu_energy` is the price of one more MWh
"""

import numpy as np

from opf.model import Label, Market, Outcome, Point


class DemandBids:
    def __init__(self, market: Market) -> None:
        study, model = market.study, market.model
        bids = self.bids = study.bids
        numbers, all_at_once_mw = np.arange(len(bids)) + 1, bids.energy_mwh / study.step_hours
        # A bound that the energy cap already implies would only share the cap's multiplier.
        implied = (bids.max_mw >= all_at_once_mw) & (all_at_once_mw > 0)
        most_mw = np.where(implied, np.inf, bids.max_mw)
        self.p = model.variables(Label("", "bid", numbers), 0, most_mw, bids.taken_mw)
        self.p.is_closed = bids.energy_mwh == 0
        market.network.inject(bids.bus, -self.p, -self.p * bids.q_per_p)
        model.curve(self.p, np.stack([0 * bids.price, -bids.price, bids.slope / 2], axis=2))

        label = Label("energy", "bid", numbers, "MWh", least=0)
        energy_mwh = np.where(self.p.is_closed, np.inf, bids.energy_mwh)
        self.caps = model.at_most(label, self.p, energy_mwh, "horizon", is_budget=True)

    def report(self, point: Point, outcome: Outcome) -> None:
        p_mw = self.p.at(point.x) + 0.0
        outcome.columns["bids"].update(p_mw=p_mw, mu_energy=self.caps.price(point))
        outcome.add("buses", "load_mw", p_mw, self.bids.bus)
        if "load_mvar" in outcome.columns["buses"]:
            outcome.add("buses", "load_mvar", p_mw * self.bids.q_per_p, self.bids.bus)
