"""The pricing LP: the cheapest dispatch, with commitment and loads fixed and without reserves.

    minimise price·x    subject to balance, ties and line limits,   0 ≤ x ≤ width·free
    lmp = λ - Σ factors·μ        per MWh, with λ the price at the island's reference bus

It has optimal duals with every lmp ≥ 0 exactly when letting each bus dump power for free saves
nothing, and that larger LP's duals are then such duals.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from dcuc.commitment.system import Schedule
from dcuc.programs.program import Point, Program
from dcuc.programs.simplex import Simplex

# What an hour may miss optimality by, as MW at the dearest offer's price.
_EXCESS_MW = 2e-6


@dataclass(frozen=True)
class Prices:
    lmp: Floats
    """(period, bus)."""
    mu_lines: Floats
    """(period, limit)."""
    mu_ties: Floats
    net: Floats
    """(period, generator): the price at its bus, less what its ties charge it."""
    excess: Floats
    """By period, per hour: how far the schedule is from optimal at these prices."""
    unmet: Bools
    """By period: whether that is more than rounding."""


class PricingLp:
    """Its rows are the balances, the ties, then the lines; its columns x, then any dumping."""

    def __init__(self, schedule: Schedule, dumping: bool) -> None:
        self.schedule, self.system = schedule, schedule.system
        system, study, ties = self.system, self.system.study, self.system.ties
        offers, periods = system.offers, study.periods
        self._upper = offers.width_mw * schedule.free[:, offers.unit]
        dumps = system.demand_mw.size if dumping else 0
        self._to_buses = sparse.hstack(
            [
                summing(system.block_bus, len(study.network.buses), periods),
                -sparse.eye_array(system.demand_mw.size, dumps),
            ],
            format="csr",
        )
        self._rest = schedule.injection_mw - study.at_buses(system.block_bus, schedule.x_mw)
        island = study.network.buses.island
        self._by_injection = summing(island, island.max() + 1, periods)
        self._balances = self._by_injection.shape[0]
        self._hours: Ints = np.zeros(0, dtype=np.int64)
        self._limits: Ints = np.zeros(0, dtype=np.int64)
        tied = ties.by_output @ summing(offers.unit, len(study.generators), periods)
        tied.resize((len(ties), self._to_buses.shape[1]))
        self._tie_mw = ties.bound_mw + ties.by_free @ schedule.free.ravel().astype(float)
        cost = np.r_[offers.price.ravel(), np.zeros(dumps)]
        self.program = Program(
            cost,
            0 * cost,
            0 * cost,
            np.r_[self._upper.ravel(), np.full(dumps, np.inf)],
            sparse.vstack([self._by_injection @ self._to_buses, tied], format="csr"),
            np.r_[-self._by_injection @ self._rest.ravel(), self._tie_mw],
            np.r_[np.ones(self._balances, dtype=bool), ties.is_equality],
        )
        self._slack_mw = system.lines.slack_mw(schedule.injection_mw)
        self._add_lines(self._slack_mw < 1e-3)

    def solve(self) -> Point:
        """Every limit that the optimum meets is among the rows afterwards."""
        simplex = Simplex()
        while True:
            point = simplex.solve(self.program)
            injection = self._rest + (self._to_buses @ point.x).reshape(self._rest.shape)
            if not self._add_lines(self.system.lines.slack_mw(injection) < 1e-3):
                return point

    @property
    def to_lmp(self) -> sparse.csr_array:
        """(period · bus, row): the prices that the multipliers give."""
        ties = sparse.csr_array((len(self.system.ties), self._rest.size))
        rows = self._by_injection[: self._balances], ties, self._by_injection[self._balances :]
        return -sparse.vstack(rows).T.tocsr()

    def prices(self, y: Floats) -> Prices:
        system, x = self.system, self.schedule.x_mw
        ties, offers = system.ties, system.offers
        lmp = (self.to_lmp @ y).reshape(self._rest.shape)
        mu_ties = y[self._balances : self._balances + len(ties)]
        mu_lines = np.zeros(self._slack_mw.shape)
        mu_lines[self._hours, self._limits] = np.maximum(y[self._balances + len(ties) :], 0)
        net = lmp[:, system.study.generators.bus]
        net = net - (ties.by_output.T @ mu_ties).reshape(net.shape)
        margin = net[:, offers.unit] - offers.price
        forgone = np.where(margin > 0, margin * (self._upper - x), -margin * x).sum(axis=1)
        tie_slack = self._tie_mw - ties.by_output @ offers.by_unit(x).ravel()
        excess = forgone + (mu_lines * self._slack_mw).sum(axis=1)
        excess = excess + np.bincount(ties.hour, mu_ties * tie_slack, len(lmp))
        return Prices(lmp, mu_lines, mu_ties, net, excess, excess > _EXCESS_MW * system.dearest)

    def _add_lines(self, wanted: Bools) -> bool:
        wanted[self._hours, self._limits] = False
        hours, limits = np.nonzero(wanted)
        if not len(hours):
            return False
        lines, old = self.system.lines, self.program
        factors = lines.factors(limits)
        row, bus = np.nonzero(factors)
        places = row, hours[row] * factors.shape[1] + bus
        weights = sparse.csr_array((factors[row, bus], places), (len(hours), self._rest.size))
        self._by_injection = sparse.vstack([self._by_injection, weights], format="csr")
        self._hours, self._limits = np.r_[self._hours, hours], np.r_[self._limits, limits]
        # The schedule's own rounding must not make its dispatch infeasible.
        room_mw = lines.room_mw[limits] - np.minimum(self._slack_mw[hours, limits], 0)
        self.program = Program(
            *(old.linear, old.quadratic, old.lower, old.upper),
            sparse.vstack([old.matrix, weights @ self._to_buses], format="csr"),
            np.r_[old.bound, room_mw - weights @ self._rest.ravel()],
            np.r_[old.is_equality, np.zeros(len(hours), dtype=bool)],
        )
        return True


def dumping_prices(schedule: Schedule) -> Prices:
    """Non-negative prices. If no hour is `unmet`, they certify the schedule."""
    lp = PricingLp(schedule, dumping=True)
    return lp.prices(lp.solve().y)


def causes(schedule: Schedule) -> tuple[Prices, Prices]:
    """Two sets of prices, whose `unmet` hours tell apart the ways to fail the price condition.

    The first are non-negative, and unmet where the pricing LP's own optimum needs a negative price.
    The second are that LP's duals, and unmet where reserve keeps the dispatch from its optimum.
    """
    lp = PricingLp(schedule, dumping=False)
    point = lp.solve()
    cheapest = replace(schedule, x_mw=point.x.reshape(schedule.x_mw.shape))
    return dumping_prices(cheapest), lp.prices(point.y)


def summing(group: Ints, groups: int, periods: int) -> sparse.csr_array:
    """The matrix that adds flattened (period, item) values into (period, group)."""
    rows = (groups * np.arange(periods)[:, None] + group).ravel()
    entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
    return sparse.csr_array(entries, (groups * periods, len(rows)))
