"""Making an OpenDSS circuit's elements follow a schedule.

The script's loads, generators and PV stay themselves, with their voltage models and controls. A
new device, storage, and an element with an open conductor each get a load that stands in for it.
Reactive power follows active at a fixed power factor, except where an inverter sets its own.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cases.arrays import Floats
from cases.formats.opendss import Circuit
from cases.formats.opendss.engine import number
from cases.formats.opendss.wiring import Wiring
from cases.study.feeder.devices import Device

Setter = Callable[[float], None]
"""Takes the kW that the device is to consume."""


def steer(
    dss: Any, circuit: Circuit, device: Device, index: int, consumed_kw: Floats
) -> tuple[str, Setter]:
    """The element that stands for `device`, and how to set it. The circuit must be solved."""
    wiring = circuit.wirings.get(device.name)
    if wiring and all(wiring.closed):
        if wiring.kind == "load":
            return wiring.element, _load(dss, wiring.element, device)
        if wiring.kind == "generator":
            return wiring.element, _generator(dss, wiring, device)
        if wiring.kind == "pvsystem" and consumed_kw.max() <= 0:
            return wiring.element, _panel(dss, circuit, device, -consumed_kw)
    if wiring:
        dss.Circuit.Disable(wiring.element)
    element = f"Load.gridclear_{index}"
    dss.Text.Command(f"New {element} kw=0 kvar=0 {_stand_in(dss, circuit, device, wiring)}")
    return element, _load(dss, element, device)


def _kvar(device: Device, kw: float) -> float:
    return kw * device.kvar / device.kw if device.kw else device.kvar


def _load(dss: Any, element: str, device: Device) -> Setter:
    loads = dss.Loads
    loads.Name(element.partition(".")[2])
    index = loads.Idx()

    def set_to(kw: float) -> None:
        loads.Idx(index)
        loads.kW(kw)
        loads.kvar(_kvar(device, kw))

    return set_to


def _generator(dss: Any, wiring: Wiring, device: Device) -> Setter:
    dss.Circuit.SetActiveElement(wiring.element)
    # Setting its power would reset the range of one that holds its voltage.
    kept = f"maxkvar={number(dss, 'maxkvar')} minkvar={number(dss, 'minkvar')}"
    edit = f"Edit {wiring.element} status=fixed forceon=yes"
    return lambda kw: dss.Text.Command(f"{edit} kw={-kw} kvar={-_kvar(device, kw)} {kept}")


def _panel(dss: Any, circuit: Circuit, device: Device, output_kw: Floats) -> Setter:
    """Its irradiance is made to give the output, with nothing else in between."""
    element = circuit.wirings[device.name].element
    dss.PVsystems.Name(element.partition(".")[2])
    if np.allclose(output_kw, dss.PVsystems.kW(), rtol=1e-9):
        return lambda kw: None
    rated_kw, kva = dss.PVsystems.Pmpp() or 1.0, max(dss.PVsystems.kVARated(), output_kw.max())
    if "gridclear_flat" not in dss.XYCurves.AllNames():
        dss.Text.Command("New XYCurve.gridclear_flat npts=2 xarray=[0 1] yarray=[1 1]")
    dss.Text.Command(
        f"Edit {element} effcurve=gridclear_flat p-tcurve=gridclear_flat %cutin=0 %cutout=0 "
        f"pmpp={rated_kw} %pmpp={100 * max(output_kw.max() / rated_kw, 1)}"
        + (f" kva={kva}" if kva > dss.PVsystems.kVARated() else "")
    )
    return lambda kw: dss.Text.Command(f"Edit {element} irradiance={abs(kw) / rated_kw}")


def _stand_in(dss: Any, circuit: Circuit, device: Device, wiring: Wiring | None) -> str:
    """The properties of a load of constant power, or for an opened element, of impedance."""
    dss.Circuit.SetActiveBus(device.bus)
    volts = dict(zip(dss.Bus.Nodes(), np.asarray(dss.Bus.Voltages()).view(complex)))
    own, phase_of = set(device.phases), circuit.topology.phase_of
    nodes = [n for n in sorted(volts) if own & set(phase_of.get((device.bus, n), ""))]
    nodes = wiring.hot if wiring else nodes
    count = len(nodes) if len(own) > 1 and device.connection == "wye" else 1
    count = 3 if len(nodes) == 3 else count
    kv = abs(volts[nodes[0]] - (volts[nodes[1]] if len(nodes) > 1 else 0)) / 1000
    model = "model=1 vminpu=0.5 vmaxpu=2"
    if wiring and not all(wiring.closed):
        one, other = (volts.get(wiring.nodes[k], 0) for k in wiring.branches[0])
        kv, model = kv * wiring.rated_volts / (abs(one - other) or math.nan), "model=2"
    # Three phases in delta draw no current from ground, which a three-wire feeder lacks.
    connection = "wye" if count == 2 or len(nodes) == 1 else "delta"
    return (
        f'bus1="{device.bus}.{".".join(map(str, nodes))}" phases={count} conn={connection} '
        f"kv={kv if math.isfinite(kv) and kv else 1} {model}"
    )
