"""Dual selection: the prices to report for a schedule, and how far each could be moved.

Of the pricing LP's optimal duals, take a non-negative one, or else the one that is least negative.
A price is never clipped.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats
from cases.clock import Clock
from dcuc.commitment.model import Schedule
from dcuc.commitment.pricing import Prices, PricingLp
from dcuc.solving import Highs, PrimalDual, Program
from dcuc.solving.duals import PriceMoves, optimal_duals
from opf.model.tolerances import ZERO_PRICE


@dataclass(frozen=True)
class PriceSet:
    """The prices to report, and their moves to every other optimal price vector."""

    prices: Prices
    moves: PriceMoves

    def nonnegative(self) -> "PriceSet":
        return replace(self, moves=self.moves.keeping_above(-self.prices.lmp))

    @property
    def unique(self) -> Bools:
        """(period, bus)."""
        return (np.diff(self.moves.slopes.indptr) == 0).reshape(self.prices.lmp.shape)

    def ranges(self, clock: Clock) -> tuple[Floats, Floats]:
        """Each price's least and greatest value; NaN for those that the deadline cuts off."""
        low, high = self.prices.lmp + self.moves.reach(clock).reshape(2, *self.prices.lmp.shape)
        return low, high


def select_prices(schedule: Schedule) -> PriceSet:
    lp = PricingLp(schedule, free_disposal=True)
    y = lp.solve().y
    if lp.judged(y).unmet.any():
        lp = PricingLp(schedule, free_disposal=False)
        found, program = lp.solve(), lp.program
    else:
        priced = schedule.market.priced
        found = PrimalDual(schedule.x[:, priced].ravel(), y)
        is_priced = np.tile(np.isin(lp.form.columns, priced), lp.form.periods)
        program = lp.program.restricted(is_priced, np.zeros(len(is_priced)))
    # Most ramp rows are those of units that are off, and their multipliers affect nothing.
    sets_prices = np.r_[np.diff(lp.by_flow.indptr) > 0, np.ones(len(found.y) - len(lp.own), bool)]
    is_moot = ~sets_prices & (abs(program.matrix) @ (program.lower < program.upper) == 0)
    duals, lmp = optimal_duals(program, found, np.flatnonzero(is_moot)), lp.prices(found.y).ravel()
    still = sparse.csr_array((1, len(lmp)))
    moves = [
        _clean(lp.prices(each).reshape(1, -1)) if each[sets_prices].any() else still
        for each in (direction.toarray() for direction in duals.directions.T.tocsr())
    ]
    slopes = sparse.vstack([still[:0], *moves]).T.tocsr()
    signs = duals.signs.multiply(abs(duals.signs) >= ZERO_PRICE).tocsr()
    z = _least_negative(lmp, slopes, signs, duals.room)
    prices = lp.judged(found.y + duals.directions @ z)
    return PriceSet(prices, PriceMoves(slopes, signs, np.maximum(duals.room - signs @ z, 0)))


def _least_negative(
    lmp: Floats, slopes: sparse.csr_array, signs: sparse.csr_array, room: Floats
) -> Floats:
    """The z that minimises the sum of the prices' negative parts."""
    moving, count = np.flatnonzero(np.diff(slopes.indptr)), slopes.shape[1]
    if (lmp[moving] > -ZERO_PRICE).all():
        return np.zeros(count)
    matrix = sparse.block_array([[signs, None], [-slopes[moving], -sparse.eye_array(len(moving))]])
    cost = np.r_[np.zeros(count), np.ones(len(moving))]
    low, bound = np.where(cost > 0, 0, -np.inf), np.r_[room, lmp[moving]]
    return Highs().solve(Program.of_limits(cost, low, np.inf, matrix, bound)).x[:count]


def _clean(matrix: Floats) -> sparse.csr_array:
    return sparse.csr_array(np.where(np.abs(matrix) < ZERO_PRICE, 0.0, matrix))
