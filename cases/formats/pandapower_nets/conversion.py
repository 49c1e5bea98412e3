"""A pandapower net as a `Case` whose bus numbers are the net's own indices."""

import json
import logging
from contextlib import suppress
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
from cases.formats.pandapower_nets.buses import bus_matrix, bus_numbers, require_supply
from cases.formats.pandapower_nets.costs import FREE, ONE_PER_MWH, Curves, read_curves, stacked
from cases.formats.pandapower_nets.internal import (
    Internal,
    has_curve,
    internal_model,
    is_controllable,
)
from cases.formats.sheets import read_text
from cases.limits import MAX_NESTING

_NO_LIMIT = 1e9  # what pandapower puts for a missing one
_EXTRA_COLUMNS = [WIDE.BR_R_ASYM, WIDE.BR_X_ASYM, WIDE.BR_G, WIDE.BR_G_ASYM, WIDE.BR_B_ASYM]


def case_from_net(given: Any) -> Case:
    """`given` is a net, or the path of one saved as JSON."""
    net, source = (_read_json(given), str(given)) if isinstance(given, Path) else (given, "the net")
    return case_from_model(net, internal_model(net, source), source)


def case_from_model(net: Any, model: Internal, source: str) -> Case:
    require_supply(net, model, source)
    notes = [*_left_out(net, model.gens), *model.notes]
    ppc, units, numbers = model.ppc, model.gens, bus_numbers(model)
    bus, fused = bus_matrix(net, model, notes)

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

    branch, extra = ppc["branch"][:, :13].real.copy(), ppc["branch"][:, _EXTRA_COLUMNS].real
    branch[:, :2] = numbers[branch[:, :2].astype(int)]
    # A branch that a closed switch bridges carries nothing, unless it has charging or a ratio.
    draws = extra.any(axis=1) | (branch[:, [BR.BR_B, BR.TAP, BR.SHIFT]] != [0, 1, 0]).any(axis=1)
    branch[(branch[:, 0] == branch[:, 1]) & ~draws, BR.BR_STATUS] = 0
    ratings = branch[:, BR.RATE_A : BR.RATE_C + 1]
    ratings[~np.isfinite(ratings)] = 0

    mpc = {
        "baseMVA": ppc["baseMVA"],
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "dcline": _dc_lines(net, numbers[model.bus_of], source),
        **_costs(net, units, read_curves(net, source, notes), notes),
        "flow_limit": "I",
        "branch_extra": extra,
        "bus_name": [*net.bus["name"].map(_text), *[""] * (len(bus) - len(net.bus))],
    }
    for name, table in (("gen", units), ("branch", model.branches)):
        mpc[f"{name}_element"] = table["element"].tolist()
        mpc[f"{name}_index"] = table[["index"]].to_numpy(float)
    optional: dict[str, Any] = {"fused_buses": fused, "conversion_notes": notes}
    optional["gen_storage"] = _energies(net, units)
    optional["bus_xy"] = _coordinates(net, len(bus))
    return case_from_mpc(mpc | {k: v for k, v in optional.items() if len(v)}, source)


def _energies(net: Any, units: pd.DataFrame) -> Floats:
    """Three columns of `storage` for each unit, if any is a controllable store."""
    is_store = ((units["element"] == "storage") & ~units["fixed"]).to_numpy()
    stated = net.storage.reindex(columns=["min_e_mwh", "max_e_mwh", "soc_percent"])
    energies = np.zeros((len(units), 3))
    energies[is_store] = stated.loc[units["index"][is_store]].to_numpy(float)
    return energies if is_store.any() else energies[:0]


def _coordinates(net: Any, count: int) -> Floats:
    """From each bus's GeoJSON point; empty if no bus has one. Auxiliary buses come last."""
    xy = np.full((count, 2), np.nan)
    for row, point in enumerate(net.bus.get("geo", ())):
        with suppress(TypeError, ValueError, KeyError):
            xy[row] = (json.loads(point) if isinstance(point, str) else point)["coordinates"][:2]
    return xy if np.isfinite(xy).any() else xy[:0]


def _dc_lines(net: Any, number_of_bus: Ints, source: str) -> Floats:
    """One way each, as in pandapower: against its from and to where `p_mw` is negative."""
    rows = []
    for index, line in net.dcline.to_dict("index").items():
        if not line["loss_percent"] < 100:
            raise InputError(f"{source}, dcline {index}: loss_percent must be below 100")
        ends = ("from", "to") if line["p_mw"] >= 0 else ("to", "from")
        buses = [number_of_bus[net.bus.index.get_loc(line[f"{end}_bus"])] for end in ends]
        q_limits = [
            unlimited if pd.isna(limit := line[f"{side}_q_{end}_mvar"]) else limit
            for end in ends
            for side, unlimited in (("min", -np.inf), ("max", np.inf))
        ]
        loss_mw, loss_share = line["loss_mw"], line["loss_percent"] / 100
        least = max(loss_mw, 0) / (1 - loss_share)  # the sending end covers an idle line's loss
        most = np.inf if pd.isna(line["max_p_mw"]) else line["max_p_mw"]
        start = [abs(line["p_mw"]), 0, 0, 0, 1, 1]
        p_limits = [min(least, most), most]
        rows.append([*buses, line["in_service"], *start, *p_limits, *q_limits, loss_mw, loss_share])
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


def _left_out(net: Any, units: pd.DataFrame) -> list[str]:
    notes = []
    if net.load.filter(regex="^const_[zi]").fillna(0).to_numpy().any():
        notes.append("Voltage-dependent loads are taken at constant power, as in runopp.")
    if len(net.get("controller", ())):
        notes.append("The net's controllers are not run.")

    def note(name: str, concerned: pd.Series, text: str) -> None:
        table = net[name]
        running = table.index.isin(units["index"][units["element"] == name])
        found = table.index[concerned & (table["in_service"] if name == "dcline" else running)]
        if len(found):
            notes.append(f"{name.capitalize()} {listing(found)}: {text}.")

    for name in ("gen", "sgen"):
        follows = has_curve(net, name) & (is_controllable(net, name) | (name == "gen"))
        note(name, follows, "its Q limits are its capability curve's at p_mw, as in runopp")
    scaled = ~is_controllable(net, "gen") & (net.gen["scaling"] != 1)
    note("gen", scaled, "held at p_mw without its scaling, as in runopp")
    idle = net.dcline["p_mw"] == 0
    note("dcline", idle, "p_mw is 0, so it runs from from_bus; runopp runs it from to_bus")
    lossy = (net.dcline["loss_percent"] != 0) | (net.dcline["loss_mw"] * (net.sn_mva - 1) != 0)
    note("dcline", lossy, "its losses are as in runpp, and differ from runopp's")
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
