"""Stores. Power is measured at the bus, and each MWh discharged costs `cost`.

    E_t = E_(t-1) + Δt·(η_c·charge_t - discharge_t/η_d)        min_mwh ≤ E_t ≤ energy_mwh
    0 ≤ charge, discharge ≤ power_mw        |Q| ≤ max_mvar        the last E ≥ final_mwh

Before the first period E is `initial_mwh` or, without one, the last E. `energy_value` is the price
of the first row: what one more MWh in the store would save.

These rows let a store charge and discharge at once, which burns power. Where it does, the market
is solved again with its `direction` held: see `analysis/clearing/directions.py`.
"""

import numpy as np

from cases.arrays import Floats
from cases.results.tables import long_table
from opf.elements.commitment import CommittedUnits
from opf.model import Label, Market, Outcome, Point, Variables
from opf.model.tolerances import TRACE_PU

_ADVICE = "Lower that store's final_mwh, which by default is its initial_mwh."


class Stores:
    def __init__(self, market: Market) -> None:
        study, model, stores = market.study, market.model, market.study.storage
        self.study, self.stores = study, stores
        if not len(stores):
            return
        self.discharge, self.charge = (
            model.variables(self.label(name), 0, stores.power_mw * (stores.direction != barred))
            for name, barred in (("discharge", -1), ("charge", 1))
        )
        self.by_unit = market.dispatch.p.combined(stores.of_units(len(study.generators)))
        self.fed = self.discharge - self.charge + self.by_unit
        self.q: Variables | None = None
        if study.settings.model == "ac" and stores.max_mvar.any():
            self.q = model.decisions(self.label("Q", "MVAr"), -stores.max_mvar, stores.max_mvar)
        market.network.inject(stores.bus, self.discharge - self.charge, self.q)
        model.cost("storage_cost", self.discharge * stores.cost)
        self._levels(market)
        self.may_discharge: Variables | None = None
        if stores.is_switched and isinstance(market.dispatch, CommittedUnits):
            self._one_way_at_a_time(market)

    def label(self, name: str, unit: str = "MW", advice: str = "") -> Label:
        return Label(name, "storage", self.stores.numbers, unit, advice)

    def _levels(self, market: Market) -> None:
        model, stores, periods = market.model, self.stores, self.study.periods
        hour = np.arange(periods)[:, None]
        # The final level is a row, so that a diagnosis can name it. No bound may repeat that row.
        is_asked = (hour == periods - 1) & (stores.final_mwh > stores.min_mwh)
        is_full = is_asked & (stores.final_mwh == stores.energy_mwh)
        highest, middle = (
            stores.energy_mwh * (1 + is_full),
            (stores.min_mwh + stores.energy_mwh) / 2,
        )
        level = model.variables(self.label("level", "MWh"), stores.min_mwh, highest, middle)
        self.level, final = level, self.label("final level", "MWh", _ADVICE)
        model.at_least(final, level, np.where(is_asked & ~is_full, stores.final_mwh, np.nan))
        model.equal(final, level, np.where(is_full, stores.final_mwh, np.nan))

        taken = self.discharge / stores.discharge_efficiency + self.by_unit
        gained = (self.charge * stores.charge_efficiency - taken) * self.study.step_hours
        before = level.before() + level.before(1 - periods) * stores.is_cyclic
        carried, opens = level - gained - before, (hour == 0) & ~stores.is_cyclic
        initial, label = np.where(opens, stores.initial_mwh, np.nan), self.label("energy", "MWh")
        self.balances = (
            model.equal(self.label("initial level", "MWh"), carried, initial),
            model.equal(label, carried, np.where(opens, np.nan, 0), is_firm=True),
        )

    def _one_way_at_a_time(self, market: Market) -> None:
        model, stores, label = market.model, self.stores, self.label("", "")
        limit, switches = np.where(stores.is_lossy, 0, np.nan), []
        for block in (self.discharge, self.charge):
            switches.append(may := model.decisions(label, ~stores.is_lossy, 1, is_integer=True))
            block.switch = may.columns
            model.at_most(
                label, block - may * stores.power_mw, limit, is_firm=True, is_priced=False
            )
        self.may_discharge, may_charge = switches
        model.equal(
            label, self.may_discharge + may_charge - 1, limit, is_firm=True, is_priced=False
        )

    def power_mw(self, x: Floats) -> tuple[Floats, Floats]:
        """Charge and discharge, less what they share if that loses no energy, or is a trace."""
        stores, charge, discharge = self.stores, self.charge.at(x), self.discharge.at(x)
        shared, by_unit = np.minimum(charge, discharge), self.by_unit.at(x)
        trace_mw = np.minimum(TRACE_PU * self.study.network.base_mva, 1e-3 * stores.power_mw)
        shared *= ~stores.is_lossy | (shared < trace_mw)
        return charge - shared - np.minimum(by_unit, 0), discharge - shared + np.maximum(by_unit, 0)

    def burns(self, x: Floats) -> bool:
        return bool(np.minimum(*self.power_mw(x)).any())

    def report(self, point: Point, outcome: Outcome) -> None:
        if not len(stores := self.stores):
            return
        study, (charge_mw, discharge_mw) = self.study, self.power_mw(point.x)
        columns = {
            "charge_mw": charge_mw + 0.0,
            "discharge_mw": discharge_mw + 0.0,
            "energy_mwh": self.level.at(point.x) + 0.0,
            "energy_value": study.step_hours * sum(rows.price(point) for rows in self.balances),
        }
        if "lmp_q" in outcome.columns["buses"]:
            q_mvar = self.q.at(point.x) if self.q else 0.0
            of_unit = outcome.columns["generators"]["q_mvar"][:, stores.unit]
            columns["q_mvar"] = np.where(stores.unit >= 0, of_unit, q_mvar) + 0.0
        direction = stores.direction
        if self.may_discharge:
            direction = stores.is_lossy * np.where(self.may_discharge.at(point.x) > 0.5, 1, -1)
        if direction.any():
            columns["direction"] = direction
        bus = study.network.buses.numbers[stores.bus]
        table = long_table(study.periods, storage=stores.numbers, bus=bus, **columns)  # type: ignore[arg-type]
        outcome.tables["storage"] = table
        outcome.parts["storage_cost"] = study.step_hours * float((stores.cost * discharge_mw).sum())
