"""What a search for a schedule ends with."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cases.arrays import Bools

FEW_DECISIONS = 200
"""Up to this many, a search to the very optimum takes no noticeable time."""

UNLIMITED_SECONDS = 300.0
"""With no time limit, the search for a better schedule still ends."""


@dataclass
class Choice:
    on: Bools | None
    """(period, generator); None if no schedule was found."""
    bound: float = -math.inf
    """Proved: no schedule has a lower objective. Infinite if there is no schedule at all."""
    message: str = ""
    """Why there is none, unless the time ran out."""
    faults: pd.DataFrame | None = None
    details: dict[str, Any] = field(default_factory=dict)
