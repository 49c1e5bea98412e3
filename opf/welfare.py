"""The AC market: minimise generation and reactive cost less the bids' benefit, over the horizon."""

from dataclasses import dataclass

from cases.study import Study
from opf.elements.balance import PowerBalance
from opf.elements.bids import DemandBids
from opf.elements.branch_limits import AngleLimits, FlowLimits
from opf.elements.capability import CapabilityCircle, CapabilityTrapezoid
from opf.elements.dispatch import Dispatch
from opf.elements.generation_cost import GenerationCost
from opf.elements.market import Element, Market, Outcome
from opf.elements.ramps import Ramps
from opf.elements.reactive_cost import ReactiveCost
from opf.nlp.problem import Point, Problem


@dataclass(frozen=True)
class Welfare:
    market: Market
    grid: PowerBalance
    elements: list[Element]
    problem: Problem

    def outcome(self, point: Point) -> Outcome:
        outcome = Outcome()
        for element in self.elements:
            element.report(point, outcome)
        return outcome


def welfare_problem(study: Study) -> Welfare:
    """The market as the sum of its parts."""
    market = Market(study)
    grid = PowerBalance(market)
    dispatch = Dispatch(market, grid)
    elements: list[Element] = [
        grid,
        dispatch,
        GenerationCost(market, dispatch),
        FlowLimits(market, grid),
        AngleLimits(market, grid),
        CapabilityTrapezoid(market, dispatch),
        Ramps(market, dispatch),
        DemandBids(market, grid),
    ]
    if rate := study.settings.reactive_cost:
        elements.append(ReactiveCost(market, dispatch, rate))
    if study.settings.circle:
        elements.append(CapabilityCircle(market, dispatch))
    return Welfare(market, grid, elements, market.model.problem())
