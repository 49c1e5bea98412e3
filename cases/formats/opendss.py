"""Running an OpenDSS script, and reading its lines and devices.

Transformers, regulators, series reactors and closed switches are lines. Elements that join the
same two buses are one line. All that hangs on a single-phase service transformer counts on its
primary's phase, or between its primary's two phases.
"""

import tempfile
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cases.errors import InputError, listing
from cases.study.feeder.devices import Device, phase_name
from cases.study.feeder.network import PHASES, Line

Node = tuple[str, int]
_PERMISSIONS = ("AllowDOScmd", "AllowEditor", "AllowForms", "AllowChangeDir")
_UNSCHEDULED = ("storage", "isource", "indmach012", "vccs", "upfc", "vsconverter")


@dataclass(frozen=True)
class Circuit:
    """What a script defines. OpenDSS writes every name in lower case."""

    path: Path
    substation: str
    lines: tuple[Line, ...]
    devices: tuple[Device, ...]
    elements: dict[str, str]  # device name -> OpenDSS element
    phase_of: dict[Node, str]  # the feeder phase, or pair of phases, that each node counts on
    outlets: tuple[str, ...]  # the elements that leave the substation
    notes: tuple[str, ...]


@contextmanager
def compiled(path: Path) -> Iterator[Any]:
    """An OpenDSS engine of its own that has run `path`, with no shell, editor or window."""
    try:
        import opendssdirect
    except ImportError:
        raise InputError(
            f'{path.name}: reading OpenDSS files needs the extra: pip install "gridclear[feeder]"'
        ) from None
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    script = path.resolve()
    # These switches are shared by every engine in the process, so they are put back after.
    before = {name: getattr(opendssdirect.Basic, name)() for name in _PERMISSIONS}
    for name in _PERMISSIONS:
        getattr(opendssdirect.Basic, name)(False)
    dss = opendssdirect.NewContext()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            dss.Basic.DataPath(scratch)  # where the script's Show and Export commands write
            dss.Text.Command(f'Redirect "{script}"')
            if not dss.Basic.NumCircuits():
                raise InputError(f"{path.name}: the script defines no circuit")
            dss.Text.Command("MakeBusList")
            yield dss
    except opendssdirect.DSSException as error:
        cause = " ".join(str(error.args[-1]).split())
        if "DOScmd" in cause:
            cause = "a script may not run shell commands; remove its DOScmd line"
        raise InputError(f"{path.name}: OpenDSS stopped: {cause}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path.name}: OpenDSS met text that is not UTF-8") from None
    finally:
        dss.Basic.ClearAll()
        for name, allowed in before.items():
            if allowed:
                getattr(opendssdirect.Basic, name)(True)


def terminals(dss: Any) -> list[tuple[str, list[int]]]:
    """The active element's bus and nodes at each terminal. Ground is node 0."""
    nodes, count = dss.CktElement.NodeOrder(), dss.CktElement.NumConductors()
    return [
        (bus.split(".")[0].lower(), list(nodes[end * count : (end + 1) * count]))
        for end, bus in enumerate(dss.CktElement.BusNames())
    ]


def read_circuit(path: Path, substation: str | None = None) -> Circuit:
    """The circuit beyond `substation`, which by default is the bus of the voltage source."""
    with compiled(path) as dss:
        sources = [terminals(dss)[0][0] for _ in dss.Vsources]
        if len(sources) != 1:
            raise InputError(f"{path.name}: a feeder has one voltage source, not {len(sources)}")
        links = _links(dss)
        root = (substation or sources[0]).lower()
        phase_of, used = _trace(links, sources[0], set())
        if root != sources[0]:
            supply, _ = _trace(links, sources[0], {root})
            if not any(bus == root for bus, _ in phase_of):
                raise InputError(f"{path.name}: bus {root}, the substation, is not in the circuit")
            phase_of, used = _trace(links, root, {bus for bus, _ in supply})
        devices, elements, notes = _devices(dss, path.name, phase_of)

    carried: dict[frozenset[str], tuple[str, str, str, set[str]]] = {}
    for element, near, far in used:
        ends = frozenset((near[0], far[0]))
        carried.setdefault(ends, (element, near[0], far[0], set()))[3].update(phase_of[near])
    lines = tuple(
        Line(near, far, phase_name("".join(phases)) or "", place=f"{path.name}, {element}")
        for element, near, far, phases in carried.values()
    )
    outlets = tuple(dict.fromkeys(element for element, near, _ in used if near[0] == root))
    return Circuit(path, root, lines, devices, elements, phase_of, outlets, notes)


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


def _devices(
    dss: Any, source: str, phase_of: dict[Node, str]
) -> tuple[tuple[Device, ...], dict[str, str], tuple[str, ...]]:
    devices: dict[str, Device] = {}
    elements, shaped = {}, []

    def add(kw: float, kvar: float, kind: str) -> None:
        element = dss.CktElement.Name()
        name = element.split(".", 1)[1].lower()
        name = element.lower() if name in devices else name
        (bus, nodes), count = terminals(dss)[0], dss.CktElement.NumPhases()
        delta = dss.Properties.Value("conn").lower() in ("delta", "ll")
        hot = [n for k, n in enumerate(nodes) if n and (k < count or n <= 3)]
        place = f"{source}, {element}"
        if dead := [n for n in hot if (bus, n) not in phase_of]:
            live = any((bus, n) in phase_of for n in (1, 2, 3))
            cause = f"is on node {dead[0]}, a phase that the line to bus {bus} lacks"
            cause = cause if live else f"is disconnected: nothing joins bus {bus} to the substation"
            raise InputError(f'{place}: device "{name}" {cause}')
        phases = phase_name("".join({x for n in hot for x in phase_of[bus, n]}))
        if phases is None or (delta and count == 2 and len(phases) == 3):
            raise InputError(f"{place}: write this connection as single-phase devices")
        between = delta or count == 1 or len(phase_of[bus, hot[0]]) > 1
        connection = "delta" if between and len(phases) > 1 else "wye"
        devices[name] = Device(name, bus, phases, kw, kind, "", kvar, connection, place=place)
        elements[name] = element
        if dss.Properties.Value("daily") or dss.Properties.Value("yearly"):
            shaped.append(element)

    def in_service(collection: Any) -> Iterator[Any]:
        return (each for each in collection if not dss.CktElement.IsOpen(1, 0))

    for load in in_service(dss.Loads):
        scale = dss.Solution.LoadMult() if load.Status() == 0 else 1.0
        add(scale * load.kW(), scale * load.kvar(), "fixed")
    for panel in in_service(dss.PVsystems):
        add(min(panel.Pmpp() * panel.Irradiance(), panel.kVARated()), 0.0, "renewable")
    for generator in in_service(dss.Generators):
        scale = -dss.Solution.GenMult()
        add(scale * generator.kW(), scale * generator.kvar(), "fixed")

    others = [e for e in dss.Circuit.AllElementNames() if e.split(".")[0].lower() in _UNSCHEDULED]
    notes = []
    if others:
        notes.append(f"{source}: only the power-flow check includes {listing(others)}")
    if shaped:
        notes.append(f"{source}: the load shapes of {listing(shaped, 3)} give way to `profiles`")
    return tuple(devices.values()), elements, tuple(notes)
