"""What a script defines, read in snapshot mode whatever mode it ends in."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cases.errors import InputError, listing
from cases.formats.opendss.baseline import Comparison, compared, solve_untouched
from cases.formats.opendss.devices import as_device, as_storage, rated_power, read_wirings
from cases.formats.opendss.engine import Node, compiled, to_snapshot
from cases.formats.opendss.shapes import Shaped, Shapes, finest_step, read_shapes, shape_of
from cases.formats.opendss.topology import Topology, read_topology
from cases.formats.opendss.wiring import Wiring
from cases.limits import check_size
from cases.study.feeder.devices import Device


@dataclass(frozen=True)
class Circuit:
    """OpenDSS writes every name in lower case."""

    path: Path
    topology: Topology
    devices: tuple[Device, ...]
    storage: tuple[Device, ...]  # scheduled only if a table names it
    wirings: dict[str, Wiring]  # by device name
    opened: tuple[str, ...]  # the elements that have an open conductor
    baseline: Comparison | None  # None if the untouched circuit does not converge
    shaped: Shaped | None
    notes: tuple[str, ...]


def read_circuit(
    path: Path, substation: str | None = None, shapes: Shapes | None = None
) -> Circuit:
    """The circuit beyond `substation`, which by default is the bus of the voltage source."""
    with compiled(path) as dss:
        topology = read_topology(dss, path.name, substation)
        phase_of, every = topology.phase_of, read_wirings(dss)
        running = [w.element for w in every.values() if w.kind == "generator" and not all(w.closed)]
        every = {name: _as_solved(wiring) for name, wiring in every.items()}
        opened = {wiring.element: wiring for wiring in every.values() if not all(wiring.closed)}
        live = {name: wiring for name, wiring in every.items() if wiring.closed_share(phase_of)}
        wirings = {name: wiring for name, wiring in live.items() if wiring.kind != "storage"}
        storage = _storage(dss, live, phase_of, path.name)
        for name, wiring in wirings.items():  # a stranded device is named before OpenDSS meets it
            as_device(name, wiring, 0, phase_of, path.name)

        to_snapshot(dss)
        _switch(dss, opened, close=True)
        # An opened load keeps the correction current of its last closed solve, or if there was
        # none, whatever lay in memory. As an impedance it has none.
        for element in (element for element, wiring in opened.items() if wiring.kind == "load"):
            dss.Text.Command(f"Edit {element} model=2")
        dss.Solution.InitSnap()
        dss.Solution.SolveNoControl()  # so that no inverter control has yet acted
        power = {name: rated_power(dss, w) for name, w in wirings.items() if w.kind != "load"}
        _switch(dss, opened, close=False)
        untouched = solve_untouched(dss, list(wirings.values()))
        _switch(dss, opened, close=True)
        dss.Solution.BuildYMatrix(2, False)
        power |= {name: rated_power(dss, w) for name, w in wirings.items() if w.kind == "load"}
        devices = [as_device(n, w, power[n], phase_of, path.name) for n, w in wirings.items()]

        baseline, shaped = None, None
        notes = [f"{path.name}: the untouched circuit does not converge in OpenDSS."]
        if untouched:
            read_kw = {wirings[d.name].element: d.sign * d.kw for d in devices}
            baseline = compared(untouched, read_kw, set(opened))
            notes = baseline.notes(path.name)
        if shapes:
            shaped = _shaped(dss, devices, wirings, shapes, path.name)
            devices = shaped.devices
        notes += _shape_notes(dss, wirings, shaped, path.name)
    if running:
        cause = "OpenDSS lets a generator run through an open conductor; use enabled=no to stop"
        notes.append(f"{path.name}: {cause} {listing(running, 3)}.")
    parts = topology, tuple(devices), storage, live, tuple(opened), baseline, shaped
    return Circuit(path, *parts, tuple(notes))


def _as_solved(wiring: Wiring) -> Wiring:
    closed = (True,) * len(wiring.closed)
    return replace(wiring, closed=closed) if wiring.kind == "generator" else wiring


def _storage(
    dss: Any, wirings: dict[str, Wiring], phase_of: dict[Node, str], script: str
) -> tuple[Device, ...]:
    return tuple(
        as_storage(dss, as_device(name, wiring, 0, phase_of, script), wiring)
        for name, wiring in wirings.items()
        if wiring.kind == "storage" and all((wiring.bus, n) in phase_of for n in wiring.hot)
    )


def _switch(dss: Any, opened: dict[str, Wiring], close: bool) -> None:
    """Close the conductors that the script opened, or open them again."""
    for wiring in opened.values():
        for conductor in (k + 1 for k, closed in enumerate(wiring.closed) if not closed):
            dss.Circuit.SetActiveElement(wiring.element)
            (dss.CktElement.Close if close else dss.CktElement.Open)(1, conductor)


def _shaped(
    dss: Any, devices: list[Device], wirings: dict[str, Wiring], shapes: Shapes, script: str
) -> Shaped:
    names = {shape_of(dss, wiring, shapes.mode) for wiring in wirings.values()}
    if not names - {""}:
        raise InputError(f"--load-shapes: no device of {script} has a {shapes.mode} shape")
    step = shapes.step_hours or finest_step(dss, names)
    count = max(round(min(shapes.hours / step, 1e12)), 1)
    check_size(dss.Circuit.NumNodes(), count, script)
    if abs(count * step / shapes.hours - 1) > 5e-4:
        cause = f"{shapes.hours:g} h is no whole number of intervals of {step:g} h"
        raise InputError(f"--load-shapes: {cause}; give another --step-hours")
    return read_shapes(dss, devices, wirings, shapes.mode, shapes.hours / count, count)


def _shape_notes(
    dss: Any, wirings: dict[str, Wiring], shaped: Shaped | None, script: str
) -> list[str]:
    if shaped:
        note = "these keep their power factor, where OpenDSS would vary it"
        return [f"{script}: {note}: {listing(shaped.own_kvar, 3)}."] if shaped.own_kvar else []
    unread = [
        wiring.element
        for wiring in wirings.values()
        if shape_of(dss, wiring, "daily") or shape_of(dss, wiring, "yearly")
    ]
    note = "are read only with --load-shapes, and no profiles table"
    return [f"{script}: the load shapes of {listing(unread, 3)} {note}."] if unread else []
