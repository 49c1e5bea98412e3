"""A circuit's lines, and the feeder phases that reach each node.

Transformers, regulators, series reactors and closed switches are lines. Elements that join the
same two buses are one line. All that hangs on a single-phase service transformer counts on its
primary's phase, or between its primary's two phases.
"""

from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

from cases.errors import InputError
from cases.formats.opendss.engine import Node, terminals
from cases.study.feeder.devices import phase_name
from cases.study.feeder.network import PHASES, Line


@dataclass(frozen=True)
class Topology:
    substation: str
    lines: tuple[Line, ...]
    phase_of: dict[Node, str]  # the feeder phase, or pair of phases, that each node counts on
    outlets: tuple[str, ...]  # the elements that leave the substation
    without_base: tuple[str, ...]  # the buses that have no base voltage


def read_topology(dss: Any, script: str, substation: str | None) -> Topology:
    sources = [terminals(dss)[0][0] for _ in dss.Vsources]
    if len(sources) != 1:
        raise InputError(f"{script}: a feeder has one voltage source, not {len(sources)}")
    links = _links(dss)
    root = (substation or sources[0]).lower()
    phase_of, used = _trace(links, sources[0], set())
    if root != sources[0]:
        supply, _ = _trace(links, sources[0], {root})
        if not any(bus == root for bus, _ in phase_of):
            raise InputError(f"{script}: bus {root}, the substation, is not in the circuit")
        phase_of, used = _trace(links, root, {bus for bus, _ in supply})

    carried: dict[frozenset[str], tuple[str, str, str, set[str]]] = {}
    for element, near, far in used:
        ends = frozenset((near[0], far[0]))
        carried.setdefault(ends, (element, near[0], far[0], set()))[3].update(phase_of[near])
    lines = tuple(
        Line(near, far, phase_name("".join(phases)) or "", place=f"{script}, {element}")
        for element, near, far, phases in carried.values()
    )
    outlets = tuple(dict.fromkeys(element for element, near, _ in used if near[0] == root))
    buses = dict.fromkeys(bus for bus, _ in phase_of)
    without_base = tuple(bus for bus in buses if not _base_kv(dss, bus))
    return Topology(root, lines, phase_of, outlets, without_base)


def _base_kv(dss: Any, bus: str) -> float:
    dss.Circuit.SetActiveBus(bus)
    return float(dss.Bus.kVBase())


def _links(dss: Any) -> dict[Node, list[tuple[str, Node]]]:
    """From each node, the elements that lead on, and the nodes that they lead to."""
    links = defaultdict(list)
    more = dss.PDElements.First()
    while more:
        name, count = dss.CktElement.Name(), dss.CktElement.NumPhases()
        single = count == 1 and name.lower().startswith(("transformer.", "autotrans."))
        ends = []
        for end, (bus, nodes) in enumerate(terminals(dss), start=1):
            closed = [not dss.CktElement.IsOpen(end, k + 1) for k in range(count)]
            # A single-phase winding lies between two nodes, either of which may be ground.
            closed *= 2 if single else 1
            ends.append([(bus, n) if n and on else None for n, on in zip(nodes, closed)])
        for other in ends[1:]:
            pairs = list(zip(ends[0], other))
            primary, secondary = ([n for n in end if n and n[1] <= 3] for end in (ends[0], other))
            both_ways = True
            if single and len(ends) == 2 and len(primary) == len(secondary):
                pairs = list(zip(primary, secondary))
            elif single:
                pairs, both_ways = [(p, s) for p in primary for s in secondary], False
            for one, two in pairs:
                if one and two and one[0] != two[0]:
                    links[one].append((name, two))
                    if both_ways:
                        links[two].append((name, one))
        more = dss.PDElements.Next()
    return links


def _trace(
    links: dict[Node, list[tuple[str, Node]]], root: str, barred: set[str]
) -> tuple[dict[Node, str], list[tuple[str, Node, Node]]]:
    """The phases that reach each node from `root`, and the links that they cross."""
    phase_of = {(root, x + 1): name for x, name in enumerate(PHASES)}
    queue, used = deque(phase_of.items()), []
    while queue:
        near, phase = queue.popleft()
        for element, far in links.get(near, ()):
            if far[0] in barred:
                continue
            used.append((element, near, far))
            if phase not in phase_of.get(far, ""):
                phase_of[far] = phase_of.get(far, "") + phase
                queue.append((far, phase))
    return phase_of, used
