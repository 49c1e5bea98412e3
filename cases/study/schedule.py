"""The `schedule` table, and the generators as a schedule leaves them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats
from cases.errors import InputError, listing
from cases.formats.case import Case
from cases.formats.sheets import read_sheet, read_table
from cases.study.generators import CapabilityCurve, Generators
from cases.study.horizon import Horizon
from cases.study.references import header_numbers
from cases.study.supply import Units, in_service


@dataclass(frozen=True)
class Commitment:
    """Which generators run. The arrays are (period, generator)."""

    on: Bools
    was_on: Bools
    """In the period before."""

    @staticmethod
    def of(on: Bools, generators: Generators, units: Units) -> "Commitment":
        return Commitment(on, np.vstack([units.were_on(generators), on[:-1]]))

    @property
    def started(self) -> Bools:
        return self.on & ~self.was_on

    @property
    def is_between(self) -> Bools:
        """On, and neither in its first period on nor in its last."""
        return self.on & self.was_on & np.vstack([self.on[1:], self.on[-1:]])

    def switching_cost(self, generators: Generators) -> Floats:
        stopped = self.was_on & ~self.on
        return self.started * generators.startup_cost + stopped * generators.shutdown_cost + 0.0

    def applied(self, generators: Generators, units: Units) -> Generators:
        """A unit that is off gives no P or Q, and costs nothing."""
        on, is_held = self.on, units.start_at_minimum(generators) & ~self.is_between
        limits = {
            name: np.where(on, getattr(generators, name), 0.0)
            for name in ("p_min_mw", "p_max_mw", "rating_mw", "q_min_mvar", "q_max_mvar")
        }
        limits["p_max_mw"] = np.where(is_held, limits["p_min_mw"], limits["p_max_mw"])

        def while_on(curve: CapabilityCurve) -> CapabilityCurve:
            return replace(curve, limit_mva=np.where(on[:, curve.units], curve.limit_mva, 1.0))

        return replace(
            generators,
            **limits,  # type: ignore[arg-type]
            upper_curve=while_on(generators.upper_curve),
            lower_curve=while_on(generators.lower_curve),
            costs=generators.costs.only_while(on),
            q_costs=generators.q_costs and generators.q_costs.only_while(on),
        )

    def broken_rules(self, generators: Generators, units: Units, step_hours: float) -> list[str]:
        """Notes on where a given schedule overrules the `units` table."""
        brief, held_h = np.zeros(len(generators), dtype=bool), np.abs(units.initial_h)
        for was, now in zip(self.was_on, self.on):
            needed_h = np.where(was, units.min_up_h, units.min_down_h)
            brief |= (was != now) & (held_h < needed_h - 1e-9)
            held_h = np.where(was != now, 0, held_h) + step_hours
        dropped = units.start_at_minimum(generators) & self.was_on[0] & ~self.on[0]
        return [
            f"Gen {listing(generators.rows[np.flatnonzero(which)] + 1)}: the schedule {does}."
            for which, does in (
                (brief, "does not keep its minimum up or down time"),
                (units.must_run & ~self.on.all(axis=0), "has it off, though it must run"),
                (
                    dropped & (units.initial_mw > generators.p_min_mw[0] + 1e-9),
                    "stops it in the first period, from above PMIN",
                ),
            )
            if which.any()
        ]


def read_schedule(
    source: Path | pd.DataFrame,
    case: Case,
    generators: Generators,
    horizon: Horizon,
    notes: list[str],
) -> tuple[Floats, pd.DataFrame]:
    """By (period, generator): 1, 0, or NaN for a unit that has no column."""
    sheet = read_sheet(source, "schedule", optional=("hour", "time"), others="numbers", notes=notes)
    if not sheet.other_columns:
        raise sheet.error(None, None, "it needs a column of 1 or 0 for each gen number")
    all_day = len(sheet) == 1 and "time" not in sheet and not horizon.hours(sheet).any()
    order = np.zeros(horizon.periods, int) if all_day else horizon.row_of_each_period(sheet)
    rows, columns = header_numbers(sheet) - 1, {}
    for name, row in zip(sheet.other_columns, rows):
        if not 0 <= row < len(case.gen):
            raise sheet.error(None, name, f"the case has gen rows 1 to {len(case.gen)}")
        sheet.text(name)  # a blank cell is refused, and is not "off"
        columns[name] = sheet.flags(name)[order].astype(np.int64)
    on = np.column_stack(list(columns.values()))
    in_service(generators, rows[on.any(axis=0)], "the schedule", notes)
    running, units = in_service(generators, rows, "", [])
    given = np.full((horizon.periods, len(generators)), np.nan)
    given[:, units] = on[:, running]
    return given, pd.DataFrame({"hour": np.arange(horizon.periods) + 1, **columns})


def schedule_of(tables: dict[str, pd.DataFrame], source: str) -> pd.DataFrame:
    """The `schedule` table that a result's column `on` amounts to."""
    units = tables.get("generators", tables.get("ac_generators", pd.DataFrame()))
    if not {"hour", "gen", "on"} <= set(units):
        raise InputError(
            f'{source}: this result has no column "on" in generators.csv. A schedule comes from '
            "commit, or from --commit"
        )
    if units.duplicated(["hour", "gen"]).any():
        raise InputError(f"{source}: this result holds several runs, each with its own schedule")
    return units.pivot(index="hour", columns="gen", values="on").rename(columns=str).reset_index()


def stored_schedule(folder: Path) -> pd.DataFrame:
    paths = (folder / f"{name}.csv" for name in ("generators", "ac_generators"))
    return schedule_of({p.stem: read_table(p) for p in paths if p.is_file()}, str(folder))


def schedule_table(generators: Generators, on: Bools) -> pd.DataFrame:
    columns = {str(row + 1): on[:, k].astype(np.int64) for k, row in enumerate(generators.rows)}
    return pd.DataFrame({"hour": np.arange(len(on)) + 1, **columns})
