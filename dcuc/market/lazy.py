"""Clearing with lazy limits: solve, add the limits that the flows break, and solve again."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from cases.arrays import Floats
from cases.results.result import Progress
from dcuc.market.model import Market, Solution
from dcuc.market.reduced import Reduced, ShiftFactors
from dcuc.programs.program import NoOptimum, Point, Program
from dcuc.programs.sifting import Sifting
from dcuc.programs.simplex import Simplex

# A dispatch that ignores the network breaks many limits that the worst few would mend.
_MOST_PER_ROUND = 40
_BROKEN_MW = 1e-7


def solve_lazily(market: Market, factors: list[ShiftFactors], progress: Progress) -> Solution:
    room_mw = market.limits.slack_mw(market.network.flows_mw(-market.withdrawn_mw))
    if not market.is_joined:
        return _hour_by_hour(market, factors, room_mw, progress)

    whole, guess = Reduced(market, range(market.study.periods), factors), None
    if apart := _rehearsal(market, factors, room_mw, progress):
        hour, limit = np.nonzero(apart.mu_limits)
        whole.watch(hour, limit, room_mw[hour, limit])
        blocks, is_offer = market.blocks, market.blocks.owner < len(market.study.generators)
        guess = ((blocks.linear - market.prices(apart)[:, blocks.bus]) * is_offer).ravel()
    progress("Clearing the joined hours", 0, 0)
    solution = market.unsolved()
    solver = Sifting(guess) if market.blocks.quadratic.any() else Simplex()
    _settle(whole, solver.solve, room_mw, solution)
    return solution


def _hour_by_hour(
    market: Market, factors: list[ShiftFactors], room_mw: Floats, progress: Progress
) -> Solution:
    solution, watched = market.unsolved(), np.zeros(0, dtype=np.int64)
    is_linear = not market.blocks.quadratic.any()
    solver = Simplex() if is_linear else Sifting()
    for hour in range(market.study.periods):
        progress("Clearing the DC market", hour, market.study.periods)
        reduced = Reduced(market, range(hour, hour + 1), factors)
        reduced.watch(np.full(len(watched), hour), watched, room_mw[hour, watched])
        _settle(reduced, solver.solve, room_mw, solution)
        # The simplex basis needs every row to stay; the interior-point method is quicker without.
        watched = reduced.limit if is_linear else np.flatnonzero(solution.mu_limits[hour])
    return solution


def _rehearsal(
    market: Market, factors: list[ShiftFactors], room_mw: Floats, progress: Progress
) -> Solution | None:
    """The hours cleared apart, with the bids as fixed load: a quick guess at what will bind."""
    blocks, bids = market.blocks, market.study.bids
    lower, upper, quadratic = (
        a.copy() for a in (blocks.lower_mw, blocks.upper_mw, blocks.quadratic)
    )
    own = slice(len(blocks) - len(bids), None)
    lower[:, own], upper[:, own], quadratic[:, own] = -bids.taken_mw, -bids.taken_mw, 0
    apart = copy(market)
    apart.blocks = replace(blocks, lower_mw=lower, upper_mw=upper, quadratic=quadratic)
    try:
        return _hour_by_hour(apart, factors, room_mw, progress)
    except NoOptimum:
        return None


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
