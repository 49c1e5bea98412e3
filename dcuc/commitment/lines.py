"""Line limits in terms of the buses' net injections:  factors·injection ≤ room_mw.

Angle limits and further reference buses are limits too, and phase shifters take up some room.
"""

import numpy as np

from cases.arrays import Bools, Floats, Ints
from cases.study import Study
from dcuc.market.limits import BranchLimits
from dcuc.market.network import DcNetwork

OVERLOAD_MW = 1e-6
# Once a line has been overloaded, it is watched wherever it is loaded above this share.
_NEARLY_FULL = 0.75


class Lines:
    """The limits that can bind, and which of them have been found to matter."""

    def __init__(self, study: Study) -> None:
        self.network = DcNetwork(study)
        self.limits = BranchLimits(study, self.network)
        self.limit = self.limits.can_bind
        self.room_mw = self.slack_mw(np.zeros((1, len(self.network.island))))[0]
        self.watched: Bools = np.zeros((study.periods, len(self)), dtype=bool)
        self._factors: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self.limit)

    def slack_mw(self, injection_mw: Floats) -> Floats:
        """(period, limit)."""
        return self.limits.slack_mw(self.network.flows_mw(injection_mw))[:, self.limit]

    def factors(self, limits: Ints) -> Floats:
        """(len(limits), bus) MW per MW injected."""
        new = sorted(set(limits.tolist()) - set(self._factors))
        own = self.limit[new]
        rows = self.limits.sign[own, None] * self.network.shift_factors(self.limits.flow[own])
        self._factors.update(zip(new, np.where(np.abs(rows) < 1e-11, 0.0, rows)))
        found = [self._factors[k] for k in limits.tolist()]
        return np.array(found).reshape(len(limits), len(self.network.island))

    def watch(self, injection_mw: Floats) -> Bools:
        """Watch what these injections overload, and return that by (period, limit)."""
        slack = self.slack_mw(injection_mw)
        over = slack < -OVERLOAD_MW
        near = slack < (1 - _NEARLY_FULL) * np.abs(self.limits.bound_mw[self.limit])
        self.watched |= (near | over) & (over | self.watched).any(axis=0)
        return over

    def slack_range(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """Each limit's least and greatest slack, over balanced injections within these bounds."""
        factors = self.factors(np.arange(len(self)))
        ends = []
        for sign in (-1, 1):
            order = np.argsort(sign * factors, axis=1)
            span = (high_mw - low_mw)[order]
            raised = np.clip(-low_mw.sum() - (np.cumsum(span, axis=1) - span), 0, span)
            flow = factors @ low_mw + (np.take_along_axis(factors, order, 1) * raised).sum(axis=1)
            ends.append(self.room_mw - flow)
        return ends[0], ends[1]

    def branch_multipliers(self, mu: Floats) -> dict[str, Floats]:
        """The columns of `branches.csv`, from (period, limit) multipliers."""
        every = np.zeros((len(mu), len(self.limits)))
        every[:, self.limit] = mu
        return self.limits.columns(self.limits.shared(every))
