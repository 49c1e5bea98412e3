"""Clearing with lazy limits: solve, add the limits that the flows break, and solve again."""

from collections.abc import Callable

import numpy as np

from cases.arrays import Floats
from cases.result import Progress
from dcuc.market.model import Market, Solution
from dcuc.market.reduced import Reduced, ShiftFactors
from dcuc.programs.program import NoOptimum, Point, Program
from dcuc.programs.sifting import Sifting
from dcuc.programs.simplex import Simplex

# A dispatch that ignores the network breaks many limits that the worst few would mend.
_MOST_PER_ROUND = 40
_BROKEN_MW = 1e-7


def solve_lazily(market: Market, factors: list[ShiftFactors], progress: Progress) -> Solution:
    solution, periods = market.unsolved(), market.study.periods
    room_mw = market.limits.slack_mw(market.network.flows_mw(-market.withdrawn_mw))
    is_linear = not market.blocks.quadratic.any()

    def hour_by_hour(solve: Callable[[Program], Point], keep_all: bool) -> None:
        watched = np.zeros(0, dtype=np.int64)
        for hour in range(periods):
            progress("Clearing the DC market", hour, periods)
            reduced = Reduced(market, range(hour, hour + 1), factors)
            reduced.watch(np.full(len(watched), hour), watched, room_mw[hour, watched])
            _settle(reduced, solve, room_mw, solution)
            watched = reduced.limit if keep_all else np.flatnonzero(solution.mu_limits[hour])

    if not market.is_joined:
        hour_by_hour(Simplex().solve if is_linear else Sifting().solve, keep_all=is_linear)
        return solution

    whole = Reduced(market, range(periods), factors)
    progress("Clearing the joined hours", 0, 0)
    _settle(whole, Simplex().solve if is_linear else Sifting().solve, room_mw, solution)
    return solution


def _settle(
    reduced: Reduced, solve: Callable[[Program], Point], room_mw: Floats, solution: Solution
) -> None:
    market, hours = reduced.market, reduced.hours
    limits = market.limits
    while True:
        point = solve(reduced.program)
        flows_mw = market.network.flows_mw(
            market.injection_mw(point.x.reshape(len(hours), -1), hours)
        )
        slack = limits.slack_mw(flows_mw)
        slack[reduced.hour - hours.start, reduced.limit] = np.inf
        hour, broken = np.nonzero(slack[:, limits.can_bind] < -_BROKEN_MW)
        if not len(hour):
            reduced.store(point, solution)
            solution.flows_mw[reduced.during] = flows_mw
            return
        limit = limits.can_bind[broken]
        order = np.lexsort((slack[hour, limit] / (np.abs(limits.bound_mw[limit]) + 1), hour))
        worst = order[np.arange(len(hour)) - np.searchsorted(hour, hour) < _MOST_PER_ROUND]
        hour, limit = hour[worst] + hours.start, limit[worst]
        reduced.watch(hour, limit, room_mw[hour, limit])
