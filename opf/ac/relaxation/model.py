"""The AC market on a relaxed network: the same dispatch, costs and elements."""

from cases.study import Study
from opf.ac.capability import CapabilityCircle, CapabilityTrapezoid
from opf.ac.dispatch import AcDispatch
from opf.ac.generation_cost import GenerationCost
from opf.ac.reactive_cost import ReactiveCost
from opf.ac.relaxation.network import LiftedNetwork
from opf.model import Market
from opf.welfare import add_elements


class RelaxedMarket(Market):
    """Its units and its coupling rows are those of `AcMarket`."""

    dispatch: AcDispatch

    def __init__(self, study: Study, kind: str) -> None:
        super().__init__(study, study.network.base_mva, study.generators.typical_price)
        self.network = self.grid = LiftedNetwork(self, kind)
        self.dispatch = units = self.add(AcDispatch(self))
        self.add(GenerationCost(self, units))
        self.add(CapabilityTrapezoid(self, units))
        add_elements(self)
        if rate := study.settings.reactive_cost:
            self.add(ReactiveCost(self, units, rate))
        if study.settings.circle:
            self.add(CapabilityCircle(self, units))
