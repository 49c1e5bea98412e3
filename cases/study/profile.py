"""The `profile` table: the horizon, and each bus's load in every period."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pypower.idx_bus import PD, QD

from cases.arrays import Floats
from cases.declared import Settings
from cases.formats.case import Case
from cases.formats.sheets import Sheet, read_sheet
from cases.limits import check_size
from cases.study.horizon import Horizon
from cases.study.network import Buses
from cases.study.references import header_numbers, why_unsupplied


@dataclass(frozen=True)
class Profile:
    horizon: Horizon
    load_mw: Floats
    """(period, bus), before any bid takes its share."""
    load_mvar: Floats
    q_per_p: Floats
    """Each bus's QD/PD, and 0 where it has no real load."""
    understood: pd.DataFrame | None


def read_profile(
    source: Path | pd.DataFrame | None,
    case: Case,
    buses: Buses,
    settings: Settings,
) -> Profile:
    step_hours, load_scale = settings.step_hours, settings.load_scale
    p_mw, q_mvar = case.bus[buses.rows, PD], case.bus[buses.rows, QD]
    q_per_p = np.divide(q_mvar, p_mw, out=np.zeros(len(buses)), where=p_mw != 0)
    if source is None:
        horizon = Horizon(1, step_hours or 1.0)
        return Profile(horizon, load_scale * p_mw[None], load_scale * q_mvar[None], q_per_p, None)

    sheet = read_sheet(source, "profile", optional=("hour", "time", "scale"), others="numbers")
    if not len(sheet):
        raise sheet.error(None, None, "the table has no rows")
    if "scale" not in sheet and not sheet.other_columns:
        raise sheet.error(None, None, 'it needs a "scale" column, or one column per bus number')
    check_size(len(case.bus), len(sheet), sheet.source)
    timeline = sheet.timeline()
    step = _step(sheet, timeline.step_hours, step_hours)
    horizon = Horizon(len(sheet), step, timeline.times, timeline.first == 0)

    names = [name for name in ("scale", *sheet.other_columns) if name in sheet]
    columns = {name: sheet.numbers(name)[timeline.order] for name in names}
    if "scale" in sheet:
        sheet.require(sheet.numbers("scale") >= 0, "scale", "must not be negative")
    scale = columns.get("scale", np.ones(len(sheet)))[:, None]
    load_mw, load_mvar = scale * p_mw, scale * q_mvar
    for name, row in zip(sheet.other_columns, case.bus_rows(header_numbers(sheet))):
        if row < 0:
            raise sheet.error(None, name, f"the case has no bus {name}")
        bus = buses.index_of_row[row]
        if bus < 0:
            sheet.require(sheet.numbers(name) == 0, name, f"is load on {why_unsupplied(case, row)}")
            continue
        load_mw[:, bus] = columns[name]
        if p_mw[bus]:
            load_mvar[:, bus] = columns[name] * q_per_p[bus]
    index = {"time": timeline.times} if timeline.times else {"hour": np.arange(len(sheet)) + 1}
    understood = pd.DataFrame({**index, **columns})
    return Profile(horizon, load_scale * load_mw, load_scale * load_mvar, q_per_p, understood)


def _step(sheet: Sheet, from_times: float | None, asked: float | None) -> float:
    if from_times and asked and not np.isclose(from_times, asked, rtol=1e-3):
        raise sheet.error(
            None, "time", f"the times are {from_times:g} h apart, but --step-hours is {asked:g}"
        )
    return from_times or asked or 1.0
