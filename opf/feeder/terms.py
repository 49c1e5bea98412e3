"""Linear expressions as lists of terms, and what the devices add to the problem."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import LinearExpression, MonomialTermExpression

from cases.arrays import Floats, Ints
from opf.feeder.sections import Draws

Terms = list[tuple[float, Any]]
NOISE_KW = 1e-10


def linear(terms: Terms) -> Any:
    """Σ coefficient · variable, without the cost of operator overloading."""
    return LinearExpression([MonomialTermExpression(term) for term in terms])


@dataclass(frozen=True, eq=False)
class Change:
    """Of a pool's power, or one device's. `shares` hold if its members are scaled copies."""

    members: Ints
    shares: Floats
    by_interval: list[Terms]


class Changes:
    """How far power departs from the baseline, in kW, and what that costs."""

    def __init__(self) -> None:
        self.of_section: dict[tuple[int, int], Terms] = defaultdict(list)  # by (section, interval)
        self.of_pool: list[Change] = []
        self.cost: Terms = []
        self.free: Terms = []  # actions that could be taken for no gain

    def add(self, change: Change, draws: Draws, efficiency: float = 1.0) -> None:
        """Its terms are -1 for power that leaves, and 1/`efficiency` for power that arrives."""
        self.of_pool.append(change)
        for section, share in draws:
            for t, terms in enumerate(change.by_interval):
                own = terms
                if share != 1:
                    own = [(share / efficiency if sign > 0 else -share, kw) for sign, kw in terms]
                self.of_section[section, t] += own
