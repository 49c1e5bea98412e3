"""Solve each hour alone, with an even share of every budget and no other coupling row.

The hours are taken in order of load. The middle one is solved from cold, and a few anchors, out to
the lightest and the heaviest, follow from it. Each stretch between anchors is then halved again and
again. A blend of the optima on either side is nearly feasible, and leaves open just those limits
that bind on one side only, so it needs half the steps that one neighbour would.

The order depends on the problem alone, so the answer does not depend on the number of cores.
"""

import os
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cases.arrays import Bools
from cases.results.result import Progress
from opf.model import Point, Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import TOLERANCE
from opf.solving.cores import on_cores, shared_zeros
from opf.solving.fallback import Fallbacks
from opf.solving.infeasibility import least_violation
from opf.solving.monitoring import Monitored
from opf.solving.paces import BETWEEN
from opf.solving.stack import Stack

_LARGE_VARIABLES = 1500  # from here, an anchor costs little beside the hours that it opens
_SLOW_TO_FAIL_VARIABLES = 2500  # from here, one infeasible hour ends the solve
_WIDER = 2  # times the margins: new limits move the optimum further than a new hour does
_STRETCH_HOURS, _MOST_STRETCHES = 6, 16
_ENDED, _INFEASIBLE = 1, 2

_Done = tuple[dict[int, Attempt], Bools]
_Task = Callable[[], _Done]


class Apart:
    """A rank is a place in the order of load. Of hours with the same numbers, only one has one."""

    def __init__(
        self, problem: Problem, job: Job, progress: Progress, relaxed: Point | None
    ) -> None:
        """Solves the middle hour. `relaxed` is the optimum without some of the rows."""
        self.whole, self.job, self._progress, self._relaxed = problem, job, progress, relaxed
        self.problem = problem.coupled_by(problem.coupling.is_budget)
        self._share = 1 / problem.hours if problem.coupling.is_budget.any() else 1.0
        room = np.where(np.isfinite(problem.x_upper), problem.x_upper, 0).sum(axis=1)
        self._slack = problem.bound[:, problem.is_equality].sum(axis=1) + room
        self.by_load = np.argsort(self._slack, kind="stable")
        """All hours, from the highest net load to the lowest."""
        self.alike = problem.first_alike()
        self._hours = self.by_load[self.alike[self.by_load] == self.by_load]
        self._state, self._process = shared_zeros(problem.hours), os.getpid()

        near, self._is_kept = None, np.zeros(problem.hours, dtype=bool)
        if relaxed:
            excess = Stack(self.problem).row_excess(relaxed.x)
            near = excess.max(axis=0) > -_WIDER * problem.margin
            self._is_kept = excess.max(axis=1) < TOLERANCE.feasibility
        progress("Solving hours", 0, problem.hours)
        self._monitored, self._middle = Monitored(self.problem, near), len(self._hours) // 2
        self._first_rows = self._monitored
        self._done: dict[int, Attempt] = {}
        self._done = self._solved([self._middle], self._monitored)

    @property
    def first(self) -> Attempt:
        return self._done[self._middle]

    def go_on_with(self, problem: Problem, job: Job) -> None:
        """The other hours are those of this problem, which has no budget."""
        self.problem, self.job, self._share = problem, job, 1.0
        self._monitored = Monitored(problem, self._monitored.rows)

    def solve_anchors(self) -> bool:
        """Whether each of them was reached at the first try."""
        found = self._on_cores([partial(self._stretch, [far]) for _, far in self._stretches()])
        narrowed = [rows for rows in found if not rows.all()]
        self._monitored = self._monitored.twin()
        self._monitored.only(np.any([self._monitored.rows, *narrowed], axis=0))
        return all(each.solved and not each.failures for each in self._done.values())

    def guess(self) -> Point:
        """Of all hours, from those that are solved. Its `y_coupling` is their mean."""
        point = self.whole.blank_point(np.zeros(self.whole.x_lower.shape))
        known, prices = sorted(self._done), []
        for rank, hour in enumerate(self._hours):
            blend = self._start(rank, known, self._done)[0]
            assert blend is not None
            point.put(np.array([hour]), blend)
            prices.append(blend.y_coupling)
        # Alone, an hour values what it takes from a store at nothing. Those multipliers mislead.
        coupling = self.whole.coupling
        chained = np.unique(coupling.column[coupling.is_equality[coupling.row]])
        point.z_lower[:, chained] = point.z_upper[:, chained] = 0
        return replace(point.during(self.alike), y_coupling=np.mean(prices, axis=0))

    def solve_rest(self) -> None:
        """With the anchors, if they have not been solved."""
        tasks = []
        for near, far in self._stretches():
            if near not in self._done:  # it is another task's
                near += 1 if far > near else -1
            ranks = dict.fromkeys([far, near, *_halving(*sorted((near, far)))])
            tasks.append([rank for rank in ranks if rank not in self._done])
        stretches = [partial(self._stretch, ranks) for ranks in tasks if ranks]
        self._on_cores([*stretches, *self._confirmations()])

    def confirm(self) -> None:
        self._on_cores(self._confirmations())

    def hand_over(self) -> list[Attempt]:
        """The attempts by hour, of those that were tried. They are not kept here."""
        by_hour, self._done = {int(each.hours[0]): each for each in self._done.values()}, {}
        return [
            replace(found, hours=np.array([hour]), iterations=found.iterations * (hour == first))
            for hour, first in enumerate(self.alike.tolist())
            if (found := by_hour.get(first))
        ]

    def _stretches(self) -> list[tuple[int, int]]:
        """From the middle or an anchor out to the next. The outer ones take longest, and lead."""
        count = 1
        if self.problem.variables >= _LARGE_VARIABLES:
            count = int(np.clip(self._middle // _STRETCH_HOURS, 1, _MOST_STRETCHES // 2))
        ends = np.linspace(self._middle, (0, len(self._hours) - 1), count + 1).round().astype(int)
        pairs = zip(ends[:-1].ravel().tolist(), ends[1:].ravel().tolist())
        return [(near, far) for near, far in pairs if near != far][::-1]

    def _on_cores(self, tasks: Sequence[_Task]) -> list[Bools]:
        """Keeps what the tasks solved, and returns the rows that each came to monitor."""
        cores = self.job.cores_for(self.whole)
        results = on_cores(lambda task: task(), tasks, cores, self.job.stop)
        for done, _ in results:
            self._done |= done
        return [rows for _, rows in results]

    def _stretch(self, ranks: list[int]) -> _Done:
        monitored = self._monitored.twin()
        return self._solved(ranks, monitored), monitored.rows

    def _confirmations(self) -> list[_Task]:
        """Ipopt's of the first hour, unless that is Ipopt's own."""

        def confirmed() -> _Done:
            monitored = self._first_rows.twin()
            solver = Fallbacks(monitored, self.job, least_violation)
            return {self._middle: solver.confirm(self.first)}, monitored.rows

        return [confirmed] if self.first.solved and not self.first.by_ipopt else []

    def _solved(self, ranks: list[int], monitored: Monitored) -> dict[int, Attempt]:
        """One after another, each from the nearest that are solved."""
        solver, done = Fallbacks(monitored, self.job, least_violation), dict(self._done)
        known = sorted(rank for rank, each in done.items() if each.point)
        first, *others = self.job.warm
        closer = first if first.careful else BETWEEN._replace(aim=first.aim)
        blended = replace(self.job, warm=(closer, *others))
        is_slow_to_fail = self.problem.variables > _SLOW_TO_FAIL_VARIABLES
        for rank in ranks:
            is_lost = is_slow_to_fail and _INFEASIBLE in self._state
            if done and (is_lost or self.job.stop.is_set()):
                break
            hours, (start, is_blend) = self._hours[[rank]], self._start(rank, known, done)
            if self._relaxed and (start is None or self._is_kept[hours[0]]):
                start = self._relaxed.during(hours)
            solver.job = blended if is_blend else self.job
            attempt = solver.solve(hours, start, self._share)
            if attempt.point is None and self._share < 1:
                attempt = solver.solve(hours, start)  # the hour may need more than its share
            done[rank] = attempt
            if attempt.point:
                insort(known, rank)
            self._state[self.alike == hours[0]] = _INFEASIBLE if attempt.violation else _ENDED
            if os.getpid() == self._process:
                ended = int(np.count_nonzero(self._state))
                self._progress("Solving hours", ended, self.whole.hours)
        return {rank: done[rank] for rank in ranks if rank in done}

    def _start(
        self, rank: int, known: list[int], done: dict[int, Attempt]
    ) -> tuple[Point | None, bool]:
        """From the `known` ranks on either side, and whether there were two."""
        place = bisect_left(known, rank)
        sides = known[max(place - 1, 0) : place + 1]
        points = [point for side in sides if (point := done[side].point)]
        if len(points) < 2:
            return next(iter(points), None), False
        low, high, own = self._slack[self._hours[[*sides, rank]]]
        return points[0].toward(points[1], (own - low) / (high - low) if high > low else 0.5), True


def _halving(low: int, high: int) -> Iterator[int]:
    if high - low > 1:
        yield (middle := (low + high) // 2)
        yield from _halving(low, middle)
        yield from _halving(middle, high)
