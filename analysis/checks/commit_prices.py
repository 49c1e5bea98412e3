"""Reported prices are optimal duals of the pricing LP, by an LP of the check's own.

That LP is written in angles and flows, with every limit in it. Prices are optimal duals exactly
when letting each bus buy or sell a little at its price, and each other limit be eased or
tightened a little at its own, does not lower the optimum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from analysis.checks.condition import Condition, worst
from analysis.checks.elements import Elements
from cases.arrays import Bools, Floats
from cases.errors import InputError
from cases.results.result import Result
from cases.results.tables import hourly
from cases.study import Study
from cases.study.commitment import Terms

_TRADE_MW = 1.0


class DcGrid:
    def __init__(self, study: Study) -> None:
        branches, count = study.network.branches, len(study.network.buses)
        ends = sparse.eye_array(count, format="csr")
        self.across = ends[branches.from_bus] - ends[branches.to_bus]
        self.mw_per_rad = study.network.base_mva / (branches.x_pu * branches.tap)
        angles = np.array([branches.angle_min_rad, branches.angle_max_rad]) - branches.shift_rad
        low, high = np.sort(self.mw_per_rad * angles, axis=0)
        self.low_mw = np.maximum(low, -branches.limit_mva)
        self.high_mw = np.minimum(high, branches.limit_mva)


@dataclass
class Stored:
    """A result's schedule as (period, item) arrays."""

    study: Study
    terms: Terms
    result: Result

    def __post_init__(self) -> None:
        study, self.grid = self.study, DcGrid(self.study)
        self.elements = Elements(study, self.result.tables)
        self.p_mw, self.on = self("generators", "p_mw"), self("generators", "on") == 1
        self.was_on: Bools = np.vstack([self.terms.was_on, self.on[:-1]])
        self.shift_mw = self.column("shifts", "shift_mw", self.terms.shiftable.up_mw.shape)
        shunt_mw = study.network.base_mva * study.network.buses.shunt_pu.real
        self.demand_mw = self("buses", "load_mw") + shunt_mw

    def __call__(self, table: str, column: str) -> Floats:
        return hourly(self.study, self.result.tables, table, column)

    def column(self, table: str, name: str, shape: tuple[int, ...]) -> Floats:
        try:
            return self.result.tables[table][name].to_numpy(dtype=float).reshape(shape)
        except (TypeError, ValueError):
            raise InputError(f'{table}.csv, column "{name}": rows are missing or damaged') from None

    def by_unit(self, condition: str, residuals: Floats, tolerance: float) -> Condition:
        generators = self.study.generators
        lines = [f"of dcline {row + 1}" for row in generators.dc_lines.rows]
        labels = np.array([*(generators.rows + 1), *lines, *lines])
        return worst(condition, residuals, tolerance, "gen", labels)

    @cached_property
    def limits_mw(self) -> tuple[Floats, Floats]:
        """With the commitment fixed. A unit with a ramp limit starts and ends at its minimum."""
        stays = self.was_on & np.vstack([self.on[1:], self.on[-1:]])
        high = np.where(
            self.terms.starts_at_minimum & ~stays, self.terms.low_mw, self.terms.high_mw
        )
        return self.on * self.terms.low_mw, self.on * high

    @cached_property
    def curve(self) -> tuple[Floats, Floats]:
        """(point, period, generator): the MW and cost at the corners of each offer."""
        costs, low, high = self.study.generators.costs, self.terms.low_mw, self.terms.high_mw
        pieces = self.study.settings.segments
        polynomial = costs.coefficients[:, :, 2:].any(axis=2)
        most = max(pieces, np.bincount(costs.segment_unit).max(initial=0))
        mw = np.repeat(high[None], most + 1, axis=0)
        for unit in np.unique(costs.segment_unit):
            corners = costs.segment_from_mw[costs.segment_unit == unit][:, None]
            mw[: len(corners), :, unit] = np.clip(corners, low[:, unit], high[:, unit])
        even = np.minimum(np.arange(most + 1) / pieces, 1)[:, None, None]
        mw = np.where(polynomial, low + even * (high - low), mw)
        mw[0] = low
        return mw, np.array([costs.value(corner) for corner in mw])

    @cached_property
    def slopes(self) -> Floats:
        width, rise = (np.diff(part, axis=0) for part in self.curve)
        return np.divide(rise, width, out=0 * rise, where=width > 1e-9)

    def cost(self, p_mw: Floats) -> Floats:
        mw, money = self.curve
        return money[0] + (self.slopes * (np.clip(p_mw, mw[:-1], mw[1:]) - mw[:-1])).sum(axis=0)


def price_conditions(stored: Stored) -> Iterator[Condition]:
    study, lmp = stored.study, stored("buses", "lmp_p")
    where, level = ("bus", study.network.buses.numbers), np.abs(stored.slopes).max(initial=1.0)
    yield worst("every bus has a price", ~np.isfinite(lmp) + 0.0, 0, *where)
    if not np.isfinite(lmp).all():
        return
    optimum, gain = _pricing_lp(stored, lmp)
    yield Condition("prices are optimal duals of the pricing LP", gain / level, 1e-5)
    excess = (stored.on * (stored.cost(stored.p_mw) - stored.curve[1][0])).sum() - optimum
    excess += sum(stored.elements.costs.values()) / study.step_hours
    if study.settings.nonnegative:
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


def _pricing_lp(stored: Stored, lmp: Floats) -> tuple[float, float]:
    """The optimum above minimum output, and what trading at `lmp` saves."""
    study, grid, on = stored.study, stored.grid, stored.on
    generators, buses, units = study.generators, study.network.buses, study.units
    low, high = stored.limits_mw
    width = np.diff(stored.curve[0], axis=0) * (high > low)
    piece, hour, unit = np.nonzero(width > 0)
    to_units = sparse.csr_array(
        (np.ones(len(unit)), (hour * len(generators) + unit, np.arange(len(unit)))),
        (low.size, len(unit)),
    )

    def each_hour(matrix: sparse.sparray) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(sparse.eye_array(study.periods), matrix))

    every, lines = sparse.eye_array(len(generators), format="csr"), generators.dc_lines
    at_bus = each_hour(sparse.eye_array(len(buses), format="csr")[generators.bus].T)
    kept = sparse.diags_array(1 - lines.loss_share)
    delivered = each_hour(every[lines.to_terminal] + kept @ every[lines.from_terminal])
    flows = sparse.eye_array(study.periods * len(grid.low_mw))
    by_angle = each_hour(sparse.diags_array(grid.mw_per_rad) @ grid.across)
    supplies, limits = _supplies(stored), _limits(stored)
    values = sparse.eye_array(len(limits.low))
    equalities = sparse.block_array(
        [
            [
                at_bus @ to_units,
                -each_hour(grid.across.T),
                None,
                supplies.feeds,
                None,
                sparse.eye_array(lmp.size),
                None,
            ],
            [None, flows, -by_angle / study.network.base_mva, None, None, None, None],
            [delivered @ to_units, None, None, None, None, None, None],
            [limits.by_output @ to_units, limits.by_flow, None, None, -values, None, -values],
        ]
    )
    targets = np.r_[
        stored.demand_mw.ravel() - at_bus @ low.ravel(),
        np.tile(-grid.mw_per_rad * study.network.branches.shift_rad, study.periods),
        np.tile(-lines.loss_mw, study.periods) - delivered @ low.ravel(),
        -limits.by_output @ low.ravel(),
    ]
    change = sparse.eye_array(low.size) - sparse.eye_array(low.size, k=-len(generators))
    steps = sparse.vstack([change @ to_units, -change @ to_units], format="csr")
    rise = np.diff(low, axis=0, prepend=units.initial_mw[None])
    rates = np.array([units.ramp_up_mw_per_h, units.ramp_down_mw_per_h])[:, None] * study.step_hours
    room = np.where(on & stored.was_on, rates - [rise, -rise], np.nan).ravel()
    ramps = steps[np.flatnonzero(np.isfinite(room))]
    ramps.resize((ramps.shape[0], equalities.shape[1]))
    held = np.where(buses.is_reference, buses.va_rad * study.network.base_mva, np.nan)
    bounds = [
        np.column_stack([np.zeros(len(unit)), width[piece, hour, unit]]),
        np.tile(np.column_stack([grid.low_mw, grid.high_mw]), (study.periods, 1)),
        np.tile(
            np.column_stack([np.fmax(held, -np.inf), np.fmin(held, np.inf)]), (study.periods, 1)
        ),
        np.column_stack([np.r_[supplies.low, limits.low], np.r_[supplies.high, limits.high]]),
    ]
    trades = np.r_[lmp.ravel(), limits.price]
    network = np.zeros(flows.shape[0] + lmp.size)
    cost = np.r_[
        stored.slopes[piece, hour, unit], network, supplies.price, 0 * limits.price, trades
    ]
    rows = ramps, room[np.isfinite(room)], equalities, targets
    closed, opened = (
        linprog(cost, *rows, np.vstack([*bounds, np.tile([-mw, mw], (len(trades), 1))]))
        for mw in (0.0, _TRADE_MW)
    )
    if not (closed.success and opened.success):
        return np.nan, np.inf
    return closed.fun, max(closed.fun - opened.fun, 0.0)


class _Columns(NamedTuple):
    """Further variables of the pricing LP."""

    feeds: sparse.sparray
    """(period · bus, variable)."""
    low: Floats
    high: Floats
    price: Floats


class _Rows(NamedTuple):
    """Further rows, on each hour's outputs and flows end to end, scaled to MW."""

    by_output: sparse.sparray
    by_flow: sparse.sparray
    low: Floats
    high: Floats
    price: Floats


def _supplies(stored: Stored) -> _Columns:
    periods, buses = (
        stored.study.periods,
        sparse.eye_array(len(stored.study.network.buses), format="csr"),
    )
    parts = [(sparse.csr_array((periods * buses.shape[0], 0)), *np.zeros((3, 0)))]
    for each in stored.elements.supplies:
        numbers = (
            np.broadcast_to(v, each.p_mw.shape).ravel()
            for v in (each.low_mw, each.high_mw, each.price)
        )
        parts.append((sparse.kron(sparse.eye_array(periods), buses[each.bus].T), *numbers))
    feeds, low, high, price = zip(*parts)
    return _Columns(
        sparse.hstack(feeds), np.concatenate(low), np.concatenate(high), np.concatenate(price)
    )


def _limits(stored: Stored) -> _Rows:
    study = stored.study
    widths = study.periods * len(study.generators), study.periods * len(study.network.branches)
    parts: list[tuple[Any, ...]] = [(sparse.csr_array((0, sum(widths))), *np.zeros((3, 0)))]
    for each in stored.elements.limits:
        for own, over, hours in (
            (~each.per_horizon, sparse.eye_array(study.periods), 1.0),
            (each.per_horizon, np.ones((1, study.periods)), study.step_hours),
        ):
            blocks = [
                sparse.kron(over, weights[own]) for weights in (each.by_generator, each.by_branch)
            ]
            weights = sparse.hstack(blocks, format="csr")
            size = abs(weights).max(axis=1).toarray().ravel() if own.any() else np.ones(0)
            size[size == 0] = 1
            low, high, price = (
                v[: over.shape[0], own].ravel()
                for v in (each.low, each.high, each.mu_max - each.mu_min)
            )
            parts.append(
                (weights / size[:, None], low / hours / size, high / hours / size, price * size)
            )
    matrices, *numbers = zip(*parts)
    matrix = sparse.vstack(matrices, format="csc")
    return _Rows(matrix[:, : widths[0]], matrix[:, widths[0] :], *map(np.concatenate, numbers))
