"""A circuit's loads, generators, PV and storage as devices.

Their powers are OpenDSS's own at rated voltage, with multipliers, growth, dispatch and inverter
limits applied by it. Nothing here restates those rules.
"""

from dataclasses import replace
from typing import Any

from cases.errors import InputError
from cases.formats.opendss.engine import Node, admittance, number
from cases.formats.opendss.wiring import Wiring, read_wiring
from cases.study.feeder.devices import Device, phase_name


def read_wirings(dss: Any) -> dict[str, Wiring]:
    """The enabled elements, by device name. A name that is taken gets its class in front."""
    wirings: dict[str, Wiring] = {}
    for collection in (dss.Loads, dss.PVsystems, dss.Generators, dss.Storages):
        for _ in collection:
            wiring = read_wiring(dss)
            name = wiring.element.partition(".")[2].lower()
            wirings[wiring.element.lower() if name in wirings else name] = wiring
    return wirings


def rated_power(dss: Any, wiring: Wiring) -> complex:
    """kW + j·kvar as a device counts them, at rated voltage and with every conductor closed.

    For a load, this is read off its admittance, which is as of the last `BuildYMatrix`.
    """
    name = wiring.element.partition(".")[2]
    if wiring.kind == "load":
        dss.Circuit.SetActiveElement(wiring.element)
        siemens = -admittance(dss)[wiring.branches[0]].conjugate()
        power = siemens * wiring.rated_volts**2 * wiring.phases / 1000
        dss.Loads.Name(name)
        written = complex(dss.Loads.kW(), dss.Loads.kvar())
        if written and abs((factor := power / written).imag) < 1e-12:
            return _rounded(factor.real) * written
    else:
        collection, sign = (dss.PVsystems, 1) if wiring.kind == "pvsystem" else (dss.Generators, -1)
        collection.Name(name)
        power = sign * complex(collection.kW(), collection.kvar())
    return complex(_rounded(power.real), _rounded(power.imag))


def _rounded(value: float) -> float:
    """Twelve digits give back the number that the script has."""
    return float(f"{value:.12g}") + 0.0


def as_device(
    name: str, wiring: Wiring, power: complex, phase_of: dict[Node, str], script: str
) -> Device:
    place, bus, hot = f"{script}, {wiring.element}", wiring.bus, wiring.hot
    if dead := [n for n in hot if (bus, n) not in phase_of]:
        live = any((bus, n) in phase_of for n in (1, 2, 3))
        cause = f"is on node {dead[0]}, a phase that the line to bus {bus} lacks"
        cause = cause if live else f"is disconnected: nothing joins bus {bus} to the substation"
        raise InputError(f'{place}: device "{name}" {cause}')
    phases = phase_name("".join({x for n in hot for x in phase_of[bus, n]}))
    if phases is None or (wiring.is_delta and wiring.phases == 2 and len(phases) == 3):
        raise InputError(f"{place}: write this connection as single-phase devices")
    between = wiring.is_between_phases or len(phase_of[bus, hot[0]]) > 1
    connection = "delta" if between and len(phases) > 1 else "wye"
    kind = "renewable" if wiring.kind == "pvsystem" else "fixed"
    power *= wiring.closed_share(phase_of)
    return Device(name, bus, phases, power.real, kind, "", power.imag, connection, place=place)


def as_storage(dss: Any, device: Device, wiring: Wiring) -> Device:
    """With its element's ratings. Its energy is what it can deliver from full to its reserve."""
    dss.Circuit.SetActiveElement(wiring.element)
    charging, discharging = number(dss, "%effcharge") / 100, number(dss, "%effdischarge") / 100
    usable_kwh = number(dss, "kwhrated") * (1 - number(dss, "%reserve") / 100)
    return replace(
        device,
        kind="storage",
        kw=min(number(dss, "kwrated"), number(dss, "kva")),
        energy_kwh=usable_kwh * discharging,
        efficiency=charging * discharging,
    )
