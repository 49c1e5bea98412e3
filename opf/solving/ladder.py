"""Solve one part of a problem: by the quickest way first, then by ever more patient ones.

Every answer has passed the certificate, with all of the part's rows, before it is returned.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any

import numpy as np

from cases.arrays import Bools, Ints
from opf.nlp.problem import Point, Problem
from opf.nlp.stack import Stack
from opf.solving.certificate import residuals, row_excess, touched
from opf.solving.elastic import Elastic, Violation
from opf.solving.following import COLD, WARM, Pace, Path
from opf.solving.kkt import Kkt

_SADDLES = 3
_ADAPTIVE = {"mu_strategy": "adaptive"}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


def _warm(push: float, barrier: float, iterations: int) -> dict[str, Any]:
    pushes = {f"warm_start_{name}": push for name in _PUSHES}
    return {**pushes, "mu_init": barrier, "max_iter": iterations}


_ON_THE_SPOT = _warm(1e-12, 1e-9, 15)
_CLOSE = _warm(1e-9, 1e-6, 100)
_NEARBY = _warm(1e-3, 1e-2, 150)
# (what the summary calls it, the start, Ipopt's options)
COLD_RUNGS: tuple[tuple[str, str, dict[str, Any]], ...] = (
    ("adaptive barrier", "smooth", {**_ADAPTIVE, "max_iter": 300}),
    ("monotone barrier from the case's own point", "case", {}),
    ("monotone barrier", "smooth", {"obj_scaling_factor": 1.0, "bound_relax_factor": 1e-9}),
    (
        "flat start, unscaled, careful pivots",
        "flat",
        {**_ADAPTIVE, "nlp_scaling_method": "none", "mumps_pivtol": 1e-3, "max_iter": 2000},
    ),
)


@dataclass
class Job:
    """What all solves of one run share."""

    follow: bool = True
    ipopt_options: Mapping[str, Any] = field(default_factory=dict)
    stop: Event = field(default_factory=Event)


@dataclass
class Attempt:
    """The end of one part's solve."""

    hours: Ints
    budget_share: float = 1.0
    point: Point | None = None
    violation: Violation | None = None
    """The least violation, if the part is infeasible."""
    solved: bool = False
    by_ipopt: bool = False
    iterations: int = 0
    failures: list[str] = field(default_factory=list)


class Ladder:
    """Solves parts of `whole` one after another, and keeps what the next can use again: the rows
    worth watching, and the ordering of the Newton system. One thread may use it at a time."""

    def __init__(self, whole: Problem, job: Job, watched: Bools | None = None) -> None:
        self.whole, self.job = whole, job
        self._relaxed = whole if watched is None else whole.watching(watched)
        self._kkt: Kkt | None = None
        # A row that a relaxation once broke is never dropped again, so the rounds must end.
        self._needed = np.zeros(len(whole.watched), dtype=bool)
        self._is_elastic = False
        self._seen_infeasible = False

    @property
    def watched(self) -> Bools:
        return self._relaxed.watched

    def moved_to(self, whole: Problem) -> "Ladder":
        """This ladder for a problem with the same pattern."""
        moved = Ladder(whole, self.job, self.watched)
        moved._kkt = self._kkt
        return moved

    def solve(
        self, hours: Ints, start: Point | None, budget_share: float = 1.0, far: bool = False
    ) -> Attempt:
        """Every call must be for as many hours. `far` says that `start` is a poor guess."""
        attempt = Attempt(hours, budget_share)
        full = self.whole.during(hours, budget_share)
        while not self.job.stop.is_set():
            point = self._climb(full, start, attempt, far)
            if point is None:
                break
            excess = row_excess(full, point.x)
            near, broken = excess > -full.margin, (touched(excess) & ~self.watched).any()
            if not broken:
                if self.watched.all() or ((excess > -full.margin / 3) & ~self.watched).any():
                    self._narrow_to(near)
                attempt.point, attempt.solved = point, True
                break
            self._needed = self._needed | near
            self._narrow_to(near)
            start = point
        return attempt

    def solve_plainly(self) -> Attempt:
        """The whole problem with all of its rows, by Ipopt alone."""
        attempt = Attempt(np.arange(self.whole.hours))
        attempt.point = self._from_cold(self.whole, attempt)
        attempt.solved = attempt.point is not None
        return attempt

    def _climb(
        self, full: Problem, start: Point | None, attempt: Attempt, far: bool
    ) -> Point | None:
        """The optimum of the watched rows. Infeasibility is looked for before the slow rungs."""
        tries: list[tuple[Pace, Point | str]] = [(pace, start) for pace in WARM[far:] if start]
        quick = len(tries) or 1
        tries += COLD if full.hours == 1 else COLD[:1]
        if not self.job.follow:
            if point := self._near_start(full, start, attempt):
                return point
            return self._from_cold(full, attempt)
        if point := self._follow(full, tries[:quick], attempt, confirm=start is None):
            return point
        violation = self._least_violation(full, quickly=True)
        if violation is not None and violation.is_real:
            attempt.violation = violation
            # A second opinion is spared where the verdict cannot change the study's status.
            if self._seen_infeasible or attempt.budget_share < 1:
                return None
            point = self._from_cold(full, attempt)
            self._seen_infeasible = point is None
            return point
        point = self._follow(full, tries[quick:], attempt, confirm=start is None)
        point = point or (self._near_start(full, start, attempt) if start else None)
        return point or self._from_cold(full, attempt)

    def _watch(self, rows: Bools) -> None:
        if not np.array_equal(rows, self.watched):
            self._relaxed, self._kkt = self.whole.watching(rows), None

    def _narrow_to(self, near: Bools) -> None:
        """Watch these rows too or, after a solve with all of them, only these."""
        self._watch(near | (self._needed if self.watched.all() else self.watched))

    def _part(self, attempt: Attempt) -> Problem:
        return self._relaxed.during(attempt.hours, attempt.budget_share)

    def _follow(
        self, full: Problem, tries: list[tuple[Pace, Point | str]], attempt: Attempt, confirm: bool
    ) -> Point | None:
        """With `confirm`, Ipopt has the last word."""
        for pace, origin in tries:
            if isinstance(origin, str):
                self._watch(full.watched)  # far from the optimum, any limit may matter
                origin = full.blank_point(full.starts[origin])
            stack = Stack(self._part(attempt))
            self._kkt = self._kkt or Kkt(stack)
            path = Path(stack, self._kkt, origin)
            point = path.follow(pace, self.job.stop, attempt.budget_share < 1 and not confirm)
            attempt.iterations += path.iterations
            if point is None:
                attempt.failures.append(f"path-following, {pace.name}: no certified minimum")
                if close := path.near_miss(pace):
                    point = self._finish("from where that stopped", full, close, _CLOSE, attempt)
            elif confirm and not self._is_elastic:
                point = self._finish("confirmation", full, point, _ON_THE_SPOT, attempt) or point
            if point is not None or self.job.stop.is_set():
                return point
        return None

    def _finish(
        self, name: str, full: Problem, start: Point, options: dict[str, Any], attempt: Attempt
    ) -> Point | None:
        """Ipopt from a point near the optimum, with the limits that matter there."""
        self._narrow_to(row_excess(full, start.x) > -full.margin)
        return self._ipopt(name, self._part(attempt), start, options, attempt)

    def _near_start(self, full: Problem, start: Point | None, attempt: Attempt) -> Point | None:
        """Ipopt without the limits that are far from `start`; with no start, without any."""
        if start is not None:
            return self._finish("warm start", full, start, _NEARBY, attempt)
        self._watch(np.isinf(full.margin))
        name, first, options = COLD_RUNGS[0]
        options = {**options, "max_iter": 80}  # without its limits a problem can be the harder one
        return self._ipopt(
            f"{name}, few limits", self._part(attempt), full.starts[first], options, attempt
        )

    def _from_cold(self, full: Problem, attempt: Attempt) -> Point | None:
        self._watch(full.watched)
        for name, start, options in self._rungs(full, attempt):
            if point := self._ipopt(name, full, start, options, attempt):
                attempt.violation = None
                return point
        return None

    def _rungs(self, full: Problem, attempt: Attempt) -> Iterator[tuple[str, Any, dict[str, Any]]]:
        rungs = [(name, full.starts[start], options) for name, start, options in COLD_RUNGS]
        brief = [(name, start, {**options, "max_iter": 80}) for name, start, options in rungs[:2]]
        yield brief[0] if attempt.violation else rungs[0]
        violation = attempt.violation or self._least_violation(full, quickly=False)
        if violation is not None and violation.is_real:
            attempt.violation = violation
            yield brief[1]  # a second opinion, from elsewhere
            return
        yield from rungs[1:]
        if violation is not None:
            yield "from a feasible point", violation.point.x, {"mu_init": 1e-3, "bound_push": 1e-6}

    def _least_violation(self, full: Problem, quickly: bool) -> Violation | None:
        if self._is_elastic or self.job.stop.is_set():
            return None
        elastic, hours = Elastic(full), np.arange(full.hours)
        ladder = Ladder(elastic.problem, replace(self.job, follow=True))
        ladder._is_elastic = True
        if quickly:  # this may leave limits out, which can only make the violation smaller
            point = ladder._follow(elastic.problem, [COLD[0]], Attempt(hours), confirm=False)
        else:
            point = ladder.solve(hours, None).point
        return None if point is None else elastic.violation(point)

    def _ipopt(
        self, name: str, part: Problem, start: Any, options: dict[str, Any], attempt: Attempt
    ) -> Point | None:
        """Ipopt does not tell a saddle from a minimum, so it is sent on from any saddle."""
        found = self._ipopt_once(name, part, start, options, attempt)
        if found is None:
            return None
        attempt.by_ipopt, point = True, found.examined()
        for _ in range(0 if self._is_elastic else _SADDLES):
            if found.is_minimum():
                break
            other = self._ipopt_once("off a saddle", part, found.jogged(), _NEARBY, attempt)
            gain = found.at.objective - other.at.objective if other else 0
            if other is None or gain < 1e-9 * (1 + abs(found.at.objective)):
                break
            found, point = other, other.examined()
        return point

    def _ipopt_once(
        self, name: str, part: Problem, start: Any, options: dict[str, Any], attempt: Attempt
    ) -> Path | None:
        from opf.solving.ipopt import run_ipopt

        if self.job.stop.is_set():
            return None
        stack = Stack(part)
        run = run_ipopt(stack, start, {**options, **self.job.ipopt_options}, self.job.stop)
        attempt.iterations += run.iterations
        if residuals(part, run.point).hold:
            return Path(stack, Kkt(stack), run.point)
        attempt.failures.append(f"Ipopt, {name}: {run.message}")
        return None
