"""The pricing LP of `commit`, as the check's own.

It is written in angles and flows, with every limit in it. Prices are optimal duals exactly
when letting each bus buy or sell a little at its price, and each other limit be eased or
tightened a little at its own, does not lower the optimum.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from analysis.checks.commit_tables import Stored
from analysis.checks.stacked import stacked_limits, stacked_supplies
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
    supplies, limits = stacked_supplies(stored.elements), stacked_limits(stored.elements)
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
