"""`--voll`: load is shed at its power factor, and a surplus is dumped, at one price per MWh.

0 ≤ shed ≤ fixed load        0 ≤ dumped
"""

import numpy as np

from cases.study.scarcity import dumping_buses, sheddable_loads
from opf.model import Label, Market, Outcome, Point
from opf.model.tolerances import without_trace


class Shedding:
    def __init__(self, market: Market) -> None:
        study, model, self.price = market.study, market.model, market.study.settings.voll
        if self.price is None:
            return
        numbers, self.loads = study.network.buses.numbers, sheddable_loads(study)
        self.dumps = dumping_buses(study)
        label = Label("", "shed", numbers[self.loads.bus])
        self.shed = model.variables(label, 0, self.loads.most_mw)
        self.dumped = model.variables(Label("", "dump", numbers[self.dumps]), 0, np.inf)
        self.shed.is_last_resort = self.dumped.is_last_resort = True
        market.network.inject(self.loads.bus, self.shed, self.shed * self.loads.q_per_p)
        market.network.inject(self.dumps, -self.dumped)
        model.cost("shedding_cost", self.price * (self.shed.sum() + self.dumped.sum()))

    def report(self, point: Point, outcome: Outcome) -> None:
        if self.price is None:
            return
        shed_mw, dumped_mw = (without_trace(each.at(point.x)) for each in (self.shed, self.dumped))
        for bus, mw in ((self.loads.bus, shed_mw), (self.dumps, -dumped_mw)):
            outcome.add("buses", "shed_mw", mw, bus)
            outcome.add("buses", "load_mw", -mw, bus)
        net_mwh = outcome.study.step_hours * np.abs(outcome.columns["buses"]["shed_mw"]).sum()
        outcome.parts["shedding_cost"] = self.price * float(net_mwh)
        if "load_mvar" in outcome.columns["buses"]:
            outcome.add("buses", "load_mvar", -shed_mw * self.loads.q_per_p, self.loads.bus)
