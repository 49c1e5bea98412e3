"""Who pays and who earns, at the nodal prices.

A load pays lmp_p·P + lmp_q·Q for each hour, and a unit earns the same on its output. The operator
keeps the difference: the rent of congestion, losses and voltage limits. A store trades as both.
Each reserve requirement pays its price on what it clears, and that goes to the sellers.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.clearing.price_taker import PriceTakers, storage_profits
from cases.results.result import Result
from cases.results.tables import hourly
from cases.study import Study
from cases.study.schedule import Commitment
from opf.model.terms import NONE
from opf.model.tolerances import NEAR_LIMIT_MW


def settled(study: Study, result: Result) -> Result:
    """`result` with its `settlement` table and the totals in its summary."""
    table = settlement_table(study, result.tables)
    tables = {**result.tables, "settlement": table}
    if len(study.storage):
        tables["storage_profits"] = storage_profits(study, tables)
    return replace(result, summary={**result.summary, "settlement": totals(table)}, tables=tables)


def totals(table: pd.DataFrame) -> dict[str, float]:
    def received(party: str, column: str = "total") -> float:
        return float(table[column].to_numpy()[table["party"].to_numpy() == party].sum())

    further = {}
    if (table["party"] == "storage").any():
        further["storage_revenue"] = received("storage")
    if "reserve" in table:
        further["reserve_payment"] = -received("reserve")
    return {
        "consumer_payment": -received("load"),
        "generator_revenue_real": received("generator", "real"),
        "generator_revenue_reactive": received("generator", "reactive"),
        "dcline_revenue": received("dcline"),
        "operator_surplus": received("operator"),
        **further,
    }


def settlement_table(study: Study, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Each party over the horizon. Energy is what it injects, and money what it receives."""
    numbers, generators = study.network.buses.numbers, study.generators

    def column(table: str, name: str) -> np.ndarray:
        if name in ("lmp_q", "load_mvar", "q_mvar") and "lmp_q" not in tables["buses"]:
            return np.zeros((study.periods, len(generators if table == "generators" else numbers)))
        return hourly(study, tables, table, name)

    load_mw, dumps, dumped_mw = column("buses", "load_mw"), NONE, np.zeros((study.periods, 0))
    if "shed_mw" in tables["buses"]:  # a surplus that is dumped is nobody's load
        beyond_mw = np.maximum(-column("buses", "shed_mw"), 0)
        dumps = np.flatnonzero((beyond_mw > NEAR_LIMIT_MW).any(axis=0))
        dumped_mw = beyond_mw[:, dumps]
        load_mw = load_mw - study.at_buses(dumps, dumped_mw)
    lines = generators.dc_lines.rows
    ids = {"load": numbers, "generator": generators.rows + 1, "dcline": np.tile(lines + 1, 2)}
    p = [-load_mw, column("generators", "p_mw"), -dumped_mw]
    q = [-column("buses", "load_mvar"), column("generators", "q_mvar"), 0 * dumped_mw]
    buses, ids["dump"] = [np.arange(len(numbers)), generators.bus, dumps], numbers[dumps]
    if len(stores := study.storage):
        takers, is_own = PriceTakers(study, tables), stores.unit < 0  # else paid as a generator
        p.append(takers.fed_mw * is_own)
        q.append(takers.q_mvar * is_own)
        buses.append(stores.bus)
        ids["storage"] = stores.numbers
    mw, mvar, bus = np.hstack(p), np.hstack(q), np.concatenate(buses)
    real, reactive = mw * column("buses", "lmp_p")[:, bus], mvar * column("buses", "lmp_q")[:, bus]
    amounts = study.step_hours * np.array([part.sum(axis=0) for part in (mw, mvar, real, reactive)])
    party = np.repeat(list(ids), list(map(len, ids.values())))
    shown = (party != "load") | mw.any(axis=0) | mvar.any(axis=0)
    energy, reactive_energy, real, reactive = np.column_stack(
        [amounts[:, shown], -amounts.sum(axis=1)]
    )
    table = pd.DataFrame(
        {
            "party": np.append(party[shown], "operator"),
            "id": np.append(np.concatenate(list(ids.values()))[shown], 0),
            "bus": np.append(numbers[bus][shown], 0),
            "energy_mwh": energy + 0.0,
            "reactive_mvarh": reactive_energy + 0.0,
            "real": real + 0.0,
            "reactive": reactive + 0.0,
            "total": real + reactive + 0.0,
        }
    )
    return table if study.reserves is None else _with_reserve(study, tables, table)


def _with_reserve(
    study: Study, tables: dict[str, pd.DataFrame], table: pd.DataFrame
) -> pd.DataFrame:
    """A column for reserve, and before the operator a row for each requirement."""
    assert study.reserves is not None

    def paid(name: str, mw: str = "spin_mw", price: str = "reserve_price") -> np.ndarray:
        product = hourly(study, tables, name, mw) * hourly(study, tables, name, price)
        return study.step_hours * product.sum(axis=0)

    buyers = pd.DataFrame({"party": "reserve", "id": study.reserves.area})
    buyers = buyers.reindex(columns=table.columns, fill_value=0)
    table = pd.concat([table[:-1], buyers, table[-1:]], ignore_index=True)
    money, party = np.zeros(len(table)), table["party"]
    money[party.isin(["generator", "dcline"])] = paid("generators")
    money[party == "storage"] = paid("storage") if len(study.storage) else 0
    money[party == "reserve"] = -paid("reserves", "cleared_mw", "price")
    return table.drop(columns="total").assign(reserve=money + 0.0, total=table["total"] + money)


def profit_table(
    study: Study, tables: dict[str, pd.DataFrame], commitment: Commitment
) -> pd.DataFrame:
    """Each unit over the horizon. A make-whole payment makes good a loss."""
    generators, step, is_ac = study.generators, study.step_hours, "lmp_q" in tables["buses"]

    def column(name: str) -> np.ndarray:
        return hourly(study, tables, "generators", name)

    earned = column("p_mw") * hourly(study, tables, "buses", "lmp_p")[:, generators.bus]
    spent = column("cost_p") + column("switching_cost") / step
    if is_ac:
        earned += column("q_mvar") * hourly(study, tables, "buses", "lmp_q")[:, generators.bus]
        spent += column("cost_q")
    if study.reserves is not None:
        earned += column("spin_mw") * column("reserve_price")
        spent += column("spin_mw") * study.reserves.price
    revenue, cost = step * earned.sum(axis=0), step * spent.sum(axis=0)
    columns = {
        "bus": study.network.buses.numbers[generators.bus],
        "hours_on": step * commitment.on.sum(axis=0),
        "starts": commitment.started.sum(axis=0),
        "energy_mwh": step * column("p_mw").sum(axis=0),
        "revenue": revenue + 0.0,
        "cost": cost + 0.0,
        "profit": revenue - cost + 0.0,
        "make_whole": np.maximum(cost - revenue, 0) + 0.0,
    }
    units = {name: values[: len(generators.rows)] for name, values in columns.items()}
    return pd.DataFrame({"gen": generators.rows + 1, **units})
