"""Stores, restated from the study and `storage.csv`; and what is no linear limit: one direction at
a time, and that no other schedule would earn more."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from analysis.checks.condition import Condition, same_table, worst
from analysis.checks.restatements import LinearLimits, Supplies, Weighted
from analysis.clearing.price_taker import PriceTakers, storage_profits
from cases.arrays import Floats
from cases.results.tables import hourly, long_table
from cases.study import Study

Frames = dict[str, pd.DataFrame]


class StoreVariables(NamedTuple):
    charge: Supplies
    discharge: Supplies
    level: Supplies


def store_variables(study: Study, tables: Frames) -> StoreVariables:
    stores, direction = study.storage, _direction(study, tables)
    bus, names, is_own = stores.bus, stores.numbers, stores.unit < 0
    charge_mw, discharge_mw, level_mwh = (
        hourly(study, tables, "storage", name)
        for name in ("charge_mw", "discharge_mw", "energy_mwh")
    )
    charge = is_own * charge_mw, 0, stores.power_mw * (direction != 1)
    discharge = is_own * discharge_mw, 0, stores.power_mw * (direction != -1)
    level = level_mwh, stores.lowest_mwh(), stores.energy_mwh
    return StoreVariables(
        Supplies("storage charge", bus, *charge, feeds_mw=-1, names=names),
        Supplies("storage discharge", bus, *discharge, stores.cost, "storage_cost", names=names),
        Supplies("storage level", bus, *level, feeds_mw=0, names=names),
    )


def restated(
    study: Study, tables: Frames, own: StoreVariables
) -> Iterator[Supplies | LinearLimits]:
    stores, step = study.storage, study.step_hours
    yield from own
    if "lmp_q" in tables["buses"]:
        q_mvar = hourly(study, tables, "storage", "q_mvar") * (stores.unit < 0)
        limits, names = (-stores.max_mvar, stores.max_mvar), stores.numbers
        yield Supplies("storage Q", stores.bus, q_mvar, *limits, 0, None, 0, 1, names=names)
    opening = np.zeros((study.periods, len(stores)))
    opening[0] = np.nan_to_num(stores.initial_mwh)
    value = hourly(study, tables, "storage", "energy_value") / step
    yield LinearLimits(
        "storage balance",
        stores.numbers,
        by_generator=step * stores.of_units(len(study.generators)),
        low=opening,
        high=opening,
        mu_min=np.maximum(-value, 0),
        mu_max=np.maximum(value, 0),
        by_supply=(
            Weighted(own.level, sparse.eye_array(len(stores))),
            Weighted(own.level, sparse.diags_array(-1.0 * ~stores.is_cyclic), 1),
            Weighted(own.level, sparse.diags_array(-1.0 * stores.is_cyclic), 1, wraps=True),
            Weighted(own.charge, sparse.diags_array(-step * stores.charge_efficiency)),
            Weighted(own.discharge, sparse.diags_array(step / stores.discharge_efficiency)),
        ),
    )


def conditions(study: Study, tables: Frames, tolerance: float | None) -> Iterator[Condition]:
    """`tolerance` is what a store may forgo for each MW and hour; None skips that test."""
    if not len(stores := study.storage):
        return
    where, takers = ("storage", stores.numbers), PriceTakers(study, tables)
    bus = study.network.buses.numbers[stores.bus]
    keys = long_table(study.periods, storage=stores.numbers, bus=bus)
    yield same_table("rows follow the stores", tables["storage"], keys, "storage.csv")
    both = np.abs(np.minimum(takers.charge_mw, takers.discharge_mw))
    yield worst("no store charges and discharges at once", both, 1e-6, *where)
    if (is_unit := stores.unit >= 0).any():
        missed = np.abs(takers.fed_mw - hourly(study, tables, "generators", "p_mw")[:, stores.unit])
        yield worst("a net's store follows its generator", is_unit * missed, 1e-6, *where)
    if not np.isfinite([takers.lmp_p, takers.lmp_q, takers.reserve_price]).all():
        return  # other conditions say where
    stored, expected = tables["storage_profits"], storage_profits(study, tables)
    yield same_table(
        "stores' profits follow from the prices", stored, expected, "storage_profits.csv"
    )
    if tolerance is None:
        return
    direction, profit = _direction(study, tables), takers.earnings()["profit"]
    size = study.step_hours * study.periods * np.maximum(stores.power_mw, study.network.base_mva)
    forgone = {
        k + 1: (takers.best(k, direction[:, k]).profit - profit[k]) / size[k]
        for k in np.flatnonzero(~is_unit).tolist()
    }
    for number in sorted(forgone, key=forgone.__getitem__)[-1:]:
        name = "no store could earn more at these prices"
        yield Condition(name, max(forgone[number], 0), tolerance, f"storage {number}")


def _direction(study: Study, tables: Frames) -> Floats:
    if "direction" in tables["storage"]:
        return hourly(study, tables, "storage", "direction")
    return np.zeros((study.periods, len(study.storage)))
