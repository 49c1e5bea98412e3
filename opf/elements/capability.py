"""Generator capability: the circle, and the sloping sides of MATPOWER's trapezoid.

    (P² + Q²) / (2·Smax) ≤ Smax / 2         Smax is `units.smax_mva`, else PMAX
    p_weight·P + q_weight·Q ≤ limit

Both multipliers are the price of moving the boundary outward by one MVA.
"""

import numpy as np

from opf.elements.dispatch import Dispatch
from opf.elements.market import Market, Outcome, spread
from opf.nlp.builder import Label
from opf.nlp.problem import Point

_ADVICE = (
    "With --circle a unit at PMAX has no room for reactive power: give its rating as smax_mva in "
    "the units table, or drop --circle."
)


class CapabilityCircle:
    def __init__(self, market: Market, dispatch: Dispatch) -> None:
        self.market = market
        study, model = market.study, market.model
        self.radius_mva, pinned = study.capability_circle()
        # A unit held on its circle has Q = 0. As a row that has no interior and no multiplier.
        model.restrict(dispatch.q, np.where(pinned, 0, -np.inf), np.where(pinned, 0, np.inf))
        on_circle = np.where(pinned, study.generators.p_min_mw / market.mva, np.inf)
        model.restrict(dispatch.p, -np.inf, on_circle)
        self.pinned = pinned.any(axis=0)
        if self.pinned.any():
            numbers = market.generator_numbers[self.pinned]
            label = Label("capability circle", "gen", numbers, "MVAr", market.mva, _ADVICE)
            model.bound_labels.append((dispatch.q[self.pinned], label, label))

        bounded = self.bounded = np.isfinite(self.radius_mva) & ~pinned
        units = self.units = np.flatnonzero(bounded.any(axis=0))
        radius = np.where(bounded, self.radius_mva / market.mva, 1.0)[:, units]
        numbers = market.generator_numbers[units]
        label = Label("capability circle", "gen", numbers, "MVA", market.mva, _ADVICE)
        self.rows = model.limits(label, radius / 2)
        for output in (dispatch.p, dispatch.q):
            model.squares(self.rows, output[units], bounded[:, units] / (2 * radius))

    def report(self, point: Point, outcome: Outcome) -> None:
        count = len(self.market.study.generators)
        price = self.market.price * point.y[:, self.rows] * self.bounded[:, self.units]
        outcome.add("generators", "mu_circle", spread(price, self.units, count))
        left_out = int(np.isinf(self.radius_mva).any(axis=0).sum())
        outcome.summary["units_without_circle"] = left_out
        if left_out:
            outcome.notes.append(
                f"{left_out} units have no circle while they have no positive, finite PMAX; give "
                "them smax_mva in the units table if they should."
            )
        if self.pinned.any():
            outcome.notes.append(
                f"{self.pinned.sum()} units have PMIN on their circle, which holds their Q at zero."
            )


class CapabilityTrapezoid:
    def __init__(self, market: Market, dispatch: Dispatch) -> None:
        self.market = market
        generators, model = market.study.generators, market.model
        self.sides = {}
        for side, curve in (("upper", generators.upper_curve), ("lower", generators.lower_curve)):
            numbers = market.generator_numbers[curve.units]
            label = Label(f"{side} capability curve", "gen", numbers, "MVA", market.mva)
            rows = model.limits(label, curve.limit_mva / market.mva)
            model.linear(rows, dispatch.p[curve.units], curve.p_weight)
            model.linear(rows, dispatch.q[curve.units], curve.q_weight)
            if len(rows):
                self.sides[f"mu_curve_{side}"] = curve.units, rows

    def report(self, point: Point, outcome: Outcome) -> None:
        count = len(self.market.study.generators)
        for column, (units, rows) in self.sides.items():
            price = self.market.price * point.y[:, rows]
            outcome.add("generators", column, spread(price, units, count))
