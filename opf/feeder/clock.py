"""A solver, and the time that is left for all of its solves together."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

from opf.solving.pyomo import Solver

OUT_OF_TIME = "the time limit was reached"


@dataclass(frozen=True)
class Clock:
    solver: Solver = field(default_factory=Solver)
    deadline: float = math.inf  # on `time.monotonic`

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_out(self) -> bool:
        return self.seconds_left <= 0

    def session(self, share: float = 1.0) -> Any:
        """One that may take `share` of the time left."""
        if self.deadline == math.inf:
            return self.solver.session()
        return replace(self.solver, time_limit=max(share * self.seconds_left, 0.01)).session()
