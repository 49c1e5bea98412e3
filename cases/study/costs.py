"""Cost curves, in money per hour against MW (or MVAr), for every period.

    cost(P) = Σ_k coefficients[k]·P^k + max over the unit's segments of (slope·P + intercept)

A piecewise-linear curve runs on beyond its end points, as in MATPOWER.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError

# A curve counts as convex when its upper envelope is this close to it, as a share of its span.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Costs:
    coefficients: Floats
    """(period, unit, power of P), with at least three powers."""
    segment_unit: Ints
    """The unit of each segment, ascending; a unit's segments run from low P to high."""
    segment_from_mw: Floats
    slope: Floats
    """(period, segment). Slope and intercept are zero in periods where an offer replaces them."""
    intercept: Floats

    def value(self, p_mw: Floats) -> Floats:
        """(period, unit) cost per hour."""
        total = np.zeros(p_mw.shape)
        for power in reversed(range(self.coefficients.shape[2])):
            total = total * p_mw + self.coefficients[:, :, power]
        units, starts = np.unique(self.segment_unit, return_index=True)
        if len(units):
            total[:, units] += np.maximum.reduceat(self._lines(p_mw), starts, axis=1)
        return total

    def marginal(self, p_mw: Floats, within_mw: float = 0.0) -> tuple[Floats, Floats]:
        """The least and the greatest slope at `p_mw`; they differ within `within_mw` of a kink."""
        smooth = np.zeros(p_mw.shape)
        for power in reversed(range(1, self.coefficients.shape[2])):
            smooth = smooth * p_mw + power * self.coefficients[:, :, power]
        low, high = smooth, smooth.copy()
        units, starts, owner = np.unique(self.segment_unit, return_index=True, return_inverse=True)
        if len(units):
            for side, sign in ((low, -1), (high, 1)):
                lines = self._lines(p_mw + sign * within_mw)
                top = np.maximum.reduceat(lines, starts, axis=1)[:, owner]
                slopes = np.where(lines >= top, sign * self.slope, -np.inf)
                side[:, units] += sign * np.maximum.reduceat(slopes, starts, axis=1)
        return low, high

    def replaced(self, offered: Bools, a: Floats, b: Floats, c: Floats) -> "Costs":
        """These curves, with a·P² + b·P + c wherever `offered`; all are (period, unit)."""
        coefficients = np.where(offered[:, :, None], 0.0, self.coefficients)
        coefficients[offered, :3] = np.stack([c, b, a], axis=2)[offered]
        kept = ~offered[:, self.segment_unit].all(axis=0)
        units = self.segment_unit[kept]
        slope, intercept = (
            np.where(offered[:, units], 0.0, part[:, kept]) for part in (self.slope, self.intercept)
        )
        return Costs(coefficients, units, self.segment_from_mw[kept], slope, intercept)

    def only_while(self, on: Bools) -> "Costs":
        """These curves, and no cost at all in a (period, unit) that is off."""
        segments = on[:, self.segment_unit]
        lines = self.slope * segments, self.intercept * segments
        coefficients = self.coefficients * on[:, :, None]
        return Costs(coefficients, self.segment_unit, self.segment_from_mw, *lines)

    def _lines(self, p_mw: Floats) -> Floats:
        return self.slope * p_mw[:, self.segment_unit] + self.intercept


def build_costs(
    gencost: Floats, mirrored: Bools, periods: int, error: Callable[[int, str], InputError]
) -> Costs:
    """Read one `gencost` row per unit. A `mirrored` unit's row prices -P."""
    model, count = gencost[:, MODEL], gencost[:, NCOST]
    width = np.where(model == PW_LINEAR, 2 * count, count)
    used = np.arange(gencost.shape[1]) < COST + width[:, None]
    for bad, cause in (
        (~np.isin(model, (PW_LINEAR, POLYNOMIAL)), "MODEL must be 1 (piecewise) or 2 (polynomial)"),
        ((count != np.round(count)) | (count < 0), "NCOST must be a whole number"),
        (COST + width > gencost.shape[1], "the row has fewer numbers than NCOST says"),
        ((used & ~np.isfinite(gencost)).any(axis=1), "a cost is not a finite number"),
    ):
        if bad.any():
            raise error(int(np.argmax(bad)), cause)

    polynomial = model == POLYNOMIAL
    powers = np.arange(max(3, int(count[polynomial].max(initial=0))))
    column = COST + count.astype(np.int64)[:, None] - 1 - powers
    present = polynomial[:, None] & (column >= COST)
    coefficients = np.where(present, np.take_along_axis(gencost, column * present, axis=1), 0.0)
    coefficients[mirrored] *= (-1.0) ** powers

    segments = [np.zeros((0, 4))]
    for unit in np.flatnonzero(~polynomial):
        points = gencost[unit, COST : COST + int(width[unit])].reshape(-1, 2)
        try:
            lines = _segments(points[::-1] * [-1, 1] if mirrored[unit] else points)
        except ValueError as cause:
            raise error(int(unit), str(cause)) from None
        if len(lines) == 1:
            coefficients[unit, :2] = lines[0, 2], lines[0, 1]
        else:
            segments.append(np.column_stack([np.full(len(lines), unit), lines]))
    units, from_mw, slope, intercept = np.concatenate(segments).T
    return Costs(
        np.broadcast_to(coefficients, (periods, *coefficients.shape)),
        units.astype(np.int64),
        from_mw,
        np.broadcast_to(slope, (periods, len(slope))),
        np.broadcast_to(intercept, (periods, len(slope))),
    )


def _segments(points: Floats) -> Floats:
    """(from MW, slope, intercept) of each segment; segments on one line become one."""
    if len(points) < 2:
        raise ValueError("a piecewise-linear cost needs at least two points")
    mw, cost = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]].T
    if len(mw) == 1:
        return np.array([[mw[0], 0.0, cost[0]]])
    if (np.diff(mw) <= 0).any():
        raise ValueError("the points of a piecewise-linear cost must rise in MW")
    slope = np.diff(cost) / np.diff(mw)
    intercept = cost[:-1] - slope * mw[:-1]
    excess = (slope[:, None] * mw + intercept[:, None] - cost).max()
    if excess > _ROUNDING * np.ptp(cost):
        k = int(np.argmin(np.diff(slope)))
        raise ValueError(
            f"the cost is not convex: its slope falls from {slope[k]:g} to {slope[k + 1]:g} "
            f"at {mw[k + 1]:g} MW"
        )
    bends = np.r_[True, np.abs(np.diff(slope)) > 1e-12 * np.abs(slope).max()]
    return np.column_stack([mw[:-1], slope, intercept])[bends]
