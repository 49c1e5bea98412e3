"""Loads that commitment may move between hours. Each keeps its energy.

load = profile + up - down        Σ_t up = Σ_t down
"""

from cases.results.tables import long_table
from cases.study.commitment import ShiftableLoads
from opf.model import Label, Market, Outcome, Point


class LoadShifting:
    def __init__(self, market: Market, loads: ShiftableLoads) -> None:
        model, self.bus = market.model, loads.bus
        label = self.label = Label("", "bus", market.study.network.buses.numbers[loads.bus])
        self.up = model.decisions(label, 0, loads.up_mw)
        self.down = model.decisions(label, 0, loads.down_mw)
        self.shift = self.up - self.down
        market.network.inject(loads.bus, -self.shift)
        model.equal(label, self.shift, 0, "horizon", is_firm=True, is_priced=False)

    def report(self, point: Point, outcome: Outcome) -> None:
        shift_mw = self.shift.at(point.x) + 0.0
        outcome.add("buses", "load_mw", shift_mw, self.bus)
        table = long_table(len(shift_mw), bus=self.label.numbers, shift_mw=shift_mw)
        outcome.tables["shifts"] = table
