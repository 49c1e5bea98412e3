"""The devices as they were read, beside OpenDSS's own solution of the untouched circuit.

    source = devices as read + losses + the devices' response to voltage + what is unexplained

A device's difference counts as its response if a fixed impedance would differ as much, at a
voltage between 0.8 and 1.2 of its rating. Further off than that, its `kV` is more likely wrong.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.errors import listing
from cases.formats.opendss.engine import element_kw, number, solve
from cases.formats.opendss.wiring import Wiring

_PLAUSIBLE_PU = 0.8, 1.2
_TOLERANCE = 1e-3  # of a power: ten times OpenDSS's own
_LEAST_KW = 0.01


@dataclass(frozen=True)
class Untouched:
    source_kw: float
    losses_kw: float
    taken_kw: dict[str, float]  # by each element that is neither source nor network
    response: dict[str, float]  # the share of its power by which voltage may change a device's


@dataclass(frozen=True)
class Comparison:
    kw: float
    opendss_kw: float
    losses_kw: float
    unexplained_kw: dict[str, float]  # by element

    @property
    def figures(self) -> dict[str, float]:
        unexplained_kw = float(sum(self.unexplained_kw.values()))
        response_kw = self.opendss_kw - self.kw - self.losses_kw - unexplained_kw
        return vars(self) | {"load_response_kw": response_kw, "unexplained_kw": unexplained_kw}

    def notes(self, script: str) -> list[str]:
        ranked = sorted(self.unexplained_kw.items(), key=lambda item: -abs(item[1]))
        named = listing((f"{element} ({kw:+.4g} kW)" for element, kw in ranked), 5)
        note = (
            f"{script}: untouched, the circuit draws {self.opendss_kw:,.1f} kW in OpenDSS, and its "
            f"devices are read as {self.kw:,.1f} kW. Losses and voltage do not explain {named}."
        )
        return [note] if ranked else []


def solve_untouched(dss: Any, wirings: list[Wiring]) -> Untouched | None:
    """None if OpenDSS does not converge."""
    if not solve(dss):
        return None
    taken_kw = dict(zip(dss.Circuit.AllElementNames(), element_kw(dss).tolist()))
    source_kw = -sum(taken_kw.pop(name) for name in list(taken_kw) if name.startswith("Vsource."))
    losses_kw = sum(taken_kw.pop(name, 0.0) for name in dss.PDElements.AllNames())
    return Untouched(
        source_kw, losses_kw, taken_kw, {w.element: _response(dss, w) for w in wirings}
    )


def _response(dss: Any, wiring: Wiring) -> float:
    dss.Circuit.SetActiveElement(wiring.element)
    volts = np.asarray(dss.CktElement.Voltages(), dtype=float).view(complex)[wiring.branches]
    per_unit = np.clip(np.abs(volts[:, 0] - volts[:, 1]) / wiring.rated_volts, *_PLAUSIBLE_PU)
    exponent = max(2.0, number(dss, "cvrwatts")) if wiring.kind == "load" else 2.0
    return float(np.abs(per_unit**exponent - 1).max())


def compared(own: Untouched, read_kw: dict[str, float], opened: set[str]) -> Comparison:
    """`read_kw` is what each device's element consumes. Those `opened` have an open conductor."""
    total_kw = sum(map(abs, read_kw.values()))

    def is_explained(gap_kw: float, elements: set[str], scale_kw: float) -> bool:
        response_kw = sum(abs(read_kw[e]) * own.response[e] for e in elements if e in read_kw)
        return abs(gap_kw) <= response_kw + _TOLERANCE * scale_kw + _LEAST_KW

    taken_kw = {element: kw for element, kw in own.taken_kw.items() if element not in opened}
    unexplained = {}
    for element, kw in taken_kw.items():
        if not is_explained(gap_kw := kw - read_kw.get(element, 0.0), {element}, abs(kw)):
            unexplained[element] = gap_kw
    # OpenDSS misreports an element with an open conductor, so those are what the rest leave over.
    left_kw = own.source_kw - own.losses_kw - sum(taken_kw.values())
    gap_kw = left_kw - sum(read_kw.get(element, 0.0) for element in opened)
    if opened and not is_explained(gap_kw, opened, total_kw):
        unexplained[listing(sorted(opened), 3)] = gap_kw
    return Comparison(sum(read_kw.values()), own.source_kw, own.losses_kw, unexplained)
