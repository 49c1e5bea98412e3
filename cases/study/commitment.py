"""What unit commitment reads of a study: `reserves`, `shiftable_loads`, and the units' rules."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pypower.idx_bus import BUS_AREA

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.sheets import read_sheet
from cases.study.loading import Study
from cases.study.references import bus_column
from cases.study.reserves import SYSTEM, read_requirements

_UNLIMITED_MW = 1e6


@dataclass(frozen=True)
class ShiftableLoads:
    bus: Ints
    up_mw: Floats
    """(period, load), as is `down_mw`, which is never more than the load itself."""
    down_mw: Floats


@dataclass(frozen=True)
class Terms:
    """One value for each generator, or one for each (period, generator). Times are in periods."""

    is_committed: Bools
    is_linked: Bools
    """Its status in one period matters to the next: by minimum times, ramps or switching costs."""
    was_on: Bools
    min_up: Ints
    min_down: Ints
    held_on: Bools
    """(period, generator): what the initial state or `must_run` leaves no choice about."""
    held_off: Bools
    starts_at_minimum: Bools
    low_mw: Floats
    """(period, generator) PMIN and PMAX. Where there is no limit, a figure out of reach."""
    high_mw: Floats
    spin_mw: Floats
    quick_start_mw: Floats
    spinning_mw: Floats
    """The requirement in each period. Operating reserve includes spinning reserve."""
    operating_mw: Floats
    shiftable: ShiftableLoads

    @property
    def decisions(self) -> int:
        """How many (period, generator) are open to choice."""
        return int((~self.held_on & ~self.held_off).sum())


def commitment_terms(study: Study) -> tuple[Study, Terms]:
    """The terms, and the study with its two further tables as they were understood."""
    generators, units, step = study.generators, study.units, study.step_hours
    understood: dict[str, pd.DataFrame] = {}
    notes = list(study.notes)
    spinning, operating = _reserves(study, understood, notes)
    shiftable = _shiftable_loads(study, understood, notes)
    extra_mw = shiftable.up_mw.sum(axis=1) + spinning + operating + study.storage.power_mw.sum()
    if study.reserves is not None:
        extra_mw += study.reserves.required_mw.sum(axis=1)
    low, high = _finite_limits(study, extra_mw)
    committed, was_on = generators.is_committed, units.were_on(generators)
    ramped = units.start_at_minimum(generators)

    def periods(hours: Floats) -> Ints:
        whole = np.ceil(np.nan_to_num(hours) / step - 1e-9)
        return np.clip(whole, 0, study.periods).astype(np.int64)

    hour = np.arange(study.periods)[:, None]
    held_on = ~committed | units.must_run
    held_on = held_on | was_on & (hour < periods(units.min_up_h - units.initial_h))
    held_on[0] |= ramped & was_on & (units.initial_mw > low[0] + 1e-9)
    held_off = ~was_on & (hour < periods(units.min_down_h + units.initial_h))
    outside = (units.initial_mw < low[0]) | (units.initial_mw > high[0])
    for wrong, cause in (
        (
            ~was_on & (units.initial_mw > 0),
            "initial_h says that it is off, but initial_mw is not 0",
        ),
        (ramped & was_on & outside, "it is on, but initial_mw is outside PMIN to PMAX"),
        ((held_on & held_off).any(axis=0), "it must run, but min_down_h keeps it off at first"),
    ):
        if wrong.any():
            raise InputError(f"units, gen {generators.rows[np.argmax(wrong)] + 1}: {cause}")

    timed = (units.min_up_h > step) | (units.min_down_h > step) | (units.initial_h < 0)
    if (moot := ~committed & (timed | (units.quick_start_mw > 0))).any():
        notes.append(
            f"Gen {listing(generators.rows[np.flatnonzero(moot)] + 1)}: never committed, so "
            "minimum times, initial_h and quick_start_mw do not apply."
        )
    min_up, min_down = (np.maximum(periods(h), 1) for h in (units.min_up_h, units.min_down_h))
    if study.given_on is not None:  # `--commit` chooses only what the schedule leaves open
        given = ~np.isnan(study.given_on[0])
        held_on = np.where(given, study.given_on == 1, held_on)
        held_off = np.where(given, study.given_on == 0, held_off)
        committed = committed | held_off.any(axis=0)
        min_up[given] = min_down[given] = 1
    pays = (generators.startup_cost != 0) | (generators.shutdown_cost != 0)
    terms = Terms(
        is_committed=committed,
        is_linked=committed & (ramped | pays | (min_up > 1) | (min_down > 1)),
        was_on=was_on,
        min_up=min_up,
        min_down=min_down,
        held_on=held_on,
        held_off=held_off,
        starts_at_minimum=ramped,
        low_mw=low,
        high_mw=high,
        spin_mw=np.where(np.isnan(units.spin_mw), np.where(committed, np.inf, 0), units.spin_mw),
        quick_start_mw=committed * np.minimum(np.nan_to_num(units.quick_start_mw), high[0]),
        spinning_mw=spinning,
        operating_mw=operating,
        shiftable=shiftable,
    )
    return replace(study, inputs=study.inputs.with_tables(**understood), notes=tuple(notes)), terms


def _reserves(
    study: Study, understood: dict[str, pd.DataFrame], notes: list[str]
) -> tuple[Floats, Floats]:
    """What `commit` keeps in hand. A reserve market states its requirements itself."""
    if study.reserves is not None:
        return np.zeros(study.periods), np.zeros(study.periods)
    if np.nan_to_num(study.units.spin_price).any():
        notes.append("The column spin_price of units is used only by --reserve-market.")
    if "reserves" not in study.inputs.tables:
        return np.zeros(study.periods), np.zeros(study.periods)
    areas = study.case.bus[study.network.buses.rows, BUS_AREA]
    given = read_requirements(study.inputs.tables["reserves"], areas, study.horizon, notes)
    is_whole = given.area == SYSTEM
    if not is_whole.all() or not np.isnan(given.shortage_price).all():
        notes.append(
            "The rows of reserves that name an area, and shortage_price, are used only by "
            "--reserve-market."
        )
    spinning, operating = (mw @ is_whole for mw in (given.spinning_mw, given.operating_mw))
    columns = {"spinning_mw": spinning, "operating_mw": operating}
    understood["reserves"] = pd.DataFrame({"hour": np.arange(study.periods) + 1, **columns})
    return spinning, operating


def _shiftable_loads(
    study: Study, understood: dict[str, pd.DataFrame], notes: list[str]
) -> ShiftableLoads:
    if "shiftable_loads" not in study.inputs.tables:
        return ShiftableLoads(np.zeros(0, np.int64), *np.zeros((2, study.periods, 0)))
    source, required = study.inputs.tables["shiftable_loads"], ("bus", "up_mw", "down_mw")
    sheet = read_sheet(
        source, "shiftable_loads", required=required, optional=("hour",), notes=notes
    )
    buses = study.network.buses
    bus = bus_column(sheet, study.case, buses)
    up, down = sheet.numbers("up_mw"), sheet.numbers("down_mw")
    sheet.require(up >= 0, "up_mw", "must not be negative")
    sheet.require(down >= 0, "down_mw", "must not be negative: it is the size of the move")
    first, rows = study.horizon.lay_out(sheet, bus, unique="bus")
    understood["shiftable_loads"] = study.horizon.understood(
        sheet, bus=buses.numbers[bus], up_mw=up, down_mw=down
    )
    load_mw = np.maximum(study.fixed_mw[:, bus[first]], 0)
    return ShiftableLoads(
        bus[first], (rows >= 0) * up[rows], (rows >= 0) * np.minimum(down[rows], load_mw)
    )


def _finite_limits(study: Study, extra_mw: Floats) -> tuple[Floats, Floats]:
    """A limit multiplies a binary variable, so a vast one would let a unit that is off run."""
    generators, lines = study.generators, study.generators.dc_lines
    low, high = generators.p_min_mw.copy(), generators.p_max_mw.copy()
    kept = 1 - lines.loss_share
    if (kept <= 0).any():
        raise study.case.error("dcline", lines.rows[np.argmin(kept)], "LOSS1 must be below 1")
    sending, receiving = lines.from_terminal, lines.to_terminal
    # Each end of a DC line has the other's limits too. A MW more keeps them from being priced.
    for own, other, tighter, margin in ((low, high, np.maximum, -1), (high, low, np.minimum, 1)):
        by_receiving = -(other[:, receiving] + lines.loss_mw) / kept + margin
        by_sending = -kept * other[:, sending] - lines.loss_mw + margin
        own[:, sending] = tighter(own[:, sending], by_receiving)
        own[:, receiving] = tighter(own[:, receiving], by_sending)
    stated = np.abs(np.hstack([low, high, study.fixed_mw]))
    rated = study.network.branches.limit_mva
    reach = np.where(stated < _UNLIMITED_MW, stated, 0).sum(axis=1) + extra_mw
    reach = 2 * (reach.max() + rated[rated < _UNLIMITED_MW].max(initial=0))
    reach += study.network.base_mva * (1 + np.abs(study.network.buses.shunt_pu.real).sum())
    return np.where(low > -_UNLIMITED_MW, low, -reach), np.where(high < _UNLIMITED_MW, high, reach)
