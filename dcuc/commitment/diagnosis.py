"""Why a study has no schedule: the hours, and the kind of limit at fault.

The kinds are eased one at a time, in the order in which they are blamed, each with the later ones
left out: capacity, reserve, lines, and any other constraint. The least easing shows where.
"""

import numpy as np
import pandas as pd

from cases.arrays import Ints, Records
from cases.clock import Clock
from cases.errors import listing
from cases.study.outages import LIMIT
from dcuc.commitment.scuc import Scuc
from dcuc.commitment.search import Search
from opf.model.tolerances import FAULT_MW

_COLUMNS = ["hour", "cause", "what", "mw"]
_CAUSES = {
    "capacity": "The units cannot match the load, given their limits, ramps and minimum times",
    "reserve": "The units can meet the load, but not the reserve as well",
    "line": "Load and reserve can be met, but not within the line limits",
    "constraint": "Load, reserve and line limits can be met, but not the constraints as well",
}
_CAPACITY, _RESERVE, _LINE, _CONSTRAINT = range(4)
_CAUSE_OF = {
    "gen": _CAPACITY,
    "dcline": _CAPACITY,
    "storage": _CAPACITY,
    "reserve": _RESERVE,
    "area": _RESERVE,
    "branch": _LINE,
    "bus": _LINE,
}


def diagnose(base: Scuc, clock: Clock, solver: str) -> tuple[str, pd.DataFrame]:
    """`base` monitors no limit yet."""
    for stage, (cause, explanation) in enumerate(_CAUSES.items()):
        problem = _Elastic(base, stage)
        search = Search(problem, clock, 0.01, solver).run()
        if search.z is None:
            break
        faults = [
            (hour, cause, what, scale * search.z[column])
            for hour, what, column, scale in problem.eased
            if column < len(search.z) and search.z[column] > FAULT_MW
        ]
        table = pd.DataFrame(faults, columns=_COLUMNS).sort_values("hour", kind="stable")
        if len(table) and (search.closed or search.bound > FAULT_MW):
            worst, hours = (
                table.loc[table["mw"].idxmax()],
                table["hour"][table["hour"] > 0].unique(),
            )
            when = f"in hour {listing(hours, 24)}" if len(hours) else "over the horizon"
            how_far = f"MW in hour {worst['hour']}" if worst["hour"] else "MWh"
            return (
                f"{cause} is at fault {when}. {explanation}. The worst is {worst['what']}, by "
                f"{worst['mw']:.4g} {how_far}",
                table.reset_index(drop=True),
            )
    why = "" if clock.left else ", and no time was left to find out why"
    return f"no schedule meets every limit{why}", pd.DataFrame(columns=_COLUMNS)


class _Elastic(Scuc):
    """`base` without costs, with one cause's limits elastic and those of later ones dropped."""

    def __init__(self, base: Scuc, stage: int) -> None:
        vars(self).update(vars(base.copy()))
        self.stage, program, rows = stage, self.program, self.form.rows
        self.eased: list[tuple[int, str, int, float]] = []
        """The hour, what gave way, its slack's column, and the MW for each unit of that."""
        program.linear[:], program.offset = 0, 0.0
        cause, self._limit_cause = self._causes(rows), self._causes(self.form.limits.rows)
        # Of the firm rows, only the cuts that the reserve implies must go with it.
        dropped = np.where(rows.is_firm, (cause == _RESERVE) & (stage <= _RESERVE), cause > stage)
        program.bound[self.own[dropped]], program.is_equality[self.own[dropped]] = np.inf, False
        # Easing a unit's own limit is the last resort, for a unit that contradicts itself.
        cost = 10.0 * self.form.periods if stage == _CAPACITY else 1.0
        own = (cause == stage) & ~rows.is_firm
        for eased, sign in ((own, -1), (own & rows.is_equality, 1)):
            slacks = program.add_slacks(self.own[eased], sign, cost)
            self._note(rows[eased], rows.period[eased], slacks)
        if stage == _CAPACITY:
            numbers = self.market.study.network.buses.numbers[self.market.grid.slack]
            places = [f" in the island of bus {n}" if len(numbers) > 1 else "" for n in numbers]
            for sign, what in (
                (-1, "load that cannot be served"),
                (1, "output that cannot be taken"),
            ):
                for k, column in enumerate(program.add_slacks(self.balances, sign)):
                    hour, island = divmod(k, len(places))
                    self.eased.append((hour + 1, what + places[island], column, 1.0))

    def monitor(self, hour: Ints, limit: Ints) -> Ints:
        kept = (self._limit_cause[limit] <= self.stage) & (self.row_of[hour, limit] < 0)
        hour, limit = hour[kept], limit[kept]
        rows, own = super().monitor(hour, limit), self._limit_cause[limit] == self.stage
        if own.any():
            self._note(
                self.form.limits.rows[limit[own]], hour[own], self.program.add_slacks(rows[own], -1)
            )
        return rows

    def _causes(self, rows: np.recarray) -> Ints:
        return np.array(
            [_CAUSE_OF.get(item, _CONSTRAINT) for item in self.form.named(rows)["item"]]
        )

    def _note(self, rows: Records, periods: Ints, columns: Ints) -> None:
        branch = self.market.study.case.branch
        for row, period, column, scale in zip(
            self.form.named(rows).itertuples(), periods, columns, rows.scale
        ):
            what = f"the {row.limit}{' limit' * (self.stage == _CAPACITY)} of {row.item} {row.id}"
            if row.item == "reserve":
                what = f"missing {row.limit} reserve"
            elif row.limit == LIMIT:
                what = f"branch {row.id}, overloaded"
            elif row.item == "branch":
                ends = "-".join(f"{bus:.15g}" for bus in branch[row.id - 1, :2])
                what = "the angle limit of " * (row.unit != "MW")
                what += f"branch {row.id} ({ends}), overloaded"
            self.eased.append(
                (int(period) + 1, what, column, 1.0 if row.unit == "degrees" else abs(scale))
            )
