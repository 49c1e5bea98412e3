"""What a secure result adds: the cost of security, the pairs' shares, and AC power flows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.security.shares import shares_table
from cases.clock import OutOfTime
from cases.errors import listing
from cases.results.result import Progress, Result
from cases.study import Study
from dcuc.security import Monitor


def with_findings(
    study: Study, result: Result, monitor: Monitor, plain: float | None, progress: Progress
) -> Result:
    """`study` is on the result's schedule, and `plain` is the objective without outages."""
    outages, tables, notes = monitor.lodf.outages, dict(result.tables), []
    monitor.lodf.pick_up_by(study.on)
    hour, outage = np.nonzero(monitor.lodf.stranded())
    if len(hour):
        notes.append(
            f"Outage {listing(outages.names[np.unique(outage)])}: in hour "
            f"{listing(np.unique(hour) + 1)} no other unit of the island runs, so the loss of that "
            "output is not held."
        )
    try:
        tables["security_shares"], is_whole = shares_table(study, tables, monitor.lodf)
        if not is_whole:
            notes.append(
                "security_shares.csv has only the dearest limits after outages; "
                "analysis.congestion_shares gives them all for an hour."
            )
        if "vm_pu" in result.buses:
            from analysis.security.power_flows import power_flow_tables

            progress("Running power flows after outages", 0, 0)
            tables |= power_flow_tables(study, tables, monitor.screen, notes)
    except OutOfTime:
        notes.append(
            "The result is secure, but no time was left for all of its tables on security."
        )
    security = security_summary(study, tables, result.objective, plain)
    summary = result.summary | {"security": security, "notes": [*result.summary["notes"], *notes]}
    return replace(result, summary=summary, tables=tables)


def security_summary(
    study: Study, tables: Mapping[str, pd.DataFrame], objective: float, plain: float | None
) -> dict[str, Any]:
    assert study.outages is not None
    return {
        "outages": len(study.outages),
        "left_out": list(study.outages.left_out),
        "pairs": len(tables["security"].drop_duplicates(["contingency", "branch"])),
        "objective_without": plain,
        "cost": None if plain is None else objective - plain,
    }
