"""Each priced pair's share of every bus's congestion part.

    share = -shadow_price·(what a MW injected at the bus, and taken at the reference, adds to the
                           pair's flow in the direction in which it is full)

The flows respond as they do for the parts of a price: in AC by a power flow that holds the voltage
wherever a unit can vary its Q.
"""

import os
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cases.arrays import Floats
from cases.clock import seconds_left
from cases.errors import InputError
from cases.results.result import Result, load_result
from cases.results.tables import ac_tables, hourly, on_its_schedule
from cases.study import Study, build_study
from cases.study.price_reference import reference_weights
from dcuc.network import DcNetwork
from dcuc.security.factors import Lodf

_MOST_ROWS = 200_000
PRICED = 1e-4
"""In money per MWh: an interior point leaves less on a limit that is only met."""


def congestion_shares(result: Result | str | os.PathLike[str], hour: int = 1) -> pd.DataFrame:
    """What each limit after an outage adds to each bus's price in that hour, per MWh.

    There is a row for each priced row of `result.security`, and a column for each bus. A
    comparison stands for its AC market.
    """
    result = result if isinstance(result, Result) else load_result(result)
    tables = result.tables
    if "ac_security" in tables:
        tables = ac_tables(tables)
    if "security" not in tables or "sweep" in tables:
        raise InputError("this result holds no single market that was cleared with contingencies")
    study = on_its_schedule(build_study(result.inputs), tables)
    if hour not in range(1, study.periods + 1):
        raise InputError(f"hour {hour} is outside the result's hours 1 to {study.periods}")
    rows = tables["security"]
    rows = rows[(rows["hour"] == hour) & (rows["shadow_price"] > PRICED)]
    return pd.DataFrame(
        _shares(study, tables, Lodf(study), rows),
        pd.MultiIndex.from_frame(rows[["contingency", "branch"]]),
        pd.Index(study.network.buses.numbers, name="bus"),
    )


def shares_table(study: Study, tables: Any, lodf: Lodf) -> tuple[pd.DataFrame, bool]:
    """`security_shares`, and whether it has every priced pair."""
    priced, numbers = tables["security"], study.network.buses.numbers
    priced = priced[priced["shadow_price"] > PRICED]
    dearest = np.argsort(-priced["shadow_price"].to_numpy(float).round(4), kind="stable")
    rows = priced.iloc[np.sort(dearest[: _MOST_ROWS // len(numbers)])]
    columns = {n: np.repeat(rows[n].to_numpy(), len(numbers)) for n in list(rows)[:3]}
    shares = _shares(study, tables, lodf, rows).ravel()
    table = pd.DataFrame(columns | {"bus": np.tile(numbers, len(rows)), "congestion": shares})
    return table, len(rows) == len(priced)


def _shares(study: Study, tables: Any, lodf: Lodf, rows: pd.DataFrame) -> Floats:
    """(row of `security`, bus)."""
    buses, shares = study.network.buses, np.zeros((len(rows), len(study.network.buses)))
    if not len(rows):
        return shares
    outage = pd.Index(lodf.outages.names).get_indexer(pd.Index(rows["contingency"].astype(str)))
    branch = np.searchsorted(study.network.branches.rows, rows["branch"].to_numpy() - 1)
    sign, hours = np.sign(rows["flow_mw"].to_numpy()), rows["hour"].to_numpy() - 1
    charge = (sign * rows["shadow_price"].to_numpy())[:, None]
    on_flows = sparse.csr_array(lodf.pairs(outage, branch, sign).by_branch * charge)
    weights = reference_weights(study, hourly(study, tables, "buses", "load_mw"))
    for hour in np.unique(hours):
        seconds_left()
        own = np.flatnonzero(hours == hour)
        if "vm_pu" in tables["buses"]:
            from analysis.security.ac_state import AcState

            shares[own] = AcState(study, tables, hour).congestion(on_flows[own], weights[hour])
            continue
        grid, charges = lodf.grid, np.zeros((len(own), len(lodf.grid.from_bus)))
        charges[:, : lodf.count] = on_flows[own].toarray()
        if study.settings.losses:
            ends = (hourly(study, tables, "branches", f"p_{e}_mw")[hour] for e in ("from", "to"))
            around_mw = np.r_[np.subtract(*ends) / 2, 0 * grid.held]
            grid = DcNetwork(study, around_mw)
            charges *= 1 + grid.loss_per_mw2 * around_mw
        carried = np.vstack([grid.congestion(charges), grid.delivery])
        at_reference = study.at_buses(buses.island, weights[hour] * carried)[:, buses.island]
        shares[own] = carried[:-1] - grid.delivery / at_reference[-1] * at_reference[:-1]
    return shares + 0.0
