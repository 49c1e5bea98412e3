"""The AC market, as the sum of its parts."""

from collections.abc import Callable
from functools import cached_property

from cases.study import Study
from opf.ac.balance import PowerBalance
from opf.ac.branch_limits import AngleLimits, FlowLimits
from opf.ac.capability import CapabilityCircle, CapabilityTrapezoid
from opf.ac.dispatch import AcDispatch
from opf.ac.generation_cost import GenerationCost
from opf.ac.reactive_cost import ReactiveCost
from opf.ac.shunts import SwitchedShunts
from opf.model import Market, Problem
from opf.welfare import add_elements


class AcMarket(Market):
    """Power is in per unit, and prices in units of a typical offer, so multipliers lie near 1."""

    def __init__(self, study: Study, dispatch: Callable[[Market], AcDispatch] = AcDispatch) -> None:
        super().__init__(study, study.network.base_mva, study.generators.typical_price)
        self.network = self.grid = self.add(PowerBalance(self))
        self.dispatch = units = self.add(dispatch(self))
        self.add(GenerationCost(self, units))
        self.add(FlowLimits(self, self.grid))
        self.add(AngleLimits(self, self.grid))
        self.add(CapabilityTrapezoid(self, units))
        add_elements(self)
        if rate := study.settings.reactive_cost:
            self.add(ReactiveCost(self, units, rate))
        if study.settings.switch_shunts:
            self.add(SwitchedShunts(self, self.grid))
        if study.settings.circle:
            self.add(CapabilityCircle(self, units))

    @cached_property
    def problem(self) -> Problem:
        return self.model.problem()
