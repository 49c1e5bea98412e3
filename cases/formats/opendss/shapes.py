"""A script's load shapes as profiles, by stepping OpenDSS through its daily or yearly mode.

Interval t holds what OpenDSS solves at hour t·Δ, so the first holds a shape's first point.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cases.arrays import Floats
from cases.formats.opendss.devices import rated_power
from cases.formats.opendss.wiring import Wiring
from cases.study.feeder.devices import Device

_RESERVED = ("default", "interval", "time")  # these columns of `profiles` mean something else


@dataclass(frozen=True)
class Shapes:
    """What is asked for. With no step, it is that of the finest shape, and at most an hour."""

    mode: str
    hours: float
    step_hours: float | None = None


@dataclass(frozen=True)
class Shaped:
    devices: list[Device]
    profiles: dict[str, Floats]
    step_hours: float
    intervals: int
    own_kvar: list[str]  # devices whose reactive power has a shape of its own


def shape_of(dss: Any, wiring: Wiring, mode: str) -> str:
    dss.Circuit.SetActiveElement(wiring.element)
    return str(dss.Properties.Value(mode)).lower()


def finest_step(dss: Any, names: set[str]) -> float:
    steps = [1.0]
    for name in names - {""}:
        dss.LoadShape.Name(name)
        steps.append(dss.LoadShape.HrInterval() or 1.0)  # 0 where it lists its own hours
    return float(min(steps))


def read_shapes(
    dss: Any, devices: list[Device], wirings: dict[str, Wiring], mode: str, step: float, count: int
) -> Shaped:
    """`dss` must be in snapshot mode, with every conductor closed and its admittances built."""
    alike = defaultdict(list)
    for device in devices:
        alike[_terms(dss, device, wirings[device.name], mode)].append(device)
    probes = [wirings[group[0].name] for group in alike.values()]
    snapshot = [rated_power(dss, probe) for probe in probes]
    dss.Text.Command(f"Set mode={mode} controlmode=off number=1")
    dss.Solution.StepSize(3600 * step)
    series = np.empty((len(probes), count), complex)
    for t in range(count):
        dss.Solution.Solve()
        dss.Solution.BuildYMatrix(2, False)
        series[:, t] = [rated_power(dss, probe) for probe in probes]

    shaped, profiles, own_kvar = dict[str, Device](), dict[str, Floats](), []
    for ((shape, *_), group), rated, power in zip(alike.items(), snapshot, series):
        largest = power[np.abs(power.real).argmax()]
        if abs(rated.real) < 1e-3 * abs(largest.real):  # it is off in the snapshot
            rated, group = largest, [replace(group[0], kw=largest.real, kvar=largest.imag)]
        factors = (power.real / rated.real).round(10) if rated.real else np.ones(count)
        if not np.allclose(power.imag, factors * rated.imag, atol=1e-3 * abs(largest)):
            own_kvar += [device.name for device in group]
        name = _named(profiles, factors, shape, wirings[group[0].name].element.lower())
        shaped |= {device.name: replace(device, profile=name) for device in group}
    return Shaped([shaped[device.name] for device in devices], profiles, step, count, own_kvar)


def _terms(dss: Any, device: Device, wiring: Wiring, mode: str) -> tuple[str, ...]:
    """Loads with the same terms vary in proportion, so that one can stand for them all."""
    shape = shape_of(dss, wiring, mode)
    if wiring.kind != "load" or not device.kw:
        return shape, device.name
    terms = [dss.Properties.Value(name) for name in ("daily", "status", "growth")]
    if shape:
        dss.LoadShape.Name(shape)
        if dss.LoadShape.UseActual() or np.any(dss.LoadShape.QMult()):
            return shape, device.name
    return shape, *terms


def _named(profiles: dict[str, Floats], factors: Floats, shape: str, element: str) -> str:
    """The profile that has these factors, which is added if there is none."""
    if np.all(factors == 1):
        return ""
    for name, known in profiles.items():
        if np.array_equal(known, factors):
            return name
    name = f"loadshape.{shape}" if shape in _RESERVED else shape
    name = element if not name or name in profiles else name
    profiles[name] = factors
    return name
