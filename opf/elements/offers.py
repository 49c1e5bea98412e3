"""Offers for a linear network: blocks of output, each at a cost per hour of

linear·x + quadratic·x²/2        lower_mw ≤ x ≤ upper_mw,   P = Σ x
"""

import numpy as np

from cases.arrays import Floats
from cases.errors import InputError
from cases.study.segments import offer_segments
from opf.model import Dispatch, Market, Outcome, Point
from opf.model.tolerances import AT_LIMIT_MW, NEAR_LIMIT_MW


class OfferBlocks(Dispatch):
    def __init__(self, market: Market) -> None:
        study, self.generators = market.study, market.study.generators
        _require_convex_quadratics(market)
        unit, kink_mw, self.linear, self.quadratic, lower_mw, upper_mw = offer_segments(
            study.generators
        )
        self.x = market.model.variables(market.units("P", unit), lower_mw, upper_mw)
        self.x.kink_mw, self.unit = kink_mw, unit
        curve = np.stack([0 * self.linear, self.linear, self.quadratic / 2], axis=2)
        market.model.curve(self.x, curve)
        super().__init__(study, self.x.sum(unit, len(self.generators)))
        market.network.inject(self.generators.bus, self.p)

    def ease_pmax(self, mw: Floats) -> None:
        blocks = np.arange(len(self.unit))
        wide = np.where(self.x.upper > self.x.lower, blocks, -1)
        last = np.maximum.reduceat(wide, np.flatnonzero(np.isneginf(self.x.kink_mw)), axis=1)
        self.x.upper = self.x.upper + (blocks == last[:, self.unit]) * mw[:, self.unit]

    def report(self, point: Point, outcome: Outcome) -> None:
        generators, p_mw = self.generators, self.p.at(point.x)
        # A unit sees its bus's price less what its other limits charge it, and so does each block.
        pressed_down, pressed_up = self.x.bound_prices(point)
        seen = self.linear + self.quadratic * self.x.at(point.x) - pressed_down + pressed_up
        seen = seen[:, np.isneginf(self.x.kink_mw)]
        least, most = generators.costs.marginal(p_mw, AT_LIMIT_MW)
        outcome.columns["generators"].update(
            p_mw=p_mw + 0.0,
            mu_pmin=np.maximum(least - seen, 0) * (p_mw - generators.p_min_mw < NEAR_LIMIT_MW),
            mu_pmax=np.maximum(seen - most, 0) * (generators.p_max_mw - p_mw < NEAR_LIMIT_MW),
            cost_p=generators.costs.value(p_mw),
        )
        if generators.q_costs is not None:
            outcome.notes.append(
                "The DC model has no reactive power, so gencost's rows for Q are not used."
            )


def _require_convex_quadratics(market: Market) -> None:
    coefficients = market.study.generators.costs.coefficients
    for bad, cause in (
        (coefficients[:, :, 3:].any(axis=(0, 2)), "has a power of P above 2"),
        ((coefficients[:, :, 2] < 0).any(axis=0), "is concave"),
    ):
        if bad.any():
            unit = market.units("", np.flatnonzero(bad))
            raise InputError(
                f"{market.study.case.source}: the cost of {unit.item[0]} {unit.numbers[0]} "
                f"{cause}; the DC model takes convex quadratic and piecewise-linear costs"
            )
