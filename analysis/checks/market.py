"""The participants' conditions, in AC or DC: each is within its limits, and at the reported prices
none would rather move. Then the totals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks import bounds, reserves, storage
from analysis.checks.condition import Condition, same_figures, same_table, worst
from analysis.checks.generators import conditions as generator_conditions
from analysis.checks.schedule import conditions as schedule_conditions
from analysis.checks.tables import COMPLEMENTARITY, FEASIBILITY, STATIONARITY, Limits, Tables
from analysis.clearing.scarcity import scarcity_totals
from analysis.clearing.settlement import settlement_table, totals
from cases.results.result import Result
from cases.results.tables import market_totals
from cases.study import Study


def conditions(study: Study, result: Result) -> Iterator[Condition]:
    table = Tables(study, result)
    yield from generator_conditions(table)
    yield from _bids(table)
    yield from table.elements.kept(FEASIBILITY * table.mva)
    yield from table.elements.priced(table.price, COMPLEMENTARITY, STATIONARITY)
    yield from storage.conditions(study, result.tables, STATIONARITY * table.price)
    yield from reserves.conditions(study, result.tables)
    yield from bounds.conditions(study, result)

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
    stated = {"model": study.settings.model, **(_left_out(study) if table.is_ac else {})}
    yield same_figures("the model is the study's", result.summary, stated)
    if "settlement" in result.tables:
        yield from settlement(study, result)


def settlement(study: Study, result: Result) -> Iterator[Condition]:
    table = settlement_table(study, result.tables)
    yield same_table("the settlement", result.tables["settlement"], table, "settlement.csv")
    yield same_figures("the settlement's totals", result.summary, {"settlement": totals(table)})


def _left_out(study: Study) -> dict[str, int]:
    counts = {}
    if study.settings.circle:
        is_free = np.isinf(study.capability_circle()[0])
        counts["units_without_circle"] = int((is_free & study.on).any(axis=0).sum())
    if study.settings.reactive_cost:
        is_free = ~study.generators.is_rated
        counts["units_without_reactive_cost"] = int((is_free & study.on).any(axis=0).sum())
    return counts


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
