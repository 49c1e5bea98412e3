"""Solve one part of a problem: by the quickest method first, then by ever more patient ones.

Every answer has passed the certificate, with all of the part's rows, before it is returned.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cases.arrays import Floats, Ints
from opf.model import Point, Problem
from opf.solving.attempts import Attempt, Job
from opf.solving.certificate import row_excess
from opf.solving.elastic import Violation
from opf.solving.following import Iterate
from opf.solving.monitoring import Monitored
from opf.solving.paces import COLD, FAR, Pace
from opf.solving.saddles import NEARBY, Options, off_saddles, stationary_point, warm_start
from opf.solving.stack import Stack

_ADAPTIVE = {"mu_strategy": "adaptive"}
_ON_THE_SPOT = warm_start(1e-12, 1e-9, 15)
_CLOSE = warm_start(1e-9, 1e-6, 100)
# (what the summary calls it, the start, Ipopt's options)
COLD_STARTS: tuple[tuple[str, str, Options], ...] = (
    ("adaptive barrier", "smooth", {**_ADAPTIVE, "max_iter": 300}),
    ("monotone barrier from the case's own point", "case", {}),
    ("monotone barrier", "smooth", {"obj_scaling_factor": 1.0, "bound_relax_factor": 1e-9}),
    (
        "flat start, unscaled, careful pivots",
        "flat",
        {**_ADAPTIVE, "nlp_scaling_method": "none", "mumps_pivtol": 1e-3, "max_iter": 2000},
    ),
)


class Fallbacks:
    def __init__(
        self,
        monitored: Monitored,
        job: Job,
        least_violation: Callable[[Problem, Job, bool], Violation | None] | None,
    ) -> None:
        """An elastic problem has no `least_violation`, and any stationary point of it serves."""
        self.monitored, self.job, self._least_violation = monitored, job, least_violation
        self._seen_infeasible = False
        self._path: Iterate | None = None

    def solve(
        self, hours: Ints, start: Point | None, budget_share: float = 1.0, far: bool = False
    ) -> Attempt:
        """Every call must be for as many hours. `far` says that `start` is a poor guess."""
        attempt = Attempt(hours, budget_share)
        full = self.monitored.whole.during(hours, budget_share)
        attempt.point = self.monitored.solve(
            full,
            start,
            lambda last: self._optimum(
                full, last, attempt, far and (last is start or len(hours) == 1)
            ),
        )
        attempt.solved = attempt.point is not None
        return attempt

    def refollow(
        self, hours: Ints, start: Point, paces: Sequence[Pace], later: Sequence[Pace] = ()
    ) -> tuple[Attempt, Iterate | None]:
        """By path-following alone, with the run that got there. Ipopt does not tell a response.

        The `later` paces, if any, go on after rows have been added.
        """
        attempt, full = Attempt(hours), self.monitored.whole.during(hours)

        def optimum(last: Point | None) -> Point | None:
            own = paces if last is start else later or paces
            return self.follow(full, [(pace, last or start) for pace in own], attempt, False)

        attempt.point = self.monitored.solve(full, start, optimum)
        attempt.solved = attempt.point is not None
        return attempt, None if attempt.by_ipopt else self._path

    def confirm(self, attempt: Attempt) -> Attempt:
        """Ipopt goes on from a followed point, which stands if Ipopt fails."""
        attempt = replace(attempt, failures=[*attempt.failures])
        full = self.monitored.whole.during(attempt.hours, attempt.budget_share)

        def optimum(start: Point | None) -> Point | None:
            return start and self._finish("confirmation", full, start, _ON_THE_SPOT, attempt)

        confirmed = self.monitored.solve(full, attempt.point, optimum)
        return replace(attempt, point=confirmed or attempt.point, is_unconfirmed=confirmed is None)

    def solve_plainly(self) -> Attempt:
        """The whole problem with all of its rows, by Ipopt alone."""
        attempt = Attempt(np.arange(self.monitored.whole.hours))
        attempt.point = self._from_cold(self.monitored.whole, attempt)
        attempt.solved = attempt.point is not None
        return attempt

    def _optimum(
        self, full: Problem, start: Point | None, attempt: Attempt, far: bool
    ) -> Point | None:
        """Of the monitored rows. Infeasibility is looked for before the slow methods are tried."""
        if self.job.stop.is_set():
            return None
        tries: list[tuple[Pace, Point | str]] = [
            (pace, start) for pace in self.job.warm[far:] if start
        ]
        if far and start and full.hours > 1:
            tries.insert(0, (FAR, start))
        quick = len(tries) or 1
        tries += COLD if full.hours == 1 else COLD[:1]
        if not self.job.follow:
            if point := self.near_start(full, start, attempt):
                return point
            return self._from_cold(full, attempt)
        if point := self.follow(full, tries[:quick], attempt, exactly=start is None):
            return point
        violation = self._violation(full, quickly=True)
        if violation is not None and violation.is_real:
            attempt.violation = violation
            # A second opinion is spared where the verdict cannot change the study's status.
            if self._seen_infeasible or attempt.budget_share < 1:
                return None
            point = self._from_cold(full, attempt)
            self._seen_infeasible = point is None
            return point
        point = self.follow(full, tries[quick:], attempt, exactly=start is None)
        point = point or (self.near_start(full, start, attempt) if start else None)
        return point or self._from_cold(full, attempt)

    def follow(
        self, full: Problem, tries: list[tuple[Pace, Point | str]], attempt: Attempt, exactly: bool
    ) -> Point | None:
        """Unless `exactly`, an hour that needs all of its share of a budget is left rough."""
        monitored = self.monitored
        # One hour is quickly solved again. Joined hours are not, so they stop at a broken limit.
        strays = partial(monitored.strays, full) if full.hours > 1 else None
        for pace, origin in tries:
            if isinstance(origin, str):
                monitored.only(full.monitored)  # far from the optimum, any limit may matter
                origin = full.blank_point(full.starts[origin])
            stack = Stack(monitored.part(attempt))
            try:
                path = self._path = Iterate(stack, monitored.newton_system(stack), origin)
            except FloatingPointError as error:  # a fork has died
                attempt.failures.append(f"path-following, {pace.name}: {error}")
                continue
            point = path.follow(
                pace, self.job.stop, attempt.budget_share < 1 and not exactly, strays
            )
            attempt.iterations += path.iterations
            if point is None:
                attempt.failures.append(f"path-following, {pace.name}: no certified minimum")
                if close := path.near_miss(pace):
                    point = self._finish("from where that stopped", full, close, _CLOSE, attempt)
            if point is not None or self.job.stop.is_set():
                return point
        return None

    def _finish(
        self, name: str, full: Problem, start: Point, options: Options, attempt: Attempt
    ) -> Point | None:
        """Ipopt from a point near the optimum, with the limits that matter there."""
        self.monitored.narrow_to(row_excess(full, start.x) > -full.margin)
        return self._ipopt(name, self.monitored.part(attempt), start, options, attempt)

    def near_start(self, full: Problem, start: Point | None, attempt: Attempt) -> Point | None:
        """Ipopt without the limits that are far from `start`; with no start, without any."""
        if start is not None:
            return self._finish("warm start", full, start, NEARBY, attempt)
        self.monitored.only(np.isinf(full.margin))
        (name, first, options), part = COLD_STARTS[0], self.monitored.part(attempt)
        options = {**options, "max_iter": 80}  # without its limits a problem can be the harder one
        return self._ipopt(f"{name}, few limits", part, full.starts[first], options, attempt)

    def _from_cold(self, full: Problem, attempt: Attempt) -> Point | None:
        self.monitored.only(full.monitored)
        for name, start, options in self._cold_starts(full, attempt):
            if point := self._ipopt(name, full, start, options, attempt):
                attempt.violation = None
                return point
        return None

    def _cold_starts(
        self, full: Problem, attempt: Attempt
    ) -> Iterator[tuple[str, Floats, Options]]:
        tries = [(name, full.starts[start], options) for name, start, options in COLD_STARTS]
        brief = [(name, start, {**options, "max_iter": 80}) for name, start, options in tries[:2]]
        yield brief[0] if attempt.violation else tries[0]
        violation = attempt.violation or self._violation(full, quickly=False)
        if violation is not None and violation.is_real:
            attempt.violation = violation
            yield brief[1]  # a second opinion, from elsewhere
            return
        yield from tries[1:]
        if violation is not None:
            yield "from a feasible point", violation.point.x, {"mu_init": 1e-3, "bound_push": 1e-6}

    def _violation(self, full: Problem, quickly: bool) -> Violation | None:
        if self._least_violation is None or self.job.stop.is_set():
            return None
        return self._least_violation(full, self.job, quickly)

    def _ipopt(
        self, name: str, part: Problem, start: Floats | Point, options: Options, attempt: Attempt
    ) -> Point | None:
        try:
            found = stationary_point(name, part, start, options, attempt, self.job)
            if found is None:
                return None
            if self._least_violation is None:
                return found.examined()
            return off_saddles(found, attempt, self.job)
        except FloatingPointError as error:  # a fork has died, or the system is singular
            attempt.failures.append(f"Ipopt, {name}: {error}")
            return None
