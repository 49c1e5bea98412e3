"""Offers as exact blocks of output: one for a polynomial, and one for each segment of a curve.

A unit's first block starts at PMIN and its others at 0, so that its output is their sum.
"""

from typing import NamedTuple

import numpy as np

from cases.arrays import Floats, Ints
from cases.study.costs import Costs
from cases.study.generators import Generators


class Segments(NamedTuple):
    """Each costs linear·x + quadratic·x²/2 an hour. Two-dimensional arrays are (period, block)."""

    unit: Ints
    kink_mw: Floats
    """The output at which the block starts; minus infinity for its unit's first."""
    linear: Floats
    quadratic: Floats
    lower_mw: Floats
    upper_mw: Floats


def offer_segments(generators: Generators) -> Segments:
    costs = generators.costs
    segments, kinks = _upper_envelope(costs)
    smooth = np.setdiff1d(np.arange(len(generators)), costs.segment_unit)
    owner = np.r_[costs.segment_unit[segments], smooth]
    order = np.argsort(owner, kind="stable")
    owner, start = owner[order], np.r_[kinks, np.full(len(smooth), -np.inf)][order]
    slope = np.pad(costs.slope[:, segments], ((0, 0), (0, len(smooth))))[:, order]
    is_first = np.isneginf(start)
    # In an hour whose offer replaces the curve, the first block spans the whole unit.
    curved = np.add.reduceat(np.abs(slope), np.flatnonzero(is_first), axis=1)[:, owner] > 0
    end = np.where(curved & ~np.roll(is_first, -1), np.roll(start, -1), np.inf)
    low, high = generators.p_min_mw[:, owner], generators.p_max_mw[:, owner]
    below = np.where(is_first, 0.0, np.clip(start, low, high))
    upper = np.where(is_first | curved, np.clip(end, low, high) - below, 0.0)
    coefficients = costs.coefficients[:, owner]
    linear, quadratic = coefficients[:, :, 1] + slope, 2 * coefficients[:, :, 2]
    return Segments(owner, start, linear, quadratic, np.where(is_first, low, 0.0), upper)


def _upper_envelope(costs: Costs) -> tuple[Ints, Floats]:
    """The segments that are the highest somewhere, and the MW from which each is.

    That is all of them, from their own points, unless rounding has dented the curve.
    """
    period = np.argmax(np.abs(costs.slope), axis=0), np.arange(len(costs.segment_unit))
    for unit in np.unique(costs.segment_unit):
        own = costs.segment_unit == unit
        period[0][own] = np.argmax(np.abs(costs.slope[:, own]).sum(axis=1))
    slope, intercept = costs.slope[period], costs.intercept[period]
    kept: list[int] = []
    kinks: list[float] = []
    for new in np.lexsort((-intercept, slope, costs.segment_unit)):
        kink = -np.inf
        while kept and costs.segment_unit[kept[-1]] == costs.segment_unit[new]:
            rise = slope[new] - slope[kept[-1]]
            kink = (intercept[kept[-1]] - intercept[new]) / rise if rise else np.inf
            if kink > kinks[-1]:
                break
            del kept[-1], kinks[-1]
        if kink < np.inf:
            kept.append(new)
            kinks.append(kink)
    return np.array(kept, dtype=np.int64), np.array(kinks)
