"""The paper's method: add the KKT conditions of the hours that fail, and solve again.

Each program relaxes the whole problem, so its bound holds for every schedule whose multipliers
are below an assumed limit. When the search ends, that limit is raised and the search repeated,
until raising it changes nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.arrays import Bools
from cases.clock import Clock
from cases.errors import listing
from dcuc.commitment.conditions import PriceConditions
from dcuc.commitment.dual_selection import select_prices
from dcuc.commitment.incumbent import Incumbent
from dcuc.commitment.model import Schedule
from dcuc.commitment.search import Search, within_gap

# Limits on the multipliers, as multiples of the dearest offer.
_BIG_M = (30.0, 1e3, 3e4)


@dataclass
class Decomposition:
    incumbent: Incumbent
    clock: Clock
    gap: float
    solver: str
    big_m: float = math.inf
    """The limit on multipliers under which `run`'s bound holds."""

    def run(self) -> float:
        """A lower bound, which is infinite if no schedule has non-negative prices."""
        incumbent, bound = self.incumbent, -math.inf
        for times in _BIG_M:
            big_m, before = times * incumbent.base.market.dearest, incumbent.objective
            found = self._converge(big_m)
            closed = within_gap(incumbent.objective, found, self.gap)
            if not closed and self.big_m < math.inf and incumbent.objective == before:
                return bound  # out of time, and the wider search has contradicted nothing
            bound, self.big_m = found, big_m
            confirmed = times > _BIG_M[0] and incumbent.objective == before
            if not closed or (confirmed and not self._reaches(big_m)):
                break
        return bound

    def _reaches(self, big_m: float) -> bool:
        if self.incumbent.best is None:
            return False
        prices = self.incumbent.best[1]
        sizes = np.abs(np.r_[prices.lmp.ravel(), prices.mu_lines.ravel(), prices.mu_rows])
        return bool(sizes.max() >= big_m)

    def _converge(self, big_m: float) -> float:
        incumbent, bound = self.incumbent, -math.inf
        while self.clock.left and not within_gap(incumbent.objective, bound, self.gap):
            hours, problem = incumbent.hours.copy(), incumbent.base.copy()
            kkt = PriceConditions(problem, hours, big_m)
            search = Search(problem, self.clock, self.gap, self.solver, bound, incumbent.objective)
            search.strict = big_m > _BIG_M[0] * problem.market.dearest
            if incumbent.best is not None:
                search.complete(kkt.start(*incumbent.best))
            search.branch()
            bound = search.bound
            for schedule in search.schedules:
                incumbent.offer(schedule)
            if (incumbent.hours == hours).all():
                if hours.all() or not search.schedules:
                    break
                # Coupling rows carry prices between hours, so the fault lies with their neighbours.
                incumbent.hours |= np.convolve(hours, np.ones(3))[1:-1] > 0
        return bound

    def impossible(self, cheapest: Schedule) -> tuple[str, pd.DataFrame]:
        """Name the hours that no schedule can mend, and their buses in the `cheapest` one."""
        hours = self.incumbent.hours
        alone = np.array([failed and self._is_hopeless(t) for t, failed in enumerate(hours)])
        prices, study = select_prices(cheapest).prices, cheapest.market.study
        at_fault: Bools = alone if alone.any() else hours
        hour, bus = np.nonzero((prices.lmp < -1e-6) & at_fault[:, None])
        numbers = study.network.buses.numbers
        columns = {"hour": hour + 1, "cause": "price", "bus": numbers[bus]}
        table = pd.DataFrame(columns | {"lmp_p": prices.lmp[hour, bus]})
        message = (
            f"the price condition is at fault in hour {listing(np.flatnonzero(at_fault) + 1, 24)}"
            f"{'' if alone.any() else ', taken together'}. No schedule meets it there "
            f"with prices and multipliers of up to {self.big_m:,.0f}, the limit that the search "
            "assumed (a big-M). One with larger multipliers is not ruled out."
        )
        if len(table):
            message += (
                f" Without it, prices are negative at bus {listing(numbers[np.unique(bus)])}"
                f", down to {table['lmp_p'].min():.4g}."
            )
        if (held := np.flatnonzero(prices.unmet & at_fault) + 1).size:
            message += f" In hour {listing(held)}, reserve rules out the cheapest dispatch."
        return message, table

    def _is_hopeless(self, hour: int) -> bool:
        problem = self.incumbent.base.copy()
        problem.program.linear[:] = 0
        PriceConditions(problem, np.arange(len(problem.on)) == hour, self.big_m)
        search = Search(problem, self.clock.within(10), 1, self.solver, strict=True)
        search.branch()
        return search.bound == math.inf
