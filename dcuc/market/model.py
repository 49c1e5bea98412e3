"""The DC market as the sum of its parts, and what solving it finds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cases.arrays import Floats, Ints
from cases.study import Study
from dcuc.market.blocks import market_blocks
from dcuc.market.limits import BranchLimits
from dcuc.market.network import DcNetwork
from dcuc.market.ties import market_ties
from dcuc.programs.program import Program


@dataclass(frozen=True)
class Solution:
    x: Floats
    """(period, block) MW."""
    price: Floats
    """(period, island) at the slack bus."""
    mu_limits: Floats
    """(period, limit)."""
    mu_ties: Floats
    flows_mw: Floats


class Market:
    def __init__(self, study: Study, network: DcNetwork | None = None) -> None:
        self.study = study
        self.network = network or DcNetwork(study)
        self.limits = BranchLimits(study, self.network)
        self.blocks = blocks = market_blocks(study)
        self.ties = market_ties(study)
        self.has_losses = study.settings.losses
        self.withdrawn_mw = study.fixed_mw + self.network.shunt_mw
        self.at_buses = blocks.summing(blocks.bus, len(study.network.buses))
        owners = blocks.summing(blocks.owner, len(study.generators) + len(study.bids))
        every_hour = sparse.kron(sparse.eye_array(study.periods), owners, format="csr")
        self._tie_matrix = self.ties.matrix @ every_hour
        self.is_joined = study.periods > 1 and not self.ties.is_equality.all()

    def spans(self) -> list[range]:
        """The runs of hours that can be cleared apart."""
        periods = self.study.periods
        return [range(periods)] if self.is_joined else [range(t, t + 1) for t in range(periods)]

    def ties_in(self, hours: range) -> Ints:
        if len(hours) == self.study.periods:
            return np.arange(len(self.ties.hour))
        return np.flatnonzero(self.ties.is_equality & np.isin(self.ties.hour, hours))

    def participants(self, hours: range) -> Program:
        """The blocks of `hours`, hour by hour, and the ties between them: all but the network."""
        blocks, rows = self.blocks, self.ties_in(hours)
        columns = slice(hours.start * len(blocks), hours.stop * len(blocks))
        matrix = sparse.csr_array((0, len(hours) * len(blocks)))
        return Program(
            blocks.linear.ravel()[columns],
            blocks.quadratic.ravel()[columns],
            blocks.lower_mw.ravel()[columns],
            blocks.upper_mw.ravel()[columns],
            self._tie_matrix[rows][:, columns] if len(rows) else matrix,
            self.ties.bound_mw[rows],
            self.ties.is_equality[rows],
        )

    def injection_mw(self, x: Floats, hours: range) -> Floats:
        """(hour, bus) net of load and shunts."""
        return (self.at_buses @ x.T).T - self.withdrawn_mw[hours.start : hours.stop]

    def prices(self, lossless: Solution) -> Floats:
        """(period, bus), in the model without losses."""
        signed = np.subtract(*np.split(lossless.mu_limits, 2, axis=1))
        return lossless.price[:, self.network.island] + self.network.congestion(signed)

    def unsolved(self) -> Solution:
        """Zeros, for a solver to fill in."""
        counts = len(self.blocks), len(self.network.slack), len(self.limits)
        x, price, mu_limits = (np.zeros((self.study.periods, count)) for count in counts)
        flows = np.zeros((self.study.periods, len(self.network.from_bus)))
        return Solution(x, price, mu_limits, np.zeros(len(self.ties.hour)), flows)
