"""Each generator's real and reactive output, within its limits.

Q = q_per_p·P        a dispatchable load at constant power factor
"""

import numpy as np

from cases.arrays import Floats
from opf.model import Dispatch, Market, Outcome, Point, Variables


class AcDispatch(Dispatch):
    p: Variables

    def __init__(self, market: Market) -> None:
        study, model, generators = market.study, market.model, market.study.generators
        p_min, p_max = generators.p_min_mw, generators.p_max_mw
        balanced = _sharing(study.fixed_mw.sum(axis=1), p_min, p_max, model.mva)
        p = model.variables(market.units("P"), p_min, p_max, balanced, case=generators.p_start_mw)
        super().__init__(study, p)
        # Such a load's Q limits only repeat its P limits, and would share their multipliers.
        loads = np.flatnonzero(~np.isnan(generators.q_per_p))
        q_min, q_max = generators.q_min_mvar.copy(), generators.q_max_mvar.copy()
        q_min[:, loads], q_max[:, loads] = -np.inf, np.inf
        label = market.units("Q", unit="MVAr")
        self.q = model.variables(label, q_min, q_max, case=generators.q_start_mvar)
        market.network.inject(generators.bus, p, self.q)
        off_factor = self.q[loads] - p[loads] * generators.q_per_p[loads]
        model.equal(market.units("power factor", loads, "MVAr"), off_factor, 0, scale=model.mva)

    def ease_pmax(self, mw: Floats) -> None:
        self.p.upper = self.p.upper + mw / self.p.scale

    def report(self, point: Point, outcome: Outcome) -> None:
        columns = outcome.columns["generators"]
        columns.update(p_mw=self.p.at(point.x), q_mvar=self.q.at(point.x))
        columns["mu_pmin"], columns["mu_pmax"] = self.p.bound_prices(point)
        columns["mu_qmin"], columns["mu_qmax"] = self.q.bound_prices(point)


def _sharing(load: Floats, p_min: Floats, p_max: Floats, mva: float) -> Floats:
    """A start at which every unit runs at the same share of its range, and the load is met."""
    reach = np.abs(load)[:, None] + mva
    low = np.where(np.isfinite(p_min), p_min, np.minimum(p_max, 0))
    room = np.minimum(p_max - low, reach)
    share = (load - low.sum(axis=1)) / np.maximum(room.sum(axis=1), 1e-9)
    return low + np.clip(share, 0.05, 0.95)[:, None] * room
