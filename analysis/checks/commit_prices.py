"""Reported prices are optimal duals of the pricing LP.

They are, if at those prices nobody would rather move and no slack limit is priced. Where reserve
holds the dispatch away from that LP's optimum, the LP itself must be solved.
"""

from collections.abc import Iterator

import numpy as np

from analysis.checks.commit_tables import Stored
from analysis.checks.condition import Condition, worst
from analysis.checks.pricing_lp import pricing_lp
from cases.arrays import Floats


def price_conditions(stored: Stored) -> Iterator[Condition]:
    study, lmp = stored.study, stored("buses", "lmp_p")
    where, level = ("bus", study.network.buses.numbers), np.abs(stored.slopes).max(initial=1.0)
    yield worst("every bus has a price", ~np.isfinite(lmp) + 0.0, 0, *where)
    if not np.isfinite(lmp).all():
        return
    gain, excess = _forgone(stored, lmp, level), 0.0
    if not gain <= 1e-5 * level:
        optimum, gain = pricing_lp(stored, lmp)
        excess = (stored.on * (stored.cost(stored.p_mw) - stored.curve[1][0])).sum() - optimum
        excess += sum(stored.elements.costs.values()) / study.step_hours
    yield Condition("prices are optimal duals of the pricing LP", gain / level, 1e-5)
    if study.settings.nonnegative and "unfinished_model" not in stored.result.summary:
        yield worst("no price is negative", -lmp, 1e-6, *where)
    else:
        excess -= stored.result.summary["reserve_redispatch_cost"] / study.step_hours
    residual = abs(excess) / level / study.periods
    yield Condition("the dispatch is optimal for the pricing LP", residual, 1e-5)
    yield from _shadow_prices(stored, lmp / level, level)
    if "lmp_low" in stored.result.buses:
        outside = np.fmax(stored("buses", "lmp_low") - lmp, lmp - stored("buses", "lmp_high"))
        yield worst("prices lie in their ranges", np.nan_to_num(outside), 1e-6 * level, *where)


def _shadow_prices(stored: Stored, lmp: Floats, level: float) -> Iterator[Condition]:
    """Around every loop the price differences are those that the lines' multipliers explain."""
    grid, buses = stored.grid, stored.study.network.buses
    up, down, most, least, total = (
        stored("branches", name) / level
        for name in ("mu_from", "mu_to", "mu_angle_max", "mu_angle_min", "shadow_price")
    )
    on_flows = up - down + stored.elements.flow_charge / level
    by_angle = (lmp @ grid.across.T + on_flows) * grid.mw_per_rad + np.degrees(most - least)
    left = np.abs(by_angle @ grid.across) / (1 + np.abs(grid.mw_per_rad) @ abs(grid.across))
    yield worst(
        "shadow prices explain the prices", left * ~buses.is_reference, 1e-6, "bus", buses.numbers
    )
    wrong = np.maximum(np.abs(total - up - down), -np.minimum(up, down))
    rows = stored.study.network.branches.rows + 1
    yield worst("shadow prices are not negative", wrong, 1e-6, "branch", rows)


def _forgone(stored: Stored, lmp: Floats, level: float) -> float:
    """The duality gap at the reported multipliers, per hour and summed over the periods."""
    study, p_mw, (low, high) = stored.study, stored.p_mw, stored.limits_mw
    generators, units, grid = study.generators, study.units, stored.grid
    if not all(each.passed for each in stored.elements.priced(level, 1e-9, 1e-9)):
        return np.inf
    price, gap = lmp[:, generators.bus] - stored.elements.unit_charge, 0.0
    rise = np.diff(p_mw, axis=0, prepend=units.initial_mw[None])
    for side, sign, rate in (
        ("up", 1, units.ramp_up_mw_per_h),
        ("down", -1, units.ramp_down_mw_per_h),
    ):
        if f"mu_ramp_{side}" in stored.result.generators:
            room = np.where(
                stored.on & stored.was_on, rate * study.step_hours - sign * rise, np.nan
            )
            mu = np.maximum(stored("generators", f"mu_ramp_{side}"), 0) * ~np.isnan(room)
            price -= sign * (mu - np.vstack([mu[1:], 0 * mu[:1]]))
            gap += np.abs(mu * np.nan_to_num(room)).sum()

    # A DC line's ends move together, so its from end stands for both.
    lines, low, high = generators.dc_lines, low.copy(), high.copy()
    sending, receiving, kept = lines.from_terminal, lines.to_terminal, 1 - lines.loss_share
    low[:, sending] = np.maximum(low[:, sending], -(high[:, receiving] + lines.loss_mw) / kept)
    high[:, sending] = np.minimum(high[:, sending], -(low[:, receiving] + lines.loss_mw) / kept)
    price[:, sending] -= kept * price[:, receiving]
    price[:, receiving] = 0
    corners = np.clip(stored.curve[0], low, high)
    gains = [price * (mw - p_mw) - stored.cost(mw) + stored.cost(p_mw) for mw in corners]
    gap += np.maximum(np.max(gains, axis=0), 0).sum()

    branches, flow = study.network.branches, stored("branches", "p_from_mw")
    apart = stored("buses", "va_deg") @ grid.across.T
    for name, slack in (
        ("mu_from", branches.limit_mva - flow),
        ("mu_to", branches.limit_mva + flow),
        ("mu_angle_max", np.degrees(branches.angle_max_rad) - apart),
        ("mu_angle_min", apart - np.degrees(branches.angle_min_rad)),
    ):
        mu = stored("branches", name)
        gap += np.where(mu < 0, np.inf, np.abs(mu * np.minimum(slack, 1e20))).sum()
    return float(gap)
