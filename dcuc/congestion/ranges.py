"""How far each datum can move, alone, before another set of limits binds.

Everything that must stay non-negative is affine in the datum: a marginal block's distance from its
bounds, every multiplier, and the slack of every row and branch limit. The first to reach zero ends
the range.
"""

from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np

from cases.arrays import Floats, Ints
from dcuc.congestion.basis import ActiveSet, Basis, Response
from dcuc.congestion.data import Data

# The flows' response to the participants' buses is held this many numbers at a time.
_CHUNK = 2_000_000
_NO_ROOM = 1e-12
_NO_RATE = 1e-9
_HOUR = attrgetter("hour")


@dataclass(frozen=True)
class _Redispatch:
    """What some data do to the dispatch of one hour."""

    hour: int
    data: Ints
    blocks: Ints
    x: Floats
    """(marginal block, datum)."""
    own: Floats
    """The change in the datum's own block, where that is held at a limit in this hour."""


class Ranges:
    def __init__(self, active: ActiveSet, data: Data) -> None:
        self.active, self.data = active, data
        # The share of the tightest room that one unit up, or down, uses: the inverse of the range.
        self._up = 1 / np.maximum(data.highest - data.value, _NO_ROOM)
        self._down = 1 / np.maximum(data.value - data.lowest, _NO_ROOM)
        self._is_demand = data.is_held_demand
        self._redispatches: list[_Redispatch] = []
        self._is_held = ~active.is_marginal & (active.program.lower < active.program.upper)
        self._loose = np.flatnonzero(~active.is_binding & ~active.is_branch)
        self._loose_matrix = active.program.matrix[self._loose].tocsc()

    def add(self, basis: Basis, chosen: Ints, response: Response) -> None:
        """Take account of how the `chosen` data, all of one hour, move the optimum."""
        active, data, program = self.active, self.data, self.active.program
        count, marginal, x = active.width, basis.marginal, active.found.x
        self._up[chosen[~response.is_possible]] = self._down[chosen[~response.is_possible]] = np.inf
        x = x[marginal]
        self._limit(chosen, response.x, program.upper[marginal] - x, x - program.lower[marginal])
        signed = ~program.is_equality[basis.rows]
        self._limit(chosen, -response.y[signed], active.found.y[basis.rows[signed]])

        is_output = (data.block[chosen] >= 0) & ~data.is_intercept[chosen]
        own = is_output * data.scale[chosen]
        if len(self._loose):
            column = np.where(is_output, data.hour[chosen] * count + data.block[chosen], 0)
            rates = self._loose_matrix[:, marginal] @ response.x
            rates += self._loose_matrix[:, column].toarray() * own
            self._limit(chosen, rates, active.slack[self._loose])
        self._keep_at_limits(basis, chosen, response.y, own)
        for hour in basis.hours:
            own_here = own * (data.hour[chosen] == hour)
            here = slice(*np.searchsorted(marginal, [hour * count, (hour + 1) * count]))
            some = response.x[here].any(axis=0) | (own_here != 0)
            if some.any():
                moved = marginal[here] % count, response.x[here, some], own_here[some]
                self._redispatches.append(_Redispatch(hour, chosen[some], *moved))

    def finished(self, flows_mw: Floats) -> tuple[Floats, Floats]:
        """`valid_from` and `valid_to` of every datum that was added."""
        if self._redispatches:
            self._keep_within_branch_limits(flows_mw)
        with np.errstate(divide="ignore"):  # abs, since no use at all may be -0
            down, up = (np.where(use > 1e9, 0.0, 1 / np.abs(use)) for use in (self._down, self._up))
        return self.data.value - down, self.data.value + up

    def _steps(self, chosen: Ints | slice) -> Floats:
        """The longer side of each range so far. What it cannot reach needs no closer look."""
        return 1 / np.maximum(np.minimum(self._up[chosen], self._down[chosen]), 1e-15)

    def _keep_at_limits(self, basis: Basis, chosen: Ints, y: Floats, own: Floats) -> None:
        """A block stays at its limit while its reduced cost keeps its sign."""
        active, program, count = self.active, self.active.program, self.active.width
        home = max(self.data.hour[chosen[0]], 0)
        column = home * count + np.maximum(self.data.block[chosen], 0)
        some = y.any(axis=0) | (program.quadratic[column] > 0)
        if not some.any():
            return
        chosen, y, own, column = chosen[some], y[:, some], own[some], column[some]
        rows, entries = basis.during(home)
        rate = (entries[:, column % count] * y[rows]).sum(axis=0) + own * program.quadratic[column]
        cost = active.reduced_cost[column]
        # A bid with nothing to take follows its new limit only while that is worth its price.
        counts = (own != 0) & (self._is_held[column] | (self._is_demand[chosen] & (cost < 0)))
        use = -np.sign(cost) * rate * counts / np.maximum(np.abs(cost), _NO_ROOM)
        self._limit(chosen, use[None], np.ones(1))

        most = (np.abs(y) * self._steps(chosen)).max(axis=1)
        for hour in basis.hours:
            rows, entries = basis.during(hour)
            columns = slice(hour * count, (hour + 1) * count)
            cost = active.reduced_cost[columns]
            near = np.flatnonzero(
                self._is_held[columns] & (most[rows] @ np.abs(entries) > abs(cost))
            )
            if len(near):
                rates = entries[:, near].T @ y[rows]
                rates[(hour * count + near[:, None] == column) & (own != 0)] = 0  # done above
                self._limit(chosen, -np.sign(cost[near, None]) * rates, np.abs(cost[near]))

    def _keep_within_branch_limits(self, flows_mw: Floats) -> None:
        active, limits, rows = self.active, self.active.market.limits, self.active.rows
        met = np.flatnonzero(active.is_branch & active.is_binding)
        binding = np.zeros((len(flows_mw), len(limits.lead)), dtype=bool)
        binding[rows.period[met], rows.member[met]] = True
        slack = limits.bound_mw - limits.sign * flows_mw[:, limits.branch]
        slack[binding[:, limits.lead]] = np.inf
        # The limits after outages that are not met are no rows either, and follow the branches.
        lazy = np.flatnonzero(active.form.limits.rows.is_lazy)
        weights, after = active.form.limits.weights[lazy], active.form.limits.slack_mw(flows_mw)
        after = np.where(active.optimum.row_of < 0, after, np.inf)[:, lazy]

        def flow_changes(blocks: Ints | slice) -> Floats:
            changes = active.market.grid.flow_changes(active.form.feeds[blocks].T)
            own = changes[: len(limits.lead) // 2]
            return np.vstack([own, weights @ changes]) if len(lazy) else own

        forward, backward = np.split(slack, 2, axis=1)
        forward, backward = np.hstack([forward, after]), np.hstack([backward, after + np.inf])
        nearest = np.minimum(forward, backward)

        marginal = np.unique(np.concatenate([each.blocks for each in self._redispatches]))
        by_marginal = flow_changes(marginal)
        sizes, step = np.abs(by_marginal), self._steps(slice(None))

        def keep(each: _Redispatch, now: Ints | slice, near: Ints, own: Floats | float) -> None:
            factors = by_marginal[near][:, np.searchsorted(marginal, each.blocks)]
            rates = factors @ each.x[:, now] + own
            self._limit(each.data[now], rates, forward[each.hour, near], backward[each.hour, near])

        at_home = []
        for hour, group in groupby(sorted(self._redispatches, key=_HOUR), _HOUR):
            jobs = list(group)
            moves = np.array([(np.abs(each.x) * step[each.data]).max(axis=1) for each in jobs])
            reaches = moves @ sizes[:, np.searchsorted(marginal, jobs[0].blocks)].T
            for each, reach in zip(jobs, reaches):
                if each.own.any():
                    at_home.append((each, nearest[hour] - reach))
                else:
                    keep(each, slice(None), np.flatnonzero(reach > nearest[hour]), 0.0)

        size = max(64, _CHUNK // max(len(by_marginal), 1))
        for first in range(0, active.width * bool(at_home), size):
            by_own = flow_changes(slice(first, first + size))
            largest = np.maximum(by_own.max(axis=1), -by_own.min(axis=1))
            for each, left in at_home:
                place = np.maximum(self.data.block[each.data], 0) - first
                now = np.flatnonzero((place >= 0) & (place < size))
                reach = largest * (np.abs(each.own[now]) * step[each.data[now]]).max(initial=0)
                near = np.flatnonzero(reach > left)
                keep(each, now, near, by_own[near][:, place[now]] * each.own[now])

    def _limit(self, chosen: Ints, rates: Floats, room: Floats, back: Floats | None = None) -> None:
        """Keep (row, datum) `rates` times the step below `room`, and above minus `back`."""
        if not rates.size:
            return
        room = np.maximum(room, _NO_ROOM)
        back = np.full(len(room), np.inf) if back is None else np.maximum(back, _NO_ROOM)
        if (tight := np.minimum(room, back) < 1e-3).any():
            rates = np.where(tight[:, None] & (np.abs(rates) < _NO_RATE), 0.0, rates)
        ahead, behind = rates * (1 / room)[:, None], rates * (-1 / back)[:, None]
        up, down = self._up[chosen], self._down[chosen]
        self._up[chosen] = np.maximum(up, np.maximum(ahead.max(axis=0), behind.max(axis=0)))
        self._down[chosen] = np.maximum(down, -np.minimum(ahead.min(axis=0), behind.min(axis=0)))
