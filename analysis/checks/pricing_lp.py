"""The pricing LP of `commit`, as the check's own.

It is written in angles and flows, with every limit in it. Prices are optimal duals exactly
when letting each bus buy or sell a little at its price, and each other limit be eased or
tightened a little at its own, does not lower the optimum.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from analysis.checks.commit_tables import Stored
from analysis.checks.elements import lagged
from cases.arrays import Floats
from cases.clock import seconds_left

_TRADE_MW = 1.0


def pricing_lp(stored: Stored, lmp: Floats) -> tuple[float, float]:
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
            [
                limits.by_output @ to_units,
                limits.by_flow,
                None,
                limits.by_supply,
                -values,
                None,
                -values,
            ],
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

    def solved(trade_mw: float) -> Any:
        sides = np.vstack([*bounds, np.tile([-trade_mw, trade_mw], (len(trades), 1))])
        return linprog(cost, *rows, sides, options={"time_limit": seconds_left()})

    closed, opened = solved(0.0), solved(_TRADE_MW)
    if not (closed.success and opened.success):
        seconds_left()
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
    by_supply: sparse.sparray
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
        feeds = sparse.kron(sparse.eye_array(periods), buses[each.bus].T, format="csr")
        parts.append((feeds * np.broadcast_to(each.feeds_mw, each.p_mw.shape).ravel(), *numbers))
    feeds, low, high, price = zip(*parts)
    return _Columns(
        sparse.hstack(feeds), np.concatenate(low), np.concatenate(high), np.concatenate(price)
    )


def _limits(stored: Stored) -> _Rows:
    study = stored.study
    supplies = stored.elements.supplies
    widths = [study.periods * len(study.generators), study.periods * len(study.network.branches)]
    widths += [each.p_mw.size for each in supplies]
    parts: list[tuple[Any, ...]] = [(sparse.csr_array((0, sum(widths))), *np.zeros((3, 0)))]
    for each in stored.elements.limits:
        for own, over, hours in (
            (~each.per_horizon, sparse.eye_array(study.periods), 1.0),
            (each.per_horizon, np.ones((1, study.periods)), study.step_hours),
        ):
            blocks = [
                sparse.kron(over, weights[own]) for weights in (each.by_generator, each.by_branch)
            ]
            for supply in supplies:
                blocks.append(sparse.csr_array((blocks[0].shape[0], supply.p_mw.size)))
                for term in (term for term in each.by_supply if term.supplies is supply):
                    blocks[-1] += sparse.kron(over @ lagged(study.periods, term), term.weights[own])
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
    a, b = np.cumsum(widths[:2])
    return _Rows(matrix[:, :a], matrix[:, a:b], matrix[:, b:], *map(np.concatenate, numbers))
