"""The `devices` table: a feeder's devices, or changes and additions to an OpenDSS circuit's."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from cases.errors import likely_name, listing, suggestion
from cases.formats.opendss import Circuit
from cases.formats.sheets import Sheet, read_sheet
from cases.study.feeder.devices import KINDS, Device
from cases.study.feeder.line_table import read_phases, row_place

COLUMNS = tuple(field.name for field in fields(Device) if field.name != "place")
_SITE = ("bus", "phases", "kw")
_TRANSFER_TERMS = ("advance_h", "defer_h", "efficiency")
_STORAGE_TERMS = ("energy_kwh", "initial_kwh")
_TERMS = ("max_ratio", "cost", *_TRANSFER_TERMS, *_STORAGE_TERMS)
_NUMBERS = ("kw", "kvar", "max_kw", *_TERMS)
_DEFAULTS = {field.name: field.default for field in fields(Device)}
_TERMS_OF = {
    "fixed": (),
    "transferable": ("max_ratio", "cost", *_TRANSFER_TERMS),
    "storage": ("cost", "efficiency", *_STORAGE_TERMS),
} | dict.fromkeys(("reducible", "removable", "renewable"), ("max_ratio", "cost"))


def read_devices(source: Any, circuit: Circuit | None, notes: list[str]) -> list[Device]:
    required = ("name",) if circuit else ("name", *_SITE)
    optional = [column for column in COLUMNS if column not in required]
    sheet = read_sheet(source, "devices", required=required, optional=optional, notes=notes)
    known = {device.name: device for device in circuit.devices} if circuit else {}
    nameable = known | ({device.name: device for device in circuit.storage} if circuit else {})
    aliases = {name: name for name in nameable}
    aliases |= {circuit.wirings[name].element.lower(): name for name in nameable} if circuit else {}
    listed: dict[str, Device] = {}
    for row, cells in enumerate(_rows(sheet)):
        if circuit and "bus" in cells:
            cells["bus"] = cells["bus"].lower()
        if cells["name"].lower() in aliases:
            device = _changed(sheet, row, nameable[aliases[cells.pop("name").lower()]], cells)
        else:
            device = _new(sheet, row, cells, list(nameable))
        if device.name in listed:
            raise sheet.error(row, "name", f'"{device.name}" is listed twice')
        if device.kw < 0 and device.kind != "fixed":
            raise sheet.error(
                row, "kw", f"{device.kw:g} is negative, but the kind is {device.kind}"
            )
        if device.connection == "delta" and len(device.phases) == 1:
            raise sheet.error(row, "connection", "a delta device needs two or three phases")
        if device.kind == "storage" and not device.energy_kwh:
            raise sheet.error(row, None, f'"{device.name}" is storage, and needs an energy_kwh')
        if device.kind == "storage" and (device.initial_kwh or 0) > device.energy_kwh:
            raise sheet.error(row, "initial_kwh", f"{device.initial_kwh:g} is above energy_kwh")
        listed[device.name] = replace(device, place=row_place(sheet, row))
    notes += _doubts(sheet.source, list(listed.values()))
    return [_without_idle_terms(device) for device in (known | listed).values()]


def _rows(sheet: Sheet) -> list[dict[str, Any]]:
    """Each row's filled cells, checked one by one."""
    numbers = {column: sheet.numbers(column, np.nan) for column in _NUMBERS}
    for column in ("max_kw", *_TERMS):
        sheet.require(~(numbers[column] < 0), column, "is negative")
    for column in ("max_ratio", "efficiency"):
        sheet.require(~(numbers[column] > 1), column, "is above 1; give it as a fraction")
    sheet.require(numbers["efficiency"] != 0, "efficiency", "must be above 0")
    texts = {column: sheet.text(column, "") for column in ("bus", "profile")}
    texts |= {"name": sheet.text("name"), "phases": read_phases(sheet, "phases")}
    for column, words in (("kind", KINDS), ("connection", ("wye", "delta"))):
        texts[column] = [text.lower() for text in sheet.text(column, "")]
        for row, text in enumerate(texts[column]):
            if text and text not in words:
                raise sheet.error(row, column, f'"{text}" is unknown; {suggestion(text, words)}')
    return [
        {column: cells[row] for column, cells in texts.items() if cells[row]}
        | {name: float(cells[row]) for name, cells in numbers.items() if not np.isnan(cells[row])}
        for row in range(len(sheet))
    ]


def _new(sheet: Sheet, row: int, cells: dict[str, Any], in_circuit: list[str]) -> Device:
    for column in _SITE:
        if column in cells:
            continue
        if not in_circuit:
            raise sheet.error(row, column, "is blank")
        likely = likely_name(cells["name"], in_circuit)
        hint = f'did you mean "{likely}"?' if likely else "a new device needs bus, phases and kw"
        raise sheet.error(row, "name", f'the OpenDSS circuit has no "{cells["name"]}"; {hint}')
    return Device(**{"connection": "delta" if len(cells["phases"]) == 2 else "wye", **cells})


def _changed(sheet: Sheet, row: int, device: Device, cells: dict[str, Any]) -> Device:
    for column in ("bus", "phases", "connection"):
        own = getattr(device, column)
        if cells.get(column, own) != own:
            cause = f'"{device.name}" has {own} in the OpenDSS circuit; leave the cell blank'
            raise sheet.error(row, column, cause)
    # A generator is read as a negative load, and PV that is made fixed becomes one.
    kinds = device.kind, cells.get("kind")
    if kinds == ("renewable", "fixed") or (kinds == ("fixed", "renewable") and device.kw < 0):
        device = replace(device, kw=-device.kw, kvar=-device.kvar)
    if "kw" in cells and device.kw:
        cells.setdefault("kvar", device.kvar * cells["kw"] / device.kw)
    return replace(device, **cells)


def _without_idle_terms(device: Device) -> Device:
    """The device without the terms that its kind has no use for."""
    idle: dict[str, Any] = {t: _DEFAULTS[t] for t in _TERMS if t not in _TERMS_OF[device.kind]}
    return replace(device, **idle)


def _doubts(source: str, devices: list[Device]) -> list[str]:
    def has_idle_terms(device: Device) -> bool:
        bare = _without_idle_terms(device)
        return any(getattr(device, name) not in (0, getattr(bare, name)) for name in _NUMBERS)

    doubts = {
        "with no cost, these loads are shed for free": [
            d.name for d in devices if d.kind in ("reducible", "removable") and not d.cost
        ],
        "some terms do not apply to the kind of": [d.name for d in devices if has_idle_terms(d)],
    }
    return [f"{source}: {doubt}: {listing(names)}." for doubt, names in doubts.items() if names]


def devices_table(devices: Sequence[Device]) -> pd.DataFrame:
    table = pd.DataFrame({name: [getattr(d, name) for d in devices] for name in COLUMNS})
    for name in ("max_kw", *_STORAGE_TERMS):
        given = [getattr(device, name) != _DEFAULTS[name] for device in devices]
        table[name] = table[name].where(given).astype(float)
    return table.dropna(axis=1, how="all")
