"""Each generator is within its limits, and priced at marginal cost plus their multipliers."""

from collections.abc import Iterator

import numpy as np

from analysis.checks.condition import Condition, worst
from analysis.checks.tables import COMPLEMENTARITY, FEASIBILITY, STATIONARITY, Limits, Tables
from cases.arrays import Floats

# A piecewise-linear offer this close to a breakpoint may be priced on either side of it.
_KINK_PU = 1e-4


class _Unit:
    """What is left of each unit's prices once its limits have taken their multipliers."""

    def __init__(self, table: Tables) -> None:
        self.table, bus = table, table.study.generators.bus
        self.p, self.q = table("generators", "p_mw"), table.optional("generators", "q_mvar")
        self.net_p = table("buses", "lmp_p")[:, bus] - table.elements.unit_charge
        self.net_q = table.optional("buses", "lmp_q")[:, bus]
        self.limits = Limits(self.p.shape)

    def limit(
        self, name: str, excess_mva: Floats, by_p: Floats | float, by_q: Floats | float
    ) -> Floats:
        mu = self.table.optional("generators", name)
        self.limits.add(excess_mva / self.table.mva, mu / self.table.price)
        self.net_p, self.net_q = self.net_p - mu * by_p, self.net_q - mu * by_q
        return mu


def conditions(table: Tables) -> Iterator[Condition]:
    study, unit = table.study, _Unit(table)
    generators, kink = study.generators, _KINK_PU * table.mva
    unit.limit("mu_pmin", generators.p_min_mw - unit.p, -1, 0)
    _ramps(unit)
    low, high = generators.costs.marginal(unit.p, kink)
    p_max, cost_q, gap = generators.p_max_mw, 0 * unit.p, 0 * unit.p
    if table.is_ac:
        p_max = _capability(unit)
        q_low, q_high, cost_q = _reactive_cost(unit, kink)
        # A load at constant power factor moves P and Q together, so only their sum is priced.
        ratio, free = np.nan_to_num(generators.q_per_p), np.isnan(generators.q_per_p)
        unit.limits.add(~free * np.abs(unit.q - ratio * unit.p) / table.mva, 0 * unit.p)
        q_low, q_high = q_low - unit.net_q, q_high - unit.net_q
        along = np.nan_to_num(np.array([q_low, q_high])) * ratio
        low, high = low + along.min(axis=0), high + along.max(axis=0)
        gap = free * np.maximum(q_low, -q_high)
    unit.limit("mu_pmax", unit.p - p_max, 1, 0)
    low, high = low - unit.net_p, high - unit.net_p

    lines = generators.dc_lines
    sending, receiving, kept = lines.from_terminal, lines.to_terminal, 1 - lines.loss_share
    lost = np.zeros(unit.p.shape)
    lost[:, sending] = unit.p[:, receiving] + kept * unit.p[:, sending] + lines.loss_mw
    unit.limits.add(np.abs(lost) / table.mva, 0 * lost)
    for side in (low, high):  # a DC line's two ends move together too
        side[:, sending] -= kept * side[:, receiving]
        side[:, receiving] = 0

    labels = [*(generators.rows + 1), *[f"of dcline {row + 1}" for row in lines.rows] * 2]
    where = "gen", np.array(labels)
    gap = study.on * np.maximum(gap, np.maximum(low, -high)) / table.price
    yield worst("generator limits", unit.limits.excess, FEASIBILITY, *where)
    yield worst(
        "only units at a limit are priced", unit.limits.slack_price, COMPLEMENTARITY, *where
    )
    yield worst("prices agree with the offers", gap, STATIONARITY, *where)
    miscosted = np.maximum(
        np.abs(table("generators", "cost_p") - generators.costs.value(unit.p)),
        np.abs(table.optional("generators", "cost_q") - cost_q),
    )
    yield worst("costs follow the offers", miscosted / (table.price * table.mva), 1e-7, *where)


def _ramps(unit: _Unit) -> None:
    study = unit.table.study
    rise = np.diff(unit.p, axis=0, prepend=study.units.initial_mw[None])
    stays_on = study.on & (study.commitment.was_on if study.commitment else True)
    for name, sign, rate in (
        ("mu_ramp_up", 1, study.units.ramp_up_mw_per_h),
        ("mu_ramp_down", -1, study.units.ramp_down_mw_per_h),
    ):
        excess = np.where(stays_on, sign * rise - rate * study.step_hours, np.nan)
        mu = unit.limit(name, np.where(np.isnan(excess), -np.inf, excess), sign, 0)
        unit.net_p[:-1] += sign * mu[1:]


def _capability(unit: _Unit) -> Floats:
    """Price the limits that involve Q. Returns the upper limit on P, which a circle may lower."""
    study = unit.table.study
    generators, shape = study.generators, unit.p.shape
    radius, pinned = np.full(shape, np.inf), np.zeros(shape, dtype=bool)
    if study.settings.circle:
        radius, pinned = study.capability_circle()
    unit.limit("mu_circle", np.hypot(unit.p, unit.q) - radius, unit.p / radius, unit.q / radius)
    unit.limit("mu_qmin", np.where(pinned, 0, generators.q_min_mvar) - unit.q, 0, -1)
    unit.limit("mu_qmax", unit.q - np.where(pinned, 0, generators.q_max_mvar), 0, 1)
    for side, curve in (("upper", generators.upper_curve), ("lower", generators.lower_curve)):
        by_p, by_q, limit = np.zeros(shape[1]), np.zeros(shape[1]), np.full(shape, np.inf)
        by_p[curve.units], by_q[curve.units] = curve.p_weight, curve.q_weight
        limit[:, curve.units] = curve.limit_mva
        unit.limit(f"mu_curve_{side}", by_p * unit.p + by_q * unit.q - limit, by_p, by_q)
    return np.where(pinned, generators.p_min_mw, generators.p_max_mw)


def _reactive_cost(unit: _Unit, kink_mw: float) -> tuple[Floats, Floats, Floats]:
    """The least and greatest marginal cost of Q, and the cost, by the paper's own formula."""
    study, q = unit.table.study, unit.q
    generators = study.generators
    low, high, cost = np.zeros((3, *q.shape))
    if generators.q_costs is not None:
        (low, high), cost = generators.q_costs.marginal(q, kink_mw), generators.q_costs.value(q)
    if rate := study.settings.reactive_cost:
        rated = generators.is_rated
        p_max = np.where(rated, generators.rating_mw, 0)
        unit.limits.add(np.where(rated, np.abs(q) - p_max, -1) / unit.table.mva, 0 * q)
        left = np.sqrt(np.maximum(p_max**2 - q**2, 0))
        cost = cost + rate * (generators.costs.value(p_max) - generators.costs.value(left))
        # The slope grows without bound toward |Q| = PMAX, so take it over Q's own tolerance.
        blur = FEASIBILITY * unit.table.mva / 10
        with np.errstate(divide="ignore", invalid="ignore"):
            steepness = [
                near / np.sqrt(np.maximum(p_max**2 - near**2, 0)) for near in (q - blur, q + blur)
            ]
            slopes = [
                rate * m * s for m in generators.costs.marginal(left, kink_mw) for s in steepness
            ]
        # At the edge itself the limit |Q| ≤ PMAX may carry a price, even for a unit with no cost.
        slopes += [np.where(np.isinf(s), s, slopes[0]) for s in steepness]
        low = low + np.where(rated, np.fmin.reduce(slopes), 0)
        high = high + np.where(rated, np.fmax.reduce(slopes), 0)
    return low, high, cost
