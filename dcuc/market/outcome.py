"""From a solution to the columns of the result's tables, and the proof that they are optimal."""

import numpy as np

from cases.arrays import Floats
from dcuc.market.model import Market, Solution
from dcuc.market.prices import price_columns
from dcuc.market.reduced import Reduced
from dcuc.programs.program import TOUCHING

Columns = dict[str, dict[str, np.ndarray]]

TOLERANCE = {"feasibility": 1e-7, "stationarity": 1e-6, "complementarity": 1e-7}
"""Power is in per unit, and prices are relative to their mean size."""


def result_columns(optimum: Reduced, solution: Solution) -> Columns:
    """(period, item) arrays by table and column."""
    market, study = optimum.market, optimum.market.study
    network, generators, ties = market.network, study.generators, market.ties
    p_mw, bid_mw = np.split(market.blocks.by_owner(solution.x), [len(generators)], axis=1)
    load_mw = study.fixed_mw - study.at_buses(study.bids.bus, bid_mw)
    prices = price_columns(optimum, solution, load_mw)

    net_price = _net_prices(market, solution, prices["lmp_p"])[:, : len(generators)]
    least, most = generators.costs.marginal(p_mw, TOUCHING)
    units = {
        "p_mw": p_mw + 0.0,
        "mu_pmin": np.maximum(least - net_price, 0) * (p_mw - generators.p_min_mw < 1e-3),
        "mu_pmax": np.maximum(net_price - most, 0) * (generators.p_max_mw - p_mw < 1e-3),
        "cost_p": generators.costs.value(p_mw),
    }

    def tie_prices(kind: str) -> Floats:
        rows = ties.kind == kind
        mu = np.zeros((study.periods, len(generators) + len(study.bids)))
        hours = slice(None) if kind == "energy" else ties.hour[rows]
        mu[hours, ties.owner[rows]] = np.maximum(solution.mu_ties[rows], 0)
        return mu

    if not np.isnan([study.units.ramp_up_mw_per_h, study.units.ramp_down_mw_per_h]).all():
        for side in ("up", "down"):
            units[f"mu_ramp_{side}"] = tie_prices(f"ramp {side}")[:, : len(generators)]

    flows_mw, count = solution.flows_mw, len(study.network.branches)
    half_loss = market.has_losses * network.loss_per_mw2 * flows_mw**2 / 2
    angles = network.angles_rad(_delivered_mw(market, solution))
    return {
        "buses": {"load_mw": load_mw, "va_deg": np.degrees(angles), **prices},
        "generators": units,
        "branches": {
            "p_from_mw": (half_loss + flows_mw)[:, :count],
            "p_to_mw": (half_loss - flows_mw)[:, :count],
            **market.limits.columns(solution.mu_limits),
        },
        "bids": {"p_mw": 0.0 - bid_mw, "mu_energy": tie_prices("energy")[:, len(generators) :]},
    }


def residuals(market: Market, solution: Solution, price: Floats) -> dict[str, float]:
    """The largest of each kind, over every hour, block, tie and limit, watched or not."""
    blocks, network, ties, x = market.blocks, market.network, market.ties, solution.x
    delivered = _delivered_mw(market, solution)
    flows_mw = network.flows_mw(delivered)
    imbalance = [np.bincount(network.island, hour) for hour in delivered]
    tie_slack = ties.bound_mw - ties.matrix @ blocks.by_owner(x).ravel()
    net_price = _net_prices(market, solution, price)[:, blocks.owner]
    reduced_cost = blocks.linear + blocks.quadratic * x - net_price
    above, below = x - blocks.lower_mw, blocks.upper_mw - x
    mu_lower = np.maximum(reduced_cost, 0) * (above < 1e-3)
    mu_upper = np.maximum(-reduced_cost, 0) * (below < 1e-3)
    pairs = [
        (above, mu_lower),
        (below, mu_upper),
        (tie_slack[~ties.is_equality], solution.mu_ties[~ties.is_equality]),
        (market.limits.slack_mw(flows_mw), solution.mu_limits),
    ]

    def largest(*arrays: Floats) -> float:
        return float(np.nan_to_num(np.max([a.max(initial=0) for a in arrays]), nan=np.inf))

    equalities = np.array(imbalance), tie_slack[ties.is_equality], flows_mw - solution.flows_mw
    base, level = market.study.network.base_mva, max(1.0, float(np.abs(price).mean()))
    unpriced = np.abs(reduced_cost - mu_lower + mu_upper)
    products = (np.abs(slack[mu != 0] * mu[mu != 0]) for slack, mu in pairs)
    return {
        "feasibility": largest(*map(np.abs, equalities), *(-slack for slack, _ in pairs)) / base,
        "stationarity": largest(unpriced, *(-mu for _, mu in pairs)) / level,
        "complementarity": largest(*products) / base / level,
    }


def _net_prices(market: Market, solution: Solution, price: Floats) -> Floats:
    """(period, owner): the price at each participant's bus, less what its ties charge it."""
    study = market.study
    charged = (market.ties.matrix.T @ solution.mu_ties).reshape(study.periods, -1)
    return price[:, np.r_[study.generators.bus, study.bids.bus]] - charged


def _delivered_mw(market: Market, solution: Solution) -> Floats:
    injection = market.injection_mw(solution.x, range(market.study.periods))
    if market.has_losses:
        injection -= market.network.losses_at_buses_mw(solution.flows_mw)
    return injection
