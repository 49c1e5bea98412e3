"""A schedule as the true network cleared it, and the cut that its prices give.

Whatever the load, the injections that the network can carry lie on one side of a plane whose
normal is the prices. With `worth` what a unit's reactive range earns while it is on:

    network cost + lmp_p·P + lmp_q·Q + worth·on ≥ the same sum in the trial

Q leaves out the units' own. The plane holds the losses, the congestion and the need for voltage
support at once. It is exact where the network is convex, and close elsewhere.
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Bools, Complexes, Floats

ON_OR_OFF = 1e-5
"""A unit that is no further than this from its schedule has kept it."""
_UNNOTICED_MW = 5e-5  # within what the AC market counts as feasible


@dataclass(frozen=True)
class Trial:
    """The arrays are by (hour, item)."""

    on: Floats
    """Between 0 and 1 where a unit had to leave the schedule."""
    objective: float
    """Without switching costs, or any penalty for leaving the schedule."""
    price: Complexes
    """lmp_p + j·lmp_q"""
    injected: Complexes
    worth: Floats
    network_cost: Floats
    """By hour: of reactive power and overloads."""
    flow_mw: Floats
    """At each branch's middle."""
    used_mva: Floats
    """Of a branch at its limit, what it carries beyond that; else 0."""
    is_balanced: bool = True
    """False if it took power from nowhere."""
    size_mw: Floats | float = 0.0
    """By unit. Of a large one, even that small a share is power that the schedule would lack."""

    def moved(self, on: Bools) -> Bools:
        away = np.abs(self.on - on)
        return (away > ON_OR_OFF) | (away * self.size_mw > _UNNOTICED_MW)

    def works(self, on: Bools) -> bool:
        return self.is_balanced and not self.moved(on).any()

    def value(self, hour: int, other: "Trial", its_hour: int) -> float:
        """The left side of this hour's cut, at an hour of another trial."""
        traded = (self.price[hour].conj() * other.injected[its_hour]).real.sum()
        return float(other.network_cost[its_hour] + traded + self.worth[hour] @ other.on[its_hour])
