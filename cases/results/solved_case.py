"""One hour of a result as PYPOWER's results dict, with every result and multiplier column."""

from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pypower import idx_brch as BR
from pypower import idx_bus as BUS
from pypower import idx_gen as GEN
from pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL
from pypower.idx_dcline import c as DCLINE

from cases.arrays import Floats
from cases.errors import InputError
from cases.formats.case import Case
from cases.formats.matlab import write_m, write_mat
from cases.results.tables import ac_tables, cleared_study
from cases.study.inputs import Inputs
from cases.study.loading import Study
from cases.study.supply import read_offers

_WIDTHS = {"bus": BUS.MU_VMIN + 1, "gen": GEN.MU_QMIN + 1, "branch": BR.MU_ANGMAX + 1, "dcline": 23}
_COLUMNS = {
    ("bus", "buses"): {
        "load_mw": BUS.PD,
        "load_mvar": BUS.QD,
        "bs_mvar": BUS.BS,
        "vm_pu": BUS.VM,
        "va_deg": BUS.VA,
        "lmp_p": BUS.LAM_P,
        "lmp_q": BUS.LAM_Q,
        "mu_vmax": BUS.MU_VMAX,
        "mu_vmin": BUS.MU_VMIN,
    },
    ("gen", "generators"): {
        "p_mw": GEN.PG,
        "q_mvar": GEN.QG,
        "on": GEN.GEN_STATUS,
        "mu_pmax": GEN.MU_PMAX,
        "mu_pmin": GEN.MU_PMIN,
        "mu_qmax": GEN.MU_QMAX,
        "mu_qmin": GEN.MU_QMIN,
    },
    ("branch", "branches"): {
        "p_from_mw": BR.PF,
        "q_from_mvar": BR.QF,
        "p_to_mw": BR.PT,
        "q_to_mvar": BR.QT,
        "mu_from": BR.MU_SF,
        "mu_to": BR.MU_ST,
        "mu_angle_min": BR.MU_ANGMIN,
        "mu_angle_max": BR.MU_ANGMAX,
    },
}


class Solved(Protocol):
    """What is read of a `Result`, whose methods call this module."""

    @property
    def summary(self) -> dict[str, Any]: ...
    @property
    def tables(self) -> dict[str, pd.DataFrame]: ...
    @property
    def inputs(self) -> Inputs: ...
    @property
    def status(self) -> str: ...
    @property
    def solved(self) -> bool: ...


def unsolved_case(case: Case) -> dict[str, Any]:
    """The case with room for results."""
    ppc = case.as_mpc()
    for name, width in _WIDTHS.items():
        if name in ppc:
            ppc[name] = np.pad(ppc[name], ((0, 0), (0, width - ppc[name].shape[1])))
    return ppc | {"f": np.nan, "success": False}


def solved_case(result: Solved, hour: int) -> dict[str, Any]:
    """The cleared bids are part of the load, so `f` is that hour's cost without their benefit."""
    whole = _network_tables(result)
    study = cleared_study(result.inputs, whole)
    if hour not in range(1, study.periods + 1):
        raise InputError(f"hour {hour} is outside the result's hours 1 to {study.periods}")
    tables = {name: t[t["hour"] == hour] for name, t in whole.items() if "hour" in t}
    ppc, is_ac = unsolved_case(study.case), "lmp_q" in tables["buses"]
    for (matrix, table), columns in _COLUMNS.items():
        for name in set(columns) & set(tables[table]):
            values, column = tables[table][name].to_numpy(float), ppc[matrix][:, columns[name]]
            column[:] = np.where(np.isnan(values), column, values)
    bus, gen, running = ppc["bus"], ppc["gen"], study.generators.rows
    dead = study.network.buses.index_of_row < 0
    bus[dead, BUS.PD : BUS.QD + 1] = study.case.bus[dead, BUS.PD : BUS.QD + 1]
    if "storage" in tables:
        _net_of_stores(study, tables["storage"], bus)
    if is_ac:
        gen[running, GEN.VG] = bus[study.case.bus_rows(gen[running, GEN.GEN_BUS]), BUS.VM]
        _fold_capability(study, tables["generators"], gen)
    else:
        ppc["branch"][:, BR.PT] = tables["branches"].get("p_to_mw", -ppc["branch"][:, BR.PF])
    on = np.flatnonzero(study.on[hour - 1, : len(running)])
    gen[running[on], GEN.PMAX] = study.generators.p_max_mw[hour - 1, on]
    gen[running[on], GEN.PMIN] = study.generators.p_min_mw[hour - 1, on]
    if "offers" in study.inputs.tables:
        ppc["gencost"] = _with_offers(study, hour)
    if "dclines" in tables:
        _dc_lines(study.case, tables["dclines"], ppc)
    costs = (
        tables[name].filter(["cost_p", "cost_q"])
        for name in ("generators", "dclines")
        if name in tables
    )
    total = sum(float(table.to_numpy().sum()) for table in costs)
    return ppc | {"f": total, "success": result.solved, "et": result.summary.get("seconds", 0.0)}


def _network_tables(result: Solved) -> dict[str, pd.DataFrame]:
    """A comparison stands for its AC market, as its objective does."""
    tables, command = result.tables, result.summary.get("command")
    if command == "compare":
        tables = ac_tables(tables)
    if "sweep" in tables:
        how = "take one with analysis.load_run" if command == "sweep" else "run one ratio alone"
        raise InputError(f"this result holds several runs; {how}")
    if not {"buses", "generators", "branches"} <= set(tables):
        why = f"{command} gives none" if result.solved else f"its status is {result.status}"
        raise InputError(f"this result holds no solved network; {why}")
    return tables


def save_solved_case(ppc: dict[str, Any], path: Path) -> None:
    writers = {".m": write_m, ".mat": write_mat}
    if path.suffix not in writers:
        raise InputError(f"{path}: a solved case is saved as .m or .mat")
    try:
        writers[path.suffix]({**ppc, "success": float(ppc["success"])}, path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _net_of_stores(study: Study, table: pd.DataFrame, bus: Floats) -> None:
    """A case has no stores, so what the table's stores take is load."""
    table = table[study.storage.unit < 0]
    rows = study.case.bus_rows(table["bus"].to_numpy())
    np.add.at(bus[:, BUS.PD], rows, (table["charge_mw"] - table["discharge_mw"]).to_numpy())
    if "q_mvar" in table:
        np.subtract.at(bus[:, BUS.QD], rows, table["q_mvar"].to_numpy())


def _fold_capability(study: Study, table: pd.DataFrame, gen: Floats) -> None:
    """MATPOWER reports the trapezoid's multipliers as part of those on the P and Q limits."""
    generators = study.generators
    for side, curve in (("upper", generators.upper_curve), ("lower", generators.lower_curve)):
        if len(curve.units):
            rows = generators.rows[curve.units]
            mu = table[f"mu_curve_{side}"].to_numpy()[rows]
            for high, low, weight in (
                (GEN.MU_PMAX, GEN.MU_PMIN, curve.p_weight),
                (GEN.MU_QMAX, GEN.MU_QMIN, curve.q_weight),
            ):
                net = gen[rows, high] - gen[rows, low] + mu * weight
                gen[rows, high], gen[rows, low] = np.maximum(net, 0), np.maximum(-net, 0)


def _with_offers(study: Study, hour: int) -> Floats:
    case, t = study.case, hour - 1
    offers = read_offers(study.inputs.tables["offers"], case, study.horizon, [])
    free = np.tile([POLYNOMIAL, 0.0, 0, 3], (len(case.gen), 1))
    gencost = free if case.gencost is None else case.gencost
    gencost = np.pad(gencost, ((0, 0), (0, max(0, COST + 3 - gencost.shape[1]))))
    rows = np.flatnonzero(offers.offered[t])
    gencost[rows, MODEL], gencost[rows, NCOST], gencost[rows, COST:] = POLYNOMIAL, 3, 0
    gencost[rows, COST : COST + 3] = np.column_stack([offers.a[t], offers.b[t], offers.c[t]])[rows]
    return gencost


def _dc_lines(case: Case, table: pd.DataFrame, ppc: dict[str, Any]) -> None:
    lines = ppc["dcline"]
    sending, receiving = table[::2], table[1::2]
    lines[:, DCLINE["PF"]], lines[:, DCLINE["PT"]] = -sending["p_mw"], receiving["p_mw"]
    for ours, theirs in (("mu_pmax", "mu_pmin"), ("mu_pmin", "mu_pmax")):
        if ours in table:
            lines[:, DCLINE[ours.upper()]] = sending[theirs].to_numpy() + receiving[ours].to_numpy()
    for end, letter in ((sending, "F"), (receiving, "T")) if "q_mvar" in table else ():
        lines[:, DCLINE[f"Q{letter}"]] = end["q_mvar"]
        lines[:, DCLINE[f"V{letter}"]] = ppc["bus"][case.bus_rows(end["bus"].to_numpy()), BUS.VM]
        for limit in ("qmin", "qmax"):
            lines[:, DCLINE[f"MU_{limit.upper()}{letter}"]] = end[f"mu_{limit}"]
