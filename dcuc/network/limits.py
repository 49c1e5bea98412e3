"""Branch limits, each on one direction of one flow:  sign·flow ≤ bound_mw.

Limit k bounds branch k from above, and limit k + (number of branches) bounds it from below. An
angle limit is a flow limit in other units, so the tighter of the two stands for both.

With `--overload-price` a flow limit may be exceeded, as far as the angle limit allows.
"""

import numpy as np

from cases.errors import listing
from dcuc.network.balance import DcBalance
from opf.model import Label, Market, Outcome, Point


class BranchLimits:
    def __init__(self, market: Market, network: DcBalance) -> None:
        branches, count = market.study.network.branches, len(market.study.network.branches)
        k = self.branch = np.tile(np.arange(count), 2)
        self.sign, self.numbers = np.repeat([1.0, -1.0], count), branches.rows[k] + 1
        signed_mw_per_rad, shift_rad = self.sign * network.grid.mw_per_rad[k], branches.shift_rad[k]
        mw_per_rad, self._opens = np.abs(signed_mw_per_rad), signed_mw_per_rad > 0
        high, low = branches.angle_max_rad[k] - shift_rad, branches.angle_min_rad[k] - shift_rad
        by_angle = mw_per_rad * np.where(self._opens, high, -low)
        self.bound_mw = np.minimum(branches.limit_mva[k], by_angle)
        self.is_angle = by_angle < branches.limit_mva[k]

        # Parallel circuits see one angle, so only the tightest can bind; equals bind together.
        ends, buses = (branches.from_bus[k], branches.to_bus[k]), len(network.injection)
        pair = np.where(self._opens, *ends) * buses + np.where(self._opens, *ends[::-1])
        angle = self.bound_mw / mw_per_rad + np.where(self._opens, shift_rad, -shift_rad)
        order = np.lexsort((angle, pair))
        _, first, corridor = np.unique(pair[order], return_index=True, return_inverse=True)
        every, tightest = np.arange(2 * count), np.empty(2 * count, dtype=np.int64)
        tightest[order] = order[first][corridor]
        is_tied, self._price = (
            np.isclose(angle, angle[tightest], 1e-12, 0),
            market.study.settings.overload_price,
        )
        room_mw = np.where(
            np.isfinite(self.bound_mw), by_angle - np.minimum(self.bound_mw, 1e300), 0
        )
        if self._price:  # then each circuit may bind, and pays for itself
            room_rad = room_mw / mw_per_rad
            is_tied &= np.isclose(room_rad, room_rad[tightest], 1e-12, 0)
            tightest = np.where(is_tied, tightest, every)
        self.lead = np.where(is_tied, tightest, every)
        """The limit that stands for each: itself, or the first circuit that binds with it."""
        self.share = mw_per_rad / np.bincount(self.lead, mw_per_rad)[self.lead]
        """Each circuit's share of the flow on all that bind with it."""

        self._degrees = np.degrees(1 / mw_per_rad)
        per_mw = np.where(self.is_angle, self._degrees, 1.0)
        value = network.flows[k] * (self.sign * per_mw)
        if self._price:
            eased = np.flatnonzero((room_mw > 0) & (self.lead == every))
            label = Label("", "overload", self.numbers[eased])
            overload = market.model.variables(label, 0, room_mw[eased])
            overload.is_last_resort = True
            joint = (overload / self.share[eased]).sum(eased, len(every))
            self._overload = joint[self.lead] * self.share
            value -= self._overload
            market.model.cost("overload_cost", self._price * joint)
        self.rows = [
            market.model.at_most(
                Label(name, "branch", self.numbers, unit),
                value,
                np.where(own, self.bound_mw * per_mw, np.inf),
                is_implied=tightest != every,
            )
            for name, unit, own in (
                ("flow limit", "MW", ~self.is_angle),
                ("angle limit", "degrees", self.is_angle),
            )
        ]

    def report(self, point: Point, outcome: Outcome) -> None:
        per_mw = self.rows[0].price(point)
        if len(self.rows[1]):
            per_mw += self.rows[1].price(point) * self._degrees
        priced = np.flatnonzero(per_mw.max(axis=0)[self.lead])
        per_mw = per_mw[:, self.lead[priced]] * self.share[self.lead[priced]]
        is_angle, opens, forward = self.is_angle[priced], self._opens[priced], self.sign[priced] > 0
        of_flow = np.minimum(per_mw * ~is_angle, self._price or np.inf)
        of_angle = (per_mw - of_flow) / self._degrees[priced]
        for column, price in (
            ("shadow_price", of_flow),
            ("mu_from", of_flow * forward),
            ("mu_to", of_flow * ~forward),
            ("mu_angle_min", of_angle * ~opens),
            ("mu_angle_max", of_angle * opens),
        ):
            outcome.add("branches", column, price, self.branch[priced])
        if self._price:
            outcome.add("branches", "overload_mva", self._overload.at(point.x), self.branch)
        if len(joint := priced[self.share[priced] < 1]):
            outcome.notes.append(
                f"Branch {listing(np.unique(self.numbers[joint]))}: parallel circuits that bind "
                "together. Only their joint multiplier is determined, so each shows the price of "
                "one more MW on them together."
            )
