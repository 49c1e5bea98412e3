"""The prices to report for a schedule, and how far each could be moved.

Of the pricing LP's optimal duals, take a non-negative one, or else the one that is least negative.
A price is never clipped.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats
from dcuc.commitment.clock import Clock
from dcuc.commitment.pricing import Prices, PricingLp
from dcuc.commitment.system import Schedule
from dcuc.programs.multipliers import freedom, independent_parts
from dcuc.programs.program import NoOptimum, Point, Program
from dcuc.programs.simplex import Simplex

_NOISE = 1e-7


@dataclass(frozen=True)
class Duals:
    """Every optimal price vector is  prices.lmp + slopes·z  for some z with  signs·z ≤ room."""

    prices: Prices
    slopes: sparse.csr_array
    signs: sparse.csr_array
    room: Floats

    def nonnegative(self) -> "Duals":
        moving = np.flatnonzero(np.diff(self.slopes.indptr))
        signs = sparse.vstack([self.signs, -self.slopes[moving]], format="csr")
        room = np.r_[self.room, np.maximum(self.prices.lmp.ravel()[moving], 0)]
        return replace(self, signs=signs, room=room)

    @property
    def unique(self) -> Bools:
        """(period, bus)."""
        return (np.diff(self.slopes.indptr) == 0).reshape(self.prices.lmp.shape)

    def ranges(self, clock: Clock) -> tuple[Floats, Floats]:
        """Each price's least and greatest value; NaN for those that the deadline cuts off."""
        reach = np.zeros((2, self.slopes.shape[0]))
        count = self.signs.shape[0]
        for rows, columns in independent_parts(sparse.vstack([self.signs, self.slopes], "csr")):
            limits, prices = rows[rows < count], rows[rows >= count] - count
            signs, room = self.signs[limits][:, columns], self.room[limits]
            simplex, slopes = Simplex(), self.slopes[prices][:, columns].toarray()
            for side, sign in enumerate((-1, 1)):
                for price, slope in zip(prices, slopes):
                    if slope.any():
                        known = _most(simplex, sign * slope, signs, room) if clock.left else np.nan
                        reach[side, price] = sign * known
        low, high = self.prices.lmp + reach.reshape(2, *self.prices.lmp.shape)
        return low, high


def optimal_duals(schedule: Schedule) -> Duals:
    lp = PricingLp(schedule, dumping=True)
    y = lp.solve().y
    if lp.prices(y).unmet.any():
        lp = PricingLp(schedule, dumping=False)
        point = lp.solve()
        program = lp.program
    else:
        point = Point(schedule.x_mw.ravel(), y)
        is_output = np.arange(len(lp.program.linear)) < len(point.x)
        program = lp.program.restricted(is_output, np.zeros(len(is_output)))
    free = freedom(program, point)
    slopes, signs = _clean(lp.to_lmp @ free.directions), _clean(free.signs)
    z = _least_negative(lp.to_lmp @ point.y, slopes, signs, free.room)
    prices = lp.prices(point.y + free.directions @ z)
    return Duals(prices, slopes, signs, np.maximum(free.room - signs @ z, 0))


def _least_negative(
    lmp: Floats, slopes: sparse.csr_array, signs: sparse.csr_array, room: Floats
) -> Floats:
    """The z that minimises the sum of the prices' negative parts."""
    moving, count = np.flatnonzero(np.diff(slopes.indptr)), slopes.shape[1]
    if (lmp[moving] > -_NOISE).all():
        return np.zeros(count)
    matrix = sparse.block_array([[signs, None], [-slopes[moving], -sparse.eye_array(len(moving))]])
    cost = np.r_[np.zeros(count), np.ones(len(moving))]
    low, bound = np.where(cost > 0, 0, -np.inf), np.r_[room, lmp[moving]]
    rows = sparse.csr_array(matrix), bound, np.zeros(len(bound), dtype=bool)
    return Simplex().solve(Program(cost, 0 * cost, low, cost + np.inf, *rows)).x[:count]


def _most(simplex: Simplex, gain: Floats, signs: sparse.csr_array, room: Floats) -> float:
    zero, rows = 0 * gain, (signs, room, np.zeros(len(room), dtype=bool))
    try:
        return float(
            gain @ simplex.solve(Program(-gain, zero, zero - np.inf, zero + np.inf, *rows)).x
        )
    except NoOptimum:  # z = 0 is feasible, so it is unbounded
        return np.inf


def _clean(matrix: Floats) -> sparse.csr_array:
    return sparse.csr_array(np.where(np.abs(matrix) < _NOISE, 0.0, matrix))
