"""Loads, renewables and storage, and how each one's power falls on the phases.

A device between phases x and y (ab, bc or ca) with power factor cos φ puts

    ½ + tan φ · √3/6  of its active power on x, and the rest on y.

Any other device splits its power equally among its phases.
"""

import math
from dataclasses import dataclass

from cases.study.feeder.network import PHASES

KINDS = ("fixed", "reducible", "removable", "transferable", "renewable", "storage")


@dataclass(frozen=True)
class Device:
    """One row of `devices`. `kw` and `kvar` are consumed, or for a renewable, produced.

    For storage, `kw` is the rating in each direction, and `efficiency` that of a round trip.
    """

    name: str
    bus: str
    phases: str  # a, b, c, ab, bc, ca or abc
    kw: float
    kind: str = "fixed"
    profile: str = ""
    kvar: float = 0.0
    connection: str = "wye"
    max_ratio: float = 1.0  # of each interval's power, the share that may be shed or moved
    cost: float = 0.0  # per kWh shed or moved
    advance_h: float = 0.0
    defer_h: float = 0.0
    efficiency: float = 1.0
    max_kw: float = math.inf
    energy_kwh: float = 0.0
    initial_kwh: float | None = None
    place: str = "devices"

    @property
    def sign(self) -> float:
        return -1.0 if self.kind == "renewable" else 1.0

    @property
    def shares(self) -> tuple[float, ...]:
        """The share of the device's power on a, b and c."""
        if len(self.phases) == 2 and self.connection == "delta":
            tan_phi = self.kvar / self.kw if self.kw else 0.0
            leading = 0.5 + tan_phi * math.sqrt(3) / 6
            share = dict(zip(self.phases, (leading, 1 - leading)))
        else:
            share = dict.fromkeys(self.phases, 1 / len(self.phases))
        return tuple(share.get(phase, 0.0) for phase in PHASES)


def phase_name(text: str) -> str | None:
    """Phases in their usual order (`AC` is `ca`), or None if `text` does not name phases."""
    letters = sorted(letter for letter in text.lower() if letter not in " ,-")
    if not letters or len(set(letters)) < len(letters) or not set(letters) <= set(PHASES):
        return None
    name = "".join(letters)
    return "ca" if name == "ac" else name
