"""Minimise a commitment program, adding line limits as they are found to be broken.

The LP relaxation finds most of those limits, and leaves few units undecided. A small search over
those units alone gives a good schedule quickly, which lets the full search discard most others.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cases.arrays import Floats
from cases.clock import Clock, OutOfTime
from cases.results.result import Progress, no_progress
from dcuc.commitment.model import Schedule
from dcuc.commitment.scuc import Scuc
from dcuc.solving import Highs, NoOptimum, PrimalDual, Program, Start
from dcuc.solving.highs import BRANCHING, RELAXATION, Found
from dcuc.solving.other_solvers import search_with


def relative_gap(objective: float, bound: float) -> float:
    if not math.isfinite(objective):
        return 0.0 if bound == math.inf else math.inf
    return max(objective - bound, 0.0) / max(abs(objective), 1.0)


def within_gap(objective: float, bound: float, gap: float) -> bool:
    """Allows for the solver's own tolerances, so that a gap of 0 can be met."""
    return relative_gap(objective, bound) <= max(gap, 1e-7)


@dataclass
class Search:
    """`schedules` meet every row of `problem` and every line limit; the last is the best."""

    problem: Scuc
    clock: Clock
    gap: float
    solver: str = "highs"
    bound: float = -math.inf
    """Infinite once there is known to be no solution."""
    cutoff: float = math.inf
    """The cost of a schedule known from elsewhere: the search ends when it cannot beat that."""
    strict: bool = False
    """Hold binaries closer to whole numbers, because they multiply very large limits."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """For HiGHS's branch and cut."""
    objective: float = math.inf
    found: list[Floats] = field(default_factory=list)
    _schedules: list[Schedule] = field(default_factory=list)

    @property
    def z(self) -> Floats | None:
        return self.found[-1] if self.found else None

    @property
    def schedules(self) -> list[Schedule]:
        self._schedules += map(self.problem.schedule, self.found[len(self._schedules) :])
        return self._schedules

    @property
    def closed(self) -> bool:
        return within_gap(min(self.objective, self.cutoff), self.bound, self.gap)

    def run(self, start: Start | None = None) -> "Search":
        if start is not None:
            self.complete(start)
        relaxed = self.relax()
        if relaxed is not None and not self.closed:
            self.decide_the_rest(relaxed)
        self.branch()
        return self

    def relax(self) -> Floats | None:
        run = self._lp(self.clock, None)
        self.bound = max(self.bound, run.bound)
        return run.solutions[-1] if run.solutions else None

    def complete(self, fixed: Start) -> None:
        """The best dispatch for these binaries. It is quick, and goes on past the deadline."""
        run = self._lp(Clock(), fixed)
        if run.solutions and run.bound < self.objective - 1e-9 * abs(run.bound):
            self.objective = run.bound
            self.found.append(run.solutions[-1])

    def decide_the_rest(self, relaxed: Floats, others: Sequence[Floats] = ()) -> None:
        """Search with every unit fixed that the relaxation leaves whole in all hours, and as
        these `others` have it."""
        core, on = self.problem.copy(), relaxed[self.problem.on]
        whole = core.on[:, (np.abs(np.array([on, *others]) - on.round()) < 1e-6).all(axis=(0, 1))]
        core.fix(whole, relaxed[whole].round())
        self._take(self._mip(core, self.clock.share(0.3), self.gap / 5, None))

    def branch(self) -> None:
        while not self.closed and self.clock.left:
            self.problem.monitor_known()
            start = None if self.z is None else (np.arange(len(self.z)), self.z)
            rows = len(self.problem.program.bound)
            run = self._mip(self.problem, self.clock, self.gap, start)
            self.bound = max(self.bound, min(run.bound, self.objective))
            self._take(run)
            if rows == len(self.problem.program.bound):  # no new row, so nothing more to learn
                return

    def _take(self, run: Found) -> None:
        """Keep the best of the solutions that can be dispatched within every line limit."""
        binaries = np.flatnonzero(self.problem.program.is_integer)
        for z in run.solutions[:-4:-1]:
            cost = self._cost(z)
            if cost < self.objective - 1e-9 * abs(cost):
                self.problem.screen(self.problem.slack_mw(z))
                self.complete((binaries, z[binaries].round()))

    def _lp(self, clock: Clock, fixed: Start | None) -> Found:
        highs = Highs(RELAXATION)

        def solve(program: Program) -> PrimalDual:
            if fixed is not None:
                program = program.copy()
                program.lower[fixed[0]] = program.upper[fixed[0]] = fixed[1]
            return highs.solve(program, clock)

        self.problem.monitor_known()
        try:
            z = self.problem.solve_lazily(solve, self.problem.screen).x
        except NoOptimum as reason:
            return Found([], math.inf if reason.is_infeasible else -math.inf)
        except OutOfTime:
            return Found()
        return Found([z], self._cost(z))

    def _cost(self, z: Floats) -> float:
        return float(self.problem.program.linear[: len(z)] @ z) + self.problem.program.offset

    def _mip(self, problem: Scuc, clock: Clock, gap: float, start: Start | None) -> Found:
        def enough(objective: float, bound: float) -> bool:
            proved = problem is self.problem and self.cutoff < math.inf
            return (proved and within_gap(self.cutoff, bound, gap)) or (
                objective < math.inf
                and self.bound > bound
                and within_gap(objective, self.bound, gap)
            )

        if not clock.left:
            return Found()
        if self.solver != "highs":
            return search_with(self.solver, problem.program, clock, gap)
        whole = {"mip_feasibility_tolerance": 1e-8 if self.strict else 1e-6}
        highs = Highs({**BRANCHING, **whole, **self.options})
        return highs.search(problem.program, clock, gap, start, enough)


def search_spans(
    spans: list[range],
    problem: Callable[[range], Scuc],
    own: Clock,
    whole: Clock,
    gap: float,
    solver: str = "highs",
    progress: Progress = no_progress,
) -> list[Search]:
    """A search of each span in its share of `own`, up to the first that finds nothing. One that
    has nothing by then may use the `whole` time to find anything at all."""
    searches: list[Search] = []
    for hours in spans:
        progress("Committing units", hours.start, spans[-1].stop)
        share = own.share(min(2 / (len(spans) - len(searches) + 1), 1))
        search = Search(problem(hours), share, gap, solver).run()
        if search.z is None and not search.closed and whole.left:
            search.clock, search.gap = whole, 1.0
            search.run()
        searches.append(search)
        if search.z is None:
            break
    return searches
