"""The opportunity cost of reactive power, with C the unit's own cost curve and k the profit rate:

    k·[C(Pmax) - C(√(Pmax² - Q²))]

Its slope is infinite at |Q| = Pmax. With the variable r = √(1 - Q²/Pmax²) it is smooth:

    k·[C(Pmax) - C(r·Pmax)]        r² + Q²/Pmax² = 1,  r ≥ 0

The row is an equality, so this is exact even where C falls, as under a negative offer.
"""

import numpy as np

from cases.arrays import Floats, Ints
from opf.ac.dispatch import AcDispatch
from opf.model import Market, Outcome, Point
from opf.model.terms import OBJECTIVE, LowestLine


class ReactiveCost:
    def __init__(self, market: Market, dispatch: AcDispatch, rate: float) -> None:
        self.market, self.dispatch, self.rate = market, dispatch, rate
        generators, model = market.study.generators, market.model
        self.rated = generators.is_rated
        units = self.units = np.flatnonzero(self.rated.any(axis=0))
        rated = self.rated[:, units]
        p_max = self.p_max_mw = np.where(self.rated, generators.rating_mw, 0.0)
        radius = np.where(rated, p_max[:, units] / model.mva, 1.0)

        r = model.variables(market.units("", units, ""), 0, np.inf, 1)
        advice = "The reactive cost is defined only while |Q| is at most PMAX."
        label = market.units("reactive cost range", units, "MVAr", advice=advice)
        rows = model.open_rows(label, model.mva * radius / 2, True)
        model.squares(rows, r.columns, radius / 2)
        model.squares(rows, dispatch.q.columns[units], rated / (2 * radius))

        costs, weight = generators.costs, rate * rated / model.money
        powers = p_max[:, units, None] ** np.arange(costs.coefficients.shape[2])
        curve = -weight[:, :, None] * costs.coefficients[:, units] * powers
        curve[:, :, 0] += weight * costs.value(p_max)[:, units]
        model.curve(r, model.money * curve)
        bent = np.isin(units, costs.segment_unit)
        if bent.any():
            segments = _segments_of(costs.segment_unit, units[bent])
            scale = -weight[:, bent, None]
            slopes = scale * costs.slope[:, segments] * p_max[:, units[bent], None]
            intercepts = scale * costs.intercept[:, segments]
            model.add(
                LowestLine(np.full(bent.sum(), OBJECTIVE), r.columns[bent], slopes, intercepts)
            )

    def report(self, point: Point, outcome: Outcome) -> None:
        generators = self.market.study.generators
        left: Floats = np.sqrt(np.maximum(self.p_max_mw**2 - self.dispatch.q.at(point.x) ** 2, 0))
        forgone = generators.costs.value(self.p_max_mw) - generators.costs.value(left)
        outcome.add("generators", "cost_q", self.rate * forgone)
        left_out = int((~self.rated & self.market.study.on).any(axis=0).sum())
        outcome.summary["units_without_reactive_cost"] = left_out
        if left_out:
            outcome.notes.append(
                f"{left_out} units bear no reactive cost while they have no positive, finite PMAX: "
                "condensers, dispatchable loads, DC-line terminals, or wind and sun at rest."
            )
        if generators.q_costs is not None:
            outcome.notes.append("The reactive cost is added to the case's own cost of Q.")


def _segments_of(segment_unit: Ints, units: Ints) -> Ints:
    """(unit, k): its k-th segment, with the last one repeated to fill the row."""
    first, end = (np.searchsorted(segment_unit, units, side) for side in ("left", "right"))
    return np.minimum(first[:, None] + np.arange((end - first).max()), end[:, None] - 1)
