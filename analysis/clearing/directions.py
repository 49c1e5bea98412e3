"""No store charges and discharges in one period.

The market's rows allow it, and at a negative price it pays: the store's losses burn power. Where
that happens, the store is held to one direction, and the market is cleared again.

1. Each such period gets the direction that the store would choose at the last prices.
2. Every clearing gives a bound: its objective, less what the stores could gain at its prices by
   schedules that go one way at a time. This is the Lagrangian bound of the exact problem.
3. If that leaves a gap, branch and bound on the directions tries to close it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.clearing.price_taker import PriceTakers
from cases.arrays import Floats, Ints
from cases.clock import OutOfTime
from cases.errors import listing
from cases.results.result import Progress, Result
from cases.results.tables import hourly
from cases.study import Study
from opf.model.tolerances import NEAR_LIMIT_MW

_FAULT = "one direction"
_PROVED = 1e-6  # of the objective: the AC solver's own accuracy is ten times finer
# Branching ends after so many clearings or, sooner, so many buses and periods in all.
_MOST_CLEARINGS, _MOST_BUS_PERIODS = 200, {"dc": 50_000, "ac": 5_000}


def one_way(study: Study, clear: Callable[[Study], Result], progress: Progress) -> Result:
    """What `clear` gives, once no store burns power."""
    first = clear(study)
    if not (first.solved and _burnt_mw(study, first).any()):
        return first
    search = _Search(study, clear, progress)
    root = _Node(study.storage.direction, first.objective, first)
    search.pending = [root]
    try:
        search.follow_prices(root)
        search.branch()
    except OutOfTime:
        if search.best is None:
            raise
    return search.concluded(first)


def needed_holding(result: Result) -> bool:
    """Whether a store would have burnt power, had it been let."""
    faults = result.tables.get("diagnosis", pd.DataFrame())
    return "direction" in result.tables.get("storage", ()) or _FAULT in set(faults.get("limit", ()))


def _burnt_mw(study: Study, result: Result) -> Floats:
    """(period, store): what it charges and discharges at once."""
    if not len(study.storage):
        return np.zeros((study.periods, 0))
    both = (hourly(study, result.tables, "storage", name) for name in ("charge_mw", "discharge_mw"))
    return np.minimum(*both)


@dataclass(eq=False)
class _Node:
    direction: Ints
    bound: float
    result: Result | None = None


class _Search:
    def __init__(self, study: Study, clear: Callable[[Study], Result], progress: Progress) -> None:
        self.study, self._clear, self._progress = study, clear, progress
        self.best: Result | None = None
        self.objective, self.clearings = math.inf, 1
        self.pending: list[_Node] = []
        self._by_prices, self._undecided = -math.inf, math.inf

    @property
    def bound(self) -> float:
        by_branching = min([self.objective, self._undecided, *(n.bound for n in self.pending)])
        return min(max(self._by_prices, by_branching), self.objective)

    def is_beaten(self, bound: float) -> bool:
        study = self.study
        least = study.generators.typical_price * study.storage.power_mw.sum() * study.step_hours
        slack = _PROVED * max(abs(self.objective), least)
        return self.best is not None and bound >= self.objective - slack

    def follow_prices(self, root: _Node) -> None:
        result, direction = root.result, root.direction
        while result is not None and result.solved:
            takers, burns = (
                PriceTakers(self.study, result.tables),
                _burnt_mw(self.study, result) > 0,
            )
            wanted_mw, profit, gain = takers.fed_mw.copy(), takers.earnings()["profit"], 0.0
            for k in np.flatnonzero(burns.any(axis=0) | direction.any(axis=0)):
                best = takers.best(int(k))
                gain += best.profit - profit[k]
                moves = np.abs(best.fed_mw) > NEAR_LIMIT_MW
                wanted_mw[moves, k] = best.fed_mw[moves]
            self._by_prices = max(self._by_prices, result.objective - gain)
            if not burns.any():
                return
            direction = np.where(burns, np.where(wanted_mw > 0, 1, -1), direction)
            result = self._cleared(direction)

    def branch(self) -> None:
        study = self.study
        size = study.periods * len(study.network.buses)
        last = self.clearings + min(
            _MOST_CLEARINGS, _MOST_BUS_PERIODS[study.settings.model] // size
        )
        while self.pending and not self.is_beaten(self.bound):
            if self.clearings >= last + (0 if self.best else _MOST_CLEARINGS):
                return
            # Depth first until there is a solution, and then the weakest bound first.
            node = min(self.pending, key=lambda n: n.bound) if self.best else self.pending[-1]
            result = node.result or self._cleared(node.direction)
            self.pending.remove(node)
            if result.status == "failed":
                self._undecided = min(self._undecided, node.bound)
            if not result.solved or not (burnt_mw := _burnt_mw(study, result)).any():
                continue
            place = np.unravel_index(np.argmax(burnt_mw), burnt_mw.shape)
            likely = 1 if PriceTakers(study, result.tables).fed_mw[place] > 0 else -1
            for way in (-likely, likely):
                direction = node.direction.copy()
                direction[place] = way
                self.pending.append(_Node(direction, max(result.objective, node.bound)))

    def _cleared(self, direction: Ints) -> Result:
        self._progress("Keeping each store to one direction", 0, 0)
        result = self._clear(self.study.with_storage(direction=direction))
        self.clearings += 1
        is_better = result.solved and result.objective < self.objective
        if is_better and not _burnt_mw(self.study, result).any():
            self.best, self.objective = result, result.objective
        return result

    def concluded(self, first: Result) -> Result:
        study, bound = self.study, self.bound
        if self.best is None:
            return self._without_solution(first)
        held = hourly(study, self.best.tables, "storage", "direction") != 0
        gap = (self.objective - bound) / max(abs(self.objective), 1.0)
        subject = "On this schedule, the result" if study.settings.commit else "The result"
        verdict = f"{subject} is not proved best: it is at most {gap:.3%} above the optimum."
        if is_proved := self.is_beaten(bound):
            verdict, bound, gap = f"{subject} is still proved best.", self.objective, 0.0
        stores, hours = (listing(np.flatnonzero(held.any(axis=k)) + 1) for k in (0, 1))
        note = (
            f"Storage {stores} would charge and discharge at once to burn power, so its direction "
            f"is held in hour {hours}. {verdict}"
        )
        summary = self.best.summary | {"bound": bound, "gap": gap}
        summary["status"] = "optimal" if is_proved else "feasible"
        summary["notes"] = [note, *self.best.summary["notes"]]
        return replace(self.best, summary=summary)

    def _without_solution(self, first: Result) -> Result:
        burnt_mw, is_proved = _burnt_mw(self.study, first), self.bound == math.inf
        hour, store = np.nonzero(burnt_mw)
        faults = {"hour": hour + 1, "limit": _FAULT, "item": "storage", "id": store + 1}
        message = (
            f"The market clears {'only' if is_proved else 'so far only'} if storage "
            f"{listing(np.unique(store) + 1)} charges and discharges at once, in hour "
            f"{listing(np.unique(hour) + 1)}, to burn a surplus. --voll would let it be dumped."
        )
        status = "infeasible" if is_proved else "failed"
        summary = {"status": status, "model": first.summary["model"], "message": message}
        table = pd.DataFrame(faults | {"amount": burnt_mw[hour, store], "unit": "MW"})
        return Result(summary, {"diagnosis": table}, first.inputs)
