"""The optimality conditions of the whole DC market, recomputed at a point."""

import numpy as np

from cases.arrays import Floats
from dcuc.network import DcPoint, LinearForm
from opf.model.tolerances import NEAR_LIMIT_MW

TOLERANCE = {"feasibility": 1e-7, "stationarity": 1e-6, "complementarity": 1e-7}
"""Power is in per unit, and prices are relative to their mean size."""


def residuals(form: LinearForm, point: DcPoint, lmp: Floats) -> dict[str, float]:
    """The largest of each kind, over every hour, variable, row and limit, monitored or not."""
    network, program, equal = form.network, form.program, form.program.is_equality
    delivered = network.delivered_mw(point.x)
    flows_mw = network.grid.flows_mw(delivered)
    imbalance = np.array([np.bincount(network.grid.island, hour) for hour in delivered])
    x, reduced_cost = point.x[:, form.columns].ravel(), form.price_bounds(point, lmp).ravel()
    above, below, slack = x - program.lower, program.upper - x, form.slack(point.x)
    mu_lower = np.maximum(reduced_cost, 0) * (above < NEAR_LIMIT_MW)
    mu_upper = np.maximum(-reduced_cost, 0) * (below < NEAR_LIMIT_MW)
    pairs = [
        (above, mu_lower),
        (below, mu_upper),
        (slack[~equal], point.every_y[form.rows.place[~equal]]),
        (form.limits.slack_mw(flows_mw, x=point.x), point.y[:, form.limits.rows.place]),
    ]

    def largest(*arrays: Floats) -> float:
        return float(np.nan_to_num(np.max([a.max(initial=0) for a in arrays]), nan=np.inf))

    equalities = imbalance, slack[equal], flows_mw - network.flows.at(point.x)
    base, level = network.study.network.base_mva, max(1.0, float(np.abs(lmp).mean()))
    unpriced = np.abs(reduced_cost - mu_lower + mu_upper)
    products = (np.abs(slack[mu != 0] * mu[mu != 0]) for slack, mu in pairs)
    return {
        "feasibility": largest(*map(np.abs, equalities), *(-slack for slack, _ in pairs)) / base,
        "stationarity": largest(unpriced, *(-mu for _, mu in pairs)) / level,
        "complementarity": largest(*products) / base / level,
    }
