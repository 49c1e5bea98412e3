"""Read a profile, rescale it to a peak, cut it to some days, and spread it over the buses."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pypower.idx_bus import PD, QD

from cases.arrays import Floats
from cases.declared import SPENT_ON_READING, Settings, flag
from cases.errors import InputError
from cases.formats.case import Case
from cases.limits import check_size
from cases.study.days import Window, dates_of, number_days, periods_on
from cases.study.horizon import Horizon
from cases.study.network import Buses
from cases.study.profile.changes import loads_of_changes
from cases.study.profile.loads import Loads
from cases.study.profile.spreading import power_ratio, spread
from cases.study.profile.table import loads_of_table

# A load that is this many times the case's was most likely measured on another system.
_ANOTHER_SYSTEM = 3


@dataclass(frozen=True)
class Profile:
    horizon: Horizon
    load_mw: Floats
    """(period, bus), before any bid takes its share."""
    load_mvar: Floats
    q_per_p: Floats
    """Each bus's QD/PD, and 0 where it has no real load."""
    understood: pd.DataFrame | None
    window: Window | None = None
    """With `days`, the part of the file that this is."""

    @property
    def states_its_step(self) -> bool:
        """Whether the stored table gives this length of a period without a setting."""
        horizon = self.horizon
        return horizon.step_hours == 1 or (horizon.times is not None and horizon.periods > 1)


def read_profile(
    source: Path | pd.DataFrame | None,
    case: Case,
    buses: Buses,
    settings: Settings,
    notes: list[str],
) -> Profile:
    p_mw, q_mvar = case.bus[buses.rows, PD], case.bus[buses.rows, QD]
    q_per_p, scale = power_ratio(p_mw, q_mvar), settings.load_scale
    if source is None:
        for name in (name for name in SPENT_ON_READING if getattr(settings, name)):
            raise InputError(f"{flag(name)}: the study has no profile; give one with --profile")
        horizon = Horizon(1, settings.step_hours or 1.0)
        return Profile(horizon, scale * p_mw[None], scale * q_mvar[None], q_per_p, None)

    if isinstance(source, Path) and source.suffix.lower() == ".m":
        loads = loads_of_changes(source, case, buses, settings, notes)
    else:
        loads = loads_of_table(source, case, settings, notes)
    if settings.keep_power_factor and "q_scale" in loads.columns:
        columns = {name: values for name, values in loads.columns.items() if name != "q_scale"}
        loads = replace(loads, columns=columns or {"scale": np.ones(len(loads))})
    step = _step(loads, settings.step_hours)
    if settings.peak:
        loads = _with_peak(loads, settings.peak, case, buses, notes)
    window = None
    if settings.days:
        whole = Horizon(len(loads), step, loads.even_times(), loads.counts_from_zero)
        loads, periods = _on_days(loads, settings.days, step)
        window = Window(whole, periods)
        notes.append(f"{loads.source}: only --days {settings.days} is read.")
    for error in loads.gaps.values():
        raise error

    check_size(len(case.bus), len(loads), loads.source)
    load_mw, load_mvar = spread(loads, case, buses, notes).at_buses()
    horizon = Horizon(len(loads), step, loads.even_times(), loads.counts_from_zero)
    load_mw *= scale
    load_mvar *= scale
    highest, in_case = load_mw.sum(axis=1).max(), p_mw.sum()
    if "mw" in loads.columns and not settings.peak and highest > _ANOTHER_SYSTEM * in_case > 0:
        notes.append(
            f"{loads.source}: its peak is {highest / in_case:.3g} times the case's load of "
            f"{in_case:,.6g} MW; --peak 1 would rescale it to that."
        )
    return Profile(horizon, load_mw, load_mvar, q_per_p, loads.table(horizon.times), window)


def _step(loads: Loads, asked: float | None) -> float:
    if loads.step_hours and asked and not np.isclose(loads.step_hours, asked, rtol=1e-3):
        cause = f"the times are {loads.step_hours:g} h apart, but --step-hours is {asked:g}"
        raise InputError(f"{loads.source}: {cause}")
    return loads.step_hours or asked or 1.0


def _with_peak(loads: Loads, peak: float, case: Case, buses: Buses, notes: list[str]) -> Loads:
    """The peak is the whole file's, so that a day is the same with `--days` as within its year."""
    shape = spread(loads, case, buses, [])
    highest, wanted = shape.total_mw(np.ones(len(buses), bool)).max(), peak * shape.p_mw.sum()
    if not (highest > 0 and wanted > 0):
        raise InputError(f"--peak: {'the case' if highest > 0 else loads.source} has no net load")
    notes.append(f"{loads.source}: its peak of {highest:,.6g} MW is rescaled to {wanted:,.6g} MW.")
    return loads.multiplied(wanted / highest)


def _on_days(loads: Loads, asked: str, step_hours: float) -> tuple[Loads, slice]:
    dates = loads.dates or dates_of(loads.times)
    days = number_days(dates, len(loads), step_hours) if loads.days is None else loads.days
    periods = periods_on(asked, days, dates)
    return replace(loads, days=days, dates=dates).during(periods), periods
