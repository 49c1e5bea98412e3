"""What a store earns at a result's prices, and the most that it could earn at them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from cases.arrays import Floats, Ints
from cases.results.tables import hourly
from cases.study import Study

# With this many nodes the bound is nearly always exact, and it does not depend on a clock.
_OPTIONS = {"mip_rel_gap": 1e-9, "node_limit": 2000}


class Response(NamedTuple):
    profit: float
    """No schedule earns more."""
    fed_mw: Floats
    """By period: the best schedule found."""


class PriceTakers:
    """The arrays are (period, store), and count only what a store is paid for as a store."""

    def __init__(self, study: Study, tables: dict[str, pd.DataFrame]) -> None:
        self.study, stores = study, study.storage

        def column(name: str, table: str = "storage") -> Floats:
            if name not in tables[table] and name in (
                "q_mvar",
                "lmp_q",
                "spin_mw",
                "reserve_price",
            ):
                return np.zeros((study.periods, len(stores)))
            values = hourly(study, tables, table, name)
            return values if table == "storage" else values[:, stores.bus]

        self.charge_mw, self.discharge_mw = column("charge_mw"), column("discharge_mw")
        self.lmp_p, self.lmp_q = column("lmp_p", "buses"), column("lmp_q", "buses")
        self.q_mvar, self.spin_mw = column("q_mvar"), column("spin_mw")
        self.reserve_price, self.fed_mw = (
            column("reserve_price"),
            self.discharge_mw - self.charge_mw,
        )

    def earnings(self) -> dict[str, Floats]:
        """By store, over the horizon."""
        per_hour = {
            "revenue": self.lmp_p * self.fed_mw + self.lmp_q * self.q_mvar,
            "reserve_revenue": self.reserve_price * self.spin_mw,
            "cost": self.study.storage.cost * self.discharge_mw,
        }
        sums = {name: self.study.step_hours * v.sum(axis=0) + 0.0 for name, v in per_hour.items()}
        return sums | {"profit": sums["revenue"] + sums["reserve_revenue"] - sums["cost"]}

    def best(self, k: int, direction: Ints | None = None) -> Response:
        """Of one of the table's stores. Given its `direction` by period, 0 lets it go both ways
        at once. Without, it goes one way in each period, whichever it likes."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        stores, step, periods = self.study.storage, self.study.step_hours, self.study.periods
        power, kept, drawn = stores.power_mw[k], stores.charge_efficiency[k], 1.0
        drawn /= stores.discharge_efficiency[k]
        one, zero = sparse.eye_array(periods), np.zeros(periods)
        before = sparse.eye_array(periods, k=-1)
        if stores.is_cyclic[k]:
            before = before + sparse.eye_array(periods, k=periods - 1)
        opening = np.r_[np.nan_to_num(stores.initial_mwh[k]), zero[1:]]
        # The variables: charge, discharge, level, reserve, and 1 while it may discharge.
        rows: list[tuple[list, Any, Any]] = [
            ([-step * kept * one, step * drawn * one, one - before, None, None], opening, opening),
            ([-one, one, None, one, None], -np.inf, power),
            ([None, None, one, -step * drawn * one, None], stores.min_mwh[k], np.inf),
            ([one, None, None, None, power * one], -np.inf, power * (1 + (direction is not None))),
            ([None, one, None, None, -power * one], -np.inf, power * (direction is not None)),
        ]
        held = zero if direction is None else direction
        lower = np.r_[zero, zero, stores.lowest_mwh()[:, k], zero, zero]
        upper = power * (held != 1), power * (held != -1), stores.energy_mwh[k], np.inf, 1
        price = self.lmp_p[:, k]
        gain = step * np.r_[-price, price - stores.cost[k], zero, self.reserve_price[:, k], zero]
        is_whole = direction is None and stores.is_lossy[k]
        found = milp(
            -gain,
            integrality=np.repeat([0, 0, 0, 0, is_whole], periods),
            bounds=Bounds(lower, np.concatenate([zero + each for each in upper])),
            constraints=LinearConstraint(
                sparse.block_array([row[0] for row in rows], format="csc"),
                *(np.concatenate([zero + row[side] for row in rows]) for side in (1, 2)),
            ),
            options=dict(_OPTIONS),
        )
        if found.x is None:
            return Response(np.inf, self.fed_mw[:, k])
        reactive = step * stores.max_mvar[k] * np.abs(self.lmp_q[:, k]).sum()
        most = -(found.mip_dual_bound if is_whole else found.fun)
        return Response(float(most + reactive), found.x[periods : 2 * periods] - found.x[:periods])


def storage_profits(study: Study, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Each store over the horizon. `forgone` is there if some store's direction was held."""
    stores, takers, step = study.storage, PriceTakers(study, tables), study.step_hours
    money = takers.earnings()
    if (own := np.flatnonzero(stores.unit >= 0)).size:  # a net's store has a generator's costs
        for name in {"cost_p", "cost_q"} & set(tables["generators"]):
            paid = step * hourly(study, tables, "generators", name).sum(axis=0)[stores.unit[own]]
            money["cost"][own] += paid
            money["profit"][own] -= paid
    if "direction" in tables["storage"]:
        money["forgone"] = np.zeros(len(stores))
        for k in np.flatnonzero(hourly(study, tables, "storage", "direction").any(axis=0)):
            money["forgone"][k] = max(takers.best(int(k)).profit - money["profit"][k], 0)
    if study.reserves is None:
        del money["reserve_revenue"]
    return pd.DataFrame(
        {
            "storage": stores.numbers,
            "bus": study.network.buses.numbers[stores.bus],
            "charged_mwh": step * takers.charge_mw.sum(axis=0),
            "discharged_mwh": step * takers.discharge_mw.sum(axis=0),
            **money,
        }
    )
