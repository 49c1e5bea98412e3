"""Split each congested line's multiplier Γ. While the same limits bind,

    Γ = constant + Σ H·a + Σ H′·output + Σ H″·demand + Σ H‴·c

over the marginal offers' intercepts a, the generators and the demands that are held at a limit, and
the marginal bids' intercepts c. The constant is what line limits, fixed load and phase shifts add.
The price of a user's constraint is split in the same way.
"""

import numpy as np

from cases.arrays import Floats, Ints
from cases.clock import seconds_left
from cases.results.result import Progress
from cases.study.outages import LIMIT
from dcuc.congestion.basis import ActiveSet, Basis, Response
from dcuc.congestion.data import Data, market_data
from dcuc.congestion.ranges import Ranges
from dcuc.market.clearing import Cleared
from opf.model.tolerances import ZERO_PRICE

CONSTANTS = ("line_limits", "fixed_load", "phase_shifts")
# The limits of these are causes only. Any other limit is explained too.
_OWN_LIMITS = ("gen", "bid", "dcline", "bus", "storage", "area")


class Split:
    """A `line` here is a row that is explained: a constraint, or a branch's limit that is met in
    one hour, with the circuits that bind with it."""

    def __init__(self, cleared: Cleared, progress: Progress) -> None:
        self.cleared, self.active = cleared, ActiveSet(cleared)
        active, market, rows = self.active, cleared.market, self.active.rows
        self.data, self.owners = market_data(active)
        stated = np.flatnonzero((rows.block >= 0) & ~rows.is_firm & ~active.is_branch)
        names = active.form.named(rows[stated])
        names = names.set_index(stated)[~names["item"].isin(_OWN_LIMITS).to_numpy()]
        on_branches, others = np.flatnonzero(active.is_branch), names.index.to_numpy(np.int64)
        number = np.r_[market.limits.branch[rows.member[on_branches]], rows.member[others]]
        row = np.r_[on_branches, others]
        row = self.row = row[np.lexsort((number, rows.period[row]))]
        self.hour, self.member = rows.period[row], rows.member[row]
        self.is_branch = active.is_branch[row]
        self.names = names["id"].astype(object).reindex(row).to_numpy()
        self.is_pair = (names["limit"].reindex(row) == LIMIT).to_numpy()
        """A branch's limit after an outage."""

        # What turns a row's multiplier into the price per MW, or per unit of the constraint.
        y, hours = active.found.y[row], np.where(self.hour < 0, market.study.step_hours, 1.0)
        self.share = np.where(y < 0, -hours, hours) / np.abs(rows.scale[row])
        self.share[self.is_branch] = market.limits.share[self.member[self.is_branch]]
        self.multiplier = self.share * y * active.is_binding[row]
        known = cleared.duals.directions.shape[0]
        reach = np.reshape([cleared.duals.reach(k) if k < known else (0, 0) for k in row], (-1, 2))
        self.low, self.high = self.multiplier + np.sort(self.share * reach.T, axis=0)
        self.unique, self.shown = self.high - self.low < ZERO_PRICE, self.high > ZERO_PRICE
        self.constants = np.zeros((len(row), len(CONSTANTS)))

        ranges, bounds, groups = Ranges(active, self.data), self._bounds(), active.joined_hours()
        found = [(row[:0], row[:0], np.zeros(0))]
        for done, joined in enumerate(groups):
            progress("Explaining the congestion", done, len(groups))
            wanted = self.shown & active.is_binding[row] & np.isin(active.row_hour[row], joined)
            if wanted.any():
                basis = Basis(active, joined)
                found += self._explain(basis, np.flatnonzero(wanted), ranges, bounds)
        line, datum, coefficient = map(np.concatenate, zip(*found))
        order = np.argsort(line, kind="stable")
        self.line, self.datum, self.coefficient = line[order], datum[order], coefficient[order]
        self.contribution = self.coefficient * self.data.value[self.datum] + 0.0
        self.flows_mw = market.network.flows.at(cleared.point.x)
        self.valid = ranges.finished(self.flows_mw)

    def _explain(
        self, basis: Basis, lines: Ints, ranges: Ranges, bounds: Floats
    ) -> list[tuple[Ints, Ints, Floats]]:
        """The (line, datum, coefficient) of one set of joined hours."""
        data, share = self.data, self.share[lines, None]
        rows = np.searchsorted(basis.rows, self.row[lines])
        self.constants[lines] = share * basis.by_bound[rows] @ bounds[basis.rows] + 0.0
        found = []
        for hour in basis.hours:
            seconds_left()
            chosen = np.flatnonzero((np.maximum(data.hour, 0) == hour) & ~data.is_idle)
            response = _response(basis, data, chosen, hour)
            coefficients = share * response.y[rows] + 0.0
            same_hour = self.hour[lines, None] == data.hour[chosen]
            line, datum = np.nonzero(same_hour | (coefficients != 0))
            found.append((lines[line], chosen[datum], coefficients[line, datum]))
            if len(line):
                ranges.add(basis, chosen, response)
        return found

    def _bounds(self) -> Floats:
        """(row, constant): what each of the `CONSTANTS` adds to each row's bound."""
        optimum, form = self.active.optimum, self.active.form
        weights = optimum.weights(optimum.hour, optimum.limit)

        def on_rows(flows_mw: Floats) -> Floats:
            flat = np.broadcast_to(flows_mw, form.load_flows_mw.shape).ravel()
            return np.r_[form.by_flow @ flat, 0 * optimum.balances, weights @ flat]

        circulating = form.network.grid.flows_mw(np.zeros((1, len(form.injection))))
        surplus = [np.bincount(form.network.grid.island, mw) for mw in form.injection.constant]
        stated = np.r_[form.program.bound, *surplus, form.limits.bound[optimum.hour, optimum.limit]]
        stated[self.data.row[self.data.row >= 0]] = 0
        on_flows = np.r_[np.diff(form.by_flow.indptr), 0 * optimum.balances, 1 + optimum.hour] > 0
        by_load = stated * ~on_flows - on_rows(form.load_flows_mw - circulating)
        return np.column_stack([stated * on_flows, by_load, -on_rows(circulating)])


def _response(basis: Basis, data: Data, chosen: Ints, hour: int) -> Response:
    """To the `chosen` data, which all belong to `hour`."""
    rows, entries = basis.during(hour)
    block, scale = data.block[chosen], data.scale[chosen]
    priced, bound = np.flatnonzero(data.is_intercept[chosen]), np.flatnonzero(block < 0)
    intercepts = np.searchsorted(basis.marginal, hour * entries.shape[1] + block[priced])
    own_rows = np.searchsorted(basis.rows, data.row[chosen[bound]])
    changes = np.zeros((len(priced) + len(bound) + len(rows), len(chosen)))
    changes[np.arange(len(priced) + len(bound)), np.r_[priced, bound]] = scale[np.r_[priced, bound]]
    is_output = (block >= 0) & ~data.is_intercept[chosen]
    changes[len(priced) + len(bound) :] = -entries[:, block] * (scale * is_output)
    return basis.response(intercepts, np.r_[own_rows, rows], changes)
