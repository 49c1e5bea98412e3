"""A radial three-phase network: one tree for each phase, rooted at the substation.

A *conductor* is one phase of one line. In a lossless tree, the flow in a conductor is the sum
of all that is drawn beyond it, which a backward sweep from the leaves gives.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cases.arrays import Floats, Ints
from cases.errors import InputError, listing

PHASES = "abc"


@dataclass(frozen=True)
class Line:
    """A line as it was given. With no `phases` it carries all that reach it."""

    from_bus: str
    to_bus: str
    phases: str = ""
    limit_kw: float = np.inf
    place: str = "lines"

    @property
    def label(self) -> str:
        return f"line {self.from_bus}-{self.to_bus}"


@dataclass(frozen=True, eq=False)
class RadialNetwork:
    """Conductors, each listed after its parent.

    The first three stand for the substation's supply on a, b and c. They have no line and no
    parent (-1), and their flow is the substation's draw.
    """

    substation: str
    lines: tuple[Line, ...]
    line: Ints
    phase: Ints
    parent: Ints
    direction: Ints  # +1 where the line's `from` end is nearer the substation, else -1
    feeding: dict[tuple[str, int], int]  # (bus, phase) -> the conductor that supplies it

    @cached_property
    def limit_kw(self) -> Floats:
        return np.array([line.limit_kw for line in self.lines] + [np.inf])[self.line]

    def phases_at(self, bus: str) -> str:
        return "".join(name for x, name in enumerate(PHASES) if (bus, x) in self.feeding)

    def backward_sweep(self, drawn: sparse.csr_array) -> sparse.csr_array:
        """Flows away from the substation, given what is drawn at each conductor's far end."""
        front = drawn.tocoo()
        steps = [(front.row, front.col, front.data)]
        while len(steps[-1][0]):
            row, column, value = steps[-1]
            inner = self.parent[row] >= 0
            steps.append((self.parent[row[inner]], column[inner], value[inner]))
        row, column, value = (np.concatenate(part) for part in zip(*steps))
        return sparse.csr_array((value, (row, column)), shape=drawn.shape)


def radial_network(lines: Sequence[Line], substation: str) -> RadialNetwork:
    """Trace each phase out from the substation. Loops and stranded lines are errors."""
    touching: dict[str, list[int]] = defaultdict(list)
    for index, line in enumerate(lines):
        if line.from_bus == line.to_bus:
            raise InputError(f"{line.place}: {line.label} is a loop from a bus to itself")
        touching[line.from_bus].append(index)
        touching[line.to_bus].append(index)

    conductors = [(-1, x, -1, 1) for x in range(3)]
    feeding = {(substation, x): x for x in range(3)}
    queue = deque(feeding)
    while queue:
        bus, x = queue.popleft()
        supply = feeding[bus, x]
        for index in touching[bus]:
            line = lines[index]
            if index == conductors[supply][0] or PHASES[x] not in (line.phases or PHASES):
                continue
            far, direction = (line.to_bus, 1) if line.from_bus == bus else (line.from_bus, -1)
            if (far, x) in feeding:
                ring = _ring(conductors, supply, feeding[far, x]) | {index}
                last = lines[max(ring)]
                others = listing(f"{lines[i].from_bus}-{lines[i].to_bus}" for i in sorted(ring))
                raise InputError(
                    f"{last.place}: {last.label} closes a loop on phase {PHASES[x]} "
                    f"(lines {others}); a feeder must be radial"
                )
            feeding[far, x] = len(conductors)
            conductors.append((index, x, supply, direction))
            queue.append((far, x))

    line_of, phase, parent, directions = np.array(conductors, dtype=np.int64).T
    network = RadialNetwork(substation, tuple(lines), line_of, phase, parent, directions, feeding)
    _require_supply(network)
    return network


def _ring(conductors: list[tuple[int, int, int, int]], one: int, other: int) -> set[int]:
    """The lines between two conductors' far ends."""
    lines = set()
    while one != other:
        one, other = max(one, other), min(one, other)
        lines.add(conductors[one][0])
        one = conductors[one][2]
    return lines


def _require_supply(network: RadialNetwork) -> None:
    carried: dict[int, str] = defaultdict(str)
    for index, x in zip(network.line.tolist(), network.phase.tolist()):
        carried[index] += PHASES[x]
    stranded = None
    for index, line in enumerate(network.lines):
        missing = [x for x in line.phases if x not in carried[index]]
        if carried[index] and not missing:
            continue
        bus = max(line.from_bus, line.to_bus, key=lambda end: len(network.phases_at(end)))
        if network.phases_at(bus):
            raise InputError(
                f"{line.place}: {line.label} has phase {missing[0]}, but the line that "
                f"supplies bus {bus} has only {network.phases_at(bus)}"
            )
        stranded = stranded or line
    if stranded:
        raise InputError(
            f"{stranded.place}: {stranded.label} is disconnected: no path joins it to the "
            f"substation, bus {network.substation}"
        )
