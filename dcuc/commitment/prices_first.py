"""Certified schedules, found quickly by guessing the prices and improved nearby.

None of this bounds the optimum, and every schedule found is certified before it counts.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from cases.arrays import Bools
from dcuc.commitment.clock import Clock
from dcuc.commitment.conditions import Kkt, impose_prices, reserve_from_dear_blocks
from dcuc.commitment.incumbent import Incumbent
from dcuc.commitment.pricing import PricingLp, dumping_prices
from dcuc.commitment.search import Search, within_gap
from dcuc.commitment.system import Schedule

_ROUNDS, _ROUND_SECONDS = 8, 10.0
_MOVE_SECONDS, _FRUITLESS_MOVES = 6.0, 14
_WINDOW, _RANDOM_UNITS = 3, 6


def guess_prices(
    incumbent: Incumbent, schedule: Schedule, clock: Clock, gap: float, solver: str
) -> None:
    """Impose the dumping LP's prices on the hours that are negative, solve, and test again."""
    imposed, held_back = np.zeros((2, len(schedule.on)), dtype=bool)
    dearest = np.full(schedule.on.shape, -np.inf)
    for attempt in range(_ROUNDS):
        lp = PricingLp(schedule, dumping=False)
        point = lp.solve()
        plain = lp.prices(point.y)
        prices = dumping_prices(replace(schedule, x_mw=point.x.reshape(schedule.x_mw.shape)))
        # Where reserve keeps the dispatch from being optimal, try the gentler remedy first.
        imposed |= prices.unmet | plain.unmet & held_back & (attempt > 2)
        held_back |= plain.unmet
        dearest[plain.unmet] = np.maximum(dearest, plain.net)[plain.unmet]
        problem = incumbent.base.copy()
        impose_prices(problem, prices, imposed)
        reserve_from_dear_blocks(problem, dearest, held_back & ~imposed)
        search = Search(problem, clock.within(_ROUND_SECONDS), gap, solver).run()
        if not search.schedules and not search.closed:
            search = Search(problem, clock.share(0.5), max(gap, 0.05), solver).run()
        tested = [incumbent.offer(found) for found in search.schedules]
        if not tested or not tested[-1].unmet.any() or not clock.left:
            return
        schedule = search.schedules[-1]


def improve(incumbent: Incumbent, bound: float, clock: Clock, gap: float, solver: str) -> None:
    """Free a part of the best schedule's commitment and prices at a time, and solve for that part."""
    random, fruitless = np.random.default_rng(0), 0
    for move in count():
        before = incumbent.objective
        if fruitless >= _FRUITLESS_MOVES or not clock.left or within_gap(before, bound, gap):
            return
        free, repriced = _neighbourhood(incumbent, move, random, clock)
        _solve_within(incumbent, free, repriced, clock.within(_MOVE_SECONDS), gap / 10, solver)
        fruitless = 0 if incumbent.objective < before - 1e-5 * abs(before) else fruitless + 1


def _neighbourhood(
    incumbent: Incumbent, move: int, random: np.random.Generator, clock: Clock
) -> tuple[Bools, Bools]:
    """The (period, unit) commitments that may change, and the hours whose prices may."""
    assert incumbent.best is not None
    schedule, prices = incumbent.best
    free, hour = np.zeros(schedule.on.shape, dtype=bool), np.arange(len(schedule.on))
    if move % 3 == 0:  # the units on which the relaxation disagrees, and a few more
        problem = incumbent.base.copy()
        relaxed = Search(problem, clock, 0).relax()
        if relaxed is not None:
            free[:] = (np.abs(relaxed[problem.on] - schedule.on) > 0.01).any(axis=0)
        free &= random.random(free.shape[1]) < (0.6 if move else 1)
        units = np.flatnonzero(schedule.system.terms.is_committed)
        free[:, random.permutation(units)[:_RANDOM_UNITS]] = True
        return free, incumbent.hours & ~_has_dumping_price(prices.lmp, schedule.shift_mw)
    troubled = np.flatnonzero(incumbent.hours)
    near = np.abs(hour - random.choice(troubled if len(troubled) else hour))
    free[near <= _WINDOW] = True
    return free, incumbent.hours & (near <= move % 3)


def _has_dumping_price(lmp: np.ndarray, shift_mw: np.ndarray) -> Bools:
    """Hours that load was moved into, to hold a price at zero."""
    return (lmp.min(axis=1) < 1e-6) & (shift_mw > 1e-6).any(axis=1)


def _solve_within(
    incumbent: Incumbent, free: Bools, repriced: Bools, clock: Clock, gap: float, solver: str
) -> None:
    assert incumbent.best is not None
    (schedule, prices), problem = incumbent.best, incumbent.base.copy()
    problem.low[problem.on[~free]] = problem.high[problem.on[~free]] = schedule.on[~free]
    impose_prices(problem, prices, incumbent.hours & ~repriced)
    largest = 2 * max(problem.system.dearest, prices.lmp.max(), prices.mu_lines.max(initial=0))
    kkt = Kkt(problem, repriced, largest, np.tile(incumbent.priced, (len(repriced), 1)))
    search = Search(problem, clock, gap, solver)
    search.complete(kkt.start(schedule, prices))
    search.branch()
    for found in search.schedules:
        incumbent.offer(found)
