"""A schedule run through OpenDSS's power flow, for the losses and voltages that the model omits.

The script's loads keep their voltage models, and its regulators and capacitors their controls.
Every other device is a constant power. Reactive power follows active, at a fixed power factor.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.arrays import Floats
from cases.formats.opendss import Circuit, compiled, terminals
from cases.study.feeder.devices import Device
from cases.study.feeder.network import PHASES
from cases.study.feeder.study import Feeder


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Each by (phase, interval), and NaN where the power flow did not converge."""

    draw_kw: Floats
    devices_kw: Floats  # what the devices really take, on the phases that the model gives them
    vmin_pu: Floats
    vmax_pu: Floats


def run_power_flow(circuit: Circuit, feeder: Feeder, power_kw: Floats) -> PowerFlow:
    """Solve each interval of `power_kw`, by (device, interval), in turn."""
    found = np.full((4, 3, power_kw.shape[1]), np.nan)
    consumed_kw = feeder.column("sign")[:, None] * power_kw
    with compiled(circuit.path) as dss:
        dss.Text.Command("Set mode=snapshot loadmult=1")
        dss.Solution.MaxIterations(max(dss.Solution.MaxIterations(), 100))
        dss.Solution.MaxControlIterations(max(dss.Solution.MaxControlIterations(), 100))
        _solve(dss)
        loads = [_load_for(dss, circuit, device, i) for i, device in enumerate(feeder.devices)]
        dss.Text.Command("MakeBusList")
        measure = _meter(dss, circuit, feeder, loads)
        set_kw = np.full(len(loads), np.nan)
        for t, wanted_kw in enumerate(consumed_kw.T):
            changed = np.flatnonzero(wanted_kw != set_kw)
            for index in changed.tolist():
                device, kw = feeder.devices[index], float(wanted_kw[index])
                dss.Loads.Idx(loads[index])
                dss.Loads.kW(kw)
                dss.Loads.kvar(kw * device.kvar / device.kw if device.kw else device.kvar)
            set_kw = wanted_kw
            if not len(changed):
                found[:, :, t] = found[:, :, t - 1]
            elif _solve(dss):
                found[:, :, t] = measure()
    return PowerFlow(*found)


def _solve(dss: Any) -> bool:
    from opendssdirect import DSSException

    try:
        dss.Solution.Solve()
    except DSSException:  # the controls did not settle
        dss.Text.Command("Set mode=snapshot")
        return False
    return bool(dss.Solution.Converged())


def _load_for(dss: Any, circuit: Circuit, device: Device, number: int) -> int:
    """The index of the OpenDSS load that stands for `device`, which is made if need be."""
    kind, _, name = circuit.elements.get(device.name, "").partition(".")
    if kind.lower() != "load":
        if name:
            dss.Circuit.Disable(f"{kind}.{name}")
        name = f"gridclear_{number}"
        dss.Circuit.SetActiveBus(device.bus)
        volts = dict(zip(dss.Bus.Nodes(), np.asarray(dss.Bus.Voltages()).view(complex)))
        own = set(device.phases)
        nodes = [n for n in sorted(volts) if own & set(circuit.phase_of.get((device.bus, n), ""))]
        count = len(nodes) if len(own) > 1 and device.connection == "wye" else 1
        count = 3 if len(nodes) == 3 else count
        kv = abs(volts[nodes[0]] - (volts[nodes[1]] if len(nodes) > 1 else 0)) / 1000
        # Three phases in delta draw no current from ground, which a three-wire feeder lacks.
        connection = "wye" if count == 2 or len(nodes) == 1 else "delta"
        dss.Text.Command(
            f'New Load.{name} bus1="{device.bus}.{".".join(map(str, nodes))}" phases={count} '
            f"conn={connection} kv={kv if math.isfinite(kv) and kv else 1} kw=0 kvar=0 "
            "model=1 vminpu=0.5 vmaxpu=2"
        )
    dss.Loads.Name(name)
    return int(dss.Loads.Idx())


def _meter(dss: Any, circuit: Circuit, feeder: Feeder, loads: list[int]) -> Callable[[], Floats]:
    """A function that reads the fields of `PowerFlow` off the present solution."""
    shares = feeder.column("shares").T
    at_substation = feeder.column("bus") == circuit.substation
    on_phase = np.zeros((3, dss.Circuit.NumNodes()), dtype=bool)
    based = {bus.Name() for bus in _buses(dss) if bus.kVBase() > 0}
    for index, name in enumerate(dss.Circuit.AllNodeNames()):
        bus, _, node = name.rpartition(".")
        phases = circuit.phase_of.get((bus, int(node)), "") if bus in based else ""
        on_phase[:, index] = [x in phases for x in PHASES]

    def measure() -> Floats:
        taken_kw = np.empty(len(loads))
        for index, load in enumerate(loads):
            dss.Loads.Idx(load)
            taken_kw[index] = sum(dss.CktElement.Powers()[::2])
        draw_kw = shares @ (taken_kw * at_substation)
        for element in circuit.outlets:
            dss.Circuit.SetActiveElement(element)
            nodes = [(bus, node) for bus, numbers in terminals(dss) for node in numbers]
            for (bus, node), kw in zip(nodes, dss.CktElement.Powers()[::2]):
                if bus == circuit.substation and 1 <= node <= 3:
                    draw_kw[node - 1] += kw
        volts = np.asarray(dss.Circuit.AllBusMagPu())
        spans = [
            (volts[on].min(), volts[on].max()) if on.any() else (np.nan,) * 2 for on in on_phase
        ]
        return np.vstack([draw_kw, shares @ taken_kw, np.transpose(spans)])

    return measure


def _buses(dss: Any) -> Any:
    for index in range(dss.Circuit.NumBuses()):
        dss.Circuit.SetActiveBusi(index)
        yield dss.Bus
