"""A model on the DC network as matrices, and the transforms that derive other problems from it.

    minimise    linear·x + quadratic·x²/2                   over all periods, end to end
    subject to  matrix·x + by_flow·flows + by_loss·losses ≤ bound,   lower ≤ x ≤ upper
                limits.weights·flows ≤ limits.bound         in each period; these may be lazy

The flows follow from `injection`. Nothing here knows an element by name.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats, Ints, Records
from dcuc.network.balance import DcBalance
from dcuc.network.grid import ShiftFactors
from dcuc.solving import Program
from opf.model import Expression, Point, Variables


@dataclass(frozen=True)
class DcPoint(Point):
    price: Floats
    """(period, island), at the slack bus."""
    every_y: Floats
    """`y`, `y_coupling` and `price` are views of this, in which each row has its `place`."""


@dataclass(frozen=True)
class LazyLimits:
    """Limits on weighted sums of one period's flows: branches and interfaces alike."""

    weights: csr_array
    bound: Floats
    """(period, limit)."""
    rows: Records
    """As `LinearForm.rows`, with the `place` of the first period."""
    relief: csr_array
    """(limit, column of the model): the weights of the overloads, which can only ease a limit."""

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def implied(self) -> Ints:
        return np.flatnonzero(self.rows.is_implied)

    def slack_mw(
        self, flows_mw: Floats, hours: slice = slice(None), x: Floats | None = None
    ) -> Floats:
        """With no overload or, given the model's `x`, with the ones there."""
        slack = self.bound[hours] - (self.weights @ flows_mw.T).T
        return slack if x is None or not self.relief.nnz else slack - (self.relief @ x.T).T


@dataclass(frozen=True)
class LinearForm:
    network: DcBalance
    columns: Ints
    """The model's columns that are variables here, ascending."""
    program: Program
    by_flow: csr_array
    by_loss: csr_array
    rows: Records
    """For each row of `program`: see `flatten.py`."""
    limits: LazyLimits
    injection: Expression
    factors: ShiftFactors
    load_flows_mw: Floats
    """(period, flow), while every variable is 0."""

    @property
    def periods(self) -> int:
        return self.injection.periods

    def spans(self) -> list[range]:
        """The runs of hours that can be solved apart."""
        if (self.rows.first < self.rows.last).any():
            return [range(self.periods)]
        return [range(t, t + 1) for t in range(self.periods)]

    def has(self, block: Variables) -> bool:
        return len(block) > 0 and block.columns[0] in self.columns

    def places(self, columns: Ints) -> Ints:
        """(period, item): where these of the model's columns stand in `program`."""
        first = len(self.columns) * np.arange(self.periods)[:, None]
        return first + np.searchsorted(self.columns, columns)

    def part(
        self, hours: range, around_mw: Floats | None = None
    ) -> tuple[Ints, Program, csr_array]:
        """The rows within `hours`, their program, and their `by_flow`.

        Losses are linearised at the (hour, flow) `around_mw`, or else left out.
        """
        whole, during = self.program, self._during(hours, len(self.columns))
        rows = np.flatnonzero((self.rows.first >= hours.start) & (self.rows.last < hours.stop))
        flows = self._during(hours, len(self.network.flows))

        def cut(matrix: csr_array, columns: slice) -> csr_array:
            if not (len(rows) and matrix.nnz):
                return csr_array((len(rows), columns.stop - columns.start))
            return matrix[rows][:, columns]

        bound, by_flow = whole.bound[rows], cut(self.by_flow, flows)
        if around_mw is not None and self.by_loss.nnz:
            by_loss, half_slope = (
                cut(self.by_loss, flows),
                self.network.grid.loss_per_mw2 * around_mw,
            )
            by_flow = csr_array(by_flow + by_loss * (2 * half_slope.ravel()))
            bound = bound + by_loss @ (half_slope * around_mw).ravel()
        costs = whole.linear[during].copy(), whole.quadratic[during].copy()
        sides = whole.lower[during].copy(), whole.upper[during].copy()
        own = cut(whole.matrix, during), bound, whole.is_equality[rows]
        return rows, Program(*costs, *sides, *own, whole.is_integer[during], whole.offset), by_flow

    def relief(self, hour: Ints, limit: Ints, hours: int) -> csr_array:
        """Of some limits, on the variables of so many hours end to end."""
        own, width = self.limits.relief[limit], len(self.columns)
        first = width * np.repeat(hour, np.diff(own.indptr))
        places = first + np.searchsorted(self.columns, own.indices)
        return csr_array((own.data, places, own.indptr), (len(limit), hours * width))

    def with_rows(self, kept: Bools) -> "LinearForm":
        rows = np.flatnonzero(kept)
        parts = {name: getattr(self, name)[rows] for name in ("by_flow", "by_loss", "rows")}
        return replace(self, program=self.program.with_rows(rows), **parts)

    def fixed(self, columns: Bools, x: Floats) -> "LinearForm":
        """With these of the model's columns held at (period, column) `x`, switches and all."""
        kept, switch = ~columns[self.columns], self.network.model.by_column("switch")[self.columns]
        is_off = (switch >= 0) & columns[switch] & (x[:, switch] == 0)
        program = replace(self.program, upper=np.where(is_off.ravel(), 0, self.program.upper))
        program = program.restricted(np.tile(kept, self.periods), x[:, self.columns].ravel())
        form = replace(self, columns=self.columns[kept], program=program)
        return form.injecting(self.injection.fixed(columns, x))

    def injecting(self, injection: Expression) -> "LinearForm":
        flows_mw = self.network.grid.flows_mw(injection.constant)
        return replace(self, injection=injection, load_flows_mw=flows_mw)

    @cached_property
    def feeds(self) -> csr_array:
        """(variable, bus): the MW that one unit of each variable injects."""
        terms, shape = self.injection, (len(self.columns), len(self.injection))
        if terms.lag.any() or (terms.weight != terms.weight[0]).any():
            raise ValueError(
                "an injection must be the same multiple of its variable in every period"
            )
        places = np.searchsorted(self.columns, terms.column), terms.item
        return csr_array((terms.weight[0], places), shape)

    def injection_mw(self, x: Floats, hours: range) -> Floats:
        """(hour, bus) net of load, from the variables of these hours end to end."""
        by_hour = x[: len(hours) * len(self.columns)].reshape(len(hours), -1)
        return (self._to_buses @ by_hour.T).T + self.injection.constant[hours.start : hours.stop]

    @cached_property
    def _to_buses(self) -> csr_array:
        return self.feeds.T

    def blank_point(self) -> DcPoint:
        model, islands = self.network.model, len(self.network.grid.slack)
        ends = np.cumsum([self.periods * model.hourly_rows, model.coupling_rows])
        every_y = np.zeros(ends[-1] + self.periods * islands)
        y, y_coupling, price = np.split(every_y, ends)
        x, z_lower, z_upper = (np.zeros((self.periods, model.columns)) for _ in range(3))
        y, price = y.reshape(self.periods, -1), price.reshape(self.periods, -1)
        return DcPoint(
            x, y, z_lower, z_upper, np.broadcast_to(True, y.shape), y_coupling, price, every_y
        )

    def slack(self, x: Floats) -> Floats:
        """Of each row, at the model's (period, column) `x`."""
        by_network = self.by_flow @ self.network.flows.at(x).ravel()
        by_network += self.by_loss @ self.network.losses.at(x).ravel()
        return self.program.slack(x[:, self.columns].ravel()) - by_network

    def price_bounds(self, point: DcPoint, lmp: Floats) -> Floats:
        """The (period, variable) reduced costs, which also become the bounds' multipliers."""
        program, x = self.program, point.x[:, self.columns]
        own = program.linear + program.quadratic * x.ravel()
        own += program.matrix.T @ point.every_y[self.rows.place]
        reduced = own.reshape(x.shape) - (self.feeds @ lmp.T).T
        if self.limits.relief.nnz:
            reduced += (point.y[:, self.limits.rows.place] @ self.limits.relief)[:, self.columns]
        point.z_lower[:, self.columns] = np.maximum(reduced, 0)
        point.z_upper[:, self.columns] = np.maximum(-reduced, 0)
        return reduced

    def named(self, rows: np.recarray) -> pd.DataFrame:
        """`limit, item, id, unit, advice, least` for some of `rows` or of the limits' rows."""
        names = ("limit", "item", "id", "unit", "advice", "least")
        table = {name: np.empty(len(rows), dtype=object) for name in names}
        for block in np.unique(rows.block):
            label, own = self.network.model.rows[block].label, rows.block == block
            found = label.of(rows.member[own]) | {"advice": label.advice, "least": label.least}
            for name, values in found.items():
                table[name][own] = values
        return pd.DataFrame(table).infer_objects()

    @staticmethod
    def _during(hours: range, width: int) -> slice:
        return slice(hours.start * width, hours.stop * width)
