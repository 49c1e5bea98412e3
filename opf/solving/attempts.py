"""What the solves of one run share, and the record of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Event
from typing import Any

from cases.arrays import Ints
from opf.model import Point
from opf.solving.elastic import Violation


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
