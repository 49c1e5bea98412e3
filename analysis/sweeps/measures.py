"""What a sweep keeps of each run, after Swami's equations (15) to (17).

effective cost = Σ lmp_p·P / Σ P                        over a group's load
saving         = effective cost at LPF 0 - effective cost of the shifted load
elasticity     = -LPF·π_L / (π_H - π_L)                 π_H, π_L: the bid's highest, lowest price
"""

from typing import Any

import numpy as np
import pandas as pd

from analysis.sweeps.plan import Plan
from analysis.sweeps.storage import SCALE, equivalents
from cases.arrays import Floats
from cases.results.result import Result, plain
from cases.results.tables import hourly
from cases.study import Study

COLUMNS = (
    *("objective", "shifted_mwh", "unserved_mwh", "effective_cost_shifting"),
    *("effective_cost_taking", "saving", "elasticity", "peak_lmp", "congestion_rent"),
    *("consumer_payment", "effective_cost_other", "saving_other", "peak_lmp_other"),
    "operator_surplus",
)
# These are there only if some run has them.
_OPTIONAL: tuple[str, ...] = (
    "gap",
    "estimated_gap",
    "make_whole",
    "shed_mwh",
    "dumped_mwh",
    "overload_mvah",
    "outage_overload_mwh",
)
_OPTIONAL += ("storage_profit", "reserve_payment")
_BY_BUS = (
    "bus",
    "shifted_mwh",
    "effective_cost_shifting",
    "effective_cost_taking",
    "saving",
    "peak_lmp",
)
_BY_HOUR = ("hour", "load_mw", "system_load_mw", "lmp_p", "lmp_q")
_NOTHING_MW = 1e-5

Record = dict[str, Any]
"""`status`, `message`, and for a solved run `row`, `buses` and `hours`: plain JSON."""


def record_of(study: Study, result: Result) -> Record:
    summary, bids = result.summary, study.bids
    record = {"status": result.status, "message": summary.get("message", "")}
    if not result.solved:
        return record

    def column(table: str, name: str) -> Floats:
        return hourly(study, result.tables, table, name)

    price, load = column("buses", "lmp_p"), column("buses", "load_mw")
    shifted = study.at_buses(bids.bus, column("bids", "p_mw") * bids.is_shifting)
    bidding = np.isin(np.arange(price.shape[1]), bids.bus[bids.is_shifting])
    others = ~bidding & (load > 0).any(axis=0)
    taking = np.maximum(load - shifted, 0)

    def group(buses: np.ndarray, axis: int | None) -> dict[str, Any]:
        return {
            "shifted_mwh": study.step_hours * shifted[:, buses].sum(axis=axis),
            "effective_cost_shifting": _weighted(price[:, buses], shifted[:, buses], axis),
            "effective_cost_taking": _weighted(price[:, buses], taking[:, buses], axis),
            "peak_lmp": price[:, buses].max(axis=axis, initial=-np.inf),
        }

    other = group(others, None)
    row = {
        **group(bidding, None),
        **{name: summary[name] for name in ("objective", "unserved_mwh")},
        **{name: summary["settlement"][name] for name in ("consumer_payment", "operator_surplus")},
        "elasticity": _elasticity(study),
        "congestion_rent": study.step_hours
        * (column("branches", "shadow_price") * column("branches", "limit_mva")).sum(),
        "effective_cost_other": other["effective_cost_taking"],
        "peak_lmp_other": other["peak_lmp"],
    }
    stated = summary | summary.get("commitment", {}) | summary["settlement"]
    if len(study.storage):
        stated["storage_profit"] = result.storage_profits["profit"].sum()
    benefit = study.step_hours * bids.benefit(column("bids", "p_mw"))[:, bids.is_shifting].sum()
    row["system_cost"] = result.objective + benefit
    row |= {name: stated[name] for name in _OPTIONAL if stated.get(name) is not None}
    # The weights are the loads before any shift, so that every LPF averages the prices alike.
    usual = np.maximum(study.fixed_mw + study.at_buses(bids.bus, bids.taken_mw), 0)
    weights = np.broadcast_to(usual.mean(axis=0), usual.shape)[:, bidding]
    hours = {
        "hour": np.arange(study.periods) + 1,
        "load_mw": load[:, bidding].sum(axis=1),
        "system_load_mw": load.sum(axis=1),
        **{
            name: _weighted(column("buses", name)[:, bidding], weights, 1)
            for name in ("lmp_p", "lmp_q")
            if name in result.buses
        },
    }
    buses = {"bus": study.network.buses.numbers[bidding], **group(bidding, 0)}
    found: Record = plain({**record, "row": row, "buses": buses, "hours": hours})
    return found


def sweep_tables(plan: Plan, keys: list[str], records: list[Record]) -> dict[str, pd.DataFrame]:
    """`sweep`, `sweep_buses` and `sweep_hours`, from the records in the plan's order."""
    runs = pd.DataFrame(plan.runs)
    axes = list(runs)
    runs["run"], runs["chain"] = keys, np.arange(len(runs)) // len(plan.chains[0])
    found = [record.get("row", {}) for record in records]
    names = [*COLUMNS, *(name for name in _OPTIONAL if any(name in row for row in found))]
    names += ["system_cost"] * (SCALE in axes)
    rows = pd.DataFrame(found, columns=names, dtype=float)
    said = pd.DataFrame(records, columns=["status", "message"])
    table = pd.concat([runs, said, rows], axis=1)
    table["saving"] = _saving(table, ["chain"], "effective_cost_taking", "effective_cost_shifting")
    table["saving_other"] = _saving(
        table, ["chain"], "effective_cost_other", "effective_cost_other"
    )

    def long(part: str, columns: tuple[str, ...]) -> pd.DataFrame:
        found = [record.get(part, {}) for record in records]
        counts = [len(each.get(columns[0], ())) for each in found]
        values = {
            name: np.array(
                [v for each, n in zip(found, counts) for v in each.get(name, [None] * n)], float
            )
            for name in columns
        }
        values[columns[0]] = values[columns[0]].astype(np.int64)
        return runs.loc[runs.index.repeat(counts)].reset_index(drop=True).assign(**values)

    buses = long("buses", _BY_BUS)
    buses["saving"] = _saving(
        buses, ["chain", "bus"], "effective_cost_taking", "effective_cost_shifting"
    )
    tables = {
        "sweep": table[[*axes, "status", *names, "run", "message"]],
        "sweep_buses": buses[list(dict.fromkeys([*axes, *_BY_BUS, "run"]))],
        "sweep_hours": long("hours", _BY_HOUR)[[*axes, *_BY_HOUR, "run"]],
    }
    if SCALE in axes:
        tables["storage_equivalent"] = equivalents(table, axes, plan.base.tables["storage"])
    return tables


def _saving(table: pd.DataFrame, group: list[str], before: str, after: str) -> "pd.Series[float]":
    at_zero = table[before].where(table["lpf"] == 0)
    return at_zero.groupby([table[name] for name in group]).transform("max") - table[after]


def _weighted(price: Floats, load_mw: Floats, axis: int | None) -> Any:
    total = load_mw.sum(axis=axis)
    return ((price * load_mw).sum(axis=axis) / np.where(total > _NOTHING_MW, total, np.nan))[()]


def _elasticity(study: Study) -> float:
    """Weighted by the bids' energies. A flat bid has none: it is infinitely elastic."""
    bids = study.bids
    some = bids.is_shifting & (bids.energy_mwh > 0)
    if not some.any():
        return 0.0
    offered = bids.max_mw[:, some] > 0
    highest = np.where(offered, bids.price[:, some], -np.inf).max(axis=0)
    lowest = np.where(offered, (bids.price - bids.slope * bids.max_mw)[:, some], np.inf).min(axis=0)
    with np.errstate(all="ignore"):
        each = -bids.share[:, some].max(axis=0) * lowest / (highest - lowest)
    return float(np.average(each, weights=bids.energy_mwh[some]))
