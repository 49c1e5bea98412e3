"""The commitment program, by PTDF, with the limits that have mattered so far."""

from copy import copy
from typing import Self

import numpy as np

from cases.arrays import Bools, Floats, Ints
from dcuc.commitment.model import CommitmentMarket, Schedule
from dcuc.network import Ptdf
from dcuc.solving import Start
from opf.model.terms import NONE
from opf.model.tolerances import AT_LIMIT_MW

# Once a line has been overloaded, it is monitored wherever it is loaded above this share.
_NEARLY_FULL = 0.75


class Scuc(Ptdf):
    """Its objective is in money. `on`, `priced`, `up` and `down` are (period, item) columns."""

    def __init__(self, market: CommitmentMarket, hours: range | None = None) -> None:
        """`hours` must be one of the form's spans. Only the whole horizon gives a `schedule`."""
        self.market, model = market, market.model
        super().__init__(market.search_form, hours or range(model.periods))
        self.program.linear *= model.step_hours
        self.program.offset *= model.step_hours * len(self.hours) / model.periods
        blocks = market.dispatch.on, market.shifting.up, market.shifting.down
        self.on, self.up, self.down = (self.places(block.columns) for block in blocks)
        self.priced = self.places(market.priced)
        switch = model.by_column("switch")[market.priced]
        self.switch = np.where(switch >= 0, self.places(switch), -1)
        """Of each of `priced`; -1 for none."""

    def places(self, columns: Ints) -> Ints:
        """(hour, item): where these of the model's columns stand in `program`."""
        return self.form.places(columns)[: len(self.hours)]

    def copy(self) -> Self:
        twin = copy(self)
        twin.program, twin.row_of = self.program.copy(), self.row_of.copy()
        return twin

    def with_penalty(self, penalty: float | None) -> Self:
        """A copy in which a MWh moved costs `penalty`; with None, no load moves."""
        twin = self.copy()
        if penalty is None:
            twin.fix(np.hstack([self.up, self.down]), 0)
        else:
            twin.program.linear[self.up] = penalty * self.market.study.step_hours
        return twin

    def keep_costless_units_on(self) -> None:
        """A unit that loses nothing by idling stays on, rather than leave that to the solver."""
        market = self.market
        if (pairs := market.study.monitored) and len(pairs.unit):
            return  # it would pick up for a lost unit, which may load a line
        terms, generators = market.terms, market.study.generators
        idles = ((terms.low_mw == 0) & (market.dispatch.offers.at_minimum <= 0)).all(axis=0)
        idles &= (generators.startup_cost >= 0) & (generators.shutdown_cost >= 0)
        idles &= terms.was_on & ~terms.held_off.any(axis=0) & (terms.quick_start_mw == 0)
        self.program.lower[self.on[:, idles]] = 1

    def fix(self, columns: Ints, values: Floats | float) -> None:
        self.program.lower[columns] = self.program.upper[columns] = values

    def rows_touching(self, hours: Bools) -> Bools:
        """Of the pricing LP's own rows, those that involve any of these hours."""
        rows, before = self.form.rows, np.append(0, np.cumsum(hours))
        return rows.is_priced & (before[rows.last + 1] > before[rows.first])

    def screen(self, slack_mw: Floats) -> tuple[Ints, ...]:
        """Nothing unless a limit is broken; else all that matter, with those now among them."""
        over, known = slack_mw < -AT_LIMIT_MW, self.market.monitored
        near = slack_mw < (1 - _NEARLY_FULL) * np.abs(self.form.limits.bound[self.during])
        known[self.during] |= (near | over) & (over.any(axis=0) | known.any(axis=0))
        return np.nonzero(known[self.during]) if over.any() else (NONE, NONE)

    def monitor_known(self) -> None:
        self.monitor(*np.nonzero(self.market.monitored[self.during]))

    def schedule(self, z: Floats) -> Schedule:
        x = np.zeros((self.form.periods, self.market.model.columns))
        x[:, self.form.columns] = z[self.form.places(self.form.columns)]
        return self.market.schedule(x)

    def commitment(self, schedule: Schedule) -> Start:
        """The model's binary columns, and their values in `schedule`."""
        columns = np.flatnonzero(self.market.model.by_column("is_integer"))
        return self.form.places(columns).ravel(), schedule.x[:, columns].ravel()
