"""What a regulator holds, and what its tap does, about a solved power flow.

Its relay sees |V/PT + (R + jX)·I/CT|, with V across the regulated winding or bus, and I entering
that winding. A tap τ divides its winding's rows and columns of the transformer's admittance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.arrays import Ints
from cases.formats.opendss.engine import admittance, number


@dataclass(frozen=True, eq=False)
class Response:
    """Complex vectors over `nodes`."""

    nodes: Ints
    current: np.ndarray  # A that leave each node, per unit rise of the tap
    relay: np.ndarray  # the relay's reading rises by Re(relay · dV)
    relay_per_tap: float


class Regulator:
    def __init__(self, dss: Any, name: str, nodes_of: Callable[[], Ints]) -> None:
        """`nodes_of` gives the positions of the active element's conductors."""
        control = dss.RegControls
        control.Name(name)
        self.transformer, self._tapped = control.Transformer(), control.TapWinding()
        self._winding, self._steps = control.Winding(), control.MaxTapChange()
        self._reverses = control.IsReversible()
        self._compensator = complex(control.ForwardR(), control.ForwardX()) / control.CTPrimary()
        dss.Circuit.SetActiveElement(f"RegControl.{name}")
        self._phase = dss.Properties.Value("ptphase").lower()
        is_remote = bool(dss.Properties.Value("bus"))
        self._ratio = number(dss, "remoteptratio" if is_remote else "ptratio")
        remote = nodes_of() if is_remote else np.zeros(0, np.int64)

        dss.Transformers.Name(self.transformer)
        dss.Transformers.Wdg(self._winding)
        phases, self._width = dss.CktElement.NumPhases(), dss.CktElement.NumConductors()
        self._nodes = np.concatenate([nodes_of(), remote])
        first, count = (self._winding - 1) * self._width, len(self._nodes)
        is_delta = bool(dss.Transformers.IsDelta())
        self._across = np.zeros((1 if is_remote else phases, count))
        if is_remote:  # the control's own two conductors come last
            self._across[0, -2:], self._compensator = (1, -float(is_delta)), 0j
        for k in range(0 if is_remote else phases):
            other = (k + 1) % phases if is_delta and phases > 1 else phases
            self._across[k, [first + k, first + other]] = 1, -1

    def response(self, dss: Any, every_volts: np.ndarray) -> Response | None:
        """None if its tap is at an end or locked, or the power runs back through it."""
        transformer = dss.Transformers
        transformer.Name(self.transformer)
        transformer.Wdg(self._tapped)
        tap = transformer.Tap()
        if not self._steps or not transformer.MinTap() + 1e-6 < tap < transformer.MaxTap() - 1e-6:
            return None
        volts, own = every_volts[self._nodes], admittance(dss)
        siemens = np.pad(own, (0, len(volts) - len(own)))
        winding = np.arange(len(volts)) // self._width + 1
        if (
            self._reverses
            and (volts * (siemens @ volts).conj())[winding == self._winding].real.sum() > 0
        ):
            return None
        tapped = (winding == self._tapped) * 1.0
        current = -(tapped * (siemens @ volts) + siemens @ (tapped * volts)) / tap

        levels = np.abs(self._across @ volts)
        phase = {"max": levels.argmax(), "min": levels.argmin()}.get(self._phase)
        phase = min(int(self._phase), len(levels)) - 1 if phase is None else phase
        conductor = (self._winding - 1) * self._width + phase
        relay = self._across[phase] / self._ratio + self._compensator * siemens[conductor]
        turn = np.exp(-1j * np.angle(relay @ volts))
        per_tap = float((turn * self._compensator * current[conductor]).real)
        return Response(self._nodes, current, turn * relay, per_tap)
