"""One hour of an AC result, as the state from which a power flow starts."""

from typing import Any

import numpy as np
from pypower.dSbr_dV import dSbr_dV
from pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from cases.arrays import Floats, Ints
from cases.results.tables import hourly
from cases.study import Study


class AcState:
    """Power is in per unit."""

    def __init__(self, study: Study, tables: Any, hour: int) -> None:
        def column(table: str, name: str) -> Floats:
            return hourly(study, tables, table, name)[hour]

        self.study, self.hour = study, hour
        mva, generators = study.network.base_mva, study.generators
        self.voltage = column("buses", "vm_pu") * np.exp(1j * np.radians(column("buses", "va_deg")))
        self.output = (column("generators", "p_mw") + 1j * column("generators", "q_mvar")) / mva
        self.shunt = study.network.buses.shunt_pu
        if "bs_mvar" in tables["buses"]:
            self.shunt = self.shunt.real + 1j * column("buses", "bs_mvar") / mva
        self.q_range = np.array([generators.q_min_mvar[hour], generators.q_max_mvar[hour]]) / mva
        self.regulates = (self.q_range[0] < self.q_range[1]) & np.isnan(generators.q_per_p)
        self.y_bus, self.y_from, self.y_to = self.admittances(np.zeros(0, dtype=np.int64))
        self.injected = self.voltage * (self.y_bus @ self.voltage).conj()

    def admittances(self, lost: Ints) -> tuple[sparse.csr_matrix, ...]:
        """Ybus, Yf and Yt without these branches."""
        lines, buses = self.study.network.branches, sparse.eye(len(self.shunt), format="csr")
        is_in, start, end = np.ones(len(lines)), buses[lines.from_bus], buses[lines.to_bus]
        is_in[lost] = 0
        y_from, y_to = (
            sparse.diags(is_in * at_start) @ start + sparse.diags(is_in * at_end) @ end
            for at_start, at_end in ((lines.y_ff, lines.y_ft), (lines.y_tf, lines.y_tt))
        )
        y_bus = start.T @ y_from + end.T @ y_to + sparse.diags(self.shunt)
        return y_bus.tocsr(), y_from.tocsr(), y_to.tocsr()

    def congestion(self, on_flows: sparse.csr_array, weights: Floats) -> Floats:
        """(row, bus) prices that (row, branch) charges on the from ends' MW cause, as
        `opf/ac/price_parts.py` defines them. NaN where the power flow is singular."""
        buses, lines = self.study.network.buses, self.study.network.branches
        is_held, count = buses.is_reference.copy(), len(buses)
        is_held[self.study.generators.bus[self.regulates]] = True
        free, references = np.flatnonzero(~is_held), np.flatnonzero(buses.is_reference)
        anchors = references[np.unique(buses.island[references], return_index=True)[1]]
        states = np.r_[np.setdiff1d(np.arange(count), anchors), count + free]
        by_state = sparse.hstack(dSbus_dV(self.y_bus, self.voltage)[::-1], format="csr")[:, states]
        ends = np.column_stack([lines.from_bus, lines.to_bus])
        flows = sparse.hstack(dSbr_dV(ends, self.y_from, self.y_to, self.voltage)[:2], format="csr")
        shape = len(anchors), count + len(free)
        at_reference = sparse.csr_matrix((weights, (buses.island, np.arange(count))), shape)
        stationary = sparse.vstack([by_state.real, by_state[free].imag]).T
        right = np.zeros((shape[1], on_flows.shape[0]))
        right[: len(states)] = -(on_flows @ flows[:, states].real).toarray().T
        try:
            return splu(sparse.vstack([stationary, at_reference]).tocsc()).solve(right)[:count].T
        except RuntimeError:
            return np.full((on_flows.shape[0], count), np.nan)
