"""Limits after an outage, for the pairs of branch and outage that the study monitors.

    ±(flow + Σ LODF·flow of a lost branch + what a lost unit adds) - overload ≤ rating

The flows are the MW at the from ends, before the outage. With `--overload-price` each pair has its
own overload. `dcuc/security/` finds the pairs that matter.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cases.arrays import Floats, Ints
from cases.errors import listing
from cases.study import Study
from cases.study.outages import LIMIT, pair_names
from opf.elements.pick_up import flow_gained
from opf.model import Expression, Label, Market, Outcome, Point, Rows
from opf.model.tolerances import NEAR_LIMIT_MW, without_trace

_ADVICE = "Other outages may be at fault too."
_NEAR = 0.1  # of its rating: the AC solver leaves out a limit with more room
_TRACE = 1e-6  # per MWh: an interior point leaves less on a limit that is slack


class SecurityLimits:
    def __init__(self, market: Market) -> None:
        study, model = self.study, _ = market.study, market.model
        self.blocks: list[tuple[Ints, Rows]] = []
        """Some of the pairs, and their rows."""
        if not (pairs := study.monitored) or study.outages is None:
            return
        numbers = study.network.branches.rows[pairs.branch] + 1
        names = pair_names(numbers, study.outages.names[pairs.outage])
        self.limit_mw = study.outages.limit_mw[pairs.branch]
        self.overload = Expression.of(study.periods, np.zeros(len(pairs)))
        if price := study.overload_price_after_outage:
            self.overload = model.variables(Label("", "overload", names), 0, np.inf)
            self.overload.is_last_resort = True
            model.cost("overload_cost", price * self.overload)
        terms = np.flatnonzero(pairs.unit_shifts.any(axis=1))
        gained = flow_gained(market, pairs)[terms]
        self.by_units = gained.sum(pairs.unit_pair[terms], len(pairs))
        signed = csr_array(pairs.by_branch * pairs.sign[:, None])
        has_unit = np.isin(np.arange(len(pairs)), pairs.unit_pair[terms])
        # Rows on flows alone are a block of their own, which the DC network monitors lazily.
        for own, rest in (
            (np.flatnonzero(~has_unit), -self.overload),
            (np.flatnonzero(has_unit), self.by_units * pairs.sign - self.overload),
        ):
            label, limit_mw = Label(LIMIT, "branch", names[own], "MW", _ADVICE), self.limit_mw[own]
            parts = signed[own], rest[own], limit_mw, _NEAR * limit_mw
            self.blocks.append((own, market.network.limit_flows(label, *parts)))

    def report(self, point: Point, outcome: Outcome) -> None:
        study, pairs, none = self.study, self.study.monitored, np.zeros(0, dtype=np.int64)
        if study.outages is None:
            return
        if not pairs:
            outcome.tables["security"] = _table(study, none, none, none, [none * 1.0] * 4)
            return
        flow_mw = outcome.columns["branches"]["p_from_mw"] @ pairs.by_branch.T
        flow_mw += self.by_units.at(point.x)
        price, over_mw = np.zeros(flow_mw.shape), self.overload.at(point.x)
        is_unique = np.ones(flow_mw.shape, dtype=bool)
        for own, rows in self.blocks:
            price[:, own], is_unique[:, own] = rows.price(point), point.unique[:, rows.index]
        is_met = pairs.sign * flow_mw > self.limit_mw - NEAR_LIMIT_MW
        hour, pair = np.nonzero(is_met | (price > _TRACE))
        order = np.lexsort((pairs.branch[pair], pairs.outage[pair], hour))
        hour, pair = at = hour[order], pair[order]
        columns = [flow_mw[at], self.limit_mw[pair], price[at], without_trace(over_mw[at])]
        outcome.tables["security"] = _table(
            study, hour, pairs.outage[pair], pairs.branch[pair], columns
        )
        if len(loose := pair[~is_unique[at]]):
            outcome.notes.append(
                f"The shadow price after an outage is not unique for branch "
                f"{listing(np.unique(study.network.branches.rows[pairs.branch[loose]]) + 1)}: "
                "limits bind together, and security.csv has one way to share their worth."
            )
        if per_mwh := study.overload_price_after_outage:
            paid = per_mwh * study.step_hours * outcome.overload_mva().sum()
            outcome.parts["overload_cost"] = float(paid)


def _table(study: Study, hour: Ints, outage: Ints, branch: Ints, mw: list[Floats]) -> pd.DataFrame:
    assert study.outages is not None
    keys = {
        "hour": hour + 1,
        "contingency": study.outages.names[outage],
        "branch": study.network.branches.rows[branch] + 1,
    }
    return pd.DataFrame(
        keys | dict(zip(("flow_mw", "limit_mw", "shadow_price", "overload_mw"), mw))
    )
