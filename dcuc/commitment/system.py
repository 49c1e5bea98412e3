"""A study as commitment sees it, and a schedule with its costs."""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Bools, Floats
from cases.study import Study
from cases.study.commitment import Terms
from dcuc.commitment.lines import Lines
from dcuc.commitment.offers import block_offers
from dcuc.commitment.ties import output_ties


class System:
    def __init__(self, study: Study, terms: Terms, segments: int) -> None:
        self.study, self.terms = study, terms
        self.offers = block_offers(study, terms, segments)
        self.ties = output_ties(study, terms)
        self.lines = Lines(study)
        self.block_bus = study.generators.bus[self.offers.unit]
        self.demand_mw = study.fixed_mw + self.lines.network.shunt_mw
        offered = np.abs(self.offers.price[self.offers.width_mw > 0])
        self.dearest = float(offered.max(initial=1.0))
        """The largest offer price, whatever its sign: the scale of every price tolerance."""


@dataclass(frozen=True, eq=False)
class Schedule:
    system: System
    on: Bools
    """(period, generator)."""
    x_mw: Floats
    """(period, block)."""
    shift_mw: Floats
    """(period, shiftable load), positive upward."""

    @property
    def started(self) -> Bools:
        return self.on & ~np.vstack([self.system.terms.was_on, self.on[:-1]])

    @property
    def stopped(self) -> Bools:
        return ~self.on & np.vstack([self.system.terms.was_on, self.on[:-1]])

    @property
    def free(self) -> Bools:
        """Where a unit may leave its minimum."""
        edge = self.started
        edge[:-1] |= self.stopped[1:]
        return self.on & ~(edge & self.system.terms.starts_at_minimum)

    @property
    def p_mw(self) -> Floats:
        return self.on * self.system.terms.low_mw + self.system.offers.by_unit(self.x_mw)

    @property
    def moved_mw(self) -> Floats:
        """The shifts by (period, bus)."""
        return self.system.study.at_buses(self.system.terms.shiftable.bus, self.shift_mw)

    @property
    def injection_mw(self) -> Floats:
        study = self.system.study
        supply = study.at_buses(study.generators.bus, self.p_mw)
        return supply - self.system.demand_mw - self.moved_mw

    @property
    def running_cost(self) -> Floats:
        """(period, generator), per hour."""
        offers = self.system.offers
        return self.on * offers.at_minimum + offers.by_unit(offers.price * self.x_mw)

    @property
    def switching_cost(self) -> Floats:
        generators = self.system.study.generators
        return self.started * generators.startup_cost + self.stopped * generators.shutdown_cost

    @property
    def operating_cost(self) -> float:
        step = self.system.study.step_hours
        return float(step * self.running_cost.sum() + self.switching_cost.sum())

    @property
    def shifted_mwh(self) -> float:
        return float(self.system.study.step_hours * np.maximum(self.shift_mw, 0).sum())

    def objective(self, penalty: float | None) -> float:
        return self.operating_cost + (penalty or 0.0) * self.shifted_mwh
