"""One solved hour, written into a net's `res_*` tables by pandapower's own result code."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_bus as WIDE
from pypower import idx_brch as BR
from pypower import idx_bus as BUS
from pypower import idx_gen as GEN
from pypower.idx_dcline import c as DCLINE

from cases.errors import InputError
from cases.formats.pandapower_nets.conversion import bus_numbers
from cases.formats.pandapower_nets.internal import Internal, internal_model


def write_results(solved: dict[str, Any], net: Any) -> None:
    """`solved` is an hour of a result of this very net, as a PYPOWER dict."""
    model = internal_model(net, "the net")
    ppc, own = model.ppc, ~model.units["dc_line"].to_numpy()
    rows = pd.Index(solved["bus"][:, BUS.BUS_I]).get_indexer(bus_numbers(model))
    live = ppc["bus"][:, BUS.BUS_TYPE] != BUS.NONE
    elements = model.units["element"][own].tolist(), model.branches["element"].tolist()
    if (rows[live] < 0).any() or elements != (
        solved.get("gen_element"),
        solved.get("branch_element", []),
    ):
        raise InputError(
            "the result is not of this net, or the net has changed since it was cleared"
        )

    bus = solved["bus"][rows]
    more_load = np.where(
        live[:, None], bus[:, BUS.PD : BUS.QD + 1] - ppc["bus"][:, BUS.PD : BUS.QD + 1], 0
    )
    columns = [WIDE.VM, WIDE.VA, WIDE.LAM_P, WIDE.LAM_Q]
    ppc["bus"][:, columns] = bus[:, [BUS.VM, BUS.VA, BUS.LAM_P, BUS.LAM_Q]]
    ppc["branch"][:, BR.PF : BR.QT + 1] = solved["branch"][:, BR.PF : BR.QT + 1]
    ppc["gen"][own, GEN.PG : GEN.QG + 1] = solved["gen"][:, GEN.PG : GEN.QG + 1]
    _dc_lines(model, net, solved)

    net.update(model.result_tables(solved["f"]))
    net["OPF_converged"] = True
    _add_load(net, model, more_load)


def _dc_lines(model: Internal, net: Any, solved: dict[str, Any]) -> None:
    """pandapower appends two rows to `gen` for each line: its to end, then its from end."""
    terminals = model.net.gen.index[len(net.gen) :]
    for row, index in model.units[model.units["dc_line"]]["index"].items():
        number, is_from = divmod(terminals.get_loc(index), 2)
        line, sends = solved["dcline"][number], is_from == (net.dcline["p_mw"].iloc[number] >= 0)
        power = (
            (-line[DCLINE["PF"]], line[DCLINE["QF"]])
            if sends
            else line[[DCLINE["PT"], DCLINE["QT"]]]
        )
        model.ppc["gen"][row, GEN.PG : GEN.QG + 1] = power


def _add_load(net: Any, model: Internal, more_load: np.ndarray) -> None:
    """Share what the profile and the bids changed at each bus among its fixed loads."""
    internal_bus = pd.Series(model.bus_of, net.bus.index)
    loads = model.net.load[model.net.load["in_service"] & ~model.net.load["controllable"]]
    at = internal_bus[loads["bus"]].to_numpy()
    for k, column in enumerate(("p_mw", "q_mvar")):
        size = net.res_load.loc[loads.index, column].abs() + 1e-30
        shares = size / size.groupby(at).transform("sum") * more_load[at, k]
        net.res_load.loc[loads.index, column] += shares
        rest = internal_bus[~internal_bus.isin(at)].drop_duplicates()
        by_bus = pd.concat(
            [shares.groupby(loads["bus"]).sum(), rest.map(pd.Series(more_load[:, k]))]
        )
        net.res_bus.loc[by_bus.index, column] += by_bus
