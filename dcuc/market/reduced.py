"""The market in its blocks alone, with the network as a few dense rows.

-Σ_island x = -Σ_island load                    its multiplier is the price at the slack bus
sign·(shift factors)·x ≤ bound - sign·(flow of the load alone)      for each watched limit
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cases.arrays import Floats, Ints
from dcuc.market.model import Market, Solution
from dcuc.market.network import DcNetwork
from dcuc.programs.program import TOUCHING, Point


class ShiftFactors:
    """The signed shift factors of single limits at the blocks' buses, each computed once."""

    def __init__(self, market: Market, network: DcNetwork | None = None) -> None:
        self.market, self.network = market, network or market.network
        self._known: dict[int, Floats] = {}

    def of(self, limits: Ints) -> Floats:
        new = np.array([k for k in np.unique(limits) if k not in self._known], dtype=np.int64)
        bus = self.market.blocks.bus
        if len(new):
            rows = self.network.shift_factors(self.market.limits.flow[new])[:, bus]
            rows[np.abs(rows) < 1e-12] = 0
            self._known.update(zip(new, self.market.limits.sign[new, None] * rows))
        return np.array([self._known[k] for k in limits]).reshape(len(limits), len(bus))


class Reduced:
    """Some hours of the market. The rows are the ties, the balances, then the watched limits."""

    def __init__(self, market: Market, hours: range, factors: list[ShiftFactors]) -> None:
        """`factors` has one entry for each of the study's periods."""
        self.market, self.hours, self.factors = market, hours, factors
        self.during = slice(hours.start, hours.stop)
        self.hour, self.limit = np.zeros((2, 0), dtype=np.int64)
        """Of each watched row; hours count from the study's first."""
        network, bus = market.network, market.blocks.bus
        self.program, self.ties = market.participants(hours), market.ties_in(hours)
        islands, offset = len(network.slack), np.arange(len(hours))[:, None]
        row = (offset * islands + network.island[bus]).ravel()
        delivery = np.concatenate([factors[t].network.delivery[bus] for t in hours])
        shape = len(hours) * islands, len(row)
        balance = sparse.csr_array((-delivery, (row, np.arange(len(row)))), shape)
        load = [np.bincount(network.island, market.withdrawn_mw[t]) for t in hours]
        self._append(balance, -np.concatenate(load, dtype=float), True)
        self.first_limit = len(self.program.bound)

    def watch(self, hour: Ints, limit: Ints, room_mw: Floats) -> None:
        """Add limits, sorted by hour, with the room that each leaves when all blocks are at 0."""
        if not len(limit):
            return
        rows = np.vstack([self.factors[t].of(limit[hour == t]) for t in np.unique(hour)])
        row, block = np.nonzero(rows)
        columns = (hour[row] - self.hours.start) * rows.shape[1] + block
        starts = np.r_[0, np.cumsum(np.count_nonzero(rows, axis=1))]
        shape = len(limit), len(self.program.linear)
        self._append(sparse.csr_array((rows[row, block], columns, starts), shape), room_mw, False)
        self.hour, self.limit = np.r_[self.hour, hour], np.r_[self.limit, limit]

    def store(self, point: Point, solution: Solution) -> None:
        hours = len(self.hours)
        solution.x[self.during] = point.x.reshape(hours, -1)
        solution.mu_ties[self.ties] = point.y[: len(self.ties)]
        solution.price[self.during] = point.y[len(self.ties) : self.first_limit].reshape(hours, -1)
        solution.mu_limits[self.during] = 0
        solution.mu_limits[self.hour, self.limit] = np.maximum(point.y[self.first_limit :], 0)

    def _append(self, rows: sparse.csr_array, bound: Floats, is_equality: bool) -> None:
        program = self.program
        self.program = replace(
            program,
            matrix=sparse.vstack([program.matrix, rows], format="csr"),
            bound=np.r_[program.bound, bound],
            is_equality=np.r_[program.is_equality, np.full(len(bound), is_equality)],
        )


def at_optimum(
    market: Market, solution: Solution, factors: list[ShiftFactors]
) -> tuple[Reduced, Point]:
    """The whole horizon with just the limits that are met, and the solution as its point."""
    limits = market.limits
    reduced = Reduced(market, range(market.study.periods), factors)
    hour, met = np.nonzero(limits.slack_mw(solution.flows_mw)[:, limits.can_bind] < TOUCHING)
    limit = limits.can_bind[met]
    reduced.watch(hour, limit, np.zeros(len(limit)))
    x, own = solution.x.ravel(), len(reduced.ties)
    # The network's rows hold with equality here, whatever losses have added to their bounds.
    reduced.program.bound[own:] = (reduced.program.matrix @ x)[own:]
    mu_limits = solution.mu_limits[hour, limit] / limits.share[limit]
    return reduced, Point(x, np.r_[solution.mu_ties, solution.price.ravel(), mu_limits])
