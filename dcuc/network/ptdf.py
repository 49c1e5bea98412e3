"""The PTDF formulation: the flows are eliminated, and the network is a few dense rows.

    flows = PTDF·injection(x) + the flows of the load alone
    -Σ_island delivery·injection(x) = 0        its multiplier is the price at the slack bus

With F the rows' weights on the flows, the price at every bus is

    lmp = slack price·delivery - PTDFᵀ·Fᵀ·y
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Floats, Ints
from dcuc.network.form import DcPoint, LinearForm
from dcuc.network.grid import DcNetwork, ShiftFactors
from dcuc.solving import PrimalDual, Program
from opf.model.terms import NONE

Screen = Callable[[Floats], tuple[Ints, ...]]
"""From the (hour, limit) slacks, the hours and the limits to monitor."""


class Ptdf:
    """Some hours of a market. `own` are the form's rows, which come first in `program`; then come
    the `balances`, and the limits as they are monitored. Hours count from the first of these."""

    def __init__(self, form: LinearForm, hours: range, around_mw: Floats | None = None) -> None:
        """With (hour, flow) `around_mw`, losses are linearised there. Only the matrix is then
        right, which is all that prices need."""
        self.form, self.hours, self.during = form, hours, slice(hours.start, hours.stop)
        self.own, self.program, self.by_flow = form.part(hours, around_mw)
        self.factors = [form.factors] * len(hours)
        if around_mw is not None:
            grids = (DcNetwork(form.network.study, flows) for flows in around_mw)
            self.factors = [ShiftFactors(grid, form.factors.buses) for grid in grids]
        self.hour, self.limit, self.limit_rows = NONE, NONE, NONE
        """Of each monitored limit."""
        self.row_of = np.full((len(hours), len(form.limits)), -1, dtype=np.int32)
        """(hour, limit): its row in `program`, or -1 while it is left out."""
        feeds, width = form.feeds, len(form.columns)
        self._feeding = np.repeat(np.arange(width), np.diff(feeds.indptr))
        self._fed = np.searchsorted(form.factors.buses, feeds.indices)
        if self.by_flow.nnz:
            matrix, used_mw = self._eliminated(self.by_flow)
            self.program.matrix, self.program.bound = (
                self.program.matrix + matrix,
                self.program.bound - used_mw,
            )

        grid, offset = form.network.grid, np.arange(len(hours))[:, None]
        self.delivery = np.array([each.grid.delivery for each in self.factors])
        places = (
            offset * len(grid.slack) + grid.island[feeds.indices],
            offset * width + self._feeding,
        )
        weights = -self.delivery[:, feeds.indices] * feeds.data
        shape = len(hours) * len(grid.slack), len(hours) * width
        balance = csr_array((weights.ravel(), (places[0].ravel(), places[1].ravel())), shape)
        surplus = [np.bincount(grid.island, mw) for mw in form.injection.constant[self.during]]
        self.balances = self.program.append(balance, np.concatenate(surplus), True)

    def advance(self) -> None:
        """Move on to the next hour, with the same matrix. Only for one hour with no `own` rows."""
        form, hour = self.form, self.hours.stop
        self.hours, self.during = range(hour, hour + 1), slice(hour, hour + 1)
        for name in ("linear", "quadratic", "lower", "upper"):
            setattr(self.program, name, getattr(form.program, name).reshape(form.periods, -1)[hour])
        surplus = np.bincount(form.network.grid.island, form.injection.constant[hour])
        room_mw = form.limits.slack_mw(form.load_flows_mw[self.during], self.during)[0, self.limit]
        self.program.bound = np.concatenate([surplus, room_mw])

    def solve_lazily(self, solve: Callable[[Program], PrimalDual], screen: Screen) -> PrimalDual:
        """Solve, monitor the limits that the solution calls for, and solve again."""
        found = solve(self.program)
        while len(self.monitor(*screen(self.slack_mw(found.x)))):
            found = solve(self.program)
        return found

    def monitor(self, hour: Ints, limit: Ints) -> Ints:
        """Add those of these limits that are not yet in. Returns the new rows."""
        new = self.row_of[hour, limit] < 0
        hour, limit, limits = hour[new], limit[new], self.form.limits
        if not len(hour):
            return NONE
        matrix, used_mw = self._eliminated(self.weights(hour, limit))
        if limits.relief.nnz:
            matrix = matrix + self.form.relief(hour, limit, len(self.hours))
        rows = self.program.append(matrix, limits.bound[self.hours.start + hour, limit] - used_mw)
        self.hour, self.limit = np.append(self.hour, hour), np.append(self.limit, limit)
        self.row_of[hour, limit], self.limit_rows = rows, np.append(self.limit_rows, rows)
        return rows

    def weights(self, hour: Ints, limit: Ints) -> csr_array:
        """Of some limits, on the flows of all hours end to end."""
        own, width = self.form.limits.weights[limit], self.form.limits.weights.shape[1]
        places = own.indices + width * np.repeat(hour, np.diff(own.indptr))
        return csr_array((own.data, places, own.indptr), (len(limit), len(self.hours) * width))

    def flows_mw(self, x: Floats) -> Floats:
        return self.form.network.grid.flows_mw(self.form.injection_mw(x, self.hours))

    def slack_mw(self, x: Floats) -> Floats:
        """(hour, limit); infinite for what is monitored already, or implied by others."""
        slack = self.form.limits.slack_mw(self.flows_mw(x), self.during)
        slack[self.hour, self.limit] = slack[:, self.form.limits.implied] = np.inf
        return slack

    def congestion(self, y: Floats) -> Floats:
        """(hour, bus): what the rows on flows add to the price at the slack bus."""
        on_flows = self.by_flow.T @ y[: len(self.own)]
        on_flows += self.weights(self.hour, self.limit).T @ y[self.limit_rows]
        on_flows, carried = on_flows.reshape(len(self.hours), -1), np.zeros(self.delivery.shape)
        for factors, hours in self._by_grid(np.flatnonzero(on_flows.any(axis=1))):
            carried[hours] = factors.grid.congestion(on_flows[hours])
        return carried

    def prices(self, y: Floats) -> Floats:
        """(hour, bus). They are linear in the multipliers `y`."""
        at_slack = y[self.balances].reshape(len(self.hours), -1)
        return at_slack[:, self.form.network.grid.island] * self.delivery + self.congestion(y)

    def store(self, found: PrimalDual, point: DcPoint) -> None:
        """Write these hours into `point`, all but the flows."""
        count, form = len(self.hours), self.form
        point.x[self.during, form.columns] = found.x[: count * len(form.columns)].reshape(count, -1)
        y = np.where(self.program.is_equality, found.y, np.maximum(found.y, 0))
        point.every_y[self.places_in(point)] = y

    def primal_dual(self, point: DcPoint) -> PrimalDual:
        x = point.x[self.during, self.form.columns].ravel()
        return PrimalDual(x, point.every_y[self.places_in(point)])

    def places_in(self, point: DcPoint) -> Ints:
        """Of each row, in `every_y`."""
        form, start = self.form, self.hours.start
        first_price = len(point.every_y) - point.price[start:].size
        monitored = form.limits.rows.place[self.limit] + (start + self.hour) * point.y.shape[1]
        balances = first_price + np.arange(len(self.balances))
        return np.concatenate([form.rows.place[self.own], balances, monitored])

    def _by_grid(self, hours: Ints) -> list[tuple[ShiftFactors, Ints]]:
        if self.factors[0] is self.factors[-1]:
            return [(self.factors[0], hours)]
        return [(self.factors[t], np.array([t])) for t in hours]

    def _eliminated(self, by_flow: csr_array) -> tuple[csr_array, Floats]:
        """Rows on flows as rows on the variables, and what the load alone puts on each."""
        form, width = self.form, len(self.form.columns)
        hour, flow = np.divmod(by_flow.indices, len(form.network.flows))
        dense = np.empty((len(flow), len(self._fed)))
        for factors, hours in self._by_grid(np.unique(hour)):
            own = slice(None) if factors is form.factors else hour == hours[0]
            dense[own] = factors.of(flow[own])[:, self._fed]
        dense *= by_flow.data[:, None] * form.feeds.data
        entry, fed = np.nonzero(dense)
        starts = np.append(0, np.cumsum(np.count_nonzero(dense, axis=1)))[by_flow.indptr]
        places = hour[entry] * width + self._feeding[fed]
        shape = by_flow.shape[0], len(self.hours) * width
        matrix = csr_array((dense[entry, fed], places, starts), shape)
        matrix.sum_duplicates()
        return matrix, by_flow @ form.load_flows_mw[self.during].ravel()
