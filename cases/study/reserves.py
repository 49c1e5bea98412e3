"""Reserve requirements and offers: from the `reserves` and `units` tables, or `mpc.reserves`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pypower.idx_bus import BUS_AREA
from pypower.idx_gen import RAMP_10

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.case import Case
from cases.formats.sheets import Sheet, read_sheet
from cases.study.generators import Generators
from cases.study.horizon import Horizon
from cases.study.network import Buses
from cases.study.storage import Storage
from cases.study.supply import Units

SYSTEM = 0
"""The `area` of a requirement for the whole system."""


class Requirements(NamedTuple):
    """The `reserves` table by (period, requirement)."""

    area: Ints
    spinning_mw: Floats
    operating_mw: Floats
    shortage_price: Floats
    """NaN where it may not go short."""

    def table(self, *columns: str) -> pd.DataFrame:
        periods, count = self.spinning_mw.shape
        keys = {"hour": np.repeat(np.arange(periods) + 1, count)}
        if (self.area != SYSTEM).any():
            keys["area"] = np.tile(np.where(self.area == SYSTEM, np.nan, self.area), periods)
        table = pd.DataFrame(keys | {name: getattr(self, name).ravel() for name in columns})
        return table.dropna(axis=1, how="all")


@dataclass(frozen=True)
class ReserveMarket:
    area: Ints
    """Of each requirement: `SYSTEM`, a BUS_AREA, or a row of `mpc.reserves.zones` from 1."""
    required_mw: Floats
    """(period, requirement), as is `shortage_price`, which is NaN where it may not go short."""
    shortage_price: Floats
    has_unit: Bools
    """(requirement, generator): whose reserve counts toward it."""
    has_store: Bools
    most_mw: Floats
    """By generator, as is `price`: its offer."""
    price: Floats

    def __len__(self) -> int:
        return len(self.area)


def read_requirements(
    source: Path | pd.DataFrame, areas: Floats, horizon: Horizon, notes: list[str]
) -> Requirements:
    """`areas` has the BUS_AREA of each bus in service."""
    optional = ("hour", "time", "operating_mw", "area", "shortage_price")
    sheet = read_sheet(
        source, "reserves", required=("spinning_mw",), optional=optional, notes=notes
    )
    if not len(sheet):
        raise sheet.error(None, "spinning_mw", "the table has no rows; give a requirement")
    area, layout = _layout(sheet, areas, horizon)
    spinning, operating = sheet.numbers("spinning_mw"), sheet.numbers("operating_mw", 0.0)
    price = sheet.numbers("shortage_price", np.nan)
    sheet.require(spinning >= 0, "spinning_mw", "must not be negative")
    sheet.require(operating >= 0, "operating_mw", "must not be negative")
    sheet.require(~(price <= 0), "shortage_price", "must be positive, or blank")
    columns = (spinning, 0.0), (operating, 0.0), (price, np.nan)
    return Requirements(area, *(np.append(given, none)[layout] for given, none in columns))


def _layout(sheet: Sheet, areas: Floats, horizon: Horizon) -> tuple[Ints, Ints]:
    """The areas, and each one's row by (period, area), -1 for none."""
    if "area" not in sheet:
        all_day = len(sheet) == 1 and "time" not in sheet and not horizon.hours(sheet).any()
        order = np.zeros(horizon.periods, int) if all_day else horizon.row_of_each_period(sheet)
        return np.array([SYSTEM]), order[:, None]
    if "time" in sheet:
        raise sheet.error(None, "time", "a table with areas takes the column hour instead")
    area, is_blank = sheet.integers("area", SYSTEM), np.isnan(sheet.numbers("area", np.nan))
    if SYSTEM in areas and (areas != SYSTEM).any():
        cause = "stands for the whole system; give that area another BUS_AREA"
        sheet.require(is_blank | (area != SYSTEM), "area", cause)
    known = listing(np.unique(areas).astype(np.int64))
    cause = f"is not an area of the case, which has {known}; leave it blank for the whole system"
    sheet.require((area == SYSTEM) | np.isin(area, areas), "area", cause)
    first, layout = horizon.lay_out(sheet, area, unique="area")
    order = np.argsort(area[first])
    return area[first][order], layout[:, order]


def read_reserve_market(
    source: Path | pd.DataFrame | None,
    case: Case,
    buses: Buses,
    sellers: tuple[Generators, Units, Storage],
    horizon: Horizon,
    notes: list[str],
) -> tuple[ReserveMarket, pd.DataFrame | None]:
    generators, units, stores = sellers
    understood = None
    if source is not None:
        areas = case.bus[buses.rows, BUS_AREA]
        given = read_requirements(source, areas, horizon, notes)
        if given.operating_mw.any():
            notes.append("The column operating_mw of reserves is used only by commit.")
        area, required_mw, shortage_price = given.area, given.spinning_mw, given.shortage_price
        within = (area[:, None] == SYSTEM) | (area[:, None] == areas)
        has_unit, has_store = within[:, generators.bus], within[:, stores.bus]
        most_mw, price = np.where(generators.is_committed, np.inf, 0), np.zeros(len(generators))
        understood = given.table("spinning_mw", "shortage_price")
    elif "reserves" in case.extras:
        has_unit, each_mw, most_mw, price = _of_case(case, generators)
        area, required_mw = np.arange(len(each_mw)) + 1, np.tile(each_mw, (horizon.periods, 1))
        shortage_price = np.full(required_mw.shape, np.nan)
        # The zones list generators, so only one with all of them is sure to hold a store.
        is_whole = np.asarray((has_unit | ~generators.is_committed).all(axis=1))
        has_store = np.tile(is_whole[:, None], len(stores))
        if len(stores) and not is_whole.all():
            notes.append(
                f"Zone {listing(area[~is_whole])} of mpc.reserves lists only some generators, so "
                "no store counts toward it."
            )
    else:
        raise InputError(
            "--reserve-market: the study has no reserves table (spinning_mw), and its case has no "
            "mpc.reserves"
        )
    most_mw = np.where(np.isnan(units.spin_mw), most_mw, units.spin_mw)
    most_mw[~has_unit.any(axis=0)] = 0
    most_mw[stores.unit[stores.unit >= 0]] = 0  # it offers as a store, within its energy
    has_store &= (stores.unit < 0) | ~generators.is_committed[stores.unit]
    price = np.where(np.isnan(units.spin_price), price, units.spin_price)
    found = area, required_mw, shortage_price, has_unit, has_store, most_mw, price
    return ReserveMarket(*found), understood


def _of_case(case: Case, generators: Generators) -> tuple[Bools, Floats, Floats, Floats]:
    """The zones and their requirements; each generator's most reserve, and its price."""
    given, count = case.extras["reserves"], len(case.gen)

    def error(field: str, cause: str) -> InputError:
        return InputError(f"{case.source}, reserves.{field}: {cause}")

    def numbers(field: str) -> Floats:
        if not isinstance(given, Mapping) or field not in given:
            raise error(field, "it is missing")
        try:
            values = np.array(given[field], dtype=float).ravel()
        except (TypeError, ValueError):
            raise error(field, "it must hold numbers") from None
        if not ((values >= 0) & (np.isfinite(values) | (field == "qty"))).all():
            raise error(field, "its numbers must be finite, and not negative")
        return values

    required_mw, zones = numbers("req"), numbers("zones")
    if not len(required_mw) or len(zones) != len(required_mw) * count:
        cause = f"it needs a row for each of req's {len(required_mw)}, and {count} columns"
        raise error("zones", cause)
    if not np.isin(zones, (0, 1)).all():
        raise error("zones", "it must hold only 1 and 0")
    member = zones.reshape(-1, count) == 1
    offers = member.any(axis=0)

    def by_gen(field: str) -> Floats:
        values, spread = numbers(field), np.zeros(count)
        if len(values) not in (count, offers.sum()):
            raise error(field, f"it needs {count} values, or {offers.sum()} for those in a zone")
        spread[offers] = values[offers] if len(values) == count else values
        return spread

    most_mw = np.where(case.gen[:, RAMP_10] > 0, case.gen[:, RAMP_10], np.inf)
    if "qty" in given:
        most_mw = np.minimum(most_mw, by_gen("qty"))
    rows, terminals = generators.rows, (0, len(generators) - len(generators.rows))
    has_unit = np.pad(member[:, rows], ((0, 0), terminals))
    return has_unit, required_mw, *(np.pad(v[rows], terminals) for v in (most_mw, by_gen("cost")))  # type: ignore[return-value]
