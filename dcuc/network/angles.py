"""The angle formulation: every angle and flow is a variable. It is large and sparse, with no PTDF.

flow = flow_matrix·θ - mw_per_rad·shift
Σ flows leaving + losses = injection(x)        at each bus; its multiplier is the price
"""

import numpy as np
from scipy import sparse

from cases.arrays import Floats, Ints
from dcuc.network.form import DcPoint, LinearForm
from dcuc.solving import PrimalDual
from opf.model.tolerances import NEAR_LIMIT_MW

# Angles are in hundredths of a radian, which brings their columns near the others in size.
_ANGLE_RAD = 0.01


class Angles:
    """Some hours of a market, with these of its limits. `flows` are columns of `program`, and
    `balances` and `limit_rows` are rows, each by (hour, item). The form's `own` rows come first."""

    def __init__(
        self, form: LinearForm, hours: range, limits: Ints, around_mw: Floats | None = None
    ) -> None:
        """With (hour, flow) `around_mw`, losses are linearised there."""
        self.form, self.during, self.limits = form, slice(hours.start, hours.stop), limits
        self.own, program, by_flow = form.part(hours, around_mw)
        self.program, grid, count = program, form.network.grid, len(hours)
        buses, flows = grid.leaving.shape
        around = np.zeros((count, flows)) if around_mw is None else around_mw
        variables, swing = np.arange(len(program.linear)), np.full(buses, np.inf)
        swing[grid.slack] = 0
        flow = program.add_columns(count * flows, -np.inf, np.inf)
        angle = program.add_columns(count * buses, np.tile(-swing, count), np.tile(swing, count))
        entries = by_flow.data, flow[by_flow.indices], by_flow.indptr
        program.matrix = program.matrix + sparse.csr_array(entries, program.matrix.shape)

        def hourly(matrix: sparse.sparray) -> sparse.sparray:
            return sparse.kron(sparse.eye_array(count), matrix, format="coo")

        outflow = sparse.block_diag([grid.outflow_matrix(hour) for hour in around])
        surplus = form.injection.constant[self.during] + grid.losses_at_buses_mw(around)
        terms = (hourly(-form.feeds.T), variables), (outflow, flow)
        balances = program.add_rows(*terms, bound=surplus.ravel(), is_equality=True)
        shift_mw = np.tile(grid.mw_per_rad * grid.shift_rad, count)
        by_angle = hourly(-_ANGLE_RAD * grid.flow_matrix), angle
        program.add_rows((1, flow), by_angle, bound=-shift_mw, is_equality=True)
        bound = form.limits.bound[self.during, limits].ravel()
        relief = form.relief(
            np.repeat(np.arange(count), len(limits)), np.tile(limits, count), count
        )
        terms = (hourly(form.limits.weights[limits]), flow), (relief, variables)
        rows = program.add_rows(*terms, bound=bound)
        self.flows, self.balances, self.limit_rows = (
            a.reshape(count, -1) for a in (flow, balances, rows)
        )

    def draw_flows_to(self, flows_mw: Floats, curvature: Floats) -> None:
        """Add curvature·(flow - flows_mw)²/2 to the objective."""
        self.program.linear[self.flows] = -curvature * flows_mw
        self.program.quadratic[self.flows] = curvature

    def store(self, found: PrimalDual, point: DcPoint) -> None:
        form, during, network = self.form, self.during, self.form.network
        point.x[during, form.columns] = found.x[: self.flows.shape[0] * len(form.columns)].reshape(
            len(self.flows), -1
        )
        network.set_flows(point.x[during], found.x[self.flows])
        point.price[during] = found.y[self.balances[:, network.grid.slack]]
        near = self.program.slack(found.x) < NEAR_LIMIT_MW
        y = np.where(self.program.is_equality, found.y, near * np.maximum(found.y, 0))
        point.every_y[form.rows.place[self.own]] = y[: len(self.own)]
        point.y[during, form.limits.rows.place[self.limits]] = y[self.limit_rows]
