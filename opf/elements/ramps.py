"""Ramp limits, from `initial_mw` into the first hour where that is given, and from hour to hour.

    P_t - P_(t-1) ≤ ramp_up·Δt        P_(t-1) - P_t ≤ ramp_down·Δt

They hold while the unit stays on. With q the output above its floor, and `room` the ramp less what
the floor itself moves, that is

    q_t - q_(t-1) ≤ room·free_t       q_(t-1) - q_t ≤ room·free_(t-1)

since q is 0 wherever `free` is. Each multiplier stands in the later hour t.
"""

import numpy as np

from opf.model import Market, Outcome, Point


class Ramps:
    def __init__(self, market: Market) -> None:
        study, dispatch, self.sides = market.study, market.dispatch, {}
        up, down = study.units.ramp_up_mw_per_h, study.units.ramp_down_mw_per_h
        units = self.units = np.flatnonzero(~np.isnan(np.fmin(up, down)))
        if not len(units):
            return
        q, free = dispatch.above_floor[units], dispatch.free[units]
        span_mw, first_mw = dispatch.span_mw[:, units], dispatch.initial_mw[None, units]
        floor_rise_mw = np.diff(dispatch.floor_mw[:, units], axis=0, prepend=first_mw)
        span_before_mw = np.vstack([np.where(np.isinf(span_mw[0]), np.inf, 0), span_mw[:-1]])
        given = study.commitment
        stays_on = (given.on & given.was_on)[:, units] if given else True
        for side, sign, rate, is_free, most_mw in (
            ("up", 1, up, free, span_mw),
            ("down", -1, down, free.before(first=1), span_before_mw),
        ):
            room_mw = rate[units] * study.step_hours - sign * floor_rise_mw
            excess = (q - q.before()) * sign - is_free * np.nan_to_num(room_mw)
            label = market.units(f"ramp {side}", units, least=0)
            can_bind = (room_mw < most_mw) & stays_on
            self.sides[side] = market.model.at_most(label, excess, np.where(can_bind, 0, np.inf))

    def report(self, point: Point, outcome: Outcome) -> None:
        for side, rows in self.sides.items():
            outcome.add("generators", f"mu_ramp_{side}", rows.price(point), self.units)
