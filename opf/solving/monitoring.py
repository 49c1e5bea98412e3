"""Lazy rows: solve with the limits that may matter, add any that break, and solve again."""

import threading
from collections.abc import Callable

import numpy as np

from cases.arrays import Bools, Floats
from opf.model import Point, Problem
from opf.solving.attempts import Attempt
from opf.solving.certificate import row_excess, touched
from opf.solving.kkt import Kkt
from opf.solving.linked_kkt import LinkedKkt, newton_system
from opf.solving.stack import Stack


class Monitored:
    """The rows of `whole` that are enforced, and the ordering of their Newton system. Both serve
    one part of the problem after another, in one thread at a time."""

    def __init__(self, whole: Problem, rows: Bools | None = None) -> None:
        self.whole = whole
        self._ordered = threading.local()
        self._relaxed = whole if rows is None else whole.monitoring(rows)
        # A row that a relaxation once broke is never dropped again, so the rounds must end.
        self._needed = np.zeros(len(whole.monitored), dtype=bool)

    @property
    def rows(self) -> Bools:
        return self._relaxed.monitored

    def moved_to(self, whole: Problem) -> "Monitored":
        """The same for a problem with the same pattern."""
        moved = Monitored(whole, self.rows)
        moved._ordered = self._ordered
        return moved

    def twin(self) -> "Monitored":
        """The same rows, for another task. Twins in one thread share their Newton system."""
        other = Monitored(self.whole)
        other._relaxed, other._ordered = self._relaxed, self._ordered
        return other

    def part(self, attempt: Attempt) -> Problem:
        return self._relaxed.during(attempt.hours, attempt.budget_share)

    def newton_system(self, stack: Stack) -> Kkt | LinkedKkt:
        if not hasattr(self._ordered, "kkt"):
            if stack.problem.hours == 1:  # its floors must not depend on which task came first
                stack = Stack(self._relaxed.during(np.arange(1)))
            self._ordered.kkt = newton_system(stack)
        return self._ordered.kkt

    def only(self, rows: Bools) -> None:
        if not np.array_equal(rows, self.rows):
            self._relaxed, self._ordered = self.whole.monitoring(rows), threading.local()

    def narrow_to(self, near: Bools) -> None:
        """Monitor these rows too or, after a solve with all of them, only these."""
        self.only(near | (self._needed if self.rows.all() else self.rows))

    def strays(self, full: Problem, x: Floats) -> bool:
        """Whether `solve` would go on from this `x`, with more rows."""
        x = x.reshape(full.hours, -1)
        return not self.rows.all() and self._breaks_others(row_excess(full, x))

    def _breaks_others(self, excess: Floats) -> bool:
        return bool((touched(excess) & ~self.rows).any())

    def solve(
        self, full: Problem, start: Point | None, optimum: Callable[[Point | None], Point | None]
    ) -> Point | None:
        """An optimum that keeps every row of `full`, from `optimum` of the monitored ones."""
        while (start := optimum(start)) is not None:
            excess = row_excess(full, start.x)
            near = excess > -full.margin
            if not self._breaks_others(excess):
                if self.rows.all() or ((excess > -full.margin / 3) & ~self.rows).any():
                    self.narrow_to(near)
                return start
            self._needed = self._needed | near
            self.narrow_to(near)
        return None
