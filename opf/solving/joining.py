"""Solve together the hours that coupling rows really join, starting from their separate optima.

Leaving a row out relaxes the problem, so an optimum that breaks none of those left out is an
optimum of the whole. Each round adds the broken rows, and the hours that they touch.
"""

from dataclasses import dataclass, field

import numpy as np

from cases.arrays import Bools, Ints
from cases.results.result import Progress
from opf.model import Point, Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import row_excess, touched
from opf.solving.cores import using_cores
from opf.solving.fallback import Fallbacks
from opf.solving.infeasibility import least_violation
from opf.solving.linked_kkt import is_large
from opf.solving.monitoring import Monitored
from opf.solving.paces import GUESSED, WARM

# Rows within this share of their limit come along with a broken one, to save further rounds.
_NEAR = 0.2
_FREE = 0.1  # a bound with a smaller multiplier may well let go
_FAR = 0.3  # a row broken by this much moves the optimum too far for a close restart


@dataclass
class Join:
    hours: Ints
    enforced: Bools
    """The coupling rows in play. A budget is whole, though some of its hours stay apart."""
    monitored: Monitored | None = None
    attempts: list[Attempt] = field(default_factory=list)
    is_trial: bool = False
    """Whether the start is only a guess, which is given up rather than pursued by slow methods."""

    def solve(self, problem: Problem, point: Point, job: Job, progress: Progress) -> bool:
        """Move `point` to the optimum of the whole problem, or return False."""
        before = self.monitored
        while self._widen(problem, point) or (len(self.hours) and not self.attempts):
            progress(f"Joining {len(self.hours)} hours", 0, 0)
            start, coupled = point.during(self.hours), problem.coupled_by(self.enforced)
            if before and before.whole.coupling.has_matrix_of(coupled.coupling):
                self.monitored, before = before.moved_to(coupled), None
            else:
                near = row_excess(problem.during(self.hours), start.x) > -problem.margin
                self.monitored = Monitored(coupled, near)
            broken_by = problem.coupling.violation(point.x)[~problem.coupling.is_budget]
            far = bool(broken_by.max(initial=0) > _FAR)
            solver = Fallbacks(self.monitored, job, least_violation)
            with using_cores(job.cores_for(problem)):
                if self.is_trial:
                    pace = GUESSED if far else WARM[0]
                    attempt = solver.refollow(self.hours, start, [pace], WARM[:1])[0]
                else:
                    attempt = solver.solve(self.hours, start, far=far)
            self.attempts.append(attempt)
            if attempt.point is None:
                return False
            point.put(self.hours, attempt.point)
            point.y_coupling[:] = attempt.point.y_coupling
            attempt.point = None  # the whole point holds it now
        if problem.hours > 1:
            # In the hours left apart, a budget's price only presses its variables harder on zero.
            apart = np.setdiff1d(np.arange(problem.hours), self.hours)
            point.z_lower[apart] += problem.coupling.pull(point)[apart]
        return True

    def _widen(self, problem: Problem, point: Point) -> bool:
        coupling = problem.coupling
        excess = coupling.violation(point.x)
        budgets_held = len(self.hours) > 0 or problem.hours == 1
        held = self.enforced & (budgets_held | ~coupling.is_budget)
        if not (touched(excess) & ~held).any():
            return False
        near = excess > -_NEAR * np.minimum(np.abs(coupling.bound), 1)
        self.enforced = self.enforced | near | touched(excess)
        if is_large(problem):
            # By hours, a slack row costs little, and a further round as much as the first.
            self.hours = np.union1d(
                self.hours, coupling.hour[(self.enforced & ~coupling.is_budget)[coupling.row]]
            )
            outside = ~np.isin(coupling.hour, self.hours)
            self.enforced = self.enforced | (np.bincount(coupling.row, outside, len(excess)) == 0)
        elif self.attempts:
            # Holding some variables back moves the others that are free, or nearly. Take their
            # rows now: finding them one round at a time costs more.
            pressure = (point.z_lower + point.z_upper)[self.hours].min(axis=0)
            limited = coupling.column[(self.enforced & ~coupling.is_budget)[coupling.row]]
            alike = np.isin(coupling.column, limited) | (pressure[coupling.column] < _FREE)
            alike &= np.isin(coupling.hour, self.hours)
            self.enforced = self.enforced | (np.bincount(coupling.row, ~alike, len(excess)) == 0)
        touching = coupling.hour[(self.enforced & ~coupling.is_budget)[coupling.row]]
        self.hours = np.unique(np.r_[self.hours, touching, drawing_hours(problem, point)])
        return len(self.hours) > 0


def drawing_hours(problem: Problem, point: Point) -> Ints:
    """The hours that draw on a budget. One that leaves its free share alone would at any price."""
    coupling = problem.coupling
    drawn = point.x[coupling.hour, coupling.column] > 1e-7 / problem.hours
    return np.unique(coupling.hour[coupling.is_budget[coupling.row] & drawn])
