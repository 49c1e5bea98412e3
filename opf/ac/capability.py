"""Generator capability: the circle, and the sloping sides of MATPOWER's trapezoid.

    (P² + Q²) / (2·Smax) ≤ Smax / 2         Smax is `units.smax_mva`, else PMAX
    p_weight·P + q_weight·Q ≤ limit

Both multipliers are the price of moving the boundary outward by one MVA.
"""

import numpy as np

from opf.ac.dispatch import AcDispatch
from opf.model import Market, Outcome, Point

_ADVICE = (
    "With --circle a unit at PMAX has no room for reactive power: give its rating as smax_mva in "
    "the units table, or drop --circle."
)


class CapabilityCircle:
    def __init__(self, market: Market, dispatch: AcDispatch) -> None:
        study, model, p, q = market.study, market.model, dispatch.p, dispatch.q
        self.radius_mva, pinned = study.capability_circle()
        # A unit held on its circle has Q = 0. As a row that has no interior and no multiplier.
        q.lower, q.upper = np.where(pinned, 0, q.lower), np.where(pinned, 0, q.upper)
        p.upper = np.where(pinned & np.isfinite(p.lower), p.lower, p.upper)
        self.pinned = pinned.any(axis=0)
        held = np.flatnonzero(self.pinned)
        label = market.units("capability circle", held, "MVAr", advice=_ADVICE)
        model.bound_labels.append((q.columns[held], label, label))

        bounded = self.bounded = np.isfinite(self.radius_mva) & ~pinned
        units = self.units = np.flatnonzero(bounded.any(axis=0))
        radius_mva = np.where(bounded, self.radius_mva, model.mva)[:, units]
        label = market.units("capability circle", units, "MVA", advice=_ADVICE)
        self.rows = model.open_rows(label, radius_mva / 2, False)
        weight = bounded[:, units] / (2 * radius_mva / model.mva)
        for output in (p, q):
            model.squares(self.rows, output.columns[units], weight)

    def report(self, point: Point, outcome: Outcome) -> None:
        price = self.rows.price(point) * self.bounded[:, self.units]
        outcome.add("generators", "mu_circle", price, self.units)
        left_out = int((np.isinf(self.radius_mva) & outcome.study.on).any(axis=0).sum())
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
    def __init__(self, market: Market, dispatch: AcDispatch) -> None:
        generators, model, self.sides = market.study.generators, market.model, {}
        for side, curve in (("upper", generators.upper_curve), ("lower", generators.lower_curve)):
            if len(units := curve.units):
                outward = dispatch.p[units] * curve.p_weight + dispatch.q[units] * curve.q_weight
                label = market.units(f"{side} capability curve", units, "MVA")
                beyond = outward - dispatch.on[units] * curve.limit_mva
                rows = model.at_most(label, beyond, 0, scale=model.mva)
                self.sides[f"mu_curve_{side}"] = units, rows

    def report(self, point: Point, outcome: Outcome) -> None:
        for column, (units, rows) in self.sides.items():
            outcome.add("generators", column, rows.price(point), units)
