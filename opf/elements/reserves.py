"""Reserve requirements in unit commitment. They shape the schedule, and have no price.

spin ≤ spin_mw·on            P + spin ≤ PMAX·on
Σ spin ≥ spinning_mw         Σ spin + Σ quick_start_mw·(1 - on) ≥ operating_mw
"""

import numpy as np
import pandas as pd

from cases.arrays import Bools
from opf.elements.commitment import CommittedUnits
from opf.model import Expression, Label, Market, Outcome, Point


class Reserves:
    def __init__(self, market: Market, units: CommittedUnits, net_injection: Expression) -> None:
        """`net_injection` is the sum over every bus, with all other elements in it."""
        model, terms, on = market.model, units.terms, units.on
        self.units, self.most_mw = units, np.minimum(terms.spin_mw, units.span_mw)
        self.spin = model.decisions(market.units(""), 0, self.most_mw)
        spinning_mw, operating_mw = terms.spinning_mw[:, None], terms.operating_mw[:, None]
        is_asked = spinning_mw + operating_mw > 0

        def require(label: Label, spare: Expression, where: Bools, is_firm: bool = True) -> None:
            model.at_least(
                label, spare, np.where(where, 0, -np.inf), is_firm=is_firm, is_priced=False
            )

        offers, beyond_mw = is_asked & (self.most_mw > 0), units.span_mw - self.most_mw
        room = on * self.most_mw + units.free * beyond_mw
        require(self.spin.label, on * self.most_mw - self.spin, offers & (beyond_mw > 0))
        require(self.spin.label, room - units.above_floor - self.spin, offers)
        held, standing = self.spin.sum(), ((1 - on) * terms.quick_start_mw).sum()
        require(_reserve("spinning"), held - spinning_mw, is_asked, False)
        require(_reserve("operating"), held + standing - operating_mw, is_asked, False)

        # The other rows imply these, but HiGHS finds far better cuts when each stands in one row.
        spare = (room - units.above_floor).sum() + net_injection
        require(_reserve(""), spare - spinning_mw, np.array(terms.is_committed.any()))
        may_spin = (spinning_mw > 0) & self.most_mw.any(axis=1, keepdims=True)
        require(_reserve(""), (on * self.most_mw).sum() - spinning_mw, may_spin)

    def report(self, point: Point, outcome: Outcome) -> None:
        """All the reserve that each unit can give, whether or not it was needed."""
        terms, on = self.units.terms, self.units.on.at(point.x)
        spin_mw = on * np.clip(terms.high_mw - self.units.p.at(point.x), 0, terms.spin_mw)
        outcome.add("generators", "spin_mw", spin_mw)
        outcome.tables["reserves"] = pd.DataFrame(
            {
                "hour": np.arange(len(on)) + 1,
                "spinning_mw": spin_mw.sum(axis=1),
                "spinning_required_mw": terms.spinning_mw,
                "operating_mw": spin_mw.sum(axis=1) + (1 - on) @ terms.quick_start_mw,
                "operating_required_mw": terms.operating_mw,
            }
        )


def _reserve(kind: str) -> Label:
    return Label(kind, "reserve", np.ones(1, dtype=np.int64))
