"""What `--voll` and `--overload-price` were used for."""

from typing import Any

import pandas as pd

from cases.study import Study
from opf.model.tolerances import NEAR_LIMIT_MW

# (the summary's key, the table, its column, the sign that counts, what happened)
_USES = (
    ("shed_mwh", "buses", "shed_mw", 1, "MWh of load is shed"),
    ("dumped_mwh", "buses", "shed_mw", -1, "MWh of surplus is dumped"),
    ("overload_mvah", "branches", "overload_mva", 1, "MVAh flows above branch limits"),
    (
        "outage_overload_mwh",
        "security",
        "overload_mw",
        1,
        "MWh would flow above limits after outages",
    ),
)


def scarce_rows(tables: dict[str, pd.DataFrame]) -> dict[str, tuple[pd.DataFrame, str]]:
    """By the summary's key: the rows with an `amount` beyond the solver's trace, and the words."""
    found = {}
    for key, name, column, sign, words in _USES:
        if column in tables.get(name, ()):
            table = tables[name]
            amount = sign * table[column]
            found[key] = table.assign(amount=amount)[amount > NEAR_LIMIT_MW], words
    return found


def scarcity_totals(study: Study, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    used = scarce_rows(tables).items()
    return {key: study.step_hours * float(rows["amount"].sum()) for key, (rows, _) in used}
