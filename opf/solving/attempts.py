"""What the solves of one run share, and the record of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Event
from typing import Any

from cases.arrays import Ints
from cases.clock import command_clock
from opf.model import Point
from opf.solving.elastic import Violation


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
