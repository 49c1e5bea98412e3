"""Network-constrained unit commitment with load shifting, as the sum of its parts.

It is (1)-(29) of Zhao and Wu (2014). The penalty on shifting and the price condition join later.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cases.arrays import Bools, Floats
from cases.study import Study
from cases.study.commitment import Terms
from dcuc.market.model import OnDcNetwork
from dcuc.network import LinearForm
from opf.elements.commitment import CommittedUnits
from opf.elements.reserves import Reserves
from opf.elements.shifting import LoadShifting
from opf.model import Label, Market
from opf.model.market import Element
from opf.welfare import add_elements


class CommitmentMarket(OnDcNetwork):
    dispatch: CommittedUnits

    def __init__(
        self,
        study: Study,
        terms: Terms,
        segments: int | None,
        more: Callable[[Market], Element] | None = None,
    ) -> None:
        """With `segments` of None, quadratic costs stay exact. `more` is one further element."""
        super().__init__(study, None, has_losses=False)
        model, network, self.terms = self.model, self.network, terms
        self.dispatch = self.add(CommittedUnits(self, terms, segments))
        self.shifting = self.add(LoadShifting(self, terms.shiftable))
        add_elements(self)
        if more:
            self.add(more(self))
        self.reserves = self.add(Reserves(self, self.dispatch, network.injection.sum()))

        # A line's row is far shorter on one variable for each bus than on all that feed the buses.
        numbers, self.fed_buses = study.network.buses.numbers, np.unique(network.injection.item)
        self.fed = (network.injection - network.injection.constant)[self.fed_buses]
        self.supply = model.decisions(Label("", "bus", numbers[self.fed_buses]), -np.inf, np.inf)
        model.equal(self.supply.label, self.supply - self.fed, 0, is_firm=True, is_priced=False)
        self.disposal = model.variables(Label("", "bus", numbers), 0, np.inf)
        """Power that a bus may throw away for free, in one form of the pricing LP."""
        network.inject(np.arange(len(numbers)), -self.disposal)

        form, self.is_decision = self.form, ~model.by_column("is_priced")
        if segments and form.program.quadratic.any():
            raise ValueError("commitment takes linear costs only")
        self.priced = np.setdiff1d(
            form.columns[~self.is_decision[form.columns]], self.disposal.columns
        )
        """The model's columns that the pricing LP chooses."""
        self.pricing_form = form.with_rows(form.rows.is_priced)
        offered = ~np.tile(self.is_decision[form.columns], study.periods)
        offered &= form.program.lower < form.program.upper
        self.dearest = float(np.abs(form.program.linear[offered]).max(initial=1.0))
        """The largest offer price, whatever its sign: the scale of every price tolerance."""
        self.monitored: Bools = np.zeros(form.limits.bound.shape, dtype=bool)
        """(period, limit): what any search so far has found to matter."""

    @cached_property
    def search_form(self) -> LinearForm:
        """Without disposal, and with each bus fed by its `supply`."""
        is_disposal = np.isin(np.arange(self.model.columns), self.disposal.columns)
        form = self.form.fixed(is_disposal, np.zeros((self.model.periods, self.model.columns)))
        by_supply = self.supply.sum(self.fed_buses, len(form.injection))
        return form.injecting(by_supply + form.injection.constant)

    def schedule(self, x: Floats) -> "Schedule":
        """From a solver's (period, column) values, which it tidies and completes with the flows."""
        self.dispatch.tidy(x)
        self.network.set_flows(x, self.grid.flows_mw(self.network.injection.at(x)))
        return Schedule(self, x)


@dataclass(frozen=True, eq=False)
class Schedule:
    market: CommitmentMarket
    x: Floats
    """(period, column of the model)."""

    @property
    def on(self) -> Bools:
        return self.market.dispatch.on.at(self.x) == 1

    @property
    def started(self) -> Bools:
        return self.on & ~np.vstack([self.market.terms.was_on, self.on[:-1]])

    @property
    def p_mw(self) -> Floats:
        return self.market.dispatch.p.at(self.x)

    @property
    def shift_mw(self) -> Floats:
        """(period, shiftable load), positive upward."""
        return self.market.shifting.shift.at(self.x) + 0.0

    @property
    def moved_mw(self) -> Floats:
        """The shifts by (period, bus)."""
        return self.market.study.at_buses(self.market.shifting.bus, self.shift_mw)

    @cached_property
    def operating_cost(self) -> float:
        per_hour = sum(cost.at(self.x).sum() for cost in self.market.model.costs.values())
        return float(self.market.study.step_hours * per_hour)

    @cached_property
    def shifted_mwh(self) -> float:
        return float(self.market.study.step_hours * np.maximum(self.shift_mw, 0).sum())

    def objective(self, penalty: float | None) -> float:
        return self.operating_cost + (penalty or 0.0) * self.shifted_mwh
