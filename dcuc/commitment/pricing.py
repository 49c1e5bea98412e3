"""The pricing LP: the commitment model with its decisions fixed, and without reserves.

It has optimal duals with every lmp ≥ 0 exactly when free disposal of power at every bus saves
nothing, and the duals of that larger LP are then such duals.
"""

from dataclasses import dataclass, replace

import numpy as np

from cases.arrays import Bools, Floats
from dcuc.commitment.model import Schedule
from dcuc.network import DcPoint, Ptdf
from dcuc.solving import Highs, PrimalDual
from opf.model.tolerances import NEAR_LIMIT_MW

# What an hour may miss optimality by, as MW at the dearest offer's price.
_EXCESS_MW = 2e-6


@dataclass(frozen=True)
class Prices:
    point: DcPoint
    """The schedule, with the pricing LP's multipliers."""
    lmp: Floats
    """(period, bus)."""
    mu_lines: Floats
    """(period, limit)."""
    mu_rows: Floats
    """For each row of the market's form."""
    margin: Floats
    """(period, priced column): what one more MW of it would earn, less its cost."""
    excess: Floats
    """By period, per hour: how far the schedule is from optimal at these prices."""
    unmet: Bools
    """By period: whether that is more than rounding."""


class PricingLp(Ptdf):
    def __init__(self, schedule: Schedule, free_disposal: bool) -> None:
        self.schedule, market, x = schedule, schedule.market, schedule.x
        is_fixed = market.is_decision.copy()
        is_fixed[market.disposal.columns] = not free_disposal
        form = market.pricing_form.fixed(is_fixed, x)
        # The schedule's own rounding must not make its dispatch infeasible.
        self._row_slack, self._line_slack = (
            form.slack(x),
            form.limits.slack_mw(market.network.flows.at(x)),
        )
        form.program.bound -= np.minimum(self._row_slack, 0) * ~form.program.is_equality
        limits = replace(form.limits, bound=form.limits.bound - np.minimum(self._line_slack, 0))
        super().__init__(replace(form, limits=limits), range(form.periods))
        self.monitor(*_met(self.slack_mw(x[:, form.columns].ravel())))

    def solve(self) -> PrimalDual:
        """Every limit that the optimum meets is monitored afterwards."""
        return self.solve_lazily(Highs().solve, _met)

    def judged(self, y: Floats) -> Prices:
        """The schedule at these multipliers."""
        form, market, point = self.form, self.schedule.market, self.form.blank_point()
        point.x[:], x = self.schedule.x, self.schedule.x[:, form.columns].ravel()
        self.store(PrimalDual(x, y), point)
        lmp = self.prices(y) + 0.0
        reduced_cost = form.price_bounds(point, lmp).ravel()
        better = np.where(reduced_cost < 0, form.program.upper, form.program.lower)
        forgone = reduced_cost * np.where(np.isfinite(better), x - better, 0)
        mu_lines = point.y[:, form.limits.rows.place]
        excess = forgone.reshape(len(lmp), -1).sum(axis=1) + (mu_lines * self._line_slack).sum(
            axis=1
        )
        excess += np.bincount(form.rows.last, y[: len(self.own)] * self._row_slack, len(lmp))
        margin = (point.z_upper - point.z_lower)[:, market.priced]
        mu_rows, unmet = point.every_y[market.form.rows.place], excess > _EXCESS_MW * market.dearest
        return Prices(point, lmp, mu_lines, mu_rows, margin, excess, unmet)


def nonnegative_prices(schedule: Schedule) -> Prices:
    """Those of free disposal. If no hour is `unmet`, they certify the schedule."""
    lp = PricingLp(schedule, free_disposal=True)
    return lp.judged(lp.solve().y)


def causes(schedule: Schedule) -> tuple[Prices, Prices]:
    """Two sets of prices, whose `unmet` hours tell apart the ways to fail the price condition.

    The first are non-negative, and unmet where the pricing LP's own optimum needs a negative price.
    The second are that LP's duals, and unmet where reserve keeps the dispatch from its optimum.
    """
    lp, x = PricingLp(schedule, free_disposal=False), schedule.x.copy()
    found = lp.solve()
    x[:, lp.form.columns] = found.x.reshape(len(x), -1)
    return nonnegative_prices(schedule.market.schedule(x)), lp.judged(found.y)


def _met(slack_mw: Floats) -> tuple[np.ndarray, ...]:
    return np.nonzero(slack_mw < NEAR_LIMIT_MW)
