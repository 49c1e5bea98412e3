"""What a report says when load was shed or a branch overloaded."""

import numpy as np
import pandas as pd

from analysis.clearing.binding_limits import hour_ranges
from analysis.clearing.scarcity import scarce_rows
from analysis.report.page import Section, Table


def scarcity_sentence(tables: dict[str, pd.DataFrame], step_hours: float) -> str:
    """Empty if neither was used."""
    said = []
    for rows, words in scarce_rows(tables).values():
        if len(hours := np.unique(rows["hour"]).tolist()):
            total = step_hours * rows["amount"].sum()
            said.append(
                f"{total:,.6g} {words} in hour{'s' * (len(hours) > 1)} {hour_ranges(hours)}"
            )
    return f"{'; '.join(said)}. The penalty sets prices there." if said else ""


def scarcity_section(tables: dict[str, pd.DataFrame]) -> Section:
    shown = ["hour", "bus", "branch", "from_bus", "to_bus", "limit_mva", "overload_mva"]
    shown += ["contingency", "flow_mw", "limit_mw", "overload_mw", "shed_mw", "load_mw", "lmp_p"]
    blocks = [
        Table(rows.sort_values("amount", ascending=False, kind="stable").filter(shown))
        for rows, _ in scarce_rows(tables).values()
        if len(rows)
    ]
    text = "Where the penalty was paid, the largest first. A dumped surplus is shown below zero."
    return Section("Shed load and overloads", text, blocks)
