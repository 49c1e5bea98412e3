"""The `storage` table, and the controllable stores of a pandapower net."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.case import Case
from cases.formats.sheets import Sheet, read_sheet
from cases.study.generators import Generators
from cases.study.horizon import Horizon
from cases.study.network import Buses
from cases.study.references import bus_column

_DEFAULTS = {
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "initial_mwh": np.nan,
    "final_mwh": np.nan,
    "min_mwh": 0.0,
    "cost": 0.0,
    "max_mvar": 0.0,
}
SIZES = ("power_mw", "energy_mwh", "initial_mwh", "final_mwh", "min_mwh", "max_mvar")
"""The columns that grow with a store."""


@dataclass(frozen=True)
class Storage:
    """One value for each store: the table's rows, and then the net's."""

    bus: Ints
    power_mw: Floats
    energy_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_mwh: Floats
    """NaN for a store that ends where it began, at a level that is chosen."""
    final_mwh: Floats
    """The least that it ends with; never below `min_mwh`."""
    min_mwh: Floats
    cost: Floats
    max_mvar: Floats
    unit: Ints
    """A net's store is a generator with its own limits and costs, and a `power_mw` of 0. This is
    its position among the generators, and -1 for any other store."""
    direction: Ints
    """(period, store): 1 where it may only discharge, -1 where only charge, and 0 where either."""
    is_switched: bool = False
    """Whether unit commitment chooses the directions, with a binary variable for each."""

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def numbers(self) -> Ints:
        return np.arange(len(self)) + 1

    @property
    def is_lossy(self) -> Bools:
        return self.charge_efficiency * self.discharge_efficiency < 1

    @property
    def is_cyclic(self) -> Bools:
        return np.isnan(self.initial_mwh)

    def of_units(self, generators: int) -> sparse.csr_array:
        """(store, generator): 1 where the store is that generator."""
        own = np.flatnonzero(self.unit >= 0)
        return sparse.csr_array((np.ones(len(own)), (own, self.unit[own])), (len(self), generators))

    def highest_mw(self, generators: Generators) -> Floats:
        """(period, store): the most that it can feed in."""
        return np.where(self.unit >= 0, generators.p_max_mw[:, self.unit], self.power_mw)

    def lowest_mwh(self) -> Floats:
        """(period, store)."""
        return np.vstack([np.tile(self.min_mwh, (len(self.direction) - 1, 1)), self.final_mwh])


def no_storage(periods: int) -> Storage:
    columns = {one.name: np.zeros(0) for one in fields(Storage)[1:-3]}
    none = np.zeros(0, dtype=np.int64)
    return Storage(none, **columns, unit=none, direction=none.reshape(periods, 0))  # type: ignore[arg-type]


def read_storage(
    source: Path | pd.DataFrame | None,
    case: Case,
    buses: Buses,
    generators: Generators,
    horizon: Horizon,
    notes: list[str],
) -> tuple[Storage, pd.DataFrame | None]:
    parts, understood = [], None
    if source is not None:
        required = ("bus", "power_mw", "energy_mwh")
        sheet = read_sheet(source, "storage", required=required, optional=[*_DEFAULTS], notes=notes)
        bus, given = bus_column(sheet, case, buses), _checked(sheet, horizon)
        stated = {name: values for name, values in given.items() if name in sheet}
        understood = pd.DataFrame({"bus": buses.numbers[bus], **stated})
        parts.append({"bus": bus, **given, "unit": np.full(len(bus), -1)})
    if of_net := _stores_of_net(case, generators, horizon, notes):
        parts.append(of_net)
    if not parts:
        return no_storage(horizon.periods), None
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    direction = np.zeros((horizon.periods, len(columns["bus"])), dtype=np.int64)
    stores = Storage(**columns, direction=direction)  # type: ignore[arg-type]
    final = np.where(np.isnan(stores.final_mwh), stores.initial_mwh, stores.final_mwh)
    if horizon.periods == 1 and (idle := stores.numbers[stores.is_cyclic]).size:
        notes.append(
            f"Storage {listing(idle)}: with no initial_mwh it ends where it began, so in a single "
            "period it neither charges nor discharges."
        )
    return replace(stores, final_mwh=np.fmax(final, stores.min_mwh)), understood


def _checked(sheet: Sheet, horizon: Horizon) -> dict[str, Floats]:
    given = {name: sheet.numbers(name) for name in ("power_mw", "energy_mwh")}
    given |= {name: sheet.numbers(name, default) for name, default in _DEFAULTS.items()}
    for name in ("power_mw", "energy_mwh", "charge_efficiency", "discharge_efficiency"):
        sheet.require(given[name] > 0, name, "must be positive")
    for name in ("charge_efficiency", "discharge_efficiency"):
        sheet.require(given[name] <= 1, name, "is above 1; an efficiency is a share, 0.9 for 90%")
    for name in ("initial_mwh", "final_mwh", "min_mwh", "cost", "max_mvar"):
        sheet.require(~(given[name] < 0), name, "must not be negative")
    sheet.require(given["min_mwh"] < given["energy_mwh"], "min_mwh", "must be below energy_mwh")
    for name in ("initial_mwh", "final_mwh"):
        above = given[name] > given["energy_mwh"]
        sheet.require(~above, name, "is above the store's capacity, energy_mwh")
    sheet.require(~(given["initial_mwh"] < given["min_mwh"]), "initial_mwh", "is below min_mwh")
    hours = horizon.periods * horizon.step_hours
    reach = given["initial_mwh"] + hours * given["charge_efficiency"] * given["power_mw"]
    if (short := given["final_mwh"] > reach * (1 + 1e-12)).any():
        cause = (
            f"cannot be reached: charging at full power for all {hours:g} h ends at "
            f"{reach[short][0]:g} MWh"
        )
        sheet.require(~short, "final_mwh", cause)
    return given


def _stores_of_net(
    case: Case, generators: Generators, horizon: Horizon, notes: list[str]
) -> dict[str, np.ndarray]:
    """`gen_storage` has `min_e_mwh`, `max_e_mwh` and `soc_percent` for each row of `gen`."""
    count, rows = len(case.gen), generators.rows
    element, index = (case.labels(f"gen_{name}", count) for name in ("element", "index"))
    if element is None or index is None:
        return {}
    unit = np.flatnonzero((element[rows] == "storage") & ~generators.is_fixed[: len(rows)])
    if not len(unit):
        return {}
    names = index[rows[unit]].astype(int)
    if horizon.periods == 1:
        notes.append(
            f"Storage {listing(names)}: in a single period, the energy that it holds does not "
            "limit it, as in runopp."
        )
        return {}
    try:
        stated = np.array(case.extras["gen_storage"], dtype=float).reshape(count, 3)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{case.source}, storage {listing(names)}: this copy of the net does not say what "
            "energy the store holds. Give the net itself"
        ) from None
    least, most, percent = stated[rows[unit]].T
    least, initial = np.nan_to_num(least), most * percent / 100
    low, high = generators.p_min_mw[0, unit], generators.p_max_mw[0, unit]
    for wrong, cause in (
        (~np.isfinite(most) | (most <= least), "max_e_mwh must be a number above min_e_mwh"),
        (least < 0, "min_e_mwh must not be negative"),
        ((percent < 0) | (percent > 100), "soc_percent must lie between 0 and 100"),
        (initial < least * (1 - 1e-12), "soc_percent of max_e_mwh is below min_e_mwh"),
        ((low > 0) | (high < 0), "min_p_mw to max_p_mw must include 0, for it to end as it began"),
    ):
        if wrong.any():
            raise InputError(f"{case.source}, storage {names[wrong][0]}: {cause}")
    notes.append(
        f"Storage {listing(names)} of the net: it has no losses, and ends with at least the energy "
        "that it began with."
    )
    return {name: np.full(len(unit), default) for name, default in _DEFAULTS.items()} | {
        "bus": generators.bus[unit],
        "power_mw": np.zeros(len(unit)),
        "energy_mwh": most,
        "initial_mwh": np.maximum(initial, least),
        "min_mwh": least,
        "unit": unit,
    }
