"""Branch limits, each on one direction of one flow:  sign·flow ≤ bound_mw.

Limit k bounds flow k from above, and limit k + (number of flows) bounds it from below. An angle
limit is a flow limit in other units, so the tighter of the two stands for both.
"""

import numpy as np

from cases.arrays import Floats
from cases.study import Study
from dcuc.market.network import DcNetwork


class BranchLimits:
    def __init__(self, study: Study, network: DcNetwork) -> None:
        branches, va_rad = study.network.branches, study.network.buses.va_rad
        count, self._branches = len(network.from_bus), len(branches)
        self.flow, self.sign = np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)
        self.mw_per_rad = np.abs(network.mw_per_rad)[self.flow]
        self._opens = self.sign * network.mw_per_rad[self.flow] > 0  # θ_from - θ_to grows
        held = (va_rad[network.from_bus] - va_rad[network.to_bus])[len(branches) :]
        high = (np.r_[branches.angle_max_rad, held] - network.shift_rad)[self.flow]
        low = (np.r_[branches.angle_min_rad, held] - network.shift_rad)[self.flow]
        by_angle = self.mw_per_rad * np.where(self._opens, high, -low)
        rating = np.r_[branches.limit_mva, held + np.inf][self.flow]
        self.bound_mw = np.minimum(rating, by_angle)
        self.is_angle = by_angle < rating

        # Parallel circuits see one angle, so only the tightest can bind; equals bind together.
        ends = network.from_bus[self.flow], network.to_bus[self.flow]
        pair = np.where(self._opens, *ends) * len(va_rad) + np.where(self._opens, *ends[::-1])
        pair = np.where(self.flow < len(branches), pair, -1 - np.arange(2 * count))
        shift = np.where(self._opens, 1, -1) * network.shift_rad[self.flow]
        angle = self.bound_mw / self.mw_per_rad + shift
        order = np.lexsort((angle, pair))
        _, first, corridor = np.unique(pair[order], return_index=True, return_inverse=True)
        tightest = np.empty(2 * count, dtype=np.int64)
        tightest[order] = order[first][corridor]
        tied = np.isclose(angle, angle[tightest], rtol=1e-12, atol=0)
        self.lead = np.where(tied, tightest, np.arange(2 * count))
        """The limit that stands for each: itself, or the first of the circuits tied with it."""
        self.can_bind = np.flatnonzero((tightest == np.arange(2 * count)) & np.isfinite(angle))
        self.share = self.mw_per_rad / np.bincount(self.lead, self.mw_per_rad)[self.lead]
        """Each circuit's share of the flow on all that are tied with it."""

    def __len__(self) -> int:
        return len(self.flow)

    def slack_mw(self, flows_mw: Floats) -> Floats:
        """(period, limit)."""
        return self.bound_mw - np.hstack([flows_mw, -flows_mw])

    def shared(self, multipliers: Floats) -> Floats:
        """(period, limit) multipliers with the same effect, and equal on tied circuits."""
        shared = multipliers * (self.lead == np.arange(len(self))) * self.share
        others = np.flatnonzero(self.lead != np.arange(len(self)))
        np.add.at(shared.T, self.lead[others], (multipliers[:, others] * self.share[others]).T)
        return shared[:, self.lead]

    def columns(self, multipliers: Floats) -> dict[str, Floats]:
        """The multipliers' columns of `branches.csv`."""

        def sides(values: Floats) -> list[Floats]:
            return [side[..., : self._branches] for side in np.split(values, 2, axis=-1)]

        mu_from, mu_to = sides(multipliers * ~self.is_angle)
        per_degree = multipliers * (self.is_angle * self.mw_per_rad * np.pi / 180)
        return {
            "shadow_price": mu_from + mu_to,
            "mu_from": mu_from,
            "mu_to": mu_to,
            "mu_angle_min": np.add(*sides(per_degree * ~self._opens)),
            "mu_angle_max": np.add(*sides(per_degree * self._opens)),
        }
