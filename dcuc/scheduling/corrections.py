"""What trials on the true network teach the commitment program: losses, limits and cuts."""

from dataclasses import replace

import numpy as np

from cases.arrays import Floats
from cases.study import Study
from cases.study.commitment import Terms
from dcuc.commitment import CommitmentMarket
from dcuc.scheduling.master import Master
from dcuc.scheduling.trial import Trial
from opf.model import Expression, Label, Market, Outcome, Point

# A cut may be broken at this many times its own prices, so that none makes the program infeasible.
_SOFT = 5.0


class Losses:
    """Each island's losses, which only the cuts hold up. They are taken at its best-joined bus."""

    def __init__(self, market: Market) -> None:
        buses, branches = market.study.network.buses, market.study.network.branches
        ends = np.r_[branches.from_bus, branches.to_bus]
        strength = np.bincount(ends, np.tile(np.minimum(branches.limit_mva, 1e5), 2), len(buses))
        order = np.argsort(-strength, kind="stable")
        self.bus = order[np.unique(buses.island[order], return_index=True)[1]]
        self.mw = market.model.decisions(Label("", "bus", buses.numbers[self.bus]), 0, 0)
        market.network.inject(self.bus, -self.mw)

    def report(self, point: Point, outcome: Outcome) -> None:
        """The market is cleared again on the true network."""


class CorrectedMarket(CommitmentMarket):
    def __init__(self, study: Study, terms: Terms) -> None:
        super().__init__(study, terms, None, Losses)
        self.losses, form = self.element(Losses), self.search_form
        self._stated_mw = form.limits.bound
        self.search_form = replace(form, limits=replace(form.limits, bound=self._stated_mw.copy()))

    def master(self, hours: range, gap: float, near: Trial | None, ease: float = 0.0) -> Master:
        """With the limits set so that they are right at `near`, and then eased by this share."""
        during, limits = slice(hours.start, hours.stop), self.search_form.limits
        bound_mw, island, islands = self._stated_mw[during], self.grid.island, len(self.grid.slack)
        load_mw = self.study.at_buses(island, np.abs(self.study.fixed_mw[during]))[:, :islands]
        least_mw, most_mw = 0 * load_mw, 0.1 * load_mw
        if near is not None:
            net_mw = near.injected.real - self.grid.shunt_mw
            lost_mw = self.study.at_buses(island, net_mw)[:, :islands]
            least_mw = np.minimum(0.3 * lost_mw, 2 * lost_mw - 0.01 * load_mw)
            most_mw = 2 * np.maximum(lost_mw, 0) + 0.01 * load_mw
            net_mw[:, self.losses.bus] -= lost_mw
            error_mw, used_mw = np.zeros((2, len(hours), len(self.network.flows)))
            count = near.flow_mw.shape[1]
            error_mw[:, :count] = self.grid.flows_mw(net_mw)[:, :count] - near.flow_mw
            used_mw[:, :count] = np.sign(near.flow_mw) * near.used_mva
            is_rating = limits.rows.block == self.model.rows.index(self.limits.rows[0])
            taken_mw = is_rating * np.maximum(limits.weights @ used_mw.T, 0).T
            bound_mw = bound_mw + (limits.weights @ error_mw.T).T - taken_mw
        limits.bound[during] = bound_mw + ease * (np.abs(self._stated_mw[during]) + 1)
        master = Master(self, hours, gap)
        lost = master.places(self.losses.mw.columns)
        master.program.lower[lost], master.program.upper[lost] = least_mw, most_mw
        return master

    def add_cuts(self, master: Master, cuts: list[list[tuple[Trial, int, float]]]) -> None:
        """For each of its hours, some (trial, hour of that, right side)."""
        study, program, width = self.study, master.program, len(master.form.columns)
        settings, overload = study.settings, self.model.costs.get("overload_cost")
        has_cost = overload or settings.reactive_cost or study.generators.q_costs
        for k, (hour, own) in enumerate(zip(master.hours, cuts)):
            if not own:
                continue
            price = np.array([trial.price[at] for trial, at, _ in own])
            weights = np.zeros((len(own), self.model.columns))
            weights[:, self.supply.columns] = price.real[:, self.fed_buses]
            weights[:, self.losses.mw.columns] = price.real[:, self.losses.bus]
            weights[:, self.dispatch.on.columns] = [trial.worth[at] for trial, at, _ in own]
            for bus, q_mvar in self.network.reactive:
                _add(weights, q_mvar, hour, price.imag[:, bus])
            if overload is not None:
                _add(weights, overload, hour, np.ones((len(own), 1)))
            load = study.fixed_mw[hour] + 1j * study.fixed_mvar[hour]
            level = np.array([level for *_, level in own]) + (price.conj() @ load).real
            size = np.maximum(np.abs(price.real).mean(axis=1), study.generators.typical_price)
            weights = weights[:, master.form.columns] / size[:, None]
            weights[np.abs(weights) < 1e-7] = 0
            paid = program.add_columns(1, 0, np.inf)
            program.linear[paid] = study.step_hours * (1 if has_cost else _SOFT)
            columns = k * width + np.arange(width)
            program.add_rows((-weights, columns), (-1 / size[:, None], paid), bound=-level / size)


def _add(weights: Floats, terms: Expression, hour: int, prices: Floats) -> None:
    """Add (cut, item) `prices` times the items of `terms`."""
    weight = terms.weight[min(hour, len(terms.weight) - 1)]
    np.add.at(weights.T, terms.column, (prices[:, terms.item] * weight).T)
