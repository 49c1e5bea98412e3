"""The tables that describe generators: `offers`, `availability` and `units`."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats, Ints
from cases.errors import listing
from cases.formats.case import Case
from cases.formats.sheets import read_sheet
from cases.study.generators import Generators
from cases.study.horizon import Horizon
from cases.study.references import gen_column, header_numbers


@dataclass(frozen=True)
class Offers:
    """Cost a·P² + b·P + c where `offered`, all by (period, row of the case)."""

    offered: Bools
    a: Floats
    b: Floats
    c: Floats
    understood: pd.DataFrame


@dataclass(frozen=True)
class Units:
    """One value for each of the `Generators`. NaN means that the table does not give it."""

    min_up_h: Floats
    min_down_h: Floats
    initial_h: Floats
    initial_mw: Floats
    ramp_up_mw_per_h: Floats
    ramp_down_mw_per_h: Floats
    spin_mw: Floats
    spin_price: Floats
    quick_start_mw: Floats
    must_run: Bools
    smax_mva: Floats

    def were_on(self, generators: Generators) -> Bools:
        """Before the first period. A unit was on unless the table says otherwise."""
        idle = np.isnan(self.initial_h) & (self.initial_mw == 0) & (generators.p_min_mw[0] > 0)
        return ~generators.is_committed | ~((self.initial_h < 0) | idle)

    def start_at_minimum(self, generators: Generators) -> Bools:
        """A unit with a ramp limit runs at PMIN in its first period on and in its last."""
        rate = np.fmin(self.ramp_up_mw_per_h, self.ramp_down_mw_per_h)
        return generators.is_committed & ~np.isnan(rate)


UNIT_COLUMNS = tuple(field.name for field in fields(Units))


def read_offers(
    source: Path | pd.DataFrame, case: Case, horizon: Horizon, notes: list[str]
) -> Offers:
    sheet = read_sheet(
        source, "offers", required=("gen", "a", "b"), optional=("c", "hour"), notes=notes
    )
    rows = gen_column(sheet, case)
    a, b, c = sheet.numbers("a"), sheet.numbers("b"), sheet.numbers("c", 0.0)
    sheet.require(a >= 0, "a", "must not be negative: the offer would not be convex")
    first, layout = horizon.lay_out(sheet, rows, unique="gen")
    by_row = np.full((horizon.periods, len(case.gen)), -1)
    by_row[:, rows[first]] = layout
    understood = horizon.understood(sheet, gen=rows + 1, a=a, b=b, c=c)
    a, b, c = (np.append(column, 0.0)[by_row] for column in (a, b, c))
    return Offers(by_row >= 0, a, b, c, understood)


def with_offers(generators: Generators, offers: Offers, notes: list[str]) -> Generators:
    in_service(generators, np.flatnonzero(offers.offered.any(axis=0)), "offers", notes)
    terminals = ((0, 0), (0, len(generators) - len(generators.rows)))
    offered, a, b, c = (
        np.pad(part[:, generators.rows], terminals)
        for part in (offers.offered, offers.a, offers.b, offers.c)
    )
    return replace(generators, costs=generators.costs.replaced(offered, a, b, c))


def with_availability(
    generators: Generators,
    source: Path | pd.DataFrame,
    case: Case,
    horizon: Horizon,
    notes: list[str],
) -> tuple[Generators, pd.DataFrame]:
    sheet = read_sheet(
        source, "availability", optional=("hour", "time"), others="numbers", notes=notes
    )
    if not sheet.other_columns:
        raise sheet.error(None, None, "it needs one column per gen number")
    order = horizon.row_of_each_period(sheet)
    rows = header_numbers(sheet) - 1
    columns = {}
    for name, row in zip(sheet.other_columns, rows):
        if not 0 <= row < len(case.gen):
            raise sheet.error(None, name, f"the case has gen rows 1 to {len(case.gen)}")
        mw = sheet.numbers(name)
        sheet.require(mw >= 0, name, "must not be negative")
        columns[name] = mw[order]
    running, units = in_service(generators, rows, "availability", notes)
    p_max, variable = generators.p_max_mw.copy(), generators.has_availability.copy()
    p_max[:, units] = np.column_stack(list(columns.values()))[:, running]
    variable[units] = True
    p_min = np.minimum(generators.p_min_mw, p_max)
    understood = pd.DataFrame({"hour": np.arange(horizon.periods) + 1, **columns})
    return replace(
        generators, p_min_mw=p_min, p_max_mw=p_max, rating_mw=p_max, has_availability=variable
    ), understood


def read_units(
    source: Path | pd.DataFrame | None, case: Case, generators: Generators, notes: list[str]
) -> tuple[Units, pd.DataFrame | None]:
    values: dict[str, np.ndarray] = {n: np.full(len(generators), np.nan) for n in UNIT_COLUMNS}
    values["must_run"] = np.zeros(len(generators), dtype=bool)
    if source is None:
        return Units(**values), None
    sheet = read_sheet(source, "units", required=("gen",), optional=UNIT_COLUMNS, notes=notes)
    rows = gen_column(sheet, case)
    sheet.require(~pd.Index(rows).duplicated(), "gen", "is listed twice")
    given = {
        name: sheet.flags(name) if name == "must_run" else sheet.numbers(name, np.nan)
        for name in UNIT_COLUMNS
        if name in sheet
    }
    running, units = in_service(generators, rows, "units", notes)
    for name, column in given.items():
        if name == "initial_h":
            sheet.require(column != 0, name, "must be hours on, or minus hours off")
        elif name == "smax_mva":
            sheet.require(~(column <= 0), name, "must be positive")
        elif name != "initial_mw":
            sheet.require(~(column < 0), name, "must not be negative")
        values[name][units] = column[running]
    return Units(**values), pd.DataFrame({"gen": rows + 1, **given})


def in_service(
    generators: Generators, rows: Ints, table: str, notes: list[str]
) -> tuple[Bools, Ints]:
    """Which of these case rows are in service, and their positions among the generators."""
    running = np.isin(rows, generators.rows)
    if not running.all():
        notes.append(f"Gen {listing(rows[~running] + 1)}: in {table}, but out of service.")
    return running, np.searchsorted(generators.rows, rows[running])
