"""The price condition at prices that are known, which makes it linear.

A dispatch is optimal at given prices when every variable that earns a margin is as high as it may
be, every one that loses is as low, and every row with a price is at its limit.
"""

import numpy as np

from cases.arrays import Bools, Floats
from dcuc.commitment.pricing import Prices
from dcuc.commitment.scuc import Scuc
from opf.model.tolerances import ZERO_PRICE


def impose_prices(problem: Scuc, prices: Prices, hours: Bools) -> None:
    """Admit only schedules that are optimal at `prices` in these hours."""
    program, stated = problem.program, problem.form.program
    margin = prices.margin * hours[:, None]
    losing = problem.priced[margin < -ZERO_PRICE]
    program.upper[losing] = stated.lower[losing]
    is_full = (margin > ZERO_PRICE) & (stated.upper > stated.lower)[problem.priced]
    full, switch = problem.priced[is_full], problem.switch[is_full]
    program.lower[full[switch < 0]] = stated.upper[full[switch < 0]]
    full, switch = full[switch >= 0], switch[switch >= 0]
    program.add_rows((-1, full), (stated.upper[full], switch))
    lines = np.nonzero((prices.mu_lines > ZERO_PRICE) & hours[:, None])
    problem.monitor(*lines)
    rows = np.flatnonzero(problem.rows_touching(hours) & (prices.mu_rows > ZERO_PRICE))
    program.is_equality[np.r_[problem.row_of[lines], rows]] = True


def reserve_from_dear_blocks(problem: Scuc, margin: Floats, hours: Bools) -> None:
    """Count as reserve only the blocks that this `margin` would leave empty or marginal.

    Holding a cheaper block back then gains nothing, so the dispatch tends to stay optimal for the
    pricing LP. This is far easier to solve than imposing the prices, but it guarantees nothing.
    """
    market, units, places = problem.market, problem.market.dispatch, problem.form.places
    most, offers = market.reserves.most_mw, units.offers
    dear = margin[:, np.searchsorted(market.priced, units.x.columns)] <= ZERO_PRICE
    lost = np.maximum(most - offers.by_unit(offers.width_mw * dear), 0)
    cut, spin = hours[:, None] & (lost > 0), places(market.reserves.spin.columns)
    on, free = problem.on, places(units.may_move.columns)
    problem.program.add_rows((1, spin[cut]), (-most[cut], on[cut]), (lost[cut], free[cut]))
    for t in np.flatnonzero(hours):
        needed_mw = market.terms.spinning_mw[t]
        problem.program.add_rows((-most[[t]], on[t]), (lost[[t]], free[t]), bound=-needed_mw)
