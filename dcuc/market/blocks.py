"""The market's variables: blocks of power, each injected at one bus at a cost per hour of

    linear·x + quadratic·x²/2        lower_mw ≤ x ≤ upper_mw

A polynomial offer is one block. A piecewise-linear offer is one for each segment: the first starts
at PMIN and the others at 0. A bid is a negative injection, so its price and slope are its cost's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cases.arrays import Floats, Ints
from cases.errors import InputError
from cases.study import Study
from cases.study.costs import Costs


@dataclass(frozen=True)
class Blocks:
    """Two-dimensional arrays are (period, block)."""

    owner: Ints
    """Ascending. The owners are the study's generators, then its bids."""
    bus: Ints
    kink_mw: Floats
    """The output at which a segment's block starts; minus infinity for its owner's first."""
    linear: Floats
    quadratic: Floats
    lower_mw: Floats
    upper_mw: Floats

    def __len__(self) -> int:
        return len(self.owner)

    def summing(self, group: Ints, count: int) -> sparse.csr_array:
        """The (`count`, block) matrix that adds up the blocks of each group."""
        ones = np.ones(len(self))
        return sparse.csr_array((ones, (group, np.arange(len(self)))), (count, len(self)))

    def by_owner(self, x: Floats) -> Floats:
        return np.add.reduceat(x, np.flatnonzero(np.diff(self.owner, prepend=-1)), axis=1)


def market_blocks(study: Study) -> Blocks:
    generators, bids = study.generators, study.bids
    owner, kink_mw, *offers = _offer_blocks(study)
    at_once_mw = bids.energy_mwh / study.step_hours
    # A bound that the energy cap already implies would only share the cap's multiplier.
    most_mw = np.where((bids.max_mw >= at_once_mw) & (at_once_mw > 0), np.inf, bids.max_mw)
    demands = bids.price, bids.slope, -most_mw, np.zeros(most_mw.shape)
    return Blocks(
        np.r_[owner, len(generators) + np.arange(len(bids))],
        np.r_[generators.bus[owner], bids.bus],
        np.r_[kink_mw, np.full(len(bids), -np.inf)],
        *(np.hstack(pair) for pair in zip(offers, demands)),
    )


def generator_numbers(study: Study) -> Ints:
    """Each unit's row in the case, from 1; a DC line's terminals have that line's row."""
    generators = study.generators
    return np.r_[generators.rows, generators.dc_lines.rows, generators.dc_lines.rows] + 1


def _offer_blocks(study: Study) -> tuple[np.ndarray, ...]:
    generators, costs = study.generators, study.generators.costs
    _require_convex_quadratics(study)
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
    return owner, start, linear, quadratic, np.where(is_first, low, 0.0), upper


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


def _require_convex_quadratics(study: Study) -> None:
    generators = study.generators
    coefficients = generators.costs.coefficients
    for bad, cause in (
        (coefficients[:, :, 3:].any(axis=(0, 2)), "has a power of P above 2"),
        ((coefficients[:, :, 2] < 0).any(axis=0), "is concave"),
    ):
        if bad.any():
            unit = int(np.argmax(bad))
            item = "dcline" if generators.is_terminal[unit] else "gen"
            raise InputError(
                f"{study.case.source}: the cost of {item} {generator_numbers(study)[unit]} "
                f"{cause}; the DC model takes convex quadratic and piecewise-linear costs"
            )
