"""Every row names the item that its place says, and what is out of service holds nothing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.checks.condition import Condition, same_table
from cases.results import tables
from cases.study import Study

_NAMES = ("hour", "bus", "gen", "branch", "bid", "from_bus", "to_bus", "limit_mva", "kind", "name")
_NAMES_IN_A_NET = ("element", "index")


def conditions(study: Study, stored: dict[str, pd.DataFrame]) -> Iterator[Condition]:
    def columns(table: str) -> dict[str, np.ndarray]:
        """Of what is in service. Written out again, they must give the same table."""
        found = {}
        for name in map(str, stored[table].columns.difference([*_NAMES, *_NAMES_IN_A_NET])):
            values = tables.hourly(study, stored, table, name)
            found[name] = values == 1 if name.startswith("unique") else values
        return found

    expected = {
        "buses": tables.bus_table(study, **columns("buses")),
        **tables.generator_tables(study, **columns("generators")),
        "branches": tables.branch_table(study, **columns("branches")),
    }
    if "bids" in stored:
        expected["bids"] = tables.bid_table(study, **columns("bids"))
    name = "rows follow the case"
    found = [same_table(name, stored[n], table, f"{n}.csv") for n, table in expected.items()]
    yield max(found, key=lambda condition: condition.residual)
