"""Solve together the hours that links really tie, starting from their separate optima.

Leaving a link out relaxes the problem, so an optimum that breaks none of those left out is an
optimum of the whole. Each round adds the broken links, and the hours that they touch.
"""

from dataclasses import dataclass, field

import numpy as np

from cases.arrays import Bools, Ints
from cases.results.result import Progress
from opf.nlp.problem import Point, Problem
from opf.solving.certificate import row_excess, touched
from opf.solving.ladder import Attempt, Job, Ladder

# Links within this share of their limit come along with a broken one, to save further rounds.
_NEAR = 0.2
_FREE = 0.1  # a bound with a smaller multiplier may well let go
_FAR = 0.3  # a link broken by this much moves the optimum too far for a close restart


@dataclass
class Join:
    hours: Ints
    enforced: Bools
    """The links in the joined problem. A budget is whole, though some of its hours stay apart."""
    ladder: Ladder | None = None
    attempts: list[Attempt] = field(default_factory=list)

    def solve(self, problem: Problem, point: Point, job: Job, progress: Progress) -> bool:
        """Move `point` to the optimum of the whole problem, or return False."""
        before = self.ladder
        while self._widen(problem, point) or (len(self.hours) and not self.attempts):
            progress(f"Joining {len(self.hours)} hours", 0, 0)
            start, linked = point.during(self.hours), problem.linking(self.enforced)
            if before and np.array_equal(before.whole.links.active, linked.links.active):
                self.ladder, before = before.moved_to(linked), None
            else:
                near = row_excess(problem.during(self.hours), start.x) > -problem.margin
                self.ladder = Ladder(linked, job, near)
            broken_by = problem.links.excess(point.x)[~problem.links.is_budget].max(initial=0)
            attempt = self.ladder.solve(self.hours, start, far=bool(broken_by > _FAR))
            self.attempts.append(attempt)
            if attempt.point is None:
                return False
            point.put(self.hours, attempt.point)
            point.y_links[:] = attempt.point.y_links
            attempt.point = None  # the whole point holds it now
        if problem.hours > 1:
            # In the hours left apart, a budget's price only presses its variables harder on zero.
            links = problem.links
            apart = ~np.isin(links.hour, self.hours)
            pressure = (links.weight * point.y_links[links.row])[apart]
            np.add.at(point.z_lower, (links.hour[apart], links.column[apart]), pressure)
        return True

    def _widen(self, problem: Problem, point: Point) -> bool:
        links = problem.links
        excess = links.excess(point.x)
        budgets_held = len(self.hours) > 0 or problem.hours == 1
        held = self.enforced & (budgets_held | ~links.is_budget)
        if not (touched(excess) & ~held).any():
            return False
        near = excess > -_NEAR * np.minimum(np.abs(links.upper), 1)
        self.enforced = self.enforced | near | touched(excess)
        if self.attempts:
            # Holding some variables back moves the others that are free, or nearly. Take their
            # links now: finding them one round at a time costs more.
            pressure = (point.z_lower + point.z_upper)[self.hours].min(axis=0)
            limited = links.column[(self.enforced & ~links.is_budget)[links.row]]
            alike = np.isin(links.column, limited) | (pressure[links.column] < _FREE)
            alike &= np.isin(links.hour, self.hours)
            self.enforced = self.enforced | (np.bincount(links.row, ~alike, len(excess)) == 0)
        tied = links.hour[(self.enforced & ~links.is_budget)[links.row]]
        self.hours = np.unique(np.r_[self.hours, tied, drawing_hours(problem, point)])
        return len(self.hours) > 0


def drawing_hours(problem: Problem, point: Point) -> Ints:
    """The hours that draw on a budget. One that leaves its free share alone would at any price."""
    links = problem.links
    drawn = point.x[links.hour, links.column] > 1e-7 / problem.hours
    return np.unique(links.hour[links.is_budget[links.row] & drawn])
