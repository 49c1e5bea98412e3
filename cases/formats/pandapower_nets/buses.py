"""The buses of a pandapower net: their numbers, voltage limits and supply."""

from typing import Any

import numpy as np
import pandas as pd
from pypower import idx_bus as BUS

from cases.arrays import Floats, Ints
from cases.errors import InputError, listing
from cases.formats.pandapower_nets.internal import Internal, is_controllable


def bus_numbers(model: Internal) -> Ints:
    """Of each internal bus: the first of the net's buses on it, else a number past all of those."""
    indices = model.net.bus.index.to_numpy(np.int64)
    numbers = np.full(len(model.ppc["bus"]), -1)
    numbers[model.bus_of[::-1]] = indices[::-1]
    numbers[numbers < 0] = indices.max() + 1 + np.arange((numbers < 0).sum())
    return numbers


def bus_matrix(net: Any, model: Internal, notes: list[str]) -> tuple[Floats, Floats]:
    """The net's buses in order, then pandapower's own; and (bus, the bus it is fused with)."""
    internal, indices = model.ppc["bus"][:, :13].real.copy(), net.bus.index.to_numpy()
    internal[:, BUS.VMIN], internal[:, BUS.VMAX] = _voltage_limits(net, model, notes)
    numbers = bus_numbers(model)
    added = np.flatnonzero((numbers > indices.max()) & (internal[:, BUS.BUS_TYPE] != BUS.NONE))
    used = np.isin(np.arange(len(numbers)), model.ppc["branch"][:, :2].real)
    added = np.union1d(added, np.flatnonzero((numbers > indices.max()) & used))
    rows = np.r_[model.bus_of, added]
    bus = internal[rows]
    bus[:, BUS.BUS_I] = np.r_[indices, numbers[added]]
    bus[:, [BUS.VM, BUS.VA]] = np.nan_to_num(bus[:, [BUS.VM, BUS.VA]])
    fused = bus[:, BUS.BUS_I] != numbers[rows]
    bus[fused, BUS.BUS_TYPE], bus[fused, BUS.PD : BUS.BS + 1] = BUS.NONE, 0
    # A load on a bus that is out of service stays there, to be reported as not served.
    loads = net.load[net.load["in_service"] & ~is_controllable(net, "load")]
    at = net.bus.index.get_indexer(loads["bus"])
    off = ~net.bus["in_service"].to_numpy(bool)[at]
    np.add.at(bus[:, BUS.PD], at[off], (loads["p_mw"] * loads["scaling"]).to_numpy(float)[off])
    if len(added):
        notes.append(
            f"Buses from {indices.max() + 1} up are not the net's: they are star points of "
            "three-winding transformers, open line ends, or extended wards."
        )
    return bus, np.column_stack([bus[fused, BUS.BUS_I], numbers[rows][fused]])


def require_supply(net: Any, model: Internal, source: str) -> None:
    """pandapower switches off whatever has no path to a slack, and its load with it."""
    bus = model.ppc["bus"][model.bus_of]
    loaded = bus[:, [BUS.PD, BUS.QD]].any(axis=1)
    for name in ("load", "storage"):
        table = model.net[name]
        least = table.reindex(columns=["min_p_mw"])["min_p_mw"]
        takers = table["in_service"] & table["controllable"] & (least > 0)
        loaded |= net.bus.index.isin(table["bus"][takers])
    cut_off = loaded & (bus[:, BUS.BUS_TYPE] == BUS.NONE) & net.bus["in_service"].to_numpy(bool)
    if cut_off.any():
        raise InputError(
            f"{source}: the load at bus {listing(net.bus.index[cut_off])} has no supply: no branch "
            "in service leads to an ext_grid or a slack gen. Connect it, give its island a slack, "
            "or set the bus out of service to leave it out"
        )


def _voltage_limits(net: Any, model: Internal, notes: list[str]) -> tuple[Floats, Floats]:
    """The tightest that a bus and its gens state, unless a fixed source holds the voltage."""
    limits = model.ppc["bus"][:, [BUS.VMIN, BUS.VMAX]].real
    low, high = limits.T.copy()

    def tighten(table: pd.DataFrame, rows: Ints) -> None:
        stated = table.reindex(columns=["min_vm_pu", "max_vm_pu"]).to_numpy(float)
        np.fmax.at(low, rows, stated[:, 0])
        np.fmin.at(high, rows, stated[:, 1])

    tighten(net.bus, model.bus_of)
    by_switch = (np.column_stack([low, high]) != limits).any(axis=1)
    running = {
        name: net[name].loc[model.gens["index"][model.gens["element"] == name]]
        for name in ("ext_grid", "gen")
    }
    tighten(running["gen"], model.rows_of(running["gen"]["bus"]))
    for name, table in running.items():
        fixed = table[~is_controllable(net, name)[table.index].to_numpy()]
        rows = model.rows_of(fixed["bus"])
        low[rows] = high[rows] = fixed["vm_pu"]
        by_switch[rows] = False
    if by_switch.any():
        notes.append(
            f"Bus {listing(net.bus.index[by_switch[model.bus_of]])}: joined by closed switches, so "
            "the tightest of their voltage limits holds. runopp keeps those of only one bus."
        )
    return low, high
