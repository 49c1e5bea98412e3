"""The energised network, with buses numbered from 0.

Each branch is MATPOWER's π model behind an ideal transformer at its from end:

    [I_from]   [y_ff  y_ft] [V_from]
    [I_to  ] = [y_tf  y_tt] [V_to  ]      in per unit

A branch from a bus to itself has one voltage, so its y_ft and y_tf are counted in y_ff and y_tt.
"""

from dataclasses import dataclass

import numpy as np
from pypower import idx_brch as BR
from pypower import idx_bus as BUS
from pypower.idx_dcline import c as DCLINE
from pypower.idx_gen import GEN_BUS, GEN_STATUS
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cases.arrays import Bools, Complexes, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.case import Case


@dataclass(frozen=True)
class Buses:
    rows: Ints
    """Each bus's row in the case, from 0."""
    numbers: Ints
    index_of_row: Ints
    """The inverse of `rows`; -1 for a bus that is not energised."""
    island: Ints
    is_reference: Bools
    """Angles held at `va_rad`: the case's reference buses, and at least one in every island."""
    vm_pu: Floats
    va_rad: Floats
    vm_min_pu: Floats
    vm_max_pu: Floats
    shunt_pu: Complexes

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class Branches:
    rows: Ints
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    tap: Floats
    shift_rad: Floats
    y_ff: Complexes
    y_ft: Complexes
    y_tf: Complexes
    y_tt: Complexes
    limit_mva: Floats
    """Infinite where there is none, as are the angle limits."""
    angle_min_rad: Floats
    angle_max_rad: Floats

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class Network:
    base_mva: float
    buses: Buses
    branches: Branches
    flow_limit: str
    """What `limit_mva` bounds in AC: "S" apparent power, "P" real power, or "I" current, as MVA
    at a voltage of 1 p.u. It is the case's field `flow_limit`."""


def build_network(case: Case, notes: list[str]) -> Network:
    connected = case.bus[:, BUS.BUS_TYPE] != BUS.NONE
    ends = case.bus_rows(case.branch[:, [BR.F_BUS, BR.T_BUS]])
    closed = (case.branch[:, BR.BR_STATUS] != 0) & connected[ends].all(axis=1)
    graph = coo_array((np.ones(closed.sum()), tuple(ends[closed].T)), (len(case.bus),) * 2)
    island = connected_components(graph, directed=False)[1]
    supply = _supplied_rows(case, connected)
    energised = connected & np.isin(island, island[supply])
    _account_for_dead_buses(case, connected, energised, notes)
    buses = _buses(case, energised, island, supply)
    flow_limit = case.extras.get("flow_limit", "S")
    if not isinstance(flow_limit, str) or flow_limit not in ("S", "P", "I"):
        raise InputError(f'{case.source}: flow_limit must be "S", "P" or "I"')
    rows = np.flatnonzero(closed & energised[ends[:, 0]])
    branches = _branches(case, rows, buses.index_of_row[ends[rows]])
    return Network(case.base_mva, buses, branches, flow_limit)


def _supplied_rows(case: Case, connected: Bools) -> Ints:
    """The bus rows of the running units, then of the DC-line terminals."""
    units = case.bus_rows(case.gen[case.gen[:, GEN_STATUS] > 0, GEN_BUS])
    lines = case.bus_rows(case.dcline[case.dcline[:, DCLINE["BR_STATUS"]] > 0, :2])
    units = units[connected[units]]
    if not len(units):
        raise InputError(f"{case.source}: no generator is in service")
    return np.concatenate([units, lines[connected[lines].all(axis=1)].ravel()])


def _account_for_dead_buses(
    case: Case, connected: Bools, energised: Bools, notes: list[str]
) -> None:
    numbers = case.bus[:, BUS.BUS_I].astype(np.int64)
    loaded = case.bus[:, [BUS.PD, BUS.QD]].any(axis=1)
    cut_off = connected & ~energised
    if (cut_off & loaded).any():
        raise InputError(
            f"{case.source}: the load at bus {listing(numbers[cut_off & loaded])} has no supply: "
            "no branch in service leads to a running generator. Connect it, or set BUS_TYPE to 4 "
            "to leave it out"
        )
    if cut_off.any():
        notes.append(f"Bus {listing(numbers[cut_off])}: no supply and no load, so no price.")
    isolated, fused = ~connected, case.fused_rows()[:, 0]
    isolated[fused] = False
    if len(fused):
        notes.append(
            f"Bus {listing(numbers[fused])}: joined to another by a closed switch. It has that "
            "bus's price, and its load is counted there."
        )
    if isolated.any():
        lost = case.bus[isolated, BUS.PD].sum()
        load = f", with {lost:g} MW of load that is not served" if lost else ""
        notes.append(f"Bus {listing(numbers[isolated])}: isolated (type 4) and left out{load}.")


def _buses(case: Case, energised: Bools, island_of_row: Ints, supply: Ints) -> Buses:
    rows = np.flatnonzero(energised)
    bus = case.bus[rows]
    index = np.full(len(case.bus), -1)
    index[rows] = np.arange(len(rows))
    island = np.unique(island_of_row[rows], return_inverse=True)[1]
    reference = bus[:, BUS.BUS_TYPE] == BUS.REF
    first_supply = index[supply][np.unique(island[index[supply]], return_index=True)[1]]
    reference[first_supply[np.bincount(island, reference) == 0]] = True
    low, high = bus[:, BUS.VMIN], bus[:, BUS.VMAX]
    case.require("bus", low <= high, "VMIN is above VMAX", rows)
    case.require("bus", high > 0, "VMAX must be positive", rows)
    return Buses(
        rows=rows,
        numbers=bus[:, BUS.BUS_I].astype(np.int64),
        index_of_row=index,
        island=island,
        is_reference=reference,
        vm_pu=bus[:, BUS.VM],
        va_rad=np.radians(bus[:, BUS.VA]),
        vm_min_pu=np.maximum(low, 0),
        vm_max_pu=high,
        shunt_pu=(bus[:, BUS.GS] + 1j * bus[:, BUS.BS]) / case.base_mva,
    )


def _branches(case: Case, rows: Ints, ends: Ints) -> Branches:
    branch = case.branch[rows]
    impedance = branch[:, BR.BR_R] + 1j * branch[:, BR.BR_X]
    case.require(
        "branch",
        impedance != 0,
        "it has no impedance: give it a small BR_X, or join its buses",
        rows,
    )
    case.require("branch", branch[:, BR.RATE_A] >= 0, "RATE_A is negative", rows)
    tap = np.where(branch[:, BR.TAP] == 0, 1.0, branch[:, BR.TAP])
    shift = np.radians(branch[:, BR.SHIFT])
    ratio = tap * np.exp(1j * shift)
    r_asym, x_asym, g, g_asym, b_asym = branch_extras(case)[rows].T
    series_from, series_to = 1 / impedance, 1 / (impedance + r_asym + 1j * x_asym)
    charging_from = (g + 1j * branch[:, BR.BR_B]) / 2
    charging_to = charging_from + (g_asym + 1j * b_asym) / 2
    y_ft, y_tf = -series_from / ratio.conj(), -series_to / ratio
    loop = ends[:, 0] == ends[:, 1]

    low, high = branch[:, BR.ANGMIN], branch[:, BR.ANGMAX]
    unset = (low == 0) & (high == 0)
    case.require("branch", low <= high, "ANGMIN is above ANGMAX", rows)
    return Branches(
        rows=rows,
        from_bus=ends[:, 0].copy(),
        to_bus=ends[:, 1].copy(),
        r_pu=impedance.real,
        x_pu=impedance.imag,
        tap=tap,
        shift_rad=shift,
        y_ff=(series_from + charging_from) / tap**2 + loop * y_ft,
        y_ft=~loop * y_ft,
        y_tf=~loop * y_tf,
        y_tt=series_to + charging_to + loop * y_tf,
        limit_mva=np.where(branch[:, BR.RATE_A] == 0, np.inf, branch[:, BR.RATE_A]),
        angle_min_rad=np.where(unset | (low <= -360), -np.inf, np.radians(low)),
        angle_max_rad=np.where(unset | (high >= 360), np.inf, np.radians(high)),
    )


def branch_extras(case: Case) -> Floats:
    """The case's field `branch_extra`, for what pandapower's branches have and MATPOWER's lack.

    Its columns, in per unit, are R_ASYM and X_ASYM (added to the impedance as seen from the to
    end), G (total shunt conductance), and G_ASYM and B_ASYM (added to G and B at the to end).
    """
    shape = (len(case.branch), 5)
    extras = np.asarray(case.extras.get("branch_extra", np.zeros(shape)))
    if extras.shape != shape or extras.dtype.kind not in "fi" or not np.isfinite(extras).all():
        raise InputError(f"{case.source}: branch_extra needs five numbers for each branch")
    return extras
