"""Units that may be partly on, 0 ≤ on ≤ 1, for trying a schedule in AC.

    PMIN·on ≤ P ≤ PMAX·on        QMIN·on ≤ Q ≤ QMAX·on

With a steep cost on leaving the schedule, a schedule that works is cleared as it stands. One that
does not shows which units have to give, and still has prices.
"""

import numpy as np

from cases.arrays import Bools
from cases.study.commitment import Terms
from opf.ac.dispatch import AcDispatch
from opf.model import Market
from opf.model.terms import OBJECTIVE, Linear

# Two rows that leave no room between them would give an interior point nowhere to stand.
_SLIVER_MW = 1e-5


class PartlyOn(AcDispatch):
    def __init__(self, market: Market, terms: Terms, is_held: Bools) -> None:
        """`is_held` marks each (period, unit) that starts or stops at PMIN."""
        super().__init__(market)
        study, model, generators = market.study, market.model, market.study.generators
        is_open = ~terms.held_on & ~terms.held_off
        k = self.units = np.flatnonzero(~terms.held_on.all(axis=0))
        on = self.share = model.variables(
            market.units("", k, ""), terms.held_on[:, k], ~terms.held_off[:, k], 0.5, case=0.9
        )
        self.on = on.sum(k, len(generators)) + terms.held_on.all(axis=0)
        self.floor_mw, self.span_mw = terms.low_mw, terms.high_mw - terms.low_mw
        self.above_floor, self.free = self.p - self.on * terms.low_mw, self.on * ~is_held
        self.initial_mw = np.where(terms.was_on, study.units.initial_mw, np.nan)

        reach_mvar = np.abs(study.fixed_mvar).sum(axis=1).max() + terms.high_mw.max()
        self.q_range = np.clip(
            [generators.q_min_mvar, generators.q_max_mvar], -reach_mvar, reach_mvar
        )
        """The least and the greatest Q of each (period, unit) while it is on, as `p_range` is P."""
        if study.settings.circle:
            is_held = is_held | study.capability_circle()[1]
        self.p_range = np.array([terms.low_mw, np.where(is_held, terms.low_mw, terms.high_mw)])
        self.p.upper = np.where(is_held, self.p.lower, self.p.upper)
        for output, (low, high) in ((self.p, self.p_range), (self.q, self.q_range)):
            # Where there is a choice the rows hold, and elsewhere the bounds: never both at once.
            output.lower = np.where(is_open, -np.inf, np.where(terms.held_off, 0, output.lower))
            output.upper = np.where(is_open, np.inf, np.where(terms.held_off, 0, output.upper))
            is_level = (is_open & (low == high)).all(axis=0)[k]
            give = np.where(is_open, _SLIVER_MW * (low == high), model.mva)[:, k]
            give[:, is_level] = np.inf
            label = market.units("", k, output.label.unit)
            above, below = output[k] - on * low[:, k], on * high[:, k] - output[k]
            model.equal(label, above, np.where(is_level, 0, np.nan), is_firm=True)
            for room in (above, below):
                model.at_least(label, room, -give, is_firm=True)

        self.pull = np.zeros((study.periods, len(k)))
        """The cost of each `share`, in the solver's units. It may be changed in place, which keeps
        the problem's pattern and the ordering of its Newton system."""
        model.add(Linear(np.full(len(k), OBJECTIVE), on.columns, self.pull))
