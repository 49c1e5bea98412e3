"""Linear elements, restated from the study and a result's tables, without the model.

An element is checked in AC, DC and commitment alike once a function in `RESTATED` describes it as
`Supplies`, which are its own variables, and `LinearLimits` on those, on outputs and on flows.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from analysis.checks import reserves, security, storage
from analysis.checks.condition import Condition, worst
from analysis.checks.restatements import LinearLimits, Supplies, Weighted
from cases.arrays import Floats
from cases.errors import InputError
from cases.results.tables import hourly
from cases.study import Study
from cases.study.scarcity import dumping_buses, sheddable_loads

__all__ = ["RESTATED", "Elements", "LinearLimits", "Supplies", "Weighted"]

Frames = Mapping[str, pd.DataFrame]


def user_constraints(study: Study, tables: Frames) -> Iterator[LinearLimits]:
    given, periods = study.constraints, study.periods
    if not len(given):
        return
    frame, whole = tables["constraints"], given.per_horizon
    names = [*given.names[whole], *np.tile(given.names[~whole], periods)]
    hours = np.r_[np.zeros(whole.sum()), np.repeat(np.arange(periods) + 1, (~whole).sum())]
    if list(map(str, frame["name"])) != names or not np.array_equal(frame["hour"], hours):
        raise InputError("constraints.csv: the rows are not those of the study's constraints")

    def column(name: str) -> Floats:
        found, grid = (
            pd.to_numeric(frame[name], errors="coerce").to_numpy(float),
            np.empty((periods, len(given))),
        )
        grid[:, whole], grid[:, ~whole] = (
            found[: whole.sum()],
            found[whole.sum() :].reshape(periods, -1),
        )
        return grid

    mu_min, mu_max = column("mu_min"), column("mu_max")
    # A shadow price that is not the sum of its sides spoils both.
    mu_max[~np.isclose(column("shadow_price"), mu_min + mu_max, 1e-9, 1e-9)] = np.nan
    weights, sides = (given.by_generator, given.by_branch), (given.low, given.high, whole)
    yield LinearLimits("constraint", given.names, *weights, *sides, mu_min, mu_max, column("value"))


def shedding(study: Study, tables: Any) -> Iterator[Supplies]:
    if (price := study.settings.voll) is None:
        return
    loads, net_mw = sheddable_loads(study), hourly(study, tables, "buses", "shed_mw")
    every, (most_mw, q_per_p) = np.arange(net_mw.shape[1]), np.zeros((2, *net_mw.shape))
    most_mw[:, loads.bus], q_per_p[:, loads.bus] = loads.most_mw, loads.q_per_p
    room_mw = np.where(np.isin(every, dumping_buses(study)), np.inf, 0)
    paid = price, "shedding_cost"
    shed_mw, dumped_mw = np.maximum(net_mw, 0), np.maximum(-net_mw, 0)
    yield Supplies("shed load", every, shed_mw, 0, most_mw, *paid, 1, q_per_p, is_load=True)
    yield Supplies("dumped power", every, dumped_mw, 0, room_mw, *paid, -1, is_load=True)


def overloads(study: Study, tables: Any) -> Iterator[Supplies]:
    if (price := study.settings.overload_price) is None:
        return
    branches = study.network.branches
    mva, worth = (hourly(study, tables, "branches", n) for n in ("overload_mva", "shadow_price"))
    terms = mva, 0, np.inf, price, "overload_cost", 0
    yield Supplies("overload", branches.from_bus, *terms, earns=worth, names=branches.rows + 1)


def stores_and_reserves(study: Study, tables: Any) -> Iterator[LinearLimits | Supplies]:
    """Together, since a store's reserve is limited by its own variables."""
    own = storage.store_variables(study, tables) if len(study.storage) else None
    if own is not None:
        yield from storage.restated(study, tables, own)
    yield from reserves.restated(study, tables, own)


RESTATED: list[Callable[[Study, Any], Iterator[LinearLimits | Supplies]]] = [
    user_constraints,
    shedding,
    overloads,
    stores_and_reserves,
    security.restated,
]


class Elements:
    """What the restated elements add to the conditions of the network and the generators."""

    def __init__(self, study: Study, tables: dict[str, pd.DataFrame]) -> None:
        self.study, self._tables, periods = study, tables, study.periods
        found = [each for restate in RESTATED for each in restate(study, tables)]
        self.limits = [_filled(study, each) for each in found if isinstance(each, LinearLimits)]
        self.supplies = [each for each in found if isinstance(each, Supplies)]
        self.unit_charge = np.zeros((periods, len(study.generators)))
        """What the limits charge for each MW of output, as `flow_charge` for each MW of flow."""
        self.flow_charge = np.zeros((periods, len(study.network.branches)))
        self.supply_charge = {each: np.zeros(each.p_mw.shape) for each in self.supplies}
        for limits in self.limits:
            price = limits.mu_max - limits.mu_min
            self.unit_charge += price @ limits.by_generator
            self.flow_charge += price @ limits.by_branch
            for term in limits.by_supply:
                self.supply_charge[term.supplies] += lagged(periods, term).T @ price @ term.weights
        self.supplied = np.zeros((periods, len(study.network.buses)), dtype=complex)
        """MW + j·MVAr, as is `off_load`: what the loads are net of."""
        self.off_load = self.supplied.copy()
        self.costs: dict[str, float] = {}
        for each in self.supplies:
            p, q = (
                study.at_buses(each.bus, each.p_mw * w) for w in (each.feeds_mw, each.feeds_mvar)
            )
            (self.off_load if each.is_load else self.supplied)[:] += p + 1j * q
            if each.part:
                cost = study.step_hours * float((each.price * each.p_mw).sum())
                self.costs[each.part] = self.costs.get(each.part, 0.0) + cost

    @property
    def overload_mva(self) -> Floats | float:
        allowed = self.study.settings.overload_price
        return hourly(self.study, self._tables, "branches", "overload_mva") if allowed else 0.0

    def kept(self, tolerance_mw: float) -> Iterator[Condition]:
        """Every limit holds, and is reported as it is."""
        for limits in self.limits:
            value, size = self.values(limits)
            beyond = np.maximum(limits.low - value, value - limits.high)
            where = limits.item, limits.names
            yield worst(f"{limits.item} limits", beyond / size, tolerance_mw, *where)
            if limits.value is not None:
                missed = np.abs(limits.value - value) / size
                yield worst(f"{limits.item} values are as reported", missed, tolerance_mw, *where)
            unsigned = -np.minimum(limits.mu_min, limits.mu_max)
            yield worst(f"{limits.item} prices are not negative", unsigned, 0.0, *where)
        for each in self.supplies:
            beyond = np.maximum(each.low_mw - each.p_mw, each.p_mw - each.high_mw)
            yield worst(f"{each.item} limits", beyond, tolerance_mw, *self._places(each))

    def priced(
        self, level: float, complementarity: float, stationarity: float
    ) -> Iterator[Condition]:
        """Only what is at a limit has a price, in per-unit power times this price level."""
        study, scale = self.study, level * self.study.network.base_mva
        for limits in self.limits:
            value = self.values(limits)[0]
            sides = (limits.mu_min, value - limits.low), (limits.mu_max, limits.high - value)
            idle = np.maximum(*(np.abs(mu * np.minimum(slack, 1e20)) for mu, slack in sides))
            idle = np.where(limits.low == limits.high, 0 * idle, idle)
            hours = np.where(limits.per_horizon, study.step_hours * study.periods, 1)
            name = f"only a {limits.item} at its limit is priced"
            yield worst(name, idle / hours / scale, complementarity, limits.item, limits.names)
        for each in self.supplies:
            margin = each.earns - each.price - self.supply_charge[each]
            for column, feeds in (("lmp_p", each.feeds_mw), ("lmp_q", each.feeds_mvar)):
                if column in self._tables["buses"]:
                    margin = (
                        margin + feeds * hourly(study, self._tables, "buses", column)[:, each.bus]
                    )
            room = np.where(margin > 0, each.high_mw - each.p_mw, each.p_mw - each.low_mw)
            forgone = np.maximum(np.abs(margin) - stationarity * level, 0) * np.minimum(room, 1e20)
            name = f"prices agree with {each.item}"
            yield worst(name, forgone / scale, complementarity, *self._places(each))

    def values(self, limits: LinearLimits) -> tuple[Floats, Floats]:
        """By (period, limit), and what one MW of each limit's heaviest term amounts to."""
        study, columns = self.study, (("generators", "p_mw"), ("branches", "p_from_mw"))
        terms = [hourly(study, self._tables, *name) for name in columns]
        terms += [lagged(study.periods, term) @ term.supplies.p_mw for term in limits.by_supply]
        own = (term.weights for term in limits.by_supply)
        weights = sparse.hstack([limits.by_generator, limits.by_branch, *own], format="csr")
        value = np.hstack(terms) @ weights.T
        size = np.maximum(abs(weights).max(axis=1).toarray().ravel(), 1e-300)
        return np.where(limits.per_horizon, study.step_hours * value.sum(axis=0), value), size

    def _places(self, supplies: Supplies) -> tuple[str, np.ndarray]:
        if supplies.names is not None:
            return supplies.item, np.asarray(supplies.names)
        return "bus", self.study.network.buses.numbers[supplies.bus]


def lagged(periods: int, term: Weighted) -> sparse.csr_array:
    """(the limit's period, the supply's period)."""
    now = np.arange(periods)
    then = now - term.lag
    inside = term.wraps | ((then >= 0) & (then < periods))
    return sparse.csr_array((inside * 1.0, (now, then % periods)), (periods, periods))


def _filled(study: Study, limits: LinearLimits) -> LinearLimits:
    """With matrices for the weights, and full arrays for the numbers."""
    count = len(limits.names)
    filled: dict[str, Any] = {
        name: np.broadcast_to(getattr(limits, name), (study.periods, count))
        for name in ("low", "high", "mu_min", "mu_max")
    }
    for name, items in (("by_generator", study.generators), ("by_branch", study.network.branches)):
        given = getattr(limits, name)
        filled[name] = sparse.csr_array((count, len(items)) if given is None else given)
    own = [term._replace(weights=sparse.csr_array(term.weights)) for term in limits.by_supply]
    return replace(
        limits, per_horizon=np.broadcast_to(limits.per_horizon, count), by_supply=own, **filled
    )
