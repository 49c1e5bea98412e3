"""The game of Li, Li and Li (2007). Each Disco schedules its DG to maximise, over its sites,

    Δt·Σ_t [retail·(load - IL) - (a·DG² + b·DG) - LMP·(load - IL - DG)]

where the DC market sets the LMPs and the interruptions IL, with the DG as negative load.

An offer of P between min and max at a·P² + b·P enters the market as max MW less load, and a demand
bid for the max - P that is then left, at the price b + 2·a·max with the slope 2·a.
"""

from dataclasses import dataclass, replace

import numpy as np

from cases.arrays import Floats, Ints
from cases.study import Study
from cases.study.bids import Bids, joined
from cases.study.discos import Discos, Resources
from dcuc.market.clearing import Cleared, solve_market
from dcuc.market.model import DcMarket
from dcuc.network import DcNetwork

RELATIVE_TOLERANCE, LEAST_TOLERANCE = 1e-6, 1e-3
"""No deviation that can be played may gain more than the second. Regret is a supremum, which may
lie on the edge of a region, so it is allowed the first as a share of the Disco's turnover."""


@dataclass(frozen=True)
class Play:
    """The market at one DG schedule. Arrays are (period, item)."""

    dg_mw: Floats
    interrupted_mw: Floats
    lmp: Floats
    """At every bus."""


@dataclass(frozen=True)
class Game:
    study: Study
    discos: Discos
    network: DcNetwork

    def market(self, dg_mw: Floats | None) -> DcMarket:
        """With the DG at `dg_mw` or, for None, offered at its cost."""
        discos = self.discos
        study = self.offering(self.study, discos.interruptible)
        if dg_mw is None:
            return DcMarket(self.offering(study, discos.dg), self.network)
        return DcMarket(less_load(study, discos.bus[discos.dg.site], dg_mw), self.network)

    def offering(self, study: Study, offers: Resources) -> Study:
        """`study` with `offers` as its last bids."""
        bus, none = self.discos.bus[offers.site], np.zeros(offers.max_mw.shape)
        bids = Bids(
            bus=bus,
            is_shifting=np.zeros(len(bus), dtype=bool),
            price=offers.b + 2 * offers.a * offers.max_mw,
            slope=2 * offers.a,
            max_mw=offers.max_mw - offers.min_mw,
            energy_mwh=np.full(len(bus), np.inf),
            share=none,
            taken_mw=none,
            q_per_p=np.zeros(len(bus)),
        )
        return replace(less_load(study, bus, offers.max_mw), bids=joined(study.bids, bids))

    def price_taking(self) -> Floats:
        """The DG schedule of least system cost. Raises `NoOptimum` if none clears the market."""
        dg, left_mw = (
            self.discos.dg,
            solve_market(self.market(None)).outcome.columns["bids"]["p_mw"],
        )
        return np.clip(dg.max_mw - left_mw[:, left_mw.shape[1] - len(dg) :], dg.min_mw, dg.max_mw)

    def outcome(self, dg_mw: Floats, cleared: Cleared) -> Play:
        left_mw = cleared.outcome.columns["bids"]["p_mw"][:, len(self.study.bids) :]
        interrupted_mw = self.discos.interruptible.max_mw - left_mw
        return Play(dg_mw, interrupted_mw, cleared.outcome.columns["buses"]["lmp_p"])

    def acquisition(self, outcome: Play) -> dict[str, Floats]:
        """Where each site's energy comes from, by (period, site)."""
        discos = self.discos
        dg_mw = discos.at_sites(discos.dg, outcome.dg_mw)
        interrupted_mw = discos.at_sites(discos.interruptible, outcome.interrupted_mw)
        return {
            "load_mw": discos.load_mw,
            "market_mw": discos.load_mw - dg_mw - interrupted_mw,
            "dg_mw": dg_mw,
            "interrupted_mw": interrupted_mw,
            "lmp_p": outcome.lmp[:, discos.bus],
        }

    def accounts(self, outcome: Play) -> dict[str, Floats]:
        """Each Disco's money over the horizon, and the regret that counts as nil for it."""
        discos, mw = self.discos, self.acquisition(outcome)
        hourly = (
            discos.retail_price * (mw["load_mw"] - mw["interrupted_mw"]),
            discos.at_sites(discos.dg, discos.dg.cost(outcome.dg_mw)),
            mw["lmp_p"] * mw["market_mw"],
        )
        revenue, dg_cost, purchases = (self.study.step_hours * discos.totals(h) for h in hourly)
        turnover = self.study.step_hours * discos.totals(np.abs(hourly).sum(axis=0))
        return {
            "profit": revenue - dg_cost - purchases,
            "retail_revenue": revenue,
            "dg_cost": dg_cost,
            "purchase_cost": purchases,
            "tolerance": np.maximum(RELATIVE_TOLERANCE * turnover, LEAST_TOLERANCE),
        }

    def without(self, *tables: str) -> "Game":
        """The game without `dg`, `interruptible`, or both."""
        idle = {name: getattr(self.discos, name).idle() for name in tables}
        return replace(self, discos=replace(self.discos, **idle))

    def without_ramps(self) -> "Game":
        none = np.full(len(self.study.generators), np.nan)
        units = replace(self.study.units, ramp_up_mw_per_h=none, ramp_down_mw_per_h=none)
        return replace(self, study=replace(self.study, units=units))


def less_load(study: Study, bus: Ints, mw: Floats) -> Study:
    return replace(study, fixed_mw=study.fixed_mw - study.at_buses(bus, mw))
