"""The optimality conditions while the same limits bind: a linear system in the market's data.

With A the binding rows, Q the marginal blocks that have a slope b, L those that have none, c their
intercepts, and r the rows' bounds less what the blocks at a limit take of them:

    [A_Q·diag(1/b)·A_Qᵀ  -A_L] [y  ]   [-r - A_Q·diag(1/b)·c_Q]
    [A_Lᵀ                 0  ] [x_L] = [-c_L                  ]

It is solved by pseudo-inverses, so tied offers share equally and nothing is ever singular.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cases.arrays import Bools, Floats, Ints, Records
from dcuc.market.clearing import Cleared
from opf.model.tolerances import ZERO_FACTOR, ZERO_PRICE


@dataclass(frozen=True)
class Response:
    """What one unit of each datum does. The last axis is the datum."""

    x: Floats
    """Of the marginal blocks."""
    y: Floats
    """Of the binding rows."""
    is_possible: Bools
    """False where the same limits cannot bind after the least change, as when a tie breaks."""


class ActiveSet:
    """Which rows bind and which blocks, or variables, are marginal, over the whole horizon.

    `rows` has the form's record for each row of `program`; a balance's has no `block`. A branch's
    limit, before or after an outage, is among them only where it is met, and any other row always.
    """

    def __init__(self, cleared: Cleared) -> None:
        self.market, optimum, form = cleared.market, cleared.optimum, cleared.optimum.form
        self.optimum, self.form, self.width = optimum, form, len(form.columns)
        on_branches = [self.market.model.rows.index(rows) for rows in self.market.limits.rows]
        others = ~np.isin(form.limits.rows.block, on_branches) & ~form.limits.rows.is_lazy
        optimum.monitor(*np.nonzero(np.tile(others, (form.periods, 1))))
        balances = np.zeros(len(optimum.balances), form.rows.dtype)
        balances["block"] = -1
        parts = form.rows, balances, form.limits.rows[optimum.limit]
        self.rows: Records = np.rec.array(np.concatenate(parts))
        self.rows.period[optimum.balances] = (
            np.arange(len(balances)) * form.periods // len(balances)
        )
        self.rows.period[optimum.limit_rows] = optimum.hour
        self.row_hour, self.is_branch = (
            np.maximum(self.rows.period, 0),
            np.isin(self.rows.block, on_branches),
        )

        program, found = self.program, self.found = (
            optimum.program,
            optimum.primal_dual(cleared.point),
        )
        self.reduced_cost, self.slack = program.reduced_cost(found), program.slack(found.x)
        inside = np.minimum(found.x - program.lower, program.upper - found.x)
        rounding = 1e-11 * max(100.0, np.abs(found.y).max())
        self.is_marginal = np.abs(self.reduced_cost) < np.maximum(inside, rounding)
        self.is_marginal &= program.lower < program.upper
        self.is_binding = program.is_equality | (found.y > np.maximum(self.slack, ZERO_PRICE))

    def rows_during(self, rows: Ints, hour: int) -> tuple[Ints, Floats]:
        """Which of `rows` involve `hour`, by position, and their dense (row, block) entries."""
        matrix = self.program.matrix
        near = np.flatnonzero((rows < len(self.optimum.own)) | (self.row_hour[rows] == hour))
        entries = np.zeros((len(near), self.width))
        # SciPy's own slicing would take longer than the whole system does to solve.
        for dense, row in zip(entries, rows[near]):
            own = slice(matrix.indptr[row], matrix.indptr[row + 1])
            period, block = np.divmod(matrix.indices[own], self.width)
            dense[block[period == hour]] = matrix.data[own][period == hour]
        used = entries.any(axis=1)
        return near[used], entries[used]

    def joined_hours(self) -> list[Ints]:
        """The sets of hours that coupling rows could carry a change between."""
        periods, rows = self.form.periods, np.flatnonzero(self.is_binding[: len(self.optimum.own)])
        row, column = self.program.matrix[rows].nonzero()
        pairs = self.row_hour[rows[row]], column // self.width
        graph = sparse.coo_array((np.ones(len(row)), pairs), (periods, periods))
        count, group = connected_components(graph, directed=False)
        return [np.flatnonzero(group == k) for k in range(count)]


class Basis:
    """The system of one set of joined hours, solved for a unit change in each of its inputs."""

    def __init__(self, active: ActiveSet, hours: Ints) -> None:
        program, count = active.program, active.width
        self.hours = hours
        self.rows = np.flatnonzero(active.is_binding & np.isin(active.row_hour, hours))
        columns = (hours[:, None] * count + np.arange(count)).ravel()
        self.marginal = columns[active.is_marginal[columns]]
        self._entries = {t: active.rows_during(self.rows, t) for t in hours}
        size = len(self.marginal)
        border = np.zeros((len(self.rows), size))
        for hour, (rows, entries) in self._entries.items():
            here = np.flatnonzero(self.marginal // count == hour)
            border[np.ix_(rows, here)] = entries[:, self.marginal[here] % count]
        slope, x, y = program.quadratic[self.marginal], active.found.x, active.found.y[self.rows]
        inputs = np.r_[program.linear[self.marginal], border @ x[self.marginal]]
        # Offers whose shift factors differ by less than the solver can see are tied too.
        for negligible in (ZERO_FACTOR, 1e-7, 1e-5):
            self._inverse, self._unmet = _solved(border, slope, negligible)
            if np.allclose(self._inverse[size:] @ inputs, y, rtol=1e-7, atol=1e-7):
                break
        else:
            self._inverse, self._unmet = _solved(border, slope, ZERO_FACTOR)
        self.by_bound = self._inverse[size:, size:]
        """(row, row): the change in each multiplier per MW of each bound."""

    def during(self, hour: int) -> tuple[Ints, Floats]:
        """The positions in `rows` that involve this hour, and their (row, block) entries there."""
        return self._entries[hour]

    def response(self, intercepts: Ints, bounds: Ints, changes: Floats) -> Response:
        """To (input, datum) `changes` in some marginal blocks' intercepts, then some rows' bounds.

        Both are given by position, in `marginal` and in `rows`.
        """
        size, inputs = len(self.marginal), np.r_[intercepts, len(self.marginal) + bounds]
        both = self._inverse[:, inputs] @ changes
        x, y = _without_rounding(both[:size]), _without_rounding(both[size:])
        unmet = np.abs(self._unmet[:, inputs] @ changes).max(axis=0, initial=0)
        return Response(x, y, unmet < 1e-7)


def _solved(border: Floats, slope: Floats, negligible: float) -> tuple[Floats, Floats]:
    """The (x then y, intercept then bound) inverse, and the changes that no (x, y) can meet."""
    sloped = slope > 0
    flat, a_sloped, give = border[:, ~sloped], border[:, sloped], 1 / slope[sloped, None]
    left, values, right = np.linalg.svd(flat)
    rank = int((values > negligible).sum())
    flat_inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
    # The multipliers that flat offers leave open are set by the sloped ones, or by none.
    unset = left[:, rank:]
    reach = unset.T @ a_sloped
    turn, values, _ = np.linalg.svd(reach, full_matrices=reach.shape[0] > reach.shape[1])
    set_by_slopes, open_ended = np.hsplit(unset @ turn, [int((values > negligible).sum())])
    root = np.linalg.qr(np.sqrt(give) * a_sloped.T @ set_by_slopes).R
    half = np.linalg.solve(root.T, set_by_slopes.T)

    size = len(slope)
    intercepts, bounds = np.vsplit(np.eye(size + len(border)), [size])
    x, y = np.empty(intercepts.shape), np.zeros(bounds.shape)
    y[:, np.flatnonzero(~sloped)] = -flat_inverse.T
    y -= half.T @ (half @ (bounds + a_sloped @ (give * (intercepts[sloped] + a_sloped.T @ y))))
    x[sloped] = -give * (intercepts[sloped] + a_sloped.T @ y)
    x[~sloped] = flat_inverse @ (bounds - a_sloped @ x[sloped])
    unmet = np.vstack([right[rank:] @ intercepts[~sloped], open_ended.T @ bounds])
    return np.vstack([x, y]), unmet


def _without_rounding(values: Floats) -> Floats:
    size = np.abs(values)
    values *= size > 1e-11 * (1 + size.max(axis=0, initial=0))
    return values
