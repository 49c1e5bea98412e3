"""The DC network, as in MATPOWER. Power is in MW and angles in radians.

    flow = base_mva·(θ_from - θ_to - shift)/(x·tap)
    injection = Σ flows leaving the bus + shunt conductance + half of each adjoining branch's loss
    loss = r·flow²/base_mva        only with `--losses`

A further reference bus in an island keeps its angle. That is stated as one more `flow`, after the
branches' own, which is held still.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cases.arrays import Floats, Ints
from cases.errors import InputError, listing
from cases.study import Study


class DcNetwork:
    """One sparse factorisation, from which flows and single rows of shift factors follow.

    Injections are (period, bus), net of load. Each island's first reference bus takes up what they
    leave unbalanced. With `around_mw`, one hour's flows, the losses are linearised there, for
    `shift_factors`, `congestion` and `delivery`.

    To clear on other shift factors, override `flows_mw`, `shift_factors` and `congestion`.
    """

    def __init__(self, study: Study, around_mw: Floats | None = None) -> None:
        network = study.network
        buses, branches, base = network.buses, network.branches, network.base_mva
        study.case.require(
            "branch",
            branches.x_pu != 0,
            "BR_X is 0, and the DC model divides by it: give it a small BR_X, or join its buses",
            branches.rows,
        )
        references = np.flatnonzero(buses.is_reference)
        self.island = buses.island
        self.slack = references[np.unique(buses.island[references], return_index=True)[1]]
        self.held = np.setdiff1d(references, self.slack)
        self.from_bus = np.r_[branches.from_bus, self.held]
        self.to_bus = np.r_[branches.to_bus, self.slack[buses.island[self.held]]]
        held, count = np.zeros(len(self.held)), len(self.from_bus)
        self.mw_per_rad = base * np.r_[1 / (branches.x_pu * branches.tap), held + 1]
        self.shift_rad = np.r_[branches.shift_rad, held]
        self.loss_per_mw2 = np.r_[branches.r_pu / base, held]
        self.shunt_mw = base * buses.shunt_pu.real
        self.slack_rad = buses.va_rad[self.slack]

        ends = (np.tile(np.arange(count), 2), np.r_[self.from_bus, self.to_bus])
        across = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), (count, len(buses)))
        self.flow_matrix = sparse.diags_array(self.mw_per_rad) @ across
        """(flow, bus) MW per radian."""
        self.leaving = (sparse.diags_array(np.r_[np.ones(len(branches)), held]) @ across).T.tocsr()
        """(bus, flow): 1 at a branch's from end and -1 at its to end."""
        # Not abs(leaving), in which the two ends of a branch from a bus to itself cancel.
        self._touching = sparse.csr_array((np.ones(2 * count), ends[::-1]), across.shape[::-1])
        balance = self.outflow_matrix(around_mw) @ self.flow_matrix
        self._others = np.setdiff1d(np.arange(len(buses)), self.slack)
        try:
            self._factors = splu(
                balance[self._others][:, self._others].tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise InputError(
                f"{study.case.source}: reactances cancel, so the DC flows are undetermined; see "
                f"the negative BR_X of branch {listing(branches.rows[branches.x_pu < 0] + 1)}"
            ) from None
        self.delivery = np.ones(len(buses))
        """The MW that reach the island's slack bus for one injected: 1 less the loss factor."""
        if around_mw is not None:
            self.delivery = -self._adjoint(balance[self.slack].sum(axis=0)[None])[0]
            self.delivery[self.slack] = 1

    def outflow_matrix(self, around_mw: Floats | None) -> sparse.csr_array:
        """(bus, flow): what one more MW of each flow takes from each bus."""
        if around_mw is None:
            return self.leaving
        return self.leaving + self._touching @ sparse.diags_array(self.loss_per_mw2 * around_mw)

    def losses_at_buses_mw(self, flows_mw: Floats) -> Floats:
        return (self._touching @ (self.loss_per_mw2 * flows_mw**2 / 2).T).T

    def angles_rad(self, injection_mw: Floats) -> Floats:
        shifted = injection_mw + self.leaving @ (self.mw_per_rad * self.shift_rad)
        return self._solve(shifted, "N") + self.slack_rad[self.island]

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """(period, flow), from the from end."""
        by_angle = self.flow_matrix @ self.angles_rad(injection_mw).T
        return by_angle.T - self.mw_per_rad * self.shift_rad

    def flow_changes(self, injected: sparse.csc_array) -> Floats:
        """The (flow, k) MW that (bus, k) injections add: one sparse solve for each."""
        at_others = injected[self._others].toarray(order="F")
        return self.flow_matrix[:, self._others] @ self._factors.solve(at_others)

    def shift_factors(self, flows: Ints) -> Floats:
        """(len(flows), bus) MW per MW injected at each bus: one sparse solve for each flow."""
        return self._adjoint(self.flow_matrix[flows].toarray())

    def congestion(self, multipliers: Floats) -> Floats:
        """(period, bus) price less the slack's, from (period, flow) multipliers mu_from - mu_to."""
        return -self._adjoint((self.flow_matrix.T @ multipliers.T).T)

    def _adjoint(self, by_angle: Floats) -> Floats:
        return self._solve(by_angle, "T")

    def _solve(self, by_bus: Floats, transpose: str) -> Floats:
        solved = np.zeros(by_bus.shape)
        if len(self._others) and len(by_bus):
            solved[:, self._others] = self._factors.solve(by_bus[:, self._others].T, transpose).T
        return solved


class ShiftFactors:
    """Rows of the PTDF at some buses, each computed once."""

    def __init__(self, grid: DcNetwork, buses: Ints) -> None:
        self.grid, self.buses = grid, buses
        self._known: dict[int, Floats] = {}

    def of(self, flows: Ints) -> Floats:
        """(len(flows), len(buses))."""
        if new := sorted(set(flows.tolist()) - self._known.keys()):
            rows = self.grid.shift_factors(np.array(new))[:, self.buses]
            rows[np.abs(rows) < 1e-12] = 0
            self._known.update(zip(new, rows))
        found = [self._known[k] for k in flows.tolist()]
        return np.array(found).reshape(len(flows), len(self.buses))
