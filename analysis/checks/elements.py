"""Linear elements, restated from the study and a result's tables, without the model.

An element is checked in AC, DC and commitment alike once a function in `RESTATED` describes it as
limits on outputs and flows, as supplies at buses, or as both.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from analysis.checks.condition import Condition, worst
from cases.arrays import Floats, Ints
from cases.errors import InputError
from cases.results.tables import hourly
from cases.study import Study

Frames = Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class LinearLimits:
    """low ≤ by_generator·P + by_branch·flow ≤ high, in each period or, `per_horizon`, in MWh.

    The weights are (limit, item) matrices, or None. The rest broadcast to (period, limit).
    """

    item: str
    names: Any
    by_generator: Any = None
    by_branch: Any = None
    low: Any = -np.inf
    high: Any = np.inf
    per_horizon: Any = False
    mu_min: Any = 0.0
    mu_max: Any = 0.0
    value: Any = None
    """The sum as the result reports it, if it does."""


@dataclass(frozen=True)
class Supplies:
    """Real power fed in at buses, counted from 0. The numbers broadcast to (period, supply).

    Each MWh costs `price`, and the total is the `part` of the objective.
    """

    item: str
    bus: Ints
    p_mw: Floats
    low_mw: Any
    high_mw: Any
    price: Any
    part: str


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


RESTATED: list[Callable[[Study, Any], Iterator[LinearLimits | Supplies]]] = [user_constraints]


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
        for limits in self.limits:
            self.unit_charge += (limits.mu_max - limits.mu_min) @ limits.by_generator
            self.flow_charge += (limits.mu_max - limits.mu_min) @ limits.by_branch
        self.supplied_mw = np.zeros((periods, len(study.network.buses)))
        self.costs: dict[str, float] = {}
        for each in self.supplies:
            self.supplied_mw += study.at_buses(each.bus, each.p_mw)
            cost = study.step_hours * float((each.price * each.p_mw).sum())
            self.costs[each.part] = self.costs.get(each.part, 0.0) + cost

    def kept(self, tolerance_mw: float) -> Iterator[Condition]:
        """Every limit holds, and is reported as it is."""
        for limits in self.limits:
            value, size = self._values(limits)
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
            yield worst(f"{each.item} limits", beyond, tolerance_mw, *self._buses(each))

    def priced(
        self, level: float, complementarity: float, stationarity: float
    ) -> Iterator[Condition]:
        """Only what is at a limit has a price, in per-unit power times this price level."""
        scale = level * self.study.network.base_mva
        for limits in self.limits:
            value = self._values(limits)[0]
            sides = (limits.mu_min, value - limits.low), (limits.mu_max, limits.high - value)
            idle = np.maximum(*(np.abs(mu * np.minimum(slack, 1e20)) for mu, slack in sides))
            hours = np.where(limits.per_horizon, self.study.step_hours * self.study.periods, 1)
            name = f"only a {limits.item} at its limit is priced"
            yield worst(name, idle / hours / scale, complementarity, limits.item, limits.names)
        for each in self.supplies:
            margin = hourly(self.study, self._tables, "buses", "lmp_p")[:, each.bus] - each.price
            room = np.where(margin > 0, each.high_mw - each.p_mw, each.p_mw - each.low_mw)
            forgone = np.maximum(np.abs(margin) - stationarity * level, 0) * np.minimum(room, 1e20)
            name = f"prices agree with {each.item}"
            yield worst(name, forgone / scale, complementarity, *self._buses(each))

    def _values(self, limits: LinearLimits) -> tuple[Floats, Floats]:
        """By (period, limit), and what one MW of each limit's heaviest term amounts to."""
        study = self.study
        weights = sparse.hstack([limits.by_generator, limits.by_branch], format="csr")
        columns = ("generators", "p_mw"), ("branches", "p_from_mw")
        value = np.hstack([hourly(study, self._tables, *name) for name in columns]) @ weights.T
        size = np.maximum(abs(weights).max(axis=1).toarray().ravel(), 1e-300)
        return np.where(limits.per_horizon, study.step_hours * value.sum(axis=0), value), size

    def _buses(self, supplies: Supplies) -> tuple[str, Ints]:
        return "bus", self.study.network.buses.numbers[supplies.bus]


def _filled(study: Study, limits: LinearLimits) -> LinearLimits:
    """With matrices for the weights, and full arrays for the numbers."""
    count = len(limits.names)
    weights = [
        sparse.csr_array((count, len(items)) if given is None else given)
        for given, items in (
            (limits.by_generator, study.generators),
            (limits.by_branch, study.network.branches),
        )
    ]
    low, high, mu_min, mu_max = (
        np.broadcast_to(getattr(limits, name), (study.periods, count))
        for name in ("low", "high", "mu_min", "mu_max")
    )
    whole = np.broadcast_to(limits.per_horizon, count)
    return LinearLimits(
        limits.item,
        limits.names,
        weights[0],
        weights[1],
        low,
        high,
        whole,
        mu_min,
        mu_max,
        limits.value,
    )
