"""A bound on a Disco's best profit that needs no search.

Let W(q) be the least cost of the rest of the market when the Disco buys q. W is convex and the
prices are a subgradient of it, so the Disco pays at least W(q) - W(0), and

    profit ≤ W(0) + max over DG and IL of [retail·(load - IL) - DG cost - W(load - IL - DG)]

That takes two clearings. It is loose by the rent that the Disco pays to inframarginal offers.
"""

from dataclasses import replace

import numpy as np

from cases.arrays import Floats
from cases.study.discos import Resources
from dcuc.equilibrium.game import Game, less_load
from dcuc.market.clearing import solve_market
from dcuc.solving import NoOptimum


def profit_ceiling(game: Game, disco: int, dg_mw: Floats) -> Floats:
    """By period, to be summed over joined hours. Infinite if the market needs this Disco's load."""
    discos, dg, offers = game.discos, game.discos.dg, game.discos.interruptible
    own_dg, own_offer = (discos.owner[each.site] == disco for each in (dg, offers))
    own_mw = discos.load_mw * (discos.owner == disco)
    free_dg = replace(
        dg, min_mw=np.where(own_dg, dg.min_mw, dg_mw), max_mw=np.where(own_dg, dg.max_mw, dg_mw)
    )
    at_retail = replace(
        offers,
        a=offers.a * ~own_offer,
        b=np.where(own_offer, discos.retail_price[offers.site], offers.b),
    )

    def others(each: Resources) -> Resources:
        kept = discos.owner[each.site] != disco
        return replace(each, min_mw=each.min_mw * kept, max_mw=each.max_mw * kept)

    present = replace(game, discos=replace(discos, dg=free_dg, interruptible=at_retail))
    absent = replace(
        game,
        study=less_load(game.study, discos.bus, own_mw),
        discos=replace(discos, dg=others(free_dg), interruptible=others(offers)),
    )
    revenue = game.study.step_hours * own_mw @ discos.retail_price
    try:
        return revenue - _least_cost(present) + _least_cost(absent)
    except NoOptimum:
        return np.full(len(revenue), np.inf)


def _least_cost(game: Game) -> Floats:
    market, discos = game.market(None), game.discos
    columns = solve_market(market).outcome.columns
    costs = [columns["generators"]["cost_p"], -market.study.bids.benefit(columns["bids"]["p_mw"])]
    costs += [each.cost(each.max_mw) for each in (discos.dg, discos.interruptible)]
    return game.study.step_hours * np.hstack(costs).sum(axis=1)
