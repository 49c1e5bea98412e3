"""The participants' conditions, in AC or DC: each is within its limits, and at the reported prices
none would rather move. Then the totals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pypower.idx_brch import F_BUS, RATE_A, T_BUS
from pypower.idx_bus import BUS_I
from pypower.idx_gen import GEN_BUS

from analysis.checks import reserves, storage
from analysis.checks.condition import Condition, worst
from analysis.checks.generators import conditions as generator_conditions
from analysis.checks.schedule import conditions as schedule_conditions
from analysis.checks.schedule import gap_conditions
from analysis.checks.tables import COMPLEMENTARITY, FEASIBILITY, STATIONARITY, Limits, Tables
from analysis.clearing.scarcity import scarcity_totals
from analysis.clearing.settlement import settlement_table, totals
from cases.results.result import Result
from cases.results.tables import market_totals
from cases.study import Study


def conditions(study: Study, result: Result) -> Iterator[Condition]:
    table = Tables(study, result)
    yield _rows(study, result)
    yield from generator_conditions(table)
    yield from _bids(table)
    yield from table.elements.kept(FEASIBILITY * table.mva)
    yield from table.elements.priced(table.price, COMPLEMENTARITY, STATIONARITY)
    yield from storage.conditions(study, result.tables, STATIONARITY * table.price)
    yield from reserves.conditions(study, result.tables)
    if "direction" in result.tables.get("storage", ()) and not study.settings.commit:
        yield from gap_conditions(result.summary, result.objective, 0.0)

    columns = {
        "generators": {name: table.optional("generators", name) for name in ("cost_p", "cost_q")},
        "bids": {"p_mw": table("bids", "p_mw")},
    }
    costs = table.elements.costs
    if study.commitment:
        costs = costs | {"switching_cost": float(table("generators", "switching_cost").sum())}
        yield from schedule_conditions(table, result)
    expected = market_totals(study, columns, costs) | scarcity_totals(study, result.tables)
    size = sum(abs(part) for part in expected["parts"].values()) + 1
    yield _same("the objective and its parts", expected, result.summary, size)
    if "settlement" in result.tables:
        settlement = settlement_table(study, result.tables)
        size = float(settlement["total"].abs().max()) + 1
        money = list(settlement.drop(columns="party"))
        stored = {**result.summary["settlement"], **result.tables["settlement"][money]}
        yield _same("the settlement", {**totals(settlement), **settlement[money]}, stored, size)


def _rows(study: Study, result: Result) -> Condition:
    """Every row names the item that its place says, and nothing out of service carries power."""
    case, network = study.case, study.network
    bids = network.buses.numbers[study.bids.bus]
    layouts: dict[str, tuple[dict[str, np.ndarray], str, np.ndarray]] = {
        "buses": ({"bus": case.bus[:, BUS_I]}, "load_mw", network.buses.rows),
        "generators": ({"bus": case.gen[:, GEN_BUS]}, "p_mw", study.generators.rows),
        "branches": (
            {
                "from_bus": case.branch[:, F_BUS],
                "to_bus": case.branch[:, T_BUS],
                "limit_mva": np.nan_to_num(case.branch[:, RATE_A], posinf=0),
            },
            "p_from_mw",
            network.branches.rows,
        ),
        "bids": ({"bus": bids}, "p_mw", np.arange(len(bids))),
    }
    counters = {"generators": "gen", "branches": "branch", "bids": "bid"}
    for name, (labels, power, in_service) in layouts.items():
        frame, count = result.tables[name], len(next(iter(labels.values())))
        if name in counters:
            labels = {**labels, counters[name]: np.arange(1, count + 1)}
        expected = {column: np.tile(values, study.periods) for column, values in labels.items()}
        expected["hour"] = np.repeat(np.arange(1, study.periods + 1), count)
        idle = np.tile(~np.isin(np.arange(count), in_service), study.periods)
        named = all(np.array_equal(frame[column], values) for column, values in expected.items())
        if not named or frame[power].to_numpy()[idle].any():
            return Condition("rows follow the case", 1.0, 0.0, f"{name}.csv")
    return Condition("rows follow the case", 0.0, 0.0)


def _bids(table: Tables) -> Iterator[Condition]:
    study, mva = table.study, table.mva
    bids, p_mw = study.bids, table("bids", "p_mw")
    load_mw = study.fixed_mw + study.at_buses(bids.bus, p_mw) - table.elements.off_load.real
    gap = np.abs(table("buses", "load_mw") - load_mw)
    price = table("buses", "lmp_p")[:, bids.bus]
    if table.is_ac:
        load_mvar = study.fixed_mvar + study.at_buses(bids.bus, p_mw * bids.q_per_p)
        load_mvar -= table.elements.off_load.imag
        gap = np.maximum(gap, np.abs(table("buses", "load_mvar") - load_mvar))
        price = price + bids.q_per_p * table("buses", "lmp_q")[:, bids.bus]
    yield worst("loads are the study's", gap / mva, FEASIBILITY, "bus", study.network.buses.numbers)

    cap_price = table("bids", "mu_energy")
    surplus = (bids.price - bids.slope * p_mw - price - cap_price) / table.price
    limits = Limits(p_mw.shape)
    limits.add(-p_mw / mva, np.maximum(-surplus - STATIONARITY, 0))
    limits.add((p_mw - bids.max_mw) / mva, np.maximum(surplus - STATIONARITY, 0))
    over_cap = (p_mw.sum(axis=0) - bids.energy_mwh / study.step_hours) / mva
    limits.add(over_cap + 0 * p_mw, cap_price / table.price)
    one_price = np.abs(cap_price - cap_price[:1]) / table.price
    at_bid = "bid", np.arange(1, len(bids) + 1)
    yield worst("bid limits", limits.excess, FEASIBILITY, *at_bid)
    regret = np.maximum(limits.slack_price, one_price)
    yield worst("bids clear where they gain most", regret, COMPLEMENTARITY, *at_bid)


def _same(condition: str, expected: dict, stored: dict, size: float) -> Condition:
    gaps = {}
    for name, value in pd.json_normalize(expected).iloc[0].items():
        found: Any = stored
        for key in str(name).split("."):
            found = found[key]
        try:
            # As arrays: pandas would pass over blank cells and missing rows.
            gap = np.abs(np.asarray(found, float) - np.asarray(value, float)).max()
            gaps[name] = np.inf if np.isnan(gap) else gap / size
        except (TypeError, ValueError):
            gaps[name] = np.inf
    name = max(gaps, key=gaps.__getitem__)
    return Condition(condition, float(gaps[name]), 1e-9, str(name))
