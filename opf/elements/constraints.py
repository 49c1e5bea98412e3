"""The user's constraints on weighted sums of outputs and flows, by the hour or over the horizon.

    min ≤ Σ weight·P + Σ weight·flow ≤ max

`mu_min` and `mu_max` are what the objective falls by when that side is eased by one: per hour for
an hourly constraint, and outright for one of the horizon. Their sum is `shadow_price`.
"""

import numpy as np
import pandas as pd

from cases.results.tables import long_table
from opf.model import Label, Market, Outcome, Point, Rows
from opf.model.builder import Per

_ADVICE = "Ease that constraint's min or max in the constraints table."


class UserConstraints:
    def __init__(self, market: Market) -> None:
        self.study, self.rows = market.study, list[Rows]()
        given, model = market.study.constraints, market.model
        if not len(given):
            return
        named = np.unique(given.by_branch.indices)
        self.value = market.dispatch.p.combined(given.by_generator)
        self.value += market.network.flow(named).combined(given.by_branch[:, named])
        is_target = given.low == given.high
        spans: list[tuple[Per, str]] = [("hour", "MW"), ("horizon", "MWh")]
        for per, unit in spans:
            own = given.per_horizon == (per == "horizon")
            for name, state, limit, where in (
                ("min", model.at_least, given.low, own & ~is_target),
                ("max", model.at_most, given.high, own & ~is_target),
                ("target", model.equal, given.high, own & is_target),
            ):
                label = Label(name, "constraint", given.names, unit, _ADVICE)
                self.rows.append(state(label, self.value, np.where(where, limit, np.nan), per))

    def report(self, point: Point, outcome: Outcome) -> None:
        if not self.rows:
            return
        given, value = self.study.constraints, self.value.at(point.x) + 0.0
        low, high, target = (
            sum(rows.price(point) for rows in self.rows if rows.label.name == name)
            for name in ("min", "max", "target")
        )
        mu_min, mu_max = low + np.maximum(-target, 0), high + np.maximum(target, 0)
        total = self.study.step_hours * value.sum(axis=0)
        table = long_table(
            self.study.periods,
            name=given.names,
            value=np.where(given.per_horizon, total, value),
            shadow_price=mu_min + mu_max,
            mu_min=mu_min,
            mu_max=mu_max,
        )
        whole = np.tile(given.per_horizon, self.study.periods)
        once = table[whole & (table["hour"] == 1)].assign(hour=0)
        outcome.tables["constraints"] = pd.concat([once, table[~whole]], ignore_index=True)
