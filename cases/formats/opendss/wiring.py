"""How a load, generator or inverter is wired: equal branches, each between two conductors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.formats.opendss.engine import Node, number, terminals


@dataclass(frozen=True)
class Wiring:
    element: str
    bus: str
    nodes: tuple[int, ...]  # of each conductor; ground is 0
    closed: tuple[bool, ...]
    phases: int
    is_delta: bool
    rated_volts: float  # across a branch

    @property
    def kind(self) -> str:
        return self.element.partition(".")[0].lower()

    @property
    def branches(self) -> list[tuple[int, int]]:
        """As positions among the conductors."""
        count = len(self.nodes)
        return [(k, (k + 1) % count if self.is_delta else count - 1) for k in range(self.phases)]

    @property
    def hot(self) -> list[int]:
        """The nodes that it is joined to, other than ground and a neutral."""
        return [node for k, node in enumerate(self.nodes) if self.closed[k] and self._is_hot(k)]

    @property
    def is_between_phases(self) -> bool:
        return self.is_delta or self.phases == 1 or not self.closed[-1]

    def closed_share(self, phase_of: dict[Node, str]) -> float:
        """Of its power, what is left with its open conductors: it is then a fixed admittance."""
        if all(self.closed):
            return 1.0
        # The two legs of a centre-tapped secondary are in opposition.
        is_split = len({phase_of.get((self.bus, node)) for node in self.hot}) == 1
        turn = np.exp(2j * np.pi / (2 if is_split and len(self.nodes) == 3 else 3))
        volts = np.array([turn**node * self._is_hot(k) for k, node in enumerate(self.nodes)])
        ends = np.eye(len(volts))[self.branches]
        across, closed = ends[:, 0] - ends[:, 1], np.array(self.closed)
        whole, imposed = across @ volts, across[:, closed] @ volts[closed]
        left = imposed - across[:, ~closed] @ np.linalg.pinv(across[:, ~closed]) @ imposed
        share = np.sum(np.abs(left) ** 2) / (np.sum(np.abs(whole) ** 2) or 1)
        return float(share) if share > 1e-9 else 0.0

    def _is_hot(self, conductor: int) -> bool:
        node = self.nodes[conductor]
        return bool(node) and (conductor < self.phases or node <= 3)


def read_wiring(dss: Any) -> Wiring:
    """Of the active element."""
    element, phases = dss.CktElement.Name(), dss.CktElement.NumPhases()
    bus, nodes = terminals(dss)[0]
    is_delta = dss.Properties.Value("conn").lower() in ("delta", "ll")
    volts = 1000 * number(dss, "kv") / (1 if is_delta or phases == 1 else 3**0.5)
    closed = tuple(not dss.CktElement.IsOpen(1, k + 1) for k in range(len(nodes)))
    return Wiring(element, bus, tuple(nodes), closed, phases, is_delta, volts)
