"""A pandapower net as a `Case` whose bus numbers are the net's own indices."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.pypower import idx_brch as WIDE
from pypower import idx_brch as BR
from pypower import idx_bus as BUS
from pypower import idx_gen as GEN

from cases.arrays import Floats, Ints
from cases.errors import InputError, listing
from cases.formats.case import Case, case_from_mpc
from cases.formats.pandapower_nets.costs import FREE, ONE_PER_MWH, Curves, read_curves, stacked
from cases.formats.pandapower_nets.internal import Internal, internal_model
from cases.formats.sheets import read_text
from cases.limits import MAX_NESTING

_NO_LIMIT = 1e9  # what pandapower puts for a missing one
_EXTRA_COLUMNS = [WIDE.BR_R_ASYM, WIDE.BR_X_ASYM, WIDE.BR_G, WIDE.BR_G_ASYM, WIDE.BR_B_ASYM]


def case_from_net(given: Any) -> Case:
    """`given` is a net, or the path of one saved as JSON."""
    net, source = (_read_json(given), str(given)) if isinstance(given, Path) else (given, "the net")
    model, notes = internal_model(net, source), _left_out(net)
    ppc, units = model.ppc, model.units[~model.units["dc_line"]]
    numbers = bus_numbers(model)
    bus, fused = _buses(model, numbers, notes)

    gen = np.zeros((len(units), 21))
    gen[:, :10] = ppc["gen"][units.index, :10].real
    gen[:, GEN.GEN_BUS] = numbers[gen[:, GEN.GEN_BUS].astype(int)]
    limits = [GEN.QMAX, GEN.QMIN, GEN.PMAX, GEN.PMIN]
    gen[:, limits] = _unlimited(gen[:, limits])
    # In MATPOWER, PMIN < 0 = PMAX would tie a load's Q to its P. In pandapower it is free.
    gen[(gen[:, GEN.PMAX] == 0) & (gen[:, GEN.PMIN] < -1e-12), GEN.PMAX] = -1e-12

    # An extended ward's source holds its voltage and gives no real power; runopp leaves it free.
    wards = (units["element"] == "xward").to_numpy()
    gen[wards, GEN.PMAX] = gen[wards, GEN.PMIN] = 0
    held = pd.Index(bus[:, BUS.BUS_I]).get_indexer(gen[wards, GEN.GEN_BUS])
    bus[held, BUS.VMAX] = bus[held, BUS.VMIN] = gen[wards, GEN.VG]

    branch = ppc["branch"][:, :13].real.copy()
    branch[:, :2] = numbers[branch[:, :2].astype(int)]
    branch[branch[:, 0] == branch[:, 1], BR.BR_STATUS] = 0  # bridged by a switch
    branch[:, BR.RATE_A : BR.RATE_C + 1] = np.nan_to_num(branch[:, BR.RATE_A : BR.RATE_C + 1])

    mpc = {
        "baseMVA": ppc["baseMVA"],
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "dcline": _dc_lines(net, numbers[model.bus_of]),
        **_costs(net, units, read_curves(net, source, notes), notes),
        "flow_limit": "I",
        "branch_extra": ppc["branch"][:, _EXTRA_COLUMNS].real,
        "bus_name": [*net.bus["name"].map(_text), *[""] * (len(bus) - len(net.bus))],
    }
    for name, table in (("gen", units), ("branch", model.branches)):
        mpc[f"{name}_element"] = table["element"].tolist()
        mpc[f"{name}_index"] = table[["index"]].to_numpy(float)
    optional: dict[str, Any] = {"fused_buses": fused, "conversion_notes": notes}
    return case_from_mpc(mpc | {k: v for k, v in optional.items() if len(v)}, source)


def bus_numbers(model: Internal) -> Ints:
    """Of each internal bus: the first of the net's buses on it, else a number past all of those."""
    indices = model.net.bus.index.to_numpy(np.int64)
    numbers = np.full(len(model.ppc["bus"]), -1)
    numbers[model.bus_of[::-1]] = indices[::-1]
    numbers[numbers < 0] = indices.max() + 1 + np.arange((numbers < 0).sum())
    return numbers


def _buses(model: Internal, numbers: Ints, notes: list[str]) -> tuple[Floats, Floats]:
    """The net's buses in order, then pandapower's own; and (bus, the bus it is fused with)."""
    internal, indices = model.ppc["bus"][:, :13].real, model.net.bus.index.to_numpy()
    added = np.flatnonzero((numbers > indices.max()) & (internal[:, BUS.BUS_TYPE] != BUS.NONE))
    used = np.isin(np.arange(len(numbers)), model.ppc["branch"][:, :2].real)
    added = np.union1d(added, np.flatnonzero((numbers > indices.max()) & used))
    rows = np.r_[model.bus_of, added]
    bus = internal[rows]
    bus[:, BUS.BUS_I] = np.r_[indices, numbers[added]]
    bus[:, [BUS.VM, BUS.VA]] = np.nan_to_num(bus[:, [BUS.VM, BUS.VA]])
    fused = bus[:, BUS.BUS_I] != numbers[rows]
    bus[fused, BUS.BUS_TYPE], bus[fused, BUS.PD : BUS.BS + 1] = BUS.NONE, 0
    if len(added):
        notes.append(
            f"Buses from {indices.max() + 1} up are not the net's: they are star points of "
            "three-winding transformers, open line ends, or extended wards."
        )
    return bus, np.column_stack([bus[fused, BUS.BUS_I], numbers[rows][fused]])


def _dc_lines(net: Any, number_of_bus: Ints) -> Floats:
    """One way each, as in pandapower: against its from and to where `p_mw` is negative."""
    rows = []
    for line in net.dcline.to_dict("records"):
        ends = ("from", "to") if line["p_mw"] >= 0 else ("to", "from")
        buses = [number_of_bus[net.bus.index.get_loc(line[f"{end}_bus"])] for end in ends]
        q_limits = [
            np.nan_to_num(
                line[f"{side}_q_{end}_mvar"], nan=unlimited, posinf=np.inf, neginf=-np.inf
            )
            for end in ends
            for side, unlimited in (("min", -np.inf), ("max", np.inf))
        ]
        most = np.inf if np.isnan(line["max_p_mw"]) else line["max_p_mw"]
        losses = line["loss_mw"], line["loss_percent"] / 100
        rows.append(
            [
                *buses,
                line["in_service"],
                abs(line["p_mw"]),
                0,
                0,
                0,
                1,
                1,
                0,
                most,
                *q_limits,
                *losses,
            ]
        )
    return np.array(rows, dtype=float)


def _costs(net: Any, units: pd.DataFrame, curves: Curves, notes: list[str]) -> dict[str, Floats]:
    keys = [
        None if fixed else (element, index)
        for element, index, fixed in units[["element", "index", "fixed"]].to_numpy()
    ]
    if not len(net.poly_cost) and not len(net.pwl_cost):
        notes.append("The net has no costs, so its total generation is minimised, as in runopp.")
        return {"gencost": stacked([FREE if key is None else ONE_PER_MWH for key in keys])}
    lines = [curves.pop(("dcline", index, "p"), FREE) for index in net.dcline.index]
    powers = "pq" if any(power == "q" for *_, power in curves) else "p"
    rows = [curves.pop((*key, power), FREE) if key else FREE for power in powers for key in keys]
    if curves:
        unused = listing(dict.fromkeys(f"{element} {index}" for element, index, _ in curves))
        notes.append(f"Costs left out, as what they price is fixed or out of service: {unused}.")
    return {"gencost": stacked(rows)} | ({"dclinecost": stacked(lines)} if lines else {})


def _left_out(net: Any) -> list[str]:
    notes = []
    if net.load.filter(regex="^const_[zi]").fillna(0).to_numpy().any():
        notes.append("Voltage-dependent loads are taken at constant power, as in runopp.")
    if len(net.get("controller", ())):
        notes.append("The net's controllers are not run.")
    return notes


def _unlimited(limits: Floats) -> Floats:
    return np.where(np.abs(limits) >= _NO_LIMIT, np.copysign(np.inf, limits), limits)


def _text(name: Any) -> str:
    return "" if pd.isna(name) else " ".join(str(name).split())


def _read_json(path: Path) -> Any:
    text = read_text(path)
    logging.disable(logging.WARNING)
    try:
        net = pandapower.from_json_string(text, convert=True)
    except RecursionError:
        raise InputError(f"{path}: it is nested far deeper than {MAX_NESTING} levels") from None
    except Exception as error:  # pandapower raises all kinds on a damaged file
        raise InputError(f"{path}: not a pandapower net: {type(error).__name__}: {error}") from None
    finally:
        logging.disable(logging.NOTSET)
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{path}: not a pandapower net; save one with pandapower.to_json")
    return net
