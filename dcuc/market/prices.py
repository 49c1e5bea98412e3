"""Nodal prices from the multipliers, their parts, and whether they are unique.

With w the reference's weights, d the delivery factors scaled so that w·d = 1, and c the limits'
multipliers carried to the buses by minus their shift factors:

    energy = w·price        loss = energy·(d - 1)        congestion = c - d·(w·c)
"""

import numpy as np

from cases.arrays import Bools, Floats
from cases.study.price_reference import reference_weights
from dcuc.market.model import Market, Solution
from dcuc.market.reduced import Reduced
from dcuc.programs.multipliers import NEGLIGIBLE, Freedom


def price_columns(optimum: Reduced, solution: Solution, load_mw: Floats) -> dict[str, Floats]:
    market, study = optimum.market, optimum.market.study
    island, weights = market.network.island, reference_weights(study, load_mw)
    networks = [factors.network for factors in optimum.factors]
    delivery = np.array([network.delivery for network in networks])
    signed = np.subtract(*np.split(solution.mu_limits, 2, axis=1))
    if market.has_losses:
        carried = np.vstack([net.congestion(mu[None]) for net, mu in zip(networks, signed)])
    else:
        carried = market.network.congestion(signed)

    def at_reference(values: Floats) -> Floats:
        return np.array([np.bincount(island, hour)[island] for hour in weights * values])

    price = solution.price[:, island] * delivery + carried
    energy = at_reference(price)
    if market.has_losses:
        delivery /= at_reference(delivery)
    return {
        "lmp_p": price + 0.0,
        "energy": energy + 0.0,
        "loss": energy * (delivery - 1) + 0.0,
        "congestion": carried - delivery * at_reference(carried) + 0.0,
    }


def unique_prices(optimum: Reduced, free: Freedom) -> Bools:
    """(period, bus): False where other optimal multipliers give another price."""
    market: Market = optimum.market
    island, limits, periods = market.network.island, market.limits, market.study.periods
    unique = np.ones((periods, len(island)), dtype=bool)
    if not free.directions.size:
        return unique
    # A price that any direction moves is moved by a random mix of them too; two make sure.
    mixed = free.directions @ np.random.default_rng(0).normal(size=(free.directions.shape[1], 2))
    slack_price = mixed[len(optimum.ties) : optimum.first_limit].reshape(periods, -1, 2)
    for hour in range(periods):
        network, here = optimum.factors[hour].network, np.flatnonzero(optimum.hour == hour)
        change = np.zeros((2, len(limits)))
        change[:, optimum.limit[here]] = mixed[optimum.first_limit + here].T
        moved = slack_price[hour, island].T * network.delivery
        moved += network.congestion(np.subtract(*np.split(change, 2, axis=1)))
        unique[hour] = np.abs(moved).max(axis=0) < 100 * NEGLIGIBLE
    return unique
