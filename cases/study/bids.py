"""Demand that bids: the `shifting_bids` and `demand_bids` tables.

Either kind gains price·P - slope·P²/2 per hour from taking P MW, with 0 ≤ P ≤ max_mw. A shifting
bid also keeps Σ P·Δt ≤ energy_mwh over the horizon.
"""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats, Ints
from cases.errors import listing
from cases.formats.case import Case
from cases.formats.sheets import Sheet, read_sheet
from cases.study.network import Buses
from cases.study.profile import Profile
from cases.study.references import bus_column


@dataclass(frozen=True)
class Bids:
    """The shifting bids, then the demand bids. Two-dimensional arrays are (period, bid)."""

    bus: Ints
    is_shifting: Bools
    price: Floats
    slope: Floats
    max_mw: Floats
    energy_mwh: Floats
    """Infinite for a demand bid."""
    share: Floats
    """The share of its bus's load that the bid stands for: its `lpf` or `ratio`, else 0."""
    taken_mw: Floats
    """That share in MW: what the bidder would consume if it took the price."""
    q_per_p: Floats

    def __len__(self) -> int:
        return len(self.bus)

    def benefit(self, p_mw: Floats) -> Floats:
        """(period, bid) benefit per hour."""
        return (self.price - self.slope * p_mw / 2) * p_mw


def no_bids(periods: int) -> Bids:
    none, hourly = np.zeros(0), np.zeros((periods, 0))
    return Bids(none.astype(np.int64), none > 0, hourly, hourly, hourly, none, hourly, hourly, none)


def joined(first: Bids, second: Bids) -> Bids:
    both = ((getattr(first, f.name), getattr(second, f.name)) for f in fields(Bids))
    return Bids(*(np.concatenate(pair, axis=-1) for pair in both))


def read_shifting_bids(
    source: Path | pd.DataFrame,
    case: Case,
    buses: Buses,
    profile: Profile,
    lpf: float | None,
    notes: list[str],
) -> tuple[Bids, pd.DataFrame]:
    """`lpf`, if given, replaces every bid's own share or energy."""
    optional = ("slope", "min_price", "lpf", "energy_mwh", "hour", "max_mw")
    sheet = read_sheet(
        source, "shifting_bids", required=("bus", "price"), optional=optional, notes=notes
    )
    horizon = profile.horizon
    bus, price = bus_column(sheet, case, buses), sheet.numbers("price")
    slope, min_price = _either(sheet, "slope", "min_price")
    share, energy = _share_or_size(sheet, "lpf", "energy_mwh", lpf)
    cap = sheet.numbers("max_mw", np.nan)
    sheet.require(~(slope < 0), "slope", "must not be negative")
    sheet.require(~(min_price > price), "min_price", "must not be above the price")
    sheet.require(~(cap < 0), "max_mw", "must not be negative")

    first, rows = horizon.lay_out(sheet, bus)
    offered = rows >= 0
    differs = offered & ~np.isclose(energy[rows], energy[first], rtol=0, atol=0, equal_nan=True)
    sheet.require(
        ~np.isin(np.arange(len(sheet)), rows[differs]),
        "energy_mwh",
        "differs from the bid's first row: a bid has one energy for the whole horizon",
    )
    hourly_share, taken = _taken(profile, bus[first], share, rows)
    total = np.nan_to_num(energy[first]) + taken.sum(axis=0) * horizon.step_hours
    idle = (total == 0) & hourly_share.any(axis=0)
    if idle.any():
        notes.append(
            f"Bus {listing(buses.numbers[bus[first][idle]])}: a bid, but no load to shift."
        )
    most_mw = total / horizon.step_hours
    implied = (price - min_price)[rows] / np.where(most_mw > 0, most_mw, np.inf)
    bids = Bids(
        bus=bus[first],
        is_shifting=np.ones(len(first), dtype=bool),
        price=offered * price[rows],
        slope=offered * np.where(np.isnan(slope[rows]), implied, slope[rows]),
        max_mw=offered * np.fmin(cap[rows], most_mw),
        energy_mwh=total,
        share=hourly_share,
        taken_mw=taken,
        q_per_p=_power_factor(profile, bus[first]),
    )
    columns = {"slope": slope, "min_price": min_price, "lpf": share, "energy_mwh": energy}
    return bids, horizon.understood(
        sheet, bus=buses.numbers[bus], price=price, **columns, max_mw=cap
    )


def read_demand_bids(
    source: Path | pd.DataFrame,
    case: Case,
    buses: Buses,
    profile: Profile,
    ratio: float | None,
    notes: list[str],
) -> tuple[Bids, pd.DataFrame]:
    """`ratio`, if given, replaces every bid's own share or size."""
    required, optional = ("bus", "price", "slope"), ("ratio", "max_mw", "hour")
    sheet = read_sheet(source, "demand_bids", required=required, optional=optional, notes=notes)
    bus = bus_column(sheet, case, buses)
    price, slope = sheet.numbers("price"), sheet.numbers("slope")
    sheet.require(slope >= 0, "slope", "must not be negative")
    share, extra_mw = _share_or_size(sheet, "ratio", "max_mw", ratio)
    first, rows = profile.horizon.lay_out(sheet, bus)
    offered = rows >= 0
    hourly_share, taken = _taken(profile, bus[first], share, rows)
    bids = Bids(
        bus=bus[first],
        is_shifting=np.zeros(len(first), dtype=bool),
        price=offered * price[rows],
        slope=offered * slope[rows],
        max_mw=taken + offered * np.nan_to_num(extra_mw[rows]),
        energy_mwh=np.full(len(first), np.inf),
        share=hourly_share,
        taken_mw=taken,
        q_per_p=_power_factor(profile, bus[first]),
    )
    return bids, profile.horizon.understood(
        sheet, bus=buses.numbers[bus], price=price, slope=slope, ratio=share, max_mw=extra_mw
    )


def _either(sheet: Sheet, one: str, other: str) -> tuple[Floats, Floats]:
    """Two columns of which each row fills exactly one; the other is NaN."""
    first, second = sheet.numbers(one, np.nan), sheet.numbers(other, np.nan)
    wrong = np.flatnonzero(np.isnan(first) == np.isnan(second))
    if len(wrong):
        both = "" if np.isnan(first[wrong[0]]) else ", not both"
        raise sheet.error(int(wrong[0]), None, f'give "{one}" or "{other}"{both}')
    return first, second


def _share_or_size(
    sheet: Sheet, share_name: str, size_name: str, override: float | None
) -> tuple[Floats, Floats]:
    if override is not None and share_name not in sheet and size_name not in sheet:
        share = size = np.full(len(sheet), np.nan)
    else:
        share, size = _either(sheet, share_name, size_name)
    sheet.require(~((share < 0) | (share > 1)), share_name, "must be a share between 0 and 1")
    sheet.require(~(size < 0), size_name, "must not be negative")
    if override is None:
        return share, size
    return np.full(len(sheet), override), np.full(len(sheet), np.nan)


def _taken(profile: Profile, bus: Ints, share: Floats, rows: Ints) -> tuple[Floats, Floats]:
    hourly_share = (rows >= 0) * np.nan_to_num(share[rows])
    return hourly_share, hourly_share * np.maximum(profile.load_mw[:, bus], 0)


def _power_factor(profile: Profile, bus: Ints) -> Floats:
    """Unity at a bus that only ever injects: its ratio describes no consumer."""
    return np.where((profile.load_mw[:, bus] < 0).all(axis=0), 0.0, profile.q_per_p[bus])
