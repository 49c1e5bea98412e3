"""Why a study has no schedule: the hours, and the kind of limit at fault.

The kinds are eased one at a time, in the order in which they are blamed: capacity, with no
reserve or line to meet; reserve, with no line; then the lines. The least easing shows where.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.arrays import Floats, Ints
from cases.errors import listing
from dcuc.commitment.clock import Clock
from dcuc.commitment.offers import label
from dcuc.commitment.problem import Problem
from dcuc.commitment.search import Search

_FAULT_MW = 1e-5
_EXPLANATIONS = {
    "capacity": "The units cannot match the load, given their limits, ramps and minimum times",
    "reserve": "The units can meet the load, but not the reserve as well",
    "line": "Load and reserve can be met, but not within the line limits",
}


@dataclass(frozen=True)
class Eased:
    hour: int
    what: str
    column: int


class ElasticLines(Problem):
    """Each line limit comes in with a column that eases it."""

    eased: list[Eased]

    def add_lines(self, hours: Ints, limits: Ints) -> Ints:
        new = self.line_row[hours, limits] < 0
        rows = super().add_lines(hours, limits)
        if len(rows):
            found = zip(hours[new], limits[new], self.add_slack(rows, -1))
            self.eased += [Eased(t, _limit_name(self, k), column) for t, k, column in found]
        return rows


class NoLines(Problem):
    def add_lines(self, hours: Ints, limits: Ints) -> Ints:
        return hours[:0]

    def overloads(self, z: Floats) -> bool:
        return False


def diagnose(base: Problem, clock: Clock, solver: str) -> tuple[str, pd.DataFrame]:
    """`base` has no line rows yet."""
    for cause, build in (("capacity", _capacity), ("reserve", _reserve), ("line", _lines)):
        problem, eased = build(base)
        search = Search(problem, clock, 0.01, solver).run()
        if search.z is None:
            break
        faults = [
            (e.hour + 1, cause, e.what, search.z[e.column])
            for e in eased
            if e.column < len(search.z)
        ]
        table = pd.DataFrame(faults, columns=["hour", "cause", "what", "mw"])
        table = table[table["mw"] > _FAULT_MW].sort_values("hour", kind="stable")
        if len(table) and (search.closed or search.bound > _FAULT_MW):
            worst = table.loc[table["mw"].idxmax()]
            return (
                f"{cause} is at fault in hour {listing(table['hour'].unique(), 24)}. "
                f"{_EXPLANATIONS[cause]}. The worst is {worst['what']}, by {worst['mw']:.4g} MW in "
                f"hour {worst['hour']}",
                table.reset_index(drop=True),
            )
    why = "" if clock.left else ", and no time was left to find out why"
    return f"no schedule meets every limit{why}", pd.DataFrame(
        columns=["hour", "cause", "what", "mw"]
    )


def _costless(base: Problem, kind: type[Problem]) -> Problem:
    problem = kind.__new__(kind)
    vars(problem).update(vars(base.copy()))
    problem.cost[:] = 0
    return problem


def _rows(problem: Problem, *names: str) -> Ints:
    return np.concatenate([problem.rows.get(name, np.zeros(0, dtype=np.int64)) for name in names])


def _capacity(base: Problem) -> tuple[Problem, list[Eased]]:
    problem, study, ties = _costless(base, NoLines), base.system.study, base.system.ties
    problem.row_high[_rows(problem, "spinning", "operating", "capacity", "spin_capacity")] = np.inf
    numbers = study.network.buses.numbers[base.system.lines.network.slack]
    places = [f" in the island of bus {n}" if len(numbers) > 1 else "" for n in numbers]
    eased = []
    for sign, what in ((1, "load that cannot be served"), (-1, "output that cannot be taken")):
        for k, column in enumerate(problem.add_slack(problem.rows["balance"], sign)):
            eased.append(Eased(k // len(places), what + places[k % len(places)], column))
    # Easing a ramp is the last resort: only a unit that contradicts itself needs it.
    columns = problem.add_slack(problem.tie_row, -1)
    problem.cost[columns] = 10.0 * study.periods
    for hour, kind, unit, column in zip(ties.hour.tolist(), ties.kind, ties.unit, columns.tolist()):
        eased.append(Eased(hour, f"the {kind} limit of {label(study, unit)}", column))
    return problem, eased


def _reserve(base: Problem) -> tuple[Problem, list[Eased]]:
    problem, terms = _costless(base, NoLines), base.system.terms
    problem.row_high[_rows(problem, "capacity", "spin_capacity")] = np.inf
    hours, eased = np.flatnonzero(terms.spinning_mw + terms.operating_mw).tolist(), []
    for kind in ("spinning", "operating"):
        columns = problem.add_slack(_rows(problem, kind), -1)
        eased += [Eased(t, f"missing {kind} reserve", column) for t, column in zip(hours, columns)]
    return problem, eased


def _lines(base: Problem) -> tuple[Problem, list[Eased]]:
    problem = _costless(base, ElasticLines)
    assert isinstance(problem, ElasticLines)
    problem.eased = []
    return problem, problem.eased


def _limit_name(problem: Problem, limit: int) -> str:
    lines, network = problem.system.lines, problem.system.study.network
    own = lines.limit[limit]
    flow, numbers = lines.limits.flow[own], network.buses.numbers
    start, end = numbers[lines.network.from_bus[flow]], numbers[lines.network.to_bus[flow]]
    if flow >= len(network.branches):
        return f"the fixed angle of reference bus {start}"
    kind = "the angle limit of " if lines.limits.is_angle[own] else ""
    return f"{kind}branch {network.branches.rows[flow] + 1} ({start}-{end}), overloaded"
