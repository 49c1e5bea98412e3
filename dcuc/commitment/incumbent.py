"""The best certified schedule so far, and what the uncertified ones have shown."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from cases.arrays import Bools
from dcuc.commitment.model import Schedule
from dcuc.commitment.pricing import Prices, causes, nonnegative_prices
from dcuc.commitment.scuc import Scuc


@dataclass
class Incumbent:
    base: Scuc
    """Without the price condition."""
    penalty: float | None
    objective: float = math.inf
    best: tuple[Schedule, Prices] | None = None
    trail: list[tuple[float, float]] = field(default_factory=list)
    """When each improvement came, and its objective."""

    def __post_init__(self) -> None:
        self.hours: Bools = np.zeros(len(self.base.on), dtype=bool)
        """Those in which the price condition has been seen to fail."""
        self.negative: Bools = self.hours.copy()
        """Those of them with a negative price. In the rest, reserve was the cause."""
        self.priced: Bools = np.zeros(len(self.base.form.limits), dtype=bool)
        """The limits that have been seen to carry a price."""

    def offer(self, schedule: Schedule) -> Prices:
        """Keep `schedule` if it is certified and the best. Returns the prices that tested it."""
        prices, objective = nonnegative_prices(schedule), schedule.objective(self.penalty)
        self.priced |= (prices.mu_lines > 0).any(axis=0)
        if objective < self.objective - 1e-9 * abs(objective):
            self.hours |= prices.unmet
            if prices.unmet.any():
                self.negative |= causes(schedule)[0].unmet
            else:
                self.objective, self.best = objective, (schedule, prices)
                self.trail.append((time.perf_counter(), objective))
        return prices
