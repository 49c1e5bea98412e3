"""How far each datum can move, alone, before another set of limits binds.

Everything that must stay non-negative is affine in the datum: a marginal block's distance from its
bounds, every multiplier, and the slack of every tie and branch limit. The first to reach zero ends
the range.
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats, Ints
from dcuc.congestion.basis import ActiveSet, Basis, Response
from dcuc.congestion.data import Data

# The flows' response to the participants' buses is held this many numbers at a time.
_CHUNK = 2_000_000
_NO_ROOM = 1e-12
_NO_RATE = 1e-9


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
        self._redispatches: list[_Redispatch] = []
        ties = len(active.optimum.ties)
        self._loose = np.flatnonzero(~active.is_binding[:ties])
        self._loose_matrix = active.program.matrix[self._loose].tocsc()

    def add(self, basis: Basis, chosen: Ints, response: Response) -> None:
        """Take account of how the `chosen` data move the optimum."""
        active, data, program = self.active, self.data, self.active.program
        count, marginal, x = len(active.market.blocks), basis.marginal, active.point.x
        self._up[chosen[~response.is_possible]] = self._down[chosen[~response.is_possible]] = np.inf
        self._limit(chosen, response.x, (program.upper - x)[marginal])
        self._limit(chosen, -response.x, (x - program.lower)[marginal])
        signed = ~program.is_equality[basis.rows]
        self._limit(chosen, -response.y[signed], active.point.y[basis.rows[signed]])

        is_output = (data.block[chosen] >= 0) & ~data.is_intercept[chosen]
        own = is_output * data.scale[chosen]
        if len(self._loose):
            column = np.where(is_output, data.hour[chosen] * count + data.block[chosen], 0)
            rates = self._loose_matrix[:, marginal] @ response.x
            rates += self._loose_matrix[:, column].toarray() * own
            self._limit(chosen, rates, active.slack[self._loose])
        for hour in basis.hours:
            own_here = own * (data.hour[chosen] == hour)
            self._keep_at_limits(basis, hour, chosen, response.y, own_here)
            here = marginal // count == hour
            moved = response.x[here]
            some = moved.any(axis=0) | (own_here != 0)
            if some.any():
                self._redispatches.append(
                    _Redispatch(
                        hour, chosen[some], marginal[here] % count, moved[:, some], own_here[some]
                    )
                )

    def finished(self, flows_mw: Floats) -> tuple[Floats, Floats]:
        """`valid_from` and `valid_to` of every datum that was added."""
        if self._redispatches:
            self._keep_within_branch_limits(flows_mw)
        with np.errstate(divide="ignore"):  # abs, since no use at all may be -0
            down, up = (np.where(use > 1e9, 0.0, 1 / np.abs(use)) for use in (self._down, self._up))
        return self.data.value - down, self.data.value + up

    def _keep_at_limits(
        self, basis: Basis, hour: int, chosen: Ints, y: Floats, own: Floats
    ) -> None:
        """A block stays at its limit while its reduced cost keeps its sign."""
        active, program, count = self.active, self.active.program, len(self.active.market.blocks)
        rows, entries = basis.during(hour)
        columns = slice(hour * count, (hour + 1) * count)
        block = self.data.block[chosen]
        curving = own * program.quadratic[columns][block]
        some = np.flatnonzero(y[rows].any(axis=0) | (curving != 0))
        if not len(some):
            return
        rates = entries.T @ y[np.ix_(rows, some)]
        rates[block[some], np.arange(len(some))] += curving[some]
        held = ~active.is_marginal[columns] & (program.lower[columns] < program.upper[columns])
        cost = active.reduced_cost[columns][held]
        self._limit(chosen[some], -np.sign(cost)[:, None] * rates[held], np.abs(cost))
        # A bid with nothing to take follows its new limit only while that is worth its price.
        worth = active.reduced_cost[columns][block[some]]
        is_empty = (own[some] < 0) & ~held[block[some]] & (worth > 0)
        use = -rates[block[some], np.arange(len(some))] / np.where(is_empty, worth, np.inf)
        self._up[chosen[some]] = np.maximum(self._up[chosen[some]], use)

    def _keep_within_branch_limits(self, flows_mw: Floats) -> None:
        active, market = self.active, self.active.market
        limits, network, bus = market.limits, market.network, market.blocks.bus
        optimum = active.optimum
        binding = np.zeros((len(flows_mw), len(limits)), dtype=bool)
        binding[optimum.hour, optimum.limit] = active.is_binding[optimum.first_limit :]
        slack = np.where(binding[:, limits.lead], np.inf, limits.slack_mw(flows_mw))
        forward, backward = np.split(slack, 2, axis=1)
        nearest = np.minimum(forward, backward)

        marginal = np.unique(np.concatenate([each.blocks for each in self._redispatches]))
        by_marginal = network.flow_changes(bus[marginal])
        # Most flows could not reach a limit even within the ranges found so far.
        step = 1 / np.maximum(np.minimum(self._up, self._down), 1e-15)
        moves = np.zeros((len(self._redispatches), len(marginal)))
        for most, each in zip(moves, self._redispatches):
            most[np.searchsorted(marginal, each.blocks)] = (np.abs(each.x) * step[each.data]).max(
                axis=1
            )
        reaches = (np.abs(by_marginal) @ moves.T).T

        size = max(64, _CHUNK // max(len(by_marginal), 1))
        for first in range(0, len(bus), size):
            by_own = network.flow_changes(bus[first : first + size])
            largest = np.maximum(by_own.max(axis=1), -by_own.min(axis=1))
            for each, reach in zip(self._redispatches, reaches):
                place = np.maximum(self.data.block[each.data], 0) - first
                now = np.flatnonzero((place >= 0) & (place < size))
                if not len(now):
                    continue
                chosen, own = each.data[now], each.own[now]
                reach = reach + largest * (np.abs(own) * step[chosen]).max()
                near = np.flatnonzero(reach > nearest[each.hour])
                factors = by_marginal[near][:, np.searchsorted(marginal, each.blocks)]
                rates = factors @ each.x[:, now]
                if own.any():
                    rates += by_own[near][:, place[now]] * own
                self._limit(chosen, rates, forward[each.hour, near], backward[each.hour, near])

    def _limit(self, chosen: Ints, rates: Floats, room: Floats, back: Floats | None = None) -> None:
        """Keep (row, datum) `rates` times the step below `room`, and above minus `back`."""
        if not rates.size:
            return
        sides = [(room, 1)] if back is None else [(room, 1), (back, -1)]
        for space, sign in sides:
            use = rates * (sign / np.maximum(space, _NO_ROOM))[:, None]
            tight = np.flatnonzero(space < 1e-3)
            use[tight] *= np.abs(rates[tight]) > _NO_RATE
            self._up[chosen] = np.maximum(self._up[chosen], use.max(axis=0))
            self._down[chosen] = np.maximum(self._down[chosen], -use.min(axis=0))
