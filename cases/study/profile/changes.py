"""A MATPOWER change table as a profile: each label is a period.

A label's changes apply to the case in the table's order, as in MATPOWER's `apply_changes`. The
loads that result are then put as a profile's columns, or refused if no columns give them.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pypower.idx_bus import BUS_AREA, BUS_I, BUS_TYPE, NONE, PD, QD, ZONE
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN

from cases.arrays import Bools, Floats, Ints
from cases.declared import Settings
from cases.errors import InputError, listing
from cases.formats.case import Case
from cases.formats.change_table import CT, read_change_table
from cases.limits import check_size
from cases.study.network import Buses
from cases.study.profile.loads import Loads

_LABEL, _PROBABILITY, _TABLE, _ROW, _COLUMN, _KIND, _VALUE = range(7)
_OF_LOADS = (CT["CT_TLOAD"], CT["CT_TAREALOAD"])
_OF_BUSES = (CT["CT_TBUS"], CT["CT_TAREABUS"])
_BY_AREA = (CT["CT_TAREALOAD"], CT["CT_TAREABUS"])
_WITH_Q = (CT["CT_LOAD_ALL_PQ"], CT["CT_LOAD_FIX_PQ"])
_ALL = (CT["CT_LOAD_ALL_PQ"], CT["CT_LOAD_ALL_P"])
_FIXED = (CT["CT_LOAD_FIX_PQ"], CT["CT_LOAD_FIX_P"])
_REPLACE, _MULTIPLY, _ADD = CT["CT_REP"], CT["CT_REL"], CT["CT_ADD"]
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Items:
    """What the changes act on: the case's buses, or whole areas where none is ever split."""

    names: list[str]
    """Each one's column in a profile."""
    area: Floats
    p_mw: Floats
    q_mvar: Floats
    is_connected: Bools
    is_energised: Bools
    dispatchable_mw: Floats
    """What its dispatchable loads may take, and what they take in the case."""
    dispatched_mw: Floats


def loads_of_changes(
    path: Path, case: Case, buses: Buses, settings: Settings, notes: list[str]
) -> Loads:
    if settings.profile_column is not None or settings.profile_filter:
        raise InputError(f"{path.name}: a change table has no --profile-column or --profile-filter")
    changes = read_change_table(path)
    _require_only_loads(changes, case, path.name)
    labels, period = np.unique(changes[:, _LABEL].astype(np.int64), return_inverse=True)
    if len(skipped := np.flatnonzero(np.diff(labels) > 1)):
        cause = f"label {labels[skipped[0]] + 1} is missing, and each period needs its own"
        raise InputError(f"{path.name}: {cause}")
    if labels[0] != 1:
        notes.append(f"{path.name}: hour 1 is label {labels[0]}.")
    if changes[:, _PROBABILITY].any():
        notes.append(f"{path.name}: each label is one period, and its probability is not used.")

    items = _items(changes, case, buses, _area_kind(changes, case, path.name, notes))
    check_size(len(items.names), len(labels), path.name)
    p_mw, q_mvar = _applied(changes, period, items, path.name)
    columns = _real_columns(items, p_mw, labels, path.name)
    if not settings.keep_power_factor:
        columns |= _reactive_columns(items, p_mw, q_mvar, labels, path.name)
    if "q_scale" in columns:
        notes.append(
            f"{path.name}: reactive load does not follow real load here, as in MATPOWER's "
            "apply_changes. --keep-power-factor makes it follow."
        )
    return Loads(path.name, columns, lambda period: f"{path.name}, label {labels[period]}")


def _require_only_loads(changes: Floats, case: Case, source: str) -> None:
    table, row, column = changes[:, _TABLE], changes[:, _ROW], changes[:, _COLUMN]
    of_loads = np.isin(table, _OF_LOADS) & np.isin(np.abs(column), (*_ALL, *_FIXED))
    of_buses = np.isin(table, _OF_BUSES) & np.isin(column, (PD + 1, QD + 1))
    for ok, cause in (
        (of_loads | of_buses, "it is no change of fixed load, and a profile holds nothing else"),
        (np.isin(changes[:, _KIND], (_REPLACE, _MULTIPLY, _ADD)), "CT_CHGTYPE must be 1, 2 or 3"),
        (
            np.isin(table, _BY_AREA) | ((row >= 0) & (row <= len(case.bus))),
            f"the case has bus rows 1 to {len(case.bus)}",
        ),
    ):
        if not ok.all():
            raise _error(source, changes, int(np.argmin(ok)), cause)


def _error(source: str, changes: Floats, at: int, cause: str) -> InputError:
    return InputError(f"{source}, change {at + 1} (label {changes[at, _LABEL]:.15g}): {cause}")


def _area_kind(changes: Floats, case: Case, source: str, notes: list[str]) -> str:
    """ "zone" for a table that was written for the case with BUS_AREA and ZONE swapped."""
    by_area = np.isin(changes[:, _TABLE], _BY_AREA)
    named, areas = set(changes[by_area, _ROW]), set(case.bus[:, BUS_AREA])
    if named <= areas:
        return "area"
    if named.isdisjoint(areas) and named <= set(case.bus[:, ZONE]):
        notes.append(
            f"{source}: its areas {listing(map(int, sorted(named)))} are read as the case's zones, "
            "since the case has these zones and none of these areas."
        )
        return "zone"
    at = int(np.argmax(by_area & ~np.isin(changes[:, _ROW], list(areas))))
    known = listing(f"{area:.15g}" for area in sorted(areas))
    cause = f"the case has no area {changes[at, _ROW]:.15g}; its areas are {known}"
    raise _error(source, changes, at, cause)


def _items(changes: Floats, case: Case, buses: Buses, kind: str) -> _Items:
    bus, gen = case.bus, case.gen
    area, energised = bus[:, ZONE if kind == "zone" else BUS_AREA], buses.index_of_row >= 0
    gen = gen[(gen[:, PMIN] < 0) & (gen[:, PMAX] == 0) & (gen[:, GEN_STATUS] > 0)]
    most, taken = (
        np.bincount(case.bus_rows(gen[:, GEN_BUS]), -gen[:, column], len(bus))
        for column in (PMIN, PG)
    )
    table = changes[:, _TABLE]
    scales = np.isin(table, _OF_LOADS) | (changes[:, _KIND] == _MULTIPLY)
    splits = ~scales | (~np.isin(table, _BY_AREA) & (changes[:, _ROW] != 0))
    is_plain = (bus[:, PD] >= 0).all() and not bus[~energised, PD].any()
    if splits.any() or not is_plain or (area < 0).any() or (area % 1).any():
        names = [f"{number:.15g}" for number in bus[:, BUS_I]]
        connected = bus[:, BUS_TYPE] != NONE
        return _Items(names, area, bus[:, PD], bus[:, QD], connected, energised, most, taken)
    areas, group = np.unique(area, return_inverse=True)
    # An area's reactive loads are only ever multiplied together, so their size stands for them.
    parts = (bus[:, PD], np.abs(bus[:, QD]) * energised, most, taken)
    p_mw, q_mvar, most, taken = (np.bincount(group, part) for part in parts)
    names, every = [f"{kind} {number:.15g}" for number in areas], np.ones(len(areas), dtype=bool)
    return _Items(names, areas, p_mw, q_mvar, every, every, most, taken)


def _applied(changes: Floats, period: Ints, items: _Items, source: str) -> tuple[Floats, Floats]:
    """MW and MVAr by (period, item)."""
    p_mw, q_mvar = (np.tile(load, (period.max() + 1, 1)) for load in (items.p_mw, items.q_mvar))
    in_area = {area: np.flatnonzero(items.area == area) for area in set(items.area)}
    every, has_dispatchable = np.arange(len(items.area)), items.dispatchable_mw.any()
    for at, (_, _, table, row, column, kind, value) in enumerate(changes.tolist()):
        p, q = p_mw[period[at]], q_mvar[period[at]]
        own = (
            in_area[row] if table in _BY_AREA else every[int(row) - 1 : int(row)] if row else every
        )
        if table in _OF_BUSES:
            load = p if column == PD + 1 else q
            old = load[own]
            load[own] = (
                value if kind == _REPLACE else old * value if kind == _MULTIPLY else old + value
            )
            continue
        dispatchable = items.dispatchable_mw[own].sum() if has_dispatchable else 0.0
        if dispatchable and abs(column) in _ALL:
            cause = "it scales dispatchable loads, which a profile cannot; use CT_LOAD_FIX_PQ or _P"
            raise _error(source, changes, at, cause)
        factor = value
        if kind != _MULTIPLY:
            if kind == _ADD:
                value += (p[own] + items.dispatched_mw[own]) @ items.is_connected[own]
            fixed, wanted = p[own].sum(), value - dispatchable
            if wanted and not fixed:
                raise _error(source, changes, at, f"there is no load to scale to {value:g} MW")
            factor = wanted / fixed if fixed else 1.0
        p[own] *= factor
        if abs(column) in _WITH_Q:
            q[own] *= factor
    return p_mw, q_mvar


def _real_columns(items: _Items, p_mw: Floats, labels: Ints, source: str) -> dict[str, Floats]:
    stranded = (p_mw != 0) & ~items.is_energised & (items.p_mw == 0)
    if stranded.any():
        period, item = np.argwhere(stranded)[0]
        cause = f"it puts load on bus {items.names[item]}, which has no supply"
        raise InputError(f"{source}, label {labels[period]}: {cause}")
    loaded = np.flatnonzero((p_mw.any(axis=0) | (items.p_mw != 0)) & items.is_energised)
    columns = {items.names[item]: np.round(p_mw[:, item], 10) for item in loaded}
    return columns or {"scale": np.ones(len(p_mw))}


def _reactive_columns(
    items: _Items, p_mw: Floats, q_mvar: Floats, labels: Ints, source: str
) -> dict[str, Floats]:
    """Reactive load either keeps each power factor, or is the case's times one factor."""
    live = items.is_energised
    p, q, p_case, q_case = p_mw[:, live], q_mvar[:, live], items.p_mw[live], items.q_mvar[live]

    def common_factor(among: Bools) -> Floats:
        known = np.flatnonzero(among & (q_case != 0))
        return q[:, known[0]] / q_case[known[0]] if len(known) else np.ones(len(q))

    def agrees(factors: Floats) -> Bools:
        close = np.isclose(q, factors * q_case, rtol=_ROUNDING, atol=_ROUNDING)
        return np.asarray(close.all(axis=1))

    has_p = p_case != 0
    scale, q_scale = common_factor(~has_p), common_factor(np.ones(len(has_p), dtype=bool))
    follows = agrees(np.where(has_p, p / np.where(has_p, p_case, 1), scale[:, None]))
    if follows.all():
        return {} if (scale == 1).all() else {"scale": scale}
    uniform = agrees(q_scale[:, None])
    if uniform.all():
        return {"q_scale": q_scale}
    first = max(np.argmin(follows), np.argmin(uniform)) if (follows | uniform).all() else None
    period = np.argmin(follows | uniform) if first is None else first
    raise InputError(
        f"{source}, label {labels[period]}: a profile cannot hold this reactive load. In every "
        "period it must keep each bus's power factor, or else in every period be the case's times "
        "one factor; --keep-power-factor reads the real load alone"
    )
