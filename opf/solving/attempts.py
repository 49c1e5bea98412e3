"""What the solves of one run share, and the record of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Event
from typing import Any

from cases.arrays import Ints
from cases.clock import command_clock
from opf.model import Point, Problem
from opf.solving.cores import available_cores
from opf.solving.elastic import Violation
from opf.solving.paces import WARM, Pace

# In all hours. Below, a further core costs more than it saves: in a solve, and in a single pass.
_PARALLEL_VARIABLES, _ONE_PASS_TIMES = 20_000, 8


class Stop(Event):
    """Also set once the command's time has run out."""

    def __init__(self) -> None:
        super().__init__()
        self._clock = command_clock()

    def is_set(self) -> bool:
        return super().is_set() or not self._clock.left


@dataclass
class Job:
    """What all solves of one run share."""

    follow: bool = True
    ipopt_options: Mapping[str, Any] = field(default_factory=dict)
    stop: Event = field(default_factory=Stop)
    cores: int = field(default_factory=available_cores)
    warm: tuple[Pace, ...] = WARM

    def cores_for(self, problem: Problem, one_pass: bool = False) -> int:
        least = _PARALLEL_VARIABLES * (_ONE_PASS_TIMES if one_pass else 1)
        return self.cores if problem.hours > 1 and problem.variables * problem.hours >= least else 1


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
    is_unconfirmed: bool = False
    """Ipopt was asked to confirm the followed point, and failed. The point stands."""
    iterations: int = 0
    failures: list[str] = field(default_factory=list)
