"""Certified schedules, found quickly by guessing the prices and improved nearby.

None of this bounds the optimum, and every schedule found is certified before it counts.
"""

from itertools import cycle

import numpy as np
from numpy.random import Generator

from cases.arrays import Bools, Ints
from cases.clock import Clock
from dcuc.commitment.conditions import PriceConditions
from dcuc.commitment.given_prices import impose_prices, reserve_from_dear_blocks
from dcuc.commitment.incumbent import Incumbent
from dcuc.commitment.model import Schedule
from dcuc.commitment.pricing import Prices, causes
from dcuc.commitment.scuc import Scuc
from dcuc.commitment.search import Search, within_gap
from dcuc.solving import Start

_ROUNDS, _ROUND_SECONDS = 8, 10.0
_MOVE_SECONDS, _FRUITLESS_MOVES = 8.0, 60
_WINDOW, _RANDOM_UNITS = 4, 6
# Small moves are quick and mostly certified, so most of those that reprice an hour are small.
_WIDE_SHARE = 0.25


def guess_prices(
    incumbent: Incumbent, schedule: Schedule, clock: Clock, gap: float, solver: str
) -> None:
    """Impose the prices of free disposal on the hours that are negative, solve, and test again."""
    imposed, held_back = np.zeros((2, len(schedule.on)), dtype=bool)
    dearest = np.full(incumbent.base.priced.shape, -np.inf)
    for attempt in range(_ROUNDS):
        prices, plain = causes(schedule)
        # Where reserve keeps the dispatch from being optimal, try the gentler remedy first.
        imposed |= prices.unmet | plain.unmet & held_back & (attempt > 2)
        held_back |= plain.unmet
        dearest[plain.unmet] = np.maximum(dearest, plain.margin)[plain.unmet]
        problem = incumbent.base.copy()
        impose_prices(problem, prices, imposed)
        reserve_from_dear_blocks(problem, dearest, held_back & ~imposed)
        search = Search(problem, clock.working(_ROUND_SECONDS), gap, solver).run()
        if not search.schedules and not search.closed:
            search = Search(problem, clock.share(0.5), max(gap, 0.05), solver).run()
        tested = [incumbent.offer(found) for found in search.schedules]
        if not tested or not tested[-1].unmet.any() or not clock.left:
            return
        schedule = search.schedules[-1]


def improve(incumbent: Incumbent, bound: float, clock: Clock, gap: float, solver: str) -> None:
    """Free a part of the best schedule at a time, and solve for that part."""
    random, fruitless = np.random.default_rng(0), 0
    for move in cycle((_reprice_an_hour, _recommit_hours, _reprice_an_hour, _recommit_units)):
        before = incumbent.objective
        if fruitless >= _FRUITLESS_MOVES or not clock.left or within_gap(before, bound, gap):
            return
        assert incumbent.best is not None
        own = clock.working(_MOVE_SECONDS)
        search = Search(incumbent.base.copy(), own, gap / 10, solver)
        search.complete(move(search, incumbent, *incumbent.best, random))
        search.branch()
        for found in search.schedules:
            incumbent.offer(found)
        fruitless = 0 if incumbent.objective < before - 1e-5 * abs(before) else fruitless + 1


def _recommit_units(
    search: Search, incumbent: Incumbent, schedule: Schedule, prices: Prices, random: Generator
) -> Start:
    """All day, for the units on which the relaxation disagrees and a few more."""
    problem = search.problem
    _hold_prices(problem, incumbent, prices, incumbent.hours)
    free, relaxed = np.zeros(schedule.on.shape, dtype=bool), search.relax()
    if relaxed is not None:
        free[:] = (np.abs(relaxed[problem.on] - schedule.on) > 0.01).any(axis=0)
    units = np.flatnonzero(schedule.market.terms.is_committed)
    free[:, random.permutation(units)[:_RANDOM_UNITS]] = True
    problem.fix(problem.on[~free], schedule.on[~free])
    return problem.commitment(schedule)


def _recommit_hours(
    search: Search, incumbent: Incumbent, schedule: Schedule, prices: Prices, random: Generator
) -> Start:
    """Every unit, in the hours around a troubled one."""
    near = _distance(incumbent, random) <= random.integers(2, _WINDOW + 1)
    _hold_prices(search.problem, incumbent, prices, incumbent.hours & near)
    _fix_outside(search.problem, incumbent, schedule, prices, near)
    return search.problem.commitment(schedule)


def _reprice_an_hour(
    search: Search, incumbent: Incumbent, schedule: Schedule, prices: Prices, random: Generator
) -> Start:
    """A troubled hour's prices, by its KKT conditions, with the commitment near it."""
    problem, distance = search.problem, _distance(incumbent, random)
    repriced, near = distance == 0, distance <= 1
    if random.random() < _WIDE_SHARE:
        near = distance <= random.integers(1, 4)
        _hold_prices(problem, incumbent, prices, incumbent.hours & near & ~repriced)
    else:
        impose_prices(problem, prices, incumbent.hours & near & ~repriced)
    _fix_outside(problem, incumbent, schedule, prices, near)
    highest = np.abs(np.r_[prices.lmp.ravel(), prices.mu_lines.ravel(), prices.mu_rows]).max()
    big_m = 2 * max(problem.market.dearest, highest)
    return PriceConditions(problem, repriced, big_m, incumbent.priced).start(schedule, prices)


def _distance(incumbent: Incumbent, random: Generator) -> Ints:
    """Each hour's distance from a troubled hour, drawn at random."""
    hours = np.arange(len(incumbent.hours))
    return np.abs(hours - random.choice(hours[incumbent.hours] if incumbent.hours.any() else hours))


def _hold_prices(problem: Scuc, incumbent: Incumbent, prices: Prices, hours: Bools) -> None:
    """Impose the prices of the hours that were negative, and guard the reserve of the others."""
    impose_prices(problem, prices, hours & incumbent.negative)
    reserve_from_dear_blocks(problem, prices.margin, hours & ~incumbent.negative)


def _fix_outside(
    problem: Scuc, incumbent: Incumbent, schedule: Schedule, prices: Prices, near: Bools
) -> None:
    """Elsewhere commitment is fixed, and so is dispatch except where load has been moved."""
    moved = (np.abs(schedule.shift_mw) > 1e-6).any(axis=1)
    impose_prices(problem, prices, incumbent.hours & ~near & moved)
    problem.fix(problem.on[~near], schedule.on[~near])
    still = ~near & ~moved
    problem.fix(problem.priced[still], schedule.x[still][:, problem.market.priced])
    problem.fix(np.hstack([problem.up, problem.down])[still], 0)
