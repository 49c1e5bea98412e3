"""From a study's inputs to a checked `FeederStudy`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cases.arrays import Floats
from cases.declared import Settings
from cases.errors import InputError, listing, suggestion
from cases.formats.opendss import Circuit, read_circuit
from cases.formats.opendss.shapes import Shapes
from cases.formats.sheets import Sheet, read_sheet
from cases.limits import check_size
from cases.study.feeder.device_table import devices_table, read_devices
from cases.study.feeder.devices import Device
from cases.study.feeder.line_table import lines_table, read_lines, with_limits
from cases.study.feeder.network import radial_network
from cases.study.feeder.study import Feeder, FeederStudy, Metering
from cases.study.feeder.tariff_table import read_tariffs, row_periods, tariff_sheet, tariff_table
from cases.study.inputs import Inputs

DEFAULT_PROFILE = "default"


@dataclass(frozen=True)
class Reading:
    study: FeederStudy
    inputs: Inputs  # as understood: plain tables, even where a script gave the network
    circuit: Circuit | None


def read_feeder(inputs: Inputs) -> Reading:
    inputs = inputs.used_by("feeder")
    tables, settings, notes = inputs.tables, inputs.typed, list(inputs.notes)
    _require_parts(inputs)
    prices = tariff_sheet(tables["tariff"], notes)
    shapes = _shapes(inputs, int(row_periods(prices).max()))
    circuit = read_circuit(inputs.case, settings.substation, shapes) if inputs.case else None
    feeder = _feeder(inputs, settings, circuit, notes)

    if "profiles" in tables:
        sheet = read_sheet(
            tables["profiles"],
            "profiles",
            optional=("interval", "time"),
            others="names",
            notes=notes,
        )
        timeline = sheet.timeline("interval")
        metering = _metering(settings, timeline.step_hours)
        periods, rest = divmod(len(sheet), metering.period_intervals)
        if rest or not periods:
            cause = f"{len(sheet)} intervals of {metering.step_hours:g} h are no whole number of"
            raise sheet.error(None, None, f"{cause} periods of {metering.period_hours:g} h")
        profiles = {name: sheet.numbers(name)[timeline.order] for name in sheet.other_columns}
    elif circuit and (shaped := circuit.shaped):
        sheet, profiles, metering = None, shaped.profiles, _metering(settings, shaped.step_hours)
        periods, rest = divmod(shaped.intervals, metering.period_intervals)
        if rest or not periods:
            cause = f"{shaped.intervals * shaped.step_hours:g} h is no whole number of periods"
            raise InputError(f"--load-shapes: {cause} of {metering.period_hours:g} h")
    else:
        sheet, profiles, metering = None, {}, _metering(settings, None)
        periods = max(int(row_periods(prices).max()), 1)
    intervals = periods * metering.period_intervals
    check_size(len(feeder.network.line), intervals, inputs.name)
    stored_profiles = pd.DataFrame({"interval": np.arange(intervals) + 1, **profiles})

    study = FeederStudy(
        feeder,
        _profiles_in_use(feeder.devices, profiles, sheet, intervals, notes),
        read_tariffs(prices, periods, feeder.energized),
        metering,
        settings.real_time,
    )
    _require_room(study)
    stuck = (feeder.column("kind") == "transferable") & ~study.window.any(axis=1)
    if stuck.any():
        names = listing(feeder.column("name")[stuck])
        notes.append(f"advance_h and defer_h are under one interval, so these stay put: {names}.")
    understood = {
        "lines": lines_table(feeder.network.lines),
        "devices": devices_table(feeder.devices),
        "profiles": stored_profiles,
        "tariff": tariff_table(study.tariffs),
    }
    resolved = {
        "step_hours": metering.step_hours,
        "period_hours": metering.period_hours,
        "reserve_basis": metering.reserve_basis,
        "substation": feeder.network.substation,
    }
    stored = Inputs(inputs.name, None, understood, inputs.settings, tuple(notes))
    return Reading(study, stored.with_settings(**resolved, load_shapes=None), circuit)


def _shapes(inputs: Inputs, priced_periods: int) -> Shapes | None:
    """At least a day. A year ends with the tariff's last period, if it names any."""
    settings = inputs.typed
    if not settings.load_shapes:
        return None
    if inputs.case is None or "profiles" in inputs.tables:
        raise InputError("--load-shapes is for an OpenDSS circuit with no profiles table")
    priced_hours = priced_periods * (settings.period_hours or max(settings.interval_hours or 1, 1))
    hours = max(priced_hours, 24) if priced_hours or settings.load_shapes == "daily" else 8760
    return Shapes(settings.load_shapes, hours, settings.interval_hours)


def _require_parts(inputs: Inputs) -> None:
    script = isinstance(inputs.case, Path) and inputs.case.suffix.lower() == ".dss"
    if inputs.case is not None and not script:
        raise InputError(f"{inputs.name}: a feeder is a lines table or an OpenDSS (.dss) file")
    for name in ("tariff",) if script else ("lines", "devices", "tariff"):
        if name not in inputs.tables:
            raise InputError(f"{inputs.name}: no {name} table; add {name}.csv, or --{name} FILE")


def _require_room(study: FeederStudy) -> None:
    """A cap must leave room for what a device can neither shed nor move."""
    firm_kw = study.baseline_kw - study.flexible_kw
    over = firm_kw > study.feeder.column("max_kw")[:, None] + 1e-9
    for index, t in np.argwhere(over)[:1]:
        device = study.feeder.devices[index]
        raise InputError(
            f'{device.place}, column "max_kw": {device.max_kw:g} is below the '
            f'{firm_kw[index, t]:g} kW that "{device.name}" cannot give up in interval {t + 1}'
        )


def _feeder(
    inputs: Inputs, settings: Settings, circuit: Circuit | None, notes: list[str]
) -> Feeder:
    lines = read_lines(inputs.tables["lines"], notes) if "lines" in inputs.tables else []
    if circuit:
        lines, substation = with_limits(circuit.topology.lines, lines), circuit.topology.substation
        notes += circuit.notes
    elif lines:
        substation = lines[0].from_bus if settings.substation is None else settings.substation
        if not any(substation in (line.from_bus, line.to_bus) for line in lines):
            raise InputError(f'--substation: no line ends at bus "{substation}"')
    if not lines:
        raise InputError(f"{inputs.name}: the feeder has no lines")
    network = radial_network(lines, substation)
    devices = list(circuit.devices) if circuit else []
    if "devices" in inputs.tables:
        devices = read_devices(inputs.tables["devices"], circuit, notes)
    names = {device.name for device in devices}
    if circuit and (idle := [d.name for d in circuit.storage if d.name not in names]):
        cause = "storage is scheduled only if devices names it, so just the power flow includes"
        notes.append(f"{circuit.path.name}: {cause} {listing(idle)}.")
    if not devices:
        raise InputError(f"{inputs.name}: the feeder has no devices")
    return Feeder(network, tuple(devices))


def _metering(settings: Settings, timed_step: float | None) -> Metering:
    step = settings.interval_hours or timed_step or 1.0
    if timed_step and not np.isclose(step, timed_step, rtol=1e-3):
        raise InputError(
            f"--step-hours is {step:g}, but the profiles' times are {timed_step:g} h apart"
        )
    period = settings.period_hours or max(step, 1.0)
    count = round(min(period / step, 1e12))
    # Five minutes is typed as 0.0833.
    if count < 1 or abs(period / step - count) > min(5e-4 * count, 0.01):
        raise InputError(
            f"--period-hours: {period:g} h is no whole number of intervals of {step:g} h"
        )
    return Metering(period / count, count, settings.reserve_basis)


def _profiles_in_use(
    devices: tuple[Device, ...],
    given: dict[str, Floats],
    sheet: Sheet | None,
    intervals: int,
    notes: list[str],
) -> dict[str, Floats]:
    column = {name.casefold(): name for name in given} | {name: name for name in given}
    profiles, used = {}, set()
    profiles[""] = np.ones(intervals)
    devices = tuple(d for d in devices if d.profile or d.kind != "storage")  # it has no default
    for device in {(d.profile, d.kind == "fixed"): d for d in reversed(devices)}.values():
        wanted = device.profile or DEFAULT_PROFILE
        name = column.get(wanted, column.get(wanted.casefold()))
        if name is None and device.profile:
            hint = suggestion(wanted, given) if given else "the study has no profiles"
            raise InputError(f'{device.place}, column "profile": "{wanted}" is unknown; {hint}')
        if name and sheet and device.kind != "fixed":
            cause = f'is negative, but "{device.name}" is {device.kind}'
            sheet.require(sheet.numbers(name) >= 0, name, cause)
        if name and device.kind != "fixed" and given[name].min() < 0:
            cause = f'its shape falls below zero, but "{device.name}" is {device.kind}'
            raise InputError(f"{device.place}: {cause}")
        profiles[device.profile] = given[name] if name else np.ones(intervals)
        used.add(name)
    if idle := [name for name in given if name not in used]:
        notes.append(f"No device follows these profiles: {listing(idle)}.")
    flat = [d.name for d in devices if not d.profile]
    if given and flat and None in used:
        notes.append(
            f'With no profile, and none named "default", these are flat: {listing(flat, 3)}.'
        )
    return profiles
