"""The DC market, as the sum of its parts."""

from functools import cached_property

from cases.study import Study
from dcuc.network import DcBalance, DcNetwork, LinearForm
from dcuc.network.flatten import flatten
from dcuc.network.limits import BranchLimits
from opf.elements.offers import OfferBlocks
from opf.model import Market
from opf.welfare import add_elements


class OnDcNetwork(Market):
    """A subclass adds the dispatch and the elements. `grid` replaces the study's own network."""

    network: DcBalance

    def __init__(self, study: Study, grid: DcNetwork | None, has_losses: bool) -> None:
        super().__init__(study)
        self.grid = grid or DcNetwork(study)
        self.network = self.add(DcBalance(self, self.grid, has_losses))
        self.limits = self.add(BranchLimits(self, self.network))

    @cached_property
    def form(self) -> LinearForm:
        return flatten(self.network)


class DcMarket(OnDcNetwork):
    def __init__(self, study: Study, grid: DcNetwork | None = None) -> None:
        super().__init__(study, grid, study.settings.losses)
        self.dispatch = self.add(OfferBlocks(self))
        add_elements(self)
