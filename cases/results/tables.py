"""Between a model's (period, item) arrays and the long tables in the case's own numbering.

A table has a row for every item of the case in every hour. What is out of service holds zeros,
except that a bus with no supply has no price or voltage.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pypower.idx_brch import F_BUS, RATE_A, T_BUS
from pypower.idx_bus import BUS_I
from pypower.idx_gen import GEN_BUS

from cases.arrays import Floats, Ints
from cases.errors import InputError
from cases.formats.case import Case
from cases.study.inputs import Inputs
from cases.study.loading import Study, build_study

_AMOUNTS = ("load_mw", "load_mvar", "shed_mw", "bs_mvar")


def long_table(periods: int, **columns: np.ndarray) -> pd.DataFrame:
    """`hour`, then each column: given by item, or by (period, item)."""
    items = next(iter(columns.values())).shape[-1]
    data = {"hour": np.repeat(np.arange(1, periods + 1), items)}
    for name, values in columns.items():
        data[name] = np.tile(values, periods) if values.ndim == 1 else values.flatten()
    return pd.DataFrame(data, copy=False)


def bus_table(study: Study, **columns: np.ndarray) -> pd.DataFrame:
    case, rows = study.case, study.network.buses.rows
    spread = {
        name: _spread(values, rows, len(case.bus), 0 if name in _AMOUNTS else np.nan)
        for name, values in columns.items()
    }
    fused, joined_to = case.fused_rows().T
    for name, values in spread.items():
        if len(fused) and name not in _AMOUNTS:
            values[:, fused] = values[:, joined_to]
    if (names := case.labels("bus_name", len(case.bus))) is not None:
        spread["name"] = names.astype(str)
    return long_table(study.periods, bus=case.bus[:, BUS_I].astype(np.int64), **spread)


def generator_tables(study: Study, **columns: np.ndarray) -> dict[str, pd.DataFrame]:
    """`generators`, and `dclines` if the case has any: a row for each end's injection."""
    case, units, lines = study.case, study.generators.rows, study.generators.dc_lines.rows
    tables = {
        "generators": long_table(
            study.periods,
            gen=np.arange(1, len(case.gen) + 1),
            bus=case.gen[:, GEN_BUS].astype(np.int64),
            **{n: _spread(v[:, : len(units)], units, len(case.gen)) for n, v in columns.items()},
            **_elements(case, "gen"),
        )
    }
    if count := len(case.dcline):
        ends = np.r_[2 * lines, 2 * lines + 1]
        tables["dclines"] = long_table(
            study.periods,
            dcline=np.repeat(np.arange(1, count + 1), 2),
            end=np.tile(["from", "to"], count),
            bus=case.dcline[:, :2].astype(np.int64).ravel(),
            **{n: _spread(v[:, len(units) :], ends, 2 * count) for n, v in columns.items()},
        )
    return tables


def branch_table(study: Study, **columns: np.ndarray) -> pd.DataFrame:
    """`limit_mva` is added before `shadow_price`, and is 0 where there is no limit."""
    branch, rows = study.case.branch, study.network.branches.rows
    table = long_table(
        study.periods,
        branch=np.arange(1, len(branch) + 1),
        from_bus=branch[:, F_BUS].astype(np.int64),
        to_bus=branch[:, T_BUS].astype(np.int64),
        **{name: _spread(values, rows, len(branch)) for name, values in columns.items()},
        **_elements(study.case, "branch"),
    )
    limit = np.tile(np.nan_to_num(branch[:, RATE_A], posinf=0), study.periods)
    table.insert(list(table).index("shadow_price"), "limit_mva", limit)
    return table


def bid_table(study: Study, **columns: np.ndarray) -> pd.DataFrame:
    bids = study.bids
    return long_table(
        study.periods,
        bid=np.arange(1, len(bids) + 1),
        bus=study.network.buses.numbers[bids.bus],
        kind=np.where(bids.is_shifting, "shifting", "demand"),
        **columns,
    )


def hourly(study: Study, tables: dict[str, pd.DataFrame], name: str, column: str) -> Floats:
    """A column of `buses`, `generators`, `branches`, `bids`, `storage` or a reserve market's
    `reserves`, back in the model's order.

    `generators` includes the DC-line terminals, as the study's generators do.
    """
    case, network = study.case, study.network
    if name in ("storage", "reserves"):
        return _grid(tables, name, column, study.periods, len(getattr(study, name)))
    count, rows = {
        "buses": (len(case.bus), network.buses.rows),
        "generators": (len(case.gen), study.generators.rows),
        "branches": (len(case.branch), network.branches.rows),
        "bids": (len(study.bids), np.arange(len(study.bids))),
    }[name]
    values = _grid(tables, name, column, study.periods, count)[:, rows]
    if name != "generators" or not len(case.dcline):
        return values
    lines = study.generators.dc_lines.rows
    ends = _grid(tables, "dclines", column, study.periods, 2 * len(case.dcline))
    return np.hstack([values, ends[:, 2 * lines], ends[:, 2 * lines + 1]])


def flows_and_outputs(study: Study, tables: dict[str, pd.DataFrame]) -> tuple[Floats, Floats]:
    """The MW at the branches' from ends, and of the generators."""
    flow_mw = hourly(study, tables, "branches", "p_from_mw")
    return flow_mw, hourly(study, tables, "generators", "p_mw")


def cleared_study(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> Study:
    """The study behind a result's tables: with `--commit`, on the schedule that they state."""
    study = build_study(inputs)
    if not study.settings.commit:
        return study
    return study.on_schedule(hourly(study, tables, "generators", "on") == 1)


def on_its_schedule(study: Study, tables: dict[str, pd.DataFrame]) -> Study:
    """With the units off that a result of `commit` or `--commit` has off."""
    if study.commitment or "on" not in tables["generators"]:
        return study
    return study.on_schedule(hourly(study, tables, "generators", "on") == 1)


def _grid(
    tables: dict[str, pd.DataFrame], name: str, column: str, hours: int, items: int
) -> Floats:
    if name not in tables or column not in tables[name]:
        raise InputError(f'{name}.csv: the column "{column}" is missing')
    if len(tables[name]) != hours * items:
        raise InputError(f"{name}.csv: {len(tables[name])} rows, where {hours * items} belong")
    try:
        return tables[name][column].to_numpy(dtype=float).reshape(hours, items)
    except (TypeError, ValueError):
        raise InputError(f'{name}.csv, column "{column}": it holds text, not numbers') from None


def _elements(case: Case, matrix: str) -> dict[str, np.ndarray]:
    """For a pandapower net, the table and the index that each row has there."""
    count = len(getattr(case, matrix))
    element, index = (case.labels(f"{matrix}_{field}", count) for field in ("element", "index"))
    if element is None or index is None:
        return {}
    return {"element": element.astype(str), "index": index.astype(np.int64)}


def _spread(values: np.ndarray, rows: Ints, count: int, fill: float = 0) -> np.ndarray:
    if len(rows) == count and (np.diff(rows) > 0).all():
        return values
    spread = np.full((len(values), count), fill if values.dtype.kind == "f" else 0, values.dtype)
    spread[:, rows] = values
    return spread


def market_totals(
    study: Study, columns: Mapping[str, Mapping[str, np.ndarray]], costs: Mapping[str, float]
) -> dict[str, Any]:
    """A cleared market's objective and its parts, from arrays by table and column, and
    from any further `costs` over the horizon."""
    step, bids = study.step_hours, study.bids
    generators, cleared_mw = columns["generators"], columns["bids"]["p_mw"]
    real, reactive = (step * float(np.sum(generators.get(n, 0))) for n in ("cost_p", "cost_q"))
    benefit = step * float(bids.benefit(cleared_mw).sum())
    served_mwh = step * cleared_mw.sum(axis=0)[bids.is_shifting]
    unserved_mwh = bids.energy_mwh[bids.is_shifting] - served_mwh
    return {
        "objective": real + reactive - benefit + sum(costs.values()),
        "parts": {"generation_cost": real, "reactive_cost": reactive, "benefit": benefit, **costs},
        "shifted_mwh": float(served_mwh.sum()),
        "unserved_mwh": float(unserved_mwh[unserved_mwh > 1e-5].sum()),  # less is solver noise
    }


def ac_tables(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Of a comparison, the AC market's, under their usual names."""
    return {name[3:]: table for name, table in tables.items() if name.startswith("ac_")}
