"""One solved hour, written into a net's `res_*` tables by pandapower's own result code."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.pypower import idx_bus as WIDE
from pypower import idx_brch as BR
from pypower import idx_bus as BUS
from pypower import idx_gen as GEN
from pypower.idx_dcline import c as DCLINE

from cases.errors import InputError
from cases.formats.case import Case
from cases.formats.pandapower_nets.buses import bus_numbers
from cases.formats.pandapower_nets.changes import first_change
from cases.formats.pandapower_nets.conversion import case_from_model
from cases.formats.pandapower_nets.internal import Internal, internal_model, is_controllable

# The tables that make up a bus's fixed load, with their columns of constant power.
_LOADS = {
    "load": ("p_mw", "q_mvar"),
    "motor": ("p_mw", "q_mvar"),
    "ward": ("ps_mw", "qs_mvar"),
    "xward": ("ps_mw", "qs_mvar"),
}


def write_results(solved: dict[str, Any], cleared: Case, net: Any) -> None:
    """`solved` is an hour of a result of the case `cleared`, as a PYPOWER dict."""
    if not isinstance(net, pandapowerNet):
        raise InputError(f"write_to_net takes a pandapower net, not {type(net).__name__}")
    model = internal_model(net, "the net")
    if change := first_change(cleared, case_from_model(net, model, "the net")):
        raise InputError(
            f"the result is not of this net, or the net has changed since it was cleared: {change}"
        )
    ppc, own = model.ppc, model.gens.index
    rows = pd.Index(solved["bus"][:, BUS.BUS_I]).get_indexer(bus_numbers(model))
    live = ppc["bus"][:, BUS.BUS_TYPE] != BUS.NONE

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
    """Share what the profile and the bids changed at each bus among its loads, by their size."""
    loads = pd.concat({name: _fixed_loads(net, name) for name in _LOADS})
    at = model.rows_of(loads["bus"])
    first_buses = pd.Series(model.bus_of, net.bus.index).drop_duplicates()
    unloaded = first_buses[~first_buses.isin(at)]
    for k, column in enumerate(("p_mw", "q_mvar")):
        total = loads[column].groupby(at).transform("sum")
        evenly = 1 / loads[column].groupby(at).transform("size")
        more = (loads[column] / total).where(total.abs() > 1e-12, evenly) * more_load[at, k]
        for name, part in more.groupby(level=0):
            net[f"res_{name}"].loc[part.index.get_level_values(1), column] += part.to_numpy()
        by_bus = more.groupby(loads["bus"]).sum()
        net.res_bus.loc[by_bus.index, column] += by_bus.to_numpy()
        net.res_bus.loc[unloaded.index, column] += more_load[unloaded, k]


def _fixed_loads(net: Any, name: str) -> pd.DataFrame:
    """`bus`, `p_mw` and `q_mvar` of the table's elements that are part of a bus's fixed load."""
    table = net[name][net[name]["in_service"].astype(bool) & ~is_controllable(net, name)]
    sized = table if name.endswith("ward") else net[f"res_{name}"].loc[table.index]
    p_mw, q_mvar = sized.reindex(columns=_LOADS[name]).to_numpy(float).T
    return pd.DataFrame({"bus": table["bus"].astype(np.int64), "p_mw": p_mw, "q_mvar": q_mvar})
