"""The pairs at fault in a market that no dispatch makes secure.

The round that fails knows only some of them. So the rounds go on with every limit after an outage
made elastic at a steep price, and what is still exceeded then is at fault.
"""

from dataclasses import replace

import pandas as pd

from cases.errors import listing
from cases.study import Study
from cases.study.outages import LIMIT
from opf.model.tolerances import NEAR_LIMIT_MW

_STEEP = {"dc": 1e3, "ac": 1e2}  # times a typical offer
_OVER_VOLL, _NAMED = 20, 3


def with_elastic_pairs(study: Study, model: str | None = None) -> Study:
    assert study.outages is not None
    price = _STEEP[model or study.settings.model] * study.generators.typical_price
    price += _OVER_VOLL * (study.settings.voll or 0)
    return replace(study, outages=replace(study.outages, elastic_price=price))


def pairs_at_fault(security: pd.DataFrame, status: str) -> tuple[str, pd.DataFrame] | None:
    """The message and the `diagnosis` table, from the elastic market's `security` table."""
    over = security[security["overload_mw"] > NEAR_LIMIT_MW].reset_index(drop=True)
    if not len(over):
        return None
    worst = over.sort_values("overload_mw", ascending=False, kind="stable")
    pairs = worst.drop_duplicates(["contingency", "branch"])
    named = [
        f"branch {row.branch} after outage {row.contingency}, by {row.overload_mw:.4g} MW in hour "
        f"{row.hour}"
        for row in pairs.head(_NAMED).itertuples()
    ]
    if len(pairs) > _NAMED:
        named.append(f"{len(pairs) - _NAMED} more pairs of branch and outage")
    verdict = "withstands" if status == "infeasible" else "was found that withstands"
    message = (
        f"No dispatch {verdict} every outage in hour {listing(over['hour'].unique())}. The most "
        f"secure one overloads {'; '.join(named)}."
    )
    columns = {"hour": over["hour"], "limit": LIMIT, "item": "branch", "id": over["branch"]}
    columns |= {"amount": over["overload_mw"], "unit": "MW", "contingency": over["contingency"]}
    return message, pd.DataFrame(columns)
