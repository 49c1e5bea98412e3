"""The DC network as elements see it: injections at buses, and flows that can be named.

The flows, and their losses, are variables of the model that no row defines. A formulation does:
`ptdf.py` eliminates them, and `angles.py` joins them to the injections bus by bus.
"""

import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Floats, Ints
from dcuc.network.grid import DcNetwork
from opf.model import Expression, Label, Market, Outcome, Point, Rows


class DcBalance:
    def __init__(self, market: Market, grid: DcNetwork, has_losses: bool) -> None:
        study, model = self.study, self.model = market.study, market.model
        self.grid, self.has_losses = grid, has_losses
        every = np.arange(len(grid.from_bus))
        self.flows = model.variables(Label("", "flow", every), -np.inf, np.inf)
        self.losses = model.variables(
            Label("", "flow", every[: len(every) * has_losses]), 0, np.inf
        )
        self.injection = Expression.of(study.periods, -study.fixed_mw - grid.shunt_mw)
        """By bus, net of load."""
        self.reactive: list[tuple[Ints, Expression]] = []
        """What elements would inject in AC, and where. Only a search for an AC schedule asks."""

        buses, held = study.network.buses, every[len(study.network.branches) :]
        if len(held):
            label = Label("angle limit", "bus", buses.numbers[grid.held], "degrees")
            apart = np.degrees(buses.va_rad[grid.held] - buses.va_rad[grid.to_bus[held]])
            model.equal(label, self.flows[held] * np.degrees(1 / grid.mw_per_rad[held]), apart)

    def inject(self, bus: Ints, p_mw: Expression, q_mvar: Expression | None = None) -> None:
        self.injection += p_mw.sum(bus, len(self.injection))
        if q_mvar is not None:
            self.reactive.append((bus, q_mvar))

    def flow(self, branches: Ints) -> Expression:
        middle = self.flows[branches]
        return middle + self.losses[branches] / 2 if self.has_losses else middle

    def limit_flows(
        self, label: Label, weights: csr_array, rest: Expression, limit_mw: Floats, near_mw: Floats
    ) -> Rows:
        flows = self.flow(np.arange(weights.shape[1])).combined(weights)
        return self.model.at_most(label, flows + rest, limit_mw, margin=near_mw)

    def set_flows(self, x: Floats, flows_mw: Floats) -> None:
        x[:, self.flows.columns] = flows_mw
        if self.has_losses:
            x[:, self.losses.columns] = self.grid.loss_per_mw2 * flows_mw**2

    def delivered_mw(self, x: Floats) -> Floats:
        """(period, bus) injections, less each bus's share of the losses."""
        if not self.has_losses:
            return self.injection.at(x)
        return self.injection.at(x) - self.grid.losses_at_buses_mw(self.flows.at(x))

    def report(self, point: Point, outcome: Outcome) -> None:
        angles, count = (
            self.grid.angles_rad(self.delivered_mw(point.x)),
            len(self.study.network.branches),
        )
        outcome.columns["buses"].update(load_mw=self.study.fixed_mw, va_deg=np.degrees(angles))
        flows_mw = self.flows.at(point.x)[:, :count]
        half_loss = self.losses.at(point.x)[:, :count] / 2 if self.has_losses else 0.0
        outcome.columns["branches"].update(
            p_from_mw=half_loss + flows_mw, p_to_mw=half_loss - flows_mw
        )
