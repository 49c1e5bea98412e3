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

    def __init__(self, market: CommitmentMarket) -> None:
        self.market, model, whole = market, market.model, market.form
        no_disposal = np.isin(np.arange(model.columns), market.disposal.columns)
        form = whole.fixed(no_disposal, np.zeros((model.periods, model.columns)))
        by_supply = market.supply.sum(market.fed_buses, len(form.injection))
        super().__init__(form.injecting(by_supply + form.injection.constant), range(model.periods))
        self.program.linear *= model.step_hours
        self.program.offset *= model.step_hours
        blocks = market.dispatch.on, market.shifting.up, market.shifting.down
        self.on, self.up, self.down = (form.places(block.columns) for block in blocks)
        self.priced = form.places(market.priced)
        switch = model.by_column("switch")[market.priced]
        self.switch = np.where(switch >= 0, form.places(switch), -1)
        """Of each of `priced`; -1 for none."""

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

    def fix(self, columns: Ints, values: Floats | float) -> None:
        self.program.lower[columns] = self.program.upper[columns] = values

    def rows_touching(self, hours: Bools) -> Bools:
        """Of the pricing LP's own rows, those that involve any of these hours."""
        rows, before = self.form.rows, np.append(0, np.cumsum(hours))
        return rows.is_priced & (before[rows.last + 1] > before[rows.first])

    def screen(self, slack_mw: Floats) -> tuple[Ints, ...]:
        """Nothing unless a limit is broken; else all that matter, with those now among them."""
        over, known = slack_mw < -AT_LIMIT_MW, self.market.monitored
        near = slack_mw < (1 - _NEARLY_FULL) * np.abs(self.form.limits.bound)
        known |= (near | over) & (over | known).any(axis=0)
        return np.nonzero(known) if over.any() else (NONE, NONE)

    def monitor_known(self) -> None:
        self.monitor(*np.nonzero(self.market.monitored))

    def schedule(self, z: Floats) -> Schedule:
        x = np.zeros((self.form.periods, self.market.model.columns))
        x[:, self.form.columns] = z[self.form.places(self.form.columns)]
        return self.market.schedule(x)

    def commitment(self, schedule: Schedule) -> Start:
        """The model's binary columns, and their values in `schedule`."""
        columns = np.flatnonzero(self.market.model.by_column("is_integer"))
        return self.form.places(columns).ravel(), schedule.x[:, columns].ravel()
