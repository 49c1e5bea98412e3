"""`--reserve-market`: spinning reserve r, cleared together with energy.

    Σ r within the area + shortage ≥ spinning_mw        its price is the reserve's
    0 ≤ r ≤ spin_mw        P + r ≤ PMAX·on              a unit, at its spin_price
    discharge - charge + r ≤ power_mw                   a store, at no price of its own
    E_t - Δt·r/η_d ≥ min_mwh

The price of the headroom is the energy profit that a seller forgoes.
"""

import numpy as np
from scipy import sparse

from cases.arrays import Floats
from cases.errors import listing
from cases.results.tables import long_table
from opf.elements.commitment import CommittedUnits
from opf.elements.storage import Stores
from opf.model import Expression, Label, Market, Outcome, Point
from opf.model.tolerances import NEAR_LIMIT_MW

_ADVICE = (
    "Lower that reserve requirement, or give it a shortage_price in the reserves table; area 0 is "
    "the whole system."
)


class SpinningReserve:
    def __init__(self, market: Market) -> None:
        self.study, study, model = market.study, market.study, market.model
        if study.reserves is None:
            return
        given = self.given = study.reserves
        # Rows that cannot bind are eased by this much, to leave an interior point some room.
        self._room_mw = study.network.base_mva
        held = self._units(market)
        if len(study.storage):
            held += self._stores(market)
        may_lack = ~np.isnan(given.shortage_price) & (given.required_mw > 0)
        label = Label("reserve shortage", "area", given.area)
        self.shortage = model.variables(label, 0, np.where(may_lack, np.inf, 0))
        self.shortage.is_last_resort = True
        if may_lack.any():
            model.cost("reserve_shortage_cost", self.shortage * np.nan_to_num(given.shortage_price))
        label = Label("reserve requirement", "area", given.area, advice=_ADVICE, least=0)
        required_mw = np.where(given.required_mw > 0, given.required_mw, -self._room_mw)
        self.requirements = model.at_least(label, held + self.shortage, required_mw)

    def _units(self, market: Market) -> Expression:
        given, model, dispatch = self.given, market.model, market.dispatch
        generators, upper = self.study.generators, np.hstack([b.upper for b in model.blocks])
        # A unit that is held at PMIN to start or to stop is still rated at PMAX.
        high_mw = np.minimum(generators.rating_mw, dispatch.floor_mw + dispatch.span_mw)
        span_mw = np.where(dispatch.on.at(upper) > 0, high_mw - generators.p_min_mw, 0)
        k = self.units = np.flatnonzero((given.most_mw > 0) & (span_mw > 0).any(axis=0))
        high_mw, span_mw, on = high_mw[:, k], span_mw[:, k], dispatch.on[k]
        # A bound that the headroom already implies would only share its multiplier.
        is_capped, plenty_mw = given.most_mw[k] < span_mw, 2 * given.required_mw.max() + 1
        most_mw = (span_mw > 0) * np.minimum(
            np.where(is_capped, given.most_mw[k], np.inf), plenty_mw
        )
        self.spin = model.variables(market.units("reserve", k), 0, most_mw)
        model.cost("reserve_cost", self.spin * given.price[k])

        is_limited = np.isfinite(high_mw) & (span_mw > 0)
        beyond = (dispatch.p[k] + self.spin - on * np.where(is_limited, high_mw, 0)) * is_limited
        limit = np.where(is_limited.any(axis=0), self._room_mw * ~is_limited, np.inf)
        self.headroom = model.at_most(market.units("PMAX", k), beyond, limit, is_firm=True)
        self.is_pmax = is_limited & (generators.p_max_mw[:, k] == high_mw)
        eased_mw = np.zeros(generators.p_max_mw.shape)
        eased_mw[:, k] = self.is_pmax * span_mw.clip(max=self._room_mw) / 10
        dispatch.ease_pmax(eased_mw)
        if isinstance(dispatch, CommittedUnits):  # implied, but the relaxation is tighter with it
            limit = np.where(is_capped.any(axis=0), 0, np.inf)
            model.at_most(market.units("", k), self.spin - on * most_mw, limit, is_firm=True)
        return self.spin.combined(sparse.csr_array(given.has_unit[:, k] * 1.0))

    def _stores(self, market: Market) -> Expression:
        study, model, stores = self.study, market.model, market.element(Stores)
        storage, sells = study.storage, self.given.has_store.any(axis=0)
        spin = model.variables(stores.label("stored reserve"), 0, np.where(sells, np.inf, 0))
        high_mw = np.where(sells, storage.highest_mw(study.generators), np.inf)
        left = stores.level - spin * (study.step_hours / storage.discharge_efficiency)
        label, least_mwh = stores.label("reserve energy", "MWh"), storage.min_mwh
        self.stored = spin
        self.store_headroom = model.at_most(
            stores.label("store headroom"), stores.fed + spin, high_mw
        )
        self.store_energy = model.at_least(label, left, np.where(sells, least_mwh, np.nan))
        return spin.combined(sparse.csr_array(self.given.has_store * 1.0))

    def _awards_mw(self, x: Floats) -> tuple[Floats, Floats]:
        """Of the generators and then the stores, and their sums by requirement. Free reserve is
        cut back to what is required: how much more the solver leaves is chance."""
        given, count = self.given, len(self.study.generators)
        counts = np.hstack([given.has_unit, given.has_store])
        mw = np.zeros((len(x), counts.shape[1]))
        mw[:, self.units] = self.spin.at(x)
        if len(self.study.storage):
            mw[:, count:] = self.stored.at(x)
        mw, is_free = np.maximum(mw, 0), np.pad(given.price, (0, len(self.study.storage))) == 0
        for areas in sorted(np.unique(counts[:, is_free].T, axis=0), key=np.count_nonzero):
            alike = is_free & (areas == counts.T).all(axis=1)
            surplus = (mw @ counts[areas].T - given.required_mw[:, areas]).min(
                axis=1, initial=np.inf
            )
            kept = 1 - surplus / np.maximum(mw[:, alike].sum(axis=1), 1e-12)
            mw[:, alike] *= np.clip(kept, 0, 1)[:, None]
        return mw, mw @ counts.T

    def report(self, point: Point, outcome: Outcome) -> None:
        if self.study.reserves is None:
            return
        study, given, count = self.study, self.given, len(self.study.generators)
        (mw, cleared_mw), price = self._awards_mw(point.x), self.requirements.price(point)
        outcome.add("generators", "spin_mw", mw[:, :count])
        outcome.add("generators", "reserve_price", price @ given.has_unit)
        # What the reserve's own margin leaves unexplained is the price of PMAX for energy alone.
        mu, margin = (
            self.headroom.price(point),
            (price @ given.has_unit - given.price)[:, self.units],
        )
        mu_pmax = self.is_pmax * np.maximum(mu - np.maximum(margin, 0), 0)
        mu_pmax *= mw[:, self.units] < NEAR_LIMIT_MW
        outcome.add("generators", "mu_headroom", mu - mu_pmax, self.units)
        outcome.add("generators", "mu_pmax", mu_pmax, self.units)
        outcome.parts["reserve_cost"] = study.step_hours * float(
            (mw[:, :count] @ given.price).sum()
        )
        if len(study.storage):
            columns = {
                "spin_mw": mw[:, count:],
                "reserve_price": price @ given.has_store,
                "mu_headroom": self.store_headroom.price(point),
                "mu_reserve_energy": study.step_hours * self.store_energy.price(point),
            }
            for name, values in columns.items():
                outcome.tables["storage"][name] = values.ravel()
        unique = point.unique[:, self.requirements.index]
        outcome.tables["reserves"] = long_table(
            study.periods,
            area=given.area,
            required_mw=given.required_mw,
            cleared_mw=cleared_mw,
            price=price,
            shortage_mw=self.shortage.at(point.x) + 0.0,
            unique=unique,
        )
        if len(hours := np.flatnonzero(~unique.all(axis=1)) + 1):
            outcome.notes.append(
                f"The reserve price is not unique in hour {listing(hours, 5)}: one more MW costs "
                "more than one less saves. See unique in reserves.csv."
            )
